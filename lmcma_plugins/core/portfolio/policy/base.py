"""Each solver has a policy, which answers the questions that the table asks about it."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Any, ClassVar, Generic, TypeVar

from ...problem.candidate import Proposal
from ...problem.evaluation import Evaluation
from ...problem.options import Tuning
from ...problem.solver import Conditions, Domain, Event, RunEnded, Solver
from ...problem.types import Plain
from ..state import SearchState

COMMITTED = 0.03  # Below this sigma / sigma0, the samples have chosen their optimum.

SolverT = TypeVar("SolverT", bound=Solver[Any])


class SolverPolicy(ABC, Generic[SolverT]):
    """A policy reads the state of the search, and gives its solver only starts and results."""

    name: ClassVar[str]
    stream: ClassVar[int] = 1  # Its starts are drawn from this stream of a request's generator.

    def __init__(self, state: SearchState) -> None:
        self.state = state
        self.solver = self.new_solver(state.domain, state.options.tuning)
        self.reset()

    @abstractmethod
    def new_solver(self, domain: Domain, tuning: Tuning) -> SolverT: ...

    def reset(self) -> None:
        """Forget what has been learned, because the space or the constraints have changed."""
        self.solver.reset()

    # These conditions serve several rows of the table.

    def has_no_floats(self) -> bool:
        return not self.state.space.continuous.size

    def is_noisy(self) -> bool:
        return self.state.noise.is_noisy

    def is_settled(self) -> bool:
        return self.state.is_settled

    def is_ending(self) -> bool:
        return self.state.is_ending

    @property
    def is_midway(self) -> bool:
        """This is true if the next run goes on with the work of the last."""
        return False

    # `Runs` calls the following.

    def start(self, choice: Any, job: int) -> Any:
        """Turn what the table has chosen into the solver's start, or into None to pass."""
        return choice

    def start_of(self, proposal: Proposal) -> Any:
        """Return the start for joining the run of another replica's proposal, or None."""
        return None

    def expect(self, proposal: Proposal, job: int) -> None:
        self.solver.expect(proposal, job, self.state.workers)

    def learn(self, result: Evaluation, conditions: Conditions) -> None:
        self.solver.learn(result, conditions)

    def tell(self, result: Evaluation, conditions: Conditions) -> Sequence[Event]:
        return self.solver.tell(result, conditions)

    def run_ended(self, end: RunEnded) -> RunEnded:
        """Take note of the end of a run, and return it with all that the policy can add."""
        return end

    def restore(self, record: Plain, is_checked: bool) -> None:
        """Go on from the solver's record. ``is_checked`` says that the search had ended."""
        self.solver.restore(record, self.state.conditions)
