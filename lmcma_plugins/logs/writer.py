"""The log file of a live run gets each row as soon as its evaluation ends."""

from __future__ import annotations

import contextlib
import os
import secrets
import shutil
import tempfile
import warnings
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import IO

from ..core import storage
from .columns import Row
from .forms import Form, Records, Text, Widths

_BLOCK = 2**20  # bytes


def new_run() -> str:
    return f"r{secrets.token_hex(6)}"


class LogFile:
    """A log file keeps a nameless copy, since an editor's save puts back what it once read."""

    def __init__(self, path: Path, names: tuple[str, ...], run: str | None) -> None:
        """With no ``run``, the log goes on with the run that has written the file, if any."""
        self.path, self.run = path, run or new_run()
        self.takes_any_run = run is None
        self.form: Form = (Records if path.suffix.lower() == ".npy" else Text)(names, Widths())
        self.count = self.size = 0  # of the whole rows, and in bytes up to their end
        self.has_failed = False

    def open(self, after: int) -> list[Row]:
        """Create the file, or go on with this run's. Return its rows beyond that number."""
        newer = self._read(after) if self.path.exists() and self.path.stat().st_size else []
        self.file = self.path.open("r+b" if self.size else "w+b", buffering=0)
        self.file.truncate(self.size)  # a torn row
        self.copy = tempfile.TemporaryFile(buffering=0, dir=self.path.resolve().parent)  # noqa: SIM115
        shutil.copyfileobj(self.file, self.copy)
        return newer

    def _read(self, after: int) -> list[Row]:
        newer = []
        try:
            with self.path.open("rb") as file:
                form, self.size = self.form.of_file(file), file.tell()
                if form.names != self.form.names:
                    raise ValueError("it names other parameters")
                for row, run in form.rows(file):
                    if self.takes_any_run and not self.count:
                        self.run = run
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
        """Append a row. After one error do nothing, so that the run can hand over what it has."""
        if self.has_failed:
            return
        try:
            self._restore()
            if (needed := self.form.widths_for(row)) != self.form.widths or not self.size:
                self._widen(needed)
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
        for file in (self.file, self.copy):
            file.seek(offset)
            rest = content
            while rest:
                rest = rest[file.write(rest) :]

    def _restore(self) -> None:
        """If another program has changed the file, put ours back, and keep its edits beside it."""
        with contextlib.suppress(FileNotFoundError):
            found = self.path.stat()
            if found.st_size == self.size and os.path.samestat(found, os.fstat(self.file.fileno())):
                return
            if self._is_edited():
                aside = self.path.with_stem(f"{self.path.stem}-edited-{self.count}")
                shutil.copy(self.path, aside)
                message = f"log {str(self.path)!r} was edited in mid-run. That version is now"
                warnings.warn(f"{message} {aside.name!r}", stacklevel=2)
        self.copy.seek(0)
        with self._replacement() as new:
            shutil.copyfileobj(self.copy, new)

    def _is_edited(self) -> bool:
        """Return whether the file differs from our copy by more than missing last rows."""
        self.copy.seek(0)
        with self.path.open("rb") as theirs:
            parts = iter(partial(theirs.read, _BLOCK), b"")
            return any(part != self.copy.read(len(part)) for part in parts)

    @contextlib.contextmanager
    def _replacement(self) -> Iterator[IO[bytes]]:
        with storage.atomic_write(self.path) as new:
            yield new
            self.file.close()  # Windows replaces no open file
        self.file = self.path.open("r+b", buffering=0)

    def _widen(self, widths: Widths) -> None:
        """Rewrite the file with more columns, which a result after failures may bring."""
        form = type(self.form)(self.form.names, widths)
        with self._replacement() as new, self.path.open("rb") as old:
            new.write(form.header(self.count))
            for row, run in self.form.of_file(old).rows(old) if self.size else ():
                new.write(form.encoded(row, run))
        self.copy.seek(0)
        shutil.copyfileobj(self.file, self.copy)
        self.form, self.size = form, os.fstat(self.file.fileno()).st_size

    def close(self) -> None:
        if not self.has_failed:
            with contextlib.suppress(OSError):  # the result in memory is worth more
                self._restore()
        self.file.close()
        self.copy.close()
