"""CoordinateWalks from a centre: both ways along each coordinate, and along a few learned directions.

On flat ground every small step ties, and noise hides small steps too, so a search stalls anywhere.
A walk therefore goes on until the value rises, and then looks back for where it began to.
"""

from __future__ import annotations

import math

import numpy as np

from ..portfolio.state import SearchState
from ..problem.evaluation import ScoredPoint
from ..problem.types import Array
from .criteria import Tolerances
from .status import Reason, TerminationStatus, named

# Distances are in a coordinate's size, or in its first step if that is more.
_FIRST_DISTANCE, _GROWTH = 1e-3, 16
_REACH = 1e3  # or that many times 1, since a tiny start may be a poor guess
_BRACKET = 2  # with so close a look, no step of a rounded parameter is skipped
_TOLERANCES = 10  # times xtol and ftol: the optimum may lie that far from where they were met
_ROUNDING = 1e-12  # of the value
_NOISES = 3  # standard deviations of one value, which is five of the difference of two readings
_MARGIN = 1e-10  # of the least rise along a coordinate: the rounding of a value that is zero
_GOLDEN, _PRECISION = 0.382, 1e-5  # of the search for a valley's lowest point
_ELSEWHERE = (0.3, -0.4)  # first steps to where the effect of a flat coordinate is tested
_POLE = 0.01  # of the least rise: values that differ by more at the smallest steps have no limit


class CoordinateWalks:
    """The first half go forwards, and the others backwards: the coordinates, then `directions`."""

    def __init__(
        self,
        centre: ScoredPoint,
        value: float,
        noise: float,
        valley: Array | None,
        tolerances: Tolerances,
        state: SearchState,
    ) -> None:
        space, optimum = state.space, state.optimum
        self.place, self.value = space.place_of(centre.x), value
        self.is_noisy, self.steps = state.noise.is_noisy, state.es.initial_steps
        self.tie = max(_TOLERANCES * tolerances.ftol, _ROUNDING * abs(value), _NOISES * noise)
        floors = [low for low in (optimum.level, optimum.confirmed_level) if low <= value]
        # A descent has told how much lower the same optimum may still turn out.
        self.floor = min(value - self.tie, max(floors * (not self.is_noisy), default=math.inf))
        self.sizes = np.maximum(np.abs(self.place), self.steps)
        first = np.maximum(_FIRST_DISTANCE * self.sizes, _TOLERANCES * tolerances.xtol)
        if (integer_steps := space.integer_steps(centre.point)) is not None:
            first = np.where(integer_steps > 0, integer_steps, first)
        self.directions = _directions(self.place, self.sizes, valley, state)
        above, below = space.box.upper - self.place, self.place - space.box.lower
        along = _lengths(self.directions, first, first)
        if valley is not None:  # it may bend
            along[-1] = min(along[-1], (np.abs(valley) / self.sizes).max())
        self.first = np.append(first, along)
        ahead, behind = (_lengths(self.directions, *s) for s in ((above, below), (below, above)))
        behind[0] = 0.0  # that is where the search came from
        room = np.concatenate([above, ahead, below, behind])
        reach = _REACH * np.append(np.maximum(self.sizes, 1.0), np.ones(along.size))
        self.reach = np.minimum(room, np.tile(reach, 2))
        self.is_endless = self.reach < room
        self.distance = np.minimum(np.tile(self.first, 2), self.reach)  # the next; 0 at the end
        self.level = np.zeros(room.size)  # the furthest at which the value had not risen
        self.rise = np.full(room.size, math.inf)  # the nearest at which it had
        self.lowest = np.full(room.size, value)
        self.bracket = np.tile([0.0, 0.0, math.inf], (room.size, 1))  # its distance, in the middle
        self.least_rise = math.inf  # of the value, along a coordinate
        self.elsewhere: dict[int, tuple[float, float]] = {}  # values and their noise

    def record(self, index: int, distance: float, value: float, noise: float) -> None:
        if index < 0:
            self.elsewhere[index] = value, noise
            return
        is_coordinate = index % self.first.size < self.place.size
        if (has_risen := value > self.lowest[index] + self.tie) and is_coordinate:
            self.least_rise = min(self.least_rise, value - self.lowest[index])
        self._narrow_bracket(index, distance, value)
        near, best, far = self.bracket[index]
        if (
            self.lowest[index] < self.floor
            and far < math.inf
            and not (is_coordinate or self.is_noisy)
        ):
            # The rule is no help in such a valley, so go to its lowest point by golden sections.
            longer = far if far - best > best - near else near
            self.distance[index] = (best + _GOLDEN * (longer - best)) * (
                far - near > _PRECISION * best
            )
        elif distance < self.level[index]:
            self.distance[index] = 0.0
        else:
            (self.rise if has_risen else self.level)[index] = distance
            self.distance[index] = self._next_distance(index)

    def _narrow_bracket(self, index: int, distance: float, value: float) -> None:
        near, best, far = self.bracket[index]
        if value < self.lowest[index]:
            self.lowest[index] = value
            self.bracket[index] = (
                (best, distance, far) if distance > best else (near, distance, best)
            )
        elif distance > best:
            self.bracket[index, 2] = min(far, distance)
        else:
            self.bracket[index, 0] = max(near, distance)

    def _next_distance(self, index: int) -> float:
        level, rise, reach = (float(each[index]) for each in (self.level, self.rise, self.reach))
        if rise == math.inf and level < reach:
            return min(_GROWTH * level, reach)
        if _BRACKET * level < rise < math.inf:
            return math.sqrt(level) * math.sqrt(rise)
        return level / 2  # a tie may have been on the far side of a dip

    @property
    def margin(self) -> float:
        return _MARGIN * self.least_rise if self.least_rise < math.inf else 0.0

    @property
    def has_found_lower(self) -> bool:
        along_coordinates = self._by_coordinate(self.lowest).min()
        return bool(along_coordinates < self.floor or self.lowest.min() < self.floor - self.margin)

    def is_overtaken(self, state: SearchState) -> bool:
        """Whether another strand has since gone on from the centre."""
        best = state.incumbent
        if best is None or self.is_noisy or not best.value < self.floor - self.margin:
            return False
        return self.is_far(state.space.place_of(best.x) - self.place)

    def is_far(self, way: Array) -> bool:
        return bool((np.abs(way) > self.first[: self.place.size]).any())

    @property
    def lowest_place(self) -> Array:
        index = int(self.lowest.argmin())
        return self._along(index, float(self.bracket[index, 1]))

    @property
    def visible_steps(self) -> Array:
        """Along each coordinate, a step that changes the value by more than the noise."""
        rises = self._by_coordinate(np.where(self.rise < math.inf, self.rise, self.bracket[:, 1]))
        steps: Array = np.where(rises.any(axis=0), rises.max(axis=0), self.sizes)
        return steps

    @property
    def _flat(self) -> Array:
        """The coordinates that can move, and along which the value never rose."""
        can_move = self._by_coordinate(self.reach > 0).any(axis=0)
        return np.asarray(can_move & self._by_coordinate(self.rise == math.inf).all(axis=0))

    def wanted(self) -> list[int]:
        """Unfinished walks, and then -1 and -2: two places that differ in the flat coordinates."""
        indices: list[int] = np.flatnonzero(self.distance).tolist()
        if indices or self.has_found_lower or not self._flat.any():
            return indices
        return [index for index in (-1, -2) if index not in self.elsewhere]

    def place_of(self, index: int) -> Array:
        if index >= 0:
            return self._along(index, float(self.distance[index]))
        inwards = np.where(np.greater(*self._by_coordinate(self.reach)), self.steps, -self.steps)
        step: Array = inwards * np.where(self._flat, _ELSEWHERE[index], _ELSEWHERE[0])
        return self.place + step

    def _along(self, index: int, distance: float) -> Array:
        (is_backwards, line), n = divmod(index, self.first.size), self.place.size
        direction = np.arange(n) == line if line < n else self.directions[line - n]
        return np.asarray(self.place + (1 - 2 * is_backwards) * distance * direction)

    def fault(self, recent: list[float]) -> TerminationStatus | None:
        """Why a centre with nothing lower around it is no optimum, given the samples' values."""
        flat, is_open = self._flat, self.is_endless & (self.rise == math.inf)
        if flat.any() and (self.rise == math.inf).all():
            return TerminationStatus(Reason.FLAT)
        if flat.any():
            (first, noise), (second, other_noise) = self.elsewhere.values()
            if abs(first - second) > self.tie + _NOISES * (noise + other_noise):
                return TerminationStatus(Reason.PARTLY_FLAT, named(np.flatnonzero(flat)))
        if (gone := np.flatnonzero(self._by_coordinate(is_open).any(axis=0) & ~flat)).size:
            return TerminationStatus(Reason.LEVELS_OFF, f"{named(gone)}, which")
        if is_open[self.place.size] and not flat.any():
            return TerminationStatus(Reason.LEVELS_OFF, "the way from x0, so x")
        gaps = np.array(recent or [math.inf]) - self.value
        if gaps.max() < self.least_rise < math.inf and self._is_pole(gaps):
            return TerminationStatus(Reason.POLE)
        return None

    def _is_pole(self, gaps: Array) -> bool:
        return bool(np.quantile(gaps, 0.25) > max(_POLE * self.least_rise, self.tie))

    def _by_coordinate(self, entries: Array) -> Array:
        """A row for each side, without the walks along the directions."""
        return entries.reshape(2, -1)[:, : self.place.size]


def _directions(place: Array, sizes: Array, valley: Array | None, state: SearchState) -> Array:
    """The way from the start, the samples' longest axes, and last the valley, if there is one."""
    axes = [] if state.is_confirmed else list(state.es.longest_axes)
    learned = np.reshape(axes + [valley] * (valley is not None), (-1, place.size))
    learned = learned * np.isin(np.arange(place.size), state.space.continuous)
    lengths = np.abs(learned / sizes).max(axis=1, keepdims=True)
    return np.vstack([place - state.origin, learned / np.where(lengths > 0, lengths, 1.0)])


def _lengths(directions: Array, above: Array, below: Array) -> Array:
    """How far each direction goes until a coordinate has risen or fallen by that much."""
    with np.errstate(all="ignore"):
        each = np.where(directions > 0, above, below) / np.abs(directions)
    lengths: Array = np.where(directions != 0, each, math.inf).min(axis=1)
    return np.where(directions.any(axis=1), lengths, 0.0)
