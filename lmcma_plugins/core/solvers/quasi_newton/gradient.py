"""A gradient is measured by finite differences, whose probes are independent jobs."""

from __future__ import annotations

from typing import ClassVar

import numpy as np

from ...problem.candidate import scatter
from ...problem.evaluation import Outputs
from ...problem.types import Array, Plain, typical_size
from .batch import Batch, Frame, ignoring_overflow
from .blends import SPARE_BLENDS, blend_step, missing_slopes
from .probe import Probe, Stage, StageKind

_EPSILON = float(np.finfo(float).eps)
_STEP_FACTOR = 30  # Steps are 30 sqrt(noise / curvature), so that the curvature is good to 1%.
_LONGEST_STEP = 0.1
_WIDTH_RANGE = 30  # A step is at most this many times the width that proved smooth.
_LEAST_WIDTH = 3e-3  # The longest step is at least this share of that width.
_FLATTEST = 1e-3  # A curvature below this share of the median is no reason for a longer step.
MOST_JITTER = 1.125  # A step grows by up to this factor, so that a repeated probe is a new point.
PARABOLIC = 0.003  # A line has a lower misfit than this if the function is about quadratic.
_RESOLUTION = 100 * _EPSILON  # A step spans at least this share of its coordinate.
LONG_GRADIENT = 128  # With more coordinates, steps begin before all slopes are known.
# With workers to spare, a side is probed while it waits for at most this many probes.
_MOST_WAITING = 4
_ROOM = 1e4  # That needs steps of this many times the least.
_NOT_WANTED = 127
_MOST_RACED = 8  # So few missing probes are raced, since blends would need their spare ones too.
_MIRROR_EVERY = 8  # Among blends, one job in this many races a probe, which renews a curvature.


class Gradient(Batch):
    """A gradient holds the slopes of all outputs, with a row for each coordinate.

    A central stage probes both sides, which also gives the curvature along each coordinate. A
    forward stage takes whichever side answers first, and corrects it by the last such curvature.
    """

    stretch: ClassVar[float] = 1  # The steps are multiplied by this.

    def __init__(
        self, stage: Stage, frame: Frame, anchor: Array, curvatures: Outputs | None
    ) -> None:
        super().__init__(stage, frame, anchor)
        n, count = frame.free.size, stage.at_anchor.count
        self.old_curvatures = curvatures or Outputs(np.zeros((n, count)))
        steps = step_sizes(stage, frame, anchor, self.old_curvatures.objective, self.stretch)
        below, above = frame.bound_distances(anchor)
        self.steps = np.minimum(steps, above / 4 - below / 4)
        is_speculative = stage.kind == StageKind.SPECULATIVE
        self.is_forward = is_speculative or stage.kind == StageKind.FORWARD
        # Among the few floats within a tiny step, probes that race would repeat each other.
        self.has_room = bool((steps > _ROOM * _least_steps(frame, anchor)).all())
        self.is_long = n > LONG_GRADIENT
        # The anchor of a speculative gradient is a probe of its line, which may be in flight.
        self.measured_centre = None if is_speculative else stage.at_anchor
        self.serves = anchor  # The slopes are wanted at this place.
        # Each of the next four has a row for the side above the anchor, and one for that below.
        self.offsets = np.zeros((2, n))  # An offset is 0 until its side has a result.
        self.values = np.zeros((2, n, count))  # These are the results' packed outputs.
        # A side that lies beyond a bound counts as failed.
        self.failed = np.array([above, -below]) < MOST_JITTER * self.steps
        self.priority = np.where(self.failed, _NOT_WANTED, 0).astype(np.int8)
        self.load = [[0, 0] for _ in range(n)]  # This counts each side's probes in flight.
        self.missing: Array = ~(self.failed[0] & self.failed[1])  # These wait for a probe.
        self.missing_count = int(np.count_nonzero(self.missing))
        self.takes_blends = self.is_forward and self.has_room and stage.is_above_noise
        self.blends: list[tuple[Array, Array]] = []  # Each has its step and its packed outputs.
        self.is_inferred = np.full(n, False)  # Blends have given these coordinates' results.
        self.is_learned = False  # The model has taken this gradient in, as it stands.

    def prioritise(self, index: int) -> None:
        """Set each side's priority, of which the lowest is probed next.

        The priority is twice the probes that the side waits for, plus 1 if it can wait longer.
        """
        known, load = self.offsets[:, index].tolist(), self.load[index]
        in_flight = load[0] + load[1]
        # One side of every coordinate gives a direction soonest.
        can_wait = 1 if self.is_long and (in_flight or any(known)) else 0
        was_missing, is_missing = self.missing.item(index), False
        for side in (0, 1):
            if known[side] or (self.is_forward and known[1 - side]) or self.failed[side, index]:
                self.priority[side, index] = _NOT_WANTED
                continue
            # In a forward stage, the second probe of a coordinate goes to its other side.
            waiting = load[side] + in_flight if self.is_forward else load[side]
            self.priority[side, index] = 2 * min(waiting, _MOST_WAITING + 1) + can_wait
            is_missing = True
        if is_missing != was_missing:
            self.missing[index] = is_missing
            self.missing_count += 1 if is_missing else -1

    def hand_out(self, number: int, probe: Probe) -> None:
        if number not in self.in_flight:
            self.in_flight[number] = probe
            self._change_load(probe.index, probe.offset, 1)

    def take_back(self, number: int) -> None:
        if (probe := self.in_flight.pop(number, None)) is not None:
            self._change_load(probe.index, probe.offset, -1)

    def _change_load(self, index: int, offset: float, change: int) -> None:
        if index < self.steps.size:
            self.load[index][1 if offset < 0 else 0] += change
            if self.missing[index]:  # Otherwise no side is wanted, whatever its load.
                self.prioritise(index)

    @property
    def _least_priority(self) -> int:
        least: int = self.priority.item(self.priority.argmin())  # `min` takes five times as long.
        return least

    @property
    def is_handed_out(self) -> bool:
        """This is true if a further probe could only race one that is in flight."""
        return self._least_priority > 1

    @property
    def has_centre(self) -> bool:
        return self.measured_centre is not None or bool(self.offsets.all(axis=0).any())

    @property
    def centre(self) -> Outputs:
        """These are the anchor's outputs. Mirrored probes give them if its own result is late."""
        if self.measured_centre is not None or not (both := self.offsets.all(axis=0)).any():
            return self.measured_centre or self.stage.at_anchor
        (up, down), (above, below) = self.offsets[:, both, None], self.values[:, both]
        chord = below + (above - below) * down / (down - up)
        return Outputs(np.median(chord + self.old_curvatures.packed[both] * up * down / 2, axis=0))

    @property
    def finished(self) -> bool:
        return not self.missing_count

    @property
    def gives_slopes(self) -> bool:
        return self.finished and self.has_centre

    @property
    def shows_no_effect(self) -> Array:
        """This marks the coordinates that show no change above the noise, and no curvature."""
        changes = np.abs(self.values - self.centre.packed) * (self.offsets != 0)[:, :, None]
        is_level = changes.max(axis=(0, 2)) <= _STEP_FACTOR * self.stage.noise
        silent: Array = is_level & ~self.old_curvatures.packed.any(axis=1)
        return silent

    def next_probe(self, number: int, workers: float) -> Probe | None:
        if self.takes_blends and number % _MIRROR_EVERY and self._wants_blend:
            place = self.frame.moved(self.anchor, blend_step(self.steps, self.missing, number))
            return Probe(self.frame.point_of(place), self.stage, 1.0, self.steps.size)
        # Probes that race avoid the wait for the slowest job, at a multiple of the cost.
        # That pays where a run converges as on a quadratic, or where the wait would be most of a
        # gradient's time.
        if is_mostly_waiting(self.frame, workers):
            return self._side_probe(number, _MOST_WAITING if self.has_room else 1)
        return self._side_probe(number, 1 if self.stage.misfit < PARABOLIC else 0)

    @property
    def _wants_blend(self) -> bool:
        """This is true if all probes are out, and too many are missing to race each one."""
        count = self.missing_count
        is_short = count > _MOST_RACED and len(self.in_flight) <= (1 + _MOST_WAITING) * count
        return is_short and self.is_handed_out

    def _side_probe(self, number: int, racers: int) -> Probe | None:
        if (least := self._least_priority) // 2 > racers:
            return None
        # Choosing by the job number keeps replicas that ask at once off each other's probes.
        wanted = (self.priority.ravel() == least).nonzero()[0]
        index = wanted.item(number % wanted.size) % self.steps.size
        side = 0 if self.priority.item(0, index) == least else 1
        coordinate, unit = self.frame.free.item(index), self.frame.unit.item(index)
        place, base = self.anchor.copy(), self.anchor.item(coordinate)
        length = self.steps.item(index) * unit * MOST_JITTER ** scatter(number)
        place[coordinate] = moved = base + (1 - 2 * side) * length
        return Probe(self.frame.point_of(place), self.stage, (moved - base) / unit, index, base)

    def record(self, probe: Probe, outputs: Outputs | None) -> None:
        if outputs is not None and outputs.count != self.values.shape[2]:
            outputs = None
        if probe.index < self.steps.size:
            self._record_side(probe, outputs)
        elif outputs is None or probe.edited is not None:
            self.takes_blends = False
        elif not self.finished:
            step = self.frame.step(self.anchor, self.frame.place_of(probe.point))
            self.blends.append((step, outputs.packed))
        if 0 < self.missing_count <= len(self.blends) - SPARE_BLENDS and self.has_centre:
            self._infer_missing()

    @ignoring_overflow
    def _infer_missing(self) -> None:
        """Give each missing coordinate the result that the blends imply, or else give blends up."""
        steps, values = (np.array(column) for column in zip(*self.blends, strict=True))
        slopes, curvatures = self.slopes_and_curvatures(np.zeros((self.steps.size, 0)))
        centre, rows = self.centre.packed, np.flatnonzero(self.missing)
        rises = values - centre - steps**2 @ curvatures.packed / 2
        self.blends, self.takes_blends = [], False
        if (found := missing_slopes(steps, rises, slopes.packed, self.missing)) is None:
            return
        sides = self.failed[0, rows].astype(int)
        self.offsets[sides, rows] = offsets = (1 - 2 * sides) * self.steps[rows]
        chords = found + curvatures.packed[rows] * offsets[:, None] / 2
        self.values[sides, rows] = centre + chords * offsets[:, None]
        self.is_inferred[rows] = True
        for index in rows.tolist():
            self.prioritise(index)

    def _record_side(self, probe: Probe, outputs: Outputs | None) -> None:
        side, index = int(probe.offset < 0), probe.index
        # An edit of this coordinate leaves it no slope, but any other spoils the probe.
        if probe.edited is not None and np.delete(probe.edited, self.frame.free[index]).any():
            outputs = None
        if outputs is not None and probe.offset:
            if self.is_inferred[index]:  # An inferred result is too coarse to give a curvature.
                self.offsets[:, index], self.is_inferred[index] = 0.0, False
            self.offsets[side, index] = probe.offset
            self.values[side, index] = outputs.packed
        else:
            self.failed[side, index] = True
        self.prioritise(index)

    def record_stopped(self, probe: Probe) -> None:
        """Turn to the other side, which is likely to be lower, so that a pruner lets it finish."""
        side, index = int(probe.offset < 0), probe.index
        if index == self.steps.size:
            self.takes_blends = False
            return
        if not self.offsets[1 - side, index]:
            below, above = self.frame.bound_distances(self.anchor)
            if (-below, above)[side][index] < MOST_JITTER * self.steps[index]:
                return
        self.failed[side, index], self.failed[1 - side, index] = True, False
        self.prioritise(index)

    def slopes_and_curvatures(self, linear: Array) -> tuple[Outputs, Outputs]:
        """Return the first and second derivatives. A coordinate with no result has a zero slope.

        The first constraints are linear, and ``linear`` has their exact slopes.
        """
        known, offsets = (self.offsets != 0)[:, :, None], self.offsets[:, :, None]
        centre = self.centre
        above, below = (self.values - centre.packed) / np.where(known, offsets, np.inf)
        both = known.all(axis=0)
        span = np.where(both, offsets[0] - offsets[1], 1.0)
        curvatures = Outputs(np.where(both, 2 * (above - below) / span, self.old_curvatures.packed))
        slopes = Outputs(np.where(known[0], above, below))
        # Noise would pass for curvature, and then for a reason to take shorter steps.
        noise = rounding_noise(centre, slopes, self.frame, self.anchor)
        noise.objective[...] = max(noise.value, self.stage.noise)
        least, old = _STEP_FACTOR * noise.packed * both / span**2, self.old_curvatures.packed
        # Steps that are too short to show the old curvature do not refute it.
        unseen = np.where(np.abs(old) > least, 0.0, old)
        curvatures = Outputs(np.where(np.abs(curvatures.packed) > least, curvatures.packed, unseen))
        slopes.packed -= curvatures.packed * np.where(known[0], *offsets) / 2
        if (count := linear.shape[1]) < slopes.count:
            slopes.constraints[:, :count], curvatures.constraints[:, :count] = linear, 0.0
        return slopes, curvatures

    def to_record(self) -> Plain:
        return {
            "stage": self.stage.notes(),
            "anchor": self.anchor,
            "curvatures": self.old_curvatures.packed,
            "offsets": self.offsets,
            "values": self.values,
            "failed": self.failed,
            "is_inferred": self.is_inferred,
            "centre": self.measured_centre and self.measured_centre.packed,
        }

    def restore(self, record: Plain) -> None:
        """Take in the finished probes of a gradient with the same stage and anchor."""
        self.offsets, self.values = record["offsets"], record["values"]
        self.failed, self.is_inferred = record["failed"], record["is_inferred"]
        self.measured_centre = None if record["centre"] is None else Outputs(record["centre"])
        for index in range(self.steps.size):
            self.prioritise(index)


def is_mostly_waiting(frame: Frame, workers: float) -> bool:
    """Return whether a gradient would spend most of its time waiting for its slowest probes."""
    return bool(workers > frame.free.size / 2)


def step_sizes(
    stage: Stage, frame: Frame, anchor: Array, curvatures: Array, stretch: float = 1
) -> Array:
    """Return steps that are long enough to rise above the noise, and no longer."""
    steps: Array = np.full(curvatures.size, stage.width)
    if ((sizes := np.abs(curvatures)) > 0).any():
        sizes = np.maximum(sizes, _FLATTEST * typical_size(sizes))
        longest = min(_LONGEST_STEP, _WIDTH_RANGE * stage.width)
        # Where large terms cancel, their rounding stays although the value falls.
        least_noise = sizes.min() * (_LEAST_WIDTH * stage.width / _STEP_FACTOR) ** 2
        steps = np.fmin(_STEP_FACTOR * np.sqrt(max(stage.noise, least_noise) / sizes), longest)
    steps = np.minimum(stretch * steps, _LONGEST_STEP)
    steps = np.maximum(steps, _least_steps(frame, anchor))
    return steps


def _least_steps(frame: Frame, anchor: Array) -> Array:
    floor: Array = _RESOLUTION * np.abs(anchor[frame.free]) / frame.unit + _EPSILON**2
    return floor


def rounding_noise(outputs: Outputs, slopes: Outputs, frame: Frame, place: Array) -> Outputs:
    """Return each output's error from its own rounding and from the rounding of the point."""
    sizes = (place[frame.free] / frame.unit)[:, None]
    moves = np.linalg.norm(slopes.packed * sizes, axis=0)
    return Outputs(_EPSILON * (np.abs(outputs.packed) + moves))
