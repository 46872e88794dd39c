"""For many parameters: a Jacobian that each result corrects along its own direction, as Broyden's.

Where memory has no room for all columns, a new one takes the place of the oldest.
"""

from __future__ import annotations

import numpy as np

from ...problem.types import Array, Plain
from .path import ResidualModel
from .point import FitSample

MOST_NUMBERS = 2**23  # 64 MB; the decomposition takes a few copies


class Secant:
    def __init__(self, size: int, outputs: int) -> None:
        rows = min(size, max(MOST_NUMBERS // outputs, 2))
        self.columns, self.slopes = np.full(rows, -1), np.zeros((rows, outputs))
        self.count = 0  # of new columns

    def forget(self) -> None:
        self.columns[:], self.count = -1, 0

    def _set_column(self, column: int, slope: Array) -> None:
        if not (rows := np.flatnonzero(self.columns == column)).size:
            rows, self.count = np.array([self.count % self.columns.size]), self.count + 1
        self.columns[rows], self.slopes[rows] = column, slope

    def correct(self, way: Array, change: Array, unit: Array) -> None:
        """After a move along one coordinate, or along any that are known."""
        columns, slopes, moved = (
            self.columns[: self.count],
            self.slopes[: self.count],
            way.nonzero()[0],
        )
        z = way[columns] / unit[columns]
        if moved.size == 1:
            self._set_column(int(moved[0]), change / way[moved])
        elif z.any() and np.count_nonzero(z) == moved.size:
            slopes += np.outer(z / unit[columns] / (z @ z), change - way[columns] @ slopes)

    def adopt(self, centre: FitSample, slopes: Array, steps: Array) -> None:
        """Slopes that differences with those steps have measured."""
        for axis in np.flatnonzero(steps).tolist():
            self._set_column(axis, slopes[axis])

    def estimate(self, count: int, size: int) -> Array | None:
        """Of the first ``count`` outputs, unless only a part of it has room."""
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
