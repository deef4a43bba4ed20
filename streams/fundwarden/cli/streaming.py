"""The commands that run a worker."""

import argparse
import asyncio
import logging
import signal
import sys
import uuid
from collections.abc import Awaitable, Callable, Iterable
from contextlib import ExitStack, aclosing, suppress
from dataclasses import replace

from aiokafka.errors import KafkaError
from redis.exceptions import RedisError

from fundwarden.agents import broker, playback
from fundwarden.agents.settings import CannotContinue, Settings
from fundwarden.agents.worker import running
from fundwarden.cli.display import Display
from fundwarden.files.event_files import Input
from fundwarden.model.events import MODELS
from fundwarden.model.outputs import DeadLetter
from fundwarden.servers.embedded import embedded_kafka, embedded_redis
from fundwarden.store import database
from fundwarden.web.server import serving

log = logging.getLogger(__name__)


def serve(arguments: argparse.Namespace, inputs: Iterable[Input]) -> int:
    logging.getLogger("fundwarden").setLevel(logging.INFO)

    async def run(servers: Settings) -> None:
        settings = replace(servers, namespace=arguments.namespace, shards=arguments.shards)
        for name, given in (("kafka", arguments.kafka), ("redis", arguments.redis)):
            if not given:
                address = getattr(settings, name)
                log.warning("embedded %s at %s keeps nothing after exit", name.title(), address)
        async with (
            running(settings) as worker,
            serving(worker, arguments.host, arguments.port) as url,
        ):
            await worker.until_ready()
            for letter in await worker.watching(playback.feed(worker.gateway, inputs)):
                assert isinstance(letter, DeadLetter)
                log.warning("%s was not applied: %s", letter.source, letter.reason)
            log.info("ready at %s", url)
            await worker.watching(asyncio.Event().wait())

    return _with_servers(arguments, run, stopped=0)


def replay(arguments: argparse.Namespace, inputs: Iterable[Input], display: Display) -> int:
    async def run(servers: Settings) -> None:
        # A namespace of its own, so that a replay never touches a live book on the same servers.
        settings = replace(servers, namespace=f"fundwarden-replay-{uuid.uuid4().hex[:12]}")
        try:
            async with running(settings) as worker:
                await worker.until_ready()
                async with aclosing(playback.play(worker, inputs)) as records:
                    async for record in records:
                        data = record.event
                        event = MODELS[data["type"]].model_validate(data) if data else None
                        display.show(event, record.outputs)
        finally:
            await _remove(settings)
        display.finish()

    return _with_servers(arguments, run, stopped=130)


async def _remove(settings: Settings) -> None:
    with suppress(KafkaError):
        await broker.delete_topics(settings)
    with suppress(RedisError):
        async with database.connect(settings.redis) as redis:
            await database.delete_namespace(redis, settings.namespace)


def _with_servers(
    arguments: argparse.Namespace, run: Callable[[Settings], Awaitable[None]], stopped: int
) -> int:
    """`stopped` is the exit status after SIGINT or SIGTERM."""

    async def until_stopped(settings: Settings) -> int:
        task = asyncio.ensure_future(run(settings))
        for number in (signal.SIGINT, signal.SIGTERM):
            asyncio.get_running_loop().add_signal_handler(number, task.cancel)
        try:
            await task
        except asyncio.CancelledError:
            return stopped
        except (CannotContinue, database.StoreError, KafkaError) as error:
            print(f"fundwarden: {error}", file=sys.stderr)
            return 1
        return 0

    with ExitStack() as stack:
        kafka = arguments.kafka or stack.enter_context(embedded_kafka())
        redis = arguments.redis or stack.enter_context(embedded_redis())
        return asyncio.run(until_stopped(Settings(kafka, redis)))
