"""A *flank* is a run of the evolution strategy from some way along a valley.

A valley may bend, or its walls be so steep that no straight line stays on its floor. Then only the
floor further along shows whether it falls, and a flank's run finds that floor.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..portfolio.noise import RECENT
from ..portfolio.state import SearchState
from ..problem.types import Array
from .second_run import LAST_STEPS, Run, SecondRun
from .walks import CoordinateWalks

# A flank's run has settled once it is 30 + n spreads above the centre, since it cannot fall so far.
_SETTLED = 30
_NOISY = 0.5  # It has also settled once this share of the spread is noise.
_DELAYS = 2  # A run that has not settled gets so many more deadlines.
_FLANK, _FLANK_STEPS = 0.03, 1e-3  # Without noise, these are shares of the sizes.
_PRECISION = 1e-3  # A flank resolves this share of the change that the ends' slope predicts.


@dataclass(kw_only=True)
class Flank(Run):
    launch: Array  # The run begins here.
    precision: float  # It ends once the spread of its values is below this.
    delays: int = _DELAYS  # Its deadline may still be put off this often.
    is_unsettled: bool = False  # It is late, and may yet fall below the centre.

    @classmethod
    def at(
        cls, way: Array, steps: Array, precision: float, walks: CoordinateWalks, state: SearchState
    ) -> Flank:
        """Return the flank that begins so far from the centre."""
        box = state.space.box
        return cls(
            walks.place,
            walks.floor,
            steps,
            (0.0 if walks.is_noisy else LAST_STEPS) * walks.sizes,
            state.evaluations + state.time_to_converge,
            launch=(walks.place + way).clip(box.lower, box.upper),
            precision=precision,
        )

    def _has_converged(self, state: SearchState) -> bool:
        noise = state.noise
        is_precise = len(noise.recent) == RECENT and noise.spread < self.precision
        return is_precise or super()._has_converged(state)

    def _finish(self, end: Array, state: SearchState) -> None:
        self.is_unsettled = self.is_late and self._may_come_down(end, state)
        if self.is_unsettled and self.delays:
            self.deadline, self.delays = self.deadline + state.time_to_converge, self.delays - 1
        else:
            self.end = end

    def _may_come_down(self, end: Array, state: SearchState) -> bool:
        """Return whether the run has neither come back nor reached the floor."""
        if (np.abs(end - self.start) < self.steps).all():
            return False
        noise = state.noise
        fall = (_SETTLED + state.space.continuous.size) * noise.spread
        return self.last_value - self.floor <= fall and noise.noise_share < _NOISY

    def is_level_with(self, walks: CoordinateWalks) -> bool:
        """Return whether the run has ended at the centre's value, as on a valley's level floor."""
        blur = walks.tie + walks.margin + _SETTLED * self.precision
        return abs(self.last_value - walks.value) <= blur


class ExactFlanks:
    """Without noise, one flank to each side is enough: any fall between them shows."""

    def __init__(self, run: SecondRun, walks: CoordinateWalks, state: SearchState) -> None:
        is_free = np.isin(np.arange(run.steps.size), state.space.continuous)
        offset = run.offset(walks.place) * is_free
        rise = max(run.floor + walks.tie, run.last_value) - walks.value  # It is the higher end's.
        self.ways: list[Array] = []
        if rise > walks.tie and offset.any() and run.is_apart(walks, state):
            factor = _FLANK / float(np.abs(offset / walks.sizes).max())
            self.ways = [-factor * offset, factor * offset]
            self.precision = _PRECISION * factor * rise

    def add(self, flank: Flank, walks: CoordinateWalks, state: SearchState) -> None:
        if flank.is_level_with(walks):
            self.ways = []

    def next(self, walks: CoordinateWalks, state: SearchState) -> Flank | None:
        if not self.ways:
            return None
        return Flank.at(self.ways.pop(0), _FLANK_STEPS * walks.sizes, self.precision, walks, state)
