"""The protocol of a strand: one way of proposing points."""

from __future__ import annotations

from abc import ABC, abstractmethod
from enum import Enum, auto
from typing import ClassVar, NamedTuple

import numpy as np

from ..proposal import Proposal
from ..results.results import Result, Results


class Need(Enum):
    NONE = auto()
    NEW = auto()  # it would try something new, at a cost to its account
    ONGOING = auto()  # what it has begun still promises a gain
    URGENT = auto()  # work on which the other strands depend


class Demand(NamedTuple):
    need: Need
    jobs: float = 1  # the most that it can use at once


IDLE = Demand(Need.NONE, 0)


class Ticket(NamedTuple):
    """A free worker."""

    number: int
    seed: int | None  # that replicas share, if a host assigns the numbers
    rng: np.random.Generator  # the search's own

    def generator(self, stream: int = 1) -> np.random.Generator:
        """For a numbered ticket, the same in every replica."""
        if self.seed is None:
            return self.rng
        return np.random.default_rng([self.seed, self.number + stream - 1, stream])


class Strand(ABC):
    """It owns its state, and knows the other strands only through `Results`.

    A replica that replays a study calls only `expect` and `observe`. So `demand` and `propose` may
    change no state that those two would not bring about as well.
    """

    name: ClassVar[str]  # of its account, and in ablations
    proposals: ClassVar[tuple[type[Proposal], ...]]
    presets: ClassVar[tuple[str, ...]] = ("default",)
    # In jobs for each parameter: how long a first gain may take, and a further one.
    first_patience: ClassVar[float] = 0
    patience: ClassVar[float] = 0

    @abstractmethod
    def demand(self, results: Results) -> Demand: ...

    @abstractmethod
    def propose(self, ticket: Ticket, results: Results) -> Proposal | None:
        """None passes the worker on."""

    def expect(self, proposal: Proposal, number: int, results: Results) -> None:  # noqa: B027
        """Some replica has handed out a proposal of this strand. It may be heard of twice."""

    def observe(self, result: Result, results: Results) -> None:  # noqa: B027
        """Take in a result, whichever strand proposed it."""

    def reframe(self, results: Results) -> None:  # noqa: B027
        """The space has changed."""
