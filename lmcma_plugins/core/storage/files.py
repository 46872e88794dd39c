"""A checkpoint file is a NumPy .npz archive with a JSON header, and is written atomically."""

from __future__ import annotations

import glob
import io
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

from ..problem import checks
from ..problem.types import Array
from .state import VERSION, capture, restore

PathLike: TypeAlias = "str | os.PathLike[str]"

_FORMAT = "lmcma-plugins checkpoint"


def checked_path(name: str, path: Any) -> Path:
    if not isinstance(path, (str, os.PathLike)):
        raise TypeError(f"{name} must be a file path, got {checks.show(path)}")
    # The path is made absolute, since the working directory may change during a run.
    return Path(path).expanduser().absolute()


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


def remove_temporaries(path: Path) -> None:
    """Remove the files that a killed `atomic_write` left. Nobody may be writing to ``path``."""
    for temporary in path.parent.glob(f".{glob.escape(path.name)}.{'[0-9a-f]' * 8}.tmp"):
        temporary.unlink(missing_ok=True)


def write_checkpoint(path: Path, content: dict[str, Any]) -> None:
    tree, arrays = capture(content)
    header = {"format": _FORMAT, "version": VERSION, "arrays": len(arrays), "state": tree}
    members: dict[str, Any] = {str(index): array for index, array in enumerate(arrays)}
    with atomic_write(path) as file:
        np.savez(file, header=np.frombuffer(json.dumps(header).encode(), np.uint8), **members)


def _read_array(archive: zipfile.ZipFile, name: str) -> Array:
    """Read to the member's end, where zip checks it. NumPy stops where the array's header says."""
    if archive.getinfo(f"{name}.npy").compress_type != zipfile.ZIP_STORED:
        raise ValueError(f"its member {name} is compressed, and could expand without limit")
    content = archive.read(f"{name}.npy")
    stream = io.BytesIO(content)
    np.lib.format.read_magic(stream)
    shape, in_columns, dtype = np.lib.format.read_array_header_1_0(stream)
    flat = np.frombuffer(content, dtype, offset=stream.tell())
    return flat.reshape(shape, order="F" if in_columns else "C")


def read_checkpoint(path: Path) -> dict[str, Any]:
    with path.open("rb") as file:
        try:
            if not zipfile.is_zipfile(file):
                raise ValueError("it is no zip archive, or its end is missing")
            with zipfile.ZipFile(file) as archive:
                # Nothing is compressed, so memory is bounded by the size of the file.
                if (
                    sum(member.file_size for member in archive.infolist())
                    > os.fstat(file.fileno()).st_size
                ):
                    raise ValueError("its members would expand beyond the size of the file")
                header = json.loads(_read_array(archive, "header").tobytes())
                if header["format"] != _FORMAT:
                    raise ValueError(f"its format is {header['format']!r}")
                arrays = [_read_array(archive, str(i)) for i in range(header.get("arrays", 0))]
            content: dict[str, Any] = restore(header["version"], header.get("state"), arrays)
        except checks.NewerFormatError:
            raise
        except Exception as error:  # Damage can surface as almost any error of zip, npy or JSON.
            raise ValueError(
                f"path {str(path)!r} is not a whole lmcma-plugins checkpoint: {error}"
            ) from error
    return content
