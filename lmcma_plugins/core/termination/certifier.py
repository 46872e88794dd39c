"""This says when the best point is worth a certificate, and hands out the certificate's jobs."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from ..portfolio.repeats import TRIES_AMID_FAILURES
from ..portfolio.state import SearchState
from ..problem.candidate import Proposal
from ..problem.evaluation import Evaluation, Outcome
from ..problem.solver import Request
from .approach import NO_CHANGE, NO_MOVE, Approach
from .certificate import Certificate, Finding
from .criteria import suspect_directions

_CLOSER = 1e-3  # Without the whole Hessian, a try waits for steps that are so much shorter.
# Up to 4 coordinates the Hessian is measured at once, and up to 7 whenever it is needed.
_FEW_CORNERS, _AFFORDABLE_CORNERS = 6, 21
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
        self.approach = Approach(state)
        self.earlier: Certificate | None = None  # This one has measured smooth lines in full.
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
        state, certificate = self.state, self.certificate
        if certificate is None and not self._is_suited:
            return None
        has_arrived = self.approach.observe(result, 1.0 if self._affords_hessian else _CLOSER)
        if certificate is None:
            # A caller who only injects would answer no job.
            is_answered = result.outcome.finite and result.job >= 0
            if is_answered and (has_arrived or self._has_converged_run) and self._may_try():
                self._try(result.outcome)
            return None
        if isinstance(
            point := state.jobs.remove(CertificatePoint.solver, result.job), CertificatePoint
        ):
            self._record(certificate, point, result)
        if state.noise.is_noisy or certificate.finding is Finding.UNSUITED:
            self.earlier = None
            self._give_up(_NEXT_TRY_IF_UNSUITED)
        elif certificate.finding in (Finding.NOT_YET, Finding.NEEDS_HESSIAN):
            return self._go_on(certificate, has_arrived, result.outcome)
        elif self._is_overtaken(certificate):
            self._give_up(_NEXT_TRY)
        elif certificate.finding is Finding.OPTIMUM:
            self._begin(None)
            return certificate
        return None

    def _go_on(
        self, certificate: Certificate, has_arrived: bool, outcome: Outcome
    ) -> Certificate | None:
        """Do the cheapest thing that may yet prove a smooth point, or one beside it, optimal."""
        if certificate.corner_steps.size:
            self.earlier = None  # In a narrow valley, new curvatures are worth their jobs.
        elif not certificate.is_renewal:
            self.earlier = certificate
        has_moved = self.state.incumbent is not self.centre
        if certificate.may_step:
            certificate.try_step()
        elif certificate.is_step_true and has_moved:
            self._try(outcome)
        elif certificate.finding is Finding.NOT_YET or self._is_overtaken(certificate):
            self._give_up(_NEXT_TRY)
        elif self._affords_hessian:
            certificate.measure_hessian()
        # A quasi-Newton run that has converged there has learned the curvature in the valley.
        elif self._has_converged_run:
            self._begin(None)
            return certificate
        elif has_arrived and has_moved and self.state.evaluations >= self.next_try:
            self.next_try = _NEXT_TRY * self.state.evaluations
            self._try(outcome)
        return None

    @property
    def has_failed(self) -> bool:
        return self.tried_value < math.inf

    # When to try

    def _may_try(self) -> bool:
        state = self.state
        is_due = state.evaluations >= self.next_try or self.converged_level > state.optimum.level
        if not (is_due and -math.inf < state.best_value < self.tried_value):
            return False
        # Gauss-Newton checks a fit itself, unless it has been there and could not confirm it.
        return not state.is_confirmed and (state.is_fitted or not state.residual_count)

    @property
    def _is_suited(self) -> bool:
        state = self.state
        return (
            self.is_possible
            and not (state.noise.is_noisy or state.is_paired)
            and state.options.uses_values
            and state.space.has_only_floats
            and bool(state.space.continuous.size)
        )

    @property
    def _has_converged_run(self) -> bool:
        return self.state.optimum.level <= self.state.best_value

    def _try(self, outcome: Outcome) -> None:
        state, n = self.state, self.state.space.continuous.size
        assert state.incumbent is not None
        if outcome.constraints is not None and outcome.constraints.size * n > _MOST_NUMBERS:
            self.is_possible = False
            return
        self.converged_level = state.optimum.level
        with_hessian = n * (n - 1) / 2 <= max(
            _FEW_CORNERS, _JOB_LENGTHS * state.workers.count - 4 * n
        )
        centre, suspects = state.space.place_of(state.incumbent.x), suspect_directions(state)
        self._begin(Certificate(state.domain, centre, suspects, with_hessian, self.earlier))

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
        is_lower = centre.value - best.value > 100 * NO_CHANGE * abs(centre.value)
        way = (self.state.space.place_of(best.x) - certificate.centre)[certificate.free]
        return is_lower and bool((np.abs(way) > 10 * NO_MOVE * certificate.sizes).any())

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
