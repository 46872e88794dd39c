"""Runs in a process of their own, ended from outside."""

import os
import signal

import numpy as np
import psutil
import pytest

from lmcma_plugins import AsyncLMCMA, minimize
from tests.support import finish, sphere, start_python, wait_until

SCRIPT = """
import os, pathlib, signal, sys, time
import numpy as np
from lmcma_plugins import minimize

signal.signal(signal.SIGINT, signal.default_int_handler)  # background jobs inherit SIG_IGN
executor, workers, timeout = sys.argv[1], int(sys.argv[2]), float(sys.argv[3]) or None

def f(x):
    pathlib.Path(f"{os.getpid()}.pid").touch()
    time.sleep(1000 if os.path.exists("hang") else 0.005)
    return float(np.sum((x - 1) ** 2))

result = minimize(f, np.zeros(30), 1, executor=executor, workers=workers, checkpoint="run",
                  max_evaluations=10**6, timeout=timeout)
print(result.message, result.nfev, result.fun, sep=";")
"""


def start(folder, executor="process", workers=2, timeout=0):
    return start_python(
        "-c", SCRIPT, executor, workers, timeout, cwd=folder, start_new_session=True
    )


def saved_evaluations(folder):
    return AsyncLMCMA.load(folder / "run").evaluations if (folder / "run").exists() else 0


def no_worker_is_left(folder):
    pids = {int(path.stem) for path in folder.glob("*.pid")}
    states = [p.info["status"] for p in psutil.process_iter(["status"]) if p.pid in pids]
    return set(states) <= {psutil.STATUS_ZOMBIE}


def test_a_run_resumes_after_sigkill(tmp_path):
    process = start(tmp_path)
    try:
        wait_until(lambda: saved_evaluations(tmp_path) > 200)
    finally:
        process.kill()
    process.communicate(timeout=120)
    wait_until(lambda: no_worker_is_left(tmp_path))
    before, calls = saved_evaluations(tmp_path), []
    f = lambda x: calls.append(1) or sphere(x)  # noqa: E731
    result = minimize(f, np.zeros(30), 1, target=1e-9, checkpoint=tmp_path / "run")
    assert result.success
    assert result.nfev == before + len(calls)


@pytest.mark.parametrize(("executor", "workers"), [("process", 2), ("thread", 2), ("thread", 1)])
def test_ctrl_c_returns_the_best_so_far_and_leaves_no_worker(tmp_path, executor, workers):
    process = start(tmp_path, executor, workers)
    try:
        wait_until(lambda: saved_evaluations(tmp_path) > 20)
        (tmp_path / "hang").touch()
    finally:
        os.killpg(process.pid, signal.SIGINT)
    message, count, value = finish(process).split(";")
    saved = AsyncLMCMA.load(tmp_path / "run")
    assert (message, int(count), float(value)) == ("interrupted", saved.evaluations, saved.best[1])
    assert no_worker_is_left(tmp_path)


@pytest.mark.parametrize("executor", ["process", "thread"])
def test_hung_workers_do_not_keep_the_program_alive(tmp_path, executor):
    (tmp_path / "hang").touch()
    assert finish(start(tmp_path, executor, timeout=3)).startswith("reached the timeout;0")
    assert no_worker_is_left(tmp_path)
