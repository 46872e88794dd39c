import itertools
import os
import threading
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from multiprocessing import get_context

import numpy as np
import pytest

from lmcma_plugins import AsyncLMCMA, minimize
from tests.support import SteadyClock, sphere

X0 = np.zeros(6)


@pytest.mark.parametrize(("executor", "workers"), [("thread", 1), ("thread", 4), ("process", 2)])
def test_it_reaches_a_target_with_a_lambda(executor, workers):
    goal = np.linspace(-1, 1, 6)
    result = minimize(
        lambda x: sphere(x - goal + 1), X0, 1, executor=executor, workers=workers, target=1e-10
    )
    assert result.success
    assert result.x == pytest.approx(goal, abs=1e-4)
    assert result.fun <= 1e-10
    assert result.history[-1][1] == result.fun
    assert all(a[0] < b[0] and a[1] > b[1] for a, b in itertools.pairwise(result.history))


def test_the_budget_is_exact_and_a_borrowed_executor_stays_open():
    calls = []
    with ThreadPoolExecutor(3) as pool:
        result = minimize(
            lambda x: calls.append(x) or sphere(x), X0, 1, executor=pool, max_evaluations=101
        )
        assert pool.submit(int).result() == 0
    assert result.nfev == len(calls) == 101
    assert (result.success, result.message) == (True, "reached max_evaluations")


def test_a_missed_target_is_no_success():
    assert not minimize(sphere, X0, 1, target=-1, max_evaluations=20).success


def test_with_no_limit_it_ends_at_convergence_and_repeats_with_a_seed():
    first, second = (minimize(sphere, X0, 1, bounds=(None, 0.5), seed=3) for _ in range(2))
    assert first.success
    assert first.nfev < 5000
    assert first.x == pytest.approx(np.full(6, 0.5))
    assert first.history == second.history


def test_the_objective_may_write_to_its_argument():
    def destructive(x):
        x -= 1
        return x @ x

    assert minimize(destructive, X0, 1, seed=1).x == pytest.approx(np.ones(6))


def test_a_slow_job_holds_up_nobody():
    calls, release = itertools.count(), threading.Event()

    def f(x):
        number = next(calls)
        if number == 0:
            assert release.wait(60)
        elif number == 300:
            release.set()
        return sphere(x)

    assert minimize(f, X0, 1, workers=2, max_evaluations=400).nfev == 400


@pytest.mark.parametrize("workers", [1, 3])
def test_a_hung_thread_does_not_outlast_the_timeout(workers, monkeypatch):
    calls, release, hung = itertools.count(), threading.Event(), []
    SteadyClock(monkeypatch, runs=lambda: len(hung) == workers)
    f = lambda x: sphere(x) if next(calls) < 10 else hung.append(x) or release.wait(300)  # noqa: E731
    result = minimize(f, X0, 1, workers=workers, timeout=0.3)
    release.set()
    assert (result.nfev, result.message) == (10, "reached the timeout")


def test_a_callback_sees_each_result_and_can_stop_the_run(capsys):
    seen = []
    result = minimize(
        sphere, X0, 1, progress=True, callback=lambda r: seen.append(r.nfev) or r.nfev == 30
    )
    assert seen == list(range(1, 31))
    assert result.message == "stopped by the callback"
    assert "30eval" in capsys.readouterr().err


def fails_on_the_right(x):
    if x[0] > 1.3:
        raise KeyError("too far")
    return sphere(x)


@pytest.mark.parametrize("executor", ["thread", "process"])
def test_an_error_is_raised_with_the_partial_result(executor):
    with pytest.raises(KeyError, match="too far") as caught:
        minimize(
            fails_on_the_right, X0 - 3, 0.1, executor=executor, workers=1, seed=1, preset="ranks"
        )
    partial = caught.value.partial_result
    assert partial.fun == sphere(partial.x) < sphere(X0 - 3)
    assert (partial.success, partial.nfail) == (False, 1)


def test_an_error_that_cannot_travel_keeps_its_text_and_traceback():
    def f(x):
        raise KeyError("held", threading.Lock())

    with pytest.raises(RuntimeError, match="held") as caught:
        minimize(f, X0, 1, executor="process", workers=1)
    assert "in f" in str(caught.value.__cause__)


def test_a_value_that_is_no_number_is_named():
    with pytest.raises(TypeError, match="the value of f must be a real scalar, got None"):
        minimize(lambda x: None, X0, 1)


def test_skipped_errors_are_counted():
    result = minimize(fails_on_the_right, X0, 3, on_error="skip", target=1e-9, seed=1)
    assert result.success
    assert 0 < result.nfail < result.nfev / 4


def test_a_dead_process_costs_only_the_jobs_in_flight(tmp_path):
    def dies_once(x):
        if sphere(x) < 0.01 and not (tmp_path / "died").exists():
            (tmp_path / "died").touch()
            os._exit(1)
        return sphere(x)

    result = minimize(dies_once, X0, 1, executor="process", workers=2, on_error="skip", target=1e-9)
    assert result.success
    assert 1 <= result.nfail <= 2


def die(x):
    os._exit(3)


@pytest.mark.parametrize(
    ("f", "options", "cause"),
    [
        (lambda x: 1 / 0, {}, "ZeroDivisionError"),
        (lambda x: 1 / 0, {"max_evaluations": 5}, "ZeroDivisionError"),
        (die, {"executor": "process", "workers": 1}, "died with exit code 3"),
    ],
)
@pytest.mark.slow
def test_a_run_in_which_everything_fails_stops_and_says_why(f, options, cause):
    result = minimize(f, X0, 1, on_error="skip", **options)
    assert not result.success
    assert cause in result.message
    assert result.nfail == result.nfev <= 100


def test_a_broken_borrowed_executor_ends_the_run():
    with ProcessPoolExecutor(1, get_context("spawn")) as pool:
        result = minimize(die, X0, 1, executor=pool, on_error="skip")
    assert not result.success
    assert "BrokenProcessPool" in result.message


def test_a_checkpoint_resumes_exactly_with_a_larger_budget(tmp_path):
    path = tmp_path / "run"
    points = []

    def f(x):
        points.append(x.tolist())
        return sphere(x)

    minimize(f, X0, 1, seed=1, max_evaluations=150, checkpoint=path)
    assert AsyncLMCMA.load(path).evaluations == 150
    resumed = minimize(f, X0, 1, seed=1, max_evaluations=400, checkpoint=path)
    minimize(f, X0, 1, seed=1, max_evaluations=400)
    assert points.pop(150) in points[:150]  # The resumed run verifies its best point first.
    assert points[:399] == points[399:798]
    assert minimize(die, X0, 1, max_evaluations=400, checkpoint=path).fun == resumed.fun


def test_a_converged_checkpoint_restarts_once_it_gets_a_budget(tmp_path):
    done = minimize(sphere, X0, 1, seed=1, checkpoint=tmp_path / "run").nfev
    result = minimize(sphere, X0, 1, max_evaluations=done + 50, checkpoint=tmp_path / "run")
    assert result.nfev == done + 50


@pytest.mark.parametrize(
    ("change", "what"),
    [({"x0": [0]}, "dimension"), ({"bounds": (-1, 1)}, "bounds"), ({"preset": "paper"}, "preset")],
)
def test_a_checkpoint_of_another_problem_is_refused_and_kept(tmp_path, change, what):
    arguments = {"x0": X0, "sigma0": 1, "max_evaluations": 9, "checkpoint": tmp_path / "run"}
    minimize(sphere, **arguments)
    before = (tmp_path / "run").read_bytes()
    with pytest.raises(ValueError, match=f"differs in its {what}"):
        minimize(sphere, **{**arguments, **change})
    assert (tmp_path / "run").read_bytes() == before


@pytest.mark.parametrize(
    ("name", "value"),
    [
        *[("f", 3), ("workers", 0), ("executor", "mpi"), ("max_evaluations", 0), ("timeout", -1)],
        *[("target", "low"), ("on_error", "ignore"), ("callback", 7), ("progress", "yes")],
        *[("checkpoint", 5), ("checkpoint", "no/such/folder"), ("target", np.nan)],
    ],
)
def test_bad_arguments_are_named(name, value):
    with pytest.raises((TypeError, ValueError), match=f"^{name} .*{value}"):
        minimize(**{"f": sphere, "x0": X0, "sigma0": 1, name: value})


def test_an_objective_that_cannot_travel_is_named():
    lock = threading.Lock()
    with pytest.raises(TypeError, match="f must pickle"):
        minimize(lambda x: lock, X0, 1, executor="process")
