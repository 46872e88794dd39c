"""A text file, a workbook or a data frame becomes a sheet, which is numbered lines of cells."""

from __future__ import annotations

import csv
import io
import math
import zipfile
from collections.abc import Callable, Iterable, Iterator
from functools import cache, partial
from itertools import chain, islice
from typing import IO, Any

from .errors import AmbiguityError, RowError, TornLineError
from .numbers import is_number

Line = tuple[int, list[str]]  # its number, and its cells

MOST_TEXT = 2**30  # bytes
_SEPARATORS = (",", ";", "\t", "|", " ")
_MOST_TITLES = 100  # lines above the header
_END = "\ud800"  # no text has it


class Uncalculated(str):
    """This cell holds a formula whose result no spreadsheet has stored. Its text is its address."""


def calculated(cell: str) -> str:
    """Return a cell that is needed, or raise if it is a formula without a result."""
    if isinstance(cell, Uncalculated):
        raise RowError(
            f"cell {cell} has a formula with no stored result: open the workbook in a spreadsheet, "
            "recalculate it and save it, or write values in place of formulas"
        )
    return cell


class Sheet:
    """This sheet holds cells that are already apart."""

    separator = ""
    error: RowError | None = None  # at which `top` has stopped

    def __init__(self, rows: Iterable[Iterable[Any]]) -> None:
        self.rows = [[_text_of(cell) for cell in row] for row in rows]

    def _all_lines(self) -> Iterator[Line]:
        return ((number, cells.copy()) for number, cells in enumerate(self.rows, 1))

    def lines(self) -> Iterator[Line]:
        """Yield the lines that are not empty."""
        return (line for line in self._all_lines() if any(map(str.strip, line[1])))

    def top(self) -> list[Line]:
        lines: list[Line] = []
        try:
            lines.extend(islice(self.lines(), _MOST_TITLES))
        except RowError as error:  # it may only mean that the separator is wrong
            self.error = error
        return lines


def _text_of(cell: Any) -> str:
    return "" if cell is None else cell if isinstance(cell, Uncalculated) else str(cell)


class TextSheet(Sheet):
    def __init__(self, utf8: bytes, separator: str) -> None:
        self.utf8, self.separator = utf8, separator

    def _all_lines(self) -> Iterator[Line]:
        text = io.TextIOWrapper(io.BytesIO(self.utf8), "utf-8-sig", newline="")
        # The csv module's strict mode would also refuse a harmless space after a closing quote.
        reader = csv.reader(chain(text, [_END]), delimiter=self.separator, skipinitialspace=True)
        first = 1
        try:
            for cells in reader:
                if reader.line_num > first:  # the cells span lines, or have taken in the end mark
                    self._check_quotes(first, cells)
                elif cells == [_END]:
                    return
                yield reader.line_num, cells
                first = reader.line_num + 1
        except csv.Error as error:
            hint = " (it opens a quote)" * (reader.line_num > first)
            raise RowError(f"line {first} is not CSV{hint}: {error}") from None

    def _check_quotes(self, number: int, cells: list[str]) -> None:
        """A note may span lines, but a lone quote runs to the end or takes in a row's cells."""
        if cells[-1].endswith(_END) and not any("\n" in cell or "\r" in cell for cell in cells):
            raise TornLineError(f'line {number} opens a quote (") and does not close it')
        for cell in (cell for cell in cells if "\n" in cell or "\r" in cell):
            lines = (line.split(self.separator) for line in cell.splitlines())
            has_number = any(part.strip() and is_number(part) for line in lines for part in line)
            if _END in cell or (has_number and cell.count(self.separator) >= len(cells) - 1):
                raise RowError(
                    f'line {number} opens a quote (") that takes in the lines after it: '
                    "remove or close it"
                )


def of_text(content: bytes) -> list[Sheet]:
    """Return a sheet for each separator that the text may have."""
    from charset_normalizer import from_bytes

    # Its statistics mistake tables of numbers, so it gets no sample to judge by. It then goes by
    # the byte order mark, or takes the first of these that decodes. Latin-1 always does.
    encodings = ["utf_8", "utf_16", "utf_32", "cp1252", "latin_1"]
    text = str(
        from_bytes(
            content,
            steps=1,
            chunk_size=1,
            threshold=math.inf,
            cp_isolation=encodings,
            preemptive_behaviour=False,
        ).best()
    )
    if "\0" in text[:4]:
        raise ValueError("it is binary, or UTF-16 with no byte order mark: save it as UTF-8")
    utf8 = text.rstrip("\0\x1a").encode()
    return [TextSheet(utf8, separator) for separator in _SEPARATORS]


def of_workbook(file: IO[bytes], title: str | None) -> Sheet:
    import openpyxl

    try:
        archive = zipfile.ZipFile(file)
        if sum(member.file_size for member in archive.infolist()) > MOST_TEXT:
            raise ValueError("it is over the limit of 1 GB when unpacked")
        # XlsxWriter stores 0 for every formula, and asks the next spreadsheet to calculate.
        indexes = (name for name in archive.namelist() if name.endswith("workbook.xml"))
        doubts_zero = any(b'fullCalcOnLoad="1"' in archive.read(name) for name in indexes)
        # openpyxl gives either the formulas or their stored results, and most books need one pass.
        book = cache(partial(openpyxl.load_workbook, file, read_only=True))
        sheets = {
            one.title: Sheet(_rows(one, book, doubts_zero) if title in (None, one.title) else ())
            for one in book(data_only=False).worksheets
        }
    except (zipfile.BadZipFile, KeyError, OSError, SyntaxError) as error:
        raise ValueError(f"it is an archive, but no whole .xlsx workbook: {error}") from None
    filled = [name for name, sheet in sheets.items() if sheet.top()]
    if len(filled) != 1:
        raise AmbiguityError(
            f"its sheets are {list(sheets)}: pass the name of one that has rows to read_log as "
            f"sheet=, got {title!r}"
        )
    return sheets[filled[0]]


def _rows(worksheet: Any, book: Callable[..., Any], doubts_zero: bool) -> list[list[Any]]:
    """Return a worksheet's values, with the stored result in place of each formula."""
    worksheet.reset_dimensions()  # some programs misstate them
    rows, formulas = [], {}
    for number, cells in enumerate(worksheet.rows):
        rows.append([cell.value for cell in cells])
        if found := {i: cell.coordinate for i, cell in enumerate(cells) if cell.data_type == "f"}:
            formulas[number] = found
    if not formulas:
        return rows
    (results := book(data_only=True)[worksheet.title]).reset_dimensions()
    for number, cells in enumerate(results.rows):
        for index, address in formulas.get(number, {}).items():
            value = cells[index].value
            is_missing = value is None and cells[index].data_type != "str"  # or the result is ""
            is_missing = is_missing or (doubts_zero and value == 0)
            rows[number][index] = Uncalculated(address) if is_missing else value
    return rows


def is_frame(thing: Any) -> bool:
    return hasattr(thing, "columns") and hasattr(thing, "__getitem__")


def with_index(frame: Any) -> Any:
    """Return the frame with those levels of its index as columns that are more than row labels.

    After ``set_index`` or ``groupby``, pandas keeps parameters there.
    """
    index = getattr(frame, "index", None)
    levels = [
        level
        for level, name in enumerate(getattr(index, "names", ()))
        if name not in frame.columns
        and (name is not None or frame.index.get_level_values(level).dtype.kind == "f")
    ]
    return frame.reset_index(levels) if levels else frame


def of_frame(frame: Any) -> Sheet:
    """Return a data frame as a sheet, whose header is line 1."""
    labels = list((frame := with_index(frame)).columns)
    names = ["_".join(filter(None, map(str, k))) if isinstance(k, tuple) else k for k in labels]
    columns = (frame[label] for label in labels) if len({*labels}) == len(labels) else ()
    return Sheet([names, *zip(*columns, strict=True)])
