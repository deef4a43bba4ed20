"""Runs events through the engine with no server."""

import argparse

from fundwarden.audit.reproduction import new_engine
from fundwarden.cli.display import display_for
from fundwarden.engine.intake import receive
from fundwarden.files.event_files import read_event_files


def offline(arguments: argparse.Namespace) -> int:
    inputs = read_event_files(arguments.files)
    engine, display = new_engine(), display_for(arguments.format)
    for payload, source in inputs:
        receipt = receive(engine, payload, source)
        display.show(receipt.event, receipt.outputs)
    display.finish()
    return 0
