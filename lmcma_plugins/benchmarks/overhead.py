"""The optimizers' own cost, as ratios to a peer in the same run."""

from __future__ import annotations

import itertools
import json
import math
import os
import tempfile
import time
import warnings
from collections.abc import Callable, Iterator
from functools import cache, partial
from pathlib import Path
from typing import IO, Any

import numpy as np
from threadpoolctl import threadpool_limits

from .._hosts import installed, require
from ..core import Array, base_size
from ..driver.api import minimize
from . import loops
from .loops import Step

Row = tuple[str, int, str, str]  # what, n, its cost, the comparison


def _seconds_each(step: Step, evaluations: int) -> float:
    done, start = 0, time.process_time()
    while done < evaluations:
        done += step()
    return (time.process_time() - start) / done


def _compare(n: int, steps: dict[str, Step], evaluations: int, rounds: int) -> Iterator[Row]:
    """The first is the reference. Rounds alternate, and the first one only fills the memory."""
    times = [
        [_seconds_each(step, evaluations) for step in steps.values()] for _ in range(rounds + 1)
    ]
    costs = np.array(times[1:])
    for name, column in zip(steps, costs.T, strict=True):
        ratio = f"{np.median(column / costs[:, 0]):.2f} x {next(iter(steps))}"
        yield name, n, f"{np.median(column) * 1e6:,.0f} µs", ratio


def core(quick: bool) -> Iterator[Row]:
    makers = {
        "cmaes.SepCMA": loops.sep_cma,
        "AsyncLMCMA": loops.ours,
        "pycma, diagonal": loops.pycma,
    }
    makers["AsyncLMCMA, ranks"] = partial(loops.ours, preset="ranks")
    makers["AsyncLMCMA, descending, with its function"] = loops.descending
    if installed("pypop7") and not quick:
        makers["pypop7 LMCMA"] = loops.pypop
    for n in (100,) if quick else (100, 1000, 10_000):
        steps = {name: make(n) for name, make in makers.items()}
        yield from _compare(n, steps, 200 if quick else 2000, 1 if quick else 7)


def batches(quick: bool) -> Iterator[Row]:
    steps = {
        "single calls": loops.ours(1000),
        f"ask_many and tell_many of {loops.BATCH}": loops.batched(1000),
    }
    yield from _compare(1000, steps, 200 if quick else 4000, 1 if quick else 7)


def optuna(quick: bool) -> Iterator[Row]:
    library = require("optuna", "optuna")
    ours = require("lmcma_plugins.optuna", "optuna").AsyncLMCMASampler
    peer = library.samplers.CmaEsSampler
    for n, trials in ((100, 20),) if quick else ((100, 204), (1000, 48)):
        idle = {"idle sampler": loops.study_of_floats(n, loops.idle_sampler(n))}
        steps = {**idle, "AsyncLMCMASampler": loops.study_of_floats(n, ours(seed=1))}
        yield from _compare(n, steps, 2 * trials, 1 if quick else 7)
        steps = {
            **idle,
            "CmaEsSampler": loops.study_of_floats(n, peer(seed=1)),
            "CmaEsSampler, separable": loops.study_of_floats(
                n, peer(seed=1, use_separable_cma=True)
            ),
        }
        yield from itertools.islice(_compare(n, steps, trials // 2, 1), 1, None)


def arrays(quick: bool) -> Iterator[Row]:
    n, young = (100, 30) if quick else (1000, 1000)
    with tempfile.TemporaryDirectory() as folder:
        for place, storage in (("in memory", None), ("on SQLite", f"sqlite:///{folder}/db")):
            floats, (array, study) = (
                loops.study_of_floats(n, loops.idle_sampler(n), storage),
                loops.study_of_an_array(n, storage),
            )
            _seconds_each(floats, 1), _seconds_each(array, 30)
            few, many = (1, 10) if quick or storage else (10, 300)
            rounds = [
                (_seconds_each(floats, few), _seconds_each(array, many))
                for _ in range(1 if quick else 3)
            ]
            ratio = (
                f"1/{np.median([slow / fast for slow, fast in rounds]):.0f} of {n:,} suggest_float"
            )
            yield (
                f"suggest_array, {place}",
                n,
                f"{np.median(rounds, axis=0)[1] * 1e6:,.0f} µs",
                ratio,
            )
    size = len(json.dumps(study.trials[-1].system_attrs))
    yield "The attributes of such a trial", n, f"{size:,} bytes", f"{size / n:.1f} a coordinate"
    steps = {
        f"suggest_array at trial {age:,}": loops.study_of_an_array(n)[0]
        for age in (young, 20 * young)
    }
    for age, step in zip((young, 20 * young), steps.values(), strict=True):
        _seconds_each(step, age)
    yield from _compare(n, steps, young // 5, 1 if quick else 5)


def long_study(quick: bool) -> Iterator[Row]:
    """Time inside the sampler's hooks, for a young and an old study in turn."""
    n, young, span = (10, 40, 10) if quick else (100, 2000, 102)
    spent = [0.0]

    def timed(hook: Callable[..., Any], *args: Any) -> Any:
        start = time.process_time()
        result = hook(*args)
        spent[0] += time.process_time() - start
        return result

    steps = []
    for age in (young, 10 * young):
        sampler = require("lmcma_plugins.optuna", "optuna").AsyncLMCMASampler(seed=1)
        for name in ("infer_relative_search_space", "sample_relative", "after_trial"):
            setattr(sampler, name, partial(timed, getattr(sampler, name)))
        steps.append(loops.study_of_floats(n, sampler))
        _seconds_each(steps[-1], age)
    costs = np.zeros((5, 2))
    for index in np.ndindex(costs.shape):
        spent[0] = 0.0
        _seconds_each(steps[index[1]], span)
        costs[index] = spent[0] / span
    ratio = f"{np.median(costs[:, 1] / costs[:, 0]):.2f} x at trial {young:,}"
    yield f"Sampler at trial {10 * young:,}", n, f"{np.median(costs[:, 1]) * 1e6:,.0f} µs", ratio


def nevergrad(quick: bool) -> Iterator[Row]:
    n = 100 if quick else 1000
    steps = {
        "idle optimizer": loops.in_nevergrad(n, True),
        "AsyncLMCMA in Nevergrad": loops.in_nevergrad(n, False),
    }
    yield from _compare(n, steps, 100 if quick else 2000, 1 if quick else 7)


def _cost_and_peak(n: int) -> tuple[float, str]:
    with threadpool_limits(1):
        step = loops.ours(n)
        _seconds_each(step, base_size(n) ** 2 // 2 + 100)  # until it holds all its axes
        cost = _seconds_each(step, 500)
    try:
        with open("/proc/self/status", encoding="ascii") as status:
            (line,) = (line for line in status if line.startswith("VmHWM"))
    except OSError:
        return cost, "not measured"
    return cost, f"{int(line.split()[1]) * 1024 / 1e9:.2f} GB"


def large(quick: bool) -> Iterator[Row]:
    from loky import ProcessPoolExecutor

    first = None
    for n in (1000, 2000) if quick else (100_000, 1_000_000):
        with ProcessPoolExecutor(1) as fresh:  # so that the peak is this run's alone
            cost, peak = fresh.submit(_cost_and_peak, n).result()
        first = first or (n, cost / (n * math.log(n)))
        growth = cost / (n * math.log(n)) / first[1]
        note = f"{growth:.2f} x n log n from {first[0]:,}; peak memory {peak}"
        yield "AsyncLMCMA", n, f"{cost * 1e6:,.0f} µs", note


def driver(quick: bool) -> Iterator[Row]:
    """With the default BLAS threads, from when both workers are up until the last job starts."""
    for n in (100,) if quick else (100, 10_000):
        with tempfile.TemporaryDirectory() as folder:
            job = partial(_logged_job, Path(folder))
            budget = 100 if quick else 1500
            minimize(job, np.ones(n), 1.0, workers=2, executor="process", max_evaluations=budget)
            logs = [np.loadtxt(path, ndmin=2) for path in Path(folder).iterdir()]
        jobs = np.concatenate(logs)
        first, last = max(log[0, 0] for log in logs), jobs[:, 0].max()
        busy = np.diff(jobs[:, :2].clip(first, last)).sum() / (2 * (last - first))
        share = jobs[:, 2].sum() / np.diff(jobs[:, :2]).sum()
        note = f"wall clock; on a core for {share:.1%} of that"
        yield "minimize, 2 processes, 10 ms jobs", n, f"{busy:.1%} busy", note


def _logged_job(folder: Path, x: Array) -> float:
    """Computes for 5 to 15 ms."""
    start, cpu = time.time(), time.thread_time()
    while time.thread_time() - cpu < 0.005 + 0.01 * (abs(x[0]) * 1e6 % 1):
        pass
    value, log = float(np.abs(x).sum()), _log_of_this_process(folder)
    log.write(f"{start} {time.time()} {time.thread_time() - cpu}\n")
    return value


@cache
def _log_of_this_process(folder: Path) -> IO[str]:
    return (folder / str(os.getpid())).open("a", buffering=1)


PARTS = {
    part.__name__.replace("_", "-"): part
    for part in (core, batches, optuna, arrays, long_study, nevergrad, large, driver)
}


def measure(part: str, quick: bool) -> list[Row]:
    with warnings.catch_warnings(), threadpool_limits(None if part == "driver" else 1):
        warnings.simplefilter("ignore")
        return list(PARTS[part](quick))
