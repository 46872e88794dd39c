"""The rule converges once more from the poll's centre, with a new shape."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..portfolio.state import SearchState
from ..problem.types import Array
from .criteria import Tolerances
from .walks import CoordinateWalks

# Of each coordinate's size: so short that a curved valley is about straight.
_FIRST_STEPS, _LAST_STEPS = 1e-5, 1e-11
# Times what noise or a tolerance lets it resolve. A valley's walls may be about that much steeper
# than its floor.
_RANGE = 1e4
_MOVED = 0.1  # of its first steps
_APART = 10  # times sqrt(n) of its last steps; on a bowl, the ends are about sqrt(n) of them apart


@dataclass
class SecondRun:
    start: Array  # the place where the first run ended
    floor: float  # below which a value beats that one
    steps: Array
    last_steps: Array  # or it goes on until it stalls
    deadline: float  # in evaluations of the whole search
    end: Array | None = None
    is_late: bool = False  # it has not converged

    @classmethod
    def after(cls, walks: CoordinateWalks, tolerances: Tolerances, state: SearchState) -> SecondRun:
        sizes = walks.sizes
        deadline = state.evaluations + max(state.evaluations / 2, state.time_to_converge)
        if walks.is_noisy:
            visible = walks.visible_steps
            return cls(
                walks.place, walks.floor, sizes.clip(visible, _RANGE * visible), 0 * sizes, deadline
            )
        resolved = state.steps if tolerances.are_set else 0 * state.steps
        steps = (_RANGE * resolved).clip(_FIRST_STEPS * sizes, sizes)
        return cls(
            walks.place,
            walks.floor,
            steps,
            resolved.clip(_LAST_STEPS * sizes, steps / 100),
            deadline,
        )

    @property
    def is_over(self) -> bool:
        return self.end is not None

    def review(self, state: SearchState) -> None:
        free = state.space.continuous
        self.is_late = state.evaluations > self.deadline
        if (
            self.is_late
            or state.is_stalled
            or state.is_confirmed
            or (state.steps <= self.last_steps)[free].all()
        ):
            self.end = state.space.box.decode(state.mean)

    def valley(self, centre: Array) -> Array:
        """The step from one end to the other, as long as its first steps. One is the centre."""
        assert self.end is not None
        way = (self.end if np.array_equal(centre, self.start) else centre) - self.start
        step: Array = way / (np.abs(way / self.steps).max() or 1.0)
        return step

    def refutes_tolerance(self, tolerances: Tolerances, state: SearchState) -> bool:
        """Whether its two ends are further apart than the steps at which a tolerance was met."""
        assert self.end is not None
        free = state.space.continuous
        is_apart = np.abs(self.end - self.start) > _APART * np.sqrt(free.size) * self.last_steps
        return tolerances.are_set and bool(is_apart[free].any())

    def is_hopeless(self, walks: CoordinateWalks) -> bool:
        """Whether all its time and the walks have not made one first step of a poll."""
        return (
            self.is_late
            and not walks.is_noisy
            and not walks.is_far(walks.lowest_place - self.start)
        )

    def has_gained(self, walks: CoordinateWalks) -> bool:
        """Whether the second poll's centre is a new optimum, which has yet to be found twice."""
        has_moved = (np.abs(walks.place - self.start) > _MOVED * self.steps).any()
        return bool(has_moved) and walks.value < self.floor - walks.margin
