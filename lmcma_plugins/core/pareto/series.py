"""This module says which subproblem comes next, how long it lasts, and when the front settles."""

from __future__ import annotations

import math
from dataclasses import dataclass, field

import numpy as np

from ..portfolio.state import SearchState
from ..problem.candidate import scatter
from ..problem.dominance import position
from ..problem.front import Front
from ..problem.solver import Request
from ..problem.types import Array
from ..termination.criteria import Tolerances
from ..termination.status import TerminationStatus
from .subproblem import Aim, Subproblem

_CYCLE = (Aim.GAP, Aim.BASIN, Aim.BOWL, Aim.GAP, Aim.SUM)
# This is the least weight, since an objective without one could take any value.
_LEAST_WEIGHT = 0.02
# A restart that ends this near the front makes the next one this many times rarer.
_SAME, _BACK_OFF = 0.01, 3
# The ratio of two scales changes by at most this factor, since a front may still lack a whole side.
_MOST_SCALE_CHANGE = 30
_WIDENING = 2.0  # Where samples lead, their steps grow this much for the next subproblem.

# The *patience* is the number of jobs that a subproblem may go without progress. It is at least
# this many jobs for each parameter plus this many job lengths, which a descent's first step takes.
_SWEEPS, _JOB_LENGTHS = 3.0, 6.0
# The patience is also at least this share of all results, so that ever harder subproblems get
# solved.
_PATIENCE = 0.03
_LONGEST = 6.0  # After this many times its patience, a subproblem yields to the rest of the front.
# Progress is a decrease by this share of the front's range, over the number of subproblems so far.
_LEAST_PROGRESS = 0.02

# A front is settled if its hypervolume grows by less than this share of the cube that it spans.
_TOLERANCE = 1e-3
# The tolerance is looser under noise, where ever lower outliers add hypervolume.
_UNDER_NOISE = 0.1
_REVIEW = 1.5  # The front is reviewed each time that the results have grown by this factor.


def next_subproblem(
    last: Subproblem,
    progress: SubproblemProgress,
    end: int | None,
    front: Front,
    state: SearchState,
    request: Request,
) -> Subproblem:
    """Return the next in the series: the middle, each side, each end, and then a cycle.

    The cycle has gaps, restarts and ends. A *side* leaves one objective out, and so reaches the
    corners of a concave front. An *end* minimises one objective. Weighted sums come first, because
    far from the front a maximum would be a narrow ridge. ``end`` names an end that is due for a
    check.
    """
    serial, count, rng = last.serial + 1, front.objectives, request.generator(4)
    weights, place, aim = np.ones(count), np.zeros(count), Aim.SUM
    agreements = last.agreements
    if last.is_restart:
        agreements = agreements + 1 if abs(state.best_value - progress.value_to_beat) < _SAME else 0
    before_cycle = 1 + count * (1 if count == 2 else 2)  # With two objectives, a side is an end.
    if end is not None:
        aim, weights = Aim.END, _end(end, count)
    elif serial > before_cycle:
        cycles, phase = divmod(serial - before_cycle - 1, len(_CYCLE))
        may_restart = state.options.tuning.fresh_starts and not (cycles + 1) % _BACK_OFF**agreements
        aim = _CYCLE[phase] if may_restart or not _CYCLE[phase].is_restart else Aim.GAP
        if aim == Aim.GAP:
            direction = rng.standard_normal(count)
            direction *= np.sign(direction[0] - direction.mean())
            place = position(direction, 2 * scatter(serial) - 1)
        elif aim == Aim.SUM:
            weights = _end(cycles, count)
        else:
            weights = rng.dirichlet(weights) + _LEAST_WEIGHT
    elif serial > count + 1:
        weights = _end(serial, count)
    elif serial > 1:
        weights[serial % count] = _LEAST_WEIGHT
    scale = front.spread
    if last.serial:
        growth = (front.scale / last.scale).max()
        scale = np.maximum(front.scale, np.array(last.scale) * (growth / _MOST_SCALE_CHANGE))
    share = 1.0 if state.is_smooth else min(_WIDENING * state.es.relative_sigma, 1.0)
    share = 1.0 if Aim.END in (aim, last.aim) else share
    vectors = weights / weights.sum(), front.ideal + place * front.scale, scale
    head = serial, request.job, aim, int(rng.integers(2**31)), agreements, share
    return Subproblem(*head, *(tuple(vector.tolist()) for vector in vectors))


def _end(index: int, count: int) -> Array:
    return np.where(np.arange(count) == index % count, 1.0, _LEAST_WEIGHT)


@dataclass
class SubproblemProgress:
    """A subproblem goes on while it makes progress. Time is counted in its own jobs."""

    value_to_beat: float = math.inf  # This was the front's best value when the subproblem began.
    level: float = math.inf  # This was the best value at the last progress.
    level_at: int = 0
    jobs: int = 0

    def note(self, best_value: float, serial: int) -> None:
        self.jobs += 1
        if best_value < self.level - _LEAST_PROGRESS / (serial + 1):
            self.level, self.level_at = best_value, self.jobs

    def is_over(self, state: SearchState, share: float) -> bool:
        """Return whether the subproblem should end, given its ``share`` of the workers."""
        least = _SWEEPS * (state.space.parameters + 4)
        least += _JOB_LENGTHS * share * state.workers.count
        patience = max(least, _PATIENCE * state.evaluations)
        return self.jobs - self.level_at > patience or self.jobs > _LONGEST * patience


@dataclass
class FrontReview:
    """A review compares the front with an earlier one, to see whether it has settled.

    The front is *settled* once a whole cycle and more has hardly improved it. A search that is to
    end then seeks each end of the front, with all the checks of one objective.
    """

    is_watched: bool = False
    values: Array = field(default_factory=lambda: np.zeros((0, 0)))
    evaluations: int = 0
    serial: int = 0
    end_due: int | None = None  # This objective's end is the next to check.
    checked_in: int = -1  # The last check was made in this subproblem.
    # This is the status of an end that failed, or of the last end if the front stayed settled.
    status: TerminationStatus | None = None

    def update(self, front: Front, state: SearchState, tolerances: Tolerances, serial: int) -> None:
        """Review the front if that is due. Call this before each subproblem."""
        if state.options.restarts or not self.is_watched:
            self.end_due = self.status = None
        is_due = state.evaluations > _REVIEW * self.evaluations and self.end_due is None
        if is_due and serial >= self.serial + len(_CYCLE):
            is_ending = self.is_watched and not state.options.restarts
            if is_ending and self.serial and not self._has_improved(front, state, tolerances):
                self.end_due = 0
            self.values, self.evaluations, self.serial = front.values, state.evaluations, serial

    def note_check(
        self,
        status: TerminationStatus,
        front: Front,
        state: SearchState,
        tolerances: Tolerances,
        serial: int,
    ) -> None:
        if self.end_due is None or serial == self.checked_in:
            return
        self.checked_in, self.end_due = serial, self.end_due + 1
        front.rescale()
        if self._has_improved(front, state, tolerances):
            self.end_due = None
        elif not status.is_checked or self.end_due == front.objectives:
            self.end_due, self.status = None, status

    def _has_improved(self, front: Front, state: SearchState, tolerances: Tolerances) -> bool:
        tolerance = tolerances.ftol or (_UNDER_NOISE if state.noise.is_noisy else _TOLERANCE)
        return front.gain_over(self.values) >= tolerance
