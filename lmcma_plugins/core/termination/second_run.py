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
_FIRST_STEPS, LAST_STEPS = 1e-5, 1e-11
# The first steps are this many times the shortest that noise or a tolerance resolves. A valley's
# walls may be about that much steeper than its floor.
_RANGE = 1e4
# Under noise they are at least this many times the shortest, and typically so many sizes.
_LEAST_RANGE, _NOISY_STEPS = 10, 3
_MOVED = 0.1  # The centre has moved if it is off by this share of the first steps.
# Two ends are apart beyond 10 sqrt(n) last steps, or with noisy constraints 10 visible steps. On a
# bowl, they are about sqrt(n) last steps apart.
_APART = 10
# A run has stuck in a valley if it ends this share of its first steps from its start, or so many of
# its last steps.
_STUCK, _STUCK_STEPS = 0.01, 1e3
_UNRESOLVED = 3  # Noise alone leaves two ends within this many times the walks' resolution.
_STILL_CONVERGING = 100  # A run that is late may yet move by this many of its present steps.


@dataclass
class Run:
    """A check lets the evolution strategy converge, and notes where it ends."""

    start: Array  # The check's centre was at this place.
    floor: float  # A value below this beats that centre.
    steps: Array
    last_steps: Array  # The run ends at these steps, or when it stalls.
    deadline: float  # The deadline counts evaluations of the whole search.
    end: Array | None = None
    last_value: float = math.inf
    is_late: bool = False  # The run has not converged by its deadline.
    reach: Array | float = 0.0  # A late run would have moved on by up to this much.

    @property
    def is_over(self) -> bool:
        return self.end is not None

    def review(self, state: SearchState) -> None:
        is_late = state.evaluations > self.deadline
        if not (is_late or self._has_converged(state)):
            return
        values = state.noise.recent or [math.inf]
        self.last_value = float(np.median(values)) if state.noise.is_noisy else min(values)
        self.is_late, self.reach = is_late, _STILL_CONVERGING * state.steps if is_late else 0.0
        self._finish(state.space.box.decode(state.mean), state)

    def _has_converged(self, state: SearchState) -> bool:
        has_shrunk = bool((state.steps <= self.last_steps)[state.space.continuous].all())
        return has_shrunk or state.is_stalled or state.is_confirmed

    def _finish(self, end: Array, state: SearchState) -> None:
        self.end = end

    def is_apart(self, walks: CoordinateWalks, state: SearchState) -> bool:
        """Return whether the two ends lie so far apart that a run has stuck in a valley."""
        assert self.end is not None
        if not walks.is_noisy:
            least = np.minimum(_STUCK * self.steps, _STUCK_STEPS * self.last_steps)
            least = np.maximum(least, self.reach)
        elif state.noise.has_noisy_constraints:  # The ends scatter more than their values show.
            least = _APART * walks.visible_steps
        else:
            least = _UNRESOLVED * walks.resolution
        is_apart = (np.abs(self.end - self.start) > least) & ~(walks.flat & walks.is_noisy)
        return bool(is_apart[state.space.continuous].any())

    def valley(self, centre: Array) -> Array:
        """Return the direction between the centre and the further end, scaled to the first steps.

        The centre is at one of the two runs' ends, though under noise only roughly.
        """
        offset = self.offset(centre)
        step: Array = offset / (np.abs(offset / self.steps).max() or 1.0)
        return step

    def offset(self, centre: Array) -> Array:
        assert self.end is not None
        offsets = centre - self.start, self.end - centre
        return max(offsets, key=lambda one: np.abs(one / self.steps).max())


class SecondRun(Run):
    @classmethod
    def after(cls, walks: CoordinateWalks, tolerances: Tolerances, state: SearchState) -> SecondRun:
        sizes = walks.sizes
        deadline = state.evaluations + max(state.evaluations / 2, state.time_to_converge)
        if walks.is_noisy:
            # A coordinate near zero has no telling size, so all steps get about the same effect.
            visible = walks.visible_steps
            ratio = _NOISY_STEPS * np.median((sizes / visible)[state.space.continuous])
            even = np.clip(ratio, _LEAST_RANGE, _RANGE) * np.where(walks.flat, 0.0, visible)
            steps = np.maximum(even, sizes.clip(visible, _RANGE * visible))
            return cls(walks.place, walks.floor, steps, 0 * sizes, deadline)
        resolved = state.steps if tolerances.are_set else 0 * state.steps
        steps = (_RANGE * resolved).clip(_FIRST_STEPS * sizes, sizes)
        return cls(
            walks.place,
            walks.floor,
            steps,
            resolved.clip(LAST_STEPS * sizes, steps / 100),
            deadline,
        )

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
