"""The evolution strategy as a strand. It can always use a worker."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import ClassVar

import numpy as np

from ...options import Options
from ...proposal import Outside, Proposal, scatter
from ...results.answer import Evaluation
from ...results.results import Result, Results
from ...results.scores import Outcome
from ...space.space import Space
from ...stored import stored
from ...types import FEASIBLE, INFEASIBLE, WORST, Array, Picks, Score, carried_over
from ..strand import Demand, Need, Strand, Ticket
from .ageing import AgeingRule
from .choices import ChoiceModel
from .draw import Draw
from .elitist import ElitistRule
from .handover import Handover
from .opening import Opening, Scout, Start
from .pace import Pace
from .rule import Rule
from .scales import Scales
from .stagnation import Stagnation
from .window import Window

_RETRY_SHARE = 0.9  # of the samples that fail by chance; not all, in case the point is to blame
_KEPT_SHARE = 1e-2  # of the first step sizes, around a smooth incumbent in a changed space
_OPTION_SHARE = 0.3  # the same, around an incumbent that has other options than the samples
_CONFIRMED_SHARE = 1e-6  # and around a confirmed optimum
_NO_POINT = np.zeros(0)


@stored("evolution", "opening choices rule pace")
class Evolution(Strand):
    name = "evolution"
    proposals: ClassVar[tuple[type[Proposal], ...]] = (Draw, Start, Scout)

    def __init__(self, x0: Array, results: Results) -> None:
        space, options = results.space, results.options
        self.opening = Opening(space, x0, options.evaluate_x0)
        self.choices = ChoiceModel(space.choices)
        self.rule = _new_rule(space, self.opening.start, options)
        self.pace = Pace(options.tuning.prices) if options.uses_values else None

    @property
    def mean(self) -> Array:
        return _NO_POINT if self.rule is None else self.rule.archive.mean()

    @property
    def steps(self) -> Array:
        rule = self.rule
        return _NO_POINT if rule is None else rule.relative_sigma * rule.factor.diagonal

    @property
    def sigma(self) -> float:
        return 0.0 if self.rule is None else self.rule.sigma

    @property
    def x0(self) -> Array:
        return self.opening.x0

    @property
    def owes_start(self) -> bool:
        return self.opening.wants_start(displaced=False)

    @property
    def is_hopeless(self) -> bool:
        """Whether many evaluations have failed, and none has given a value."""
        return self.opening.hopeless

    def pick(self, ticket: Ticket) -> Picks:
        """For a proposal that leaves the choices open."""
        return self.choices.pick(ticket.generator())

    def pass_over(self, number: int) -> None:
        """A host has used that number, perhaps for another strand."""
        if self.rule is not None:
            self.rule.pass_over(number)

    def stop_reason(self, options: Options) -> str | None:
        if self.is_hopeless and not options.restarts:
            return "no evaluation has given a value"
        return None if self.rule is None else self.rule.stop_reason

    # The protocol

    def demand(self, results: Results) -> Demand:
        rule, opening = self.rule, self.opening
        is_opening = rule is not None and (opening.wants_start(rule.displaced) or opening.scouting)
        return Demand(Need.URGENT if is_opening else Need.NEW, math.inf)

    def propose(self, ticket: Ticket, results: Results) -> Proposal:
        rule, opening = self.rule, self.opening
        if rule is None:
            return Draw(_NO_POINT, ticket.number, 0, 0, _NO_POINT, 0.0, 0.0, ())
        if opening.wants_start(rule.displaced):
            return Start(opening.start)
        if opening.scouting:
            return opening.scout(ticket.number, rule.scales, ticket.generator())
        if results.space.grain_varies:
            rule.scales.least = _scales(results.space, self.mean).least
        epoch = rule.epoch
        if ticket.seed is None:
            draw = rule.ask(ticket.rng)
        else:
            draw = rule.ask_numbered(ticket.number, ticket.seed)
        if rule.epoch != epoch:
            self.choices.restart()
        return draw

    def expect(self, proposal: Proposal, number: int, results: Results) -> None:
        self.opening.start_asked |= proposal.is_start

    def observe(self, result: Result, results: Results) -> None:
        rule, proposal, outcome = self.rule, result.proposal, result.outcome
        if results.ending.refuted_at == results.evaluations:
            self._resume(results)
        if not outcome.evaluated:
            if rule is not None and isinstance(proposal, Draw):
                rule.tell_uncounted(proposal, outcome.score)
            return
        if self.pace is not None and FEASIBLE < outcome.score[0] < INFEASIBLE:
            # Priced, infeasible results that ran to their end would beat those that were stopped.
            self.pace.uses_prices = False
        if isinstance(proposal, Draw):
            self._apply_sample(proposal, result, results)
        elif isinstance(proposal, Outside):
            self._apply_outside(proposal, result)
        elif rule is not None:
            self._apply_other(rule, result, results)
        if self.pace is not None and isinstance(rule, AgeingRule):
            self.pace.handover.observe(rule, result, results)
        if self.opening.blind and not isinstance(proposal, Outside):
            self.opening.note(outcome.failed)
        # The mean takes a pass over the whole window, so most samples leave it as it was.
        is_due = rule is None or (
            isinstance(proposal, self.proposals) and not rule.results % rule.unit
        )
        self._publish(results, with_mean=is_due or isinstance(proposal, Outside))

    def reframe(self, results: Results) -> None:
        self._publish(results, with_mean=True)

    def _resume(self, results: Results) -> None:
        """A poll has found a way on from where it had stalled, or that this is no optimum."""
        rule, best, results.ending.refuted_at = self.rule, results.incumbent, -1
        if not isinstance(rule, AgeingRule) or best is None:
            return
        if results.ending.fault:
            rng = np.random.default_rng(results.evaluations)
            point = results.space.random_point(self.opening.start, rule.scales.first, rng)
            rule.begin_at(point, WORST, 1.0)
        else:
            distance = float(np.abs((best.point - self.mean) / rule.scales.first).max())
            rule.begin_at(best.point, best.score, min(distance, 1.0) or 1.0)
        results.noise.recent = []
        self._publish(results, with_mean=True)

    def _publish(self, results: Results, with_mean: bool) -> None:
        samples, rule = results.samples, self.rule
        samples.picks = self.choices.favourites if results.space.choices else ()
        samples.best = WORST if rule is None else rule.record
        if rule is not None:
            samples.restarts, samples.step_share = rule.epoch, rule.relative_sigma
            samples.first_steps, samples.stalled = rule.scales.first, rule.stop_reason is not None
        if with_mean:
            samples.mean, samples.steps = self.mean, self.steps

    # Results of each kind

    def _score(self, outcome: Outcome) -> Score:
        return outcome.score if self.pace is None else self.pace.priced(outcome)

    def _apply_sample(self, draw: Draw, result: Result, results: Results) -> None:
        rule, outcome, noise, blind = self.rule, result.outcome, results.noise, self.opening.blind
        if outcome.finite:
            noise.observe(draw.point, result.picks, outcome.value)
        elif outcome.failed:
            noise.observe_failure()
        if outcome.failed and (blind or not noise.blames_points):
            if rule is not None:
                rule.tell_lost(draw, not blind and scatter(results.workers.issued) < _RETRY_SHARE)
            return
        score = self._score(outcome)
        if rule is not None:
            epoch = rule.epoch
            rule.tell(draw, score)
            if rule.epoch != epoch:
                self.choices.restart()
            if self.pace is not None and isinstance(rule, AgeingRule) and outcome.finite:
                self.pace.after_sample(rule, outcome, results)
        if result.picks:
            self.choices.tell(result.picks, score)

    def _apply_outside(self, outside: Outside, result: Result) -> None:
        self.opening.blind &= result.outcome.failed
        if result.picks:
            self.choices.take_in(result.picks, result.outcome.score)
        if self.rule is not None and outside.has_numbers:
            self.rule.inject(outside.point, self._score(result.outcome))

    def _apply_other(self, rule: Rule, result: Result, results: Results) -> None:
        proposal, outcome = result.proposal, result.outcome
        if isinstance(proposal, Start):
            self._apply_start(rule, result, results)
        elif isinstance(proposal, Scout) and not outcome.failed:
            rule.inject(proposal.point, self._score(outcome))
            if self.opening.blind:
                rule.narrow(proposal.step_share)
        elif self.pace is not None and isinstance(rule, AgeingRule):
            if rule.tuning.paced_by_noise:
                self.pace.noise.review(rule, results.noise)
            if results.confirmed_at == results.evaluations and (best := results.incumbent):
                # Its own way there would only delay the next restart.
                rule.settle_on(best.point, best.score, min(_CONFIRMED_SHARE, rule.relative_sigma))
            is_best = results.improved_at == results.evaluations
            if is_best and proposal.sample_share and not outcome.failed:
                rule.settle_on(proposal.point, self._score(outcome), proposal.sample_share)
            if is_best and results.incumbent_picks != self.choices.favourites:
                self.choices.take_in(result.picks, outcome.score)
                if rule.relative_sigma < _OPTION_SHARE:  # the samples' numbers suit the old option
                    rule.settle_on(proposal.point, self._score(outcome), _OPTION_SHARE)

    def _apply_start(self, rule: Rule, result: Result, results: Results) -> None:
        opening, outcome, point = self.opening, result.outcome, result.proposal.point
        if opening.start_failed and not outcome.failed:
            rule.narrow(1.0)  # the failures were chance, so a scout's short step means nothing
        opening.start_asked, opening.start_failed = True, outcome.failed
        if not outcome.failed:
            rule.compare_start(point, self._score(outcome))
        if outcome.finite and results.noise.sample is None:
            results.noise.sample = point, result.picks, outcome.value

    # Changes of the problem

    def go_on_from(self, start: Evaluation | None, share: float) -> None:
        """In a search under way: x0 is not due, and the incumbent, if any, is its new start."""
        self.opening.start_due = False
        if start is None:
            return
        self.opening.start_asked, self.opening.blind = True, False
        if self.rule is not None:
            self.rule.settle_on(start.point, start.score, share)
        if start.picks:
            self.choices.take_in(start.picks, start.score)

    def ask_start_again(self) -> None:
        self.opening.start_due, self.opening.start_asked = True, False

    def trust_ranks_only(self) -> None:
        self.pace = None
        if isinstance(rule := self.rule, AgeingRule):
            rule.local_start, rule.tuning = None, rule.tuning.for_ranks()
            rule.grow_window(rule.window.growth)  # for its share of parents

    def trust_start(self) -> None:
        """It is feasible. Otherwise a small feasible region around it would be sought elsewhere."""
        if self.rule is not None:
            self.rule.compare_start(self.opening.start, (FEASIBLE, math.inf))

    def narrow(self, share: float, results: Results) -> None:
        self.opening.start_due = True
        if self.rule is not None:
            self.rule.narrow(share)
        self._publish(results, with_mean=True)

    def allow_restarts(self, restarts: bool) -> None:
        if isinstance(self.rule, AgeingRule):
            self.rule.window.restarts = restarts

    def change_grain(self, space: Space, grain: Array) -> None:
        if self.rule is not None:
            self.rule.scales.least = Scales.of(space.sigma0, None, grain).least

    def change_space(
        self, space: Space, x0: Array, numbers: Array, choices: Sequence[int], results: Results
    ) -> Array:
        """``results`` are still of the old space. Return the mean in the new one."""
        rule, old = self.rule, results.space
        if rule is not None and results.is_smooth and (best := results.incumbent):
            rule.settle_on(best.point, best.score, min(_KEPT_SHARE, rule.relative_sigma))
        self.choices.reshape(space.choices, choices)
        self.opening.place(space, x0)
        start = space.encode(carried_over(old.decode(self.mean), numbers, x0))
        if rule is None:
            self.rule = _new_rule(space, self.opening.start, results.options)
        else:
            source = np.where(space.unsettled(old, self.mean, numbers), -1, numbers)
            rule.reshape(source, start, _scales(space, start))
        if self.pace is not None:
            self.pace.stagnation, results.samples.stagnant = Stagnation(), False
            self.pace.handover = Handover()
        return start


def _scales(space: Space, point: Array) -> Scales:
    return Scales.of(space.sigma0, space.box.widest_step(), space.grain(point))


def _new_rule(space: Space, start: Array, options: Options) -> Rule | None:
    if not space.dimension:
        return None
    if options.preset == "paper":
        return ElitistRule(start, _scales(space, start), options.workers)
    window = Window(options.window, options.restarts)
    tuning = options.tuning if options.uses_values else options.tuning.for_ranks()
    return AgeingRule(start, _scales(space, start), options.workers, window, tuning)
