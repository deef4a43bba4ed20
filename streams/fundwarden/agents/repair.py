"""Puts Redis right after a loss, while no worker runs."""

import asyncio
import secrets
import time
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from itertools import islice
from typing import NamedTuple

from aiokafka import AIOKafkaConsumer, TopicPartition
from redis.asyncio import Redis

from fundwarden.agents import broker, shard, topics
from fundwarden.agents.arrivals import Arrival, Reception, Record, partition_name
from fundwarden.agents.faust_app import SESSION_TIMEOUT_SECONDS
from fundwarden.agents.inbox import Batch, Plan, read_batch
from fundwarden.agents.journal import partitions_of, read_journal, reader_of, records_between
from fundwarden.agents.router import SEQUENCE, Router, batch_name
from fundwarden.agents.salvage import Salvage, Salvaged
from fundwarden.agents.settings import INBOX, JOURNAL, CannotContinue, Settings
from fundwarden.model.events import INPUT_TOPICS
from fundwarden.store import codec, database
from fundwarden.store.ledger import Commit, Ledger, Message, Snapshot

_ROWS_A_COMMIT = 20_000


class Rebuilt(NamedTuple):
    shards: int
    funds: int
    records: int
    differences: list[str]


async def rebuild(settings: Settings, *, replace: bool, despite_differences: bool) -> Rebuilt:
    namespace = settings.namespace
    async with _alone(settings) as redis:
        if await database.stored_shards(redis, namespace) and not replace:
            raise CannotContinue(f"this Redis has state for {namespace}; --replace discards it")
        salvage = Salvage({settings.topic(name) for name in INPUT_TOPICS})
        async for line in read_journal(settings):
            salvage.take_record(line)
            # So that a signal is heard.
            await asyncio.sleep(0)
        if not salvage.records:
            raise CannotContinue(f"{settings.topic(JOURNAL)} is empty: there is nothing to rebuild")
        if salvage.differences and not despite_differences:
            raise CannotContinue(
                f"{len(salvage.differences)} records do not give the same outputs now, such as "
                f"{salvage.differences[0]}. With --despite-differences the journal's decisions "
                "stand, and the book and breaches are the replay's"
            )
        async with broker.started(reader_of(settings)) as reader:
            ends = await _read_inbox(settings, reader, salvage)
            unpublished = await _finish_routing(settings, reader, salvage)
        shards = max(salvage.shards) + 1
        salvaged = [salvage.shard(number) for number in range(shards)]
        if hole := next(salvage.holes(), None):
            raise CannotContinue(f"{hole}, so the book cannot be restored")
        await _wait_for_no_workers(settings)
        await database.delete_namespace(redis, namespace, keep="signing")
        position = salvage.position()
        directory = salvage.directory(position[SEQUENCE])
        await _write(Ledger(redis, f"{namespace}:router"), Commit(directory, position, unpublished))
        for number, each in enumerate(salvaged):
            routed = position.get(batch_name(number), 0)
            pending = sum(message.partition == number for message in unpublished)
            resume = each.resume or (ends.get(number, 0), routed + 1 - pending)
            ledger = Ledger(redis, f"{namespace}:shard:{number}")
            await _write(ledger, _commit_of(each, resume, routed))
        await database.initialise(redis, namespace, shards)
    return Rebuilt(shards, len(directory["funds"]), salvage.records, salvage.differences)


async def accept_loss(settings: Settings, name: str) -> list[str]:
    """Go on from where a topic now starts. Gives what was given up, which may be nothing."""
    topic, namespace, lost = settings.topic(name), settings.namespace, []
    async with _alone(settings) as redis, broker.started(broker.producer(settings)) as producer:
        shards = await database.stored_shards(redis, namespace)
        if shards is None:
            raise CannotContinue(f"this Redis has no state for {namespace}")
        partitions = (await broker.ensure_topics(settings, shards)).partitions[name]
        known = (await database.read_hash(redis, f"{namespace}:topics")).get(topic)
        now = (await topics.describe(producer.client, [topic])).get(topic)
        if recreated := bool(known and now and now.id != known):
            lost.append(f"{topic} was recreated, and what it held is gone")
        async with broker.started(reader_of(settings)) as reader:
            firsts = await reader.beginning_offsets(partitions)
            ends = await broker.log_ends(reader, partitions)
        ledger, starts = Ledger(redis, f"{namespace}:router"), {}
        position = (await ledger.claim()).position
        for tp in partitions if name != JOURNAL else ():
            where = partition_name(*tp)
            offset = position.get(where, firsts[tp])
            if recreated or not firsts[tp] <= offset <= ends[tp]:
                starts[where] = firsts[tp]
                lost.append(f"{where} was read up to {offset}, and goes on from {firsts[tp]}")
        await ledger.commit(Commit({}, starts, []))
        await redis.hdel(f"{namespace}:topics", topic)
    return lost


@asynccontextmanager
async def _alone(settings: Settings) -> AsyncIterator[Redis]:
    with broker.naming_the_server(settings):
        async with database.connect(settings.redis) as redis:
            await database.check_version(redis)
            await _wait_for_no_workers(settings)
            yield redis


async def _wait_for_no_workers(settings: Settings) -> None:
    """One that was killed stays in the group until its session ends."""
    async with broker.started(broker.administrator(settings)) as admin:
        if broker.is_embedded(await admin.describe_cluster()):
            # The embedded broker cannot say.
            return
        deadline = time.monotonic() + 2 * SESSION_TIMEOUT_SECONDS
        while time.monotonic() < deadline:
            (answer,) = await admin.describe_consumer_groups([settings.namespace])
            error, _, _, _, _, members, *_ = answer.groups[0]
            if not (error or members):
                return
            await asyncio.sleep(0.25)
    if error:
        raise CannotContinue(f"Kafka will not describe the group {settings.namespace} ({error})")
    raise CannotContinue(f"workers of {settings.namespace} are running: stop them first")


async def _read_inbox(
    settings: Settings, reader: AIOKafkaConsumer, salvage: Salvage
) -> dict[int, int]:
    """Gives where each partition ends."""
    await broker.ensure_topics(settings, max(salvage.shards) + 1)
    partitions = await partitions_of(settings, settings.topic(INBOX))
    firsts = await reader.beginning_offsets(partitions)
    ends = await broker.log_ends(reader, partitions)
    for tp in partitions:
        async for record in records_between(reader, tp, firsts[tp], ends[tp]):
            batch = read_batch(record.value, f"{partition_name(*tp)}:{record.offset}")
            salvage.take_batch(tp.partition, record.offset, batch)
    return {tp.partition: end for tp, end in ends.items()}


async def _finish_routing(
    settings: Settings, reader: AIOKafkaConsumer, salvage: Salvage
) -> list[Message]:
    """The batches of the router's last commit that never reached the inbox."""
    newest = salvage.newest_batch
    if newest is None or newest.plan is None:
        return []
    plan, position = newest.plan, dict(newest.position)

    def lacks(number: int) -> bool:
        last = salvage.shard(number).last
        return last is None or last.number < newest.position[batch_name(number)]

    if not (lacking := set(filter(lacks, plan.shards))):
        return []
    arrivals = await _read_again(settings, reader, plan)
    position[SEQUENCE] -= len(arrivals)
    position |= {batch_name(n): position[batch_name(n)] - 1 for n in plan.shards}
    before = Snapshot(salvage.directory(position[SEQUENCE]), position, [])
    router = Router(max(salvage.shards) + 1, before, authenticated=plan.authenticated)
    messages = [m for m in router.route(arrivals, {}).messages if m.partition in lacking]
    for message in messages:
        salvage.take_batch(message.partition or 0, None, Batch.model_validate_json(message.value))
    return messages


async def _read_again(settings: Settings, reader: AIOKafkaConsumer, plan: Plan) -> list[Arrival]:
    # The key went with Redis, so no signature holds, and an approval among them must be sent again.
    reception, found = Reception(settings, secrets.token_hex()), {}
    for name, records in plan.records.items():
        topic, _, partition = name.rpartition(":")
        tp = TopicPartition(topic, int(partition))
        sequences = {offset: sequence for sequence, offset in records}
        async for r in records_between(reader, tp, min(sequences), max(sequences) + 1):
            record = Record(topic, tp.partition, r.offset, r.value, r.headers, r.timestamp / 1000)
            found[sequences.get(r.offset)] = reception.read(record)
    wanted = sorted(sequence for records in plan.records.values() for sequence, _ in records)
    if not found.keys() >= set(wanted):
        raise CannotContinue("the input topics no longer have what the router last read")
    return [found[sequence] for sequence in wanted]


def _commit_of(salvaged: Salvaged, resume: tuple[int, int], routed: int) -> Commit:
    engine, chain = salvaged.engine, salvaged.chain
    engine.take_changes()
    writes = codec.encode({table: set(table.rows) for table in engine.state if table.rows})
    position = {
        shard.OFFSET: resume[0],
        shard.BATCH: resume[1] - 1,
        shard.RECORDS: chain.head.number,
        shard.SEQUENCE: chain.sequence,
        shard.REBUILT_BATCH: routed,
    }
    messages = [shard.message_of(output) for outputs in salvaged.recent for output in outputs]
    return Commit(writes, position, messages, last_hash=chain.head.hash)


async def _write(ledger: Ledger, commit: Commit) -> None:
    # Far beyond any epoch that a worker from before the loss can have.
    await ledger.claim(epochs=time.time_ns() // 1_000_000)
    rows = ((table, *row) for table, each in commit.writes.items() for row in each.items())
    while part := list(islice(rows, _ROWS_A_COMMIT)):
        writes: dict[str, dict[str, str | None]] = {}
        for table, key, value in part:
            writes.setdefault(table, {})[key] = value
        await ledger.commit(Commit(writes, {}, []))
    await ledger.commit(commit._replace(writes={}))
