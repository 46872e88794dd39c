"""This one piece of code starts, joins and ends the runs of every solver."""

from __future__ import annotations

from collections.abc import Collection
from typing import Any

from ..problem.candidate import Proposal
from ..problem.evaluation import Evaluation
from ..problem.solver import Event, Request, RunEnded
from ..problem.types import Plain
from .policy.base import SolverPolicy
from .policy.table import Scope, choose_start, listeners, needs_start, policies_for
from .state import SearchState


class Runs:
    """This class holds a set of solvers, each with its policy, in the order of the table."""

    def __init__(self, state: SearchState, scope: Scope, without: Collection[str] = ()) -> None:
        self.state = state
        self.policies: dict[str, SolverPolicy[Any]] = {}
        self.add(scope, without)

    def add(self, scope: Scope, without: Collection[str] = ()) -> None:
        """Add the solvers of a scope, before those that there are."""
        kinds = [
            kind for kind in policies_for(scope, self.state.options) if kind.name not in without
        ]
        self.policies = {kind.name: kind(self.state) for kind in kinds} | self.policies

    @property
    def is_running(self) -> bool:
        return any(policy.solver.is_running for policy in self.policies.values())

    def update_domain(self) -> None:
        domain = self.state.domain
        for policy in self.policies.values():
            policy.solver.set_domain(domain)

    def reset(self) -> None:
        """Drop all runs and their jobs, because the space or the constraints have changed."""
        self.update_domain()
        self.drop_jobs()
        for policy in self.policies.values():
            policy.reset()

    def drop_jobs(self) -> None:
        for name in self.policies:
            self.state.jobs.clear(name)

    def ask(self, name: str, request: Request) -> Proposal | None:
        """Return a solver's next proposal, and start a run for it if none is under way."""
        policy, conditions = self.policies[name], self.state.conditions
        if needs_start(policy):
            if (start := choose_start(policy, request)) is None:
                return None
            policy.solver.begin(start, conditions)
        proposal: Proposal | None = policy.solver.ask(request, conditions, self.state.jobs.of(name))
        return proposal

    def expect(self, proposal: Proposal, job: int) -> bool:
        """Note a job that some replica has handed out. Return whether a solver here owns it."""
        if (policy := self.policies.get(proposal.solver)) is None:
            return False
        self._join(policy, proposal)
        policy.expect(proposal, job)
        self.state.jobs.add(job, proposal)
        return True

    def _join(self, policy: SolverPolicy[Any], proposal: Proposal) -> None:
        """Join the proposal's run if another replica has started it."""
        if (
            proposal.run_id > policy.solver.run_id
            and (start := policy.start_of(proposal)) is not None
        ):
            policy.solver.begin(start, self.state.conditions)

    def tell(self, result: Evaluation) -> list[tuple[str, Event]]:
        """Show a result to the solvers. Return their events, each with the solver's name."""
        events: list[tuple[str, Event]] = []
        if not (policies := listeners(self.policies.values(), result)):
            return events
        conditions, owner = self.state.conditions, result.proposal.solver
        for policy in policies:
            policy.learn(result, conditions)
            if (name := policy.name) == owner:
                self.state.jobs.remove(name, result.job)
                # A replica may hear of a job only by its result.
                self._join(policy, result.proposal)
            for event in policy.tell(result, conditions):
                if not isinstance(event, RunEnded):
                    events.append((name, event))
                elif (end := policy.run_ended(event)) and conditions.best is not None:
                    events.append((name, end))
        return events

    def to_record(self) -> Plain:
        return {name: policy.solver.to_record() for name, policy in self.policies.items()}

    def restore(self, record: Plain, is_checked: bool) -> None:
        self.reset()
        for name, policy in self.policies.items():
            if record.get(name):
                policy.restore(record[name], is_checked)
