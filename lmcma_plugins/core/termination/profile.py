"""Under noise, the check follows a valley by its *profile*, as one profiles a likelihood.

Each flank holds one coordinate some way along the valley, and minimizes over the others. Its end is
a point of the valley's floor. A *line* of such points is complete once the floor rises on both
sides of the centre, at points so near that no dip deeper than the noise fits between them. After
each flank, the check makes the lowest estimate its centre, so the centre moves down the floor.

With three or more coordinates, the floor may have several dimensions. A *scout* then converges from
the centre with nothing held. It sticks somewhere on the floor, and its end begins the next line.

Rises are in *ties*. A tie is the largest difference of values that the walks put down to noise.
"""

from __future__ import annotations

import math
import sys
from typing import NamedTuple

import numpy as np

from ..portfolio.state import SearchState
from ..problem.types import Array
from .flanks import Flank
from .second_run import Run, SecondRun
from .walks import CoordinateWalks

# The floor has risen from 2 ties on. A flank aims at 4, and above 12 it has gone too far to tell.
_HIGHER, _AIM, _TOO_HIGH = 2, 4, 12
_DIP = 2.5  # A flank goes where the floor may lie so many ties below the centre.
_PRECISION = 0.7  # A flank ends once the spread of its values is below so many ties.
_GROWTH = 3  # While the floor is level, each flank goes this many times as far.
_LEAST = 3  # A flank begins at least so many visible steps from the centre.
_SHARE = 0.25  # Its first steps are this share of its distance.
_HELD = 0.01  # A held step is shorter by this factor, and so are those of all that are not free.
_KEPT = 0.5  # A flank has slid back if its held coordinate keeps less than this share of its way.
_LINES = 5  # The profile is complete once so many lines have ended at the same centre.
_PARALLEL = 0.995  # From this cosine on, a line repeats the last one, and counts without flanks.


class _Point(NamedTuple):
    """This is a point of the floor, as seen from the centre."""

    distance: float
    rise: float  # This is inf where a flank has slid back, which shows that it began uphill.
    direction: Array


class Profile:
    """Lengths and angles are measured in the walks' visible steps."""

    def __init__(self, run: SecondRun, walks: CoordinateWalks, state: SearchState) -> None:
        self.unit = walks.visible_steps
        # A coordinate without effect shows no valley, and long steps would let it run away.
        self.is_free = np.isin(np.arange(self.unit.size), state.space.continuous) & ~walks.flat
        self.lines = 0  # So many complete lines pass through the centre.
        # The last of them has this direction. It rises at this distance, or never if that is 0.
        self.tangent, self.width = 0 * self.unit, 0.0
        self.held = 0  # The latest flank holds this coordinate.
        self._begin_line(run, walks, state)

    def _begin_line(self, run: Run, walks: CoordinateWalks, state: SearchState) -> None:
        assert run.end is not None
        self.to_beat = run.floor  # Below this value, the line has moved the centre.
        self.slides, self.is_new = 0, True  # A line is new until its first flank has ended.
        self.ends = [(run.start, run.floor + walks.tie)]  # These are places with their values.
        if run.is_apart(walks, state):  # A run that comes back shows no valley.
            self.ends.append((run.end, run.last_value))
        # A far higher end may have other integers or lie in another basin. It gives only the first
        # flank's direction, and is then dropped.
        self.high_end = run.end if run.last_value > walks.value + _TOO_HIGH * walks.tie else None
        offset = run.end - run.start
        along = abs(self._scaled(offset) @ self._scaled(self.tangent))
        is_parallel = along > _PARALLEL * self._length(offset) * self._length(self.tangent)
        self.is_repeat = is_parallel and walks.value >= run.floor

    def _scaled(self, offset: Array) -> Array:
        scaled: Array = offset * self.is_free / self.unit
        return scaled

    def _length(self, offset: Array) -> float:
        return float(np.linalg.norm(self._scaled(offset)))

    def _steps(self, length: float, walks: CoordinateWalks) -> Array:
        return np.where(self.is_free, max(length, 1.0) * self.unit, _HELD * walks.sizes)

    def add(self, flank: Flank, walks: CoordinateWalks, state: SearchState) -> None:
        assert flank.end is not None
        way, went = flank.launch - flank.start, flank.end - flank.start
        has_moved_centre = self._length(walks.place - flank.end) < self._length(
            walks.place - flank.start
        )
        if not way.any():  # It was a scout.
            self._begin_line(flank, walks, state)
            return
        if has_moved_centre or went[self.held] * way[self.held] > _KEPT * way[self.held] ** 2:
            self.ends.append((flank.end, flank.last_value))
        else:
            self.ends.append((flank.launch, math.inf))
            self.slides += 1
        self.ends = [end for end in self.ends if end[0] is not self.high_end]
        self.is_new = False

    def next(self, walks: CoordinateWalks, state: SearchState) -> Flank | None:
        """Return the next flank, or None if the profile is complete."""
        self.unit = walks.visible_steps
        if not (points := self._points(walks)):
            return None
        if self.is_repeat:
            return self._next_line(walks, state)
        tangent = next((point for point in points if point.rise < math.inf), points[0]).direction
        # The floor may turn back along the held coordinate, so another is held after a slide.
        longest = np.argsort(-np.abs(tangent / walks.sizes))[: min(np.count_nonzero(tangent), 2)]
        self.held = int(longest[self.slides % longest.size])
        least = _LEAST / np.abs(self._scaled(tangent)).max()
        if len(points) == 1 and self.is_new:  # The floor may dip between the two ends.
            far, rise, _ = points[0]
            distance = max(far * min(_AIM / max(rise, 1), 1 / 2), least)
        else:
            reaches = _reaches(tangent, longest[0], walks, state)
            distance = self._distance(points, tangent, least, reaches)
        if not distance:
            self.tangent = tangent
            self.width = next((p.distance for p in points if _HIGHER < p.rise < math.inf), 0.0)
            return self._next_line(walks, state)
        steps = self._steps(_SHARE * abs(distance), walks)
        steps[self.held] *= _HELD
        return Flank.at(distance * tangent, steps, _PRECISION * walks.tie, walks, state)

    def _next_line(self, walks: CoordinateWalks, state: SearchState) -> Flank | None:
        """Count a line as complete, and return a scout unless the profile is complete too."""
        self.lines = 1 if walks.value < self.to_beat else self.lines + 1
        if self.lines >= _LINES or self.is_free.sum() < 3 or not self.width:
            return None
        steps = self._steps(self.width, walks)
        return Flank.at(0 * steps, steps, _PRECISION * walks.tie, walks, state)

    def _points(self, walks: CoordinateWalks) -> list[_Point]:
        """Let the centre replace the end that it came from, and return the rest, nearest first."""
        self.ends.sort(key=lambda end: self._length(end[0] - walks.place))
        self.ends[0] = walks.place, walks.value
        offsets = [((place - walks.place) * self.is_free, value) for place, value in self.ends[1:]]
        tie = walks.tie or sys.float_info.min  # A noisy function may be exactly 0 at its minimum.
        # A clearly lower end is the centre by now, unless fresh values or a constraint refuted it.
        return [
            _Point(length, abs(value - walks.value) / tie, offset / length)
            for offset, value in offsets
            if (length := self._length(offset))
        ]

    def _distance(self, points: list[_Point], tangent: Array, least: float, reach: Array) -> float:
        """Return how far along the tangent the next flank lies, or 0 if none is needed.

        The side ahead has the nearest point, so the side behind goes first unless it has risen.
        """
        ahead: list[_Point] = []
        behind: list[_Point] = []
        for point in points:
            is_ahead = self._scaled(point.direction) @ self._scaled(tangent) > 0
            (ahead if is_ahead else behind).append(point)
        forth = _next_distance(ahead, behind, least, reach[0])
        back = _next_distance(behind, ahead, least, reach[1])
        rises_behind = any(point.rise > _HIGHER for point in behind)
        return forth if not back or (rises_behind and forth > back) else -back


def _reaches(tangent: Array, index: int, walks: CoordinateWalks, state: SearchState) -> Array:
    """Return how far a line goes each way until that coordinate has no room, or moves a size."""
    box, place = state.space.box, walks.place[index]
    rooms = np.minimum([box.upper[index] - place, place - box.lower[index]], walks.sizes[index])
    reaches: Array = (rooms if tangent[index] > 0 else rooms[::-1]) / abs(tangent[index])
    return reaches


def _next_distance(side: list[_Point], opposite: list[_Point], least: float, reach: float) -> float:
    """Return how far away one side needs a flank, or 0 if it needs none."""
    slope = next((p.rise / p.distance for p in opposite if _HIGHER < p.rise < math.inf), 0.0)
    if side and slope:
        # If the floor is a V with the opposite side's slope, its tip lies at this distance.
        tip = (side[0].distance - side[0].rise / slope) / 2
        if tip > max(_DIP / slope, least):
            return tip
    higher = next((point for point in side if point.rise > _HIGHER), None)
    far = math.inf if higher is None else higher.distance
    # The floor is known to be level up to this distance.
    level = max((point.distance for point in side if point.distance < far), default=0.0)
    if higher is None:
        if 2 * max(level, least) > reach:
            return 0.0
        return min(max(_GROWTH * level or 2 * opposite[0].distance, least), reach)
    if higher.rise <= _TOO_HIGH or far <= _GROWTH * max(level, least):
        return 0.0
    aim = _AIM * far / higher.rise if higher.rise < math.inf else far / _AIM
    if not level and opposite and opposite[0].rise <= _HIGHER:
        level = min(opposite[0].distance, far / _AIM)  # The floor is level just behind.
    return max(aim, math.sqrt(level * far), least)
