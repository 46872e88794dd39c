"""A Dask cluster. Each of its workers gets the objective once, also those that join later."""

from __future__ import annotations

import contextlib
import math
import time
import uuid
from collections.abc import Callable
from concurrent.futures import CancelledError
from typing import Any

import distributed
from distributed.cfexecutor import ClientExecutor

from ..core import Array
from .borrowed import BorrowedPool
from .health import Health
from .jobs import Ending, Job, Reply
from .objective import Problem
from .serving import pickled

_CENSUS = 1.0  # seconds between counts of the cluster's threads
_GROWTH = 2  # an adaptive cluster grows only to the work that it sees waiting


def client_of(executor: Any) -> Any:
    if isinstance(executor, ClientExecutor):
        return executor._client
    return executor if isinstance(executor, distributed.Client) else None


def _plugin_and_task(name: str, payload: bytes, is_timed: bool) -> tuple[Any, Callable[..., Any]]:
    """Both are local, so they travel by value, and the cluster need not have this package."""

    class Holder(distributed.WorkerPlugin):
        def __init__(self, payload: bytes) -> None:
            self.payload = payload
            self.f: Any = None

    def evaluate(x: Array, *scattered: Any) -> tuple[str, Any]:
        import copy
        import pickle

        worker = distributed.get_worker()
        holder: Any = worker.plugins[name]
        if holder.f is None:
            holder.f = pickle.loads(holder.payload)
        if is_timed:
            worker.log_event(name, worker.get_current_task())
        try:
            returned = holder.f(x.copy(), *scattered)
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
    def __init__(self, problem: Problem, executor: Any, workers: int | None, limit: float) -> None:
        self.name = f"lmcma-{uuid.uuid4().hex}"
        # Dask turns the futures among a task's arguments into their data.
        problem, self.scattered = problem.without_args(distributed.futures_of)
        plugin, task = _plugin_and_task(self.name, pickled(problem.objective), limit < math.inf)
        super().__init__(task, client_of(executor), workers or 1, limit)
        self.plugin = plugin  # until the cluster has it
        self.options = {**getattr(executor, "_kwargs", {}), "pure": False}
        self.is_fixed, self.next_census = bool(workers), 0.0
        self.threads: dict[str, int] = {}  # by address
        self.health = Health()
        self.started: set[str] = set()  # keys

    def _start(self, job: Job) -> Any:
        if self.executor.status == "closed":
            raise RuntimeError("the Dask client is closed")
        if self.plugin is not None:
            self.executor.register_plugin(self.plugin, name=self.name)
            self.executor.subscribe_topic(self.name, lambda event: self.started.add(event[1]))
            self.plugin = None
        options, threads = self.options, self.threads
        healthy = [address for address in threads if not self.health.rests(address, threads)]
        if len(healthy) < len(threads) and "workers" not in options:
            options = options | {"workers": healthy, "allow_other_workers": True}
        return self.executor.submit(self.f, job.x, *self.scattered, **options)

    def _report(self, job: Job, future: Any) -> Reply:
        self.started.discard(future.key)
        try:
            address, content = future.result()
            has_failed = isinstance(content, SystemExit)
        except BaseException as error:
            if future.status != "error":
                return Reply(job, Ending.LOST, error)
            address, content, has_failed = vars(error).get(self.name), error, True
        if self.health.note(address, has_failed, self.threads):
            return Reply(job, Ending.SPOILED, content)
        return Reply(job, Ending.RAISED if has_failed else Ending.RETURNED, content)

    def _has_started(self, future: Any) -> bool:
        return future.key in self.started

    def _give_up(self, future: Any) -> None:
        """The scheduler would take the thread of a cancelled job for free."""
        if future.key in self.started:
            self.hung.append(future)
        else:
            future.cancel()

    def attend(self) -> None:
        if self.executor.status == "closed":  # its futures may never call back
            for job in list(self.futures):
                if self.futures.pop(job, None) is not None:
                    self.reports.put(
                        Reply(job, Ending.LOST, CancelledError("the Dask client is closed"))
                    )
        elif time.monotonic() >= self.next_census:
            self.next_census = time.monotonic() + _CENSUS
            with contextlib.suppress(Exception):  # a lost cluster shows in the jobs
                self.threads = self.executor.nthreads()
                self.size = self.size if self.is_fixed else self._wanted_jobs()
        super().attend()

    def _wanted_jobs(self) -> int:
        count = max(sum(self.threads.values()), 1)
        adaptive = getattr(self.executor.cluster, "_adaptive", None)
        if adaptive is None or adaptive.periodic_callback is None:
            return count
        most = adaptive.maximum * max(self.threads.values(), default=1)
        return int(max(min(_GROWTH * (count + 1), most), count))

    def close(self) -> None:
        super().close()
        with contextlib.suppress(Exception):  # the client may be closed
            self.executor.unsubscribe_topic(self.name)
        with contextlib.suppress(Exception):
            self.executor.unregister_worker_plugin(self.name)
