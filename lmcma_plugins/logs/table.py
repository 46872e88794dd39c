"""A table turns a sheet into a `Log`: it gives each column its role, and parses the numbers."""

from __future__ import annotations

import math
from array import array
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from operator import itemgetter

import numpy as np

from ..core import Array
from . import roles
from .columns import (
    FIRST_COLUMNS,
    OUTPUT,
    RUN,
    Log,
    extra_fields,
    folded,
    is_constraint,
    is_extra,
    is_objective,
    is_run_column,
    version_of,
)
from .errors import AmbiguityError, RowError, TornLineError, prefixed
from .header import find_header, is_comment
from .numbers import decimal_mark, is_ambiguous, is_number, number_in
from .sheet import Line, Sheet, calculated
from .texts import unquoted


@dataclass(frozen=True)
class Choices:
    """These arguments of `read_log` settle what a table leaves open."""

    values: list[str]
    names: list[str] | None
    decimal: str | None
    header: bool | None


class Table:
    """Every error is a ValueError that names the line."""

    def __init__(self, sheets: list[Sheet], path: object, choices: Choices) -> None:
        given = [*map(folded, choices.values)]
        wanted = given or (*roles.OWN_VALUES, *roles.OTHER_VALUES)
        self.sheet, (self.line, header), has_names = find_header(
            sheets,
            lambda cell: folded(cell) in wanted or (not given and roles.is_numbered(folded(cell))),
            choices.header,
        )
        self.header, self.decimal = [cell.strip() for cell in header], choices.decimal
        keys = [folded(cell) for cell in self.header]
        self.run = next((i for i, key in enumerate(keys) if is_run_column(key, path)), None)
        own = () if self.run is None else FIRST_COLUMNS
        self.columns = {key: i for i, key in enumerate(keys) if key in own and key != "value"}
        self.version = 0 if self.run is None else version_of(keys[self.run])
        self.extras = [i for i, key in enumerate(keys) if self.version > 1 and is_extra(key)]
        self.states = [index for index, key in enumerate(keys) if key in roles.STATE_COLUMNS]
        # Without names, a cell under no name may be a decimal comma's doing.
        self.unnamed = [i for i, key in enumerate(keys) if i and not key and choices.names is None]
        self.has_labels = self._has_labels()
        try:
            self._choose_columns(keys, given, choices.names, has_names)
        except RowError:
            raise
        except ValueError as error:
            raise prefixed(f"line {max(self.line, 1)} ", error) from None

    def _choose_columns(
        self, keys: list[str], given: list[str], names: list[str] | None, has_names: bool
    ) -> None:
        taken = {*map(folded, names or ())} if has_names else set()
        free = [key * (key not in taken) for key in keys]
        if self.run is not None and not given:
            free = [key * (key == "value" or is_objective(key)) for key in keys]
        self.values = roles.value_columns(free, given)
        own = {self.run, *self.values, *self.columns.values(), *self.extras}
        rest = [index for index in range(len(keys)) if index not in own]
        if self.run is not None:  # columns after its mark are a reader's remarks
            rest = [index for index in rest if index < self.run] or rest
        self.constraints = [index for index in rest if is_constraint(keys[index])]
        rest = [index for index in rest if not is_constraint(keys[index])]
        if self.run is not None or not has_names:
            rest = [index for index in rest if keys[index]]
        elif names is None:
            rest = [i for i in rest if keys[i].startswith(roles.OPTUNA)] or rest
            if next(self._rows(), None):
                rest = [i for i in rest if roles.is_parameter(self.header[i], self._cells(i))]
        if names is not None and has_names:
            rest = [rest[i] for i in roles.matched([self.header[i] for i in rest], names)]
        self.parameters, self.names = rest, tuple(names or (self.header[i] for i in rest))
        if not rest:
            raise ValueError("names no parameter")
        if len(self.names) != len(rest):
            raise ValueError(
                f"has {len(rest)} parameters and no header, for {len(self.names)} names"
            )
        counts = Counter(keys)
        for index in (*rest, *self.values, *self.constraints):
            if counts[keys[index]] > 1:
                raise ValueError(f"has two columns named {keys[index]!r}")

    def _has_labels(self) -> bool:
        """Return whether a word in the first column, such as "mean", labels its row."""
        firsts = [cells[0] for number, cells in self.sheet.top() if number > self.line]
        is_label = folded(self.header[0]) in roles.COUNTERS
        return self.run is None and (
            is_label or any(is_number(c) or roles.is_date(c) for c in firsts)
        )

    def _cells(self, column: int) -> Iterator[str]:
        return (cells[column] for _, cells in self._rows())

    def _state(self, cells: list[str]) -> set[str]:
        return {folded(calculated(cells[index])).rpartition(".")[2] for index in self.states}

    def _lines(self) -> Iterator[Line]:
        try:
            yield from self.sheet.lines()
        except TornLineError:
            if self.run is None:
                raise

    def _rows(self) -> Iterator[Line]:
        """Yield the rows that are results."""
        width, torn, first = len(self.header), None, self.header[0]
        for number, cells in self._lines():
            if number <= self.line or (cells[0] == first and cells == self.header):
                continue
            if cells[0][:1] == "#" and is_comment(cells):
                continue
            if torn is not None:
                raise RowError(f"line {torn} is not whole: its last cell is not the run's mark")
            cells += [""] * (width - len(cells))
            if self.run is not None and not RUN.fullmatch(cells[self.run].strip()):
                torn = number  # which only the last may be
            elif self.has_labels and cells[0].strip(" :.").casefold() in roles.SUMMARIES:
                continue
            elif any(map(str.strip, cells[width:])) or any(cells[i].strip() for i in self.unnamed):
                raise RowError(f"line {number} has a cell with no column's name above it")
            elif not (self.states and self._state(cells) & roles.UNFINISHED):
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
            raise AmbiguityError(
                f"line {doubt[0]} has {doubt[1]!r}, whose mark may be decimal or group thousands: "
                'pass decimal="." or decimal="," to read_log'
            )
        return "."

    def _numbers(self, line: Line, columns: list[int], decimal: str) -> Iterator[float]:
        for place, index in enumerate(columns):
            number = number_in(calculated(line[1][index]), decimal)
            if number is None or (place < len(self.parameters) and not math.isfinite(number)):
                rule = "a parameter's value" if number is not None else "a number"
                raise RowError(
                    f"line {line[0]} has {line[1][index]!r} under {self.header[index]!r}, "
                    f"which is not {rule} (the decimal mark is {decimal!r})"
                )
            yield number

    def log(self) -> Log:
        texts: dict[str, list[str]] = {k: [] for k in ("failure", "strand") if k in self.columns}
        named = [key for key in self.columns if key not in texts]
        columns = [
            *self.parameters,
            *self.constraints,
            *self.values,
            *(self.columns[key] for key in named),
        ]
        decimal, flat, cells_of = (
            self.decimal or self._decimal_mark(columns),
            array("d"),
            itemgetter(*columns),
        )
        for line in self._rows():
            if self.states and self._state(line[1]) & roles.FAILED:
                if not all(line[1][index].strip() not in ("", "nan") for index in self.parameters):
                    continue  # before it had all its parameters
                for index in self.values:
                    line[1][index] = ""
            cells = cells_of(line[1])
            try:  # most rows are plain, and this is twenty times as quick
                is_plain = decimal == "." and "_" not in "".join(cells)  # float takes 1_0 for 10
                numbers = list(map(float, cells)) if is_plain else [math.nan]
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
            self.names,
            np.where(np.isfinite(numbers_given), numbers_given, counted).astype(int),
            found.get("start", unknown),
            found.get("end", unknown),
            np.array(texts.get("failure", [""] * len(x)), object),
            np.array([name.lower() for name in texts.get("strand", [""] * len(x))], object),
            found.get("step size", unknown),
            residuals=x[:, :0],
            **extra_fields({self.header[i]: self._extra(i, decimal) for i in self.extras}, len(x)),
        )

    def _extra(self, column: int, decimal: str) -> Array:
        """Return an extra column as numbers if all of its cells are, and else as text."""
        cells = [cell.strip() for cell in self._cells(column)]
        numbers = [number_in(cell, decimal) for cell in cells]
        is_output = folded(self.header[column]).startswith(OUTPUT.strip())
        if is_output and self.version > 2 and any(cell.startswith("'") for cell in cells):
            return np.array([*map(unquoted, cells)], object)
        if None not in numbers:
            return np.array(numbers, float)
        if is_output:
            return np.array(cells, object)
        raise ValueError(f"has {cells[numbers.index(None)]!r} under {self.header[column]!r}")
