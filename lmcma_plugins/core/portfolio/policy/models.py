"""These policies say when the quadratic model, the Gaussian process and mutation may run."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from ...problem.candidate import Proposal
from ...problem.evaluation import Evaluation, ScoredPoint
from ...problem.options import Tuning
from ...problem.solver import NO_EVENTS, Cause, Conditions, Domain, Event, RunEnded
from ...solvers.gaussian_process.hypervolume import HypervolumeProcess
from ...solvers.gaussian_process.solver import MOST_POINTS, GaussianProcess
from ...solvers.gaussian_process.targets import Observation
from ...solvers.mutation.recombination import Recombination
from ...solvers.mutation.solver import Mutation
from ...solvers.quadratic_model.solver import (
    MOST_COORDINATES,
    PATIENCE,
    ModelStart,
    ModelStep,
    QuadraticModel,
)
from ..history import is_small_study
from ..scheduler import SHORTEST_TURN
from .base import COMMITTED, SolverPolicy


class QuadraticModelPolicy(SolverPolicy[QuadraticModel]):
    name = QuadraticModel.name

    def new_solver(self, domain: Domain, tuning: Tuning) -> QuadraticModel:
        return QuadraticModel(domain)

    def reset(self) -> None:
        super().reset()
        space = self.state.space
        self.suits_space = space.has_only_floats and 0 < space.continuous.size <= MOST_COORDINATES
        self.is_spoiled = False  # The newest result has shown noise or constraints.
        self.ended_at = self.state.evaluations

    def lacks_results(self) -> bool:
        state = self.state
        return self.solver.count <= state.space.dimension + 1 or not math.isfinite(state.best_value)

    def lacks_workers(self) -> bool:
        """With at most n + 4 workers use L-BFGS, unless the user supplied over n + 1 results."""
        return self._has_few_workers and self.solver.warm_start <= self.state.space.dimension + 1

    def has_nothing_new(self) -> bool:
        """Return whether the last run has seen the incumbent, or a descent has long polished it."""
        state = self.state
        if self._has_few_workers:
            return False
        is_recent = state.evaluations - state.decreased_at <= PATIENCE * state.workers.count
        is_new = state.decreased_at >= self.ended_at and (is_recent or not state.is_smooth)
        return state.is_ending or not is_new

    @property
    def _has_few_workers(self) -> bool:
        return self.state.workers.count <= self.state.space.dimension + 4

    def incumbent(self, rng: np.random.Generator) -> ScoredPoint | None:
        return self.state.incumbent

    def start(self, choice: ScoredPoint, job: int) -> ModelStart:
        self.ended_at = self.state.evaluations  # A run whose first fit fails ends at once.
        return ModelStart(choice, job, self.state.workers.count)

    def start_of(self, proposal: Proposal) -> ModelStart | None:
        assert isinstance(proposal, ModelStep)
        best = self.state.incumbent
        if best is None or self.solver.is_running or self.is_spoiled or self.lacks_results():
            return None
        return self.start(best, proposal.run_id)._replace(workers=proposal.workers)

    def learn(self, result: Evaluation, conditions: Conditions) -> None:
        self.is_spoiled = self.state.noise.is_noisy or result.outcome.has_constraints
        if self.suits_space and not self.is_spoiled:
            self.solver.learn(result, conditions)

    def tell(self, result: Evaluation, conditions: Conditions) -> Sequence[Event]:
        if not self.suits_space:
            return NO_EVENTS
        if not self.is_spoiled:
            return self.solver.tell(result, conditions)
        was_running, self.ended_at = self.solver.is_running, self.state.evaluations
        if self.solver.count:
            self.solver.reset()
        return [RunEnded(Cause.FRUITLESS)] if was_running else NO_EVENTS

    def run_ended(self, end: RunEnded) -> RunEnded:
        self.ended_at = self.state.evaluations
        return end


class GaussianProcessPolicy(SolverPolicy[GaussianProcess]):
    name = GaussianProcess.name

    def new_solver(self, domain: Domain, tuning: Tuning) -> GaussianProcess:
        return GaussianProcess(domain)

    def is_no_small_study(self) -> bool:
        state = self.state
        return state.history.is_over or not (
            state.space.parameters and is_small_study(state.space, state.options)
        )

    def is_full(self) -> bool:
        state = self.state
        return len(state.history.observations) + len(state.jobs.of(self.name)) >= MOST_POINTS

    def all_results(self, rng: np.random.Generator) -> list[Observation]:
        return self.state.history.observations


class HypervolumePolicy(GaussianProcessPolicy):
    def new_solver(self, domain: Domain, tuning: Tuning) -> GaussianProcess:
        return HypervolumeProcess(domain)


class MutationPolicy(SolverPolicy[Mutation]):
    name = Mutation.name

    def new_solver(self, domain: Domain, tuning: Tuning) -> Mutation:
        return Mutation(domain, tuning.jump_memory, tuning.merging)

    def reset(self) -> None:
        super().reset()
        self.results = 0  # This many jumps have been evaluated.

    def learn(self, result: Evaluation, conditions: Conditions) -> None:
        self.results += result.proposal.solver == self.name

    def would_be_undone(self) -> bool:
        """Return whether the samples lead with long steps, which would undo a jump's decrease."""
        state, best, es = self.state, self.state.incumbent, self.state.es
        if state.leader == self.name or self.solver.crossover is not None:
            return False
        # Only a try shows whether jumps do better. It follows the samples' first move, and in a
        # small study the Gaussian process, which makes such jumps itself.
        has_moved = state.evaluations >= state.space.parameters + 4 + state.workers.count
        if has_moved and state.history.is_over and self.results < SHORTEST_TURN:
            return False
        is_polishing = state.optimum.is_smooth and es.relative_sigma < COMMITTED
        # Samples of categories alone keep no best score to compare with.
        is_ahead = best is not None and best.score < es.best_score and state.space.dimension > 0
        return not (is_polishing or is_ahead)

    def incumbent(self, rng: np.random.Generator) -> ScoredPoint | None:
        return self.state.conditions.best


class RecombinationPolicy(SolverPolicy[Recombination]):
    name = Recombination.name

    def new_solver(self, domain: Domain, tuning: Tuning) -> Recombination:
        assert self.state.front is not None
        return Recombination(domain, self.state.front)

    def has_no_parents(self) -> bool:
        return not (self.solver.front.members and self.state.space.parameters)
