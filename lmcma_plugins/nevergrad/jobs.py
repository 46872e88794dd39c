"""The jobs of the host's `minimize`, whose futures do not pickle."""

from __future__ import annotations

from collections import deque
from collections.abc import Callable
from typing import Any

from nevergrad.optimization import utils


class FinishedJob:
    """Stands in for a future, which does not pickle."""

    def __init__(self, loss: Any) -> None:
        self.loss = loss

    def done(self) -> bool:
        return True

    def result(self) -> Any:
        return self.loss


def has_result(job: Any) -> bool:
    if isinstance(job, utils.DelayedJob):  # it claims to be done, and runs when asked
        return bool(job._computed)
    try:
        return bool(job.done()) and job.result() is not None
    except BaseException:  # whatever the job raised
        return False


def ask_dead_jobs_again(optimizer: Any) -> None:
    """Those that have ended without a result."""
    jobs = (*optimizer._finished_jobs, *optimizer._running_jobs)
    dead = {c.uid: c for c, job in jobs if job.done() and not has_result(job)}
    optimizer._running_jobs = [job for job in optimizer._running_jobs if job[0].uid not in dead]
    optimizer._finished_jobs = deque(j for j in optimizer._finished_jobs if j[0].uid not in dead)
    optimizer._suggestions.extend(dead.values())
    optimizer._num_ask -= len(dead)


def without_futures(optimizer: Any) -> dict[str, Any]:
    """The host's attributes, such that finished jobs keep their results and others run again."""
    jobs = {c.uid: (c, job) for c, job in (*optimizer._finished_jobs, *optimizer._running_jobs)}
    finished = {
        uid: (candidate, FinishedJob(job.result()))
        for uid, (candidate, job) in jobs.items()
        if has_result(job)
    }
    unfinished = [candidate for uid, (candidate, _) in jobs.items() if uid not in finished]
    return {
        "_running_jobs": [],
        "_finished_jobs": deque(finished.values()),
        "_suggestions": deque([*optimizer._suggestions, *unfinished]),
        "_num_ask": optimizer._num_ask - len(unfinished),
    }


class Seeding:
    """An executor for the host's loop, which submits each candidate right after asking for it."""

    def __init__(self, executor: Any, last_seed: Callable[[], int]) -> None:
        self.executor, self.last_seed = executor, last_seed

    def submit(self, f: Callable[..., Any], /, *args: Any, **kwargs: Any) -> Any:
        return self.executor.submit(f, *args, **kwargs, seed=self.last_seed())
