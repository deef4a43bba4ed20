"""Loads a command only when it runs, because Faust takes longer to load than most replays take."""

import argparse
import signal
from collections.abc import Callable
from importlib import import_module

Run = Callable[[argparse.Namespace], int]


def loaded_late(module: str, function: str) -> Run:
    def run(arguments: argparse.Namespace) -> int:
        # So that embedded servers are cleaned up, from the moment that they start.
        for number in (signal.SIGTERM, signal.SIGHUP):
            signal.signal(number, signal.default_int_handler)
        command: Run = getattr(import_module(f"fundwarden.cli.{module}"), function)
        return command(arguments)

    return run
