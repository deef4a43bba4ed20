"""Restores Redis from the journal and the inbox."""

import asyncio
import secrets
import time
from itertools import islice
from typing import NamedTuple

from aiokafka import AIOKafkaConsumer, TopicPartition

from fundwarden.agents import broker, shard
from fundwarden.agents.arrivals import Arrival, Reception, partition_name
from fundwarden.agents.continuity import published_heads
from fundwarden.agents.downtime import alone, wait_for_no_workers
from fundwarden.agents.inbox import Batch, Spread, read_batch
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
    async with alone(settings) as redis:
        has_state = await database.stored_shards(redis, namespace)
        if has_state and not replace:
            raise CannotContinue(f"this Redis has state for {namespace}; --replace discards it")
        heads = await published_heads(settings) if has_state else {}
        salvage = Salvage({settings.topic(name) for name in INPUT_TOPICS})
        async for line in read_journal(settings):
            salvage.take_record(line)
            # So that a signal is heard.
            await asyncio.sleep(0)
        if not salvage.records:
            raise CannotContinue(f"{settings.topic(JOURNAL)} is empty: there is nothing to rebuild")
        for number, head in heads.items():
            if head.hash and not salvage.shard(number).chain.has(head):
                raise CannotContinue(
                    f"Redis knows of record {head.number} of shard {number}, and the journal does "
                    "not: Redis is the better copy, so keep it and use `fundwarden accept-loss`"
                )
        if salvage.differences and not despite_differences:
            raise CannotContinue(
                f"{len(salvage.differences)} records do not give the same outputs now, such as "
                f"{salvage.differences[0]}. With --despite-differences the journal's decisions "
                "stand, and the book and breaches are the replay's"
            )
        async with broker.started(reader_of(settings)) as reader:
            ends = await _read_inbox(settings, reader, salvage)
            unpublished = await _finish_routing(settings, reader, salvage)
            recreated = await _recreated_topics(settings, reader, salvage)
        shards = max(salvage.shards) + 1
        salvaged = [salvage.shard(number) for number in range(shards)]
        if hole := next(salvage.holes(), None):
            raise CannotContinue(f"{hole}, so the book cannot be restored")
        if not (salvage.knows_position or despite_differences):
            raise CannotContinue(
                "an earlier release wrote this journal, and did not say how far it had read the "
                "topics. With --despite-differences they are read again: repeats change nothing, "
                "but what was a dead letter may now be applied"
            )
        await wait_for_no_workers(settings)
        await database.delete_namespace(redis, namespace, keep=("signing", "topics"))
        await redis.hdel(f"{namespace}:topics", settings.topic(INBOX))
        for topic in recreated:
            # An id that no topic has, so that a worker names it rather than skip its first records.
            await redis.hset(f"{namespace}:topics", topic, "recreated")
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


async def _recreated_topics(
    settings: Settings, reader: AIOKafkaConsumer, salvage: Salvage
) -> set[str]:
    """Their ids went with Redis, but another event now lies where the last one was read."""
    reception, position, found = Reception(settings, None), salvage.position(), set()
    for name, (_, offset, event) in salvage.last_read.items():
        tp = _partition(name)
        if (
            event is None
            or position[name] <= offset
            or tp not in await partitions_of(settings, tp.topic)
        ):
            continue
        first = (await reader.beginning_offsets([tp]))[tp]
        if first <= offset < (await broker.log_ends(reader, [tp]))[tp]:
            there = [r async for r in records_between(reader, tp, offset, offset + 1)]
            now = reception.read(there[0]).event if there else None
            if now is None or (now.type, now.id, now.time) != (event.type, event.id, event.time):
                found.add(tp.topic)
    return found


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


async def _read_again(settings: Settings, reader: AIOKafkaConsumer, plan: Spread) -> list[Arrival]:
    # The key went with Redis, so no signature holds, and an approval among them must be sent again.
    reception, found = Reception(settings, secrets.token_hex()), {}
    for name, records in plan.records.items():
        tp = _partition(name)
        sequences = {offset: sequence for sequence, offset in records}
        async for r in records_between(reader, tp, min(sequences), max(sequences) + 1):
            found[sequences.get(r.offset)] = reception.read(r)
    wanted = sorted(sequence for records in plan.records.values() for sequence, _ in records)
    if not found.keys() >= set(wanted):
        raise CannotContinue("the input topics no longer have what the router last read")
    return [found[sequence] for sequence in wanted]


def _partition(name: str) -> TopicPartition:
    topic, _, number = name.rpartition(":")
    return TopicPartition(topic, int(number))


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
