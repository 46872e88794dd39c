"""The (m+1) rule as the search uses it: with its start, the choices, and others' results."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import ClassVar

import numpy as np

from ...options import Options
from ...proposal import Outside, Proposal, scatter
from ...reasons import Reason
from ...restarts.epochs import Restart, is_over
from ...results.answer import Evaluation
from ...results.average import Average, Segment
from ...results.outcome import Outcome
from ...results.view import Report, View
from ...space.space import Space
from ...stored import stored
from ...types import FEASIBLE, INFEASIBLE, WORST, Array, Picks, Score, carried_over
from ..strand import Ticket
from .ageing import AgeingRule
from .choices import ChoiceModel
from .draw import Draw
from .elitist import ElitistRule
from .noise import NoisePace
from .opening import Opening, Scout, Start
from .pace import Pace
from .pairs.approximation import Approximation
from .pairs.pairing import Pairing
from .pairs.twin import Twin
from .rule import Rule
from .scales import Scales
from .window import Window

_RETRY_SHARE = 0.9  # of the samples that fail by chance; not all, in case the point is to blame
_KEPT_SHARE = 1e-2  # of the first step sizes, around a smooth incumbent in a changed space
_OPTION_SHARE = 0.3  # the same, around an incumbent that has other options than the samples
_LONG_AXES = 2
_NO_POINT = np.zeros(0)


@stored("evolution", "opening choices rule pace pairing")
class Evolution:
    """It takes every ticket that it is offered. Strands see it as `Samples`."""

    name = Draw.strand
    proposals: ClassVar[tuple[type[Proposal], ...]] = (Draw, Start, Scout, Twin)

    def __init__(self, space: Space, x0: Array, options: Options) -> None:
        self.opening = Opening(space, x0, options.evaluate_x0)
        self.choices = ChoiceModel(space.choices)
        self.rule = _new_rule(space, self.opening.start, options)  # None for choices alone
        self.pace = Pace(options.tuning.lagrangian) if options.uses_values else None
        self.pairing = Pairing(options.stochastic) if options.uses_values else None

    @property
    def is_paired(self) -> bool:
        return self.pairing is not None and self.pairing.is_on and self.rule is not None

    @property
    def shares_seeds(self) -> bool:
        return self.pairing is not None and self.is_paired and self.pairing.is_seeded

    @property
    def disagreement(self) -> float:
        evidence = self.pairing and self.pairing.rule and self.pairing.rule.evidence
        return evidence.disagreement if evidence else 1.0

    @property
    def approximation(self) -> Approximation | None:
        return self.pairing.rule.approximation if self.pairing and self.pairing.rule else None

    @property
    def mean(self) -> Array:
        if self.pairing is not None and self.pairing.rule is not None:
            return self.pairing.point
        return _NO_POINT if self.rule is None else self.rule.archive.mean()

    @property
    def picks(self) -> Picks:
        return self.choices.favourites if self.choices.counts.size else ()

    @property
    def first_steps(self) -> Array:
        return _NO_POINT if self.rule is None else self.rule.scales.first

    @property
    def steps(self) -> Array:
        if (approximation := self.approximation) is not None:
            return approximation.width * approximation.unit
        rule = self.rule
        return _NO_POINT if rule is None else rule.relative_sigma * rule.factor.diagonal

    @property
    def longest_axes(self) -> Array:
        return np.zeros((0, 0)) if self.rule is None else self.rule.factor.longest_axes(_LONG_AXES)

    @property
    def step_share(self) -> float:
        return 1.0 if self.rule is None else self.rule.relative_sigma

    @property
    def sigma(self) -> float:
        if self.approximation is not None:
            return math.exp(np.log(self.steps).mean())
        return 0.0 if self.rule is None else self.rule.sigma

    @property
    def first_window(self) -> int:
        rule = self.rule
        return rule.window.first_size(rule.dimension) if isinstance(rule, AgeingRule) else 1

    @property
    def epoch(self) -> int:
        return 0 if self.rule is None else self.rule.epoch

    @property
    def best(self) -> Score:
        return WORST if self.rule is None else self.rule.record

    @property
    def stall(self) -> Reason | None:
        if self.opening.hopeless:
            return Reason.NO_VALUE
        if self.pairing is not None and self.is_paired:
            return Reason.NO_PROGRESS if self.pairing.has_settled else None
        return None if self.rule is None else self.rule.stall

    def average_in(self, space: Space) -> Segment | None:
        if (approximation := self.approximation) and (estimate := approximation.estimate(space)):
            return estimate
        return None if self.pace is None else self.pace.average.estimate()

    @property
    def x0(self) -> Array:
        return self.opening.x0

    @property
    def owes_start(self) -> bool:
        return self.opening.wants_start(displaced=False)

    @property
    def is_opening(self) -> bool:
        """Whether the start is due, or a first value is still being sought."""
        rule, opening = self.rule, self.opening
        return rule is not None and (opening.scouting or opening.wants_start(rule.displaced))

    def pick(self, ticket: Ticket) -> Picks:
        """For a proposal that leaves the choices open."""
        return self.choices.pick(ticket.generator())

    def pass_over(self, number: int) -> None:
        """A host has used that number, perhaps for another strand."""
        if self.rule is not None:
            self.rule.pass_over(number)

    def propose(self, ticket: Ticket, results: View) -> Proposal:
        """For a search that `is_opening`, use `open`."""
        if (rule := self.rule) is None:
            return Draw(_NO_POINT, ticket.number, 0, 0, _NO_POINT, 0.0, 0.0, ())
        if self.pairing is not None and self.is_paired:
            picks = self.pick(ticket) if results.space.choices else ()
            return self.pairing.begun(rule, results).propose(ticket, picks, results)
        if results.space.grain_varies:
            rule.scales.least = _scales(results.space, self.mean).least
        is_drawing = not rule.ready or ticket.seed is not None
        if is_drawing and isinstance(rule, AgeingRule) and is_over(results):
            rule.window.watch.reason = Reason.CONFIRMED
        epoch = rule.epoch
        if ticket.seed is None:
            draw = rule.ask(ticket.rng)
        else:
            draw = rule.ask_numbered(ticket.number, ticket.seed)
        if rule.epoch != epoch:
            self.choices.restart()
        return draw

    def open(self, ticket: Ticket) -> Proposal:
        assert self.rule is not None
        if self.opening.wants_start(self.rule.displaced):
            return Start(self.opening.start)
        return self.opening.scout(ticket.number, self.rule.scales, ticket.generator())

    def expect(self, proposal: Proposal, results: View) -> None:
        self.opening.start_asked |= proposal.is_start
        if isinstance(proposal, Twin) and self.pairing and self.rule and self.is_paired:
            self.pairing.begun(self.rule, results).expect(proposal, results)

    def observe(self, result: Report, results: View) -> None:
        rule, proposal, outcome = self.rule, result.proposal, result.outcome
        if self.pairing is not None and rule is not None:
            self.pairing.observe(result, rule, results)
        if not outcome.evaluated:
            if rule is not None and isinstance(proposal, Draw):
                rule.tell_uncounted(proposal, outcome.score)
            return
        if self.pace is not None and FEASIBLE < outcome.score[0] < INFEASIBLE:
            # By their merit, infeasible results that ran to their end would beat stopped ones.
            self.pace.uses_lagrangian = False
        if isinstance(proposal, Draw):
            self._apply_sample(proposal, result, results)
        elif isinstance(proposal, Twin):
            if result.picks:
                self.choices.tell(result.picks, outcome.score)
        elif isinstance(proposal, Outside):
            self._apply_outside(proposal, result)
        elif rule is not None:
            self._apply_other(rule, result, results)
        if self.opening.blind and not isinstance(proposal, Outside):
            self.opening.note(outcome.failed)

    # Restarts

    def restart(self, restart: Restart) -> None:
        if (rule := self.rule) is None:
            return
        self._begin_pairs_anew()
        if restart.steps is not None and restart.point is not None:
            rule.begin_epoch(restart.point, restart.steps)
            if self.pace is not None:
                self.pace.noise = NoisePace()  # its floor was for the old steps
            return
        if restart.window is not None and isinstance(rule, AgeingRule):
            rule.grow_window(restart.window)
        if restart.point is not None:
            move = rule.begin_at if restart.forgets_shape else rule.settle_on
            move(restart.point, restart.score, restart.scale)

    def _begin_pairs_anew(self) -> None:
        if self.pairing is not None:
            self.pairing.end()

    def forgo_pairs(self) -> None:
        self.pairing = None

    # Results of each kind

    def _score(self, outcome: Outcome) -> Score:
        return outcome.score if self.pace is None else self.pace.merit(outcome)

    def _apply_sample(self, draw: Draw, result: Report, results: View) -> None:
        rule, outcome, blind = self.rule, result.outcome, self.opening.blind
        if outcome.failed and (blind or not results.noise.blames_points):
            if rule is not None:
                rule.tell_lost(draw, not blind and scatter(results.workers.issued) < _RETRY_SHARE)
            return
        score = self._score(outcome)
        if rule is not None:
            if draw.epoch > rule.epoch:  # another replica has restarted
                self.choices.restart()
            rule.tell(draw, score)
            if self.pace is not None and isinstance(rule, AgeingRule) and outcome.finite:
                self.pace.after_sample(rule, outcome, results)
        if result.picks:
            self.choices.tell(result.picks, score)

    def _apply_outside(self, outside: Outside, result: Report) -> None:
        self.opening.blind &= result.outcome.failed
        if result.picks:
            self.choices.take_in(result.picks, result.outcome.score)
        if self.rule is not None and outside.has_numbers:
            self.rule.inject(outside.point, self._score(result.outcome))

    def _apply_other(self, rule: Rule, result: Report, results: View) -> None:
        proposal, outcome = result.proposal, result.outcome
        if isinstance(proposal, Start):
            self._apply_start(rule, result)
        elif isinstance(proposal, Scout) and not outcome.failed:
            rule.inject(proposal.point, self._score(outcome))
            if self.opening.blind:
                rule.narrow(proposal.step_share)
                self._begin_pairs_anew()
        elif self.pace is not None and isinstance(rule, AgeingRule) and not self.is_paired:
            if proposal.is_repeat and rule.tuning.paced_by_noise:
                self.pace.noise.review(rule, results.noise)
            if result.is_best and results.incumbent_picks != self.picks:
                self.choices.take_in(result.picks, outcome.score)
                if rule.relative_sigma < _OPTION_SHARE:  # the samples' numbers suit the old option
                    rule.settle_on(proposal.point, self._score(outcome), _OPTION_SHARE)

    def _apply_start(self, rule: Rule, result: Report) -> None:
        opening, outcome, point = self.opening, result.outcome, result.proposal.point
        if opening.start_failed and not outcome.failed:
            rule.narrow(1.0)  # the failures were chance, so a scout's short step means nothing
        opening.start_asked, opening.start_failed = True, outcome.failed
        if not outcome.failed:
            rule.compare_start(point, self._score(outcome))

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
        self.pace = self.pairing = None
        if isinstance(rule := self.rule, AgeingRule):
            rule.tuning = rule.tuning.for_ranks()
            rule.grow_window(rule.window.growth)  # for its share of parents

    def trust_start(self) -> None:
        """It is feasible. Otherwise a small feasible region around it would be sought elsewhere."""
        if self.rule is not None:
            self.rule.compare_start(self.opening.start, (FEASIBLE, math.inf))

    def narrow(self, share: float) -> None:
        self.opening.start_due = True
        if self.rule is not None:
            self.rule.narrow(share)

    def allow_restarts(self, restarts: bool) -> None:
        if isinstance(self.rule, AgeingRule):
            self.rule.window.restarts = restarts

    def change_grain(self, space: Space, grain: Array) -> None:
        if self.rule is not None:
            self.rule.scales.least = Scales.of(space.sigma0, None, grain).least

    def change_space(
        self, space: Space, x0: Array, numbers: Array, choices: Sequence[int], results: View
    ) -> Array:
        """``results`` are still of the old space. Return the mean in the new one."""
        rule, old = self.rule, results.space
        if rule is not None and self.approximation is not None:
            rule.settle_on(self.mean, WORST, rule.relative_sigma)
            self._begin_pairs_anew()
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
            self.pace.average = Average()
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
