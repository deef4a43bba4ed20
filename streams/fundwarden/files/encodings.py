"""Tells a text file's encoding from its bytes."""

import codecs
import re

# UTF-32 first, since its little-endian mark begins with that of UTF-16.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)
_HANZI = re.compile("[\u4e00-\u9fff]")


def marked_encoding(start: bytes) -> str | None:
    return next((encoding for mark, encoding in _MARKS if start.startswith(mark)), None)


def encoding_of(start: bytes) -> str:
    """JSON and YAML start with an ASCII character, so a zero byte beside it shows UTF-16."""
    unmarked = {0: "utf-16-be", 1: "utf-16-le"}.get(start.find(b"\x00", 0, 2), "utf-8")
    return marked_encoding(start) or unmarked


def is_gbk(data: bytes) -> bool:
    """GBK decodes almost any bytes, so most must be of its core, GB 2312.

    That is too narrow for Big5, for Latin text and for UTF-8 with a damaged character.
    """
    try:
        wide = [c for c in data.decode("gb18030") if not c.isascii()]
    except UnicodeDecodeError:
        return False
    as_utf_8 = data.decode("utf-8", "replace")
    if 3 * len(_HANZI.findall(as_utf_8)) >= as_utf_8.count("\ufffd"):
        return False
    everyday = len("".join(wide).encode("gb2312", "ignore")) // 2
    return 3 * everyday >= 2 * len(wide)
