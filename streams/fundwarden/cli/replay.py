"""Runs events through the engine with no server."""

import argparse
import asyncio
import logging
from collections.abc import Iterable, Iterator

from fundwarden.cli import options
from fundwarden.cli.display import display_for
from fundwarden.engine.engine import Engine
from fundwarden.engine.intake import Receipt, receive
from fundwarden.files.event_files import Input, UnreadableFile, read_event_files
from fundwarden.files.journal_files import Past, applied_events
from fundwarden.mandates.loader import bundled_mandates
from fundwarden.mandates.shelf import Shelf
from fundwarden.model.calendar import bundled_calendar
from fundwarden.model.outputs import DeadLetter, Decision

log = logging.getLogger(__name__)


def offline(arguments: argparse.Namespace) -> int:
    inputs, engine, display = (
        read_event_files(arguments.files),
        fresh_engine(),
        display_for(arguments.format),
    )
    for payload, source in inputs:
        receipt = receive(engine, payload, source)
        display.show(receipt.event, receipt.outputs)
    display.finish()
    return 0


def fresh_engine(mandates: Shelf | None = None) -> Engine:
    return Engine(mandates or bundled_mandates(), bundled_calendar())


def replayed(engine: Engine, past: Iterable[Past]) -> Iterator[tuple[Input, Receipt]]:
    """Warns wherever the replay is not what happened."""
    for line, verdict in past:
        receipt = receive(engine, *line)
        for output in receipt.outputs:
            if isinstance(output, DeadLetter):
                log.warning("%s was not applied: %s", line.source, output.reason)
            elif isinstance(output, Decision) and verdict not in (None, output.verdict):
                log.warning(
                    "%s: the journal has %s, this replay %s", line.source, verdict, output.verdict
                )
        yield line, receipt


def past_events(arguments: argparse.Namespace) -> list[Past]:
    """From the files that were named, or else from the journal topic."""
    if arguments.files:
        return applied_events(read_event_files(arguments.files))
    if not arguments.kafka:
        raise UnreadableFile("name a file of events or journal records, or --kafka")
    from fundwarden.agents.journal import read_journal

    records = asyncio.run(read_journal(options.settings_of(arguments)))
    return applied_events(Input(record, f"journal:{n}") for n, record in enumerate(records, 1))
