"""The folder of a program's jobs. All workers share what they know through its files."""

from __future__ import annotations

import contextlib
import itertools
import json
import os
import pickle
import shutil
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numpy as np

_OWN = ".lmcma"


class Workspace:
    def __init__(self, root: Path) -> None:
        self.root, self.own = root, root / _OWN

    def new_folder(self, number: int | None) -> Path:
        """Without a number, the next that no worker has taken."""
        self.own.mkdir(mode=0o700, parents=True, exist_ok=True)
        name = f"job-{self._count('jobs') if number is None else number}"
        for repeat in itertools.count(1):
            with contextlib.suppress(FileExistsError):  # of an earlier run
                (folder := self.root / (name if repeat == 1 else f"{name}-{repeat}")).mkdir()
                break
        return folder

    @contextlib.contextmanager
    def _locked(self, name: str) -> Iterator[Path]:
        from filelock import FileLock

        self.own.mkdir(mode=0o700, parents=True, exist_ok=True)
        with FileLock(self.own / f"{name}.lock"):
            yield self.own / name

    def _count(self, name: str) -> int:
        with self._locked(name) as path, path.open("ab") as file:
            file.write(b".")
            return file.tell()

    def once(self, key: str, evaluate: Callable[[], Any]) -> Any:
        """What an input gave before, unless the program has proved noisy.

        The first, second, fourth, ... input that comes again is run again, to find that out.
        """
        import cloudpickle

        if (noisy := self.own / "noisy").exists():
            return evaluate()
        with self._locked(key) as path:  # so that a twin in flight waits for this result
            known = path.read_bytes() if path.exists() else None
            if known is not None and self._count("repeats").bit_count() > 1:
                return pickle.loads(known)
            result = evaluate()
            if known is None:
                (draft := path.with_suffix(".new")).write_bytes(cloudpickle.dumps(result))
                os.replace(draft, path)
            elif not _are_equal(pickle.loads(known)[0], result[0]):
                noisy.touch()
            return result

    def keep_if_lowest(self, folder: Path, result: Any) -> None:
        """Where no run says which point is best. Several numbers count by their squares."""
        try:
            numbers = np.asarray(result, float)
        except (TypeError, ValueError):  # its meaning is the caller's, so keep it
            return
        with np.errstate(over="ignore"):
            value = float(numbers.item() if numbers.size == 1 else np.square(numbers).sum())
        if np.isnan(value):
            return
        with self._locked("lowest") as path:
            lowest, name = json.loads(path.read_text()) if path.exists() else (np.inf, "")
            if value < lowest:
                path.write_text(json.dumps([value, folder.name]))
                folder = self.root / name
        if folder != self.root:
            remove(folder)

    def cancel(self, run: str) -> None:
        if self.own.exists():
            (self.own / f"ended-{run}").touch()

    def is_cancelled(self, run: str) -> bool:
        return (self.own / f"ended-{run}").exists()


def remove(folder: Path) -> None:
    """Links go, and what they point to stays."""
    shutil.rmtree(folder, ignore_errors=True)


def _are_equal(first: Any, second: Any) -> bool:
    if isinstance(first, tuple) and isinstance(second, tuple) and len(first) == len(second):
        return all(map(_are_equal, first, second))
    return bool(np.array_equal(first, second))
