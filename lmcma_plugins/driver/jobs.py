"""A job, the ways in which it can end, and the interface of the places where it runs."""

from __future__ import annotations

import enum
import math
import queue
import time
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, NamedTuple, TypeAlias

from ..core import Array, Candidate
from ..job import Outputs

Objective: TypeAlias = Callable[..., Any]
Task: TypeAlias = tuple[Array, tuple[int, Any, float]]  # what an `Entry` takes


class Ending(enum.Enum):
    """The pool says which it was, so no exception of the user's is taken for one of ours."""

    RETURNED = enum.auto()
    RAISED = enum.auto()
    OVERDUE = enum.auto()
    LOST = enum.auto()  # with its worker
    SPOILED = enum.auto()  # it raised, as all jobs of its worker do
    REFUSED = enum.auto()  # the executor would not take it


@dataclass(eq=False)
class Job:
    candidates: list[Candidate]
    x: Array  # a copy, since the objective may write to its argument
    facts: tuple[int, Any, float]  # its number, its seed or seeds, and the seconds it may take
    is_retry: bool = False
    outputs: Outputs = field(default_factory=dict)  # the objective's own, for the log
    submitted: float = field(default_factory=time.monotonic)
    started: float = math.inf
    ended: float = math.inf  # if its pool knows

    @property
    def task(self) -> Task:
        return self.x, self.facts


class Reply(NamedTuple):
    job: Job
    ending: Ending
    content: Any  # what the `Entry` returned, or an exception


class Pool(ABC):
    blocks = False  # `submit` runs the job itself
    gains_from_a_queue = False  # a worker would idle while its result and next point travel

    def __init__(self, workers: int, limit: float) -> None:
        self.workers = workers
        self.limit = limit  # seconds for one job
        # Up to Python 3.12, SimpleQueue.get waits without limit once its time has run out.
        self.reports: queue.Queue[Reply] = queue.Queue()

    @property
    def pause(self) -> float:
        """The most seconds until the next `attend`."""
        return min(self.limit / 4, 1.0)

    @abstractmethod
    def submit(self, job: Job) -> None:
        """It raises only if the pool is broken."""

    def attend(self) -> None:  # noqa: B027
        """Report jobs that are overdue."""

    def close(self) -> None:  # noqa: B027
        """Give up on unfinished jobs, and stop every worker that this pool started."""

    def overdue(self, job: Job) -> Reply:
        error = TimeoutError(f"an evaluation took over evaluation_timeout={self.limit:g} seconds")
        return Reply(job, Ending.OVERDUE, error)
