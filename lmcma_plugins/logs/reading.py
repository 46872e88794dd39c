"""`read_log`, for either form of a log and for typed tables."""

from __future__ import annotations

import os
from collections.abc import Sequence
from typing import IO, Any

import numpy as np

from ..core import Array, checks, storage
from .columns import Log
from .forms import Records
from .table import Table

_MOST_TEXT = 2**30  # bytes


def read_log(
    path: storage.PathLike, *, value: str | Sequence[str] | None = None, decimal: str | None = None
) -> Log:
    """Read a log of `minimize`, also while it is written, or a table of parameters and a value.

    A spreadsheet may have saved it, with any usual encoding, separator and decimal mark. Where it
    could be read in two ways, a ValueError names the line, and the argument that settles it.

    Args:
        value: The name of the column of values, unless that is "value", "loss" or the like.
            For several objectives their names, unless those are "value 0", "value 1" and so on.
        decimal: "." or ",".
    """
    path = storage.checked_path("path", path)
    named: list[Any] = (
        [] if value is None else [*value] if isinstance(value, (list, tuple)) else [value]
    )
    if not all(isinstance(name, str) for name in named):
        raise TypeError(
            f"value must be a column's name, or a list of them, got {checks.show(value)}"
        )
    decimal = None if decimal is None else checks.one_of("decimal", decimal, (".", ","))
    with path.open("rb") as file:
        size, is_array = os.fstat(file.fileno()).st_size, file.peek().startswith(b"\x93NUMPY")
        try:
            if is_array:
                return _of_records(file, size)
            if not 0 < size <= _MOST_TEXT:
                raise ValueError("it is over the limit of 1 GB for text" if size else "it is empty")
            return Table(file.read(size), path, named).log(decimal)
        except checks.NewerFormatError:
            raise
        except ValueError as error:
            raise ValueError(f"path {str(path)!r} cannot be read as results: {error}") from None


def _of_records(file: IO[bytes], size: int) -> Log:
    """The points stay on disk until they are used."""
    form, offset = Records.of_file(file), file.tell()
    count = (size - offset) // form.dtype.itemsize
    rows = np.memmap(file, form.dtype, "r", offset, count) if count else np.zeros(0, form.dtype)

    def column(name: str) -> Array:
        if rows[name].dtype.kind == "S":
            return np.array([text.decode(errors="ignore") for text in rows[name].tolist()], object)
        return np.array(rows[name])

    others = map(column, ("number", "start", "end", "failure", "strand", "step size"))
    return Log(np.asarray(rows["x"]), column("value"), column("constraints"), form.names, *others)
