"""The search for a Pareto front."""

from __future__ import annotations

import math

import numpy as np

from .. import ending
from ..assessment.assessment import Assessment
from ..candidate import Candidate
from ..proposal import Outdated, Proposal
from ..reasons import Verdict
from ..results.answer import Evaluation
from ..results.front import Front, Member
from ..results.outcome import Outcome
from ..results.view import Report
from ..scheduler.front import FrontShare
from ..search import Search, Value
from ..sizes import base_size
from ..space.visits import Identify
from ..stored import stored
from ..strands import FRONT_SEARCHES, SEARCHES, Evolution
from ..strands.descent.strand import Descent
from ..strands.strand import Strand, Ticket
from ..strands.variation.strand import Variation
from ..team import Team
from ..types import FEASIBLE, Array
from .series import Headway, Review, next_subproblem
from .subproblem import Aim, Scalarized, Subproblem, unwrapped

_LASTING = [strand.name for strand in FRONT_SEARCHES]


@stored(
    "pareto search",
    "rng lineage subproblem headway review strands share",
    results="_results",
    team="_team",
    visits="_visits",
    assessment="_assessment",
)
class ParetoSearch(Search):
    """A `Search` whose results have a value for each objective. Unless all are finite, it failed.

    The usual strands solve one subproblem after another, and `best`, `mean` and the like are the
    present one's. The front's own strands take turns with them, and outlast the subproblems.
    """

    def __init__(self, search: Search) -> None:
        """It takes over from a search of one objective, and accepts that one's candidates."""
        self.rng, self.lineage, self._visits = search.rng, search.lineage, search._visits
        self._assessment = search._assessment or Assessment()
        self._assessment.forget()
        self.subproblem, self.headway = Subproblem(), Headway()
        self._results = results = search._results
        self.review = Review(results.ending.is_watched)
        results.front, results.incumbent, results.earlier = Front(), None, None
        results.ending.is_watched = False
        self._evolution.forgo_pairs()
        self.strands = {kind.name: kind() for kind in FRONT_SEARCHES if self._has(kind)}
        self.share, self._team = FrontShare(), self._new_team()
        self._reframe()

    def _has(self, kind: type[Strand]) -> bool:
        """Every preset varies its front."""
        is_offered = self.options.uses_values or kind is Variation
        return is_offered and kind.name not in self.options.tuning.without

    def _reframe(self) -> None:
        super()._reframe()
        for strand in self.strands.values():
            strand.reframe(self._results)

    @property
    def front(self) -> Front:
        assert self._results.front is not None
        return self._results.front

    def _verdict(self) -> Verdict | None:
        has_values = bool(self.front.objectives)
        return ending.verdict_on_front(self._results, has_values, self.review.verdict)

    def watch_ending(self) -> None:
        """Only the subproblems that check a settled front have a verdict."""
        self.review.is_watched = True

    def strand_of(self, candidate: Candidate) -> str:
        return super().strand_of(_with(candidate, unwrapped(candidate._proposal)))

    # Subproblems

    def _hand_out(self, ticket: Ticket, identify: Identify) -> Candidate:
        if self._is_subproblem_over():
            self.front.rescale()
            front, results, last = self.front, self._results, self.subproblem
            self.review.update(front, results, last.serial + 1)
            self._begin(
                next_subproblem(last, self.headway, self.review.end_due, front, results, ticket)
            )
        candidate = super()._hand_out(ticket, identify)
        inner = candidate._proposal
        return _with(candidate, Scalarized(inner.point, self.subproblem, inner))

    def _propose(self, ticket: Ticket) -> Proposal:
        results = self._results
        is_free = not (self._evolution.is_opening or self._is_checking)
        if is_free and self.share.admits(ticket.number, self._step):
            for strand in self.strands.values():
                if strand.demand(results).jobs and (proposal := strand.propose(ticket, results)):
                    return proposal
        return super()._propose(ticket)

    @property
    def _is_checking(self) -> bool:
        return self.subproblem.aim == Aim.END and not self.options.restarts

    @property
    def _step(self) -> int:
        return self.space.parameters + 4

    def _is_subproblem_over(self) -> bool:
        results = self._results
        if self.subproblem.aim == Aim.SCALE:
            is_seen = len(self.front.recent) >= base_size(max(self.space.parameters, 1))
            return is_seen and not self._evolution.owes_start
        if self._is_checking:
            return self.review.checked_in == self.subproblem.serial and not self.review.verdict
        if not self.front.members:  # other weights would find no feasible point any sooner
            return results.samples.stall is not None
        xtol = results.ending.xtol
        if xtol and ending.recent_changes(results)[0] <= xtol:
            return True
        return self.headway.is_over(results, 1 - self.share.share(self._step))

    def _begin(self, subproblem: Subproblem) -> None:
        self.subproblem = subproblem
        space, start = self.space, None if subproblem.is_restart else self._start()
        x0 = space.at_place(self._results.origin) if start is None else start.x
        if subproblem.aim == Aim.BASIN:
            rng = np.random.default_rng(subproblem.seed)
            x0 = space.decode(space.random_point(space.encode(x0), space.sigma0, rng))
        evolution = Evolution(space, x0, self.options)
        evolution.forgo_pairs()  # a subproblem is too short for an average
        evolution.go_on_from(start, subproblem.step_share)
        self._results = results = self._results.for_another_objective(start, evolution)
        self._team = self._new_team()
        rival = subproblem.value(self.front.values).min(initial=math.inf)
        self.headway = Headway(float(rival), results.record)
        if subproblem.aim == Aim.END:
            ending.watch(results)

    def _start(self) -> Evaluation | None:
        """The member that suits the subproblem best, or else the least violating point."""
        front, member = self.front, self.front.nearest
        if front.members:
            member = front.members[self.subproblem.value(front.values).argmin()]
        if member is None:
            return None
        outcome = self._outcome(member.values, np.array([front.violation]), None)
        point = self.space.encode(member.x)
        return Evaluation(member.x, member.picks, outcome.value, outcome.score, point)

    def _new_team(self) -> Team:
        left_out = [*_LASTING, *[Descent.name] * (self.subproblem.aim == Aim.BOWL)]
        return Team([kind for kind in SEARCHES if kind.name not in left_out], self._results)

    def _followed(self, candidate: Candidate) -> Candidate:
        """Join its subproblem if that is newer. An older one's candidate serves the front alone."""
        wrapped, proposal = candidate._proposal, unwrapped(candidate._proposal)
        theirs = wrapped.subproblem if isinstance(wrapped, Scalarized) else Subproblem()
        if theirs.precedence > self.subproblem.precedence and self.front.objectives:
            self.front.rescale()
            self._begin(theirs)
        if theirs.precedence != self.subproblem.precedence and proposal.strand not in _LASTING:
            proposal = Outdated(proposal.point)
        return _with(candidate, proposal)

    # Results

    def _expect(self, proposal: Proposal, number: int) -> None:
        super()._expect(proposal, number)
        if strand := self.strands.get(proposal.strand):
            strand.expect(proposal, number, self._results)

    def expect(self, candidate: Candidate) -> None:
        super().expect(self._followed(candidate))

    def report(
        self,
        candidate: Candidate,
        value: Value,
        constraints: Array | None = None,
        steps: int | None = None,
    ) -> None:
        super().report(self._followed(candidate), value, constraints, steps)

    def reject(self, candidate: Candidate, constraints: Array) -> None:
        super().reject(self._followed(candidate), constraints)

    def _outcome(self, value: Value, constraints: Array | None, steps: int | None) -> Outcome:
        values = np.array(value, float, ndmin=1)
        if steps is not None or not np.isfinite(values).all():
            return Outcome(math.nan, constraints, steps)
        return Outcome(float(self.subproblem.value(values)), constraints, objectives=values)

    def _apply(self, result: Report) -> None:
        front, outcome, proposal = self.front, result.outcome, result.proposal
        front.gain = 0.0
        if outcome.objectives.size and not outcome.failed:
            violation = 0.0 if outcome.score[0] == FEASIBLE else outcome.score[1]
            member = Member(result.x, result.picks, outcome.objectives, self.evaluations)
            front.add(member, violation, is_twin=proposal.is_twin)
        is_own = bool(proposal.strand) and proposal.strand not in _LASTING
        result.is_aside = self.subproblem.is_restart and not is_own
        super()._apply(result)
        results = self._results
        for strand in self.strands.values():
            for event in strand.observe(result, results):
                self._team.act_on(event, strand, results)
        self.share.observe(
            proposal.strand in _LASTING,
            front.gain,
            front.fading(results.evaluations, self._step + results.workers.count),
        )
        if self._is_checking and (verdict := super()._verdict()):
            self.review.note_check(verdict, front, results, self.subproblem.serial)
            self._review_assessment()
        if is_own and outcome.evaluated:
            self.headway.note(results.record, self.subproblem.serial)


def _with(candidate: Candidate, proposal: Proposal) -> Candidate:
    return Candidate(
        candidate.x, candidate.picks, candidate.number, proposal, candidate.lineage, candidate.seed
    )
