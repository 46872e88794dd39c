"""Each `Program` has a root folder, and each of its jobs makes a new folder in there."""

from __future__ import annotations

import contextlib
import itertools
import os
import re
import secrets
import shutil
import time
from collections.abc import Iterator
from functools import lru_cache
from pathlib import Path

_ROOT = re.compile(r"\d{8}-\d{6}-[0-9a-f]{6}")


def new_root(parent: Path) -> Path:
    """Name a program's root folder. The first job makes it."""
    return Path(os.path.abspath(parent), time.strftime("%Y%m%d-%H%M%S-") + secrets.token_hex(3))


def numbered(stem: str) -> Iterator[str]:
    """Yield stem, stem-2, stem-3 and so on."""
    return itertools.chain([stem], (f"{stem}-{number}" for number in itertools.count(2)))


@lru_cache(maxsize=64)
def _numbers(root: Path) -> Iterator[int]:
    """Count on from this process's last job, so that it need not try every number again."""
    return itertools.count(1)


def new_job_folder(root: Path, number: int | None) -> Path:
    """Make the folder of job ``number``, or without one of the next number that is free.

    Making a folder is atomic, so workers need no lock.
    """
    names = (f"job-{n}" for n in _numbers(root)) if number is None else numbered(f"job-{number}")
    root.mkdir(parents=True, exist_ok=True)
    while True:
        with contextlib.suppress(FileExistsError):  # another worker or an earlier run has it
            (folder := root / next(names)).mkdir()
            return folder


def cancel_file(root: Path, run: str) -> Path:
    """Return the path of the empty file by which a run says that it has given up its jobs."""
    return root / f".ended-{run}"


def copy_into(folder: Path, source: Path) -> None:
    """Copy a file or a tree, without the jobs of this or any other `Program`."""
    if not source.is_dir():
        shutil.copy(source, folder / source.name)
        return
    parent = folder.parent.parent.resolve()

    def holds_only_jobs(path: Path) -> bool:
        # The user may have files of their own beside the roots.
        return all(map(_is_root, path.iterdir())) if path == parent else _is_root(path)

    def ignored(where: str, names: list[str]) -> list[str]:
        paths = (Path(where, name) for name in names)
        return [path.name for path in paths if path.is_dir() and holds_only_jobs(path.resolve())]

    shutil.copytree(source, folder / source.name, ignore=ignored, copy_function=_copy_if_there)


def _is_root(path: Path) -> bool:
    return _ROOT.fullmatch(path.name) is not None and any(path.glob("job-*"))


def _copy_if_there(source: str, target: str) -> None:
    """A tree may hold the run's checkpoint, whose temporary files come and go."""
    with contextlib.suppress(FileNotFoundError):
        shutil.copy2(source, target)
