"""Runs a worker and its HTTP routes until a signal stops it."""

import argparse
import asyncio
import logging
from dataclasses import replace

from fundwarden.agents.playback import Feeder
from fundwarden.agents.settings import Settings
from fundwarden.agents.worker import running
from fundwarden.cli.servers import on_any_servers
from fundwarden.files.event_files import read_event_files
from fundwarden.model.events import Event
from fundwarden.model.outputs import DeadLetter, Output
from fundwarden.web.server import serving

log = logging.getLogger(__name__)


def serve(arguments: argparse.Namespace) -> int:
    logging.getLogger("fundwarden").setLevel(logging.INFO)
    inputs = read_event_files(arguments.files)

    async def run(servers: Settings) -> None:
        settings = replace(
            servers,
            shards=arguments.shards,
            max_lag_seconds=arguments.max_lag,
            topic_wait_seconds=arguments.topic_wait,
        )
        for name, given in (("kafka", arguments.kafka), ("redis", arguments.redis)):
            if not given:
                address = getattr(settings, name)
                keeps = f"its data in {arguments.data}" if arguments.data else "nothing after exit"
                log.warning("embedded %s at %s keeps %s", name.title(), address, keeps)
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

    return on_any_servers(arguments, run, stopped=0)


def _log_dead_letters(_: Event | None, outputs: list[Output]) -> None:
    for output in outputs:
        if isinstance(output, DeadLetter):
            log.warning("%s was not applied: %s", output.source, output.reason)
