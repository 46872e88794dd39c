"""With many parameters, each result corrects the Jacobian by Broyden's rank-one update.

If not all columns fit in memory, a new one takes the place of the oldest.
"""

from __future__ import annotations

import numpy as np

from ...problem.types import Array, Plain
from .path import ResidualModel
from .point import FitSample

MOST_NUMBERS = 2**23  # These take 64 MB, and the decomposition makes a few copies.


class Secant:
    def __init__(self, size: int, outputs: int) -> None:
        rows = min(size, max(MOST_NUMBERS // outputs, 2))
        self.columns, self.slopes = np.full(rows, -1), np.zeros((rows, outputs))
        self.count = 0  # This many new columns have been set.

    def forget(self) -> None:
        self.columns[:], self.count = -1, 0

    clear = forget

    def _set_column(self, column: int, slope: Array) -> None:
        if not (rows := np.flatnonzero(self.columns == column)).size:
            rows, self.count = np.array([self.count % self.columns.size]), self.count + 1
        self.columns[rows], self.slopes[rows] = column, slope

    def correct(self, displacement: Array, change: Array, unit: Array) -> None:
        """Update after a move along one coordinate, or along several whose columns are known."""
        columns = self.columns[: self.count]
        slopes = self.slopes[: self.count]
        moved = displacement.nonzero()[0]
        z = displacement[columns] / unit[columns]
        if moved.size == 1:
            self._set_column(int(moved[0]), change / displacement[moved])
        elif z.any() and np.count_nonzero(z) == moved.size:
            slopes += np.outer(z / unit[columns] / (z @ z), change - displacement[columns] @ slopes)

    def adopt(self, centre: FitSample, slopes: Array, steps: Array) -> None:
        """Take in the slopes that differences with those steps have measured."""
        for axis in np.flatnonzero(steps).tolist():
            self._set_column(axis, slopes[axis])

    def estimate(self, count: int, size: int) -> Array | None:
        """Return the Jacobian of the first ``count`` outputs, or None if only a part is kept."""
        if self.columns.size < size:
            return None
        jacobian = np.full((count, size), np.nan)
        jacobian[:, self.columns[: self.count]] = self.slopes[: self.count, :count].T
        return jacobian

    def fit(self, centre: FitSample, unit: Array) -> ResidualModel:
        columns = self.columns[: self.count].copy()
        slopes = self.slopes[: self.count] * unit[columns, None]
        return ResidualModel(
            centre.outputs, columns, slopes, np.zeros((0, columns.size)), slopes[:0]
        )

    def to_record(self) -> Plain:
        return {"columns": self.columns, "slopes": self.slopes, "count": self.count}

    def restore(self, record: Plain) -> None:
        self.columns, self.slopes, self.count = record["columns"], record["slopes"], record["count"]
