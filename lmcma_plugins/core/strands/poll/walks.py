"""Walks from a centre: both ways along each coordinate, and along the way from the start.

On flat ground every small step ties, so a search stalls anywhere. A walk therefore goes on until
the value rises, and then looks back for where it began to.
"""

from __future__ import annotations

import math

import numpy as np

from ...reasons import Reason, Verdict, named
from ...results.answer import Evaluation
from ...results.view import View
from ...stored import stored
from ...types import Array

# Distances are in a coordinate's size, or in its first step if that is more.
_FIRST_DISTANCE, _GROWTH = 1e-3, 16
_REACH = 1e3  # or that many times 1, since a tiny start may be a poor guess
_BRACKET = 2  # with so close a look, no step of a rounded parameter is skipped
_TOLERANCES = 10  # times xtol and ftol: the optimum may lie that far from where they were met
_ROUNDING = 1e-12  # of the value
_ELSEWHERE = (0.3, -0.4)  # first steps to where the effect of a flat coordinate is tested
_POLE = 0.01  # of the least rise: values that differ by more at the smallest steps have no limit


@stored(
    "walks",
    "centre place way steps tie floor first reach is_endless distance level rise lowest least_rise "
    "elsewhere",
)
class Walks:
    """The first n + 1 go forwards, and the others backwards. The last of each is along the way."""

    def __init__(self, centre: Evaluation, results: View) -> None:
        space, ending = results.space, results.ending
        self.centre, self.place = centre, space.place_of(centre.x)
        self.way, self.steps = self.place - results.origin, results.samples.first_steps
        self.tie = max(_TOLERANCES * ending.ftol, _ROUNDING * abs(centre.value))
        floors = [low for low in (ending.level, ending.confirmed_down_to) if low <= centre.value]
        # A descent has told how much lower the same optimum may still turn out.
        self.floor = min(centre.value - self.tie, max(floors, default=math.inf))
        sizes = np.maximum(np.abs(self.place), self.steps)
        first = np.maximum(_FIRST_DISTANCE * sizes, _TOLERANCES * ending.xtol)
        if (grain := space.grain(centre.point)) is not None:
            first = np.where(grain > 0, grain, first)
        above, below = space.box.upper - self.place, self.place - space.box.lower
        moving = self.way != 0
        with np.errstate(over="ignore"):
            ahead = (np.where(self.way > 0, above, below) / np.abs(self.way + ~moving))[moving]
            along = (first / np.abs(self.way + ~moving))[moving]
        self.first = np.append(first, along.min(initial=math.inf))
        room = np.concatenate([above, [ahead.min() if ahead.size else 0.0], below, [0.0]])
        self.reach = np.minimum(room, np.tile(_REACH * np.append(np.maximum(sizes, 1.0), 1.0), 2))
        self.is_endless = self.reach < room
        self.distance = np.minimum(np.tile(self.first, 2), self.reach)  # the next; 0 at the end
        self.level = np.zeros(room.size)  # the furthest at which the value had not risen
        self.rise = np.full(room.size, math.inf)  # the nearest at which it had
        self.lowest = np.full(room.size, centre.value)
        self.least_rise = math.inf  # of the value
        self.elsewhere: dict[int, float] = {}

    def record(self, index: int, distance: float, value: float) -> None:
        if index < 0:
            self.elsewhere[index] = value
            return
        self.least_rise = min(self.least_rise, value - self.centre.value)
        has_risen = value > self.lowest[index] + self.tie
        self.lowest[index] = min(self.lowest[index], value)
        if distance < self.level[index]:
            self.distance[index] = 0.0
            return
        (self.rise if has_risen else self.level)[index] = distance
        level, rise, reach = self.level[index], self.rise[index], self.reach[index]
        if rise == math.inf and level < reach:
            self.distance[index] = min(_GROWTH * level, reach)
        elif _BRACKET * level < rise < math.inf:
            self.distance[index] = math.sqrt(level) * math.sqrt(rise)
        else:  # a tie may have been on the far side of a dip
            self.distance[index] = level / 2

    @property
    def has_found_lower(self) -> bool:
        return bool(self.lowest.min() < self.floor)

    @property
    def _flat(self) -> Array:
        """The coordinates that can move, and along which the value never rose."""
        can_move = _by_coordinate(self.reach > 0).any(axis=0)
        return np.asarray(can_move & _by_coordinate(self.rise == math.inf).all(axis=0))

    def wanted(self) -> list[int]:
        """Unfinished walks, and then -1 and -2: two places that differ in the flat coordinates."""
        indices: list[int] = np.flatnonzero(self.distance).tolist()
        if indices or self.has_found_lower or not self._flat.any():
            return indices
        return [index for index in (-1, -2) if index not in self.elsewhere]

    def place_of(self, index: int) -> Array:
        if index < 0:
            inwards = np.where(np.greater(*_by_coordinate(self.reach)), self.steps, -self.steps)
            step: Array = inwards * np.where(self._flat, _ELSEWHERE[index], _ELSEWHERE[0])
            return self.place + step
        is_backwards, coordinate = divmod(index, self.first.size)
        is_way = coordinate == self.place.size
        direction = self.way if is_way else np.arange(self.place.size) == coordinate
        step = (1 - 2 * is_backwards) * float(self.distance[index]) * direction
        return np.asarray(self.place + step)

    def fault(self, recent: list[float]) -> Verdict | None:
        """Why a centre with nothing lower around it is no optimum, given the samples' values."""
        flat, is_open = self._flat, self.is_endless & (self.rise == math.inf)
        if flat.any() and (self.rise == math.inf).all():
            return Verdict(Reason.FLAT)
        if flat.any() and abs(self.elsewhere[-1] - self.elsewhere[-2]) > self.tie:
            return Verdict(Reason.PARTLY_FLAT, named(np.flatnonzero(flat)))
        if (gone := np.flatnonzero(_by_coordinate(is_open).any(axis=0) & ~flat)).size:
            return Verdict(Reason.LEVELS_OFF, f"{named(gone)}, which")
        if is_open[self.place.size] and not flat.any():
            return Verdict(Reason.LEVELS_OFF, "the way from x0, so x")
        gaps = np.array(recent or [math.inf]) - self.centre.value
        if gaps.max() < self.least_rise < math.inf and self._is_pole(gaps):
            return Verdict(Reason.POLE)
        return None

    def _is_pole(self, gaps: Array) -> bool:
        return bool(np.quantile(gaps, 0.25) > max(_POLE * self.least_rise, self.tie))


def _by_coordinate(entries: Array) -> Array:
    """A row for each side, without the walks along the way."""
    return entries.reshape(2, -1)[:, :-1]
