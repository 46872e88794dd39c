"""The sampler keeps a record on each trial. docs/formats.md gives the format."""

from __future__ import annotations

import struct
import zlib
from collections.abc import Mapping
from dataclasses import dataclass
from itertools import accumulate
from typing import Any

import numpy as np

from ..core import Array, storage
from . import blobs

KEY = "lmcma:record"
VERSION = 5

# The head has the seed, and the counts of notes, ordinary coordinates and array coordinates.
_HEAD = struct.Struct("<QIII")
# In version 1 it had the seed, four notes (the restart index, the results seen, the alignment and
# the rate), and the count of reference scores.
_HEAD_OF_VERSION_1 = struct.Struct("<QIQddI")


@dataclass
class Record:
    """A record holds a candidate. The values of its arrays are stored apart, with the trial.

    The record adds only their `images`, which say on which reflection of the box each element lies.
    """

    trace: storage.Trace  # The trace covers the ordinary parameters.
    images: Array
    seed: int
    sources: tuple[int, ...]  # The parameters of these finished trials name the coordinates.
    failed: bool = False  # The objective failed, as opposed to its worker.

    @property
    def solver(self) -> str:
        """The first trial, and any that tries a related task's best parameters, is a start."""
        is_early = not (self.sources or self.trace.number) or self.trace.is_nothing
        return "start" if is_early else self.trace.solver


def to_attributes(record: Record) -> dict[str, Any]:
    trace, images = record.trace, record.images
    content = (
        _HEAD.pack(record.seed, len(trace.notes), trace.point.size, images.size)
        + np.concatenate([trace.notes, trace.point]).astype("<f8", copy=False).tobytes()
        + trace.direction.astype("<f2").tobytes()
        + (zlib.compress(images.clip(-127, 127).astype("i1").tobytes()) if images.any() else b"")
    )
    gaps = [b - a for a, b in zip((0, *record.sources), record.sources, strict=False)]
    return blobs.to_attributes(KEY, VERSION, {"trial": trace.number, "sources": gaps}, content)


def marked_failed(attributes: Mapping[str, Any]) -> dict[str, Any] | None:
    main = attributes.get(KEY)
    return {**main, "failed": True} if isinstance(main, dict) else None


def from_attributes(attributes: Mapping[str, Any], number: int) -> Record | None:
    if KEY not in attributes:
        return None
    main = attributes[KEY]
    with blobs.reading(f"the sampler's record of trial {number}", main, VERSION) as version:
        content = blobs.content_of(attributes, KEY, ("trial", "sources"))
        read = _read_version_1 if version == 1 else _read
        trace, images, seed = read(main["trial"], content)
        return Record(
            trace, images, seed, tuple(accumulate(main["sources"])), main.get("failed") is True
        )


def _read(number: int, content: bytes) -> tuple[storage.Trace, Array, int]:
    seed, count, n, in_arrays = _HEAD.unpack_from(content)
    doubles = np.frombuffer(content, "<f8", count + n, _HEAD.size)
    direction = np.frombuffer(content, "<f2", n, _HEAD.size + doubles.nbytes)
    packed = content[_HEAD.size + doubles.nbytes + direction.nbytes :]
    images = np.frombuffer(zlib.decompress(packed) if packed else bytes(in_arrays), "i1")
    return storage.Trace(number, doubles[:count].tolist(), doubles[count:], direction), images, seed


def _read_version_1(number: int, content: bytes) -> tuple[storage.Trace, Array, int]:
    """Read version 1, in which every candidate was a sample and there were no arrays."""
    seed, *notes, count = _HEAD_OF_VERSION_1.unpack_from(content)
    notes += struct.unpack_from(f"<{2 * count}d", content, _HEAD_OF_VERSION_1.size)
    start = _HEAD_OF_VERSION_1.size + 16 * count
    n = (len(content) - start) // 10
    point, direction = (
        np.frombuffer(content, "<f8", n, start),
        np.frombuffer(content, "<f2", n, start + 8 * n),
    )
    return storage.Trace.of_sample(number, notes, point, direction), np.zeros(0), seed
