"""A sheet as a log: what each column is, and the numbers in it."""

from __future__ import annotations

import math
import re
from array import array
from collections import Counter
from collections.abc import Iterator
from operator import itemgetter

import numpy as np

from ..core import Array
from .columns import FIRST_COLUMNS, RUN, Log, default_names, folded, is_constraint, is_run_column
from .numbers import decimal_mark, is_ambiguous, is_number, number_in
from .sheet import Line, as_utf8, find_header

_OWN_VALUES = ("value", "fun")
_OTHER_VALUES = ("values", "loss", "objective", "cost", "error", "result", "f(x)", "f", "y")
_IGNORED = ("", "#", "number", "no", "no.", "id", "index", "trial", "run")
_REMARKS = ("note", "notes", "comment", "comments", "remark", "remarks")


def _is_numbered(key: str) -> bool:
    """One of several objectives. A name such as "f1" is as likely a parameter's."""
    return re.fullmatch(r"(values?|objective|loss) ?\d+", key) is not None


class Table:
    """Every error is a ValueError that names the line."""

    def __init__(self, content: bytes, path: object, values: list[str]) -> None:
        wanted = tuple(map(folded, values)) or (*_OWN_VALUES, *_OTHER_VALUES)
        self.sheet, header = find_header(
            as_utf8(content),
            lambda cell: folded(cell) in wanted or (not values and _is_numbered(folded(cell))),
        )
        if header is None:
            header = 0, [*default_names(len(self.sheet.top()[0][1]) - 1), wanted[0]]
        self.line, self.header = header[0], [cell.strip() for cell in header[1]]
        keys = [folded(cell) for cell in self.header]
        if twice := next((key for key, count in Counter(keys).items() if key and count > 1), None):
            raise ValueError(f"line {self.line} has two columns named {twice!r}")
        self.run = next((i for i, key in enumerate(keys) if is_run_column(key, path)), None)
        own = () if self.run is None else FIRST_COLUMNS
        self.columns = {key: index for index, key in enumerate(keys) if key in own}
        self.columns.pop("value", None)
        self.values = self._value_columns(keys, wanted, is_given=bool(values))
        ignored = ("",) if own else (*_IGNORED, *_REMARKS)
        taken = {*self.columns.values(), *self.values, self.run}
        rest = [i for i, key in enumerate(keys) if i not in taken and key not in ignored]
        first_rows = [cells for number, cells in self.sheet.top() if number > self.line]
        rest = [index for index in rest if not self._is_text(index, first_rows)]
        self.constraints = [index for index in rest if is_constraint(keys[index])]
        self.parameters = [index for index in rest if not is_constraint(keys[index])]
        self.unnamed = [index for index, key in enumerate(keys) if index and not key]
        if not self.parameters:
            raise ValueError(f"line {self.line} names no parameter")

    def _value_columns(self, keys: list[str], wanted: tuple[str, ...], is_given: bool) -> list[int]:
        numbered = [index for index, key in enumerate(keys) if _is_numbered(key)]
        if is_given and (missing := [key for key in wanted if key not in keys]):
            raise ValueError(f"line {self.line} has no column {missing[0]!r}")
        if is_given:
            return [keys.index(key) for key in wanted]
        # Beside "value 0", a column such as "cost" is a parameter.
        if own := [index for index in numbered if keys[index].startswith("value")]:
            numbered, wanted = own, _OWN_VALUES
        if numbered and not any(key in wanted and len(key) > 1 for key in keys):
            return sorted(numbered, key=lambda index: int(re.sub(r"\D", "", keys[index])))
        return [self._value_column(keys, wanted)]

    def _value_column(self, keys: list[str], wanted: tuple[str, ...]) -> int:
        named = [key for key in keys if key in wanted]
        # Beside a better name, or an x, a single letter is a parameter.
        found = [key for key in named if key in _OWN_VALUES] or [k for k in named if len(k) > 1]
        is_clear = named == [*filter(None, keys)][-1:]
        found = found or named * is_clear
        if len(found) != 1:
            raise ValueError(
                f"line {self.line} does not tell which of these is the value, {found or named}: "
                "pass its name to read_log as value="
            )
        return keys.index(found[0])

    def _is_text(self, column: int, rows: list[list[str]]) -> bool:
        """By the first rows. A digit anywhere may be a mistyped number, which is an error."""
        cells = [cells[column] for cells in rows if column < len(cells)]
        is_beyond = self.run is not None and column > self.run
        return is_beyond or not (
            any(map(str.isdigit, "".join(cells))) or all(map(is_number, cells))
        )

    def _rows(self) -> Iterator[Line]:
        width, torn = len(self.header), None
        for number, cells in self.sheet.lines():
            if number <= self.line or (cells[0] == self.header[0] and cells == self.header):
                continue
            if torn is not None:
                raise ValueError(f"line {torn} is not whole: its last cell is not the run's mark")
            cells += [""] * (width - len(cells))
            if self.run is not None and not RUN.fullmatch(cells[self.run].strip()):
                torn = number  # which only the last may be
            elif any(map(str.strip, cells[width:])) or any(cells[i].strip() for i in self.unnamed):
                raise ValueError(f"line {number} has a cell with no column's name above it")
            else:
                yield number, cells

    def _decimal_mark(self, columns: list[int]) -> str:
        doubt = None
        for number, cells in self._rows():
            for cell in (cells[index] for index in columns):
                if mark := decimal_mark(cell):
                    return mark
                if is_ambiguous(cell) and ("," in cell or self.sheet.separator == ";"):
                    doubt = doubt or (number, cell)
        if doubt is not None:
            raise ValueError(
                f"line {doubt[0]} has {doubt[1]!r}, whose mark may be decimal or group thousands: "
                'pass decimal="." or decimal="," to read_log'
            )
        return "."

    def _numbers(self, line: Line, columns: list[int], decimal: str) -> Iterator[float]:
        for place, index in enumerate(columns):
            number = number_in(line[1][index], decimal)
            if number is None or (place < len(self.parameters) and not math.isfinite(number)):
                rule = "a parameter's value" if number is not None else "a number"
                raise ValueError(
                    f"line {line[0]} has {line[1][index]!r} under {self.header[index]!r}, "
                    f"which is not {rule} (the decimal mark is {decimal!r})"
                )
            yield number

    def log(self, decimal: str | None) -> Log:
        texts: dict[str, list[str]] = {k: [] for k in ("failure", "strand") if k in self.columns}
        named = [key for key in self.columns if key not in texts]
        columns = [
            *self.parameters,
            *self.constraints,
            *self.values,
            *(self.columns[key] for key in named),
        ]
        decimal, flat, cells_of = (
            decimal or self._decimal_mark(columns),
            array("d"),
            itemgetter(*columns),
        )
        for line in self._rows():
            try:  # most rows are plain, and this is twenty times as quick
                numbers = list(map(float, cells_of(line[1]))) if decimal == "." else [math.nan]
            except ValueError:
                numbers = [math.nan]
            flat.extend(
                numbers if math.isfinite(sum(numbers)) else self._numbers(line, columns, decimal)
            )
            for key, column in texts.items():
                column.append(line[1][self.columns[key]].strip())
        ends = np.cumsum([len(self.parameters), len(self.constraints), len(self.values)])
        x, constraints, values, rest = np.hsplit(np.array(flat).reshape(-1, len(columns)), ends)
        found: dict[str, Array] = dict(zip(named, rest.T, strict=True))
        unknown, counted = np.full(len(x), np.nan), np.arange(len(x)) + 1
        numbers_given = found.get("number", unknown)
        return Log(
            x,
            values if len(self.values) > 1 else values[:, 0],
            constraints,
            tuple(self.header[index] for index in self.parameters),
            np.where(np.isfinite(numbers_given), numbers_given, counted).astype(int),
            found.get("start", unknown),
            found.get("end", unknown),
            np.array(texts.get("failure", [""] * len(x)), object),
            np.array([name.lower() for name in texts.get("strand", [""] * len(x))], object),
            found.get("step size", unknown),
        )
