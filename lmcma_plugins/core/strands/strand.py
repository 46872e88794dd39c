"""The protocol of a strand: one way of proposing points."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import ClassVar, NamedTuple

import numpy as np

from ..events import Event
from ..proposal import Proposal
from ..results.view import Report, View


class Demand(NamedTuple):
    """What a strand can use. What it gets is for the scheduler to say."""

    jobs: float  # at once
    batch: float = 0  # the jobs before its speed can show, if more than one for each parameter


IDLE, UNLIMITED = Demand(0), Demand(math.inf)
NO_EVENTS: tuple[Event, ...] = ()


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
    """It owns its state, reads the search's through a `View`, and tells what it finds by events.

    A replica that replays a study calls only `expect` and `observe`. So `propose` may change no
    state that those two would not bring about as well.
    """

    name: ClassVar[str]  # in its proposals, in logs and in ablations
    proposals: ClassVar[tuple[type[Proposal], ...]]
    presets: ClassVar[tuple[str, ...]] = ("default",)
    keeps_a_seed: ClassVar[bool] = False  # for all points of a run, by their `seed_key`

    @property
    def is_running(self) -> bool:
        """Whether a run is under way. Each is followed by a `RunEnded`."""
        return False

    @abstractmethod
    def demand(self, results: View) -> Demand:
        """It changes no state."""

    @abstractmethod
    def propose(self, ticket: Ticket, results: View) -> Proposal | None:
        """None passes the worker on."""

    def expect(self, proposal: Proposal, number: int, results: View) -> None:  # noqa: B027
        """Some replica has handed out a proposal of this strand. It may be heard of twice."""

    @abstractmethod
    def observe(self, result: Report, results: View) -> Sequence[Event]:
        """Take in a result, whichever strand proposed it."""

    def reframe(self, results: View) -> None:  # noqa: B027
        """The space has changed."""
