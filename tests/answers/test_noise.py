"""Under noise, a result reports what its point is worth."""

import pickle
import time

import nevergrad as ng
import numpy as np
import pytest
import scipy.optimize
from scipy.optimize import NonlinearConstraint

from lmcma_plugins import minimize, minimize_pareto, read_log, scipy_method
from tests.pareto.support import is_front, spheres
from tests.support import SteadyClock, bowl

X0 = np.zeros(3)


def noisy(f=bowl, seed=0, size=0.5):
    rng = np.random.default_rng(seed)
    return lambda x: (value := f(x)) + size * rng.standard_normal(np.shape(value))


def errors_off(result, f=bowl):
    assert 0 < result.fun_stderr < np.inf
    return abs(result.fun - f(result.x)) / result.fun_stderr


def test_most_values_are_within_two_standard_errors():
    runs = (minimize(noisy(seed=s), X0, 1.0, max_evaluations=300, seed=s) for s in range(40))
    offs = np.array([errors_off(result) for result in runs])
    assert (offs < 2).sum() >= 34
    assert np.median(offs) > 0.3  # or the errors would be overstated


@pytest.mark.parametrize(
    "options",
    [{}, {"preset": "ranks"}, {"preset": "paper"}, {"workers": 8}, {"bounds": (-2, 3)}],
    ids=str,
)
def test_the_value_is_the_mean_of_fresh_evaluations_within_the_budget(options, tmp_path):
    result = minimize(noisy(), X0, max_evaluations=150, seed=1, log=tmp_path / "log", **options)
    log = read_log(tmp_path / "log")
    there = log.fun[(log.strand == "assessment") & (log.x == result.x).all(axis=1)]
    assert (result.nfev, len(log), result.success, result.converged) == (150, 150, True, False)
    means = [there[first:].mean() for first in (0, 1, 2)]  # up to two have tested for noise
    assert result.fun in map(pytest.approx, means)
    assert there.size >= 10
    assert np.array_equal(result.x, result.recommendation)
    assert f"fun_stderr={result.fun_stderr}" in repr(result)


@pytest.mark.parametrize("options", [{}, {"max_evaluations": 200}, {"target": 1 + 1e-6}], ids=str)
def test_an_exact_function_pays_nothing(options, tmp_path):
    result = minimize(bowl, X0, seed=1, log=tmp_path / "log", **options)
    assert (result.fun, result.fun_stderr, result.converged) == (bowl(result.x), 0, not options)
    assert "assessment" not in read_log(tmp_path / "log").strand


@pytest.mark.parametrize("start", [0.0, 1.0, 1e3])
@pytest.mark.parametrize("seed", [0, 2])
def test_luck_reaches_no_target(start, seed):
    result = minimize(noisy(seed=seed), X0 + start, target=0.6, max_evaluations=500, seed=seed)
    assert (result.success, result.nfev) == (False, 500)
    assert result.history[-1][1] < 0.6


@pytest.mark.parametrize("seed", range(3))
def test_a_target_within_reach_ends_the_run(seed):
    result = minimize(noisy(seed=seed), X0, target=1.5, max_evaluations=5000, seed=1)
    assert (result.success, result.nfev < 1000) == (True, True)
    assert max(result.fun, bowl(result.x)) < 1.5


def test_a_timeout_leaves_time_for_the_value(monkeypatch):
    f, clock = noisy(), SteadyClock(monkeypatch, runs=lambda: False)
    result = minimize(lambda x: clock.advance(0.005) or f(x), X0, timeout=2, seed=1)
    assert errors_off(result) < 5


def test_a_front_whose_time_is_all_but_over_still_has_a_result(monkeypatch):
    f, results = noisy(spheres, size=0.1), []
    SteadyClock(monkeypatch, runs=lambda: bool(results))
    options = {"timeout": 0.3, "workers": 16, "callback": results.append}
    result = minimize_pareto(lambda x: time.sleep(0.002) or f(x), X0, **options)
    assert result.fun.shape == result.fun_stderr.shape == (len(result.x), 2)


def test_a_run_that_is_stopped_says_that_its_value_has_no_error_bar():
    result = minimize(noisy(), X0, seed=1, callback=lambda so_far: so_far.nfev == 600)
    assert (result.nfev, result.fun_stderr, result.converged) == (600, np.inf, False)
    assert result.fun > 0.7 > result.history[-1][1]


@pytest.mark.parametrize("keep_feasible", [False, True])
@pytest.mark.parametrize("seed", range(3))
def test_the_reported_point_keeps_its_constraints(keep_feasible, seed):
    inside = NonlinearConstraint(lambda x: x[0] + x[1], -np.inf, 1, keep_feasible=keep_feasible)
    result = minimize(noisy(), X0, constraints=inside, max_evaluations=500, seed=seed)
    assert (result.success, result.x[0] + result.x[1] <= 1) == (True, True)
    assert errors_off(result) < 4


def test_a_resumed_run_is_assessed_anew(tmp_path):
    f, options = noisy(), {"seed": 1, "checkpoint": tmp_path / "run", "log": tmp_path / "log"}
    first, second = (minimize(f, X0, max_evaluations=count, **options) for count in (200, 900))
    assert second.fun_stderr < first.fun_stderr
    assert (second.x != first.x).all()
    assert errors_off(second) < 4


def test_scipy_has_the_same_value():
    result = scipy.optimize.minimize(
        noisy(), X0, method=scipy_method, options={"maxfev": 400, "seed": 1}
    )
    assert (result.success, errors_off(result) < 4) == (False, True)


def test_a_front_has_fresh_values():
    result = minimize_pareto(noisy(spheres, size=0.1), X0, max_evaluations=800, seed=1)
    gaps = result.fun - [spheres(x) for x in result.x]
    assert (len(gaps) >= 5, is_front(result.fun), result.nfev) == (True, True, 800)
    assert abs(gaps.mean()) < 0.04
    assert (np.abs(gaps) < 3 * result.fun_stderr).mean() > 0.8


def test_midpoints_fill_a_noisy_front_and_keep_to_bounds_and_integers():
    seen, f = [], noisy(spheres, size=0.3)
    options = {"bounds": (0, 2), "integrality": [False, False, True], "max_evaluations": 1000}
    minimize_pareto(lambda x: seen.append(tuple(x)) or f(x), X0, seed=1, **options)
    searched, fresh = set(seen[:-150]), set(seen[-150:])
    members = np.array([*fresh & searched])
    midpoints = {tuple(a / 2 + b / 2) for a in members for b in members if a[2] == b[2]}
    assert len(fresh - searched) >= 3
    assert fresh <= midpoints


@pytest.mark.parametrize("f", [bowl, spheres])
def test_nevergrad_reports_fresh_losses_also_after_a_dump(f):
    optimizer, g = ng.optimizers.registry["AsyncLMCMA"](3, budget=500), noisy(f, size=0.2)
    optimizer.parametrization.random_state.seed(1)
    seen = []
    for step in range(500):
        optimizer = pickle.loads(pickle.dumps(optimizer)) if step == 490 else optimizer
        seen.append(((candidate := optimizer.ask()).value, g(candidate.value)))
        optimizer.tell(candidate, seen[-1][1] if f is spheres else float(seen[-1][1]))
    for answer in optimizer.pareto_front() if f is spheres else [optimizer.recommend()]:
        there = [loss for x, loss in seen[400:] if np.allclose(x, answer.value, atol=1e-12, rtol=0)]
        assert len(there) >= 5
        assert answer.losses == pytest.approx(np.mean(there, axis=0), abs=0.05)


def test_a_loss_that_is_only_ever_0_or_1_is_not_taken_for_exact():
    def run(seed):
        rng = np.random.default_rng(seed)
        f = lambda x: float(rng.random() < bowl(x) / 2.5)  # noqa: E731
        return minimize(f, X0 + 1, 0.3, max_evaluations=200, seed=seed)

    assert all(run(seed).fun > 0 for seed in range(6))
