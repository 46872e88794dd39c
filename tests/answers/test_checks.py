"""A run that ends by itself has succeeded only if a check that fits its ground has passed."""

import nevergrad as ng
import numpy as np
import optuna
import pytest
from scipy.optimize import NonlinearConstraint

from lmcma_plugins import AsyncLMCMA, AsyncLMCMASampler, minimize, minimize_pareto, read_log
from lmcma_plugins.driver.problem.boundary import onto_boundary
from tests.pareto.support import spheres
from tests.support import sphere


def ridge(n, seed):
    turn = np.linalg.qr(np.random.default_rng(seed).standard_normal((n, n)))[0]
    return lambda x: abs((z := turn @ (x - 2))[0]) + 3000 * np.linalg.norm(z[1:])


@pytest.mark.parametrize("preset", ["default", "ranks"])
@pytest.mark.slow
def test_a_rotated_ridge_is_followed_to_its_minimum(preset):
    result = minimize(ridge(6, 1), np.zeros(6), seed=1, preset=preset)
    assert (result.success, result.converged, result.fun < 1e-3) == (True, True, True)


@pytest.mark.parametrize("tolerance", [{"xtol": 1e-6}, {"ftol": 1e-3}])
@pytest.mark.parametrize("seed", [3, 7, 8])
@pytest.mark.slow
def test_a_tolerance_is_not_met_far_up_a_ridge(tolerance, seed):
    result = minimize(ridge(6, seed), np.zeros(6), seed=seed, preset="ranks", **tolerance)
    assert result.fun < 1e-2 if result.success else "creeps" in result.message


@pytest.mark.slow
def test_a_tolerance_does_not_keep_a_run_going_on_a_level_valley():
    matrix = np.random.default_rng(0).standard_normal((6, 12))
    result = minimize(
        lambda x: np.abs(matrix @ x - 1).sum(),
        np.linspace(0.3, 0.9, 12),
        seed=0,
        xtol=1e-3,
        callback=lambda r: r.nfev > 4e4,
    )
    assert (result.converged, result.fun < 1e-3) == (True, True)


def test_the_papers_rule_claims_no_more_than_it_has_found():
    assert minimize(sphere, np.zeros(2), seed=1, preset="paper").converged
    result = minimize(ridge(3, 1), np.zeros(3), seed=1, preset="paper")
    assert result.success == (result.fun < 1e-3)


def test_a_fit_by_absolute_errors_is_a_success():
    times = np.linspace(0, 1, 25)
    data = 2 - times + np.random.default_rng(0).laplace(0, 0.1, 25)
    result = minimize(lambda p: np.abs(p[0] + p[1] * times - data).sum(), [0.0, 0.0], seed=1)
    pairs = [(i, j) for i in range(25) for j in range(i)]  # the best line meets two points
    lines = (np.polyval(np.polyfit(times[[*pair]], data[[*pair]], 1), times) for pair in pairs)
    least = min(np.abs(line - data).sum() for line in lines)
    assert (result.success, result.fun) == (True, pytest.approx(least, rel=1e-8))


def test_noise_does_not_hide_the_way_from_a_tiny_start():
    rng = np.random.default_rng(0)
    result = minimize(lambda x: sphere(x) + 0.01 * rng.normal(), [1e-7, 1e-7], seed=1)
    assert (result.converged, sphere(result.x) < 0.01) == (True, True)
    assert abs(result.fun - sphere(result.x)) < 4 * result.fun_stderr < 0.02


def test_a_redundant_parameter_costs_little():
    times = np.linspace(0, 5, 30)
    data = 2 * np.exp(-times) + np.random.default_rng(1).normal(0, 0.02, 30)

    def misfit(p):
        return np.sum((np.prod(p[1:]) * np.exp(-p[0] * times) - data) ** 2)

    plain, product = (minimize(misfit, np.full(n, 0.7), seed=1) for n in (2, 3))
    assert (product.converged, product.fun) == (True, pytest.approx(plain.fun))
    assert product.nfev < 3 * plain.nfev


@pytest.mark.parametrize(
    ("n", "batch_size"), [(2, 4), *(pytest.param(n, 1, marks=pytest.mark.slow) for n in (2, 8))]
)
def test_a_steep_boundary_is_followed_to_its_optimum(n, batch_size, tmp_path):
    def f(rows):
        slack = [1 - x @ x for x in rows]
        assert min(slack) >= 0
        return ((rows - 2) ** 2).sum(axis=1) + np.sqrt(slack)

    ball = NonlinearConstraint(lambda x: x.clip(-9, 9) @ x.clip(-9, 9), 0, 1, keep_feasible=True)
    options = {"vectorized": True, "batch_size": batch_size, "log": tmp_path / "run.log"}
    result = minimize(f, np.linspace(0.1, 0.3, n), constraints=ball, seed=1, **options)
    assert result.success
    assert result.x == pytest.approx(np.full(n, n**-0.5), abs=1e-3)
    log = read_log(options["log"])  # Each value stands beside the point that it was measured at.
    assert (f(log.x) == log.fun).all()
    assert f(result.x[None]) == result.fun


@pytest.mark.parametrize("start", [1.0, 1e-6])
def test_an_optimum_well_within_a_noisy_constraint_is_found_from_outside(start):
    rng = np.random.default_rng(0)

    def f(x):
        return sphere(x - 2), [4 - x.sum() + 0.01 * rng.standard_normal()]

    result = minimize(f, [start] * 2, constraints=True, seed=1)
    assert result.success
    assert result.x == pytest.approx([3, 3], abs=0.05)


def test_a_gentle_boundary_costs_no_long_check():
    ball = NonlinearConstraint(lambda x: x @ x, 0, 1, keep_feasible=True)
    result = minimize(lambda x: sphere(x - 2), [0.1, 0.4, 0.2], constraints=ball, seed=1)
    assert (result.success, result.nfev < 600) == (True, True)


@pytest.mark.parametrize("power", [1, 2, 8])
def test_a_forbidden_point_lands_on_the_boundary_from_within(power):
    def excess(x):
        return np.sum(x**power) - 1

    x = onto_boundary(excess, np.array([0.9, 1.1]), np.array([0.3, 0.2]))
    assert -1e-14 < excess(x) <= 0
    assert (onto_boundary(excess, np.full(2, 3.0), np.full(2, 2.0)) == 3).all()


@pytest.mark.parametrize("walls", [1e5, 1e6])
@pytest.mark.slow
def test_a_curved_ridge_is_solved_or_else_no_success(walls):
    def f(rows):
        return abs(rows[:, 0] - 1) + walls * abs(rows[:, 1] - rows[:, 0] ** 2)

    result = minimize(f, [-1.0, 1.0], seed=1, vectorized=True, batch_size=4)
    assert result.fun < 1e-3 if result.success else "creeps" in result.message


def test_a_front_on_flat_ground_or_of_penalties_is_no_success():
    result = minimize_pareto(lambda x: [1e10, 1e10], np.zeros(2), seed=1)
    assert (result.success, result.converged) == (False, False)
    assert "the same all around" in result.message


@pytest.mark.parametrize(("unit", "size"), [(1e150, 1), (1e-150, 1), (1, 1e9)])
@pytest.mark.slow
def test_a_front_is_found_in_any_unit(unit, size):
    def f(x):
        return unit * (spheres(x[:1]) + (x[1] / size - 1) ** 2)

    result = minimize_pareto(f, np.zeros(2), seed=1, ftol=None if size > 1 else 0.02)
    assert (result.converged, len(result.x) > 10) == (True, True)
    assert result.fun.min(axis=0).max() < 0.02 * unit


def test_a_penalty_in_one_objective_costs_the_front_no_end():
    def f(x):
        return spheres(x) + np.array([999 * (x[0] + x[1] > 1.5), 0])

    runs = (minimize_pareto(f, np.full(3, 0.6), max_evaluations=400, seed=s) for s in range(3))
    assert np.median([result.fun[:, 0].min() for result in runs]) < 0.02


@pytest.mark.parametrize("slope", [0, 1e8])
def test_nor_does_a_penalty_that_varies_among_three_objectives(slope):
    def f(x):
        values, excess = ((x - [[0, 0], [1, 1], [1.5, -1]]) ** 2).sum(axis=1), x.sum() - 1.5
        return values + np.array([(1e8 + slope * excess) * (excess > 0), 0, 0])

    runs = (minimize_pareto(f, np.full(2, 0.6), max_evaluations=400, seed=s) for s in range(3))
    assert np.median([result.fun[:, 0].min() for result in runs]) < 0.03


def test_too_many_objectives_are_refused_by_every_front_end():
    message = "at most 32 objectives, got 40"
    with pytest.raises(ValueError, match=f"the values of f must have {message}"):
        minimize_pareto(lambda x: np.arange(40.0), [0.0])
    optimizer = ng.optimizers.registry["AsyncLMCMA"](1)
    with pytest.raises(ValueError, match=f"loss must have {message}"):
        optimizer.tell(optimizer.ask(), [0.0] * 40)
    study = optuna.create_study(directions=["minimize"] * 40, sampler=AsyncLMCMASampler())
    with pytest.raises(ValueError, match=f"study must have {message}"):
        study.optimize(lambda trial: [trial.suggest_float("x", 0, 1)] * 40, 1)


def test_a_front_far_smaller_than_the_first_step_is_found():
    def f(x):
        return (x[0] / 1e-4 - np.array([1.4, -1.5])) ** 2

    result = minimize_pareto(f, [0.0], seed=1)
    assert result.success
    assert result.fun.min(axis=0) == pytest.approx([0, 0], abs=0.01)


@pytest.mark.parametrize("seed", [1, 2])
def test_a_flag_does_not_stall_the_search_along_another_constraint(seed):
    es = AsyncLMCMA(np.zeros(8), 1.0, seed=seed)
    for _ in range(6000):
        x = (candidate := es.ask()).x
        constraints = [x[:4].sum() - 2, float(x[5] > 0.8)]
        es.tell(candidate, np.abs(x - 1).sum() + x @ x / 10, constraints=constraints)
    assert es.best.value == pytest.approx(2.664, abs=1e-3)
