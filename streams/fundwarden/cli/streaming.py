"""The commands that run a worker, or talk to one."""

import argparse
import asyncio
import logging
import signal
import uuid
from collections.abc import Callable, Coroutine, Iterable
from contextlib import ExitStack, aclosing, suppress
from dataclasses import replace

from aiokafka.errors import KafkaError
from redis.exceptions import RedisError

from fundwarden.agents import broker, playback
from fundwarden.agents.playback import Feeder
from fundwarden.agents.settings import CannotContinue, Settings
from fundwarden.agents.worker import connected, running
from fundwarden.cli.demo import demo_inputs
from fundwarden.cli.display import display_for
from fundwarden.files.event_files import Input, read_event_files
from fundwarden.model.events import MODELS, Event
from fundwarden.model.outputs import DeadLetter, Output
from fundwarden.servers.embedded import embedded_kafka, embedded_redis
from fundwarden.store import database
from fundwarden.web.server import serving

log = logging.getLogger(__name__)
_ANSWER_SECONDS = 30


def serve(arguments: argparse.Namespace) -> int:
    logging.getLogger("fundwarden").setLevel(logging.INFO)
    inputs = read_event_files(arguments.files)

    async def run(servers: Settings) -> None:
        settings = replace(servers, namespace=arguments.namespace, shards=arguments.shards)
        for name, given in (("kafka", arguments.kafka), ("redis", arguments.redis)):
            if not given:
                address = getattr(settings, name)
                log.warning("embedded %s at %s keeps nothing after exit", name.title(), address)
        if bool(arguments.kafka) != bool(arguments.redis):
            log.warning("only one server is embedded, so a restart will need a new --namespace")
        async with (
            running(settings) as worker,
            serving(worker, arguments.host, arguments.port) as url,
        ):
            await worker.until_ready()
            await worker.watching(Feeder(worker.gateway, _log_dead_letters).feed(inputs))
            log.info("ready at %s", url)
            await worker.watching(asyncio.Event().wait())

    return _with_servers(arguments, run, stopped=0)


def send(arguments: argparse.Namespace) -> int:
    if not (arguments.kafka and arguments.redis):
        raise CannotContinue("send needs the workers' --kafka and --redis")
    inputs, display, refused = (
        read_event_files(arguments.files),
        display_for(arguments.format),
        False,
    )

    def show(event: Event | None, outputs: list[Output]) -> None:
        nonlocal refused
        refused |= any(isinstance(output, DeadLetter) for output in outputs)
        display.show(event, outputs)

    async def run(servers: Settings) -> None:
        async with connected(replace(servers, namespace=arguments.namespace)) as gateway:
            await Feeder(gateway, show, _ANSWER_SECONDS).feed(inputs)
        display.finish()

    return _with_servers(arguments, run, stopped=130) or int(refused)


def demo(arguments: argparse.Namespace) -> int:
    return _play(arguments, demo_inputs(arguments.seed))


def replay(arguments: argparse.Namespace) -> int:
    return _play(arguments, read_event_files(arguments.files))


def _log_dead_letters(_: Event | None, outputs: list[Output]) -> None:
    for output in outputs:
        if isinstance(output, DeadLetter):
            log.warning("%s was not applied: %s", output.source, output.reason)


def _play(arguments: argparse.Namespace, inputs: Iterable[Input]) -> int:
    display = display_for(arguments.format)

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
    arguments: argparse.Namespace,
    run: Callable[[Settings], Coroutine[None, None, None]],
    stopped: int,
) -> int:
    """`stopped` is the exit status after a signal."""

    async def until_stopped(settings: Settings) -> int:
        task = asyncio.create_task(run(settings))

        def stop() -> None:
            # A second signal must not cut the clean-up short.
            if not task.cancelling():
                task.cancel()

        for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
            asyncio.get_running_loop().add_signal_handler(number, stop)
        try:
            await task
        except asyncio.CancelledError:
            return stopped
        except (database.StoreError, KafkaError) as error:
            raise CannotContinue(str(error)) from None
        return 0

    with ExitStack() as stack:
        kafka = arguments.kafka or stack.enter_context(embedded_kafka())
        redis = arguments.redis or stack.enter_context(embedded_redis())
        return asyncio.run(until_stopped(Settings(kafka, redis)))
