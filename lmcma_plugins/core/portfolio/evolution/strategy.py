"""This adapter gives an (m+1) rule its start, its categories and the other solvers' results."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ...es.ageing import AgeingRule
from ...es.elitist import ElitistRule
from ...es.rule import SteadyStateRule
from ...es.sampling import Sample, StepLimits
from ...es.sizes import working_dtype
from ...es.types import Stall
from ...problem.candidate import Outside, Proposal, scatter
from ...problem.evaluation import Evaluation, Outcome, ScoredPoint
from ...problem.options import Options, Tuning
from ...problem.solver import Request, Workers
from ...problem.space import Space
from ...problem.types import (
    FEASIBLE,
    INFEASIBLE,
    UNUSED,
    WORST,
    Array,
    Categories,
    Plain,
    Score,
    carried_over,
)
from ..noise import NoiseEstimate
from .adaptation import Adaptation
from .average import Average, Segment
from .choices import ChoiceModel
from .opening import Opening, Scout, StartPoint

_RETRY_SHARE = 0.9  # Not every sample that fails by chance is retried, in case it was no chance.
_OPTION_SIGMA = 0.3  # An incumbent with other categories needs at least this sigma / sigma0.
_LONG_AXES = 2
_NO_POINT = np.zeros(0)


@dataclass(eq=False)
class SampleProposal(Proposal):
    tag, solver = 0, "evolution"
    is_sample = must_be_new = True
    sample: Sample

    def move_to(self, point: Array) -> None:
        self.point = self.sample.point = point

    def as_evaluated(self, kept: Array, unused: Array, actual: Array) -> Proposal:
        point, direction = np.where(kept, self.point, actual), self.sample.direction * kept
        return SampleProposal(point, replace(self.sample, point=point, direction=direction))

    def notes(self) -> list[float]:
        sample = self.sample
        scores = (part for score in sample.references for part in score)
        return [sample.restart_index, sample.results_seen, sample.alignment, sample.rate, *scores]

    @classmethod
    def from_trace(cls, job: int, point: Array, direction: Array, notes: list[float]) -> Proposal:
        restart_index, seen, alignment, rate, *scores = notes
        direction = direction.astype(working_dtype(point.size))
        references = tuple(zip(scores[::2], scores[1::2], strict=True))
        counts = job, int(restart_index), int(seen)
        return cls(point, Sample(point, *counts, direction, alignment, rate, references))


class Restart(NamedTuple):
    """A restart says where the evolution strategy goes on, and with what steps and window."""

    point: Array | None  # If this is None, the mean and the steps stay as they are.
    score: Score = WORST
    relative_sigma: float = 1.0
    window_growth: float | None = None
    forgets_shape: bool = False
    steps: Array | None = None  # A step for each coordinate replaces `relative_sigma`.


class EvolutionStrategy:
    """The strategy takes every worker that it is offered. With categories alone it has no rule."""

    name = SampleProposal.solver

    def __init__(
        self, space: Space, x0: Array, options: Options, noise: NoiseEstimate, workers: Workers
    ) -> None:
        self.space, self.noise, self.workers = space, noise, workers
        self.opening = Opening(space, x0, options.evaluate_x0)
        self.choices = ChoiceModel(space.choices)
        self.rule = _new_rule(space, self.opening.start, options)
        self.adaptation = Adaptation(options.tuning) if options.uses_values else None

    @property
    def ageing(self) -> AgeingRule | None:
        return self.rule if isinstance(self.rule, AgeingRule) else None

    # The distribution

    @property
    def has_numbers(self) -> bool:
        return self.rule is not None

    @property
    def x0(self) -> Array:
        return self.opening.x0

    @property
    def mean(self) -> Array:
        return _NO_POINT if self.rule is None else self.rule.mean

    @property
    def categories(self) -> Categories:
        """These are the likeliest options."""
        return self.choices.likeliest if self.choices.counts.size else ()

    def completed(self, categories: Categories) -> Categories:
        """Put the likeliest option in place of each category that was not used."""
        if UNUSED not in categories:
            return categories
        pairs = zip(categories, self.categories, strict=True)
        return tuple(likeliest if own == UNUSED else own for own, likeliest in pairs)

    @property
    def initial_steps(self) -> Array:
        return _NO_POINT if self.rule is None else self.rule.initial_steps

    @property
    def diagonal(self) -> Array:
        return _NO_POINT if self.rule is None else self.rule.factor.diagonal

    @property
    def steps(self) -> Array:
        return self.relative_sigma * self.diagonal

    @property
    def longest_axes(self) -> Array:
        return np.zeros((0, 0)) if self.rule is None else self.rule.factor.longest_axes(_LONG_AXES)

    @property
    def relative_sigma(self) -> float:
        return 1.0 if self.rule is None else self.rule.relative_sigma

    @property
    def sigma(self) -> float:
        return 0.0 if self.rule is None else self.rule.sigma

    @property
    def restart_index(self) -> int:
        return 0 if self.rule is None else self.rule.restart_index

    @property
    def best_score(self) -> Score:
        return WORST if self.rule is None else self.rule.best_score

    @property
    def stall(self) -> Stall | None:
        return None if self.rule is None else self.rule.stall

    @property
    def average(self) -> Segment | None:
        """Under noise, this is the average of the means since the last progress."""
        return None if self.adaptation is None else self.adaptation.average.estimate()

    # Proposing

    @property
    def is_hopeless(self) -> bool:
        """This is true if very many evaluations have failed, and none has given a value."""
        return self.opening.is_hopeless

    @property
    def owes_start(self) -> bool:
        opening = self.opening
        return not opening.start_asked and (opening.start_due or opening.is_seeking_value)

    @property
    def is_opening(self) -> bool:
        """This is true while x0 is due, or a first finite value is still being sought."""
        opening, rule = self.opening, self.rule
        if rule is None:
            return False
        if opening.is_seeking_value:
            return True
        # Outside results may have moved the search on no real evidence.
        return not opening.start_asked and (
            opening.start_due or (isinstance(rule, AgeingRule) and rule.is_displaced)
        )

    def propose_opening(self, request: Request) -> Proposal:
        if not self.opening.start_asked:
            return StartPoint(self.opening.start)
        greatest = self.space.box.widest_step()
        return self.opening.seek_value(
            request.job, self.initial_steps, greatest, request.generator()
        )

    def propose(self, request: Request, is_exhausted: bool) -> Proposal:
        """Return a sample. ``is_exhausted`` says that nothing is left to find before a restart."""
        if (rule := self.rule) is None:
            return SampleProposal(
                _NO_POINT, Sample(_NO_POINT, request.job, 0, 0, _NO_POINT, 0.0, 0.0, ())
            )
        if self.space.integer_steps_vary:
            rule.set_least_steps(_limits(self.space, rule.mean).least)
        if (
            is_exhausted
            and (ageing := self.ageing)
            and (request.seed is not None or not ageing.has_samples_ready)
        ):
            ageing.declare_stall()
        restart_index = rule.restart_index
        if request.seed is None:
            sample = rule.ask(request.rng)
        else:
            sample = rule.ask_numbered(request.job, request.seed)
        if rule.restart_index != restart_index:
            self.choices.restart()
        return SampleProposal(sample.point, sample)

    def draw_categories(self, request: Request) -> Categories:
        return self.choices.draw(request.generator())

    def skip(self, job: int) -> None:
        """Note that a host has used this job number, perhaps for another solver."""
        if self.rule is not None:
            self.rule.skip(job)

    def expect(self, proposal: Proposal) -> None:
        self.opening.start_asked |= proposal.is_start

    # Results

    def tell(self, result: Evaluation, is_sampling: bool) -> None:
        """Take in any solver's result. ``is_sampling`` is false while SPSA takes its place."""
        rule, proposal, outcome = self.rule, result.proposal, result.outcome
        if not outcome.evaluated:
            if rule is not None and isinstance(proposal, SampleProposal):
                rule.tell(proposal.sample, outcome.score, took_a_worker=False)
            return
        if self.adaptation is not None and FEASIBLE < outcome.score[0] < INFEASIBLE:
            # By their Lagrangian, infeasible results that ran to their end would beat stopped ones.
            self.adaptation.uses_lagrangian = False
        if isinstance(proposal, SampleProposal):
            self._tell_sample(proposal.sample, result)
        elif isinstance(proposal, Outside):
            self._tell_outside(proposal, result)
            return
        elif proposal.is_paired:
            if result.categories:
                self.choices.tell(result.categories, outcome.score)
        elif rule is not None and isinstance(proposal, StartPoint):
            self._tell_start(result)
        elif rule is not None and isinstance(proposal, Scout) and not outcome.failed:
            rule.inject(proposal.point, self._score(outcome))
            if self.opening.lacks_value:
                self._narrow(proposal.relative_sigma)
        elif is_sampling:
            self._tell_other(result)
        if self.opening.lacks_value:
            self.opening.note(outcome.failed)

    def _score(self, outcome: Outcome) -> Score:
        return outcome.score if self.adaptation is None else self.adaptation.score(outcome)

    def _tell_sample(self, sample: Sample, result: Evaluation) -> None:
        rule, outcome, lacks_value = self.rule, result.outcome, self.opening.lacks_value
        if outcome.failed and (lacks_value or not self.noise.blames_points):
            if rule is not None:
                rule.tell_lost(
                    sample, not lacks_value and scatter(self.workers.next_job) < _RETRY_SHARE
                )
            return
        score = self._score(outcome)
        if rule is not None:
            if sample.restart_index > rule.restart_index:  # Another replica has restarted.
                self.choices.restart()
            rule.tell(sample, score)
            if self.adaptation is not None and isinstance(rule, AgeingRule) and outcome.finite:
                self.adaptation.after_sample(rule, outcome, self.noise, self.workers)
        if result.categories:
            self.choices.tell(result.categories, score)

    def _tell_outside(self, outside: Outside, result: Evaluation) -> None:
        self.opening.lacks_value &= result.outcome.failed
        if result.categories:
            self.choices.take_in(result.categories, result.outcome.score)
        if self.rule is not None and outside.has_numbers:
            self.rule.inject(outside.point, self._score(result.outcome))

    def _tell_start(self, result: Evaluation) -> None:
        opening, outcome = self.opening, result.outcome
        if opening.start_failed and not outcome.failed:
            self._narrow(1.0)  # The failures were chance, so the step that ended them says nothing.
        opening.start_asked, opening.start_failed = True, outcome.failed
        if not outcome.failed and (rule := self.ageing):
            rule.tell_start(result.proposal.point, self._score(outcome))

    def _tell_other(self, result: Evaluation) -> None:
        if self.adaptation is None or (rule := self.ageing) is None:
            return
        if result.proposal.is_repeat:
            self.adaptation.after_repeat(rule, self.noise)
        if result.is_best and self.completed(result.categories) != self.categories:
            self.choices.take_in(result.categories, result.outcome.score)
            if rule.relative_sigma < _OPTION_SIGMA:  # The samples' numbers suit the old option.
                rule.move_to(result.proposal.point, self._score(result.outcome), _OPTION_SIGMA)

    # Moving the search

    def restart(self, restart: Restart) -> None:
        if (rule := self.rule) is None:
            return
        if restart.steps is not None and restart.point is not None:
            rule.restart_with_steps(restart.point, restart.steps)
            if self.adaptation is not None:
                self.adaptation.forget_floor()
        if restart.window_growth is not None and (ageing := self.ageing):
            ageing.set_window(replace(ageing.window, growth=restart.window_growth), at_once=True)
        if restart.point is not None and restart.steps is None:
            move = rule.restart if restart.forgets_shape else self.move_to
            move(restart.point, restart.score, restart.relative_sigma)

    def move_to(self, point: Array, score: Score, relative_sigma: float) -> None:
        """Go on from a point that was found otherwise. The paper's rule stays where it is."""
        if rule := self.ageing:
            rule.move_to(point, score, relative_sigma)

    def go_on_from(self, start: ScoredPoint | None, relative_sigma: float) -> None:
        """Begin within a search that is under way, where x0 needs no evaluation."""
        self.opening.start_due = False
        if start is None:
            return
        self.opening.start_asked, self.opening.lacks_value = True, False
        self.move_to(start.point, start.score, relative_sigma)
        if start.categories:
            self.choices.take_in(start.categories, start.score)

    def narrow(self, relative_sigma: float) -> None:
        """Shorten the steps on probation, and make sure that x0 is tried."""
        self.opening.start_due = True
        self._narrow(relative_sigma)

    def _narrow(self, relative_sigma: float) -> None:
        if rule := self.ageing:
            rule.narrow(relative_sigma)

    # Changes of the problem

    def ask_start_again(self) -> None:
        self.opening.start_due, self.opening.start_asked = True, False

    def trust_start(self) -> None:
        """Note that x0 is feasible, or a small feasible region would be sought elsewhere."""
        if rule := self.ageing:
            rule.tell_start(self.opening.start, (FEASIBLE, math.inf))

    def trust_ranks_only(self, tuning: Tuning) -> None:
        self.adaptation = None
        if rule := self.ageing:
            rule.set_constants(tuning.for_ranks())

    def allow_restarts(self, restarts: bool) -> None:
        if rule := self.ageing:
            rule.set_window(replace(rule.window, restarts=restarts))

    def change_integer_steps(self, integer_steps: Array) -> None:
        if self.rule is not None:
            self.rule.set_least_steps(StepLimits.of(self.space.sigma0, None, integer_steps).least)

    def change_space(
        self, space: Space, x0: Array, numbers: Array, choices: Sequence[int], options: Options
    ) -> Array:
        """Go on in another space, and return the mean there."""
        old, self.space = self.space, space
        self.choices.reshape(space.choices, choices)
        self.opening.place(space, x0)
        start = space.encode(carried_over(old.decode(self.mean), numbers, x0))
        if self.rule is None:
            self.rule = _new_rule(space, self.opening.start, options)
        else:
            source = np.where(space.unsettled(old, self.mean, numbers), -1, numbers)
            self.rule.reshape(source, start, _limits(space, start))
        if self.adaptation is not None:
            self.adaptation.average = Average()
        return start

    # Storing

    def to_record(self) -> Plain:
        opening = self.opening
        return {
            "x0": opening.x0,
            "is_x0_due": opening.start_due and not opening.start_asked,
            "was_x0_asked": opening.start_asked,
            "has_value": not opening.lacks_value,
            "category_shares": self.choices.shares,
            "rule": self.rule and self.rule.to_record(),
            "adaptation": self.adaptation and self.adaptation.to_record(),
        }

    def restore(self, record: Plain) -> None:
        opening = self.opening
        opening.place(self.space, record["x0"])
        opening.start_due, opening.start_asked = record["is_x0_due"], record["was_x0_asked"]
        opening.lacks_value = not record["has_value"]
        self.choices.shares = record["category_shares"]
        if self.rule is not None:
            self.rule.restore(record["rule"])
        if self.adaptation is not None and record["adaptation"] is not None:
            self.adaptation.restore(record["adaptation"])


def _limits(space: Space, point: Array) -> StepLimits:
    return StepLimits.of(space.sigma0, space.box.widest_step(), space.integer_steps(point))


def _new_rule(space: Space, start: Array, options: Options) -> SteadyStateRule | None:
    if not space.dimension:
        return None
    limits, tuning = _limits(space, start), options.tuning
    if options.preset == "paper":
        return ElitistRule(start, limits, options.workers)
    constants = tuning if options.uses_values else tuning.for_ranks()
    return AgeingRule(start, limits, options.workers, constants, options.window, options.restarts)
