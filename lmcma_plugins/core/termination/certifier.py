"""This says when the best point is worth a certificate, and hands out the certificate's jobs."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from ..portfolio.repeats import TRIES_AMID_FAILURES
from ..portfolio.state import SearchState
from ..problem.candidate import Proposal
from ..problem.evaluation import Evaluation, Outcome, ScoredPoint
from ..problem.solver import Request
from .certificate import Certificate, Finding
from .criteria import suspect_directions

# A step changes next to nothing if it is this share of each coordinate's size, or changes the value
# by this share. Without the whole Hessian, a point must be `_CLOSER` to the optimum to pass.
_NO_MOVE, _NO_CHANGE, _CLOSER = 1e-6, 1e-11, 1e-3
_FEW_CORNERS, _AFFORDABLE_CORNERS = 6, 21  # The Hessian of 4, or of 7 coordinates is always cheap.
_JOB_LENGTHS, _SHARE_OF_RUN = 2, 0.25  # A larger one may take this long.
_MOST_NUMBERS = 2**22  # The slopes of all constraints are at most this many numbers.
# After a failure, the next try waits until the evaluations have grown by one of these factors.
_NEXT_TRY, _NEXT_TRY_IF_UNSUITED = 1.1, 2.0


@dataclass(eq=False)
class CertificatePoint(Proposal):
    tag, solver = 30, "certificate"
    key: int

    @property
    def is_difference(self) -> bool:
        return True


class Certifier:
    """Its jobs go before those of every solver. The solvers go on with the remaining workers."""

    def __init__(self, state: SearchState) -> None:
        self.state = state
        self.next_try, self.is_possible = 0.0, True
        self.converged_level = math.inf  # A run that converges below this need not wait its turn.
        self.tried_value = math.inf  # The best value must fall below this before another try.
        self.last_best: ScoredPoint | None = None
        self.failures = 0
        self._begin(None)

    def _begin(self, certificate: Certificate | None) -> None:
        self.certificate, self.centre = certificate, self.state.incumbent
        self.state.jobs.clear(CertificatePoint.solver)

    @property
    def is_busy(self) -> bool:
        return self.certificate is not None and self.certificate.finding is None

    def propose(self, request: Request) -> Proposal | None:
        if self.certificate is None or not self.is_busy:
            return None
        pending = self.state.jobs.of(CertificatePoint.solver).values()
        if len(pending) >= len(self.certificate.wanted):
            return None
        busy = {point.key for point in pending if isinstance(point, CertificatePoint)}
        if (key := next((key for key in self.certificate.wanted if key not in busy), None)) is None:
            return None
        point = CertificatePoint(self.state.space.box.encode(self.certificate.place_of(key)), key)
        self.state.jobs.add(request.job, point)
        return point

    def tell(self, result: Evaluation) -> Certificate | None:
        """Take in any result. Return the certificate once it shows the best point to be optimal."""
        state, last_best, self.last_best = self.state, self.last_best, self.state.incumbent
        if (certificate := self.certificate) is None:
            if self._may_try() and self._seems_converged(result, last_best):
                self._try(result.outcome)
            return None
        if isinstance(
            point := state.jobs.remove(CertificatePoint.solver, result.job), CertificatePoint
        ):
            self._record(certificate, point, result)
        if state.noise.is_noisy or certificate.finding is Finding.UNSUITED:
            self._give_up(_NEXT_TRY_IF_UNSUITED)
        elif certificate.finding is Finding.NOT_YET or self._is_overtaken(certificate):
            self._give_up(_NEXT_TRY)
        elif certificate.finding is Finding.NEEDS_HESSIAN and self._affords_hessian:
            certificate.measure_hessian()
        # A quasi-Newton run that has converged there has learned the curvature in the valley.
        elif certificate.finding is Finding.OPTIMUM or (
            certificate.finding is not None and self._has_converged_run
        ):
            self._begin(None)
            return certificate
        return None

    @property
    def has_failed(self) -> bool:
        return self.tried_value < math.inf

    # When to try

    def _may_try(self) -> bool:
        state = self.state
        is_due = state.evaluations >= self.next_try or self.converged_level > state.optimum.level
        if not (is_due and self.is_possible and -math.inf < state.best_value < self.tried_value):
            return False
        if state.noise.is_noisy or state.is_paired or state.is_confirmed:
            return False
        # Gauss-Newton checks a fit itself, unless it has been there and could not confirm it.
        if state.residual_count and not state.is_fitted:
            return False
        return (
            state.options.uses_values
            and state.space.has_only_floats
            and bool(state.space.continuous.size)
        )

    @property
    def _has_converged_run(self) -> bool:
        return self.state.optimum.level <= self.state.best_value

    def _seems_converged(self, result: Evaluation, best: ScoredPoint | None) -> bool:
        """Return whether a run has converged, or a step from the best point has changed nothing."""
        state, proposal, outcome = self.state, result.proposal, result.outcome
        if not outcome.finite or result.job < 0:  # A caller who only injects would answer no job.
            return False
        if self._has_converged_run:
            return True
        if best is None or proposal.is_near_duplicate:
            return False
        share = 1.0 if self._affords_hessian else _CLOSER
        change = abs(outcome.value - best.value)
        if proposal.is_smooth and change <= share * _NO_CHANGE * abs(best.value):
            return True
        if proposal.is_sample and state.es.relative_sigma > 100 * _NO_MOVE:
            return False
        way = state.space.place_of(result.x) - state.space.place_of(best.x)
        return bool((np.abs(way) <= share * _NO_MOVE * state.es.initial_steps).all())

    def _try(self, outcome: Outcome) -> None:
        state, n = self.state, self.state.space.continuous.size
        assert state.incumbent is not None
        if outcome.constraints is not None and outcome.constraints.size * n > _MOST_NUMBERS:
            self.is_possible = False
            return
        self.converged_level = state.optimum.level
        has_workers = n * (n - 1) / 2 <= max(
            _FEW_CORNERS, _JOB_LENGTHS * state.workers.count - 4 * n
        )
        centre = state.space.place_of(state.incumbent.x)
        self._begin(Certificate(state.domain, centre, suspect_directions(state), has_workers))

    # Results

    def _record(
        self, certificate: Certificate, point: CertificatePoint, result: Evaluation
    ) -> None:
        outcome = result.outcome
        self.failures = self.failures + 1 if outcome.failed else 0
        if 0 < self.failures < TRIES_AMID_FAILURES and not self.state.noise.blames_points:
            return  # The point is handed out again.
        # A host or a strict constraint may have moved the point.
        wanted = self.state.space.at_place(certificate.place_of(point.key))
        slack = 1e-12 * np.maximum(np.abs(wanted), self.state.es.initial_steps)
        is_same = bool((np.abs(result.x - wanted) <= slack).all())
        certificate.lowest = self.state.best_value
        certificate.record(point.key, outcome.outputs if is_same else None)

    def _is_overtaken(self, certificate: Certificate) -> bool:
        """Return whether a lower result lies so far from the centre that the centre cannot pass."""
        best, centre = self.state.incumbent, self.centre
        if certificate.finding is not None:
            return self.state.best_value < certificate.level
        if best is None or centre is None or best is centre:
            return False
        is_lower = centre.value - best.value > 100 * _NO_CHANGE * abs(centre.value)
        way = (self.state.space.place_of(best.x) - certificate.centre)[certificate.free]
        return is_lower and bool((np.abs(way) > 10 * _NO_MOVE * certificate.sizes).any())

    @property
    def _affords_hessian(self) -> bool:
        state, n = self.state, self.state.space.continuous.size
        most = max(
            _AFFORDABLE_CORNERS,
            _JOB_LENGTHS * state.workers.count,
            _SHARE_OF_RUN * state.evaluations,
        )
        return n * (n - 1) / 2 <= most

    def _give_up(self, growth: float) -> None:
        assert self.centre is not None
        self.next_try, self.tried_value = growth * self.state.evaluations, self.centre.value
        self._begin(None)
