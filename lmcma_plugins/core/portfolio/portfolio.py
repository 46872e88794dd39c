"""The portfolio offers each worker to its solvers, shows them each result, and acts on events."""

from __future__ import annotations

import math
from collections.abc import Collection, Sequence

from ..problem.candidate import Outside, Proposal
from ..problem.evaluation import Evaluation
from ..problem.solver import IDLE, Demand, Event, Progress, Request, RunEnded
from ..problem.space import Space
from ..problem.types import INFEASIBLE, WORST, Array, Plain
from .evolution.strategy import Restart
from .noise import Repeat
from .policy.gauss_newton import GaussNewtonPolicy
from .policy.reevaluation import Reevaluation
from .policy.restarts import after_event, is_exhausted
from .policy.spsa import SpsaPolicy
from .policy.table import Scope, capacity_of, demand_of
from .runs import Runs
from .scheduler import FAILURE_COST, Scheduler
from .state import SearchState

_BLOCKS_PER_MOVE = 4  # The samples' median is taken this often in n + workers of them.
_KEPT_SIGMA = 1e-2  # In a changed space, a smooth incumbent is sampled with this sigma / sigma0.


class Portfolio:
    def __init__(self, state: SearchState) -> None:
        self.state = state
        self.spsa = SpsaPolicy(state)
        self.runs = Runs(state, Scope.ALWAYS)
        self._begin()

    def _begin(self) -> None:
        self.reevaluation = Reevaluation(self.state)
        self.scheduler = Scheduler(self.runs.policies)

    def renew(self, without: Collection[str] = ()) -> None:
        """Replace the solvers by new ones, for another objective or preset."""
        self.runs.drop_jobs()
        self.runs = Runs(self.state, Scope.ALWAYS, without)
        self._begin()

    def reset(self) -> None:
        """Give every solver a new try, because the space or the constraints have changed."""
        self.runs.reset()
        self.reevaluation.reset()
        self.scheduler = Scheduler(self.runs.policies)

    def update_domain(self) -> None:
        self.runs.update_domain()
        if (spsa := self.state.pairs.solver) is not None:
            spsa.set_domain(self.state.domain)

    def expect_residuals(self) -> None:
        if GaussNewtonPolicy.name not in self.runs.policies:
            self.runs.add(Scope.RESIDUALS)
            self.scheduler.add(self.runs.policies)

    def estimate_jacobian(self) -> Array | None:
        policy = self.runs.policies.get(GaussNewtonPolicy.name)
        return policy.estimate() if isinstance(policy, GaussNewtonPolicy) else None

    # Proposing

    @property
    def solvers_with_work(self) -> list[str]:
        return [name for name, policy in self.runs.policies.items() if capacity_of(policy)]

    def propose(self, request: Request) -> Proposal:
        """Offer a worker to x0, to a re-evaluation, to the solvers, and then to the samples."""
        state = self.state
        if state.es.is_opening:
            return state.es.propose_opening(request)
        proposal = None
        if self.reevaluation.is_due and self.scheduler.admits_reevaluation(request.job):
            proposal = self.reevaluation.propose(request)
        return (
            proposal
            or self._offer_to_solvers(request)
            or self.spsa.propose(request)
            or state.es.propose(request, is_exhausted(state))
        )

    def _offer_to_solvers(self, request: Request) -> Proposal | None:
        state, policies = self.state, self.runs.policies
        # At the end the samples have no use for a worker, so the last runs need no turn or limit.
        for name in policies if state.is_ending else self.scheduler.queue(request.job):
            if (
                (capacity := capacity_of(policies[name]))
                and (state.is_ending or len(state.jobs.of(name)) < capacity)
                and (proposal := self.runs.ask(name, request))
            ):
                return proposal
        return None

    def expect(self, proposal: Proposal, job: int) -> None:
        """Note that some replica has handed out a proposal."""
        state = self.state
        state.workers.note_job(job)
        if proposal.solver == state.es.name:
            state.es.expect(proposal)
            self.spsa.expect(proposal, job)
        elif isinstance(proposal, Repeat):
            state.noise.expect(proposal)
            self.reevaluation.expect(proposal)
            self.scheduler.reevaluations += 1
        else:
            self.runs.expect(proposal, job)

    # Results

    def tell(self, result: Evaluation) -> None:
        state, owner = self.state, self.runs.policies.get(result.proposal.solver)
        demand = IDLE if owner is None else demand_of(owner)
        was_running = owner is not None and owner.solver.is_running
        self.reevaluation.tell(result)
        events = self.runs.tell(result)
        if self.spsa.tell(result):
            self.scheduler.end_waits()
        state.es.tell(result, is_sampling=not state.is_paired)
        self._count(result, events, demand, was_running)
        for name, event in events:
            self.act_on(name, event)
        if self.spsa.may_yield:
            has_ended = any(isinstance(event, RunEnded) for _, event in events)
            if has_ended or not any(map(self.scheduler.has_turn, self.solvers_with_work)):
                self._move_samples(self.spsa.yield_to_ranks(is_kinked=has_ended))

    def _count(
        self, result: Evaluation, events: list[tuple[str, Event]], demand: Demand, is_run: bool
    ) -> None:
        """Count the result towards its owner's turn, or measure the speed of the samples by it."""
        state, scheduler = self.state, self.scheduler
        proposal, outcome, name = result.proposal, result.outcome, result.proposal.solver
        # A failure by chance does not count, since the samples' speed leaves out theirs.
        if outcome.failed and not state.noise.blames_points:
            return
        scheduler.pass_time(state.proven_leader)
        size, workers = state.space.parameters, state.workers
        for owner, lost in state.jobs.drop_lost(workers).items():
            if owner in scheduler.turns:
                scheduler.count(
                    owner, lost, size + 4, 0, self.runs.policies[owner].solver.is_running
                )
        if name in scheduler.turns:
            if events or result.decrease:
                own = max((e.decrease for _, e in events if isinstance(e, Progress)), default=0.0)
                scheduler.note_decrease(name, result.decrease, own)
            move = max(size + 4, min(demand.jobs, workers.count))
            scheduler.count(name, FAILURE_COST if outcome.failed else 1, move, demand.batch, is_run)
        elif proposal.is_sample and outcome.finite and scheduler.turns:
            value = math.inf if outcome.score[0] == INFEASIBLE else outcome.value
            scheduler.es_speed.observe(value, (size + workers.average) / _BLOCKS_PER_MOVE)
            if result.decrease:
                scheduler.note_overtaken()
        # A caller who only injects has no sample, and would leave the solvers' jobs unanswered.
        elif isinstance(proposal, Outside) and result.decrease and state.noise.sample is not None:
            scheduler.end_waits()

    def act_on(self, name: str, event: Event) -> None:
        restart = after_event(event, self.state)
        if isinstance(event, RunEnded):
            self.spsa.run_ended(event)
            self.scheduler.end_run(name, event.cause, self.runs.policies[name].is_midway)
        if restart is not None:
            self.restart(restart)

    # Moving the samples

    def restart(self, restart: Restart) -> None:
        self._move_samples(restart)
        if restart.point is not None:
            self.scheduler.es_speed.forget()

    def _move_samples(self, restart: Restart) -> None:
        self.spsa.end()
        self.state.es.restart(restart)

    def converge_again(
        self, point: Array, steps: Array, is_steep: bool, is_narrow: bool, keeps_window: bool
    ) -> None:
        """Let the samples converge once more from a point, or let SPSA go on for longer.

        SPSA learns no shape, and so sticks in a valley that ``is_steep``. With seeds, a descent
        on one of them shows whether kinks may hold it. Without, a pair that ``is_narrow`` is stuck.
        """
        has_kinks = self.spsa.has_kinks and self.state.space.continuous.size > 1
        may_stick = has_kinks if self.state.shares_seeds else is_narrow
        if (is_steep or may_stick) and self.state.is_paired:
            self.spsa.yield_to_ranks(is_kinked=True)
        if not self.spsa.prolong():
            rule = self.state.es.ageing
            growth = rule.window.growth if rule and keeps_window else None
            self.restart(Restart(point, window_growth=growth, steps=steps))

    def change_space(self, space: Space, x0: Array, numbers: Array, choices: Sequence[int]) -> None:
        state, es = self.state, self.state.es
        if state.pairs.solver is not None:
            es.move_to(state.mean, WORST, es.relative_sigma)
            self.spsa.end()
        if state.is_smooth and (best := state.incumbent):
            es.move_to(best.point, best.score, min(_KEPT_SIGMA, es.relative_sigma))
        start = es.change_space(space, x0, numbers, choices, state.options)
        state.change_space(space, numbers, space.decode(start), choices)

    # Storing

    def to_record(self) -> Plain:
        return self.runs.to_record() | {"spsa": self.spsa.to_record()}

    def restore(self, record: Plain, is_checked: bool) -> None:
        if GaussNewtonPolicy.name in record:
            self.expect_residuals()
        if self.spsa.is_enabled and "spsa" in record:
            self.spsa.restore(record["spsa"])
        self.runs.restore(record, is_checked)
