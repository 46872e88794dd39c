"""A trial keeps its residuals in its system attributes. docs/formats.md gives the format."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from ..core import SumOfSquares
from . import blobs

KEY, VERSION = "lmcma:residuals", 1


def to_attributes(squares: SumOfSquares) -> dict[str, Any]:
    return blobs.to_attributes(KEY, VERSION, {}, squares.residuals.astype("<f8").tobytes())


def from_attributes(attributes: Mapping[str, Any], number: int) -> SumOfSquares | None:
    if KEY not in attributes:
        return None
    with blobs.reading(f"the record of trial {number}'s residuals", attributes[KEY], VERSION):
        return SumOfSquares(np.frombuffer(blobs.content_of(attributes, KEY, ()), "<f8"))
