"""A log's rows are encoded and decoded in one of two forms: CSV, or a NumPy array of records."""

from __future__ import annotations

import contextlib
import csv
import io
import json
import math
from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator
from typing import IO, Any, NamedTuple, cast

import numpy as np

from ..core import Array
from .columns import (
    FIRST_COLUMNS,
    RUN_COLUMN,
    Row,
    check_free,
    default_names,
    first_columns,
    is_constraint,
    is_extra,
    is_objective,
    is_run_column,
    version_of,
)
from .texts import inert, needs_quoting, quoted, unquoted

_LONGEST_TEXT, _LONGEST_BYTES = 1000, 200  # of an error or an output, in each form
_MOST_EXTRAS = 200  # columns; an objective whose names keep changing gets no more
_LONGEST_HEADER = 2**22


class Widths(NamedTuple):
    """These columns of a log are known only once results have come."""

    constraints: int = 0
    objectives: int = 1
    residuals: int = 0
    extras: tuple[tuple[str, bool], ...] = ()  # the title of each, and whether it holds text
    quotes: bool = False  # an apostrophe before an output marks quoted text


class Form(ABC):
    def __init__(self, names: tuple[str, ...], widths: Widths) -> None:
        self.names, self.widths = names, widths
        self.constraints, self.objectives = widths[:2]

    def widths_for(self, row: Row) -> Widths:
        """Return the widths that the log needs to hold this row too."""
        extras = dict(self.widths.extras)
        for title, value in row.outputs.items():
            if title in extras or len(extras) < _MOST_EXTRAS:
                extras[title] = extras.get(title, False) or self._is_text(value)
        check_free(self.names, extras)
        counts = (
            max(self.constraints, row.constraints.size),
            max(self.objectives, np.size(row.value)),
        )
        return Widths(*counts, self.widths.residuals, tuple(extras.items()), self.widths.quotes)

    def _is_text(self, value: object) -> bool:
        """Return whether the value needs a column of text."""
        return False

    def has_column(self, title: str) -> bool:
        return title in dict(self.widths.extras)

    @property
    def run_column(self) -> str:
        has_more = self.widths.residuals or self.widths.extras
        return RUN_COLUMN.format(3 if self.widths.quotes else 2 if has_more else 1)

    @classmethod
    @abstractmethod
    def of_file(cls, file: IO[bytes]) -> Form:
        """Read the header. A ValueError says that it is none of ours."""

    @abstractmethod
    def header(self, count: int) -> bytes:
        """Return the header for ``count`` rows. Its length does not depend on that number."""

    @abstractmethod
    def encoded(self, row: Row, run: str) -> bytes: ...

    @abstractmethod
    def rows(self, file: IO[bytes]) -> Iterator[tuple[Row, str]]:
        """Yield each whole row after the header, with its run's mark."""

    def _values(self, row: Row) -> Array:
        """A failure is one NaN for all objectives."""
        return np.broadcast_to(row.value, self.objectives)


def _padded(entries: Array, count: int) -> Array:
    return np.append(entries, np.full(count - entries.size, np.nan))


class Text(Form):
    @classmethod
    def of_file(cls, file: IO[bytes]) -> Form:
        cells = _cells(file.readline(_LONGEST_HEADER))
        first = first_columns(objectives := sum(map(is_objective, cells)) or 1)
        rest = cells[len(first) : -1]
        if tuple(cells[: len(first)]) != first or not is_run_column(cells[-1], file.name):
            raise ValueError("its first line is not a log's")
        count, version = sum(map(is_constraint, rest)), version_of(cells[-1])
        extras = tuple((cell, False) for cell in rest if is_extra(cell) and version > 1)
        names = tuple(rest[count : len(rest) - len(extras)])
        return cls(names, Widths(count, objectives, 0, extras, quotes=version > 2))

    def widths_for(self, row: Row) -> Widths:
        texts = (value[:_LONGEST_TEXT] for value in row.outputs.values() if isinstance(value, str))
        quotes = self.widths.quotes or any(map(needs_quoting, texts))
        return super().widths_for(row)._replace(quotes=quotes)

    def header(self, count: int) -> bytes:
        constraints = (f"constraint {index}" for index in range(self.constraints))
        rest = *self.names, *dict(self.widths.extras), self.run_column
        return _line([*first_columns(self.objectives), *constraints, *rest])

    def encoded(self, row: Row, run: str) -> bytes:
        times = f"{row.start:.6f}", f"{row.end:.6f}"
        numbers = (
            row.step_size,
            *_padded(row.constraints, self.constraints).tolist(),
            *row.x.tolist(),
        )
        texts = inert(row.failure)[:_LONGEST_TEXT], row.strand
        extras = (
            _extra_cell(row.outputs.get(title, math.nan), self.widths.quotes)
            for title, _ in self.widths.extras
        )
        values = map(_cell, self._values(row).tolist())
        return _line([row.number, *times, *values, *texts, *map(_cell, numbers), *extras, run])

    def rows(self, file: IO[bytes]) -> Iterator[tuple[Row, str]]:
        while (line := file.readline()).endswith(b"\n"):
            number, start, end, *cells = _cells(line)
            values = np.array([float(cell or "nan") for cell in cells[: self.objectives]])
            failure, strand, *rest, run = cells[self.objectives :]
            titles = [title for title, _ in self.widths.extras]
            rest, extras = rest[: len(rest) - len(titles)], rest[len(rest) - len(titles) :]
            outputs = {
                t: _extra_value(cell, self.widths.quotes)
                for t, cell in zip(titles, extras, strict=True)
                if cell
            }
            step_size, *numbers = (float(cell or "nan") for cell in rest)
            if len(numbers) != self.constraints + len(self.names):
                raise ValueError(f"its row {number} has another number of cells than its header")
            limits, x = np.split(np.array(numbers), [self.constraints])
            times = int(number), float(start), float(end)
            value = values if self.objectives > 1 else float(values[0])
            yield Row(*times, value, failure, strand, step_size, limits, x, outputs=outputs), run


def _cells(line: bytes) -> list[str]:
    try:
        return next(csv.reader([line.decode("utf-8-sig")]))
    except csv.Error as error:
        raise ValueError(f"it is not CSV: {error}") from None


def _line(cells: Iterable[object]) -> bytes:
    csv.writer(text := io.StringIO(), lineterminator="\n").writerow(cells)
    return text.getvalue().encode()


def _cell(number: float) -> str:
    """A spreadsheet would take -inf for a formula."""
    return "" if math.isnan(number) else "-1e999" if number == -math.inf else repr(float(number))


def _extra_cell(value: float | str, quotes: bool = False) -> str:
    if not isinstance(value, str):
        return _cell(value).removesuffix(".0")
    text = value[:_LONGEST_TEXT]
    return quoted(text) if quotes and needs_quoting(text) else text


def _extra_value(cell: str, quotes: bool) -> float | str:
    """Return a number if it would be written as that very cell again, and else the text."""
    with contextlib.suppress(ValueError):
        if _extra_cell(float(cell)) == cell:
            return float(cell)
    return unquoted(cell) if quotes else cell


class Records(Form):
    def __init__(self, names: tuple[str, ...], widths: Widths) -> None:
        super().__init__(names, widths)
        constraints, objectives, residuals, extras, _ = widths
        x: Any = "x" if names == default_names(len(names)) else (json.dumps(names), "x")
        value = ("<f8", (objectives,)) if objectives > 1 else "<f8"
        kinds: tuple[Any, ...] = "<i8", "<f8", "<f8", value, f"S{_LONGEST_BYTES}", "S16", "<f8"
        self.dtype = np.dtype(
            [
                *zip(FIRST_COLUMNS, kinds, strict=True),
                ("constraints", "<f8", (constraints,)),
                (x, "<f8", (len(names),)),
                *[("residuals", "<f8", (residuals,))] * bool(residuals),
                *((title, f"S{_LONGEST_BYTES}" if is_text else "<f8") for title, is_text in extras),
                (self.run_column, "S13"),
            ]
        )

    def _is_text(self, value: object) -> bool:
        return isinstance(value, str)

    def widths_for(self, row: Row) -> Widths:
        count = max(self.widths.residuals, row.residuals.size)
        return super().widths_for(row)._replace(residuals=count)

    @classmethod
    def of_file(cls, file: IO[bytes]) -> Records:
        if np.lib.format.read_magic(file) != (2, 0):
            raise ValueError("it is an array, but not a log's")
        dtype = np.lib.format.read_array_header_2_0(file, max_header_size=_LONGEST_HEADER)[2]
        if not (dtype.names and is_run_column(dtype.names[-1], file.name)):
            raise ValueError("it is an array, but not a log's")
        try:
            x, _, *title = cast(Any, dtype.fields)["x"]
            names = tuple(json.loads(title[0])) if title else default_names(x.shape[0])
            residuals = dtype["residuals"].shape[0] if "residuals" in dtype.names else 0
            counts = dtype["constraints"].shape[0], math.prod(dtype["value"].shape), residuals
            extras = ((title, dtype[title].kind == "S") for title in filter(is_extra, dtype.names))
            form = cls(names, Widths(*counts, tuple(extras)))
        except (KeyError, IndexError, TypeError) as error:
            raise ValueError(f"its fields are not a log's: {error!r}") from None
        if form.dtype != dtype:
            raise ValueError("its fields are not a log's")
        return form

    def header(self, count: int) -> bytes:
        content = {"descr": self.dtype.descr, "fortran_order": False, "shape": (count,)}
        np.lib.format.write_array_header_2_0(header := io.BytesIO(), content)
        return header.getvalue()

    def encoded(self, row: Row, run: str) -> bytes:
        texts = row.failure.encode(errors="backslashreplace"), row.strand
        limits, count = _padded(row.constraints, self.constraints), self.widths.residuals
        extras = (
            str(row.outputs.get(title, "")).encode(errors="backslashreplace")
            if is_text
            else row.outputs.get(title, math.nan)
            for title, is_text in self.widths.extras
        )
        residuals = [_padded(row.residuals, count)] * bool(count)
        record = (*row[:4], *texts, row.step_size, limits, row.x, *residuals, *extras, run)
        return np.array(record, self.dtype).tobytes()

    def rows(self, file: IO[bytes]) -> Iterator[tuple[Row, str]]:
        while len(content := file.read(self.dtype.itemsize)) == self.dtype.itemsize:
            cells = np.frombuffer(content, self.dtype)[0].item()
            fields: list[Any] = [
                c.decode(errors="ignore") if type(c) is bytes else c for c in cells
            ]
            count = len(self.widths.extras)
            extras = zip(dict(self.widths.extras), fields[-1 - count : -1], strict=True)
            outputs = {title: value for title, value in extras if value == value and value != ""}
            yield Row(*fields[: -1 - count])._replace(outputs=outputs), fields[-1]
