"""The flags that several commands share, and the checks on their values."""

import argparse
import os
import re
from collections.abc import Callable
from urllib.parse import parse_qs, urlsplit

from fundwarden.agents.settings import Settings

_REDIS_OPTIONS = r"db|username|password|client_name|ssl_\w+|socket_\w+|health_check_interval"


def add_kafka(parser: argparse.ArgumentParser, otherwise: str) -> None:
    parser.add_argument(
        "--kafka",
        metavar="HOST:PORT",
        type=_brokers,
        default=os.environ.get("FUNDWARDEN_KAFKA") or None,
        help=f"brokers, separated by commas (default: $FUNDWARDEN_KAFKA{otherwise})",
    )


def add_servers(parser: argparse.ArgumentParser, otherwise: str = ", else an embedded one") -> None:
    add_kafka(parser, otherwise)
    parser.add_argument(
        "--redis",
        metavar="URL",
        type=_redis_url,
        default=os.environ.get("FUNDWARDEN_REDIS") or None,
        help=f"Redis 7 or later (default: $FUNDWARDEN_REDIS{otherwise})",
    )


def add_namespace(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--namespace",
        type=_namespace,
        default="fundwarden",
        help="prefix of the topics and Redis keys (default: %(default)s)",
    )


def add_journal(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "files", nargs="*", metavar="FILE", help="events or journal records; else the journal topic"
    )
    add_kafka(parser, "")
    add_namespace(parser)


def settings_of(arguments: argparse.Namespace) -> Settings:
    """A server that was not named is the empty string."""
    return Settings(
        kafka=arguments.kafka or "",
        redis=getattr(arguments, "redis", None) or "",
        namespace=getattr(arguments, "namespace", "fundwarden"),
    )


def between(lowest: int, highest: int) -> Callable[[str], int]:
    def check(text: str) -> int:
        if not text.isdecimal() or not lowest <= int(text) <= highest:
            raise argparse.ArgumentTypeError(f"must be a whole number from {lowest} to {highest}")
        return int(text)

    return check


def _brokers(text: str) -> str:
    for address in text.split(","):
        found = re.fullmatch(
            r"([\w-]{1,63}(\.[\w-]{1,63})*|\[[0-9a-fA-F:]+\]):([0-9]{1,5})", address
        )
        if not found or not 0 < int(found[3]) < 65536:
            raise argparse.ArgumentTypeError("must be HOST:PORT")
    return text


def _redis_url(text: str) -> str:
    try:
        url = urlsplit(text)
        valid = url.scheme in ("redis", "rediss", "unix") and url.port != 0
    except ValueError:
        valid = False
    if not valid or not all(re.fullmatch(_REDIS_OPTIONS, name) for name in parse_qs(url.query)):
        # The text is not shown, since it may hold a password.
        raise argparse.ArgumentTypeError("must be a URL such as redis://127.0.0.1:6379")
    return text


def _namespace(text: str) -> str:
    if not re.fullmatch(r"[A-Za-z0-9][A-Za-z0-9_-]{0,99}", text):
        raise argparse.ArgumentTypeError("must be letters, digits, - and _")
    return text
