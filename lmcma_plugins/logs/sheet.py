"""A text file as lines of cells: its encoding, its separator, and where its header is."""

from __future__ import annotations

import codecs
import contextlib
import csv
import io
import re
from collections.abc import Callable, Iterator
from itertools import islice, pairwise

from .numbers import is_number

Line = tuple[int, list[str]]  # its number, and its cells

_SEPARATORS = (",", ";", "\t", "|", " ")
_MOST_TITLES = 100  # lines above the header
_WIDE = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}


def as_utf8(content: bytes) -> bytes:
    if content.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0", b"\x1f\x8b")):
        raise ValueError("it is a workbook or an archive: save its sheet as CSV")
    encoding = next((name for mark, name in _WIDE.items() if content.startswith(mark)), None)
    if encoding is None and b"\0" in content[:2]:
        encoding = "utf-16-le" if content[0] else "utf-16-be"
    if encoding is None:
        try:  # a character that is torn at the very end is no error
            codecs.getincrementaldecoder("utf-8")().decode(content)
            return content.removeprefix(codecs.BOM_UTF8).rstrip(b"\0\x1a")
        except UnicodeDecodeError:
            encoding = "cp1252"
    return content.decode(encoding, errors="replace").encode()


class Sheet:
    def __init__(self, content: bytes, separator: str) -> None:
        self.content, self.separator = content, separator

    def lines(self) -> Iterator[Line]:
        """Without empty ones and comments."""
        text = io.TextIOWrapper(io.BytesIO(self.content), "utf-8", "replace", newline="")
        reader = csv.reader(text, delimiter=self.separator, skipinitialspace=True)
        try:
            for cells in reader:
                if any(map(str.strip, cells)) and not cells[0].startswith("# "):
                    yield reader.line_num, cells
        except csv.Error as error:
            raise ValueError(f"line {reader.line_num} is not CSV: {error}") from None

    def top(self) -> list[Line]:
        lines: list[Line] = []
        # That is the wrong separator, or an error that the whole reading will name.
        with contextlib.suppress(ValueError):
            lines.extend(islice(self.lines(), _MOST_TITLES))
        return lines


def find_header(content: bytes, names_value: Callable[[str], bool]) -> tuple[Sheet, Line | None]:
    """The header is the first line that names the value, above numbers. Numbers alone need none."""
    sheets = [Sheet(content, separator) for separator in _SEPARATORS]
    for sheet in sheets:
        for (number, cells), (_, below) in pairwise([*sheet.top(), (0, [])]):
            is_wide = sum(map(bool, map(str.strip, cells))) > 1
            if is_wide and any(map(names_value, cells)) and _is_data(below):
                return sheet, (number, cells)
    for sheet in reversed(sheets):  # the comma last, since it may be a decimal one
        first = [cells for _, cells in sheet.top()[:1]]
        if first and len(first[0]) > 1 and all(map(is_number, first[0])):
            return sheet, None
    line = re.split(rb"[\r\n]", content.lstrip()[:200])[0].decode(errors="replace")
    raise ValueError(
        'no line heads the numbers with a column "value". Give that name to the column of values, '
        f"or pass its name to read_log as value=. The first line is {line!r}"
    )


def _is_data(cells: list[str]) -> bool:
    filled = [cell for cell in cells if cell.strip()]
    return 2 * sum(map(is_number, filled)) >= len(filled)
