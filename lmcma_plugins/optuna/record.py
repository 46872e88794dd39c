"""The JSON record that the sampler keeps on each trial. docs/optuna.md gives the format."""

from __future__ import annotations

import base64
import struct
import zlib
from collections.abc import Mapping
from dataclasses import dataclass
from itertools import accumulate
from typing import Any

import numpy as np

from ..core import checks
from ..core.types import Draw

KEY = "lmcma:record"
VERSION = 1

_PART = 56_000  # characters an attribute; MySQL's TEXT holds 64 KB
_HEAD = struct.Struct("<QIQddI")  # seed, epoch, results seen, alignment, rate, references


class DamagedRecordError(ValueError):
    pass


@dataclass
class Record:
    draw: Draw  # its ticket is the number of the trial
    seed: int
    sources: tuple[int, ...]  # finished trials, whose numeric parameters name the coordinates
    failed: bool = False  # the objective failed, as opposed to its worker


def _checksum(number: int, gaps: list[int], data: str) -> int:
    return zlib.crc32(f"{number}{gaps}{data}".encode())


def to_attributes(record: Record) -> dict[str, Any]:
    """The main attribute comes last, so that it never points to a missing part."""
    draw = record.draw
    count = len(draw.references)
    raw = (
        _HEAD.pack(record.seed, draw.epoch, draw.results_seen, draw.alignment, draw.rate, count)
        + struct.pack(f"<{2 * count}d", *(part for score in draw.references for part in score))
        + draw.point.astype("<f8", copy=False).tobytes()
        + draw.direction.astype("<f2").tobytes()
    )
    data = base64.b64encode(raw).decode()
    parts = [data[start : start + _PART] for start in range(0, len(data), _PART)]
    gaps = [b - a for a, b in zip((0, *record.sources), record.sources, strict=False)]
    main = {
        "version": VERSION,
        "trial": draw.ticket,
        "sources": gaps,
        "parts": len(parts),
        "crc": _checksum(draw.ticket, gaps, data),
        "data": parts[0],
    }
    return {**{f"{KEY}:{i}": parts[i] for i in range(1, len(parts))}, KEY: main}


def marked_failed(attributes: Mapping[str, Any]) -> dict[str, Any] | None:
    main = attributes.get(KEY)
    return {**main, "failed": True} if isinstance(main, dict) else None


def from_attributes(attributes: Mapping[str, Any], number: int) -> Record | None:
    if KEY not in attributes:
        return None
    main = attributes[KEY]
    version = main.get("version") if isinstance(main, dict) else None
    if type(version) is int:
        checks.readable(f"the sampler's record of trial {number}", version, VERSION)
    try:
        if version != VERSION:
            raise ValueError(f"it has no known version: {checks.show(main)}")
        data = main["data"] + "".join(attributes[f"{KEY}:{i}"] for i in range(1, main["parts"]))
        if main["crc"] != _checksum(main["trial"], main["sources"], data):
            raise ValueError("its checksum is wrong")
        raw = base64.b64decode(data)
        seed, epoch, results_seen, alignment, rate, count = _HEAD.unpack_from(raw)
        flat = struct.unpack_from(f"<{2 * count}d", raw, _HEAD.size)
        start = _HEAD.size + 16 * count
        n = (len(raw) - start) // 10
        point = np.frombuffer(raw, "<f8", n, start)
        direction = np.frombuffer(raw, "<f2", n, start + 8 * n)
        references = tuple(zip(flat[::2], flat[1::2], strict=True))
        return Record(
            Draw(main["trial"], epoch, results_seen, point, direction, alignment, rate, references),
            seed,
            tuple(accumulate(main["sources"])),
            main.get("failed") is True,
        )
    except (KeyError, TypeError, ValueError, struct.error) as error:
        raise DamagedRecordError(repr(error)) from error
