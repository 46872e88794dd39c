"""Checkpoint files: a NumPy .npz archive with a JSON header, written atomically."""

from __future__ import annotations

import json
import os
import secrets
import shutil
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO, Any, TypeAlias

import numpy as np

from . import checks, state

PathLike: TypeAlias = "str | os.PathLike[str]"

_FORMAT = "lmcma-plugins checkpoint"


def checked_path(name: str, path: Any) -> Path:
    if not isinstance(path, (str, os.PathLike)):
        raise TypeError(f"{name} must be a file path, got {checks.show(path)}")
    return Path(path)


@contextmanager
def atomic_write(path: Path) -> Iterator[IO[bytes]]:
    """Yield a file that replaces ``path`` once it is whole and on disk, or else vanishes."""
    path = path.resolve()
    if not path.parent.is_dir():
        raise FileNotFoundError(f"cannot write {str(path)!r}: its folder does not exist")
    temporary = path.with_name(f".{path.name}.{secrets.token_hex(4)}.tmp")
    try:
        with temporary.open("wb") as file:
            yield file
            file.flush()
            os.fsync(file.fileno())
        if path.exists():
            shutil.copymode(path, temporary)
        os.replace(temporary, path)
    finally:
        temporary.unlink(missing_ok=True)


def write_checkpoint(path: Path, content: dict[str, Any]) -> None:
    tree, arrays = state.capture(content)
    header = {"format": _FORMAT, "version": state.VERSION, "arrays": len(arrays), "state": tree}
    members: dict[str, Any] = {str(index): array for index, array in enumerate(arrays)}
    with atomic_write(path) as file:
        np.savez(file, header=np.frombuffer(json.dumps(header).encode(), np.uint8), **members)


def read_checkpoint(path: Path) -> dict[str, Any]:
    with path.open("rb") as file:
        try:
            if not zipfile.is_zipfile(file):
                raise ValueError("it is no zip archive, or its end is missing")
            file.seek(0)
            with np.load(file, allow_pickle=False) as archive:
                header = json.loads(archive["header"].tobytes())
                if header["format"] != _FORMAT:
                    raise ValueError(f"its format is {header['format']!r}")
                arrays = [archive[str(index)] for index in range(header.get("arrays", 0))]
            content: dict[str, Any] = state.restore(header["version"], header.get("state"), arrays)
        except checks.NewerFormatError:
            raise
        except Exception as error:  # damage can surface as almost any error of zip, npy or JSON
            raise ValueError(
                f"path {str(path)!r} is not a whole lmcma-plugins checkpoint: {error}"
            ) from error
    return content
