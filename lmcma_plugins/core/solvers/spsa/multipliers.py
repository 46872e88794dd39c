"""These multipliers enforce E[g(x)] <= 0.

A penalty on each result would enforce g <= 0 on almost every seed. A *horizon* is n + W + 4 pairs,
for n coordinates and W workers.
"""

from __future__ import annotations

import numpy as np

from ...problem.types import Array

# A violation doubles the usual multiplier |grad f| / |grad g| if it is as deep as this share of a
# horizon's steps, plus this many standard errors of the constraint's mean.
_LENGTH = 0.5
_ERRORS = 2
# Multipliers adapt over this many horizons. Quicker ones would oscillate with the mean.
_SLOWNESS = 4


class Multipliers:
    def __init__(self, count: int) -> None:
        self.multipliers, self.levels = np.zeros(count), np.zeros(count)
        self.variances = np.zeros(count)  # The levels are running means of g, with these variances.
        self.squares = np.zeros(count + 1)  # These are mean squared slopes, the objective's first.
        self.count = 0

    def weights(
        self, first: Array, second: Array, width: float, rate: float, horizon: float
    ) -> Array:
        """Return the constraints' weights in the Lagrangian, given the outputs of a pair."""
        self.count += 1
        slopes = (first - second) / (2 * width)
        self.squares += (slopes**2 - self.squares) / min(self.count, _SLOWNESS * horizon)
        sizes = np.sqrt(np.where(self.squares > 0, self.squares, np.inf))
        levels, memory = (first + second)[1:] / 2, min(self.count, horizon / 4 + 1)
        scales = _LENGTH * rate * horizon * sizes[1:] + _ERRORS * np.sqrt(self.variances / memory)
        # The levels come from earlier pairs, whose noise is independent of this pair's slope.
        corrections = np.sqrt(self.squares[0] or 1.0) / sizes[1:] * self.levels / scales
        weights: Array = np.maximum(self.multipliers + corrections, 0.0)
        self.multipliers = np.maximum(self.multipliers + corrections / (_SLOWNESS * horizon), 0.0)
        self.levels += (levels - self.levels) / memory
        self.variances += ((levels - self.levels) ** 2 - self.variances) / min(
            self.count, _SLOWNESS * horizon
        )
        return weights
