"""In a second run, the evolution strategy converges from the check's centre with a new shape."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from ..portfolio.state import SearchState
from ..problem.types import Array
from .criteria import Tolerances
from .walks import CoordinateWalks

# The steps are these shares of each coordinate's size, so short that a curved valley is about
# straight.
_FIRST_STEPS, _LAST_STEPS = 1e-5, 1e-11
# The first steps are this many times the shortest that noise or a tolerance resolves. A valley's
# walls may be about that much steeper than its floor.
_RANGE = 1e4
_MOVED = 0.1  # The centre has moved if it is off by this share of the first steps.
# Two ends are apart beyond this x sqrt(n) last steps. On a bowl, they are about sqrt(n) last steps
# apart.
_APART = 10
_STUCK = 0.01  # A run that ends this share of its first steps from its start has stuck in a valley.
_FLANK, _FLANK_STEPS = 0.03, 1e-3  # These are shares of the sizes.


@dataclass
class SecondRun:
    start: Array  # The first run ended at this place.
    floor: float  # A value below this beats the first run.
    steps: Array
    last_steps: Array  # The run ends at these steps, or when it stalls.
    deadline: float  # The deadline counts evaluations of the whole search.
    end: Array | None = None
    last_value: float = math.inf
    is_late: bool = False  # The run has not converged by its deadline.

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

    def flanks(self, walks: CoordinateWalks, state: SearchState) -> list[SecondRun]:
        """Return a run on each side of the centre, if the two runs have ended apart in a valley.

        Its walls may be so steep that no straight line stays on its floor, and then only the floor
        further along shows whether it falls.
        """
        assert self.end is not None
        offset = (self.end - self.start) * np.isin(np.arange(self.end.size), state.space.continuous)
        if self.is_late or walks.is_noisy or np.abs(offset / self.steps).max() < _STUCK:
            return []
        if self.is_level_with(walks):
            return []
        sizes, box = walks.sizes, state.space.box
        way = _FLANK * offset / np.abs(offset / sizes).max()
        starts = [(walks.place + side * way).clip(box.lower, box.upper) for side in (-1, 1)]
        return [
            SecondRun(start, walks.floor, _FLANK_STEPS * sizes, _LAST_STEPS * sizes, math.inf)
            for start in starts
        ]

    def is_level_with(self, walks: CoordinateWalks) -> bool:
        """Return whether the run has ended at the centre's value, as on a valley's level floor."""
        return abs(self.last_value - walks.value) <= walks.tie + walks.margin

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
            self.last_value = min(state.noise.recent, default=math.inf)

    def valley(self, centre: Array) -> Array:
        """Return the direction between the centre and the further end, scaled to the first steps.

        The centre is at one of the two runs' ends, though under noise only roughly.
        """
        assert self.end is not None
        offsets = centre - self.start, self.end - centre
        offset = max(offsets, key=lambda one: np.abs(one / self.steps).max())
        step: Array = offset / (np.abs(offset / self.steps).max() or 1.0)
        return step

    def refutes_tolerance(self, tolerances: Tolerances, state: SearchState) -> bool:
        """Return whether the two ends are further apart than the steps that met a tolerance."""
        assert self.end is not None
        free = state.space.continuous
        is_apart = np.abs(self.end - self.start) > _APART * np.sqrt(free.size) * self.last_steps
        return tolerances.are_set and bool(is_apart[free].any())

    def is_hopeless(self, walks: CoordinateWalks) -> bool:
        """Return whether the whole run and the walks have moved less than a walk's first step."""
        return (
            self.is_late
            and not walks.is_noisy
            and not walks.is_far(walks.lowest_place - self.start)
        )

    def has_found_new_optimum(self, walks: CoordinateWalks) -> bool:
        """Return whether the second walks' centre is a new optimum, yet to be found twice."""
        has_moved = (np.abs(walks.place - self.start) > _MOVED * self.steps).any()
        return bool(has_moved) and walks.value < self.floor - walks.margin
