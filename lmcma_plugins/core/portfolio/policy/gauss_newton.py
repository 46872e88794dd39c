"""This policy says when Gauss-Newton may run, and from where."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ...problem.candidate import Outside, Proposal
from ...problem.evaluation import Evaluation
from ...problem.options import Tuning
from ...problem.solver import Conditions, Domain, RunEnded
from ...problem.types import Array, Categories, Plain
from ...solvers.gauss_newton.point import FitPoint, FitSource
from ...solvers.gauss_newton.solver import FitStart, GaussNewton
from ..state import SearchState
from .base import SolverPolicy
from .starts import elsewhere


class GaussNewtonPolicy(SolverPolicy[GaussNewton]):
    name, stream = GaussNewton.name, 2

    def __init__(self, state: SearchState) -> None:
        self.is_x0_spent = False  # x0 has had its run or has failed, or outside results beat it.
        self.ended_at = 0  # The last run ended after this many evaluations.
        super().__init__(state)

    def new_solver(self, domain: Domain, tuning: Tuning) -> GaussNewton:
        return GaussNewton(domain)

    def reset(self) -> None:
        self.is_x0_spent |= self.solver.run is not None
        self.fitted_integers: set[tuple[float, ...]] = set()  # Runs beside SPSA have had these.
        self.is_owed = True  # The incumbent is a point that no run has looked at.
        super().reset()

    # When it waits

    def has_no_start(self) -> bool:
        return self.is_x0_spent and self.solver.best is None

    def is_ending_without_work(self) -> bool:
        return self.state.is_ending and not self._is_unfitted()

    def is_exact(self) -> bool:
        return not self.state.noise.is_noisy

    def has_fitted_one_seed(self) -> bool:
        """Return whether SPSA has had its start from one seed's fit, which is all that it needs.

        Other integers or categories have another Jacobian, so each set of them gets one run.
        """
        state = self.state
        if (fit := state.fit) is None:
            return False
        wanted = self._integers(state.space.decode(state.mean), state.es.categories)
        return wanted == self._integers(fit.x, fit.categories) or wanted in self.fitted_integers

    def _integers(self, x: Array, categories: Categories) -> tuple[float, ...]:
        return *np.delete(x, self.state.space.continuous).tolist(), *categories

    def _is_unfitted(self) -> bool:
        state = self.state
        changed_at = state.improved_at if state.noise.is_noisy else state.decreased_at
        return (self.is_owed or changed_at > self.ended_at) and not state.is_fitted

    # Where it starts

    def mean_of_spsa(self, rng: np.random.Generator) -> FitStart | None:
        state = self.state
        return (
            FitStart(state.mean, state.es.categories, FitSource.ELSEWHERE)
            if state.is_paired
            else None
        )

    def x0(self, rng: np.random.Generator) -> FitStart | None:
        """Start the first run at x0, so that parameters move only as far as the data ask."""
        if self.is_x0_spent:
            return None
        categories = self.state.best_categories
        has_job = self.state.options.evaluate_x0 and not categories
        return FitStart(self._origin, categories, FitSource.ORIGIN, needs_result=not has_job)

    def unfitted_incumbent(self, rng: np.random.Generator) -> FitStart | None:
        if (best := self.solver.best) is None or not self._is_unfitted():
            return None
        return FitStart(best.point, self.state.best_categories, FitSource.INCUMBENT)

    def somewhere_new(self, rng: np.random.Generator) -> FitStart:
        state, best = self.state, self.solver.best
        assert best is not None
        new = elsewhere(
            best.point, state.es.initial_steps[state.space.continuous], True, rng, state
        )
        return FitStart(new.point, new.categories, FitSource.ELSEWHERE)

    @property
    def _origin(self) -> Array:
        return self.state.space.box.encode(self.state.origin)

    # Runs

    def start(self, choice: FitStart, job: int) -> FitStart:
        return choice._replace(job=job)

    def start_of(self, proposal: Proposal) -> FitStart:
        assert isinstance(proposal, FitPoint)
        source = FitSource(int(proposal.start))
        point = self._origin if source == FitSource.ORIGIN else proposal.point
        return FitStart(point, proposal.categories, source, proposal.run_id, needs_result=False)

    def learn(self, result: Evaluation, conditions: Conditions) -> None:
        self.solver.learn(result, conditions)
        best, known = self.solver.best, self.state.incumbent
        if best and known and not known.residuals.size and np.array_equal(best.x, known.x):
            self.state.incumbent = replace(known, residuals=best.residuals)
        has_failed = result.proposal.is_start and self.solver.first is None
        self.is_x0_spent |= has_failed or (isinstance(result.proposal, Outside) and result.is_best)

    def run_ended(self, end: RunEnded) -> RunEnded:
        state, run = self.state, self.solver.run
        assert run is not None
        self.is_x0_spent, self.ended_at = True, state.evaluations
        if state.is_paired:
            self.fitted_integers.add(self._integers(state.space.decode(run.point), run.categories))
        if state.fit is not None:
            state.fit = replace(state.fit, optima=self.solver.optima)
        is_new = run.start == FitSource.ORIGIN or state.decreased_at > run.began
        self.is_owed = is_new and self.solver.value_to_beat <= state.best_value
        return end

    def estimate(self) -> Array | None:
        """Return the Jacobian at the incumbent, as far as the results so far show it."""
        return self.solver.estimate(self.state.workers.average, self.state.leader == self.name)

    def restore(self, record: Plain, is_checked: bool) -> None:
        super().restore(record, is_checked)
        self.is_x0_spent = self.solver.run is not None or self.solver.best is not None
        self.solver.optima = self.state.fit.optima if self.state.fit else ()
        if is_checked:
            self.is_owed, self.ended_at = False, self.state.evaluations
