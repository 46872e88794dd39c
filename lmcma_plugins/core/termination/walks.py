"""Walks go from a centre both ways along each coordinate, and along a few learned directions.

A *walk* evaluates points at growing distances in one direction. On a plateau every small step ties,
and noise hides small steps too, so a search may stall anywhere. A walk therefore goes on until the
value rises, and then bisects to find where the rise began.
"""

from __future__ import annotations

import math

import numpy as np

from ..portfolio.state import SearchState
from ..problem.evaluation import ScoredPoint
from ..problem.types import Array
from .criteria import Tolerances, suspect_directions
from .status import Reason, TerminationStatus, named

# Distances are in units of a coordinate's size, or of its initial step if that is more.
FIRST_DISTANCE, _GROWTH = 1e-3, 16
_REACH = 1e3  # A walk ends at this many times max(size, 1), since a tiny start may be a poor guess.
# Bisection ends at this ratio of distances, so that no step of a rounded parameter is skipped.
_BRACKET = 2
_TOLERANCES = 10  # The optimum may lie this many times xtol and ftol from where they were met.
_ROUNDING = 1e-12  # Values that differ by this share are equal.
# A change counts from this many standard deviations of one value. That is five of the difference of
# two medians.
_NOISES = 3
# A value that is zero is taken to be rounded by this share of the least rise along a coordinate.
_MARGIN = 1e-10
# A golden-section search finds a valley's lowest point, to this relative precision.
_GOLDEN, _PRECISION = 0.382, 1e-5
_ELSEWHERE = (0.3, -0.4)  # The effect of a flat coordinate is tested this many initial steps away.
# This test takes a shorter step away from a boundary. The boundary is steep if the value rises so
# many times as much as it would along a line. A square root rises four times as much.
_BOUNDARY, _STEEP = -4, 1.25
_FINEST = 0.01  # Noise may vanish at an optimum, so `resolution` shortens a step only by this.
# Values have no limit if they differ by this share of the least rise even at the smallest steps.
_POLE = 0.01


class CoordinateWalks:
    """The first half of the walks go forwards, and the second half backwards.

    Each half has the coordinates first, and then the `directions`.
    """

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
        ftol = tolerances.ftol_at(state)
        self.tie = max(_TOLERANCES * ftol, _ROUNDING * abs(value), _NOISES * noise)
        floors = [low for low in (optimum.level, optimum.confirmed_level) if low <= value]
        # A descent has told how much lower the same optimum may still turn out.
        self.floor = min(
            value - self.tie, math.inf if self.is_noisy else max(floors, default=math.inf)
        )
        self.sizes = state.sizes_at(self.place)
        first = np.maximum(FIRST_DISTANCE * self.sizes, _TOLERANCES * tolerances.xtol)
        if (integer_steps := space.integer_steps(centre.point)) is not None:
            first = np.where(integer_steps > 0, integer_steps, first)
        self.directions = _directions(self.place, self.sizes, valley, state)
        above, below = space.box.upper - self.place, self.place - space.box.lower
        along = _lengths(self.directions, first, first)
        if valley is not None:  # The valley may bend.
            along[-1] = min(along[-1], (np.abs(valley) / self.sizes).max())
        self.first = np.append(first, along)
        ahead, behind = (_lengths(self.directions, *s) for s in ((above, below), (below, above)))
        behind[0] = 0.0  # The search came from there.
        to_bounds = np.concatenate([above, ahead, below, behind])
        reach = _REACH * np.append(np.maximum(self.sizes, 1.0), np.ones(along.size))
        self.reach = np.minimum(to_bounds, np.tile(reach, 2))
        self.is_endless = self.reach < to_bounds
        # Each walk evaluates this distance next, or has ended if it is 0.
        self.distance = np.minimum(np.tile(self.first, 2), self.reach)
        self.level = np.zeros(to_bounds.size)  # The value had not risen up to this distance.
        self.rise = np.full(to_bounds.size, math.inf)  # The value had risen at this distance.
        self.lowest = np.full(to_bounds.size, value)
        # Three distances bracket each walk's lowest value, which lies at the middle one.
        self.bracket = np.tile([0.0, 0.0, math.inf], (to_bounds.size, 1))
        self.least_rise = math.inf  # The value rose by at least this along a coordinate.
        # The two tests of flat coordinates each give a value and its noise.
        self.elsewhere: dict[int, tuple[float, float]] = {}
        # Each walk's first step has risen by this, which is inf where the point was forbidden.
        self.first_rise = np.zeros(to_bounds.size)
        self.tests_boundary = state.is_strict and not (self.is_noisy or state.has_steep_boundary)
        self.has_steep_boundary = False

    def record(self, index: int, distance: float, value: float, noise: float) -> None:
        if index == _BOUNDARY:
            linear = self.first_rise[self._inward_walk] / _GROWTH
            rise = value - self.value
            self.has_steep_boundary = bool(_STEEP * linear + self.tie < rise < math.inf)
            self.tests_boundary = False
            return
        if index < 0:
            self.elsewhere[index] = value, noise
            return
        is_coordinate = index % self.first.size < self.place.size
        if (has_risen := value > self.lowest[index] + self.tie) and is_coordinate:
            if not self.level[index]:
                self.first_rise[index] = value - self.value
            self.least_rise = min(self.least_rise, value - self.lowest[index])
        self._narrow_bracket(index, distance, value)
        near, best, far = self.bracket[index]
        if (
            self.lowest[index] < self.floor
            and far < math.inf
            and not (is_coordinate or self.is_noisy)
        ):
            # Samples are no help in such a valley, so golden sections find its lowest point.
            longer = far if far - best > best - near else near
            is_wide = far - near > _PRECISION * best
            self.distance[index] = best + _GOLDEN * (longer - best) if is_wide else 0.0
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
        return level / 2  # A tie may have been on the far side of a dip.

    @property
    def margin(self) -> float:
        return _MARGIN * self.least_rise if self.least_rise < math.inf else 0.0

    @property
    def has_found_lower(self) -> bool:
        along_coordinates = self._by_coordinate(self.lowest).min()
        return bool(along_coordinates < self.floor or self.lowest.min() < self.floor - self.margin)

    def is_overtaken(self, state: SearchState) -> bool:
        """Return whether a solver has since found a lower point away from the centre."""
        best = state.incumbent
        if best is None or self.is_noisy or not best.value < self.floor - self.margin:
            return False
        return self.is_far(state.space.place_of(best.x) - self.place)

    def is_far(self, offset: Array) -> bool:
        return bool((np.abs(offset) > self.first[: self.place.size]).any())

    @property
    def lowest_place(self) -> Array:
        index = int(self.lowest.argmin())
        return self._along(index, float(self.bracket[index, 1]))

    @property
    def visible_steps(self) -> Array:
        """These steps, one along each coordinate, change the value by more than the noise."""
        rises = self._by_coordinate(np.where(self.rise < math.inf, self.rise, self.bracket[:, 1]))
        steps: Array = np.where(rises.any(axis=0), rises.max(axis=0), self.sizes)
        return steps

    @property
    def resolution(self) -> Array:
        """These are the visible steps, shortened where a walk's first step has risen by over a tie.

        The rise is taken to grow as the square of the step. On a kink, even shorter steps show.
        """
        rise = self._by_coordinate(self.first_rise).min(axis=0)
        is_steep = (rise > 0) & (rise < math.inf)
        squares = np.divide(self.tie, rise, out=np.ones(rise.size), where=is_steep)
        steps: Array = self.visible_steps * np.sqrt(squares).clip(_FINEST, 1.0)
        return steps

    @property
    def flat(self) -> Array:
        """This marks the coordinates that can move, and along which the value never rose."""
        can_move = self._by_coordinate(self.reach > 0).any(axis=0)
        return np.asarray(can_move & self._by_coordinate(self.rise == math.inf).all(axis=0))

    def wanted(self) -> list[int]:
        """Return the indices of the unfinished walks, or after those the tests that are due.

        The tests are -1 and -2, which differ only in the flat coordinates, and `_BOUNDARY`.
        """
        indices: list[int] = np.flatnonzero(self.distance).tolist()
        if not indices and self.tests_boundary and self._inward_walk is not None:
            return [_BOUNDARY]
        if indices or self.has_found_lower or not self.flat.any():
            return indices
        return [index for index in (-1, -2) if index not in self.elsewhere]

    @property
    def _inward_walk(self) -> int | None:
        """This is the steepest of the walks whose opposite has met a boundary at once."""
        opposite = np.roll(self.first_rise, self.first.size)
        is_inward = np.isinf(opposite) & np.isfinite(self.first_rise)
        rises = np.where(is_inward, self.first_rise, 0.0)
        return int(rises.argmax()) if rises.any() else None

    def place_of(self, index: int) -> Array:
        if index == _BOUNDARY and (walk := self._inward_walk) is not None:
            return self._along(walk, float(self.rise[walk]) / _GROWTH)
        if index >= 0:
            return self._along(index, float(self.distance[index]))
        inwards = np.where(np.greater(*self._by_coordinate(self.reach)), self.steps, -self.steps)
        step: Array = inwards * np.where(self.flat, _ELSEWHERE[index], _ELSEWHERE[0])
        return self.place + step

    def _along(self, index: int, distance: float) -> Array:
        (is_backwards, line), n = divmod(index, self.first.size), self.place.size
        direction = np.arange(n) == line if line < n else self.directions[line - n]
        return np.asarray(self.place + (-1 if is_backwards else 1) * distance * direction)

    def fault(self, recent: list[float]) -> TerminationStatus | None:
        """Return why the centre is no optimum although nothing around it is lower, if it is none.

        ``recent`` has the samples' values.
        """
        flat, is_open = self.flat, self.is_endless & (self.rise == math.inf)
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
        """Return a row for each side, without the walks along the directions."""
        return entries.reshape(2, -1)[:, : self.place.size]


def _directions(place: Array, sizes: Array, valley: Array | None, state: SearchState) -> Array:
    """Return the direction from x0, other likely ways down, and last the valley if any."""
    axes = [] if state.is_confirmed else list(state.es.longest_axes)
    # An average may lag far behind the best result. With one coordinate, the walks go there anyway.
    if state.noise.is_noisy and state.incumbent is not None and place.size > 1:
        axes.append(state.space.place_of(state.incumbent.x) - place)
    for step in suspect_directions(state):
        axes.append(np.zeros(place.size))
        axes[-1][state.space.continuous] = step
    learned = np.reshape(axes if valley is None else [*axes, valley], (-1, place.size))
    learned = learned * np.isin(np.arange(place.size), state.space.continuous)
    lengths = np.abs(learned / sizes).max(axis=1, keepdims=True)
    return np.vstack([place - state.origin, learned / np.where(lengths > 0, lengths, 1.0)])


def _lengths(directions: Array, above: Array, below: Array) -> Array:
    """Return how far each direction goes until a coordinate is up ``above`` or down ``below``."""
    with np.errstate(all="ignore"):
        each = np.where(directions > 0, above, below) / np.abs(directions)
    lengths: Array = np.where(directions != 0, each, math.inf).min(axis=1)
    return np.where(directions.any(axis=1), lengths, 0.0)
