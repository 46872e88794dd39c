"""A search may have found other optima, which the data cannot tell from its answer."""

from __future__ import annotations

import math
from collections.abc import Iterable
from statistics import NormalDist
from typing import NamedTuple

import numpy as np

from ..core import Array
from .errors import ErrorModel

_APART = 3  # Another optimum differs by this many standard errors in some parameter.
_DIGITS = 1e-4  # It also differs by this share of that parameter, which matters in an exact fit.
_EXACT = 1e-9  # Residuals count as zero below this share of the parameters' effects.


class Optimum(NamedTuple):
    """This is another optimum of a fit.

    Attributes:
        x: Its parameters.
        excess: By how much its sum of squares, or of the loss, exceeds that of the answer.
    """

    x: Array
    excess: float


def rivals(x: Array, found: Iterable[Optimum], errors: ErrorModel) -> tuple[Optimum, ...]:
    """Return the distinct optima within the 95% likelihood region of the answer, best first."""
    rank, scatter = max(len(errors.root), 1), errors.scatter
    # This is Wilson and Hilferty's quantile of chi-square.
    quantile = rank * (1 - (v := 2 / (9 * rank)) + NormalDist().inv_cdf(0.95) * math.sqrt(v)) ** 3
    rounding = _EXACT * float(np.linalg.norm(errors.sizes * x))
    limit = quantile * scatter.variance * scatter.slope + rounding**2
    apart = np.maximum(_APART * errors.stderr, _DIGITS * np.abs(x))
    kept = [Optimum(x, 0.0)]
    for one in sorted(found, key=lambda one: one.excess):
        if one.excess <= limit and all((np.abs(one.x - k.x) > apart).any() for k in kept):
            kept.append(one)
    return tuple(kept[1:])
