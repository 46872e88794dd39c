"""The search for a Pareto front solves one scalar subproblem after another."""

from __future__ import annotations

import math

import numpy as np

from ..portfolio.duplicates import Identify
from ..portfolio.evolution.strategy import EvolutionStrategy
from ..portfolio.policy.quasi_newton import QuasiNewtonPolicy
from ..portfolio.policy.table import Scope, demand_of, names_in
from ..portfolio.runs import Runs
from ..problem.candidate import Candidate, Outdated, Proposal
from ..problem.evaluation import Evaluation, Outcome, ScoredPoint
from ..problem.front import Front, FrontPoint
from ..problem.solver import Request
from ..problem.types import FEASIBLE, Array, Plain, base_size
from ..search import Search, Value
from ..termination.assessment import Assessment
from ..termination.criteria import divergence, recent_changes
from ..termination.status import Reason, TerminationStatus
from ..termination.termination import Termination
from .series import FrontReview, SubproblemProgress, next_subproblem
from .share import FrontShare
from .subproblem import Aim, Scalarized, Subproblem, split_notes, unwrapped

_FRONT_SOLVERS = tuple(names_in(Scope.FRONT))
_ENDS_CHECKED = ", and each of its ends is a checked optimum"


class ParetoSearch(Search):
    """Each result has a value for every objective, and has failed unless all of them are finite.

    The usual solvers work on the present subproblem, to which `best`, `mean` and the like refer.
    The front's own solvers take turns with them, and outlast the subproblems.
    """

    def __init__(self, search: Search) -> None:
        """Take over from a search of one objective, and accept that one's candidates."""
        self.rng, self.search_id, self._visits = search.rng, search.search_id, search._visits
        self._state = state = search._state
        self._portfolio, self._termination = search._portfolio, search._termination
        self.tally = search.tally
        self._assessment = search._assessment or Assessment(state)
        self._assessment.forget()
        self.subproblem, self._progress = Subproblem(), SubproblemProgress()
        self._review = FrontReview(self._termination.is_watched)
        self._termination.is_watched = False
        self._termination.forget_check()
        state.front, state.incumbent, state.earlier = Front(), None, None
        self._portfolio.spsa.disable()  # A subproblem is too short for an average.
        self._renew_solvers()
        self._front_runs, self._share = Runs(state, Scope.FRONT), FrontShare()

    @property
    def front(self) -> Front:
        assert self._state.front is not None
        return self._state.front

    def solver_of(self, candidate: Candidate) -> str:
        return super().solver_of(_with(candidate, unwrapped(candidate._proposal)))

    def _update_domain(self) -> None:
        super()._update_domain()
        self._front_runs.update_domain()

    def _reset_solvers(self) -> None:
        super()._reset_solvers()
        self._front_runs.reset()

    # Ending

    def watch_ending(self) -> None:
        """Note that the caller reads the `status`. Only a settled front's ends are then checked."""
        self._review.is_watched = True

    def _status(self) -> TerminationStatus | None:
        state, on_ends = self._state, self._review.status
        if state.options.restarts:
            return None
        if state.es.is_hopeless and not self.front.objectives:
            return TerminationStatus(Reason.NO_VALUE)
        if (failure := divergence(state)) or on_ends is None or not on_ends.is_checked:
            return failure or on_ends
        return TerminationStatus(Reason.SETTLED_FRONT, _ENDS_CHECKED, is_checked=True)

    @property
    def _is_checking(self) -> bool:
        return self.subproblem.aim == Aim.END and not self.options.restarts

    # Subproblems

    def _hand_out(self, request: Request, identify: Identify) -> Candidate:
        if self._is_subproblem_over():
            self.front.rescale()
            front, state, last = self.front, self._state, self.subproblem
            self._review.update(front, state, self._termination.tolerances, last.serial + 1)
            self._begin(
                next_subproblem(last, self._progress, self._review.end_due, front, state, request)
            )
        candidate = super()._hand_out(request, identify)
        inner = candidate._proposal
        return _with(candidate, Scalarized(inner.point, self.subproblem, inner))

    def _propose(self, request: Request) -> Proposal:
        is_free = not (self._state.es.is_opening or self._is_checking)
        if is_free and self._share.admits(request.job, self._step):
            for name, policy in self._front_runs.policies.items():
                if demand_of(policy).jobs and (proposal := self._front_runs.ask(name, request)):
                    return proposal
        return super()._propose(request)

    @property
    def _step(self) -> int:
        return self.space.parameters + 4

    def _is_subproblem_over(self) -> bool:
        state = self._state
        if self.subproblem.aim == Aim.SCALE:
            is_seen = len(self.front.recent) >= base_size(max(self.space.parameters, 1))
            return is_seen and not state.es.owes_start
        if self._is_checking:
            return self._review.checked_in == self.subproblem.serial and not self._review.status
        if not self.front.members:  # Other weights would find no feasible point any sooner.
            return state.is_stalled
        xtol = self._termination.tolerances.xtol
        if xtol and recent_changes(state)[0] <= xtol:
            return True
        return self._progress.is_over(state, 1 - self._share.share(self._step))

    def _begin(self, subproblem: Subproblem) -> None:
        self.subproblem, state = subproblem, self._state
        space, start = self.space, None if subproblem.is_restart else self._start()
        x0 = space.at_place(state.origin) if start is None else start.x
        if subproblem.aim == Aim.BASIN:
            rng = np.random.default_rng(subproblem.seed)
            x0 = space.decode(space.random_point(space.encode(x0), space.sigma0, rng))
        es = EvolutionStrategy(space, x0, self.options, state.noise, state.workers)
        es.go_on_from(start, subproblem.relative_sigma)
        state.begin_objective(es, start)
        self._renew_solvers()
        self._front_runs.update_domain()
        self._termination = Termination(state, self._portfolio, self._termination.tolerances)
        self._termination.is_watched = subproblem.aim == Aim.END
        self._begin_progress()

    def _begin_progress(self) -> None:
        values = self.subproblem.value(self.front.values)
        self._progress = SubproblemProgress(
            float(values.min(initial=math.inf)), self._state.best_value
        )

    def _start(self) -> ScoredPoint | None:
        """Return the member that suits the subproblem best, or else the least violating point."""
        front, member = self.front, self.front.nearest
        if front.members:
            member = front.members[self.subproblem.value(front.values).argmin()]
        if member is None:
            return None
        outcome = self._outcome(member.values, np.array([front.violation]), None)
        point = self.space.encode(member.x)
        return ScoredPoint(member.x, member.categories, outcome.value, outcome.score, point)

    def _renew_solvers(self) -> None:
        without = list(_FRONT_SOLVERS)
        if self.subproblem.aim == Aim.BOWL:
            without.append(QuasiNewtonPolicy.name)
        self._portfolio.renew(without)

    def _followed(self, candidate: Candidate) -> Candidate:
        """Join the candidate's subproblem if it is newer. An older one serves the front alone."""
        wrapped, proposal = candidate._proposal, unwrapped(candidate._proposal)
        theirs = wrapped.subproblem if isinstance(wrapped, Scalarized) else Subproblem()
        if theirs.precedence > self.subproblem.precedence and self.front.objectives:
            self.front.rescale()
            self._begin(theirs)
        if (
            theirs.precedence != self.subproblem.precedence
            and proposal.solver not in _FRONT_SOLVERS
        ):
            proposal = Outdated(proposal.point)
        return _with(candidate, proposal)

    # Results

    def _expect(self, proposal: Proposal, job: int) -> None:
        super()._expect(proposal, job)
        self._front_runs.expect(proposal, job)

    def expect(self, candidate: Candidate) -> None:
        super().expect(self._followed(candidate))

    def _outcome(self, value: Value, constraints: Array | None, steps: int | None) -> Outcome:
        values = np.array(value, float, ndmin=1)
        if steps is not None or not np.isfinite(values).all():
            return Outcome(math.nan, constraints, steps)
        return Outcome(float(self.subproblem.value(values)), constraints, objectives=values)

    def _apply(self, result: Evaluation) -> None:
        state, front, outcome, proposal = self._state, self.front, result.outcome, result.proposal
        front.gain = 0.0
        if outcome.objectives.size and not outcome.failed:
            violation = 0.0 if outcome.score[0] == FEASIBLE else outcome.score[1]
            member = FrontPoint(result.x, result.categories, outcome.objectives, self.evaluations)
            front.add(member, violation, proposal.is_near_duplicate)
        serves_front = proposal.solver in _FRONT_SOLVERS
        serves_subproblem = bool(proposal.solver) and not serves_front
        result.is_aside = self.subproblem.is_restart and not serves_subproblem
        super()._apply(result)
        for name, event in self._front_runs.tell(result):
            self._portfolio.act_on(name, event)
        fading = front.fading(state.evaluations, self._step + state.workers.count)
        self._share.observe(serves_front, front.gain, fading)
        if self._is_checking and (status := self._termination.status):
            self._review.note_check(
                status, front, state, self._termination.tolerances, self.subproblem.serial
            )
            self._review_assessment()
        if serves_subproblem and outcome.evaluated:
            self._progress.note(state.best_value, self.subproblem.serial)

    # Storing

    def to_record(self) -> Plain:
        status = self._review.status
        own = {"subproblem": self.subproblem.notes(), "status": status and status.to_record()}
        return super().to_record() | {"front": self.front.to_record() | own}

    def restore(self, record: Plain) -> None:
        own = record["front"]
        self.front.restore(own)
        self.subproblem = split_notes(own["subproblem"])[0]
        self._renew_solvers()
        super().restore(record)
        self._front_runs.reset()
        self._review.status = own["status"] and TerminationStatus.from_record(own["status"])
        if self.subproblem.aim == Aim.END:  # The review begins again, and this subproblem ends.
            self._review.checked_in = self.subproblem.serial
        if self.front.members:
            self._begin_progress()


def _with(candidate: Candidate, proposal: Proposal) -> Candidate:
    return Candidate(
        candidate.x,
        candidate.categories,
        candidate.number,
        proposal,
        candidate.search_id,
        candidate.seed,
    )
