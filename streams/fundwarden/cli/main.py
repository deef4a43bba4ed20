"""Reads the command line, and reports a failure in one line."""

import argparse
import io
import logging
import os
import re
import sys
from collections.abc import Callable, Sequence
from importlib.metadata import version

from fundwarden.cli import replay
from fundwarden.cli.demo import demo_inputs
from fundwarden.cli.display import Display, JsonLines, Table
from fundwarden.files.event_files import UnreadableFile, read_event_files

_INTERRUPTED, _BROKEN_PIPE = 130, 141


def main(argv: Sequence[str] | None = None) -> int:
    arguments = _parser().parse_args(argv)
    logging.basicConfig(format="%(asctime)s %(levelname)s %(name)s: %(message)s")
    # Faust and aiokafka report each ordinary rebalance and retry as a warning or error.
    for library in ("faust", "mode", "aiokafka", "fundwarden.agents.faust_app"):
        logging.getLogger(library).setLevel(logging.CRITICAL)
    if isinstance(sys.stdout, io.TextIOWrapper):
        is_json = getattr(arguments, "format", None) == "jsonl"
        sys.stdout.reconfigure(encoding="utf-8" if is_json else None, errors="replace")
    try:
        return _run(arguments)
    except UnreadableFile as error:
        print(f"fundwarden: {error}", file=sys.stderr)
        return 2
    except KeyboardInterrupt:
        return _INTERRUPTED
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return _BROKEN_PIPE


def _run(arguments: argparse.Namespace) -> int:
    is_demo = arguments.command == "demo"
    inputs = demo_inputs(arguments.seed) if is_demo else read_event_files(arguments.files)
    if arguments.command == "replay" and not arguments.stream:
        replay.offline(inputs, _display(arguments))
        return 0
    # Imported here because Faust takes longer to load than most replays take to run.
    from fundwarden.cli import streaming

    if arguments.command == "serve":
        return streaming.serve(arguments, inputs)
    return streaming.replay(arguments, inputs, _display(arguments))


def _display(arguments: argparse.Namespace) -> Display:
    return JsonLines() if arguments.format == "jsonl" else Table()


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="fundwarden", description="Investment compliance for Chinese public funds."
    )
    parser.add_argument("--version", action="version", version=version("fundwarden"))
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")

    def command(name: str, text: str) -> argparse.ArgumentParser:
        added = commands.add_parser(name, help=text, description=text, allow_abbrev=False)
        added.add_argument(
            "--kafka",
            metavar="HOST:PORT",
            type=_matching(r"[^\s,/]+:\d{1,5}(,[^\s,/]+:\d{1,5})*", "HOST:PORT"),
            default=os.environ.get("FUNDWARDEN_KAFKA") or None,
            help="brokers, separated by commas (default: $FUNDWARDEN_KAFKA, else an embedded one)",
        )
        added.add_argument(
            "--redis",
            metavar="URL",
            type=_matching(r"(rediss?|unix)://.+", "a URL such as redis://127.0.0.1:6379"),
            default=os.environ.get("FUNDWARDEN_REDIS") or None,
            help="Redis 7 or later (default: $FUNDWARDEN_REDIS, else an embedded one)",
        )
        return added

    demo = command("demo", "play a few made-up trading days through Kafka, Faust and Redis")
    demo.add_argument("--seed", type=int, default=1, help="varies the prices and everyday trades")

    player = command("replay", "run event files through the engine and print its outputs")
    player.add_argument("files", nargs="+", metavar="FILE", help="JSON Lines; - for standard input")
    player.add_argument(
        "--stream", action="store_true", help="go through the topics, the agents and Redis"
    )
    for printing in (demo, player):
        printing.add_argument("--format", choices=("table", "jsonl"), default="table")

    serve = command("serve", "run a worker until stopped")
    serve.add_argument("--host", default="127.0.0.1", help="for HTTP (default: %(default)s)")
    serve.add_argument(
        "--port", type=_between(0, 65535), default=8080, help="for HTTP (default: %(default)s)"
    )
    serve.add_argument(
        "--namespace",
        type=_matching(r"[A-Za-z0-9][A-Za-z0-9_-]{0,99}", "letters, digits, - and _"),
        default="fundwarden",
        help="prefix of the topics and Redis keys (default: %(default)s)",
    )
    serve.add_argument(
        "--shards", type=_between(1, 1024), help="fixed when the namespace is new (default: 1)"
    )
    serve.add_argument(
        "--load",
        dest="files",
        metavar="FILE",
        action="append",
        default=[],
        help="publish a file of events once the worker is ready; may be repeated",
    )
    return parser


def _matching(pattern: str, wanted: str) -> Callable[[str], str]:
    def check(text: str) -> str:
        if not re.fullmatch(pattern, text):
            # The text is not shown, since a URL may hold a password.
            raise argparse.ArgumentTypeError(f"must be {wanted}")
        return text

    return check


def _between(lowest: int, highest: int) -> Callable[[str], int]:
    def check(text: str) -> int:
        if not text.isdecimal() or not lowest <= int(text) <= highest:
            raise argparse.ArgumentTypeError(f"must be a whole number from {lowest} to {highest}")
        return int(text)

    return check
