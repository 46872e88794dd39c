"""A text file, a workbook or a data frame becomes a sheet, which is numbered lines of cells."""

from __future__ import annotations

import contextlib
import csv
import io
import zipfile
from collections.abc import Iterable, Iterator
from itertools import islice
from typing import IO, Any

from .errors import AmbiguityError, RowError

Line = tuple[int, list[str]]  # its number, and its cells

MOST_TEXT = 2**30  # bytes
_SEPARATORS = (",", ";", "\t", "|", " ")
_ENCODINGS = ["utf_8", "utf_16", "utf_16_le", "utf_16_be", "utf_32", "cp1252"]
_MOST_TITLES = 100  # lines above the header


class Sheet:
    """This sheet holds cells that are already apart."""

    separator = ""

    def __init__(self, rows: Iterable[Iterable[Any]]) -> None:
        self.rows = [["" if cell is None else str(cell) for cell in row] for row in rows]

    def _all_lines(self) -> Iterator[Line]:
        return ((number, cells.copy()) for number, cells in enumerate(self.rows, 1))

    def lines(self) -> Iterator[Line]:
        """Yield the lines that are not empty."""
        return (line for line in self._all_lines() if any(map(str.strip, line[1])))

    def top(self) -> list[Line]:
        lines: list[Line] = []
        # That is the wrong separator, or an error that the whole reading will name.
        with contextlib.suppress(ValueError):
            lines.extend(islice(self.lines(), _MOST_TITLES))
        return lines


class TextSheet(Sheet):
    def __init__(self, utf8: bytes, separator: str) -> None:
        self.utf8, self.separator = utf8, separator

    def _all_lines(self) -> Iterator[Line]:
        text = io.TextIOWrapper(io.BytesIO(self.utf8), "utf-8-sig", newline="")
        reader = csv.reader(text, delimiter=self.separator, skipinitialspace=True)
        try:
            for cells in reader:
                yield reader.line_num, cells
        except csv.Error as error:
            raise RowError(f"line {reader.line_num} is not CSV: {error}") from None


def of_text(content: bytes) -> list[Sheet]:
    """Return a sheet for each separator that the text may have."""
    import charset_normalizer

    found = charset_normalizer.from_bytes(content, threshold=1, cp_isolation=_ENCODINGS)
    # By itself it takes a UTF-8 minus sign among digits for Windows-1252: see test_typed_tables.
    is_wide = b"\0" in content[:2]
    utf8s = (one for one in found if "utf_8" in one.could_be_from_charset and not is_wide)
    match = next(utf8s, found.best())
    if match is None:
        raise ValueError("it is neither text nor an .xlsx workbook: save it as one of those")
    utf8 = str(match).rstrip("\0\x1a").encode()
    return [TextSheet(utf8, separator) for separator in _SEPARATORS]


def of_workbook(file: IO[bytes], title: str | None) -> Sheet:
    import openpyxl

    try:
        if sum(member.file_size for member in zipfile.ZipFile(file).infolist()) > MOST_TEXT:
            raise ValueError("it is over the limit of 1 GB when unpacked")
        book = openpyxl.load_workbook(file, read_only=True, data_only=True)
        sheets = {}
        for one in book.worksheets:
            one.reset_dimensions()  # some programs misstate them
            sheets[one.title] = Sheet(one.values if title in (None, one.title) else ())
    except (zipfile.BadZipFile, KeyError, OSError, SyntaxError) as error:
        raise ValueError(f"it is an archive, but no whole .xlsx workbook: {error}") from None
    filled = [name for name, sheet in sheets.items() if sheet.top()]
    if len(filled) != 1:
        raise AmbiguityError(
            f"its sheets are {list(sheets)}: pass the name of one that has rows to read_log as "
            f"sheet=, got {title!r}"
        )
    return sheets[filled[0]]


def is_frame(thing: Any) -> bool:
    return hasattr(thing, "columns") and hasattr(thing, "__getitem__")


def of_frame(frame: Any) -> Sheet:
    """Return a data frame as a sheet, whose header is line 1."""
    labels = list(frame.columns)
    names = ["_".join(filter(None, map(str, k))) if isinstance(k, tuple) else k for k in labels]
    columns = (frame[label] for label in labels) if len({*labels}) == len(labels) else ()
    return Sheet([names, *zip(*columns, strict=True)])
