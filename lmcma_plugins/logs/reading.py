"""`read_log` reads either form of a log, a table, or several of them."""

from __future__ import annotations

import importlib
import os
import sys
from collections.abc import Sequence
from dataclasses import fields, replace
from pathlib import Path
from typing import IO, Any, Literal

import numpy as np

from ..core import Array, checks, storage
from . import sheet as sheets
from .columns import Log, extra_fields, losses_of
from .errors import prefixed
from .forms import Records
from .roles import matched
from .table import Choices, Table


def read_log(
    path: Any,
    *,
    value: str | Sequence[str] | None = None,
    names: Sequence[str] | None = None,
    decimal: Literal[".", ","] | None = None,
    header: bool | None = None,
    sheet: str | None = None,
) -> Log:
    """Read the log of a run, an Optuna study, or a table of parameters and values.

    A log may be read while it is being written. A study may come from any sampler, and its running
    and waiting trials are left out.

    Args:
        path: The path of a log, a text table or an .xlsx workbook; a study; a data frame; a `Log`;
            or a list of these, which are joined by the names of their parameters.
        value: The name of a table's column of values, unless that is "value", "loss" or the like.
            With several objectives it is a list of names, unless those are "value 0", "value 1" and
            so on.
        names: The columns of the parameters, in the order that ``x`` is to have. Other parameters
            are then ignored.
        decimal: The decimal mark of a text table, where its numbers leave that open.
        header: Whether a first line that consists of numbers is a header.
        sheet: The name of the sheet to read from a workbook.

    Returns:
        A `Log`, with a row for each evaluation.

    Raises:
        AmbiguityError: A table can be read in two ways. The message names the argument that
            decides.
        OSError: The file cannot be opened.
        TypeError: An argument has the wrong type.
        ValueError: The source cannot be read as results, several sources do not fit together, or
            ``value`` is given for a study.

    Examples:
        >>> import optuna
        >>> from lmcma_plugins import read_log
        >>> study = optuna.create_study(direction="maximize")
        >>> study.optimize(lambda trial: trial.suggest_float("rate", 0, 1), n_trials=5)
        >>> log = read_log(study)
        >>> len(log), log.names, log.directions
        (5, ('rate',), ('maximize',))
    """
    choices = Choices(
        _strings("value", value),
        None if names is None else _strings("names", names),
        None if decimal is None else checks.one_of("decimal", decimal, (".", ",")),
        None if header is None else checks.flag("header", header),
    )
    sources = path if isinstance(path, (list, tuple)) and path else [path]
    if value is not None and any(map(is_study, sources)):
        raise ValueError(f"value must be left out for a study, got {checks.show(value)}")
    logs = [_read(source, choices, sheet) for source in sources]
    return logs[0] if len(logs) == 1 else _joined(logs)


def _strings(name: str, given: Any) -> list[str]:
    is_one = isinstance(given, str) or not hasattr(given, "__iter__")
    listed = [] if given is None else [given] if is_one else [*given]
    if not all(isinstance(entry, str) for entry in listed):
        raise TypeError(
            f"{name} must be a column's name, or a list of them, got {checks.show(given)}"
        )
    return listed


def is_study(source: Any) -> bool:
    optuna = sys.modules.get("optuna")
    return optuna is not None and isinstance(source, optuna.Study)


def _read(source: Any, choices: Choices, title: str | None) -> Log:
    what = "the log" if isinstance(source, Log) else "the data frame"
    if is_study(source):
        # The sampler's package knows its records. It sits above this one, and needs Optuna.
        reader = importlib.import_module("..optuna.log", __package__)
        source, what = reader.log_of(source), f"study {source.study_name!r}"
    if not (isinstance(source, Log) or sheets.is_frame(source)):
        source = storage.checked_path("path", source)
        what = f"path {str(source)!r}"
    try:
        if isinstance(source, Log):
            return _picked(source, choices.names)
        if isinstance(source, Path):
            return _of_file(source, choices, title)
        return Table([sheets.of_frame(source)], what, replace(choices, header=True)).log()
    except checks.NewerFormatError:
        raise
    except ValueError as error:
        raise prefixed(f"{what} cannot be read as results: ", error) from None


def _of_file(path: Path, choices: Choices, title: str | None) -> Log:
    with path.open("rb") as file:
        size, start = os.fstat(file.fileno()).st_size, file.peek()
        if start.startswith(b"\x93NUMPY"):
            return _picked(_of_records(file, size), choices.names)
        if not 0 < size <= sheets.MOST_TEXT:
            raise ValueError("it is over the limit of 1 GB for text" if size else "it is empty")
        if start.startswith((b"\xd0\xcf\x11\xe0", b"\x1f\x8b")):
            raise ValueError("it is an old workbook or an archive: save it as CSV or .xlsx")
        if start.startswith(b"PK\x03\x04"):
            return Table([sheets.of_workbook(file, title)], path, choices).log()
        return Table(sheets.of_text(file.read(size)), path, choices).log()


def _of_records(file: IO[bytes], size: int) -> Log:
    """The points and residuals stay on disk until they are used."""
    form, offset = Records.of_file(file), file.tell()
    count = (size - offset) // form.dtype.itemsize
    rows = np.memmap(file, form.dtype, "r", offset, count) if count else np.zeros(0, form.dtype)

    def column(name: str) -> Array:
        if rows[name].dtype.kind == "S":
            return np.array([text.decode(errors="ignore") for text in rows[name].tolist()], object)
        return np.array(rows[name])

    plain = {
        name: column(name)
        for name in ("constraints", "number", "start", "end", "failure", "strand")
    }
    extras = extra_fields({title: column(title) for title, _ in form.widths.extras}, count)
    x = np.asarray(rows["x"])
    residuals = np.asarray(rows["residuals"]) if form.widths.residuals else x[:, :0]
    others = {"step_size": column("step size"), "residuals": residuals, **plain, **extras}
    return Log(x, column("value"), names=form.names, **others)


def _is_blank(log: Log) -> bool:
    """A study without a finished trial shows no parameters, and so fits any."""
    return not (len(log) or log.names)


def _picked(log: Log, names: Sequence[str] | None) -> Log:
    if names is None or tuple(names) == log.names:
        return log
    if _is_blank(log):
        return replace(log, x=np.zeros((0, len(names))), names=tuple(names))
    try:
        columns = matched(log.names, names)
        old = dict(zip(names, (log.names[column] for column in columns), strict=True))
        options = {name: log.choices[old[name]] for name in names if old[name] in log.choices}
        return replace(log, x=log.x[:, columns], names=tuple(names), choices=options)
    except ValueError as error:
        raise ValueError(f"it {error}") from None


def _joined(logs: list[Log]) -> Log:
    """Join logs in the first one's order of parameters. A log of failures alone fits any other."""
    places = [place for place, log in enumerate(logs, 1) if not _is_blank(log)] or [1]
    total, logs = len(logs), [logs[place - 1] for place in places]
    first = next((log for log in logs if (losses_of(log) < np.inf).any()), logs[0])
    parts, count = [], max(log.residuals.shape[1] for log in logs)
    for place, log in zip(places, logs, strict=True):
        shapes = [(len(log), *array.shape[1:]) for array in (first.fun, first.constraints)]
        if not (losses_of(log) < np.inf).any():
            fun, constraints = (np.full(shape, np.nan) for shape in shapes)
            log = replace(log, fun=fun, constraints=constraints, directions=first.directions)
        if not log.residuals.shape[1]:
            log = replace(log, residuals=np.full((len(log), count), np.nan))
        try:
            if log.residuals.shape[1] != count:
                raise ValueError("it has another number of residuals")
            if [log.fun.shape, log.constraints.shape] != shapes:
                raise ValueError("it has another number of objectives or constraints")
            if log.directions != first.directions:
                raise ValueError(f"it has the directions {log.directions}")
            if log.choices != logs[0].choices:
                raise ValueError(f"it has the categories {checks.show(log.choices)}")
            if len(log.names) != len(logs[0].names):
                raise ValueError(f"it has the parameters {checks.show(log.names)}")
            parts.append(_picked(log, logs[0].names))
        except ValueError as error:
            raise ValueError(f"log {place} of {total} does not fit the first: {error}") from None
    arrays = [f.name for f in fields(Log) if isinstance(getattr(first, f.name), np.ndarray)]
    joined: dict[str, Any] = {
        name: np.concatenate([getattr(part, name) for part in parts]) for name in arrays
    }
    outputs = {
        name: np.concatenate([part.outputs.get(name, np.full(len(part), np.nan)) for part in parts])
        for name in dict.fromkeys(name for part in parts for name in part.outputs)
    }
    return replace(parts[0], outputs=outputs, **joined)
