"""The places where evaluations run, behind one interface."""

from __future__ import annotations

import contextlib
import os
import queue
import threading
import time
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from concurrent.futures import Executor, Future
from typing import Any, TypeAlias

from ..core import checks
from ..core.types import Array
from .processes import Worker

Objective: TypeAlias = Callable[[Array], Any]


def cores() -> int:
    affinity = getattr(os, "sched_getaffinity", None)
    return len(affinity(0)) if affinity else os.cpu_count() or 1


def threads_per_worker(workers: int) -> int:
    return max(1, cores() // workers)


class Pool(ABC):
    blocks = False  # `submit` runs the job itself
    gains_from_a_queue = False  # a worker would idle while its result and next point travel

    @abstractmethod
    def submit(self, x: Array) -> Future[Any]: ...

    def close(self) -> None:  # noqa: B027
        """Give up on unfinished jobs, and stop every worker that this pool started."""


def _evaluate_into(future: Future[Any], f: Objective, x: Array) -> None:
    if future.set_running_or_notify_cancel():
        try:
            future.set_result(f(x))
        except BaseException as error:  # the run decides what an error means
            future.set_exception(error)


class InlinePool(Pool):
    """The calling thread, where debuggers and Ctrl-C reach the objective."""

    blocks = True

    def __init__(self, f: Objective) -> None:
        self.f = f

    def submit(self, x: Array) -> Future[Any]:
        future: Future[Any] = Future()
        _evaluate_into(future, self.f, x)
        return future


class ThreadPool(Pool):
    """Daemon threads: with the standard pool, a hung job would block the interpreter's exit."""

    def __init__(self, objectives: Sequence[Objective]) -> None:
        self.jobs: queue.SimpleQueue[tuple[Future[Any], Array] | None] = queue.SimpleQueue()
        self.threads = [
            threading.Thread(target=self._work, args=(f,), daemon=True) for f in objectives
        ]
        for thread in self.threads:
            thread.start()

    def _work(self, f: Objective) -> None:
        while (job := self.jobs.get()) is not None:
            _evaluate_into(job[0], f, job[1])

    def submit(self, x: Array) -> Future[Any]:
        future: Future[Any] = Future()
        self.jobs.put((future, x))
        return future

    def close(self) -> None:
        for _ in self.threads:
            self.jobs.put(None)
        deadline = time.monotonic() + 0.25  # a thread cannot be killed
        for thread in self.threads:
            thread.join(max(0.0, deadline - time.monotonic()))


class BorrowedPool(Pool):
    """The user's executor, which is theirs to shut down."""

    def __init__(self, f: Objective, executor: Executor) -> None:
        self.f = f
        self.executor = executor
        self.unfinished: set[Future[Any]] = set()

    def submit(self, x: Array) -> Future[Any]:
        future = self.executor.submit(self.f, x)
        self.unfinished.add(future)
        future.add_done_callback(self.unfinished.discard)
        return future

    def close(self) -> None:
        for future in self.unfinished.copy():
            future.cancel()


class ProcessPool(ThreadPool):
    """Each thread waits for one process, which gets the objective once."""

    gains_from_a_queue = True

    def __init__(self, f: Objective, workers: int) -> None:
        import cloudpickle

        try:
            payload = cloudpickle.dumps(f)
        except Exception as error:
            raise TypeError(
                f"f must pickle for executor='process', got {checks.show(f)}: {error}"
            ) from error
        self.workers = [Worker(payload, threads_per_worker(workers)) for _ in range(workers)]
        super().__init__(self.workers)

    def close(self) -> None:
        for worker in self.workers:
            worker.dismiss()
        deadline = time.monotonic() + 2.0
        for worker in self.workers:
            worker.reap(deadline)
        super().close()


def checked_workers(executor: Any, workers: Any) -> int:
    if not isinstance(executor, Executor) and executor not in ("thread", "process"):
        raise ValueError(
            "executor must be 'thread', 'process' or a concurrent.futures.Executor, "
            f"got {checks.show(executor)}"
        )
    if workers is not None:
        return checks.integer("workers", workers, 1)
    return 1 if executor == "thread" else getattr(executor, "_max_workers", None) or cores()


def open_pool(f: Objective, executor: str | Executor, workers: int, may_block: bool) -> Pool:
    if isinstance(executor, Executor):
        return BorrowedPool(f, executor)
    if executor == "process":
        return ProcessPool(f, workers)
    return InlinePool(f) if workers == 1 and may_block else ThreadPool([f] * workers)


def share_of_blas(workers: int) -> contextlib.AbstractContextManager[Any]:
    """Keep this process's BLAS threads, which spin after each call, off the workers' cores."""
    if workers == 1:
        return contextlib.nullcontext()
    from threadpoolctl import ThreadpoolController

    blas = ThreadpoolController().select(user_api="blas")
    present = [library["num_threads"] for library in blas.info()]
    limit: contextlib.AbstractContextManager[Any] = blas.limit(
        limits=min([threads_per_worker(workers), *present])
    )
    return limit
