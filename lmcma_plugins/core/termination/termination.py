"""A search ends in one sequence of phases: searching, checking, final values, done.

A smooth optimum is certified on the spot, while the search goes on, and a fit is confirmed by
Gauss-Newton. Any other point must meet a criterion, and then pass the longer final check. A check
that finds a lower value sends the search back to the first phase.
"""

from __future__ import annotations

import math
from enum import Enum, auto

import numpy as np

from ..portfolio.evolution.strategy import Restart
from ..portfolio.policy.restarts import restart_at_incumbent, restart_at_random
from ..portfolio.portfolio import Portfolio
from ..portfolio.state import SearchState
from ..problem.candidate import Candidate, Proposal
from ..problem.evaluation import Evaluation
from ..problem.solver import Request
from ..problem.types import Array, Plain
from .certificate import Certificate
from .certifier import Certifier
from .criteria import (
    Movement,
    Tolerances,
    divergence,
    is_determined_fit,
    stall_reason,
    tentative_convergence,
)
from .final_check import CheckEnded, CheckEvent, FinalCheck, SecondRunDue
from .interior import Interior
from .status import Reason, TerminationStatus

_MOST_RETRIES = 4  # After a check has found a plateau, the search starts elsewhere this often.
_MOST_SLOW_PROGRESS = 5  # Each such refutation costs a restart with a window twice as wide.
_CHECKED = ", and no step along any coordinate is lower"
_UNDER_NOISE = " by more than the noise"


class Phase(Enum):
    SEARCHING = auto()
    CHECKING = auto()  # A criterion is met. The solvers finish their work, and the check follows.
    FINAL_VALUES = auto()  # The answer is chosen, and is tested for noise or evaluated afresh.
    DONE = auto()


class Termination:
    def __init__(
        self, state: SearchState, portfolio: Portfolio, tolerances: Tolerances | None = None
    ) -> None:
        self.state, self.portfolio = state, portfolio
        self.tolerances = tolerances or Tolerances()
        self.is_watched = False  # A host ends its search itself, and so needs no check.
        self.movement = Movement()
        self.certifier, self.check = Certifier(state), FinalCheck(state)
        self.interior = Interior(state)
        # The criterion stays met while its check moves the samples.
        self.held: Reason | None = None
        self.is_checked = False  # The check has found nothing lower.
        self.fault: TerminationStatus | None = None  # The check shows no optimum all the same.
        self.retries = self.slow_progress = 0
        # A search that restarts has no ending to work on, until a `review` finds that it has.
        self.is_dormant = False

    # Reading

    @property
    def reason(self) -> Reason | None:
        """This says why the search seems to have converged, if it does."""
        if self.state.options.restarts:  # Only the paper's rule then stops.
            return reason if (reason := stall_reason(self.state)) != Reason.NO_VALUE else None
        return self.held or tentative_convergence(self.state, self.tolerances, self.movement)

    @property
    def is_busy(self) -> bool:
        """This is true while a run is under way, or any work that the ending waits for."""
        if not self.state.is_ending:
            return self.portfolio.runs.is_running
        return self._waits_for_solvers or self._wants_check or self._is_certifying

    @property
    def _is_certifying(self) -> bool:
        return self.certifier.is_busy and not self.check.has_begun

    @property
    def _waits_for_solvers(self) -> bool:
        """At a confirmed optimum no solver has work left, except for the Jacobian of a fit."""
        state = self.state
        if state.is_confirmed and (state.is_fitted or not state.residual_count):
            return False
        return bool(self.portfolio.solvers_with_work)

    @property
    def _wants_check(self) -> bool:
        return not self.is_checked and (self.check.has_begun or self.check.is_possible)

    @property
    def status(self) -> TerminationStatus | None:
        """This is None until the search has ended."""
        state = self.state
        if not state.options.restarts and (failure := divergence(state)):
            return failure
        if (state.is_ending and self.is_busy) or (reason := self.reason) is None:
            return None
        if self.is_checked:
            detail = _CHECKED + _UNDER_NOISE if state.noise.is_noisy else _CHECKED
            return self.fault or TerminationStatus(reason, detail, is_checked=True)
        return TerminationStatus(
            reason, is_checked=not (state.space.lower < state.space.upper).any()
        )

    # Jobs and results

    def propose(self, request: Request) -> Proposal | None:
        """Return a job of a check. It goes before all other work."""
        if self._is_certifying:
            return self.certifier.propose(request)
        if self.state.is_ending and self._wants_check and not self._waits_for_solvers:
            return self.check.propose(request, self.tolerances)
        return None

    def way_inside(self, candidate: Candidate) -> Array:
        """Only a steep boundary moves samples, since on others a descent is much quicker."""
        proposal = candidate._proposal
        if self.state.has_steep_boundary and proposal.is_sample and not proposal.is_paired:
            return self.interior.farthest_move(candidate.x)
        return candidate.x

    def examine(self, result: Evaluation) -> CheckEvent | None:
        """Show a result to the check before the portfolio moves, and return `review`'s event."""
        check = self.check
        if self.state.is_strict and self._can_end and result.outcome.evaluated:
            self.interior.add(result.x)
        if not check.has_begun:
            if self._can_end and (certificate := self.certifier.tell(result)):
                self._accept(certificate)
            return None
        check.review_second_run()
        if check.has_missed_noise:
            return CheckEnded(is_refuted=True)
        if not self.is_checked:
            return check.tell(result, self.tolerances)
        is_known_to_fall = self.fault == TerminationStatus(Reason.CREEPING)
        return CheckEnded(is_refuted=True) if not is_known_to_fall and check.is_overtaken else None

    @property
    def _can_end(self) -> bool:
        return self.is_watched and not self.state.options.restarts

    def _accept(self, certificate: Certificate) -> None:
        optimum = self.state.optimum
        optimum.confirmed_level, optimum.confirmed_at = certificate.level, self.state.evaluations
        optimum.confirmed_in, self.held = self.state.es.restart_index, Reason.CERTIFIED
        if not certificate.has_flat_axis:  # Only the walks tell an unused parameter from a plateau.
            self._pass()

    def _pass(self) -> None:
        self.is_checked, self.held, self.fault = True, self.reason, None
        self.check.assume_passed(self.tolerances)

    def review(self, event: CheckEvent | None = None) -> None:
        """Act on what the check has found, and see whether a criterion is met."""
        state = self.state
        if isinstance(event, SecondRunDue):
            self.held = self.reason
            state.noise.forget_values()
            state.noise.doubt_exactness()
            self.portfolio.converge_again(*event)
        elif event is not None:
            self._after_check(event)
        if self._can_end:
            self.movement.observe(state)
        state.is_ending = self._can_end and self.reason is not None
        if state.is_ending and (retry := self._retry_with_longer_steps()):
            self.retries, state.is_ending = self.retries + 1, False
            self._search_on(retry)
        if state.is_ending and self.certifier.has_failed and self.reason == Reason.CONFIRMED:
            state.noise.doubt_exactness()  # Two descents agree where the values are not smooth.
        if state.is_ending and not self.check.has_begun and is_determined_fit(state):
            self._pass()
        self.is_dormant = state.options.restarts and not (
            self.check.has_begun or self.certifier.is_busy
        )

    def _retry_with_longer_steps(self) -> CheckEnded | None:
        """Noise may hide the way to feasibility from a tiny start, and no check then shows it."""
        state, best, steps = self.state, self.state.incumbent, self.state.es.initial_steps
        if self.retries or best is None or state.best_value < math.inf or not state.noise.is_noisy:
            return None
        widest = state.space.box.widest_step()
        longer = np.maximum(steps, 1.0 if widest is None else np.minimum(widest, 1.0))
        return CheckEnded(True, point=best.point, steps=longer) if (longer > steps).any() else None

    def _after_check(self, end: CheckEnded) -> None:
        self.fault = end.fault
        if end.fault is not None:
            self.retries += 1
        if end.is_slow_progress:
            self.slow_progress += 1
            if not self.state.noise.is_noisy:
                # In a narrow valley, small changes say nothing of the way that is left.
                self.tolerances = Tolerances()
        if end.is_slow_progress and self.slow_progress > _MOST_SLOW_PROGRESS:
            self.fault, self.is_checked = TerminationStatus(Reason.CREEPING), True
        else:
            is_stuck = end.fault is not None and end.fault.reason != Reason.CREEPING
            self.is_checked = not (end.is_refuted or (is_stuck and self.retries <= _MOST_RETRIES))
        if self.is_checked:
            self.held = self.reason
        else:
            self._search_on(end)

    def _search_on(self, end: CheckEnded) -> None:
        state = self.state
        if end.steps is not None:
            restart = Restart(end.point, steps=end.steps)
        else:
            restart = restart_at_incumbent(state) if end.fault is None else restart_at_random(state)
        self.forget_check()
        state.optimum.reached_at = self.movement.moved_at = state.evaluations
        state.optimum.confirmed_level = math.inf
        state.noise.forget_values()
        self.portfolio.restart(restart)

    # Changes of the problem

    def forget_check(self) -> None:
        self.is_checked, self.held = False, None
        self.certifier, self.check = Certifier(self.state), FinalCheck(self.state)

    def forget_optimum(self) -> None:
        self.forget_check()
        self.state.optimum.is_smooth, self.state.optimum.confirmed_level = False, math.inf
        self.movement.place, self.interior = None, Interior(self.state)
        self.state.measured_point = None

    # Storing

    def to_record(self) -> Plain:
        """Return the settings, and the outcome of a check that is over."""
        is_over = self.is_checked and self.held is not None
        return {
            "is_watched": self.is_watched,
            "xtol": self.tolerances.xtol,
            "ftol": self.tolerances.ftol,
            "checked_reason": int(self.held) if is_over and self.held else None,
            "fault": self.fault.to_record() if is_over and self.fault else None,
        }

    def restore(self, record: Plain) -> None:
        self.is_watched = record["is_watched"]
        self.tolerances = Tolerances(record["xtol"], record["ftol"])
        self.movement.moved_at = self.state.evaluations
        if record["checked_reason"] is not None:
            self.is_checked, self.held = True, Reason(record["checked_reason"])
            self.fault = record["fault"] and TerminationStatus.from_record(record["fault"])
            self.check.assume_passed(self.tolerances)
