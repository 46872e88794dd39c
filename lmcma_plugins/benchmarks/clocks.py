"""Two ways to run the same ask/tell calls: simulated job times, and real workers."""

from __future__ import annotations

import heapq
import itertools
import math
import queue
import time
from collections.abc import Callable
from concurrent.futures import Executor, Future, ThreadPoolExecutor, wait
from typing import Any

import numpy as np

from ..core import Array
from .functions import Instance
from .interface import Contestant
from .trace import Recorder

JobTime = Callable[[np.random.Generator, Array], float]


def _lognormal(rng: np.random.Generator, x: Array) -> float:
    return rng.lognormal(-0.125, 0.5)


# The first three have a mean of 1. The others add one mishap each to log-normal times.
SCHEDULES: dict[str, JobTime] = {
    "constant": lambda rng, x: 1.0,
    "lognormal": _lognormal,
    "heavy-tailed": lambda rng, x: (1 + rng.pareto(1.5)) / 3,
    "point-dependent": lambda rng, x: _lognormal(rng, x) * (1 + 9 * (x[0] > x[1])),
    "changing": _lognormal,  # all workers for 2,000 results, then a sixteenth of them, and so on
    "lossy": _lognormal,  # a fifth of the results never return
    "batches": _lognormal,  # no job starts until all have ended
}


def deliver(contestant: Contestant, problem: Instance, token: Any, x: Array, value: float) -> float:
    """Tell a result. Return the value that counts, which is inf for an infeasible point."""
    constraints = problem.task.constraints and problem.task.constraints(x)
    contestant.tell(token, value, constraints)
    return value if constraints is None or constraints.max() <= 0 else math.inf


def run_virtual(
    contestant: Contestant, problem: Instance, trace: Recorder, workers: int, schedule: str
) -> None:
    """Time is in mean job lengths, and the optimizer's own time counts as zero."""
    rng = np.random.default_rng([problem.seed, 2])
    job_time, order = SCHEDULES[schedule], itertools.count()
    running: list[tuple[float, int, float, int, Any, Array]] = []
    idle, now, busy = list(range(workers)), 0.0, 0.0
    while trace.stop is None:
        active = workers
        if schedule == "changing" and trace.evaluations // 2000 % 2:
            active = math.ceil(workers / 16)
        if schedule != "batches" or not running:
            while len(running) < active and (job := contestant.ask()) is not None:
                end = now + job_time(rng, job[1])
                heapq.heappush(running, (end, next(order), now, idle.pop(), *job))
        if not running:
            trace.stop = "waits for a lost result"
            return
        busy += len(running) * (running[0][0] - now)
        now, _, start, worker, token, x = heapq.heappop(running)
        idle.append(worker)
        if schedule != "lossy" or rng.random() >= 0.2:
            trace.add(
                x, deliver(contestant, problem, token, x, problem(x)), (worker, start, now), busy
            )
            trace.stop = trace.stop or contestant.stop_reason


def _timed(problem: Instance, x: Array) -> tuple[float, float, float, float]:
    start, cpu = time.time(), time.thread_time()
    return problem(x), start, time.time(), time.thread_time() - cpu


def _warm_up(problem: Instance) -> None:
    problem(problem.x0)
    time.sleep(0.02)  # long enough for every worker to get one


def run_real(
    contestant: Contestant, problem: Instance, trace: Recorder, workers: int, kind: str
) -> None:
    """Time is wall-clock seconds from the moment that the workers are up."""
    if kind == "thread":
        with ThreadPoolExecutor(workers) as threads:
            _feed(contestant, problem, trace, workers, threads, in_process=True)
    else:
        from loky import get_reusable_executor

        processes = get_reusable_executor(workers, timeout=60, env={"OMP_NUM_THREADS": "1"})
        _feed(contestant, problem, trace, workers, processes, in_process=False)


def _feed(
    contestant: Contestant,
    problem: Instance,
    trace: Recorder,
    workers: int,
    executor: Executor,
    in_process: bool,
) -> None:
    wait([executor.submit(_warm_up, problem) for _ in range(2 * workers)])
    done: queue.SimpleQueue[Future[Any]] = queue.SimpleQueue()
    running: dict[Future[Any], tuple[Any, Array, int]] = {}
    idle, origin, cpu_origin, other_cpu = (
        list(range(workers)),
        time.time(),
        time.process_time(),
        0.0,
    )
    while trace.stop is None:
        while idle and (job := contestant.ask()) is not None:
            future = executor.submit(_timed, problem, job[1])
            running[future] = *job, idle.pop()
            future.add_done_callback(done.put)
        future = done.get()
        token, x, worker = running.pop(future)
        idle.append(worker)
        value, start, end, cpu = future.result()
        value = deliver(contestant, problem, token, x, value)
        other_cpu += 0.0 if in_process else cpu
        work = time.process_time() - cpu_origin + other_cpu
        trace.add(x, value, (worker, start - origin, end - origin), work)
        trace.stop = trace.stop or contestant.stop_reason
    wait(running)
