"""The log of a live run: a row for each evaluation, on disk as soon as it ends."""

from __future__ import annotations

import contextlib
import os
import secrets
from pathlib import Path

import numpy as np

from ..core import storage
from .columns import Row
from .forms import Form, Records, Text


def new_run() -> str:
    return f"r{secrets.token_hex(6)}"


class Writer:
    def __init__(self, path: Path, names: tuple[str, ...], run: str) -> None:
        self.path, self.run = path, run
        self.form: Form = (Records if path.suffix.lower() == ".npy" else Text)(names, 0)
        self.count = self.size = 0  # of the whole rows, and in bytes up to their end
        self.has_failed = False

    def open(self, after: int) -> list[Row]:
        """Create the file, or go on with this run's. Return its rows beyond that number."""
        newer = self._read(after) if self.path.exists() and self.path.stat().st_size else []
        self.file = self.path.open("r+b" if self.size else "wb", buffering=0)
        self.file.truncate(self.size)  # a torn row
        return newer

    def _read(self, after: int) -> list[Row]:
        newer = []
        try:
            with self.path.open("rb") as file:
                form, self.size = self.form.of_file(file), file.tell()
                if form.names != self.form.names:
                    raise ValueError("it names other parameters")
                for row, run in form.rows(file):
                    if run != self.run:
                        raise ValueError("another run has written it")
                    self.count, self.size = self.count + 1, file.tell()
                    newer += [row] * (row.number > after)
        except ValueError as error:
            raise ValueError(
                f"log {str(self.path)!r} exists and is not this run's log: {error}. Pass another "
                "path, or the checkpoint of its run. evaluated= starts a new run from its results."
            ) from None
        self.form = form
        return newer

    def write(self, row: Row) -> None:
        """After one error it does nothing, so that the run can hand over what it has."""
        if self.has_failed:
            return
        try:
            widths = self.form.constraints, self.form.objectives
            needed = max(row.constraints.size, widths[0]), max(np.size(row.value), widths[1])
            if needed != widths or not self.size:
                self._widen(*needed)
            self._put(self.size, content := self.form.encoded(row, self.run))
            if isinstance(self.form, Records):
                self._put(0, self.form.header(self.count + 1))
            self.count, self.size = self.count + 1, self.size + len(content)
        except OSError as error:
            self.has_failed = True
            with contextlib.suppress(OSError, ValueError):
                self.file.truncate(self.size)
            message = f"log {str(self.path)!r} could not be written: {error.strerror or error}"
            raise OSError(error.errno, f"{message}. See this error's partial_result") from error

    def _put(self, offset: int, content: bytes) -> None:
        self.file.seek(offset)
        while content:
            content = content[self.file.write(content) :]

    def _widen(self, constraints: int, objectives: int) -> None:
        """Their numbers show only with the first result that is no failure."""
        form = type(self.form)(self.form.names, constraints, objectives)
        with storage.atomic_write(self.path) as new, self.path.open("rb") as old:
            new.write(form.header(self.count))
            for row, run in self.form.of_file(old).rows(old) if self.size else ():
                new.write(form.encoded(row, run))
            self.file.close()  # Windows replaces no open file
        self.file = self.path.open("r+b", buffering=0)
        self.form, self.size = form, os.fstat(self.file.fileno()).st_size

    def close(self) -> None:
        self.file.close()
