"""Finite differences, whose probes are independent jobs."""

from __future__ import annotations

from typing import ClassVar

import numpy as np

from ...proposal import scatter
from ...stored import stored
from ...types import Array
from .batch import BATCH_FIELDS, Batch
from .frame import Frame
from .probe import Kind, Probe, Stage

_EPSILON = float(np.finfo(float).eps)
_STEP_FACTOR = 30  # over the step at which curvature equals noise; curvature is then good to 1%
_LONGEST_STEP = 0.1
_WIDTH_RANGE = 30  # steps exceed the width that was checked by no more than this
_FLATTEST = 1e-3  # of the median curvature: a lower one is no reason for a longer step
MOST_SCATTER = 1.125  # of a step, so that a probe that is asked again is a new point
PARABOLIC = 0.003  # the misfit of a line on a function that is about quadratic
_RESOLUTION = 100 * _EPSILON  # a step spans at least this share of its coordinate
LONG_GRADIENT = 128  # coordinates: with more, the search moves before it has all the slopes
GRADIENT_FIELDS = BATCH_FIELDS + "old_curvatures steps offsets values failed used "


@stored("gradient", GRADIENT_FIELDS)
class Gradient(Batch):
    """The slopes of the objective and the constraints: one column each, one row a coordinate.

    A central stage probes both sides, which also gives the curvature along each coordinate. A
    forward stage takes whichever side answers first, and corrects it by the last such curvature.
    """

    stretch: ClassVar[float] = 1  # of the steps

    def __init__(self, stage: Stage, frame: Frame, anchor: Array, curvatures: Array | None) -> None:
        super().__init__(stage, frame, anchor)
        n, columns = frame.free.size, len(stage.values)
        self.old_curvatures = np.zeros((n, columns)) if curvatures is None else curvatures
        self.steps = step_sizes(stage, frame, anchor, self.old_curvatures[:, 0], self.stretch)
        self.offsets = np.zeros((2, n))  # of the results above and below; 0 for none
        self.values = np.zeros((2, n, columns))
        below, above = frame.room(anchor)
        self.steps = np.minimum(self.steps, (above / 4 - below / 4))
        self.failed = np.array([above, -below]) < MOST_SCATTER * self.steps  # or beyond a bound
        self.used = False  # by the memory of curvature

    def _wanted(self) -> Array:
        """The sides that could still help, above and below each coordinate."""
        known = self.offsets != 0
        wanted: Array = ~(known | self.failed)
        return wanted & ~known.any(axis=0) if self.stage.kind == Kind.FORWARD else wanted

    @property
    def is_long(self) -> bool:
        return self.steps.size > LONG_GRADIENT

    @property
    def finished(self) -> bool:
        return not self._wanted().any()

    @property
    def is_silent(self) -> Array:
        """The coordinates along which no value has changed by more than noise, or bent."""
        changes = np.abs(self.values - self.stage.values) * (self.offsets != 0)[:, :, None]
        is_level = changes.max(axis=(0, 2)) <= _STEP_FACTOR * self.stage.noise
        silent: Array = is_level & ~self.old_curvatures.any(axis=1)
        return silent

    def next_probe(self, number: int, workers: float) -> Probe | None:
        # Second probes beat the slowest job, at up to twice the cost. That pays where a run
        # converges as on a quadratic, or where that wait would be most of a gradient's time.
        is_mostly_waiting = workers > self.steps.size / 2
        return self._side_probe(number, self.stage.misfit < PARABOLIC or is_mostly_waiting)

    def _side_probe(self, number: int, has_second: bool) -> Probe | None:
        wanted, load = self._wanted(), np.zeros(self.offsets.shape, int)
        if not wanted.any():
            return None
        for index, offset in self.in_flight.values():
            if index < self.steps.size:
                load[int(offset < 0), index] += 1
        if self.stage.kind == Kind.FORWARD:
            load += load.sum(axis=0)  # so the second probe of a coordinate goes to its other side
        least = load[wanted].min()
        if least > has_second:
            return None
        wanted = wanted & (load == least)
        if (
            self.is_long
            and (firsts := wanted & ~((self.offsets != 0) | (load > 0)).any(axis=0)).any()
        ):
            wanted = firsts  # one side of every coordinate gives a direction soonest
        sides, indices = np.nonzero(wanted)
        # Going by the ticket keeps replicas that ask at once off each other's probes.
        index = int(indices[number % indices.size])
        side = int(sides[indices == index][0])
        coordinate, unit = self.frame.free[index], self.frame.unit[index]
        place, base = self.anchor.copy(), float(self.anchor[coordinate])
        place[coordinate] += (
            (1 - 2 * side) * self.steps[index] * unit * MOST_SCATTER ** scatter(number)
        )
        offset = float((place[coordinate] - base) / unit)
        return Probe(self.frame.point_of(place), self.stage, offset, index, base)

    def record(self, probe: Probe, values: Array | None) -> None:
        side, index = int(probe.offset < 0), probe.index
        # An edit of this coordinate leaves it no slope, but any other spoils the probe.
        if probe.edited is not None and np.delete(probe.edited, self.frame.free[index]).any():
            values = None
        if values is not None and values.size == len(self.stage.values) and probe.offset:
            self.offsets[side, index] = probe.offset
            self.values[side, index] = values
        else:
            self.failed[side, index] = True

    def record_stopped(self, probe: Probe) -> None:
        """The other side is likely to be the lower one, which a pruner lets finish."""
        side, index = int(probe.offset < 0), probe.index
        if not self.offsets[1 - side, index]:
            below, above = self.frame.room(self.anchor)
            if (-below, above)[side][index] < MOST_SCATTER * self.steps[index]:
                return
        self.failed[side, index], self.failed[1 - side, index] = True, False

    def slopes_and_curvatures(self, linear: Array) -> tuple[Array, Array]:
        """A coordinate with no result has no slope. The first constraints have ``linear`` ones."""
        known, offsets = (self.offsets != 0)[:, :, None], self.offsets[:, :, None]
        above, below = (self.values - self.stage.values) / np.where(known, offsets, np.inf)
        both = known.all(axis=0)
        span = np.where(both, offsets[0] - offsets[1], 1.0)
        curvatures = np.where(both, 2 * (above - below) / span, self.old_curvatures)
        # Noise would pass for curvature, and then for a reason to take shorter steps.
        slopes = np.where(known[0], above, below)
        noise = rounding_noise(np.array(self.stage.values), slopes, self.frame, self.anchor)
        noise[0] = max(noise[0], self.stage.noise)
        curvatures *= np.abs(curvatures * span**2) > _STEP_FACTOR * noise * both
        slopes -= curvatures * np.where(known[0], *offsets) / 2
        if (count := linear.shape[1]) < slopes.shape[1]:
            slopes[:, 1 : 1 + count], curvatures[:, 1 : 1 + count] = linear, 0.0
        return slopes, curvatures


def step_sizes(
    stage: Stage, frame: Frame, anchor: Array, curvatures: Array, stretch: float = 1
) -> Array:
    """Long enough to rise above the noise, and no longer."""
    steps: Array = np.full(curvatures.size, stage.width)
    if ((sizes := np.abs(curvatures)) > 0).any():
        sizes = np.maximum(sizes, _FLATTEST * np.median(sizes[sizes > 0]))
        longest = min(_LONGEST_STEP, _WIDTH_RANGE * stage.width)
        steps = np.fmin(_STEP_FACTOR * np.sqrt(stage.noise / sizes), longest)
    steps = np.minimum(stretch * steps, _LONGEST_STEP)
    floor = _RESOLUTION * np.abs(anchor[frame.free]) / frame.unit + _EPSILON**2
    steps = np.maximum(steps, floor)
    return steps


def rounding_noise(values: Array, slopes: Array, frame: Frame, place: Array) -> Array:
    """What floats alone do to each value: its own rounding, and that of the point."""
    sizes = (place[frame.free] / frame.unit)[:, None]
    noise: Array = _EPSILON * (np.abs(values) + np.linalg.norm(slopes * sizes, axis=0))
    return noise
