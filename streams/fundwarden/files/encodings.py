"""Tells a text file's Unicode encoding from its first bytes."""

import codecs

# UTF-32 first, since its little-endian mark begins with that of UTF-16.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)


def marked_encoding(start: bytes) -> str | None:
    return next((encoding for mark, encoding in _MARKS if start.startswith(mark)), None)


def encoding_of(start: bytes) -> str:
    """JSON and YAML start with an ASCII character, so a zero byte beside it shows UTF-16."""
    unmarked = {0: "utf-16-be", 1: "utf-16-le"}.get(start.find(b"\x00", 0, 2), "utf-8")
    return marked_encoding(start) or unmarked
