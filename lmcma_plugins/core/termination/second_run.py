"""In a second run, the evolution strategy converges from the check's centre with a new shape.

A *flank* is such a run from some way along a valley, to one side of the centre.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from ..portfolio.noise import RECENT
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
# Under noise they are at least this many times the shortest, and typically so many sizes.
_LEAST_RANGE, _NOISY_STEPS = 10, 3
_MOVED = 0.1  # The centre has moved if it is off by this share of the first steps.
# Two ends are apart beyond 10 sqrt(n) last steps, or 10 steps that show above the noise. On a bowl,
# they are about sqrt(n) last steps apart.
_APART = 10
# A run has stuck in a valley if it ends this share of its first steps from its start, or so many of
# its last steps.
_STUCK, _STUCK_STEPS = 0.01, 1e3
_STILL_CONVERGING = 100  # A run that is late may yet move by this many of its present steps.
# A flank's run has settled once it is 30 + n spreads above the centre, since it cannot fall so far.
_SETTLED = 30
_NOISY = 0.5  # It has also settled once this share of the spread is noise.
_DELAYS = 2  # A flank's run that has not reached the floor gets so many more deadlines.
# A tie is the largest difference that counts as none. Under noise, an end is higher beyond 2 ties.
# Each flank then lies where the slope makes 10 ties, and its first steps are a quarter of that way.
_HIGHER, _FLANK_RISE, _FLANK_SHARE = 2, 10, 0.25
_FLANK, _FLANK_STEPS = 0.03, 1e-3  # These are shares of the sizes.
_PRECISION = 1e-3  # A flank resolves this share of the change that the ends' slope predicts.


@dataclass
class SecondRun:
    start: Array  # The first run ended at this place.
    floor: float  # A value below this beats the first run.
    steps: Array
    last_steps: Array  # The run ends at these steps, or when it stalls.
    deadline: float  # The deadline counts evaluations of the whole search.
    launch: Array | None = None  # A flank's run begins here, and not at the start.
    delays: int = 0  # Its deadline may still be put off this often.
    precision: float = 0.0  # It also ends once the spread of its values is below this.
    end: Array | None = None
    last_value: float = math.inf
    is_late: bool = False  # The run has not converged by its deadline.
    reach: Array | float = 0.0  # A late run would have moved on by up to this much.
    is_unsettled: bool = False  # A flank's run is late, and may yet fall below the centre.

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
            resolved.clip(_LAST_STEPS * sizes, steps / 100),
            deadline,
        )

    def flanks(self, walks: CoordinateWalks, state: SearchState) -> list[SecondRun]:
        """Return a run on each side of the centre, if the two runs have ended apart in a valley.

        It may bend, or its walls be so steep that no straight line stays on its floor. Then only
        the floor further along shows whether it falls.
        """
        is_free = np.isin(np.arange(self.steps.size), state.space.continuous)
        offset, sizes, box = self._offset(walks.place) * is_free, walks.sizes, state.space.box
        rise = max(self.floor + walks.tie, self.last_value) - walks.value  # It is the higher end's.
        is_higher = rise > (_HIGHER if walks.is_noisy else 1) * walks.tie
        if not (is_higher and offset.any() and self.is_apart(walks, state)):
            return []
        if walks.is_noisy:
            way = min(_FLANK_RISE * walks.tie / rise, 1.0) * offset
            share = _FLANK_SHARE * np.abs(way / self.steps).max()
            steps, last_steps = np.maximum(share * self.steps, walks.visible_steps), 0 * sizes
            precision = 0.0
        else:
            factor = _FLANK / float(np.abs(offset / sizes).max())
            way, precision = factor * offset, _PRECISION * factor * rise
            steps, last_steps = _FLANK_STEPS * sizes, _LAST_STEPS * sizes
        launches = [(walks.place + side * way).clip(box.lower, box.upper) for side in (-1, 1)]
        return [
            SecondRun(
                walks.place, walks.floor, steps, last_steps, math.inf, launch, _DELAYS, precision
            )
            for launch in launches
        ]

    def is_apart(self, walks: CoordinateWalks, state: SearchState) -> bool:
        """Return whether the two ends lie so far apart that a run has stuck in a valley."""
        assert self.end is not None
        least = np.minimum(_STUCK * self.steps, _STUCK_STEPS * self.last_steps)
        least = _APART * walks.visible_steps if walks.is_noisy else np.maximum(least, self.reach)
        return bool((np.abs(self.end - self.start) > least)[state.space.continuous].any())

    def is_level_with(self, walks: CoordinateWalks) -> bool:
        """Return whether the run has ended at the centre's value, as on a valley's level floor."""
        blur = walks.tie + walks.margin + _SETTLED * self.precision
        return abs(self.last_value - walks.value) <= blur

    @property
    def is_over(self) -> bool:
        return self.end is not None

    def review(self, state: SearchState) -> None:
        is_late = state.evaluations > self.deadline
        has_shrunk = bool((state.steps <= self.last_steps)[state.space.continuous].all())
        noise = state.noise
        has_shrunk |= (
            self.precision > 0 and len(noise.recent) == RECENT and noise.spread < self.precision
        )
        if not (is_late or state.is_stalled or state.is_confirmed or has_shrunk):
            return
        end = state.space.box.decode(state.mean)
        values = noise.recent or [math.inf]
        self.last_value = float(np.median(values)) if noise.is_noisy else min(values)
        self.is_late, self.reach = is_late, _STILL_CONVERGING * state.steps if is_late else 0.0
        self.is_unsettled = is_late and self._may_come_down(end, state)
        if self.is_unsettled and self.delays:
            self.deadline, self.delays = self.deadline + state.time_to_converge, self.delays - 1
        else:
            self.end = end

    def _may_come_down(self, end: Array, state: SearchState) -> bool:
        """Return whether a flank's run has neither come back nor reached the floor beside it."""
        if self.launch is None or (np.abs(end - self.start) < self.steps).all():
            return False
        noise = state.noise
        fall = (_SETTLED + state.space.continuous.size) * noise.spread
        return self.last_value - self.floor <= fall and noise.noise_share < _NOISY

    def valley(self, centre: Array) -> Array:
        """Return the direction between the centre and the further end, scaled to the first steps.

        The centre is at one of the two runs' ends, though under noise only roughly.
        """
        offset = self._offset(centre)
        step: Array = offset / (np.abs(offset / self.steps).max() or 1.0)
        return step

    def _offset(self, centre: Array) -> Array:
        assert self.end is not None
        offsets = centre - self.start, self.end - centre
        return max(offsets, key=lambda one: np.abs(one / self.steps).max())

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
        least = walks.visible_steps if walks.is_noisy else _MOVED * self.steps
        has_moved = (np.abs(walks.place - self.start) > least).any()
        return bool(has_moved) and walks.value < self.floor - walks.margin
