"""Reads files of events, one JSON object a line."""

import codecs
import io
import logging
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import NamedTuple

log = logging.getLogger(__name__)
# UTF-32 first, since its little-endian mark begins with that of UTF-16.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
STANDARD_INPUT = "-"


class UnreadableFile(Exception):
    pass


class Input(NamedTuple):
    payload: bytes
    source: str


def read_event_files(names: Iterable[str]) -> Iterator[Input]:
    """Every file is tried at once, so that a mistyped name stops the run before it starts."""
    names = list(names)
    for name in names:
        if name != STANDARD_INPUT and (Path(name).is_dir() or not Path(name).exists()):
            problem = "is a folder, not a file" if Path(name).is_dir() else "no such file"
            raise UnreadableFile(f"{name}: {problem}")
    return (line for name in names for line in _read(name))


def _read(name: str) -> Iterator[Input]:
    shown = name.encode("utf-8", "replace").decode()
    try:
        with _open(name) as file:
            encoding = _encoding(file.peek(4)[:4])
            # Bytes that are not UTF-8 pass through, to come out as that line's dead letter.
            errors = "surrogateescape" if encoding == "utf-8-sig" else "strict"
            is_empty = True
            for number, line in enumerate(io.TextIOWrapper(file, encoding, errors), 1):
                if text := line.strip().strip("\x1a"):
                    is_empty = False
                    yield Input(text.encode("utf-8", "surrogateescape"), f"{shown}:{number}")
            if is_empty:
                log.warning("%s holds no events", shown)
    except OSError as error:
        raise UnreadableFile(f"{shown}: {error.strerror}") from None
    except UnicodeError as error:
        raise UnreadableFile(f"{shown}: {error}; save it as UTF-8") from None


def _open(name: str) -> io.BufferedReader:
    # Not sys.stdin, whose lock a blocked reader would still hold when the process exits.
    return open(0, "rb", closefd=False) if name == STANDARD_INPUT else Path(name).open("rb")


def _encoding(start: bytes) -> str:
    for mark, encoding in _MARKS:
        if start.startswith(mark):
            return encoding
    # No event starts with a zero byte in UTF-8, so this is no guess.
    unmarked = {b"{\x00": "utf-16-le", b"\x00{": "utf-16-be"}
    return unmarked.get(start[:2], "utf-8-sig")
