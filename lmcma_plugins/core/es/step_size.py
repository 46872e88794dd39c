"""How the ageing rule sets its step size: by the mean's path, and by the length of good steps."""

from __future__ import annotations

import math
from bisect import bisect_left, bisect_right

import numpy as np

from .factor import Factor, squared_lengths
from .sampling import Sample, StepLimits
from .types import Array, Score, carried_over

_MERIT_UNIT = 0.3  # makes the merits of three references about as large as normal scores
_DIAGONAL_RANGE = 1e30  # of D over the first step sizes, either way


class MeanPath:
    """Where the mean has been going. Good samples ahead of it argue for longer steps."""

    def __init__(self, mean: Array, factor: Factor) -> None:
        self.last_mean = mean
        self.path = np.zeros(mean.size)
        self.direction = np.zeros(mean.size, factor.axes.dtype)  # the path, white, of length 1

    def follow(self, mean: Array, sigma: float, factor: Factor, horizons: float) -> None:
        self.path *= math.exp(-horizons)
        self.path += (mean - self.last_mean) / sigma
        self.last_mean = mean
        white = factor.invert(self.path)
        white /= math.sqrt(white.dot(white)) + 1e-20
        self.direction = white

    def reshape(self, source: Array, mean: Array, factor: Factor) -> None:
        self.last_mean = mean
        self.path = carried_over(self.path, source, 0.0)
        self.direction = carried_over(self.direction, source, 0.0).astype(factor.axes.dtype)


def length_terms(directions: Array, free: Array | None, lag: float, weight: float) -> list[float]:
    """The path lags behind the search, and so argues for steps that are too long.

    Then length begins to decide ranks, which corrects it. ``lag`` is in results.
    """
    n = directions.shape[1]
    tolerated = max(11 * n / (n + 7), n / 9)  # the smaller n, the more a result moves the search
    weight = weight * lag / (lag + tolerated) / math.sqrt(2 * n)
    if free is not None:
        directions, n = directions[:, free], int(np.count_nonzero(free))
    return [weight * (length - n) for length in squared_lengths(directions)]


def log_sigma_change(sample: Sample, score: Score) -> float | None:
    """What a result adds to ln sigma, or None if it ties with all its references."""
    references = sample.references
    if score not in references:
        merit = len(references) - 2 * bisect_left(references, score)
    elif references[0] != references[-1]:
        merit = 3 - bisect_left(references, score) - bisect_right(references, score)
    else:
        return None
    return _MERIT_UNIT * merit * sample.rate * sample.alignment


def limit_steps(factor: Factor, limits: StepLimits, sigma: float) -> tuple[float, float]:
    """Hold each coordinate's step within its limits.

    Return what sigma must be divided by, and the longest step relative to the first ones.
    """
    if limits.least is not None:
        spread = sigma * np.sqrt(factor.marginal_variances())
        factor.diagonal = np.maximum(factor.diagonal, limits.least / spread)
    relative = (factor.diagonal / limits.initial).clip(1 / _DIAGONAL_RANGE, _DIAGONAL_RANGE)
    common = 1.0
    if limits.greatest is not None:
        excess = relative * (sigma * limits.initial / limits.greatest)
        # If every step is too long, that is sigma's fault, and it would grow for ever.
        common = max(1.0, float(excess.min()))
        relative /= np.maximum(excess / common, 1.0)
    factor.diagonal = relative * limits.initial
    return common, sigma * float(relative.max()) * float(factor.stretch.max())
