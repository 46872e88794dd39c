"""One run: its description, and its execution."""

from __future__ import annotations

import contextlib
import warnings
from dataclasses import asdict, dataclass, replace
from typing import Any

from threadpoolctl import threadpool_limits

from ..core import tuned
from .calls.calibration import calibrate
from .calls.real import run_task
from .calls.returning import time_to_return
from .calls.solvers import solve, stderr_record
from .calls.stochastic import simulate
from .charged import run_charged
from .clocks import run_real, run_virtual
from .contestants import CONTESTANTS, budget_cap, tuning_of
from .fronts import FrontRecorder
from .functions import Instance, reset_noise
from .interface import Setup
from .trace import Recorder

CLOCKS = ("virtual", "charged", "thread", "process")
CALL = "call"  # the host of runs in which each solver drives itself, from its default arguments


@dataclass(frozen=True)
class RunSpec:
    function: str
    n: int = 100
    seed: int = 1
    shifted: bool = True
    load: int = 0
    host: str = "core"
    algorithm: str = "default"
    workers: int = 1
    clock: str = "virtual"
    schedule: str = "lognormal"
    budget: int = 1_000_000
    sigma_factor: float = 1.0
    max_seconds: float = 3600.0
    memory: float = 1.6  # gigabytes for an Optuna study

    @property
    def problem(self) -> Instance:
        return Instance(self.function, self.n, self.seed, self.shifted, self.load)

    @property
    def capped_budget(self) -> int:
        return int(min(self.budget, budget_cap(self.host, self.algorithm, self.n, self.memory)))

    @property
    def label(self) -> str:
        return self.algorithm if self.host == "core" else f"{self.host}: {self.algorithm}"

    @property
    def clock_label(self) -> str:
        if self.clock == "virtual":
            return f"virtual clock, {self.schedule} job times"
        if self.clock == "charged":
            return "charged clock, one core a worker"
        return f"wall clock, {self.clock} workers"


def execute(run: RunSpec, counts_idle_time: bool = False) -> dict[str, Any]:
    """Return the run's record. A crash is a result too, but a missing package is not."""
    with tuned(tuning_of(run.algorithm)):
        return _execute_call(run) if run.host == CALL else _execute_loop(run, counts_idle_time)


def _execute_loop(run: RunSpec, counts_idle_time: bool) -> dict[str, Any]:
    problem, budget = run.problem, run.capped_budget
    reset_noise()
    task = replace(problem.task, sigma0=problem.sigma0 * run.sigma_factor)
    start = Setup(task, run.seed, run.workers, budget)
    limits = problem.thresholds, budget, run.max_seconds, run.workers * counts_idle_time
    trace = Recorder(*limits) if task.front is None else FrontRecorder(task, *limits)
    error = None
    with warnings.catch_warnings(), threadpool_limits(1):
        warnings.simplefilter("ignore")
        try:
            with contextlib.closing(CONTESTANTS[run.host][run.algorithm](start)) as contestant:
                if run.clock == "virtual":
                    run_virtual(contestant, problem, trace, run.workers, run.schedule)
                elif run.clock == "charged":
                    run_charged(contestant, problem, trace, run.workers)
                else:
                    run_real(contestant, problem, trace, run.workers, run.clock)
                if task.truth is not None:
                    answer = contestant.answer()
                    trace.best = task.truth(trace.lowest if answer is None else answer)
        except ImportError:
            raise
        except Exception as crash:
            trace.stop, error = "crash", repr(crash)[:300]
    return {"run": asdict(run), **trace.record(), "error": error}


def _record_of_call(run: RunSpec) -> dict[str, Any]:
    source, name = run.function.split("/")
    if source == "calibration":
        return calibrate(name, run.algorithm, run.workers, run.seed)
    if source == "stochastic":
        return simulate(name, run.algorithm, run.workers, run.seed, run.budget)
    if source == "real":
        return run_task(name, run.algorithm, run.workers, run.seed, run.budget)
    if source == "return":
        return time_to_return(name, run.algorithm, run.workers, run.seed, run.budget)
    if source == "stderr":
        return stderr_record(name, run.algorithm, run.seed, run.budget)
    return solve(run.function, run.algorithm, run.seed, run.budget)


def _execute_call(run: RunSpec) -> dict[str, Any]:
    with warnings.catch_warnings(), threadpool_limits(1):
        warnings.simplefilter("ignore")
        try:
            record = {**_record_of_call(run), "error": None}
        except ImportError:
            raise
        except Exception as crash:
            record = {"best": None, "history": [], "stop": "crash", "error": repr(crash)[:300]}
    return {"run": asdict(run), **record}
