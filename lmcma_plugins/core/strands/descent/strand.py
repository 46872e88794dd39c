"""Quasi-Newton descent as a strand: when it has work, and what it tells of its runs."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from ...events import Cause, Event, OptimumConfirmed, Progress, RunEnded
from ...proposal import Proposal
from ...restarts import descents
from ...restarts.descents import Source, StartingPoint
from ...results.history import is_small_study, opening
from ...results.view import COMMITTED, Report, View
from ...sizes import base_size
from ...stored import stored
from ...types import Array, Picks
from ..strand import IDLE, NO_EVENTS, Demand, Strand, Ticket
from .agreement import Agreement
from .frame import Frame
from .gradient import LONG_GRADIENT, Gradient
from .hessian import Hessian
from .partial import PartialStep, PartialSteps
from .pattern import Pattern
from .probe import Probe, Stage
from .scale import Scale
from .solver import LocalSolver

_LINE_COST = 4  # evaluations
_SHORTEST_RUN = 3  # iterations, for a run to be worth it
_MOST_NOISE = 0.25  # of what differs between samples: beyond, a check passes only by luck
_MOST_DISAGREEMENT = 0.03  # between the slopes of two seeds, for one seed's optimum to be of use
_SHORTEST_PART = 0.25  # of a long first gradient
_OUTGROWN = -1  # as `Descent.polished_at`: the unit has grown since
_MOST_SECOND_RUNS = 3  # in a row that may confirm an optimum
_CLEARANCE = 4e-4  # in first steps: room for the check and for the first gradient


@stored(
    "descent",
    "solver has_run scale polished_at second_runs tried pattern partial_steps is_constrained",
)
class Descent(Strand):
    name = Probe.strand
    proposals = (Probe, PartialStep)
    keeps_a_seed = True

    def __init__(self) -> None:
        self.solver: LocalSolver | None = None
        self.has_run = False  # one whose end has not been told
        self.scale = Scale(np.zeros(0))
        self.polished_at = 0  # evaluations, when a run last began at the incumbent
        self.second_runs = 0  # from elsewhere, since the last gain
        self.tried: list[Picks] = []
        self.pattern: Pattern | None = None
        self.partial_steps = PartialSteps()
        self.is_constrained = False

    @property
    def is_running(self) -> bool:
        return self.has_run

    def reframe(self, results: View) -> None:
        free, polytope = results.space.continuous, results.polytope
        unit, stage = results.samples.first_steps[free], self.solver.stage if self.solver else None
        normals = np.zeros((0, free.size)) if polytope is None else polytope.normals[:, free]
        frame, self.scale = Frame(free, unit, results.space.box), Scale(unit)
        self.solver = LocalSolver(frame, (normals * unit).T, stage) if free.size else None
        self.has_run, self.tried, self.pattern = False, [], None

    def demand(self, results: View) -> Demand:
        solver, best = self.solver, results.incumbent
        if solver is None or best is None:
            return IDLE
        size = solver.frame.free.size
        if not self.has_run and not (self._can_begin(solver, results) and best.has_value):
            return IDLE
        if isinstance(solver.batch, Hessian):
            return Demand(size * (size + 3), batch=size * (size + 3) / 2)
        iteration = size + _LINE_COST
        return Demand(4 * iteration, (1 if size > LONG_GRADIENT else _SHORTEST_RUN) * iteration)

    def _can_begin(self, solver: LocalSolver, results: View) -> bool:
        # A caller who only injects answers no probe.
        if results.is_settled or results.noise.sample is None:
            return False
        if results.samples.is_paired:
            return (
                results.samples.disagreement < _MOST_DISAGREEMENT and not results.ending.is_claimed
            )
        if results.noise.noise_share > _MOST_NOISE:
            return False
        if results.ending.is_claimed and not self._has_work_left(solver, results):
            return False
        # A short budget gains more from samples than from a part of a gradient, unless that part
        # makes steps.
        size = solver.frame.free.size
        has_steps = (
            size > LONG_GRADIENT and solver.stage is None and results.options.tuning.partial_steps
        )
        iteration = size + _LINE_COST + 2 * (results.workers.average - 1)  # of the whole search
        if results.left < (_SHORTEST_PART if has_steps else _SHORTEST_RUN) * iteration:
            return False
        space, is_first = results.space, solver.stage is None
        if is_first and is_small_study(space, results.options) and not results.history.is_over:
            return results.evaluations >= opening(space)
        # Among constraints the first samples are seldom feasible, but a front needs their spread.
        if not is_first or (self.is_constrained and results.front is None):
            return True
        least = 0 if has_steps else size // 2
        return results.evaluations >= max(base_size(space.dimension), least)

    def _has_work_left(self, solver: LocalSolver, results: View) -> bool:
        """Whether the search must not end before a run: for the scale, the integers or a check."""
        if self.scale.trial is not None:
            return True
        if self._is_unpolished(results):
            is_beaten = results.record < results.ending.confirmed_down_to < math.inf
            return results.samples.stall is not None or self.polished_at == _OUTGROWN or is_beaten
        if (step := self._next_pattern(results)) is not None:
            return step[0].is_promising(step[1])
        can_confirm = results.is_smooth and not (results.space.choices or solver.was_rough)
        return can_confirm and self.second_runs < _MOST_SECOND_RUNS

    def _is_unpolished(self, results: View) -> bool:
        if results.noise.noisy or results.improved_at <= self.polished_at:
            return False
        # A run that gave up on its way may have left the samples in a valley too narrow for them.
        is_last_chance = results.samples.stall is not None and results.gained_at > self.polished_at
        is_rough = not results.is_smooth or self.polished_at == _OUTGROWN
        return is_rough or (is_last_chance and not results.is_confirmed)

    def propose(self, ticket: Ticket, results: View) -> Proposal | None:
        if (solver := self.solver) is None or results.incumbent is None:
            return None
        if not self.has_run:
            start = self._start(solver, results.incumbent.point, ticket.generator(), results)
            if results.branches.has(results.space.decode(start.point), start.picks):
                return None  # no float has any effect there
            self._begin_run(solver, start.source, results)
            point = _inside_polytope(start.point, results)
            solver.begin(point, start.picks, start.source, ticket.number, results)
        solver.advance(results)
        step = None
        has_steps = results.options.tuning.partial_steps and not results.samples.is_paired
        if isinstance(batch := solver.batch, Gradient) and has_steps:
            step = self.partial_steps.propose(batch)
        return step or solver.propose(ticket.number, results.workers.count)

    def expect(self, proposal: Proposal, number: int, results: View) -> None:
        if isinstance(proposal, PartialStep):
            self.partial_steps.expect(proposal)
        if (solver := self.solver) is None or not isinstance(proposal, Probe):
            return
        stage = proposal.stage
        if solver.stage is None or stage.run > solver.stage.run:
            self._begin_run(solver, stage.source, results)
        if stage.source in (Source.INCUMBENT, Source.RESCALED):
            self.polished_at = max(self.polished_at, stage.began)
        if stage.picks not in self.tried and len(self.tried) < descents.MOST_TRIED:
            self.tried.append(stage.picks)
        solver.expect(proposal, number)
        self.has_run |= solver.is_active

    def observe(self, result: Report, results: View) -> Sequence[Event]:
        if (solver := self.solver) is None:
            return NO_EVENTS
        outcome, proposal, events = result.outcome, result.proposal, list[Event]()
        self.is_constrained |= outcome.constraints is not None and outcome.has_constraints
        if isinstance(proposal, Probe):
            self.expect(proposal, result.number, results)
            by_chance = outcome.failed and not results.noise.blames_points
            if gain := solver.record(proposal, result.number, outcome, by_chance):
                events.append(Progress(gain))
            if (level := self._confirmed_level(solver, proposal.stage, results)) is not None:
                events.append(OptimumConfirmed(level))
        elif isinstance(proposal, PartialStep):
            self.partial_steps.observe(proposal, outcome)
        if result.gain:
            self._follow_incumbent(solver, results)
        if self.has_run:
            solver.pass_time(result, results)
            if not solver.is_active:
                events.append(self._end_run(solver, results))
        return events

    def _follow_incumbent(self, solver: LocalSolver, results: View) -> None:
        assert results.incumbent is not None
        self.second_runs, place = 0, results.space.place_of(results.incumbent.x)
        if self.scale.follow((place - results.origin)[solver.frame.free]):
            solver.rescale(self.scale.unit)
            self.has_run, self.polished_at = False, _OUTGROWN

    def _end_run(self, solver: LocalSolver, results: View) -> RunEnded:
        stage, best = solver.stage, results.incumbent
        assert stage is not None
        assert best is not None
        self.has_run, self.scale.trial = False, self._trial_unit(solver, results)
        cause, level = Cause.FRUITLESS, math.inf
        if not solver.was_rough and stage.iteration:
            cause = Cause.SMOOTH
        elif solver.was_rough and (stage.source == Source.INCUMBENT or stage.has_set_record):
            cause = Cause.STUCK
        if stage.outputs is not None:
            level = Agreement(solver, stage, results).reached_level(results.record)
        return RunEnded(cause, best.point, results.stride, level)

    def _trial_unit(self, solver: LocalSolver, results: View) -> Array | None:
        """Only a run that was at the incumbent says anything about the scale there."""
        stage, best = solver.stage, results.incumbent
        if stage is None or best is None or results.noise.noisy:
            return None
        has_led = results.is_smooth and results.gained_at > stage.began
        if stage.source == Source.RESCALED or not (stage.source == Source.INCUMBENT or has_led):
            return None
        return self.scale.trial_unit(solver, results.space.place_of(best.x))

    def _confirmed_level(self, solver: LocalSolver, stage: Stage, results: View) -> float | None:
        """A run from the samples that reaches the optimum of another run confirms it."""
        if stage.source != Source.SAMPLES or stage.outputs is None or not stage.iteration:
            return None
        samples = results.samples
        is_bound = not samples.epoch or samples.step_share < COMMITTED
        if results.is_settled or not (is_bound and results.is_smooth):
            return None
        if not (results.space.has_only_floats and Agreement.is_possible(stage)):
            return None
        if (level := Agreement(solver, stage, results).confirmed_level()) is None:
            return None
        if solver.stage and solver.stage.run == stage.run and stage.outputs.value >= stage.rival:
            solver.is_active = False  # its last digits are known
        return level

    def _next_pattern(self, results: View) -> tuple[Pattern, Array] | None:
        """The pattern search after the last run, and the gaps between values of the integers."""
        best, space = results.incumbent, results.space
        if best is None or not results.is_smooth or (grain := space.grain(best.point)) is None:
            return None
        place = space.place_of(best.x)
        last = self.solver.stage if self.solver else None
        if self.pattern is None or (last is not None and last.source == Source.INCUMBENT):
            return Pattern(place), grain  # another strand has found it, so it shows no direction
        if last is not None and last.source == Source.RESCALED:
            return self.pattern, grain
        return self.pattern.after_run(place, grain), grain

    def _begin_run(self, solver: LocalSolver, source: Source, results: View) -> None:
        scale, unit = self.scale, None
        if source == Source.RESCALED:  # a replica may not have seen the last run end
            unit = self._trial_unit(solver, results) if scale.trial is None else scale.trial
            scale.trials += 1
        scale.trial = None
        solver.rescale(scale.unit if unit is None else unit)
        self.has_run, self.second_runs = True, self.second_runs + 1
        if (step := self._next_pattern(results)) is not None:
            self.pattern = step[0]

    def _start(
        self, solver: LocalSolver, best: Array, rng: np.random.Generator, results: View
    ) -> StartingPoint:
        """What the method itself has left to do comes before the restart policy's choice."""
        picks = results.incumbent_picks
        if self.scale.trial is not None:
            return StartingPoint(best, picks, Source.RESCALED)
        if self._is_unpolished(results):
            return StartingPoint(best, picks, Source.INCUMBENT)
        if start := descents.with_untried_option(self.tried, results):
            return start
        if (step := self._next_pattern(results)) and (
            step[0].is_promising(step[1]) or rng.random() < descents.RESTART_SHARE
        ):
            if step[0].is_over(step[1]):
                return StartingPoint(best, picks, Source.POLISH)
            place = step[0].next_place(step[1], first=results.gained_at)
            return StartingPoint(results.space.box.encode(place), picks, Source.RESTART)
        has_set_record = solver.stage is not None and solver.stage.has_set_record
        leads = results.proven_leader == self.name
        return descents.somewhere_new(best, self.scale.unit, has_set_record, leads, rng, results)


def _inside_polytope(point: Array, results: View) -> Array:
    """Within the linear constraints, and clear of them if differences must be too."""
    space, polytope, steps = results.space, results.polytope, results.samples.first_steps
    if polytope is None:
        return point
    x = space.decode(point)
    return space.encode(polytope.nearest(x, space, steps, _CLEARANCE * results.strict))
