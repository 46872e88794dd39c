"""Quasi-Newton descent as a strand: when a run begins, and from where."""

from __future__ import annotations

import numpy as np

from ...proposal import Proposal
from ...results.results import COMMITTED, Result, Results
from ...sizes import base_size
from ...stored import stored
from ...types import Array, Picks
from ..strand import IDLE, Demand, Need, Strand, Ticket
from .agreement import Agreement
from .frame import Frame
from .gradient import LONG_GRADIENT, Gradient
from .line import Line
from .partial import PartialStep, PartialSteps
from .pattern import Pattern
from .probe import Probe, Source, Stage
from .run import Run
from .scale import Scale
from .starts import MOST_TRIED, RESTART_SHARE, inside_polytope, somewhere_new, untried_picks

_LINE_COST = 4  # evaluations
_SHORTEST_RUN, _POLISH = 3, 12  # iterations: for a run to be worth it, and for the end of a budget
_SHORTEST_PART = 0.25  # of a long first gradient
_BACK_OFF = 3  # of the pause after each rough run in a row, so noise and kinks cost little
_OUTGROWN = -1  # as `Descent.polished_at`: the unit has grown since
_MOST_SECOND_RUNS = 3  # in a row that are owed to an optimum
_NEGLECT = 35  # results for each parameter; sooner, runs would hold up the jumps that still gain
_ARRIVING = 1e-8  # of a run's gain: a line that promises less is close to the optimum


@stored(
    "descent", "run scale rival polished_at second_runs tried pattern partial_steps is_constrained"
)
class Descent(Strand):
    name = "descent"
    proposals = (Probe, PartialStep)
    patience = 7

    def __init__(self) -> None:
        self.run: Run | None = None
        self.scale = Scale(np.zeros(0))
        self.rival: Array | None = None  # the incumbent's place when the run began
        self.polished_at = 0  # evaluations, when a run last began at the incumbent
        self.second_runs = 0  # from elsewhere, since the last gain
        self.tried: list[Picks] = []
        self.pattern: Pattern | None = None
        self.partial_steps = PartialSteps()
        self.is_constrained = False

    def reframe(self, results: Results) -> None:
        free, polytope = results.space.continuous, results.polytope
        unit, stage = results.samples.first_steps[free], self.run.stage if self.run else None
        normals = np.zeros((0, free.size)) if polytope is None else polytope.normals[:, free]
        frame, self.scale = Frame(free, unit, results.space.box), Scale(unit)
        self.run = Run(frame, (normals * unit).T, stage) if free.size else None
        self.tried, self.pattern, self.rival = [], None, None

    def demand(self, results: Results) -> Demand:
        run, best = self.run, results.incumbent
        if run is None or best is None or best.value == np.inf or best.was_stopped:
            return IDLE
        if run.is_active:
            run.advance(results)
            if run.is_active:
                return Demand(Need.ONGOING, np.inf)
            self._end_run(run, results)
        size = run.frame.free.size
        # A short budget gains more from samples than from a part of a gradient, unless that part
        # makes steps.
        has_steps = (
            size > LONG_GRADIENT and run.stage is None and results.options.tuning.partial_steps
        )
        least = 0 if has_steps else size // 2
        is_early = results.evaluations < max(base_size(results.space.dimension), least)
        # Among constraints the first samples are seldom feasible, but a front needs their spread.
        is_early &= not self.is_constrained or results.front is not None
        shortest = _SHORTEST_PART if has_steps else _SHORTEST_RUN
        is_told = results.noise.sample is not None  # a caller who only injects answers no probe
        if (
            is_early
            or not is_told
            or results.is_settled
            or results.left < shortest * _iteration_time(size, results)
        ):
            return IDLE
        if self._is_owed(run, results):
            return Demand(Need.ONGOING, np.inf)
        if run.was_rough and (stage := run.stage) is not None:
            cost = (stage.iteration + 2) * (size + _LINE_COST)
            if results.evaluations < stage.began + cost * _BACK_OFF ** (stage.rough_runs + 1):
                return IDLE
        return Demand(Need.NEW, np.inf)

    def _end_run(self, run: Run, results: Results) -> None:
        self.scale.trial = self._trial_unit(run, results)
        if run.stage is None or not run.stage.values:
            return
        level = Agreement(run, run.stage, results).reached_level(results.record)
        if level is not None:
            results.ending.note_optimum(results.record, level, results.evaluations)

    def _is_owed(self, run: Run, results: Results) -> bool:
        """Whether a run is due at any cost: for the scale, the integers, or the search's end."""
        if self.scale.trial is not None:
            return True
        if not self._is_unpolished(results):
            if (step := self._next_pattern(results)) is not None:
                return step[0].is_promising(step[1])
            awaits_end = not (results.options.restarts or results.space.choices or run.was_rough)
            return awaits_end and results.is_smooth and self.second_runs < _MOST_SECOND_RUNS
        if results.samples.stalled or self.polished_at == _OUTGROWN:
            return True
        # The allowance would come too late for what a small study's surrogate finds, or a jump.
        is_again = results.history.observations and results.evaluations >= 2 * self.polished_at
        if (is_again or _is_neglected(results)) and not run.was_rough:
            return True
        ending = _POLISH * _iteration_time(run.frame.free.size, results)
        left_then = results.left + results.evaluations - self.polished_at
        is_late = results.left < ending <= left_then and results.options.tuning.paced_by_budget
        return is_late or results.record < results.confirmed_down_to < np.inf

    def _is_unpolished(self, results: Results) -> bool:
        if results.noise.noisy or results.improved_at <= self.polished_at:
            return False
        # A run that gave up on its way may have left the samples in a valley too narrow for them.
        is_last_chance = results.samples.stalled and results.gained_at > self.polished_at
        return not results.is_smooth or (is_last_chance and not results.is_confirmed)

    def _trial_unit(self, run: Run, results: Results) -> Array | None:
        """Only a run that was at the incumbent says anything about the scale there."""
        stage, best = run.stage, results.incumbent
        if stage is None or best is None or results.noise.noisy:
            return None
        has_led = results.is_smooth and results.gained_at > stage.began
        if stage.source == Source.RESCALED or not (stage.source == Source.INCUMBENT or has_led):
            return None
        return self.scale.trial_unit(run, results.space.place_of(best.x))

    def _confirm(self, run: Run, stage: Stage, results: Results) -> None:
        """A run from the samples that reaches the optimum of another run confirms it."""
        samples, space = results.samples, results.space
        if (
            stage.source != Source.SAMPLES
            or results.is_settled
            or not (stage.values and results.is_smooth)
        ):
            return
        agreement = Agreement(run, stage, results)
        level = agreement.confirmed_level()
        is_bound = not samples.restarts or samples.step_share < COMMITTED
        if level is None or not (is_bound and space.has_only_floats):
            return
        if self.rival is None or not agreement.is_apart(self.rival):
            results.confirm(level)
            if run.stage and run.stage.run == stage.run and stage.values[0] >= stage.rival:
                run.is_active = False  # its last digits are known

    def propose(self, ticket: Ticket, results: Results) -> Proposal | None:
        if (run := self.run) is None or results.incumbent is None:
            return None
        if not run.is_active:
            point, picks, source = self._start(
                run, results.incumbent.point, ticket.generator(), results
            )
            self._begin_run(run, source, results)
            run.begin(inside_polytope(point, results), picks, source, ticket.number, results)
        step = None
        if isinstance(run.batch, Gradient) and results.options.tuning.partial_steps:
            step = self.partial_steps.propose(run.batch)
        return step or run.propose(ticket.number, results.workers.count)

    def expect(self, proposal: Proposal, number: int, results: Results) -> None:
        if isinstance(proposal, PartialStep):
            self.partial_steps.expect(proposal)
        if self.run is None or not isinstance(proposal, Probe):
            return
        stage = proposal.stage
        if self.run.stage is None or stage.run > self.run.stage.run:
            self._begin_run(self.run, stage.source, results)
        if stage.source in (Source.INCUMBENT, Source.RESCALED):
            self.polished_at = max(self.polished_at, stage.began)
        if stage.picks not in self.tried and len(self.tried) < MOST_TRIED:
            self.tried.append(stage.picks)
        self.run.expect(proposal, number)

    def observe(self, result: Result, results: Results) -> None:
        outcome = result.outcome
        if self.run is None:
            return
        self.is_constrained |= outcome.has_constraints
        if isinstance(result.proposal, Probe):
            self.expect(result.proposal, result.number, results)
            results.noise.failure_countdown -= outcome.failed
            by_chance = outcome.failed and not results.noise.blames_points
            self.run.record(result.proposal, result.number, outcome, by_chance)
            self._confirm(self.run, result.proposal.stage, results)
        elif isinstance(result.proposal, PartialStep):
            self.partial_steps.observe(result.proposal, outcome)
        elif outcome.evaluated:
            self.run.wait(results.workers.average)
        if self.run.line is not None and outcome.evaluated:
            self.run.line.pass_time(results.workers.average)
        if result.is_gain or results.ending.reached_at == results.evaluations:
            self.second_runs = 0
        if result.is_gain and results.incumbent is not None:
            place = results.space.place_of(results.incumbent.x)
            if self.scale.follow((place - results.origin)[self.run.frame.free]):
                self.run.rescale(self.scale.unit)
                self.polished_at, results.is_smooth = _OUTGROWN, False
        self._publish_smoothness(self.run, results)

    def _publish_smoothness(self, run: Run, results: Results) -> None:
        """Publish that a run is in a smooth basin, or stuck. After the first basin, none counts.

        It cannot wait for `demand`, which a replica that replays a study does not call.
        """
        stage, batch = run.stage, run.batch
        if stage is None or batch is None or 0 <= results.optimum_at < stage.began:
            return
        is_ending = run.is_ending(results)
        if is_ending and run.was_rough:
            run.is_active = False
            self._end_run(run, results)
            if stage.source == Source.INCUMBENT or stage.has_set_record:
                results.stuck_at = results.evaluations
        elif results.optimum_at < 0 and stage.iteration:
            with np.errstate(all="ignore"):
                promise = abs(batch.slope) if isinstance(batch, Line) else np.inf
            if is_ending or promise < _ARRIVING * stage.total_gain:
                results.optimum_at = results.evaluations

    def _next_pattern(self, results: Results) -> tuple[Pattern, Array] | None:
        """The pattern search after the last run, and the gaps between values of the integers."""
        best, space = results.incumbent, results.space
        if best is None or not results.is_smooth or (grain := space.grain(best.point)) is None:
            return None
        place = space.place_of(best.x)
        last = self.run.stage if self.run else None
        if self.pattern is None or (last is not None and last.source == Source.INCUMBENT):
            return Pattern(place), grain  # another strand has found it, so it shows no direction
        if last is not None and last.source == Source.RESCALED:
            return self.pattern, grain
        return self.pattern.after_run(place, grain), grain

    def _begin_run(self, run: Run, source: Source, results: Results) -> None:
        scale, unit = self.scale, None
        if source == Source.RESCALED:  # a replica may not have seen the last run end
            unit = self._trial_unit(run, results) if scale.trial is None else scale.trial
            scale.trials += 1
        scale.trial = None
        run.rescale(scale.unit if unit is None else unit)
        self.second_runs += 1
        if results.incumbent is not None and not results.options.restarts:
            self.rival = results.space.place_of(results.incumbent.x)
        if not results.is_confirmed:
            results.confirmed_down_to = np.inf
        if (step := self._next_pattern(results)) is not None:
            self.pattern = step[0]

    def _start(
        self, run: Run, best: Array, rng: np.random.Generator, results: Results
    ) -> tuple[Array, Picks, Source]:
        """The incumbent if no run has been there; else an untried option; else somewhere new."""
        samples, space = results.samples, results.space
        if self.scale.trial is not None:
            return best, results.incumbent_picks, Source.RESCALED
        if self._is_unpolished(results):
            return best, results.incumbent_picks, Source.INCUMBENT
        if results.is_smooth and (picks := untried_picks(self.tried, results)):
            return samples.mean, picks, Source.SAMPLES
        if (step := self._next_pattern(results)) and (
            step[0].is_promising(step[1]) or rng.random() < RESTART_SHARE
        ):
            if step[0].is_over(step[1]):
                return best, results.incumbent_picks, Source.POLISH
            place = step[0].next_place(step[1], first=results.gained_at)
            return space.box.encode(place), results.incumbent_picks, Source.RESTART
        return somewhere_new(
            best, self.scale.unit, run.stage, results.leader == self.name, rng, results
        )


def _is_neglected(results: Results) -> bool:
    """Whether the incumbent has long stood where the samples will not polish it."""
    waited = results.evaluations - results.gained_at
    return results.is_ahead_of_samples and waited > _NEGLECT * (results.space.parameters + 4)


def _iteration_time(size: int, results: Results) -> float:
    """In evaluations of the whole search: the others go on while a gradient and a line wait."""
    return size + _LINE_COST + 2 * (results.workers.average - 1)
