"""The limits of step sizes."""

from __future__ import annotations

import math
from dataclasses import dataclass
from statistics import NormalDist

import numpy as np

from ...stored import stored
from ...types import Array

# Of sigma over its first value. With any allowed sigma0, steps stay within the range of a float.
LOG_GROWTH_LIMIT = math.log(1e20)
LOG_SHRINK_LIMIT = math.log(1e-100)
_NEIGHBOUR_SHARE = 0.2  # of samples try a neighbouring value of some discrete coordinate


@stored("scales", "first least greatest")
@dataclass
class Scales:
    """The first, least and greatest step size of each coordinate."""

    first: Array
    least: Array | None
    greatest: Array | None

    @classmethod
    def of(cls, sigma0: Array, widest: Array | None, grain: Array | None = None) -> Scales:
        """``grain`` is the gap between the values of a discrete coordinate, and else zero."""
        least = None
        if grain is not None and grain.any():
            tail = _NEIGHBOUR_SHARE / 2 / np.count_nonzero(grain)
            least = grain * 0.5 / NormalDist().inv_cdf(1 - tail)
            sigma0 = np.maximum(sigma0, least)
        return cls(sigma0 if widest is None else np.minimum(sigma0, widest), least, widest)
