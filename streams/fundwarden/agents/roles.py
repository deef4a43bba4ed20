"""The router and shards that one worker holds between two rebalances."""

import asyncio
import logging
from collections.abc import Awaitable, Callable, Iterator, Mapping
from contextlib import AsyncExitStack, contextmanager, suppress
from functools import partial

from aiokafka import AIOKafkaConsumer, AIOKafkaProducer
from faust.types import TP, Message
from redis.asyncio import Redis

from fundwarden.agents import broker, continuity
from fundwarden.agents.lanes import Lane, merge
from fundwarden.agents.metrics import Metrics
from fundwarden.agents.publisher import Publisher
from fundwarden.agents.router import Router, arrival_of, batch_name, offset_name
from fundwarden.agents.settings import INBOX, CannotContinue, Settings
from fundwarden.agents.shard import OFFSET, Shard
from fundwarden.engine.engine import Engine
from fundwarden.engine.state import State
from fundwarden.store import database
from fundwarden.store.ledger import Commit, Fenced, Ledger, Snapshot

log = logging.getLogger(__name__)
_DRAIN_SECONDS = 1


class Roles:
    def __init__(
        self,
        settings: Settings,
        shard_count: int,
        redis: Redis,
        producer: AIOKafkaProducer,
        probe: AIOKafkaConsumer,
        new_engine: Callable[[State], Engine],
    ) -> None:
        self.shards: dict[TP, Shard] = {}
        self.metrics = Metrics(lambda: [shard.engine for shard in self.shards.values()])
        self.failure: asyncio.Future[Exception] = asyncio.get_running_loop().create_future()
        self.must_resume = True
        self._closed = False
        self._settings = settings
        self._shard_count = shard_count
        self._redis = redis
        self._producer = producer
        self._probe = probe
        self._new_engine = new_engine
        self._lanes: dict[TP, Lane] = {}
        self._publishers: list[Publisher] = []
        self._progress = asyncio.Event()
        self._routing: asyncio.Task[None] | None = None

    def release(self) -> None:
        """Stopping at any point is safe: what was not committed is read again."""
        self.must_resume = True
        for publisher in self._publishers:
            publisher.retired = True
        if self._routing:
            self._routing.cancel()
        self.shards, self._lanes, self._publishers, self._routing = {}, {}, [], None

    async def stop(self) -> None:
        """Let what has been answered be published too, rather than wait for the next owner."""
        with suppress(TimeoutError):
            async with asyncio.timeout(_DRAIN_SECONDS), AsyncExitStack() as held:
                for publisher in list(self._publishers):
                    await held.enter_async_context(publisher.busy)
                self.close()
        self.close()

    def close(self) -> None:
        self._closed = True
        self.release()

    async def ping_broker(self) -> None:
        await broker.log_ends(self._probe, [TP(self._settings.topic(INBOX), 0)])

    async def resume(
        self, assigned: set[TP], seek: Callable[[Mapping[TP, int]], Awaitable[None]]
    ) -> None:
        """Claim what the group gave this worker, and read on from where Redis says it got to."""
        self.release()
        if self._closed:
            return
        inbox = self._settings.topic(INBOX)
        inputs = sorted(tp for tp in assigned if tp.topic != inbox)
        owned = [tp for tp in assigned if tp.topic == inbox and tp.partition < self._shard_count]
        routing, starts, shards = self._publisher("router"), None, {}
        with self._guarded(routing):
            await self._check_namespace(routing)
            stored: dict[TP, int | None] = {}
            if inputs:
                snapshot = await routing.take_over()
                await self._check_not_behind(routing, snapshot)
                router = Router(self._settings, self._shard_count, snapshot)
                stored |= {tp: snapshot.position.get(offset_name(tp)) for tp in inputs}
            for tp in owned:
                publisher = self._publisher(f"shard:{tp.partition}")
                snapshot = await publisher.take_over()
                shards[tp] = Shard(
                    tp.partition,
                    self._settings,
                    publisher,
                    self.metrics,
                    self._new_engine,
                    snapshot,
                )
                stored[tp] = snapshot.position.get(OFFSET)
            starts = await routing.persist(
                "read offsets", partial(continuity.start_offsets, self._probe, stored)
            )
        if starts is None or routing.retired:
            return
        await seek(starts)
        if routing.retired:
            return
        self.shards, self.must_resume = shards, False
        self._lanes = {tp: Lane(start) for tp, start in starts.items()}
        if inputs:
            self._routing = asyncio.create_task(self._route(router, routing, inputs))
        log.info("router: %s; shards: %s", bool(inputs), sorted(tp.partition for tp in owned))

    def with_room(self) -> set[TP]:
        return {tp for tp, lane in self._lanes.items() if lane.has_room}

    def fetched(self, offsets: Mapping[TP, list[int]], positions: Mapping[TP, int]) -> None:
        for tp, position in positions.items():
            self._lanes[tp].fetched(offsets.get(tp, ()), position)
        self._progress.set()

    async def deliver(self, message: Message) -> None:
        lane, shard = self._lanes.get(message.tp), self.shards.get(message.tp)
        if lane is None or not lane.take(message.offset):
            return
        with self._guarded(shard.publisher if shard else self._publishers[0]):
            if shard:
                await shard.apply(message.value or b"", message.offset)
            else:
                lane.add(arrival_of(message, self._settings.short_name(message.topic)))
                self._progress.set()

    async def _route(self, router: Router, publisher: Publisher, inputs: list[TP]) -> None:
        lanes = {tp: self._lanes[tp] for tp in inputs}
        ends = partial(
            publisher.persist, "read offsets", partial(broker.log_ends, self._probe, inputs)
        )
        with self._guarded(publisher):
            async for arrivals in merge(lanes, self._progress, ends):
                await publisher.commit(router.route(arrivals, lanes))

    def _publisher(self, role: str) -> Publisher:
        ledger = Ledger(self._redis, f"{self._settings.namespace}:{role}")
        self._publishers.append(Publisher(self._settings, ledger, self._producer, self.metrics))
        return self._publishers[-1]

    @contextmanager
    def _guarded(self, publisher: Publisher) -> Iterator[None]:
        """Faust would skip the event and go on, so no error may reach it."""
        try:
            yield
        except Fenced as fenced:
            if not publisher.retired:
                log.warning("%s was claimed by another worker; reloading", fenced)
                self.release()
        except Exception as error:
            self.close()
            if not self.failure.done():
                self.failure.set_result(error)

    async def _check_namespace(self, publisher: Publisher) -> None:
        read = partial(database.stored_shards, self._redis, self._settings.namespace)
        if await publisher.persist("reach Redis", read) is None:
            raise CannotContinue("Redis has lost its state")

    async def _check_not_behind(self, routing: Publisher, snapshot: Snapshot) -> None:
        """An older Redis would number its next batches as ones that the shards have had."""
        read = partial(continuity.last_batches, self._settings, self._probe, self._shard_count)
        for shard, number in (await routing.persist("read the inbox", read)).items():
            if number > snapshot.position.get(batch_name(shard), 0):
                # Fenced, if it is only that another router has got ahead of this one.
                await routing.commit(Commit({}, {}, []))
                raise CannotContinue(
                    f"Redis is older than {self._settings.topic(INBOX)}: it has been restored from "
                    "a backup or has lost writes, and would decide orders a second time"
                )
