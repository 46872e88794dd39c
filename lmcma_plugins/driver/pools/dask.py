"""This pool runs jobs on a Dask cluster. Each worker gets the objective once, even a late one."""

from __future__ import annotations

import contextlib
import math
import threading
import time
import uuid
from collections.abc import Callable
from concurrent.futures import CancelledError
from typing import Any

import distributed
from distributed.cfexecutor import ClientExecutor

from ..problem.objective import UserProblem
from .base import JobStatus, PoolJob, Reply, Task
from .borrowed import BorrowedPool
from .health import WorkerHealth
from .serving import pickled, portable
from .streams import with_own_streams

_COUNT_INTERVAL = 1.0  # seconds between counts of the cluster's threads
_GROWTH = 2  # an adaptive cluster grows only to the work that it sees waiting
_LEAST_WAIT, _WAIT_JOBS = 30.0, 2  # seconds, and longest jobs, in which it gets to grow again


def client_of(executor: Any) -> Any:
    if isinstance(executor, ClientExecutor):
        return executor._client
    return executor if isinstance(executor, distributed.Client) else None


def _plugin_and_task(name: str, payload: bytes, is_timed: bool) -> tuple[Any, Callable[..., Any]]:
    """Define both locally, so that they travel by value and need no package on the cluster."""

    class Holder(distributed.WorkerPlugin):
        def __init__(self, payload: bytes) -> None:
            self.payload = payload
            self.f: Any = None

    def evaluate(task: Task, *scattered: Any) -> tuple[str, Any]:
        import copy
        import pickle

        worker = distributed.get_worker()
        holder: Any = worker.plugins[name]
        if holder.f is None:
            holder.f = pickle.loads(holder.payload)
        if is_timed:
            worker.log_event(name, [worker.get_current_task(), worker.address])
        try:
            returned = holder.f((task[0].copy(), task[1]), *scattered)
        except SystemExit as error:  # it would end the worker
            return worker.address, error
        except Exception as error:
            vars(error)[name] = worker.address
            raise
        try:  # the thread's next job may reuse an array in it
            return worker.address, copy.deepcopy(returned)
        except Exception:
            return worker.address, returned

    return Holder(payload), evaluate


class DaskPool(BorrowedPool):
    def __init__(
        self, problem: UserProblem, executor: Any, workers: int | None, limit: float
    ) -> None:
        self.name = f"lmcma-{uuid.uuid4().hex}"
        # Dask turns the futures among a task's arguments into their data.
        self.problem, self.scattered = problem.without_args(distributed.futures_of)
        f, payload = with_own_streams(portable(self.problem.objective))
        plugin, task = _plugin_and_task(self.name, payload or pickled(f), limit < math.inf)
        super().__init__(task, client_of(executor), workers or 1, limit)
        self.plugin = plugin  # until the cluster has it
        self.options = {**getattr(executor, "_kwargs", {}), "pure": False}
        self.is_fixed, self.closed = bool(workers), threading.Event()
        self.threads: dict[str, int] = {}  # by address
        self.health = WorkerHealth()
        self.attempts: dict[str, tuple[str, float]] = {}  # by key: on which worker, and since when
        self.largest, self.grew_at = 0, time.monotonic()  # the cluster's most threads, and when
        self.longest_job = 0.0
        self._count()
        threading.Thread(target=self._count_again, daemon=True).start()

    def _start(self, job: PoolJob) -> Any:
        if self.executor.status == "closed":
            raise RuntimeError("the Dask client is closed")
        if self.plugin is not None:
            self.executor.register_plugin(self.plugin, name=self.name)
            self.executor.subscribe_topic(self.name, self._note_attempt)
            self.plugin = None
        options, threads = self.options, self.threads
        healthy = [address for address in threads if not self.health.is_resting(address, threads)]
        if len(healthy) < len(threads) and "workers" not in options:
            options = options | {"workers": healthy, "allow_other_workers": True}
        return self.executor.submit(self.f, job.task, *self.scattered, **options)

    def _note_attempt(self, event: Any) -> None:
        key, address = event[1]
        self.attempts[key] = address, time.monotonic()

    def _reply(self, job: PoolJob, future: Any) -> Reply:
        self.attempts.pop(future.key, None)
        self.longest_job = max(self.longest_job, time.monotonic() - job.submitted)
        try:
            address, content = future.result()
            has_failed = isinstance(content, SystemExit)
        except BaseException as error:
            if future.status != "error":
                return Reply(job, JobStatus.LOST, error)
            address, content, has_failed = vars(error).get(self.name), error, True
        is_all_nan = not has_failed and self._is_all_nan(job, content)
        if self.health.note(address, has_failed or is_all_nan, self.threads) and has_failed:
            return Reply(job, JobStatus.WORKER_FAULT, content)
        return Reply(job, JobStatus.RAISED if has_failed else JobStatus.RETURNED, content)

    def _is_all_nan(self, job: PoolJob, returned: Any) -> bool:
        try:
            return self.problem.read(returned[0], len(job.candidates) or 1).is_all_nan
        except (TypeError, ValueError):  # the run names it
            return False

    def _started(self, job: PoolJob, future: Any) -> float:
        """The job of a lost worker waits for another, and then begins anew."""
        return self.attempts.get(future.key, ("", math.inf))[1]

    def _give_up(self, future: Any) -> None:
        """The scheduler would take the thread of a cancelled job for free."""
        if future.key in self.attempts:
            self.hung.append(future)
        else:
            future.cancel()

    def attend(self) -> None:
        if self.executor.status == "closed":  # its futures may never call back
            for job in list(self.futures):
                if self.futures.pop(job, None) is not None:
                    self.replies.put(
                        Reply(job, JobStatus.LOST, CancelledError("the Dask client is closed"))
                    )
        super().attend()

    def _count_again(self) -> None:
        """Count the cluster's threads in the background, since a busy scheduler answers slowly."""
        while not self.closed.wait(_COUNT_INTERVAL):
            self._count()

    def _count(self) -> None:
        with contextlib.suppress(Exception):  # a lost cluster shows in the jobs
            attempts = self.attempts.copy()
            self.threads = self.executor.nthreads()
            for key, attempt in attempts.items():
                if attempt[0] not in self.threads and self.attempts.get(key) == attempt:
                    self.attempts.pop(key, None)
            self.size = self.size if self.is_fixed else self._wanted_jobs()

    def _wanted_jobs(self) -> int:
        count = max(sum(self.threads.values()), 1)
        if self.executor.cluster is None:  # by address: whether it adapts shows only by trying
            now = time.monotonic()
            if count > self.largest:
                self.largest, self.grew_at = count, now
            may_grow = now - self.grew_at < max(_LEAST_WAIT, _WAIT_JOBS * self.longest_job)
            return _GROWTH * (count + 1) if may_grow else count
        adaptive = getattr(self.executor.cluster, "_adaptive", None)
        if adaptive is None or adaptive.periodic_callback is None:
            return count
        most = adaptive.maximum * max(self.threads.values(), default=1)
        return int(max(min(_GROWTH * (count + 1), most), count))

    def close(self) -> None:
        self.closed.set()
        super().close()
        with contextlib.suppress(Exception):  # the client may be closed
            self.executor.unsubscribe_topic(self.name)
        with contextlib.suppress(Exception):
            self.executor.unregister_worker_plugin(self.name)
