"""What the workers do is kept, and what they start ends with them."""

import math
import multiprocessing
import random
import subprocess
import threading
import time
from concurrent.futures import ProcessPoolExecutor

import numpy as np
import pytest

from lmcma_plugins import minimize, read_log
from lmcma_plugins.driver.pools.health import WorkerHealth
from lmcma_plugins.driver.pools.threads import ThreadPool
from lmcma_plugins.program import children
from tests.support import SteadyClock, run_python, sphere, wait_until

X0 = np.zeros(3)


@pytest.mark.parametrize("culprit", ["f", "callback"])
def test_an_error_waits_for_the_jobs_in_flight(culprit, tmp_path):
    together = threading.Barrier(4)

    def f(x):
        together.wait(30)
        time.sleep(0.3 * x.any())
        return sphere(x) if x.any() or culprit != "f" else 1 / 0

    options = {"workers": 4, "log": tmp_path / "log", "callback": lambda result: 1 / 0}
    with pytest.raises(ZeroDivisionError) as caught:
        minimize(f, X0, **options)
    assert caught.value.partial_result.nfev == len(read_log(tmp_path / "log")) == 4


def test_a_worker_that_returns_only_nan_is_rested():
    calls = []

    def f(x):
        calls.append(threading.get_ident())
        return math.nan if calls[0] == threading.get_ident() else time.sleep(0.005) or sphere(x)

    minimize(f, X0, workers=4, max_evaluations=200)
    assert calls.count(calls[0]) < 30


def test_failures_that_all_workers_share_rest_hardly_any():
    health, rng = WorkerHealth(), np.random.default_rng(0)
    rests = [health.note(job % 8, rng.random() < 0.7, range(8)) for job in range(4000)]
    assert sum(rests[200:]) < 20


@pytest.mark.parametrize("limit", ["evaluation_timeout", "timeout"])
def test_a_thread_that_is_given_up_takes_its_program_with_it(limit, monkeypatch):
    programs = []
    SteadyClock(monkeypatch, runs=lambda: len(programs) == 2)

    def f(x):
        programs.append(program := subprocess.Popen(["sleep", "200"]))
        return program.wait()

    minimize(f, X0, workers=2, max_evaluations=2, **{limit: 0.3})
    assert len(programs) == 2
    wait_until(lambda: all(program.returncode == -9 for program in programs))


def test_a_slow_look_for_the_programs_of_a_job_misses_none(monkeypatch):
    """The first look imports psutil, and a busy machine can pause any look."""
    started_by = children.started_by

    def slowly(*args, **kwargs):
        time.sleep(0.1)
        return started_by(*args, **kwargs)

    monkeypatch.setattr(children, "started_by", slowly)
    test_a_thread_that_is_given_up_takes_its_program_with_it("timeout", monkeypatch)


def test_a_program_that_starts_while_the_run_ends_is_ended_too(monkeypatch):
    started_by, looked, programs = children.started_by, threading.Event(), []

    def look(*args, **kwargs):
        found = started_by(*args, **kwargs)
        looked.set()
        wait_until(lambda: programs)
        return found

    def f(x):
        clock.runs = lambda: True
        looked.wait(120)
        programs.append(program := subprocess.Popen(["sleep", "200"]))
        return program.wait()

    clock = SteadyClock(monkeypatch, runs=lambda: False)
    monkeypatch.setattr(children, "started_by", look)
    minimize(f, X0, workers=2, max_evaluations=1, timeout=0.1)
    wait_until(lambda: programs[0].returncode == -9)


def test_no_job_begins_after_its_run_has_ended(monkeypatch):
    work, ended, threads, calls = ThreadPool._work, threading.Event(), [], []

    def late(pool, index):
        threads.append(threading.current_thread())
        ended.wait(120)
        work(pool, index)

    monkeypatch.setattr(ThreadPool, "_work", late)
    SteadyClock(monkeypatch)
    minimize(calls.append, X0, workers=2, timeout=0.4)
    ended.set()
    wait_until(lambda: len(threads) == 2 and not any(thread.is_alive() for thread in threads))
    assert not calls


class Noise:
    def __init__(self):
        self.generators = np.random.default_rng(0), np.random.RandomState(0), random.Random(0)

    def __call__(self, x):
        time.sleep(0.05)
        return 0.0, [generator.random() for generator in self.generators]


@pytest.mark.parametrize("is_ours", [True, False])
def test_each_process_draws_its_own_numbers(is_ours, tmp_path):
    options = {"constraints": True, "workers": 2, "max_evaluations": 12, "log": tmp_path / "log"}
    with ProcessPoolExecutor(2, multiprocessing.get_context("fork")) as pool:
        minimize(Noise(), X0, executor="process" if is_ours else pool, **options)
    assert [len({*column}) for column in read_log(tmp_path / "log").constraints.T] == [12] * 3


NESTED = """
import multiprocessing, lmcma_plugins
def scenario(v):
    return abs(v - 3)
def f(x):
    with multiprocessing.get_context({method!r}).Pool(1) as pool:
        return max(pool.map(scenario, x))
if __name__ == "__main__":
    print(lmcma_plugins.minimize(f, [1, 2], executor="process", workers=1, max_evaluations=1).fun)
"""


@pytest.mark.parametrize("method", [None, "spawn"])
def test_the_objective_may_start_a_pool(method, tmp_path):
    (script := tmp_path / "script.py").write_text(NESTED.format(method=method))
    assert run_python(str(script)) == "2.0\n"


def slow_start(x, flag):
    if not x.any():
        flag.touch()
        wait_until(lambda: not flag.exists())
    return sphere(x)


def test_a_job_that_waits_in_a_process_pools_queue_is_not_overdue(monkeypatch, tmp_path):
    flag = tmp_path / "hangs"
    clock = SteadyClock(monkeypatch, runs=flag.exists)
    release = threading.Thread(target=lambda: clock.sleep(1.0) or flag.unlink())
    options = {"args": (flag,), "evaluation_timeout": 0.3, "max_evaluations": 3}
    with ProcessPoolExecutor(1, multiprocessing.get_context("fork")) as pool:
        callback = lambda result: result.nfev == 1 and release.start()  # noqa: E731
        result = minimize(slow_start, X0, executor=pool, callback=callback, **options)
    assert (result.nfev, result.nfail) == (3, 1)


def test_constraints_may_be_any_iterable():
    limits = (lambda x, i=i: x[i] - 0.5 for i in range(3))
    assert minimize(sphere, X0, constraints=limits, seed=1).x == pytest.approx(X0 + 0.5, abs=1e-5)
