"""Text files in whatever encoding they come."""

from __future__ import annotations

import codecs
import re
from pathlib import Path

from ..base.errors import GravigridError
from .streams import LONGEST_LINE, first_bytes, read_pieces, with_short_lines

#: A grid may have all its values on one line.
LONGEST_GRID_LINE = 20 * LONGEST_LINE
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def wide_encoding(start: bytes) -> str | None:
    """The UTF-16 or UTF-32 encoding of a file that begins so, if it has one."""
    for mark, encoding in _MARKS:
        if start.startswith(mark):
            return encoding
    even, odd = start[:400:2].count(0), start[1:400:2].count(0)
    if max(even, odd) > 0.8 * len(start[:400:2]) and min(even, odd) < 3:
        return "utf-16-be" if even > odd else "utf-16-le"
    return None


def is_text(path: str | Path) -> bool:
    start = first_bytes(path, 2000)
    # Fixed-width exports pad with NULs, but only binary files have the other control characters too.
    return not re.search(rb"[\1-\10]", start) or wide_encoding(start) is not None


def first_text(path: str | Path, size: int = 100_000) -> str:
    """The first bytes as text with LF, to tell the format by. By default they hold any header and its preamble."""
    start = first_bytes(path, size)
    text = start.decode(wide_encoding(start) or "utf-8", "replace").replace("\ufeff", "")
    return re.sub(r"\r*\n|\r", "\n", text)


def read_lines(path: str | Path, longest: int = LONGEST_LINE) -> list[str]:
    data = b"".join(with_short_lines(read_pieces(path), Path(path).name, longest))
    wide = wide_encoding(data[:400])
    try:
        text = data.decode(wide or "utf-8")
    except UnicodeDecodeError as error:
        if wide:
            raise GravigridError(f"{path} ends in the middle of a character: it is cut off or damaged.") from error
        # Digits are the same in every legacy code page, so a wrong guess can only garble a name.
        text = data.decode("cp1252", errors="replace")
    # Joined files carry a byte-order mark in the middle, and DOS ends a file with Ctrl-Z.
    text = text.replace("\ufeff", "").rstrip("\x1a\0").replace("\0", " ")
    return text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n").split("\n")


def read_words(path: str | Path) -> list[tuple[int, list[str]]]:
    """The number and the words of each line that is neither blank nor a comment."""
    lines = read_lines(path, LONGEST_GRID_LINE)
    return [(number, line.split()) for number, line in enumerate(lines, 1) if line.strip()[:1] not in "#"]
