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
    """Another optimum of a fit that the data cannot rule out, as in `FitReport.other_optima`.

    Attributes:
        x: The parameters at that optimum.
        excess: The amount by which its sum of squares, or of the loss, exceeds that of the answer.

    Examples:
        >>> from lmcma_plugins import least_squares
        >>> def residuals(p):
        ...     return p[0] ** 2 - [3.9, 4.0, 4.1]
        >>> fit = least_squares(residuals, [1.0], bounds=(-5, 5), max_evaluations=500, seed=0)
        >>> (other,) = fit.report.other_optima
        >>> sorted([*fit.x.round(2).tolist(), *other.x.round(2).tolist()])
        [-2.0, 2.0]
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
