"""The ageing rule adapts sigma from the path of the mean, and from the length of good steps."""

from __future__ import annotations

import math
from bisect import bisect_left, bisect_right

import numpy as np

from .factor import Factor, squared_lengths
from .sampling import Sample, StepLimits
from .types import Array, Score, carried_over

_UTILITY_UNIT = 0.3  # This makes utilities from three references about as large as normal scores.
_DIAGONAL_RANGE = 1e30  # D / sigma0 stays between this and its inverse.


class MeanPath:
    """The path sums the mean's recent shifts. Good samples along it argue for longer steps."""

    def __init__(self, mean: Array, factor: Factor) -> None:
        self.last_mean = mean
        self.path = np.zeros(mean.size)
        self.direction = np.zeros(mean.size, factor.axes.dtype)  # This is A^-1 p / |A^-1 p|.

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
    """Return a multiple of |z|^2 - n for each direction z, over its ``free`` coordinates.

    The path is ``lag`` results behind the search, and so argues for steps that are too long. The
    length of such steps begins to decide their ranks, and this term then shortens them.
    """
    n = directions.shape[1]
    # The smaller n is, the more one result moves the search, and the less lag is harmless.
    tolerated = max(11 * n / (n + 7), n / 9)
    weight = weight * lag / (lag + tolerated) / math.sqrt(2 * n)
    if free is not None:
        directions, n = directions[:, free], int(np.count_nonzero(free))
    return [weight * (length - n) for length in squared_lengths(directions)]


def log_sigma_change(sample: Sample, score: Score) -> float | None:
    """Return what a result adds to ln sigma, or None if it ties with all of its references."""
    references = sample.references
    if score not in references:
        utility = len(references) - 2 * bisect_left(references, score)
    elif references[0] != references[-1]:
        utility = 3 - bisect_left(references, score) - bisect_right(references, score)
    else:
        return None
    return _UTILITY_UNIT * utility * sample.rate * sample.alignment


def limit_steps(factor: Factor, limits: StepLimits, sigma: float) -> tuple[float, float]:
    """Hold each coordinate's step within its limits.

    Return the number that sigma must be divided by, and the longest step over sigma0.
    """
    if limits.least is not None:
        spread = sigma * np.sqrt(factor.marginal_variances())
        factor.diagonal = np.maximum(factor.diagonal, limits.least / spread)
    relative = (factor.diagonal / limits.initial).clip(1 / _DIAGONAL_RANGE, _DIAGONAL_RANGE)
    common = 1.0
    if limits.greatest is not None:
        excess = relative * (sigma * limits.initial / limits.greatest)
        # If every step is too long, sigma must shrink. If only D did, sigma would grow for ever.
        common = max(1.0, float(excess.min()))
        relative /= np.maximum(excess / common, 1.0)
    factor.diagonal = relative * limits.initial
    return common, sigma * float(relative.max()) * float(factor.stretch.max())
