"""Constraints in expectation. A penalty on each result would also keep the noise inside."""

from __future__ import annotations

import numpy as np

from ...problem.types import Array

_LENGTH = 0.5  # of a horizon's steps: a violation so deep doubles the usual multiplier
_ERRORS = 2  # of its level, on top
_SLOWNESS = 4  # horizons; quicker multipliers would swing against the mean


class Multipliers:
    def __init__(self, count: int) -> None:
        self.multipliers, self.levels = np.zeros(count), np.zeros(count)
        self.scatter = np.zeros(count)  # the variance around those levels
        self.squares = np.zeros(count + 1)  # of the slopes, the objective's first
        self.count = 0

    def weights(
        self, first: Array, second: Array, width: float, rate: float, horizon: float
    ) -> Array:
        """Of the constraints in the Lagrangian, given a pair's objectives and constraints."""
        self.count += 1
        slopes = (first - second) / (2 * width)
        self.squares += (slopes**2 - self.squares) / min(self.count, _SLOWNESS * horizon)
        sizes = np.sqrt(np.where(self.squares > 0, self.squares, np.inf))
        levels, memory = (first + second)[1:] / 2, min(self.count, horizon / 4 + 1)
        depths = _LENGTH * rate * horizon * sizes[1:] + _ERRORS * np.sqrt(self.scatter / memory)
        # From the pairs before, whose noise is independent of this one's slope.
        pushes = np.sqrt(self.squares[0] or 1.0) / sizes[1:] * self.levels / depths
        weights: Array = np.maximum(self.multipliers + pushes, 0.0)
        self.multipliers = np.maximum(self.multipliers + pushes / (_SLOWNESS * horizon), 0.0)
        self.levels += (levels - self.levels) / memory
        self.scatter += ((levels - self.levels) ** 2 - self.scatter) / min(
            self.count, _SLOWNESS * horizon
        )
        return weights
