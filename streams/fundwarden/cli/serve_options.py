"""The flags of `fundwarden serve`."""

import argparse
from pathlib import Path

from fundwarden.agents.settings import Settings
from fundwarden.cli import options


def add(serve: argparse.ArgumentParser) -> None:
    serve.add_argument("--host", default="127.0.0.1", help="for HTTP (default: %(default)s)")
    serve.add_argument(
        "--port",
        type=options.between(0, 65535),
        default=8080,
        help="for HTTP (default: %(default)s)",
    )
    options.add_namespace(serve)
    serve.add_argument(
        "--shards",
        type=options.between(1, 1024),
        help="fixed when the namespace is new (default: 1)",
    )
    serve.add_argument(
        "--load",
        dest="files",
        metavar="FILE",
        action="append",
        default=[],
        help="publish a file of events once the worker is ready; may be repeated",
    )
    serve.add_argument(
        "--data", type=Path, metavar="FOLDER", help="where the embedded servers keep their data"
    )
    serve.add_argument(
        "--max-lag",
        type=options.between(1, 86_400),
        default=Settings.max_lag_seconds,
        metavar="SECONDS",
        help="refuse orders while their shard is further behind (default: %(default)s)",
    )
    serve.add_argument(
        "--topic-wait",
        type=options.between(0, 600),
        default=Settings.topic_wait_seconds,
        metavar="SECONDS",
        help="wait for a slower topic until it has been silent this long (default: %(default)s)",
    )
