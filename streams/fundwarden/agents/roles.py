"""The router and shards that one worker holds between two rebalances."""

import asyncio
import logging
from collections.abc import Awaitable, Callable, Iterator, Mapping, Sequence
from contextlib import AsyncExitStack, contextmanager, suppress
from functools import partial

from aiokafka import ConsumerRecord
from faust.types import TP

from fundwarden.agents import broker, collector, continuity
from fundwarden.agents.arrivals import Reception, partition_name
from fundwarden.agents.connections import Connections
from fundwarden.agents.lanes import Lane
from fundwarden.agents.merging import merge, wait
from fundwarden.agents.metrics import Metrics
from fundwarden.agents.monitor import Monitor
from fundwarden.agents.pacing import Pacing
from fundwarden.agents.publisher import Publisher
from fundwarden.agents.router import HOLDING, Router, batch_name
from fundwarden.agents.settings import INBOX, JOURNAL, CannotContinue
from fundwarden.agents.shard import OFFSET, RECORDS, Shard
from fundwarden.engine.engine import Engine
from fundwarden.engine.state import State
from fundwarden.model.events import Event
from fundwarden.store import database
from fundwarden.store.ledger import Commit, Fenced, Ledger, Snapshot

log = logging.getLogger(__name__)
_DRAIN_SECONDS = 1
_REST_SECONDS = 0.02


class Roles:
    def __init__(self, connections: Connections, new_engine: Callable[[State], Engine]) -> None:
        self.shards: dict[TP, Shard] = {}
        self.metrics = Metrics(lambda: [shard.engine for shard in self.shards.values()])
        self.monitor = Monitor(connections, self.metrics)
        self.failure: asyncio.Future[Exception] = asyncio.get_running_loop().create_future()
        self.must_resume = True
        self._closed = self._has_loaded = False
        self._connections = connections
        self._settings = settings = connections.settings
        self._new_engine = new_engine
        self._lanes: dict[TP, Lane] = {}
        self._publishers: list[Publisher] = []
        self._progress, self._must_fetch = asyncio.Event(), asyncio.Event()
        self._has_published = False
        self._tasks: list[asyncio.Task[None]] = []
        self._reception = Reception(settings, None)
        self._pacing = Pacing(settings.topic_wait_seconds)

    def release(self) -> None:
        """Stopping at any point is safe: what was not committed is read again."""
        self.must_resume = True
        for publisher in self._publishers:
            publisher.retired = True
        for task in self._tasks:
            task.cancel()
        self.shards, self._lanes, self._publishers, self._tasks = {}, {}, [], []

    async def stop(self) -> None:
        """Let what has been answered be published too, rather than wait for the next owner."""
        with suppress(TimeoutError, Fenced):
            async with asyncio.timeout(_DRAIN_SECONDS), AsyncExitStack() as held:
                for publisher in list(self._publishers):
                    await held.enter_async_context(publisher.busy)
                    await publisher.clear()
                self.close()
        self.close()

    def close(self) -> None:
        self._closed = True
        self.release()

    def fail(self, error: Exception) -> None:
        self.close()
        if not self.failure.done():
            self.failure.set_result(error)

    async def resume(self, assigned: set[TP], seek: Callable[[Mapping[TP, int]], None]) -> None:
        """Claim what the group gave this worker, and read on from where Redis says it got to."""
        self.release()
        if self._closed:
            return
        inbox, count = self._settings.topic(INBOX), self._connections.shards
        inputs = sorted(tp for tp in assigned if tp.topic != inbox)
        owned = sorted(tp for tp in assigned if tp.topic == inbox and tp.partition < count)
        routing, starts, shards = self._publisher("router"), None, {}
        # All at once, so that a release while one is loading retires the rest too.
        publishers = {tp: self._publisher(f"shard:{tp.partition}") for tp in owned}
        with self._guarded(routing):
            key = await routing.persist("reach the servers", self._check_namespace)
            if self._has_loaded:
                collector.reclaim()
            self._has_loaded = bool(owned)
            stored: dict[TP, int | None] = {}
            if inputs:
                snapshot = await self._take_over(routing, INBOX, range(count))
                router = Router(count, snapshot, authenticated=key is not None)
                stored |= {tp: snapshot.position.get(partition_name(*tp)) for tp in inputs}
            for tp, publisher in publishers.items():
                snapshot = await self._take_over(publisher, JOURNAL, [tp.partition])
                shards[tp] = Shard(
                    tp.partition,
                    self._settings,
                    publisher,
                    self.metrics,
                    self._new_engine,
                    snapshot,
                )
                stored[tp] = snapshot.position.get(OFFSET)
            read = partial(
                continuity.start_offsets, self._settings, self._connections.probe, stored
            )
            starts = await routing.persist("read offsets", read)
        if starts is None or routing.retired:
            return
        seek(starts)
        self.shards, self.must_resume = shards, False
        self._lanes = {tp: Lane(start) for tp, start in starts.items()}
        for shard in shards.values():
            self._start(shard.publisher, shard.run)
        if inputs:
            self._reception = Reception(
                self._settings, key, self.monitor.first_seen, self.monitor.behind
            )
            self._pacing = Pacing(self._settings.topic_wait_seconds)
            self._start(routing, partial(self._route, router, routing, inputs))
        log.info("router: %s; shards: %s", bool(inputs), [tp.partition for tp in owned])

    async def rest(self) -> None:
        """While input comes from this worker's own gateway, a fetch brings mostly copies."""
        has_published, self._has_published = self._has_published, False
        if has_published and all(x.position >= x.awaited for x in self._lanes.values()):
            await wait(self._must_fetch, _REST_SECONDS)

    def with_room(self) -> set[TP]:
        full = {tp for tp, shard in self.shards.items() if not shard.has_room}
        return {tp for tp, lane in self._lanes.items() if lane.has_room} - full

    def fetched(
        self, records: Mapping[TP, list[tuple[int, int]]], positions: Mapping[TP, int]
    ) -> None:
        for tp, position in positions.items():
            self._lanes[tp].fetched(records.get(tp, ()), position)
        self._progress.set()

    def deliver(self, tp: TP, records: Sequence[ConsumerRecord]) -> None:
        lane, shard = self._lanes.get(tp), self.shards.get(tp)
        if lane is None:
            return
        for record in records:
            if not lane.take(record.offset):
                continue
            if shard:
                shard.enqueue(record.value or b"", record.offset)
            else:
                self._arrive(lane, record)

    def take_published(self, record: ConsumerRecord, event: Event | None) -> None:
        """The router need not wait to fetch what this worker's own gateway has published."""
        if lane := self._lanes.get(TP(record.topic, record.partition)):
            self._has_published = True
            if lane.has_room and lane.take_unfetched(record.offset):
                self._arrive(lane, record, event)
            else:
                self._await(lane, record.offset + 1)

    def _await(self, lane: Lane, end: int) -> None:
        if end > lane.position:
            lane.awaited = end
            self._must_fetch.set()

    def _arrive(self, lane: Lane, record: ConsumerRecord, event: Event | None = None) -> None:
        try:
            arrival = self._reception.read(record, event)
            lane.add(arrival)
            self._pacing.arrived(lane, arrival)
            self._progress.set()
        except Exception as error:
            # Faust would skip the record and go on.
            self.fail(error)

    def _start(self, publisher: Publisher, role: Callable[[], Awaitable[None]]) -> None:
        async def run(work: Callable[[], Awaitable[None]]) -> None:
            with self._guarded(publisher):
                await work()

        self._tasks += (asyncio.create_task(run(x)) for x in (role, publisher.clear_when_idle))

    async def _route(self, router: Router, publisher: Publisher, inputs: list[TP]) -> None:
        lanes = {tp: self._lanes[tp] for tp in inputs}
        read = partial(broker.log_ends, self._connections.probe, inputs)

        async def ends() -> Mapping[TP, int]:
            found = await publisher.persist("read offsets", read)
            for tp, lane in lanes.items():
                if not lane.arrivals:
                    self._await(lane, found[tp])
            return found

        async for arrivals in merge(lanes, self._progress, ends, self._pacing):
            passed = {HOLDING: int(self._pacing.is_holding)}
            for tp, lane in lanes.items():
                if lane.has_passed_over:
                    passed[partition_name(*tp)] = lane.committed = lane.position
            commit = router.route(arrivals, passed)
            offsets = await publisher.commit(commit)
            for _, number, _, batch in commit.messages:
                assert number is not None
                self._hand_over(number, batch, offsets[INBOX, number])

    def _hand_over(self, number: int, batch: str, offset: int) -> None:
        """A shard on this worker need not wait to fetch what the broker has acknowledged."""
        tp = TP(self._settings.topic(INBOX), number)
        if shard := self.shards.get(tp):
            lane = self._lanes[tp]
            if shard.has_room and lane.take_unfetched(offset):
                shard.enqueue(batch.encode(), offset)
            else:
                self._await(lane, offset + 1)

    def _publisher(self, role: str) -> Publisher:
        ledger = Ledger(self._connections.redis, f"{self._settings.namespace}:{role}")
        producer = self._connections.producer
        self._publishers.append(Publisher(self._settings, ledger, producer, self.metrics))
        return self._publishers[-1]

    @contextmanager
    def _guarded(self, publisher: Publisher) -> Iterator[None]:
        """An error stops the worker, unless it only says that the role has moved."""
        try:
            yield
        except Fenced as fenced:
            if not publisher.retired:
                log.warning("%s was claimed by another worker; reloading", fenced)
                self.release()
        except Exception as error:
            self.fail(error)

    async def _check_namespace(self) -> str | None:
        """Gives its signing key."""
        redis, namespace = self._connections.redis, self._settings.namespace
        if await database.stored_shards(redis, namespace) is None:
            raise CannotContinue(continuity.LOST)
        await self.monitor.check_topics()
        return await database.signing_key(redis, namespace)

    async def _take_over(self, publisher: Publisher, topic: str, shards: Sequence[int]) -> Snapshot:
        """An older Redis would give its next batches or records numbers that are taken."""
        snapshot = await publisher.claim()
        read = partial(
            continuity.last_numbers, self._settings, self._connections.probe, topic, shards
        )
        for shard, number in (await publisher.persist(f"read the {topic}", read)).items():
            if number > snapshot.position.get(batch_name(shard) if topic == INBOX else RECORDS, 0):
                # Fenced, if it is only that another worker has got ahead of this one.
                await publisher.commit(Commit({}, {}, []))
                raise continuity.older_than(self._settings.topic(topic))
        await publisher.finish(snapshot)
        return snapshot
