"""Every pool takes a `PoolJob`, and answers with a `Reply` that says how the job ended."""

from __future__ import annotations

import enum
import math
import queue
import time
from abc import ABC, abstractmethod
from dataclasses import dataclass, field
from typing import Any, NamedTuple, TypeAlias

from ...core import Array, Candidate
from ...job import Outputs

Task: TypeAlias = tuple[Array, tuple[int, Any, float]]  # the argument of an `Entry`


class JobStatus(enum.Enum):
    """The pool sets the status, so no exception of the user's is taken for one of ours."""

    RETURNED = enum.auto()
    RAISED = enum.auto()
    OVERDUE = enum.auto()
    LOST = enum.auto()  # with its worker
    WORKER_FAULT = enum.auto()  # it raised, as all jobs of its worker do
    REFUSED = enum.auto()  # the executor would not take it


@dataclass(eq=False)
class PoolJob:
    candidates: list[Candidate]
    x: Array  # a copy, since the objective may write to its argument
    context: tuple[int, Any, float]  # its number, its seed or seeds, and the seconds it may take
    is_retry: bool = False
    outputs: Outputs = field(default_factory=dict)  # the objective's own, for the log
    submitted: float = field(default_factory=time.monotonic)
    started: float = math.inf
    ended: float = math.inf  # if its pool knows

    @property
    def task(self) -> Task:
        return self.x, self.context


class Reply(NamedTuple):
    job: PoolJob
    status: JobStatus
    content: Any  # what the `Entry` returned, or an exception


class Pool(ABC):
    blocks = False  # `submit` runs the job itself
    gains_from_a_queue = False  # a worker would idle while its result and next point travel

    def __init__(self, workers: int, limit: float) -> None:
        self.workers = workers
        self.limit = limit  # seconds for one job
        # Up to Python 3.12, SimpleQueue.get waits without limit once its time has run out.
        self.replies: queue.Queue[Reply] = queue.Queue()

    @property
    def pause(self) -> float:
        """Return the most seconds that may pass until the next `attend`."""
        return min(self.limit / 4, 1.0)

    @abstractmethod
    def submit(self, job: PoolJob) -> None:
        """Start or queue a job. Raise only if the pool is broken."""

    def next_reply(self, seconds: float) -> Reply | None:
        """Wait at most so many seconds, and return None if no job has ended by then."""
        try:
            return self.replies.get(timeout=max(seconds, 0.0))
        except queue.Empty:
            return None

    def attend(self) -> None:  # noqa: B027
        """Report jobs that are overdue."""

    def close(self) -> None:  # noqa: B027
        """Give up on unfinished jobs, and stop every worker that this pool started."""

    def overdue(self, job: PoolJob) -> Reply:
        error = TimeoutError(f"an evaluation took over evaluation_timeout={self.limit:g} seconds")
        return Reply(job, JobStatus.OVERDUE, error)
