"""A simulated clock that charges measured costs, for more cores than the machine has.

One dispatcher asks, tells and sends, for one job at a time, and each worker has a core.
"""

from __future__ import annotations

import heapq
import itertools
import time
from dataclasses import replace
from functools import cache
from statistics import median
from typing import Any

from ..core import Array
from .clocks import deliver, run_real
from .functions import Instance
from .interface import Contestant
from .load import bellman_ford
from .trace import Recorder

_CALIBRATION_JOBS = 1000


class _Idle(Contestant):
    def __init__(self, x: Array) -> None:
        self.x = x

    def ask(self) -> tuple[Any, Array]:
        return None, self.x

    def tell(self, token: Any, value: float, constraints: Array | None = None) -> None:
        """There is nothing to learn."""


@cache
def transport_seconds(n: int) -> tuple[float, float]:
    """Of a job's trip to a process and back: the dispatcher's CPU time, and the rest."""
    problem = Instance("sphere", n, seed=1)
    for jobs in (10, _CALIBRATION_JOBS):  # the first round starts the process
        trace, cpu = Recorder((-1.0,), jobs, 60), time.process_time()
        run_real(_Idle(problem.x0), problem, trace, 1, "process")
    serial = (time.process_time() - cpu) / jobs
    return serial, max(trace.curve[-1][1] / jobs - serial, 0.0)


@cache
def load_seconds(vertices: int) -> float:
    times = []
    for _ in range(21 if vertices else 0):
        start = time.perf_counter()
        bellman_ford(vertices)
        times.append(time.perf_counter() - start)
    return median(times or [0.0])


def run_charged(contestant: Contestant, problem: Instance, trace: Recorder, workers: int) -> None:
    """Time is in seconds. The load is measured once, and the optimizer at every call."""
    sending, travel = transport_seconds(problem.n)
    job_seconds = travel + load_seconds(problem.load)
    problem, order = replace(problem, load=0), itertools.count()
    running: list[tuple[float, int, float, int, Any, Array]] = []
    idle, now, work = list(range(workers)), 0.0, 0.0

    def charged(call: Any, *arguments: Any) -> Any:
        nonlocal now, work
        start = time.thread_time()
        result = call(*arguments)
        seconds = time.thread_time() - start
        now, work = now + seconds, work + seconds
        return result

    while trace.stop is None:
        while idle and (job := charged(contestant.ask)) is not None:
            now += sending
            token, x = job
            heapq.heappush(running, (now + job_seconds, next(order), now, idle.pop(), token, x))
        end, _, start, worker, token, x = heapq.heappop(running)
        idle.append(worker)
        now, work = max(now, end), work + sending + job_seconds
        value = charged(deliver, contestant, problem, token, x, problem(x))
        trace.add(x, value, (worker, start, end), work)
        trace.stop = trace.stop or contestant.stop_reason
