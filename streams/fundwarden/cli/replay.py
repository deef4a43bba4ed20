"""Runs events through the engine with no server."""

from collections.abc import Iterable

from fundwarden.cli.display import Display
from fundwarden.engine.engine import Engine
from fundwarden.engine.intake import receive
from fundwarden.files.event_files import Input
from fundwarden.mandates.loader import bundled_mandates
from fundwarden.model.calendar import bundled_calendar


def offline(inputs: Iterable[Input], display: Display) -> None:
    engine = Engine(bundled_mandates(), bundled_calendar())
    for payload, source in inputs:
        receipt = receive(engine, payload, source)
        display.show(receipt.event, receipt.outputs)
    display.finish()
