"""The scatter of the residuals sets the size of the errors, by Huber's sandwich formula.

A loss has the influence function psi(r) = r rho'(r^2). The parameters then have the covariance
K^2 sum(psi^2) / dof / mean(psi')^2 (J'J)^-1, where K corrects for few residuals. For plain least
squares that is the usual s^2 (J'J)^-1.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from statistics import NormalDist
from typing import NamedTuple, TypeAlias

import numpy as np

from ..core import Array

Influence: TypeAlias = Callable[[Array], Array]

_DRAWS = 200  # So many quantiles stand for a normal distribution.
_MAD = 1.4826  # A normal deviation is this many median absolute residuals.
_BANDWIDTH = 2.0  # psi' is averaged over this many deviations, divided by the cube root of dof.
_MOST_WIDENINGS = 10


class Scatter(NamedTuple):
    scores: Array  # Each residual moves the fit as a residual of this size moves least squares.
    variance: float  # The covariance is this times (J'J)^-1.
    slope: float  # This is mean(psi'). The loss bends so many times as much as the sum of squares.


def scatter_of(residuals: Array, dof: int, psi: Influence | None, is_absolute: bool) -> Scatter:
    """``psi`` is None for plain least squares. ``is_absolute`` says that the variance is 1."""
    if psi is None:
        variance = float(residuals @ residuals) / dof if dof else math.inf
        return Scatter(residuals, 1.0 if is_absolute else variance, 1.0)
    found = _sandwich(residuals, dof, psi) if dof else Scatter(residuals, math.inf, 1.0)
    if not is_absolute:
        return found
    # Known deviations set the least variance, and outliers may add to it.
    normal = np.array([NormalDist().inv_cdf((k + 0.5) / _DRAWS) for k in range(_DRAWS)])
    slope = float(psi(normal) @ normal / (normal @ normal))  # This is Stein's identity.
    least = float(psi(normal) @ psi(normal) / (normal @ normal)) / slope**2
    return found if dof and found.variance > least else Scatter(found.scores, least, slope)


def _sandwich(residuals: Array, dof: int, psi: Influence) -> Scatter:
    # The fit gathers residuals where the loss bends most, so psi' at the residuals themselves is
    # too large. A difference over a bandwidth, as in Powell's estimator, is not.
    count, sizes = residuals.size, np.sort(np.abs(residuals))
    deviation = _MAD * float(np.median(sizes[count - dof :])) or float(sizes[-1])
    if not deviation:
        return Scatter(residuals, 0.0, 1.0)
    width = _BANDWIDTH * deviation / dof ** (1 / 3)
    offsets = np.linspace(1, 0, 4, endpoint=False)
    for widening in range(_MOST_WIDENINGS):
        steps = 2**widening * width * offsets
        slopes = sum(psi(residuals + h) - psi(residuals - h) for h in steps) / (2 * steps.sum())
        if (slope := float(slopes.mean())) > 0:
            break
    else:
        return Scatter(residuals, math.inf, 1.0)
    scores = psi(residuals) / slope * (1 + (1 - dof / count) * float(slopes.var()) / slope**2)
    return Scatter(scores, float(scores @ scores) / dof, slope)
