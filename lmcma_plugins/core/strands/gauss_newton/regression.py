"""For few parameters: the least change of the Jacobian that fits the nearest results.

It is a kernel regression with a linear and a quadratic term. What neither explains grows with the
distance, so far results count for little, and any strand's result is of use.
"""

from __future__ import annotations

import copy
import zlib
from dataclasses import replace

import numpy as np

from ...results.view import View
from ...stored import stored
from ...types import Array
from .path import Model
from .point import Sample
from .region import Region

_MOST_NUMBERS = 2**23  # that are kept
_MOST_FITTED = 200

_MOST_SIZE = 64  # coordinates
_NEAR, _THIN = 4.0, 0.05  # radii; and the least sum of squared cosines along any direction
_BEND = 0.1  # what curvature changes a slope by within one radius, against its uncertainty
_REMAINDER = 1e-3  # of the curvature's variance: what no quadratic explains


@stored("regression", "places outputs branches count at is_idle has_effect")
class Regression:
    def __init__(self, size: int, outputs: int) -> None:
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

    def add(self, sample: Sample, results: View) -> None:
        place, known = sample.place[results.space.continuous], slice(self.count)
        differs, branch = self.places[known] != place, _branch(sample, results)
        is_twin = (differs.sum(axis=1) == 1) & (self.branches[known] == branch)
        for row in np.flatnonzero(is_twin).tolist():
            is_same = np.allclose(self.outputs[row], sample.outputs, rtol=1e-13, atol=0)
            (self.is_idle if is_same else self.has_effect)[differs[row]] = True
        row, self.count = self.count % len(self.places), self.count + 1
        self.places[row], self.outputs[row], self.branches[row] = place, sample.outputs, branch

    def adopt(self, centre: Sample, slopes: Array, steps: Array, results: View) -> None:
        """Slopes that differences with those steps have measured."""
        for axis in np.flatnonzero(steps).tolist():
            place = centre.place.copy()
            place[results.space.continuous[axis]] += steps[axis]
            outputs = centre.outputs + steps[axis] * slopes[axis]
            self.add(replace(centre, place=place, outputs=outputs), results)

    def _nearest(self, centre: Sample, region: Region, results: View) -> tuple[Array, Array, Array]:
        """Their rows, directions and distances."""
        z = (self.places[: self.count] - centre.place[results.space.continuous]) / region.unit
        z[:, self.idle] = 0.0
        distances = np.linalg.norm(z, axis=1)
        is_usable = (self.branches[: self.count] == _branch(centre, results)) & (distances > 0)
        rows = np.flatnonzero(is_usable & np.isfinite(distances))
        # Those that noise keeps from showing a slope come on top.
        count = 2 * z.shape[1] + results.workers.average / 2
        count += np.count_nonzero(distances[rows] < 2 * region.least)
        rows = rows[distances[rows].argsort(kind="stable")[: min(int(count), _MOST_FITTED)]]
        return rows, z[rows] / distances[rows, None], distances[rows]

    def norms(self, centre: Sample) -> Array:
        """Of the last fit's columns, weighted."""
        if self.at is None:
            return np.zeros(self.is_idle.size)
        _, unit, slopes, _, _ = self.at
        norms: Array = np.linalg.norm(centre.weigh(slopes), axis=1) / unit
        return norms

    def fit(self, centre: Sample, region: Region, results: View) -> Model:
        place, unit = centre.place[results.space.continuous], region.unit
        slopes = np.zeros((unit.size, centre.outputs.size))
        if self.at is not None:
            old_place, old_unit, slopes, directions, bends = self.at
            reach = directions @ ((place - old_place) / old_unit)
            slopes = (slopes + 2 * (directions.T * reach) @ bends) * (unit / old_unit)[:, None]
        rows, directions, distances = self._nearest(centre, region, results)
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
        return Model(at_centre, np.arange(unit.size), slopes, directions, bends)

    def reach(self, centre: Sample, region: Region, results: View) -> float | None:
        """The distance within which there are enough results for all slopes, if there are."""
        distances = self._nearest(centre, region, results)[2]
        needed = max(region.unit.size - self.idle.size, 1)
        return float(distances[needed - 1]) if distances.size >= needed else None

    def estimate(self, centre: Sample, results: View) -> Array | None:
        """The residuals' Jacobian. It changes no state."""
        region = Region(results.samples.first_steps[results.space.continuous])
        if (radius := self.reach(centre, region, results)) is None:
            return None
        region.radius = radius
        slopes = copy.copy(self).fit(centre, region, results).slopes
        jacobian: Array = slopes[:, : centre.count].T / region.unit
        return jacobian

    def thinnest(self, centre: Sample, region: Region, results: View) -> Array | None:
        """A direction in which no result lies nearby."""
        _, directions, distances = self._nearest(centre, region, results)
        is_near = (region.least / _NEAR < distances) & (distances < _NEAR * region.radius)
        near = np.vstack([directions[is_near], np.eye(region.unit.size)[self.idle]])
        spreads, axes = np.linalg.eigh(near.T @ near)
        return axes[:, 0] if spreads[0] < _THIN else None


def _branch(sample: Sample, results: View) -> int:
    discrete = np.delete(sample.place, results.space.continuous)
    return zlib.crc32(np.append(discrete, sample.picks).tobytes())
