"""Which subproblem comes next, how long it lasts, and when the front is settled."""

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
_SLIGHT = 0.02  # the least weight: an objective without any could be anything
_SAME, _BACK_OFF = 0.01, 3  # a restart that ends so near the front makes the next so much rarer
_MOST_TILT = 30  # by which the ratio of two scales may change; a front may lack a whole side yet
_WIDENING = 2.0  # of the samples' steps, where they lead and go on to the next subproblem

# The least patience: jobs for each parameter, and job lengths. A descent's first step takes that.
_SWEEPS, _JOB_LENGTHS = 3.0, 6.0
_PATIENCE = 0.03  # of all results so far, so that ever harder subproblems get solved
_LONGEST = 6.0  # patiences; then the other parts of the front are due
_HEADWAY = 0.02  # of the front's range, over the number of subproblems so far

_TOLERANCE = 1e-3  # of the cube that the front spans
_UNDER_NOISE = 0.1  # since ever luckier values go on gaining
_REVIEW = 1.5  # the growth of the results over which the front's gain is judged


def next_subproblem(
    last: Subproblem,
    headway: Headway,
    end: int | None,
    front: Front,
    state: SearchState,
    request: Request,
) -> Subproblem:
    """The middle, each side, each end, and then a cycle of gaps, restarts and ends.

    A side leaves one objective out, and so reaches the corners of a concave front. Sums come
    first: far from the front, a maximum would be a narrow ridge. ``end`` is one to check.
    """
    serial, count, rng = last.serial + 1, front.objectives, request.generator(4)
    weights, place, aim = np.ones(count), np.zeros(count), Aim.SUM
    agreements = last.agreements
    if last.is_restart:
        agreements = agreements + 1 if abs(state.best_value - headway.value_to_beat) < _SAME else 0
    opening = 1 + count * (1 if count == 2 else 2)  # of two objectives, a side is an end
    if end is not None:
        aim, weights = Aim.END, _end(end, count)
    elif serial > opening:
        cycles, phase = divmod(serial - opening - 1, len(_CYCLE))
        may_restart = state.options.tuning.fresh_starts and not (cycles + 1) % _BACK_OFF**agreements
        aim = _CYCLE[phase] if may_restart or not _CYCLE[phase].is_restart else Aim.GAP
        if aim == Aim.GAP:
            direction = rng.standard_normal(count)
            direction *= np.sign(direction[0] - direction.mean())
            place = position(direction, 2 * scatter(serial) - 1)
        elif aim == Aim.SUM:
            weights = _end(cycles, count)
        else:
            weights = rng.dirichlet(weights) + _SLIGHT
    elif serial > count + 1:
        weights = _end(serial, count)
    elif serial > 1:
        weights[serial % count] = _SLIGHT
    scale = front.spread
    if last.serial:
        growth = (front.scale / last.scale).max()
        scale = np.maximum(front.scale, np.array(last.scale) * (growth / _MOST_TILT))
    share = 1.0 if state.is_smooth else min(_WIDENING * state.es.relative_sigma, 1.0)
    share = 1.0 if Aim.END in (aim, last.aim) else share
    vectors = weights / weights.sum(), front.ideal + place * front.scale, scale
    head = serial, request.job, aim, int(rng.integers(2**31)), agreements, share
    return Subproblem(*head, *(tuple(vector.tolist()) for vector in vectors))


def _end(index: int, count: int) -> Array:
    return np.where(np.arange(count) == index % count, 1.0, _SLIGHT)


@dataclass
class Headway:
    """A subproblem goes on while it makes some. Time is counted in its own jobs."""

    value_to_beat: float = math.inf  # the front's best value when it began
    level: float = math.inf  # the best_value at the last headway
    level_at: int = 0
    jobs: int = 0

    def note(self, best_value: float, serial: int) -> None:
        self.jobs += 1
        if best_value < self.level - _HEADWAY / (serial + 1):
            self.level, self.level_at = best_value, self.jobs

    def is_over(self, state: SearchState, share: float) -> bool:
        """``share`` is that of the workers which it has."""
        least = _SWEEPS * (state.space.parameters + 4)
        least += _JOB_LENGTHS * share * state.workers.count
        patience = max(least, _PATIENCE * state.evaluations)
        return self.jobs - self.level_at > patience or self.jobs > _LONGEST * patience


@dataclass
class FrontReview:
    """The front as it was. It is settled once a whole cycle and more has hardly improved it.

    A search that is to end then seeks each end of it, with all the checks of one objective.
    """

    is_watched: bool = False
    values: Array = field(default_factory=lambda: np.zeros((0, 0)))
    evaluations: int = 0
    serial: int = 0
    end_due: int | None = None  # the objective whose end is the next to check
    checked_in: int = -1  # the subproblem of the last check
    status: TerminationStatus | None = (
        None  # of an end that failed, or of the last, if the front held
    )

    def update(self, front: Front, state: SearchState, tolerances: Tolerances, serial: int) -> None:
        """Before a subproblem."""
        if state.options.restarts or not self.is_watched:
            self.end_due = self.status = None
        is_due = state.evaluations > _REVIEW * self.evaluations and self.end_due is None
        if is_due and serial >= self.serial + len(_CYCLE):
            is_ending = self.is_watched and not state.options.restarts
            if is_ending and self.serial and not self._has_gained(front, state, tolerances):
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
        if self._has_gained(front, state, tolerances):
            self.end_due = None
        elif not status.is_checked or self.end_due == front.objectives:
            self.end_due, self.status = None, status

    def _has_gained(self, front: Front, state: SearchState, tolerances: Tolerances) -> bool:
        tolerance = tolerances.ftol or (_UNDER_NOISE if state.noise.is_noisy else _TOLERANCE)
        return front.gain_over(self.values) >= tolerance
