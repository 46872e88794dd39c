"""This is the protocol of a solver: what it is given, and what it reports."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from enum import Enum, auto
from typing import ClassVar, Generic, NamedTuple, TypeAlias, TypeVar

import numpy as np

from .candidate import Proposal
from .evaluation import Evaluation, ScoredPoint
from .jacobian import Fit
from .polytope import Polytope
from .space import Space
from .types import Array, Plain

_WORKERS_MEMORY = 0.1  # Each result has this weight in the average number of workers.
_PEAK_FADING = 0.25  # The peak number of workers falls by this much with each result.
_LOST_AFTER = 8  # A job that is out for this many job lengths counts as lost.

StartT = TypeVar("StartT")
Pending: TypeAlias = Mapping[int, Proposal]  # These are a solver's jobs in flight, by number.


@dataclass(frozen=True)
class Domain:
    """The domain is the part of the problem that no result changes."""

    space: Space
    initial_steps: Array  # Solvers measure lengths in these.
    origin: Array  # This is the place of x0.
    polytope: Polytope | None = None  # Every result lists these linear constraints first.
    is_strict: bool = False  # If so, a point that breaks a constraint gets no value.


@dataclass
class Workers:
    """This counts the workers: by Little's law, W jobs are handed out while one job runs."""

    average: float = 1.0
    next_job: int = 0
    next_job_at_result: int = 0
    peak: float = 1.0  # The count itself falls at the end of each batch that is told at once.

    @property
    def count(self) -> float:
        """A sudden run of asks raises this count at once."""
        asks = self.next_job - self.next_job_at_result
        return asks if asks > self.average else self.average  # `max` takes twice as long.

    @property
    def oldest_job(self) -> float:
        """Jobs with lower numbers count as lost."""
        return self.next_job - _LOST_AFTER * self.count

    def note_job(self, number: int) -> None:
        # A replica that catches up hears of jobs that have long been running.
        if self.next_job - number > self.average:
            self.average += 1
        if number >= self.next_job:
            self.next_job = number + 1

    def note_result(self, number: int) -> None:
        if number >= self.next_job:
            self.next_job = number + 1
        count = self.count
        self.peak = max(count, self.peak - _PEAK_FADING)
        self.average = count + _WORKERS_MEMORY * (self.next_job - number - count)
        self.next_job_at_result = self.next_job

    def note_rejection(self) -> None:
        """Note that a job has ended at once, without taking a worker."""
        self.next_job_at_result += 1

    def note_outside_result(self) -> None:
        self.next_job_at_result = self.next_job


@dataclass(slots=True)
class Conditions:
    """The conditions are all that a solver knows of the search around it."""

    workers: Workers
    evaluations: int = 0
    best: ScoredPoint | None = None  # This is the best result of any solver.
    budget_left: float = math.inf
    # This returns the interquartile range of recent values, which is seldom needed.
    value_spread: Callable[[], float] = float
    failures_are_chance: bool = False  # If so, a failure says nothing about its point.
    is_exact: bool = True  # No point has given two different results.
    values_compare: bool = True  # Results from outside a run compare with those within it.
    is_fitted: bool = False  # The Jacobian at the best point has been measured.
    must_converge: bool = False  # No run will follow, so a slow one should not give up.

    @property
    def best_value(self) -> float:
        return math.inf if self.best is None else self.best.feasible_value


@dataclass(slots=True)
class Request:
    """A request asks for one point, for a worker that is free."""

    job: int
    seed: int | None  # Replicas share this seed if a host numbers the jobs.
    rng: np.random.Generator

    def generator(self, stream: int = 1) -> np.random.Generator:
        """Return the search's generator, or for a numbered job one that all replicas share."""
        if self.seed is None:
            return self.rng
        return np.random.default_rng([self.seed, self.job + stream - 1, stream])


class Demand(NamedTuple):
    """A demand says how many workers a solver can use. The scheduler says how many it gets."""

    jobs: float
    batch: float = 0  # The solver needs this many jobs before it can gain anything.


IDLE, UNLIMITED = Demand(0), Demand(math.inf)


class Cause(Enum):
    """A cause says why a run has ended."""

    SMOOTH = auto()  # The run has converged in a smooth basin, or is too far behind the best value.
    STUCK = auto()  # The run has met a kink, a step or noise, at or near the best point.
    FRUITLESS = auto()  # The run has shown neither.


class RunEnded(NamedTuple):
    cause: Cause
    level: float = math.inf  # Values down to this belong to its optimum, if that is the best known.


class Progress(NamedTuple):
    """A run has lowered its own merit function, whether or not it has beaten the best value."""

    decrease: float


class OptimumConfirmed(NamedTuple):
    """A run has shown that the best point is a local optimum."""

    level: float  # Values down to this belong to the same optimum.


class JacobianMeasured(NamedTuple):
    fit: Fit


class NoiseSeen(NamedTuple):
    """One point has given two different results."""


class RegionFound(NamedTuple):
    """The new best point lies in a region that is worth sampling."""

    relative_sigma: float


Event: TypeAlias = (
    RunEnded | Progress | OptimumConfirmed | JacobianMeasured | NoiseSeen | RegionFound
)
NO_EVENTS: tuple[Event, ...] = ()


class Solver(ABC, Generic[StartT]):
    """A solver is given a start, is asked for points, is told results and says when it has ended.

    It never decides when it runs or from where. A replica that replays a study never calls `ask`,
    so `ask` may change no state that `begin`, `expect` and `tell` would not bring about as well.
    """

    name: ClassVar[str]
    is_running = False  # A solver that has no runs gets a start for every request.

    def __init__(self, domain: Domain) -> None:
        self.domain = domain
        self.reset()

    def reset(self) -> None:
        """Forget what has been learned, because the space or the constraints have changed."""

    def set_domain(self, domain: Domain) -> None:
        self.domain = domain

    @property
    def run_id(self) -> int:
        """This is the id of the newest run, or -1 before the first."""
        return -1

    @property
    def demand(self) -> Demand:
        return UNLIMITED

    def begin(self, start: StartT, conditions: Conditions) -> None:
        """Begin a run, or join one that another replica has begun."""

    @abstractmethod
    def ask(self, request: Request, conditions: Conditions, pending: Pending) -> Proposal | None:
        """Return a proposal, or None if no further job would help now."""

    def expect(self, proposal: Proposal, job: int, workers: Workers) -> None:
        """Note that some replica has handed out one of this solver's proposals."""

    def learn(self, result: Evaluation, conditions: Conditions) -> None:
        """Keep any solver's result as data. This comes before `tell`, and before a run begins."""

    @abstractmethod
    def tell(self, result: Evaluation, conditions: Conditions) -> Sequence[Event]:
        """Advance the run by a result of any solver. The events include its `RunEnded`."""

    def to_record(self) -> Plain:
        """Return what evaluations have paid for."""
        return {}

    def restore(self, record: Plain, conditions: Conditions) -> None:
        """Go on from a record, with fresh bookkeeping."""
