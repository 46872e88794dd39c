"""This policy says when quasi-Newton descent may run and from where, and what its runs show."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ...problem.candidate import Proposal
from ...problem.evaluation import Evaluation
from ...problem.options import Tuning
from ...problem.solver import NO_EVENTS, Conditions, Domain, Event, OptimumConfirmed, RunEnded
from ...problem.types import Array, Categories, Plain, base_size
from ...solvers.gaussian_process.solver import initial_design_size
from ...solvers.quasi_newton.agreement import Agreement
from ...solvers.quasi_newton.gradient import LONG_GRADIENT
from ...solvers.quasi_newton.probe import Probe, Source, Stage
from ...solvers.quasi_newton.solver import LINE_COST, SHORTEST_RUN, DescentStart, QuasiNewton
from ...solvers.quasi_newton.unit import trial_unit
from ..history import is_small_study
from ..state import SearchState
from .base import COMMITTED, SolverPolicy
from .starts import RESTART_SHARE, Pattern, StartingPoint, elsewhere, near_the_mean

_MOST_NOISE = 0.25  # Above this share of noise, a test of smoothness passes only by chance.
_MOST_DISAGREEMENT = 0.03  # One seed's optimum is of use if two seeds' slopes differ by less.
_SHORTEST_PART = 0.25  # Partial steps make this share of a long first gradient worth its cost.
_X0_PATIENCE = 2  # The result of x0 is awaited for this many job lengths.
_OUTGROWN = -1  # `polished_at` has this value if the unit of length has grown since.
_MOST_SECOND_RUNS = 3  # This many runs in a row may try to confirm an optimum.
_MOST_UNIT_TRIALS = 3  # An optimum at zero would ask for a smaller unit after every trial.
_MOST_TRIED = 8  # This many sets of categories get a run of their own.
_CLEARANCE = 4e-4  # The first differences need this many initial steps of distance to constraints.
_AT_INCUMBENT = Source.INCUMBENT, Source.RESCALED


class QuasiNewtonPolicy(SolverPolicy[QuasiNewton]):
    name = QuasiNewton.name

    def __init__(self, state: SearchState) -> None:
        self.polished_at = 0  # A run last began at the incumbent after this many evaluations.
        self.second_runs = 0  # This many runs have begun since the last decrease.
        self.is_constrained = False
        super().__init__(state)

    def new_solver(self, domain: Domain, tuning: Tuning) -> QuasiNewton:
        return QuasiNewton(domain, tuning.hessians, tuning.partial_steps)

    def reset(self) -> None:
        super().reset()
        self.tried: list[Categories] = []
        self.pattern: Pattern | None = None
        self.trial_unit: Array | None = None  # A run in this unit of length is due.
        self.unit_trials = 0

    @property
    def _last_stage(self) -> Stage | None:
        return self.solver.stages.stage

    # When it waits

    def has_no_incumbent(self) -> bool:
        return self.state.incumbent is None

    def has_no_value(self) -> bool:
        """Return whether no proposal has given a value. A caller who only injects tells none."""
        best = self.state.incumbent
        return self.state.noise.sample is None or best is None or not best.has_value

    def is_too_noisy(self) -> bool:
        return self.state.noise.noise_share > _MOST_NOISE

    def seeds_disagree(self) -> bool:
        spsa = self.state.pairs.solver
        return not (spsa and spsa.seed_tests and spsa.seed_tests.disagreement < _MOST_DISAGREEMENT)

    def is_ending_without_work(self) -> bool:
        return self.state.is_ending and not self._has_work_left()

    def lacks_budget(self) -> bool:
        """Return whether the rest of the budget would gain more from samples than from a run."""
        iteration = self.solver.size + LINE_COST + 2 * (self.state.workers.average - 1)
        iterations = _SHORTEST_PART if self._takes_partial_steps else SHORTEST_RUN
        return self.state.budget_left < iterations * iteration

    def lacks_first_results(self) -> bool:
        state, space = self.state, self.state.space
        if self._last_stage is not None:
            return False
        if not state.history.is_over and is_small_study(space, state.options):
            return state.evaluations < initial_design_size(space)
        # Among constraints the first samples are seldom feasible, but a front needs their spread.
        if self.is_constrained and state.front is None:
            return False
        least = self._wait_for_x0 if self._takes_partial_steps else self.solver.size // 2
        return state.evaluations < max(base_size(space.dimension), least)

    @property
    def _wait_for_x0(self) -> float:
        """Among many coordinates, x0 is a far better start than the samples that finish first."""
        state, best = self.state, self.state.incumbent
        if not state.options.evaluate_x0 or best is None:
            return 0
        is_at_x0 = np.array_equal(best.point, state.es.opening.start)
        return 0 if is_at_x0 else _X0_PATIENCE * (state.workers.count - 1)

    @property
    def _takes_partial_steps(self) -> bool:
        is_first = self._last_stage is None
        return (
            is_first
            and self.solver.size > LONG_GRADIENT
            and self.state.options.tuning.partial_steps
        )

    @property
    def is_midway(self) -> bool:
        pattern = self._next_pattern()
        return self.trial_unit is not None or (pattern is not None and pattern.is_promising)

    def _has_work_left(self) -> bool:
        """Return whether the search needs one more run, for its unit, its integers or a check."""
        state = self.state
        if self.trial_unit is not None:
            return True
        if self._is_unpolished():
            is_beaten = state.best_value < state.optimum.confirmed_level < math.inf
            return state.is_stalled or self.polished_at == _OUTGROWN or is_beaten
        if (pattern := self._next_pattern()) is not None:
            return pattern.is_promising
        can_confirm = state.is_smooth and not (state.space.choices or self.solver.stages.was_rough)
        return can_confirm and self.second_runs < _MOST_SECOND_RUNS

    def _is_unpolished(self) -> bool:
        state = self.state
        if state.noise.is_noisy or state.improved_at <= self.polished_at:
            return False
        # A run that gave up on its way may have left the samples in a valley too narrow for them.
        is_last_chance = state.is_stalled and state.decreased_at > self.polished_at
        is_rough = not state.is_smooth or self.polished_at == _OUTGROWN
        return is_rough or (is_last_chance and not state.is_confirmed)

    # Where it starts

    def incumbent_in_another_unit(self, rng: np.random.Generator) -> StartingPoint | None:
        return None if self.trial_unit is None else self._incumbent(Source.RESCALED)

    def unpolished_incumbent(self, rng: np.random.Generator) -> StartingPoint | None:
        return self._incumbent(Source.INCUMBENT) if self._is_unpolished() else None

    def untried_option(self, rng: np.random.Generator) -> StartingPoint | None:
        """Give another option a run of its own, since the numbers suit the leading one."""
        state = self.state
        if len(self.tried) >= _MOST_TRIED or not (state.is_smooth and state.space.has_few_options):
            return None
        best = state.best_categories
        for index, count in enumerate(state.space.choices):
            for option in range(count):
                if all(earlier[index] != option for earlier in self.tried):
                    other = (*best[:index], option, *best[index + 1 :])
                    return StartingPoint(state.mean, other, Source.SAMPLES)
        return None

    def next_integers(self, rng: np.random.Generator) -> StartingPoint | None:
        pattern, state = self._next_pattern(), self.state
        if pattern is None or not (pattern.is_promising or rng.random() < RESTART_SHARE):
            return None
        if pattern.is_over:
            return self._incumbent(Source.POLISH)
        point = state.space.box.encode(pattern.next_place(first=state.decreased_at))
        return StartingPoint(point, state.best_categories, Source.RESTART)

    def somewhere_new(self, rng: np.random.Generator) -> StartingPoint:
        state, last, unit = self.state, self._last_stage, self.solver.unit
        leads = state.proven_leader == self.name
        if last is not None and last.has_beaten_best and not leads:
            return near_the_mean(unit, rng, state)
        return elsewhere(self._incumbent(Source.RESTART).point, unit, leads, rng, state)

    def _incumbent(self, source: Source) -> StartingPoint:
        assert self.state.incumbent is not None
        return StartingPoint(self.state.incumbent.point, self.state.best_categories, source)

    def _next_pattern(self) -> Pattern | None:
        """Return the pattern search over the integers, as it stands after the last run."""
        best, space, last = self.state.incumbent, self.state.space, self._last_stage
        if (
            best is None
            or not self.state.is_smooth
            or (steps := space.integer_steps(best.point)) is None
        ):
            return None
        place = space.place_of(best.x)
        if self.pattern is None or (last is not None and last.source == Source.INCUMBENT):
            return Pattern(place, steps)  # Another solver has found it, so it shows no direction.
        if last is not None and last.source == Source.RESCALED:
            return replace(self.pattern, integer_steps=steps)
        return self.pattern.after_run(place, steps)

    # Runs

    def start(self, choice: StartingPoint, job: int) -> DescentStart | None:
        state, (point, categories, source) = self.state, choice
        space, polytope = state.space, state.polytope
        if state.branches.has(space.decode(point), categories):
            return None  # No float has any effect in that branch.
        if polytope is not None:
            clearance = _CLEARANCE if state.is_strict else 0.0
            point = space.encode(
                polytope.nearest(space.decode(point), space, state.es.initial_steps, clearance)
            )
        scale = 1.0 if source == Source.RESCALED else state.es.relative_sigma
        return DescentStart(point, categories, source, job, scale, self._note_start(source))

    def start_of(self, proposal: Proposal) -> DescentStart:
        assert isinstance(proposal, Probe)
        return DescentStart(None, unit=self._note_start(proposal.stage.source))

    def _note_start(self, source: Source) -> Array | None:
        """Count a new run, and return its unit of length if that is not the usual one."""
        unit = None
        if source == Source.RESCALED:  # A replica may not have seen the last run end.
            unit = self._unit_to_try() if self.trial_unit is None else self.trial_unit
            self.unit_trials += 1
        self.trial_unit, self.second_runs = None, self.second_runs + 1
        self.pattern = self._next_pattern() or self.pattern
        return unit

    def expect(self, proposal: Proposal, job: int) -> None:
        if isinstance(proposal, Probe):
            self._note_stage(proposal.stage)
        self.solver.expect(proposal, job, self.state.workers)

    def _note_stage(self, stage: Stage) -> None:
        if stage.began > self.polished_at and stage.source in _AT_INCUMBENT:
            self.polished_at = stage.began
        if stage.categories not in self.tried and len(self.tried) < _MOST_TRIED:
            self.tried.append(stage.categories)

    def tell(self, result: Evaluation, conditions: Conditions) -> Sequence[Event]:
        solver, proposal, level = self.solver, result.proposal, None
        if not solver.size:
            return NO_EVENTS
        self.is_constrained |= result.outcome.has_constraints
        if isinstance(proposal, Probe):
            self._note_stage(stage := proposal.stage)
            if stage.source == Source.SAMPLES:
                solver.expect(proposal, result.job, conditions.workers)  # This joins its stage.
                level = self._confirmed_level(stage)
        unit = solver.unit
        events = solver.tell(result, conditions)
        if result.decrease:
            self.second_runs = 0
        if solver.unit is not unit:
            self.trial_unit, self.polished_at = None, _OUTGROWN
        return events if level is None else [OptimumConfirmed(level), *events]

    def _confirmed_level(self, stage: Stage) -> float | None:
        """Return the optimum's level if a run from the samples has found another run's optimum."""
        state = self.state
        if stage.outputs is None or not stage.iteration:
            return None
        is_bound = not state.es.restart_index or state.es.relative_sigma < COMMITTED
        if state.is_settled or not (is_bound and state.is_smooth):
            return None
        if not (state.space.has_only_floats and Agreement.is_possible(stage)):
            return None
        level = self._agreement(stage).confirmed_level()
        if (
            level is not None
            and stage.run == self.solver.run_id
            and stage.outputs.value >= stage.value_to_beat
        ):
            self.solver.stop()  # The last digits of this optimum are known already.
        return level

    def run_ended(self, end: RunEnded) -> RunEnded:
        stage, self.trial_unit = self._last_stage, self._unit_to_try()
        if stage is None or stage.outputs is None:
            return end
        return end._replace(level=self._agreement(stage).reached_level(self.state.best_value))

    def _agreement(self, stage: Stage) -> Agreement:
        state, recent = self.state, self.state.noise.recent
        assert state.incumbent is not None
        # Where the search must end by itself, a loose tolerance would end it too early.
        lowest_sample = min(recent) if recent and not state.options.restarts else None
        return Agreement(self.solver.stages, stage, state.incumbent.x, lowest_sample)

    def _unit_to_try(self) -> Array | None:
        """Return another unit of length, if the last run was at the incumbent and asks for one."""
        state, stage, best = self.state, self._last_stage, self.state.incumbent
        if (
            stage is None
            or best is None
            or state.noise.is_noisy
            or self.unit_trials >= _MOST_UNIT_TRIALS
        ):
            return None
        has_led = state.is_smooth and state.decreased_at > stage.began
        if stage.source == Source.RESCALED or not (stage.source == Source.INCUMBENT or has_led):
            return None
        return trial_unit(self.solver.unit, self.solver.stages, state.space.place_of(best.x))

    def restore(self, record: Plain, is_checked: bool) -> None:
        super().restore(record, is_checked)
        stage = self._last_stage
        if stage is not None and stage.source == Source.INCUMBENT:
            self.polished_at = stage.began
        if is_checked:
            self.polished_at, self.second_runs = self.state.evaluations, _MOST_SECOND_RUNS
            self.pattern = (pattern := self._next_pattern()) and pattern.finished()
