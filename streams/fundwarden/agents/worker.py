"""Starts and stops one worker: its connections, its Faust app and its gateway."""

import asyncio
import logging
from collections.abc import AsyncIterator, Awaitable, Callable
from contextlib import AsyncExitStack, asynccontextmanager
from typing import TypeVar

from aiokafka import AIOKafkaConsumer
from redis.asyncio import Redis

from fundwarden.agents import broker
from fundwarden.agents.faust_app import App
from fundwarden.agents.gateway import Gateway
from fundwarden.agents.roles import Roles
from fundwarden.agents.settings import INBOX, CannotContinue, Settings
from fundwarden.engine.engine import Engine
from fundwarden.engine.state import State
from fundwarden.mandates.loader import bundled_mandates
from fundwarden.model.calendar import bundled_calendar
from fundwarden.store import database

log = logging.getLogger(__name__)
T = TypeVar("T")
_PROBE_SECONDS = 1


class Worker:
    def __init__(self, app: App, roles: Roles, gateway: Gateway, redis: Redis) -> None:
        self.settings, self.cluster = app.settings, app.cluster
        self.roles = roles
        self.gateway = gateway
        self._app = app
        self._redis = redis

    @property
    def failure(self) -> BaseException | None:
        if self.roles.failure.done():
            return self.roles.failure.result()
        return self._app.crash_reason

    @property
    def obstacle(self) -> str | None:
        """Why an order could not be decided now, as far as is known without asking a server."""
        if self.failure:
            return f"stopping: {self.failure}"
        if not self.gateway.listening.is_set():
            return "Redis is not reachable"
        return None if self._app.rebalancing_count else "joining the consumer group"

    async def not_ready(self) -> str | None:
        if self.obstacle:
            return self.obstacle
        if self._app.rebalancing or (self._app.consumer.assignment() and self.roles.must_resume):
            return "rebalancing or loading state"
        for name, ask in (("Redis", self._redis.ping), ("Kafka", self.roles.ping_broker)):
            try:
                await asyncio.wait_for(ask(), _PROBE_SECONDS)
            except Exception:
                return f"{name} is not reachable"
        return None

    async def until_ready(self) -> None:
        async def poll() -> None:
            while await self.not_ready():  # noqa: ASYNC110 - Faust has no signal for this
                await asyncio.sleep(0.05)

        await self.watching(poll())

    async def watching(self, work: Awaitable[T]) -> T:
        """Wait for `work`, unless the worker fails first."""
        task = asyncio.ensure_future(work)
        try:
            while not task.done():
                if self.failure:
                    raise self.failure
                await asyncio.wait([task], timeout=0.1)
            return task.result()
        finally:
            task.cancel()


def new_engine(state: State | None = None) -> Engine:
    return Engine(bundled_mandates(), bundled_calendar(), state)


@asynccontextmanager
async def running(
    settings: Settings, engines: Callable[[State], Engine] = new_engine
) -> AsyncIterator[Worker]:
    async with AsyncExitStack() as stack:
        redis = database.connect(settings.redis)
        stack.push_async_callback(redis.aclose)
        with broker.naming_the_server(settings):
            await database.check_version(redis)
            stored = await database.stored_shards(redis, settings.namespace)
            for problem in await database.unsafe_settings(redis):
                log.warning("Redis can lose a decision that was answered: %s", problem)
            cluster = await broker.ensure_topics(settings, stored or settings.shards or 1)
            probe = broker.consumer(settings, retry_backoff_ms=20)
            await stack.enter_async_context(broker.started(probe))
            producer = await stack.enter_async_context(broker.started(broker.producer(settings)))
            shards = await _shard_count(settings, cluster, redis, probe)
        roles = Roles(settings, shards, redis, producer, probe, engines)
        gateway = Gateway(settings, redis, producer)
        await stack.enter_async_context(gateway.listening_for_answers())
        app = App(settings, cluster, roles)
        stack.push_async_callback(app.stop)
        stack.push_async_callback(roles.stop)
        await app.start()
        yield Worker(app, roles, gateway, redis)


@asynccontextmanager
async def connected(settings: Settings) -> AsyncIterator[Gateway]:
    """A gateway to workers that run elsewhere."""
    async with AsyncExitStack() as stack:
        redis = database.connect(settings.redis)
        stack.push_async_callback(redis.aclose)
        with broker.naming_the_server(settings):
            if await database.stored_shards(redis, settings.namespace) is None:
                raise CannotContinue(f"no worker has used the namespace {settings.namespace}")
            producer = await stack.enter_async_context(broker.started(broker.producer(settings)))
        gateway = Gateway(settings, redis, producer)
        await stack.enter_async_context(gateway.listening_for_answers())
        await gateway.listening.wait()
        yield gateway


async def _shard_count(
    settings: Settings, cluster: broker.Cluster, redis: Redis, probe: AIOKafkaConsumer
) -> int:
    # In this order: a worker that has used the inbox has written to Redis before it.
    used = any((await broker.log_ends(probe, cluster.partitions[INBOX])).values())
    if await database.stored_shards(redis, settings.namespace) is None:
        if used:
            raise CannotContinue(
                f"the topics {settings.topic('*')} have been used, but this Redis has no state for "
                "them: name the Redis that has, or start afresh under another --namespace"
            )
        await database.initialise(redis, settings.namespace, settings.shards or 1)
    shards = await database.stored_shards(redis, settings.namespace)
    if shards is None or settings.shards not in (None, shards):
        raise CannotContinue(f"{settings.namespace} has {shards} shards, and that cannot change")
    return shards
