"""Quasi-Newton descent as a strand: when a run begins, and from where."""

from __future__ import annotations

import numpy as np

from ...proposal import Proposal
from ...results.answer import Evaluation
from ...results.results import Result, Results
from ...sizes import base_size
from ...stored import stored
from ...types import Array, Picks
from ..strand import IDLE, Demand, Need, Strand, Ticket
from .agreement import agreed_level
from .frame import Frame
from .pattern import Pattern
from .probe import Probe, Source, Stage
from .run import Run

_LINE_COST = 4  # evaluations
_SHORTEST_RUN, _POLISH = 3, 12  # iterations: for a run to be worth it, and for the end of a budget
_BACK_OFF = 3  # of the pause after each rough run in a row, so noise and kinks cost little
_OUTGROWN = 1e3  # first steps between the start and the incumbent
_RESCALED = -1
_MOST_SECOND_RUNS = 3  # in a row that are owed to an optimum
_COMMITTED = 0.03  # of the first step sizes: below it, a later epoch has chosen its optimum
_CLEARANCE = 4e-4  # in first steps: room for the check and for the first gradient
_MOST_TRIED = 8  # sets of options that get a run of their own
_RESTART_SHARE = 0.3  # of the runs, until the descent has proved to lead, and then all
_RANDOM_SHARE = 0.75  # of the restarts, once it has; the others perturb the incumbent
_SHORTEST, _LONGEST = 0.2, 2.0  # of a perturbation, in first step sizes; more often long
_FEW_COORDINATES = 1 / 8  # half of the perturbations move only this share of them
_FEW_INTEGERS = 1.5  # that a perturbation takes to a neighbouring value, on average


@stored("descent", "run polished_at second_runs tried pattern")
class Descent(Strand):
    name = "descent"
    proposals = (Probe,)
    patience = 7

    def __init__(self) -> None:
        self.run: Run | None = None
        self.polished_at = 0  # evaluations, when a run last began at the incumbent
        self.second_runs = 0  # from elsewhere, since the last gain
        self.tried: list[Picks] = []
        self.pattern: Pattern | None = None

    def reframe(self, results: Results) -> None:
        self._set_unit(results.samples.first_steps[results.space.continuous], results)
        self.tried, self.pattern = [], None

    def _set_unit(self, unit: Array, results: Results) -> None:
        free, polytope = results.space.continuous, results.polytope
        normals = np.zeros((0, free.size)) if polytope is None else polytope.normals[:, free]
        frame, stage = Frame(free, unit, results.space.box), self.run.stage if self.run else None
        self.run = Run(frame, (normals * unit).T, stage) if free.size else None

    def _follow_scale(self, run: Run, best: Evaluation, results: Results) -> None:
        """Where the first steps were far too short, the way so far is the better scale."""
        travel = np.abs(run.frame.step(results.origin, results.space.place_of(best.x)))
        if _OUTGROWN < travel.max() < np.inf:
            self._set_unit(run.frame.unit * np.maximum(travel / 4, 1.0), results)
            self.polished_at, results.is_smooth = _RESCALED, False

    def demand(self, results: Results) -> Demand:
        run, best = self.run, results.incumbent
        if run is None or best is None or best.value == np.inf or best.was_stopped:
            return IDLE
        run.advance(results)
        if run.is_active:
            return Demand(Need.ONGOING, np.inf)
        size = run.frame.free.size
        # A short budget gains more from samples than from the first half of a gradient.
        is_early = results.evaluations < max(base_size(results.space.dimension), size // 2)
        is_told = results.noise.sample is not None  # a caller who only injects answers no probe
        if (
            is_early
            or not is_told
            or results.is_settled
            or results.left < _SHORTEST_RUN * _iteration_time(size, results)
        ):
            return IDLE
        if self._is_owed(run, results):
            return Demand(Need.ONGOING, np.inf)
        if run.was_rough and (stage := run.stage) is not None:
            cost = (stage.iteration + 2) * (size + _LINE_COST)
            if results.evaluations < stage.began + cost * _BACK_OFF ** (stage.rough_runs + 1):
                return IDLE
        return Demand(Need.NEW, np.inf)

    def _is_owed(self, run: Run, results: Results) -> bool:
        """Whether a run is due at any cost: in a pattern search, at the end, or to confirm anew."""
        if not self._is_unpolished(results):
            if (step := self._next_pattern(results)) is not None:
                return step[0].is_promising(step[1])
            awaits_end = not (results.options.restarts or results.space.choices or run.was_rough)
            return awaits_end and results.is_smooth and self.second_runs < _MOST_SECOND_RUNS
        if _has_stalled(results) or self.polished_at == _RESCALED:
            return True
        ending = _POLISH * _iteration_time(run.frame.free.size, results)
        left_then = results.left + results.evaluations - self.polished_at
        is_late = results.left < ending <= left_then and results.options.tuning.paced_by_budget
        return is_late or results.record < results.confirmed_down_to < np.inf

    def _is_unpolished(self, results: Results) -> bool:
        if results.noise.noisy or results.improved_at <= self.polished_at:
            return False
        # A run that gave up on its way may have left the samples in a valley too narrow for them.
        is_last_chance = _has_stalled(results) and results.gained_at > self.polished_at
        return not results.is_smooth or (is_last_chance and not results.is_confirmed)

    def _confirm(self, run: Run, stage: Stage, results: Results) -> None:
        """A run from the samples that reaches the optimum of another run confirms it."""
        samples, space = results.samples, results.space
        if (
            stage.source != Source.SAMPLES
            or results.is_settled
            or not (stage.values and results.is_smooth)
        ):
            return
        level = agreed_level(run, stage)
        is_bound = not samples.restarts or samples.step_share < _COMMITTED
        if level is not None and is_bound and not (space.choices or space.is_partly_discrete):
            results.confirm(level)
            run.is_active &= stage.values[0] < stage.rival

    def propose(self, ticket: Ticket, results: Results) -> Proposal | None:
        if (run := self.run) is None or results.incumbent is None:
            return None
        if not run.is_active:
            point, picks, source = self._start(
                run, results.incumbent.point, ticket.generator(), results
            )
            self._begin_run(results)
            run.begin(_inside(point, results), picks, source, ticket.number, results)
        return run.propose(ticket.number, results.workers.count)

    def expect(self, proposal: Proposal, number: int, results: Results) -> None:
        if self.run is None or not isinstance(proposal, Probe):
            return
        stage = proposal.stage
        if self.run.stage is None or stage.run > self.run.stage.run:
            self._begin_run(results)
        if stage.source == Source.INCUMBENT:
            self.polished_at = max(self.polished_at, stage.began)
        if stage.picks not in self.tried and len(self.tried) < _MOST_TRIED:
            self.tried.append(stage.picks)
        self.run.expect(proposal, number)

    def observe(self, result: Result, results: Results) -> None:
        outcome = result.outcome
        if self.run is None:
            return
        if isinstance(result.proposal, Probe):
            self.expect(result.proposal, result.number, results)
            results.noise.failure_countdown -= outcome.failed
            by_chance = outcome.failed and not results.noise.blames_points
            self.run.record(result.proposal, result.number, outcome, by_chance)
            self._confirm(self.run, result.proposal.stage, results)
        elif outcome.evaluated:
            self.run.wait(results.workers.average)
        if self.run.line is not None and outcome.evaluated:
            self.run.line.pass_time(results.workers.average)
        if result.is_gain and results.incumbent is not None:
            self.second_runs = 0
            with np.errstate(all="ignore"):
                self._follow_scale(self.run, results.incumbent, results)

    def _next_pattern(self, results: Results) -> tuple[Pattern, Array] | None:
        """The pattern search after the last run, and the gaps between values of the integers."""
        best, space = results.incumbent, results.space
        if best is None or not results.is_smooth or (grain := space.grain(best.point)) is None:
            return None
        place = space.place_of(best.x)
        last = self.run.stage if self.run else None
        if self.pattern is None or (last is not None and last.source == Source.INCUMBENT):
            return Pattern(place), grain  # another strand has found it, so it shows no direction
        return self.pattern.after_run(place, grain), grain

    def _begin_run(self, results: Results) -> None:
        self.second_runs += 1
        if not results.is_confirmed:
            results.confirmed_down_to = np.inf
        if (step := self._next_pattern(results)) is not None:
            self.pattern = step[0]

    def _start(
        self, run: Run, best: Array, rng: np.random.Generator, results: Results
    ) -> tuple[Array, Picks, Source]:
        """The incumbent if no run has been there; else an untried option; else somewhere new."""
        samples, space, stage = results.samples, results.space, run.stage
        if self._is_unpolished(results):
            return best, results.incumbent_picks, Source.INCUMBENT
        if results.is_smooth and (picks := self._untried(results)):
            return samples.mean, picks, Source.SAMPLES
        if (step := self._next_pattern(results)) and (
            step[0].is_promising(step[1]) or rng.random() < _RESTART_SHARE
        ):
            if step[0].is_over(step[1]):
                return best, results.incumbent_picks, Source.POLISH
            place = step[0].next_place(step[1], first=results.gained_at)
            return space.box.encode(place), results.incumbent_picks, Source.RESTART
        steps = np.zeros(best.size)
        steps[run.frame.free] = run.frame.unit * rng.standard_normal(run.frame.free.size)
        leads = results.leader == self.name and results.lead_is_proven
        if stage is not None and stage.has_set_record and not leads:
            # The mean has hardly moved during that run, which may have begun near it.
            return (
                samples.mean + min(samples.step_share, 1.0) * steps,
                samples.picks,
                Source.SAMPLES,
            )
        if results.noise.noisy or not (leads or rng.random() < _RESTART_SHARE):
            return samples.mean, samples.picks, Source.SAMPLES
        may_leave = leads and results.options.tuning.fresh_starts and not space.is_partly_discrete
        if may_leave and rng.random() < _RANDOM_SHARE:
            return space.random_point(best, samples.first_steps, rng), samples.picks, Source.RESTART
        if rng.random() < 0.5:
            steps *= rng.permutation(steps.size) < 1 + _FEW_COORDINATES * steps.size
        length = _LONGEST * (_SHORTEST / _LONGEST) ** rng.random() ** 2
        steps *= length
        if (grain := space.grain(best)) is not None:  # some optima differ in several integers
            moving = rng.random(grain.size) * np.count_nonzero(grain) < _FEW_INTEGERS
            steps += grain * moving * rng.choice((-1, 1), grain.size)
        return best + steps, results.incumbent_picks, Source.RESTART

    def _untried(self, results: Results) -> Picks | None:
        """The numbers suit the leading option, so another is judged only by a run of its own."""
        counts, picks = results.space.choices, results.incumbent_picks
        if len(self.tried) >= _MOST_TRIED or not results.space.has_few_options:
            return None
        for index, count in enumerate(counts):
            for option in range(count):
                if all(earlier[index] != option for earlier in self.tried):
                    return (*picks[:index], option, *picks[index + 1 :])
        return None


def _has_stalled(results: Results) -> bool:
    return results.samples.stalled or results.is_unbeaten


def _inside(point: Array, results: Results) -> Array:
    """Within the linear constraints, and clear of them if differences must be too."""
    space, polytope, steps = results.space, results.polytope, results.samples.first_steps
    if polytope is None:
        return point
    x = space.decode(point)
    return space.encode(polytope.nearest(x, space, steps, _CLEARANCE * results.strict))


def _iteration_time(size: int, results: Results) -> float:
    """In evaluations of the whole search: the others go on while a gradient and a line wait."""
    return size + _LINE_COST + 2 * (results.workers.average - 1)
