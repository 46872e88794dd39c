"""What works with the standard library's pools and with SciPy works here, and stays true."""

import collections
import itertools
import math
import multiprocessing
import os
import shutil
import signal
import subprocess
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import psutil
import pytest
import scipy.optimize

from lmcma_plugins import minimize, scipy_method
from lmcma_plugins.driver.pools import choice
from lmcma_plugins.program import children
from tests.support import SteadyClock, finish, run_python, sphere, start_python, wait_until

X0 = np.zeros(3)


@pytest.mark.parametrize("own_pool", [False, True])
def test_an_output_array_that_each_thread_reuses(own_pool):
    buffers = collections.defaultdict(lambda: np.zeros(2))

    def f(x):
        out = buffers[threading.get_ident()]
        out[:] = sphere(x), x.sum() - 1
        time.sleep(0.001)
        return out[:1], out[1:]

    with ThreadPoolExecutor(3) as pool:
        executor = pool if own_pool else "thread"
        result = minimize(
            f, X0, constraints=True, executor=executor, workers=6, max_evaluations=300
        )
    assert result.x.sum() <= 1
    assert result.fun == sphere(result.x)


@pytest.mark.parametrize(
    "wrap", [lambda v: [v], lambda v: pd.Series([v]), lambda v: pd.DataFrame([[v]])]
)
def test_a_value_that_scipy_accepts(wrap):
    assert minimize(lambda x: wrap(sphere(x)), X0, target=1e-9).success


def test_a_result_that_does_not_pickle_comes_back_from_a_process():
    def f(x):
        class Loss(float):
            pass

        return Loss(sphere(x))

    assert minimize(f, X0, executor="process", workers=1, target=1e-9).success


@pytest.mark.parametrize("seconds", [1e8, 1e300, math.inf])
def test_any_length_of_timeout(seconds):
    limits = {"timeout": seconds, "evaluation_timeout": seconds, "max_evaluations": 3}
    for executor in ("thread", "process")[: 1 + (seconds == 1e8)]:
        assert minimize(sphere, X0, executor=executor, workers=1, **limits).nfev == 3


def test_a_timeout_ends_a_shell_command_and_spares_older_children(tmp_path):
    older, marker = subprocess.Popen(["sleep", "100"]), tmp_path / "finished"
    time.sleep(0.05)
    f = lambda x: os.system(f"sleep 60; touch {marker}")  # noqa: E731
    result = minimize(f, X0, evaluation_timeout=0.1, max_evaluations=1)
    assert (result.nfail, marker.exists(), older.poll()) == (1, False, None)
    older.kill()
    older.wait()


def test_a_late_look_for_a_jobs_programs_spares_those_of_the_next_job(monkeypatch):
    started_by, calls = children.started_by, itertools.count()
    looks, began, looked = threading.Event(), threading.Event(), threading.Event()

    def late(*args, **kwargs):
        looks.set()
        began.wait(120)
        programs = started_by(*args, **kwargs)
        looked.set()
        return programs

    def f(x):
        if next(calls) == 0:
            signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGURG])  # as a call into C is deaf
            clock.runs = lambda: not looks.is_set()
            looks.wait(120)
            signal.pthread_sigmask(signal.SIG_UNBLOCK, [signal.SIGURG])
            time.sleep(120)
        with subprocess.Popen(["cat"], stdin=subprocess.PIPE) as program:
            began.set()
            looked.wait(120)
            time.sleep(0.2)
        return program.returncode

    clock = SteadyClock(monkeypatch, runs=lambda: False)
    monkeypatch.setattr(children, "started_by", late)
    result = minimize(f, X0, evaluation_timeout=0.1, max_evaluations=2)
    assert (result.nfail, result.fun) == (1, 0)


@pytest.mark.parametrize("executor", ["thread", "process"])
def test_the_objectives_children_have_the_usual_handlers(executor, tmp_path):
    def f(x):
        if not (child := os.fork()):
            usual = [signal.default_int_handler, signal.SIG_DFL, signal.SIG_DFL]
            names = [signal.SIGINT, signal.SIGTERM, signal.SIGURG]
            os._exit(list(map(signal.getsignal, names)) != usual)
        killed = subprocess.call(["sh", "-c", "kill -INT $$; exit 0"])
        return os.waitpid(child, 0)[1] + (killed != -signal.SIGINT)

    previous = signal.signal(signal.SIGINT, signal.default_int_handler)
    options = {"checkpoint": tmp_path / "run", "timeout": 100, "max_evaluations": 1}
    try:
        assert minimize(f, X0, executor=executor, workers=1, **options).fun == 0
    finally:
        signal.signal(signal.SIGINT, previous)


def test_the_lock_holds_after_a_copy_of_its_folder(tmp_path):
    (folder := tmp_path / "run").mkdir()
    intruder = f"import lmcma_plugins as l; l.minimize(sum, [0, 0, 0], checkpoint='{folder}/c')"
    errors = []

    def copy_and_intrude(result):
        shutil.copytree(folder, tmp_path / "backup")
        errors.append(start_python("-c", intruder).communicate()[1])

    minimize(sphere, X0, max_evaluations=1, checkpoint=folder / "c", callback=copy_and_intrude)
    assert "in use by another run" in errors[0]


def test_all_cores_are_those_of_the_containers_quota(monkeypatch):
    monkeypatch.setattr("loky.backend.context._cpu_count_cgroup", lambda count: 1)
    monkeypatch.setattr(os, "cpu_count", lambda: 64)
    monkeypatch.setattr(os, "sched_getaffinity", lambda pid: range(64))
    assert choice.checked_workers("process", -1) == 1


def test_threads_do_not_share_scipys_cache_of_the_gradient():
    def both(x):
        time.sleep(0.001)
        return sphere(x), 2 * (x - 1)

    options = {"workers": 4, "max_evaluations": 200}
    result = scipy.optimize.minimize(both, X0, jac=True, method=scipy_method, options=options)
    assert result.fun == sphere(result.x) < 1e-9


def off_by(x, centre):
    return sphere(x - centre + 1)


@pytest.mark.parametrize("kind", ["pool", "executor", "builtin", "own"])
def test_scipys_workers_may_be_a_map(kind):
    with multiprocessing.get_context("fork").Pool(2) as pool, ThreadPoolExecutor(2) as executor:
        maps = {"pool": pool.map, "executor": executor.map, "builtin": map}
        options = {"workers": maps.get(kind, lambda f, rows: [f(row) for row in rows])}
        result = scipy.optimize.minimize(off_by, X0, (3,), method=scipy_method, options=options)
    assert result.x == pytest.approx(X0 + 3)


SCRIPT = """
import functools, threading
from lmcma_plugins import minimize

LOCK = threading.Lock()

@functools.cache
def centre():
    return 2.0

def cached(x):
    return (x[0] - centre()) ** 2

def locked(x):
    with LOCK:
        return (x[0] - 2) ** 2

if {guard}:
    print(minimize({name}, [0.0], executor="process", workers=1, target=1e-12).x[0].round(3))
"""


@pytest.mark.parametrize("name", ["cached", "locked"])
def test_a_guarded_script_may_use_what_pickles_only_by_name(name, tmp_path):
    (tmp_path / "script.py").write_text(SCRIPT.format(name=name, guard="__name__ == '__main__'"))
    assert run_python(tmp_path / "script.py").strip() == "2.0"


def test_without_the_guard_such_a_script_is_told_what_it_lacks(tmp_path):
    (tmp_path / "script.py").write_text(SCRIPT.format(name="cached", guard=True))
    assert (
        'under `if __name__ == "__main__":`'
        in start_python(tmp_path / "script.py").communicate()[1]
    )


@pytest.mark.parametrize("number", [signal.SIGTERM, signal.SIGKILL])
def test_the_programs_of_a_killed_run_end_too(number, tmp_path):
    f = f"lambda x: os.system('cd {tmp_path}; echo $$ > new; mv new pid; sleep 200')"
    run = start_python(
        "-c", f"import os, lmcma_plugins as l; l.minimize({f}, [0], executor='process', workers=1)"
    )
    wait_until((tmp_path / "pid").exists)
    shell = psutil.Process(int((tmp_path / "pid").read_text()))
    run.send_signal(number)
    run.communicate(timeout=100)  # until all that hold its pipes have ended
    assert not shell.is_running() or shell.status() == psutil.STATUS_ZOMBIE


def test_a_program_cannot_start_others_while_it_is_killed():
    command = "sleep 200 & echo; for i in $(seq 200); do sleep 200 & done; wait"
    shell = subprocess.Popen(command, shell=True, stdout=subprocess.PIPE)
    shell.stdout.readline()
    children.kill_trees([shell.pid])
    shell.communicate(timeout=100)  # until all that hold its pipe have ended
    assert shell.returncode == -signal.SIGKILL


def test_a_resumed_run_evaluates_the_start_that_was_in_flight(tmp_path):
    release, seen = threading.Event(), []

    def held(x):
        return release.wait() if not x.any() else sphere(x)

    def stop(result):
        if result.nfev == 5:
            raise KeyboardInterrupt

    options = {"workers": 2, "checkpoint": tmp_path / "run", "seed": 1}
    minimize(held, X0, callback=stop, **options)
    release.set()
    for budget in (20, 30):
        minimize(lambda x: seen.append(x) or sphere(x), X0, max_evaluations=budget, **options)
    assert sum(not x.any() for x in seen) == 1


def test_a_thread_whose_jobs_all_fail_is_rested():
    bad = []

    def f(x):
        bad.append(threading.get_ident())
        if bad[0] == threading.get_ident():
            raise OSError("no device")
        time.sleep(0.002)
        return sphere(x)

    result = minimize(f, X0, workers=3, on_error="skip", max_evaluations=200)
    assert (result.success, result.fun < 1e-9) == (True, True)
    assert result.nfail < 15


def test_a_process_whose_jobs_all_fail_is_replaced(tmp_path):
    def f(x):
        if not x.any():
            sys.spoiled = True
        if hasattr(sys, "spoiled"):
            (tmp_path / str(len(os.listdir(tmp_path)) + 1)).touch()
            raise OSError("no device")
        wait_until((tmp_path / "3").exists)  # or this worker could finish before the other is up
        time.sleep(0.01)
        return sphere(x)

    result = minimize(f, X0, executor="process", workers=2, on_error="skip", max_evaluations=150)
    assert (result.nfail, result.fun < 1e-9) == (3, True)


def test_jobs_that_wait_behind_a_hung_one_do_not_fail(monkeypatch):
    calls, hangs, results = itertools.count(), threading.Event(), []
    clock = SteadyClock(monkeypatch, runs=hangs.is_set)

    def f(x):
        if next(calls) == 0:
            hangs.set()
            wait_until(lambda: results)  # until the run has given it up
            clock.sleep(0.6)
            hangs.clear()
        return sphere(x)

    options = {"evaluation_timeout": 0.3, "max_evaluations": 9, "callback": results.append}
    with ThreadPoolExecutor(1) as pool:
        result = minimize(f, X0, executor=pool, workers=3, **options)
    assert (result.nfev, result.nfail) == (9, 1)


def test_a_job_that_hangs_for_good_does_not_hold_those_behind_it_for_ever():
    release, options = threading.Event(), {"evaluation_timeout": 0.05, "max_evaluations": 3}
    with ThreadPoolExecutor(1) as pool:
        result = minimize(lambda x: release.wait(), X0, executor=pool, workers=3, **options)
        release.set()
    assert result.nfail == 3


def test_nevergrad_asks_again_for_the_jobs_that_ctrl_c_has_ended():
    code = """
import nevergrad as ng, lmcma_plugins
from concurrent.futures import ThreadPoolExecutor
calls = []
def f(x):
    calls.append(x)
    if 5 < len(calls) < 9:
        raise KeyboardInterrupt
    return float(x @ x)
optimizer, stops = ng.optimizers.registry["AsyncLMCMA"](2, 30, 4), 0
while optimizer.num_tell < 30 and stops < 9:
    try:
        with ThreadPoolExecutor(4) as pool:
            optimizer.minimize(f, executor=pool, batch_mode=True)
    except KeyboardInterrupt:
        stops += 1
print(stops, optimizer.num_tell)
"""
    assert finish(start_python("-c", code)).split() == ["1", "30"]
