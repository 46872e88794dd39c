"""With few parameters, the Jacobian makes the least change that fits the nearest results.

The fit is a kernel regression with a linear and a quadratic term. The variance of what neither
explains grows with the distance, so far results count for little, and any solver's result is of
use.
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

_MOST_NUMBERS = 2**23  # The kept outputs hold at most this many numbers.
_MOST_FITTED = 200

_MOST_SIZE = 64  # The regression serves up to this many coordinates.
# A direction is covered if the squared cosines of the results within 4 radii sum to 0.05 along it.
_NEAR, _THIN = 4.0, 0.05
_ROUNDED = 1e-7  # A result within this many units may differ from the centre by rounding alone.
_FLAT = 1e-3  # Below this sum of squared cosines, results say nothing of a direction.
# Within one radius, curvature changes a slope by this share of the slope's uncertainty.
_CURVATURE = 0.1
_REMAINDER = 1e-3  # What no quadratic explains has this share of the curvature's variance.


class Regression:
    def __init__(self, free: Array, outputs: int) -> None:
        self.free, size = free, free.size
        rows = min(3 * _MOST_FITTED, 100 + 20 * size, _MOST_NUMBERS // outputs)
        # These two and `branches` form a ring buffer.
        self.places, self.outputs = np.zeros((rows, size)), np.zeros((rows, outputs))
        # A branch is a checksum of the integers and categories.
        self.branches = np.zeros(rows, int)
        self.count = 0
        self.last_fit: tuple[Array, ...] | None = None  # This holds its centre, unit and terms.
        self.is_idle, self.has_effect = np.zeros(size, bool), np.zeros(size, bool)

    @staticmethod
    def suits(size: int, outputs: int) -> bool:
        return size <= _MOST_SIZE and 4 * size * outputs <= _MOST_NUMBERS

    @property
    def inert(self) -> Array:
        """These are the coordinates that have been probed, and have never had an effect."""
        return (self.is_idle & ~self.has_effect).nonzero()[0]

    def forget(self) -> None:
        self.last_fit = None

    def clear(self) -> None:
        self.last_fit, self.count = None, 0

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
        """Take in the slopes that differences with those steps have measured."""
        for axis in np.flatnonzero(steps).tolist():
            place = centre.place.copy()
            place[self.free[axis]] += steps[axis]
            outputs = centre.outputs + steps[axis] * slopes[axis]
            self.add(replace(centre, place=place, outputs=outputs))

    def _nearest(
        self, centre: FitSample, region: FitRegion, workers: float
    ) -> tuple[Array, Array, Array]:
        """Return the rows, directions and distances of the results to fit."""
        z = (self.places[: self.count] - centre.place[self.free]) / region.unit
        z[:, self.inert] = 0.0
        distances = np.linalg.norm(z, axis=1)
        is_usable = (self.branches[: self.count] == _branch(centre, self.free)) & (distances > 0)
        rows = np.flatnonzero(is_usable & np.isfinite(distances))
        # Results so near that noise hides their slope do not count towards the number.
        count = 2 * z.shape[1] + workers / 2
        count += np.count_nonzero(distances[rows] < 2 * region.least_radius)
        rows = rows[distances[rows].argsort(kind="stable")[: min(int(count), _MOST_FITTED)]]
        return rows, z[rows] / distances[rows, None], distances[rows]

    def norms(self, centre: FitSample) -> Array:
        """Return the norms of the weighted Jacobian's columns, as of the last fit."""
        if self.last_fit is None:
            return np.zeros(self.is_idle.size)
        _, unit, slopes, _, _ = self.last_fit
        norms: Array = np.linalg.norm(centre.weigh(slopes), axis=1) / unit
        return norms

    def fit(self, centre: FitSample, region: FitRegion, workers: float) -> ResidualModel:
        place, unit = centre.place[self.free], region.unit
        slopes = np.zeros((unit.size, centre.outputs.size))
        if self.last_fit is not None:
            old_place, old_unit, slopes, directions, curvatures = self.last_fit
            reach = directions @ ((place - old_place) / old_unit)
            slopes = (slopes + 2 * (directions.T * reach) @ curvatures) * (unit / old_unit)[:, None]
        rows, directions, distances = self._nearest(centre, region, workers)
        rest = (self.outputs[rows] - centre.outputs) / distances[:, None] - directions @ slopes
        # Each row is divided by its distance, and a change of a slope has a variance of one.
        cosines = directions @ directions.T
        curvature = _CURVATURE * np.minimum(distances / region.radius, 1e3)
        noise = np.zeros(rows.size)
        if region.noise:
            noise = np.minimum(region.least_radius / distances, 1e3)
        kernel = cosines + np.outer(curvature, curvature) * cosines**2 + np.outer(noise, noise)
        weights = np.linalg.solve(
            kernel + np.diag(_REMAINDER * curvature**2 + noise**2 + 1e-12), rest
        )
        slopes = slopes + directions.T @ weights
        slopes[self.inert] = 0.0
        curvatures = weights * (curvature * _CURVATURE / region.radius)[:, None]
        self.last_fit = place, unit, slopes, directions, curvatures
        at_centre = centre.outputs + region.least_radius * noise @ weights
        return ResidualModel(at_centre, np.arange(unit.size), slopes, directions, curvatures)

    def reach(self, centre: FitSample, region: FitRegion, workers: float) -> float | None:
        """Return the distance that holds enough results for all slopes, or None if none does."""
        distances = self._nearest(centre, region, workers)[2]
        needed = max(region.unit.size - self.inert.size, 1)
        return float(distances[needed - 1]) if distances.size >= needed else None

    def is_flat(self, centre: FitSample, region: FitRegion, workers: float) -> bool:
        """Return whether the results to fit lie almost in one plane through the centre."""
        _, directions, distances = self._nearest(centre, region, workers)
        spanned = np.vstack(
            [directions[distances > _ROUNDED], np.eye(region.unit.size)[self.inert]]
        )
        return bool(np.linalg.eigvalsh(spanned.T @ spanned)[0] < _FLAT)

    def estimate(self, centre: FitSample, unit: Array, workers: float) -> Array | None:
        """Return the Jacobian of the residuals, without changing any state."""
        region = FitRegion(unit)
        if (radius := self.reach(centre, region, workers)) is None:
            return None
        region.radius = radius
        slopes = copy.copy(self).fit(centre, region, workers).slopes
        jacobian: Array = slopes[:, : centre.count].T / region.unit
        return jacobian

    def least_covered_direction(
        self, centre: FitSample, region: FitRegion, workers: float
    ) -> Array | None:
        """Return a direction in which no result lies nearby, or None if there is none."""
        _, directions, distances = self._nearest(centre, region, workers)
        is_near = (region.least_radius / _NEAR < distances) & (distances < _NEAR * region.radius)
        near = np.vstack([directions[is_near], np.eye(region.unit.size)[self.inert]])
        spreads, axes = np.linalg.eigh(near.T @ near)
        return axes[:, 0] if spreads[0] < _THIN else None

    def to_record(self) -> Plain:
        return {
            "places": self.places,
            "outputs": self.outputs,
            "branches": self.branches,
            "count": self.count,
            "last_fit": self.last_fit,
            "is_idle": self.is_idle,
            "has_effect": self.has_effect,
        }

    def restore(self, record: Plain) -> None:
        self.places, self.outputs = record["places"], record["outputs"]
        self.branches = record["branches"]
        self.count = record["count"]
        self.last_fit = record["last_fit"]
        self.is_idle, self.has_effect = record["is_idle"], record["has_effect"]


def _branch(sample: FitSample, free: Array) -> int:
    integers = np.delete(sample.place, free).tolist() if free.size < sample.place.size else []
    return zlib.crc32(np.array([*integers, *sample.categories], float).tobytes())
