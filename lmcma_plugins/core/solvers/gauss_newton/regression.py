"""For few parameters: the least change of the Jacobian that fits the nearest results.

It is a kernel regression with a linear and a quadratic term. What neither explains grows with the
distance, so far results count for little, and any strand's result is of use.
"""

from __future__ import annotations

import copy
import zlib
from dataclasses import replace

import numpy as np

from ...problem.types import Array, Plain
from .path import ResidualModel
from .point import FitSample
from .region import FitRegion

_MOST_NUMBERS = 2**23  # that are kept
_MOST_FITTED = 200

_MOST_SIZE = 64  # coordinates
_NEAR, _THIN = 4.0, 0.05  # radii; and the least sum of squared cosines along any direction
_BEND = 0.1  # what curvature changes a slope by within one radius, against its uncertainty
_REMAINDER = 1e-3  # of the curvature's variance: what no quadratic explains


class Regression:
    def __init__(self, free: Array, outputs: int) -> None:
        self.free, size = free, free.size
        rows = min(3 * _MOST_FITTED, 100 + 20 * size, _MOST_NUMBERS // outputs)
        self.places, self.outputs = np.zeros((rows, size)), np.zeros((rows, outputs))  # a ring
        self.branches = np.zeros(rows, int)  # a mark of the integers and choices
        self.count = 0
        self.at: tuple[Array, ...] | None = None  # the last fit's centre, unit and terms
        self.is_idle, self.has_effect = np.zeros(size, bool), np.zeros(size, bool)

    @staticmethod
    def suits(size: int, outputs: int) -> bool:
        return size <= _MOST_SIZE and 4 * size * outputs <= _MOST_NUMBERS

    @property
    def idle(self) -> Array:
        """The coordinates that have been probed, and never had an effect."""
        return np.flatnonzero(self.is_idle & ~self.has_effect)

    def forget(self) -> None:
        self.at = None

    def add(self, sample: FitSample) -> None:
        place, known = sample.place[self.free], slice(self.count)
        differs, branch = self.places[known] != place, _branch(sample, self.free)
        is_neighbour = (differs.sum(axis=1) == 1) & (self.branches[known] == branch)
        for row in np.flatnonzero(is_neighbour).tolist():
            is_same = np.allclose(self.outputs[row], sample.outputs, rtol=1e-13, atol=0)
            (self.is_idle if is_same else self.has_effect)[differs[row]] = True
        row, self.count = self.count % len(self.places), self.count + 1
        self.places[row], self.outputs[row], self.branches[row] = place, sample.outputs, branch

    def adopt(self, centre: FitSample, slopes: Array, steps: Array) -> None:
        """Slopes that differences with those steps have measured."""
        for axis in np.flatnonzero(steps).tolist():
            place = centre.place.copy()
            place[self.free[axis]] += steps[axis]
            outputs = centre.outputs + steps[axis] * slopes[axis]
            self.add(replace(centre, place=place, outputs=outputs))

    def _nearest(
        self, centre: FitSample, region: FitRegion, workers: float
    ) -> tuple[Array, Array, Array]:
        """Their rows, directions and distances."""
        z = (self.places[: self.count] - centre.place[self.free]) / region.unit
        z[:, self.idle] = 0.0
        distances = np.linalg.norm(z, axis=1)
        is_usable = (self.branches[: self.count] == _branch(centre, self.free)) & (distances > 0)
        rows = np.flatnonzero(is_usable & np.isfinite(distances))
        # Those that noise keeps from showing a slope come on top.
        count = 2 * z.shape[1] + workers / 2
        count += np.count_nonzero(distances[rows] < 2 * region.least)
        rows = rows[distances[rows].argsort(kind="stable")[: min(int(count), _MOST_FITTED)]]
        return rows, z[rows] / distances[rows, None], distances[rows]

    def norms(self, centre: FitSample) -> Array:
        """Of the last fit's columns, weighted."""
        if self.at is None:
            return np.zeros(self.is_idle.size)
        _, unit, slopes, _, _ = self.at
        norms: Array = np.linalg.norm(centre.weigh(slopes), axis=1) / unit
        return norms

    def fit(self, centre: FitSample, region: FitRegion, workers: float) -> ResidualModel:
        place, unit = centre.place[self.free], region.unit
        slopes = np.zeros((unit.size, centre.outputs.size))
        if self.at is not None:
            old_place, old_unit, slopes, directions, bends = self.at
            reach = directions @ ((place - old_place) / old_unit)
            slopes = (slopes + 2 * (directions.T * reach) @ bends) * (unit / old_unit)[:, None]
        rows, directions, distances = self._nearest(centre, region, workers)
        rest = (self.outputs[rows] - centre.outputs) / distances[:, None] - directions @ slopes
        # Each row is divided by its distance, and a change of a slope has a variance of one.
        cosines, bend = (
            directions @ directions.T,
            _BEND * np.minimum(distances / region.radius, 1e3),
        )
        luck = np.minimum(region.least / distances, 1e3) * bool(region.noise)
        kernel = cosines + np.outer(bend, bend) * cosines**2 + np.outer(luck, luck)
        weights = np.linalg.solve(kernel + np.diag(_REMAINDER * bend**2 + luck**2 + 1e-12), rest)
        slopes = slopes + directions.T @ weights
        slopes[self.idle] = 0.0
        bends = weights * (bend * _BEND / region.radius)[:, None]
        self.at = place, unit, slopes, directions, bends
        at_centre = centre.outputs + region.least * luck @ weights
        return ResidualModel(at_centre, np.arange(unit.size), slopes, directions, bends)

    def reach(self, centre: FitSample, region: FitRegion, workers: float) -> float | None:
        """The distance within which there are enough results for all slopes, if there are."""
        distances = self._nearest(centre, region, workers)[2]
        needed = max(region.unit.size - self.idle.size, 1)
        return float(distances[needed - 1]) if distances.size >= needed else None

    def estimate(self, centre: FitSample, unit: Array, workers: float) -> Array | None:
        """The residuals' Jacobian. It changes no state."""
        region = FitRegion(unit)
        if (radius := self.reach(centre, region, workers)) is None:
            return None
        region.radius = radius
        slopes = copy.copy(self).fit(centre, region, workers).slopes
        jacobian: Array = slopes[:, : centre.count].T / region.unit
        return jacobian

    def thinnest(self, centre: FitSample, region: FitRegion, workers: float) -> Array | None:
        """A direction in which no result lies nearby."""
        _, directions, distances = self._nearest(centre, region, workers)
        is_near = (region.least / _NEAR < distances) & (distances < _NEAR * region.radius)
        near = np.vstack([directions[is_near], np.eye(region.unit.size)[self.idle]])
        spreads, axes = np.linalg.eigh(near.T @ near)
        return axes[:, 0] if spreads[0] < _THIN else None

    def to_record(self) -> Plain:
        return {
            "places": self.places,
            "outputs": self.outputs,
            "branches": self.branches,
            "count": self.count,
            "last_fit": self.at,
            "is_idle": self.is_idle,
            "has_effect": self.has_effect,
        }

    def restore(self, record: Plain) -> None:
        self.places, self.outputs = record["places"], record["outputs"]
        self.branches, self.count, self.at = record["branches"], record["count"], record["last_fit"]
        self.is_idle, self.has_effect = record["is_idle"], record["has_effect"]


def _branch(sample: FitSample, free: Array) -> int:
    discrete = np.delete(sample.place, free)
    return zlib.crc32(np.append(discrete, sample.categories).tobytes())
