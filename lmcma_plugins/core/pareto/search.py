"""The search for a Pareto front."""

from __future__ import annotations

import math

import numpy as np

from .. import stopping
from ..candidate import Candidate
from ..proposal import Outdated, Proposal
from ..results.answer import Evaluation
from ..results.ending import Verdict
from ..results.front import Front, Member
from ..results.results import Result
from ..results.scores import Outcome
from ..scheduler import Scheduler
from ..search import Search, Value, chosen_strands
from ..sizes import base_size
from ..space.visits import Identify
from ..stored import stored
from ..strands import FRONT_STRANDS, STRANDS, Evolution
from ..strands.descent.strand import Descent
from ..strands.recombination import Recombination
from ..strands.strand import Strand, Ticket
from ..strands.surrogate.strand import Surrogate
from ..types import FEASIBLE, Array
from .series import Headway, Review, next_subproblem
from .subproblem import Aim, Scalarized, Subproblem, unwrapped

_LASTING = tuple(kind for strand in FRONT_STRANDS for kind in strand.proposals)


@stored(
    "pareto search",
    "rng lineage subproblem headway review",
    results="_results",
    scheduler="_scheduler",
    visits="_visits",
)
class ParetoSearch(Search):
    """A `Search` whose results have a value for each objective. Unless all are finite, it failed.

    The usual strands solve one subproblem after another, and `best`, `mean` and the like are the
    present one's. The front's own strands take turns with them, and outlast the subproblems.
    """

    def __init__(self, search: Search) -> None:
        """It takes over from a search of one objective, and accepts that one's candidates."""
        self.rng, self.lineage, self._visits = search.rng, search.lineage, search._visits
        self.subproblem, self.headway, self.review = Subproblem(), Headway(), Review()
        self._results = results = search._results
        results.front, results.incumbent, results.earlier = Front(), None, None
        strands = chosen_strands(FRONT_STRANDS, self.options) + self._new_strands()
        self._scheduler = Scheduler(search._evolution, strands, results)

    @property
    def front(self) -> Front:
        assert self._results.front is not None
        return self._results.front

    @property
    def verdict(self) -> Verdict | None:
        if self.options.restarts:
            return None
        if self._evolution.is_hopeless and not self.front.objectives:
            return Verdict("no evaluation has given a value", False)
        if reason := self.divergence:
            return Verdict(reason, False)
        claim = "the last third of the run has hardly improved the front"
        return Verdict(claim, True) if self.review.is_settled else None

    def _review_claim(self) -> None:
        """A subproblem's optimum ends nothing, so it needs no poll."""

    def strand_of(self, candidate: Candidate) -> str:
        return super().strand_of(_with(candidate, unwrapped(candidate._proposal)))

    # Subproblems

    def _hand_out(self, ticket: Ticket, identify: Identify) -> Candidate:
        if self._is_subproblem_over():
            self.front.rescale()
            self._begin(
                next_subproblem(self.subproblem, self.headway, self.front, self._results, ticket)
            )
        candidate = super()._hand_out(ticket, identify)
        inner = candidate._proposal
        return _with(candidate, Scalarized(inner.point, self.subproblem, inner))

    def _is_subproblem_over(self) -> bool:
        results = self._results
        if self.subproblem.aim == Aim.SCALE:
            is_seen = len(self.front.recent) >= base_size(max(self.space.parameters, 1))
            return is_seen and not self._evolution.owes_start
        if not self.front.members:  # other weights would find no feasible point any sooner
            return results.samples.stalled
        xtol = results.ending.xtol
        if xtol and stopping.recent_changes(results, self._evolution)[0] <= xtol:
            return True
        shares = (s.share(results) for s in self._scheduler.strands if isinstance(s, Recombination))
        return self.headway.is_over(results, 1 - sum(shares))

    def _begin(self, subproblem: Subproblem) -> None:
        self.subproblem = subproblem
        space, start = self.space, None if subproblem.is_restart else self._start()
        self._results = results = self._results.for_another_objective(start)
        x0 = space.at_place(results.origin) if start is None else start.x
        if subproblem.aim == Aim.BASIN:
            rng = np.random.default_rng(subproblem.seed)
            x0 = space.decode(space.random_point(space.encode(x0), space.sigma0, rng))
        evolution = Evolution(x0, results)
        evolution.go_on_from(start, subproblem.step_share)
        lasting = [s for s in self._scheduler.strands if isinstance(s, FRONT_STRANDS)]
        self._scheduler = Scheduler(evolution, self._new_strands(), results)
        self._scheduler.adopt(lasting)
        rival = subproblem.value(self.front.values).min(initial=math.inf)
        self.headway = Headway(float(rival), results.record)
        self.review.update(self.front, results, subproblem.serial)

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

    def _new_strands(self) -> list[Strand]:
        left_out = (Surrogate, Descent) if self.subproblem.aim == Aim.BOWL else (Surrogate,)
        return chosen_strands([kind for kind in STRANDS if kind not in left_out], self.options)

    def _followed(self, candidate: Candidate) -> Candidate:
        """Join its subproblem if that is newer. An older one's candidate serves the front alone."""
        wrapped, proposal = candidate._proposal, unwrapped(candidate._proposal)
        theirs = wrapped.subproblem if isinstance(wrapped, Scalarized) else Subproblem()
        if theirs.precedence > self.subproblem.precedence and self.front.objectives:
            self.front.rescale()
            self._begin(theirs)
        if theirs.precedence != self.subproblem.precedence and not isinstance(proposal, _LASTING):
            proposal = Outdated(proposal.point)
        return _with(candidate, proposal)

    # Results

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
        self.front.gain = 0.0
        super().reject(self._followed(candidate), constraints)

    def _outcome(self, value: Value, constraints: Array | None, steps: int | None) -> Outcome:
        values = np.array(value, float, ndmin=1)
        if steps is not None or not np.isfinite(values).all():
            return Outcome(math.nan, constraints, steps)
        return Outcome(float(self.subproblem.value(values)), constraints, values=values)

    def _apply(self, x: Array, result: Result) -> None:
        front, outcome, proposal = self.front, result.outcome, result.proposal
        front.gain = 0.0
        if outcome.values.size and not outcome.failed:
            violation = 0.0 if outcome.score[0] == FEASIBLE else outcome.score[1]
            member = Member(x, result.picks, outcome.values, self.evaluations)
            front.add(member, violation, is_twin=proposal.is_twin)
        is_own = not isinstance(proposal, _LASTING) and self._scheduler.owner(proposal) is not None
        super()._apply(x, result._replace(is_aside=self.subproblem.is_restart and not is_own))
        if is_own:
            self.headway.note(self._results.record, self.subproblem.serial)


def _with(candidate: Candidate, proposal: Proposal) -> Candidate:
    return Candidate(candidate.x, candidate.picks, candidate.number, proposal, candidate.lineage)
