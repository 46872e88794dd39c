"""No failure hangs a run, or passes unseen."""

import contextlib
import itertools
import os
import queue
import signal
import threading
import time
from concurrent.futures import BrokenExecutor, CancelledError, ThreadPoolExecutor

import numpy as np
import pytest

from lmcma_plugins import AsyncLMCMA, minimize
from lmcma_plugins.driver import loop
from tests.support import SteadyClock, run_python, sphere, start_python

X0 = np.zeros(3)


@pytest.fixture(params=["inline", "threads", "process", "borrowed"])
def place(request):
    with ThreadPoolExecutor(2) as pool:
        yield {
            "inline": {},
            "threads": {"workers": 2},
            "process": {"executor": "process", "workers": 1},
            "borrowed": {"executor": pool},
        }[request.param]


def test_no_exception_of_the_objective_is_taken_for_the_drivers(place):
    kinds = [queue.Empty, BrokenExecutor, CancelledError, TimeoutError, StopIteration, SystemExit]
    for kind in kinds[:1] + kinds[-1:] if place.get("executor") == "process" else kinds:
        raised = []

        def f(x, kind=kind, raised=raised):
            if x[0] < -0.2:
                raised.append(x)
                raise kind("mine")
            return sphere(x)

        options = {"seed": 1, "preset": "ranks", "max_evaluations": 500, **place}
        with pytest.raises(kind, match="mine") as caught:
            minimize(f, X0, 3, **options)
        # The other thread's job may raise too. A process has only a copy of the list.
        assert caught.value.partial_result.nfail == max(len(raised), 1) <= 2
        result = minimize(f, X0, 3, on_error="skip", **options)
        assert (result.success, result.fun < 1e-4, 0 < result.nfail < 60) == (True, True, True)


def test_an_exception_of_the_callback_is_raised():
    def callback(result):
        raise queue.Empty

    with pytest.raises(queue.Empty):
        minimize(sphere, X0, callback=callback)


def test_an_overdue_job_fails_and_its_worker_is_replaced(place, tmp_path, monkeypatch):
    SteadyClock(monkeypatch)

    def f(x):
        with contextlib.suppress(FileExistsError):
            (tmp_path / "hung").touch(exist_ok=False)
            while (tmp_path / "hung").exists():
                time.sleep(0.02)
        return sphere(x)

    result = minimize(f, X0, 1, evaluation_timeout=1, max_evaluations=300, **place)
    (tmp_path / "hung").unlink()
    assert (result.nfev, result.nfail, result.fun < 1e-6) == (300, 1, True)


def test_a_hung_job_does_not_keep_a_run_that_has_met_its_target(monkeypatch):
    monkeypatch.setattr(loop, "_LEAST_GRACE", 0.2)
    calls, release = itertools.count(), threading.Event()
    result = minimize(
        lambda x: sphere(x) if next(calls) else release.wait(), X0, workers=2, target=1e-9
    )
    release.set()
    assert result.success


@pytest.mark.slow
def test_a_region_that_kills_its_worker_is_learned():
    def f(x):
        return os._exit(1) if x[0] > 0.5 else float(np.abs(x[0] - 0.2) + np.abs(x[1] - 1))

    options = {"executor": "process", "workers": 1, "on_error": "skip", "max_evaluations": 1000}
    results = [minimize(f, [0, 0], 0.5, target=1e-6, seed=seed, **options) for seed in (1, 2, 3)]
    assert all(result.success and result.nfail >= 2 for result in results)
    assert np.mean([result.nfail for result in results]) < 40


SLIM = """
import os, subprocess, sys, time
os.environ["PATH"] = ""
from lmcma_plugins import minimize

def f(x):
    child = subprocess.Popen([sys.executable, "-c", "import time; time.sleep(999)"])
    child.wait()

print(minimize(f, [0.0], executor="process", workers=1, timeout=3).message)
"""


def test_workers_and_their_children_are_stopped_without_pgrep():
    # A child that lived on would hold the output open.
    assert run_python("-c", SLIM) == "reached the timeout\n"


def test_a_single_worker_stays_on_the_main_thread_under_a_timeout():
    def f(x):
        signal.signal(signal.SIGUSR1, signal.getsignal(signal.SIGUSR1))  # only allowed there
        return sphere(x)

    assert minimize(f, X0, timeout=60, evaluation_timeout=60, max_evaluations=50).nfev == 50


OVERLAP = """
import os, threading
os.environ["OPENBLAS_NUM_THREADS"] = "2"
from concurrent.futures import ThreadPoolExecutor
from threadpoolctl import threadpool_info
from lmcma_plugins import minimize

show = lambda: print(max(library["num_threads"] for library in threadpool_info()))
began, ended = [threading.Event(), threading.Event()], threading.Event()

def run(index, wait_for):
    f = lambda x: began[index].set() or float(wait_for.wait(60))
    minimize(f, [0.0], workers=999, max_evaluations=2)

with ThreadPoolExecutor(2) as pool:
    show()
    first = pool.submit(run, 0, began[1])
    began[0].wait(60)
    second = pool.submit(run, 1, ended)
    first.result()
    show()
    ended.set()
    second.result()
    show()
"""


def test_overlapping_runs_give_blas_its_threads_back():
    before, between, after = run_python("-c", OVERLAP).split()
    assert (between, after) == ("1", before)


def test_the_callbacks_history_is_its_own():
    seen = []
    result = minimize(sphere, X0, max_evaluations=50, callback=lambda r: seen.append(r.history))
    assert len(seen[0]) == 1 < len(result.history)


def test_a_checkpoint_stays_where_it_was_named(tmp_path, monkeypatch):
    (tmp_path / "elsewhere").mkdir()
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("HOME", str(tmp_path))
    for name in ("relative", "~/home"):
        f = lambda x: os.chdir(tmp_path / "elsewhere") or sphere(x)  # noqa: E731
        minimize(f, X0, max_evaluations=9, checkpoint=name)
    assert {path.name for path in tmp_path.rglob("*")} == {"elsewhere", "relative", "home"}


def test_a_failed_save_warns_and_is_tried_again(tmp_path, monkeypatch):
    failures, fsync = [OSError("no space left")], os.fsync

    def flaky(descriptor):
        if failures:
            raise failures.pop()
        fsync(descriptor)

    monkeypatch.setattr(os, "fsync", flaky)
    with pytest.warns(UserWarning, match="no space left.*try again"):
        minimize(sphere, X0, max_evaluations=50, checkpoint=tmp_path / "run")
    assert AsyncLMCMA.load(tmp_path / "run").evaluations == 50


def test_a_second_live_run_on_one_path_is_refused(tmp_path):
    path = tmp_path / "run"
    other = f"import lmcma_plugins as m; m.minimize(sum, [0, 0, 0], checkpoint={str(path)!r})"

    def intrude(result):
        with pytest.raises(ValueError, match="in use by another run"):
            minimize(sphere, X0, checkpoint=path)
        with pytest.raises(AssertionError, match="in use by another run"):
            run_python("-c", other)
        return True

    minimize(sphere, X0, callback=intrude, checkpoint=path)
    assert minimize(sphere, X0, max_evaluations=5, checkpoint=path).nfev == 5


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("change", [{"x0": X0 + 1}, {"sigma0": 2}, {"seed": 2}, {"window": 20}])
def test_a_resume_names_the_arguments_that_it_ignores(tmp_path, change):
    arguments = {
        "x0": X0,
        "sigma0": 1,
        "seed": 1,
        "max_evaluations": 9,
        "checkpoint": tmp_path / "run",
    }
    for _ in range(2):
        minimize(sphere, **arguments)
    with pytest.warns(UserWarning, match=f"with another {next(iter(change))}\\."):
        minimize(sphere, **{**arguments, **change})


TERMINATED = """
import os, signal, sys
from lmcma_plugins import minimize

if sys.argv[1] != "default":
    signal.signal(signal.SIGTERM, lambda *_: sys.exit(7) if sys.argv[1] == "exit" else None)
calls = []

def f(x):
    calls.append(x)
    if len(calls) == 40:
        os.kill(os.getpid(), signal.SIGTERM)
    return float(x @ x)

minimize(f, [1.0, 2.0], max_evaluations=60, checkpoint="run", on_error="skip")
"""


@pytest.mark.parametrize(
    ("handler", "code", "saved"),
    [("default", -signal.SIGTERM, 39), ("exit", 7, 39), ("stay", 0, 60)],
)
def test_sigterm_saves_and_then_has_its_usual_effect(tmp_path, handler, code, saved):
    process = start_python("-c", TERMINATED, handler, cwd=tmp_path)
    process.communicate(timeout=120)
    assert (process.returncode, AsyncLMCMA.load(tmp_path / "run").evaluations) == (code, saved)
