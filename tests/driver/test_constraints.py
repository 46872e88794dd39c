"""Equalities, thin feasible sets, linear constraints and keep_feasible."""

import tracemalloc

import numpy as np
import pytest
import scipy.optimize
from scipy.optimize import LinearConstraint, NonlinearConstraint

from lmcma_plugins import minimize
from lmcma_plugins.core.problem.quadratic import constrained_step
from tests.support import sphere


@pytest.mark.parametrize("total", [1, 4e5, 3e9])
@pytest.mark.parametrize("is_known", [False, True])
def test_a_total_of_any_size_is_shared_out(total, is_known):
    weights = np.array([3.0, 1, 2])
    spent = LinearConstraint([1, 1, 1], total, total)
    if not is_known:
        spent = NonlinearConstraint(np.sum, total, total)
    options = {"bounds": (0, total), "constraints": spent, "seed": 1}
    result = minimize(lambda x: -weights @ np.sqrt(x), np.full(3, total / 3), **options)
    assert (result.success, result.nfev < 500) == (True, True)
    assert result.x / total == pytest.approx(weights**2 / 14, abs=1e-5)


@pytest.mark.parametrize(
    ("h", "best"),
    [(lambda x: x @ [1, 2, 2] - 0.5, [0.5, 0, 0]), (lambda x: x @ x - 0.75, [0.5] * 3)],
    ids=["plane", "ball"],
)
def test_two_inequalities_make_an_equality(h, best):
    result = minimize(sphere, [2.0, 0.5, -1], constraints=lambda x: [h(x), -h(x)], seed=1)
    assert (result.success, h(result.x)) == (True, 0)
    assert result.x == pytest.approx(best, abs=1e-5)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.slow
def test_floats_keep_an_equality_as_an_integer_moves(seed):
    ring = NonlinearConstraint(lambda x: x @ x, 27, 27)
    options = {"integrality": [1, 0, 0], "bounds": (0, 6), "constraints": ring, "seed": seed}
    result = minimize(lambda x: -x.sum(), [1.0, 1, 1], **options)
    assert (result.success, result.x) == (True, pytest.approx([3, 3, 3], abs=1e-5))


def test_equations_alone_are_solved():
    system = {"type": "eq", "fun": lambda x: [x @ x - 5, x[0] - 2 * x[1] ** 3]}
    result = minimize(lambda x: 0.0, [3.0, 3.0], constraints=system, seed=1)
    assert (result.success, result.nfev < 300) == (True, True)
    assert result.x == pytest.approx([2, 1], abs=1e-5)


def test_no_evaluation_is_spent_on_finding_linear_constraints():
    seen, plane = [], LinearConstraint(np.ones(8), 500, 500)
    result = minimize(
        lambda x: seen.append(x) or float(np.abs(x - 60).sum()),
        np.ones(8),
        constraints=plane,
        seed=1,
    )
    assert result.history[0][0] == 1
    assert np.abs(np.sum(seen, axis=1) - 500).max() < 1  # only differences leave the plane
    assert (result.success, result.fun) == (True, pytest.approx(20, abs=1e-5))


KEPT = {
    "corner": (LinearConstraint([[2, 1, 0], [0, 1, 3]], ub=[1, 1], keep_feasible=True), None),
    "simplex": (LinearConstraint([1, 1, 1], 1, 1, keep_feasible=True), (0, 1)),
    "ball": (NonlinearConstraint(lambda x: x @ x, -np.inf, 1, keep_feasible=True), None),
}


@pytest.mark.parametrize("options", [{}, {"vectorized": True, "batch_size": 4}, {"workers": 3}])
@pytest.mark.parametrize("x0", [0.1, 0.9], ids=["inside", "outside"])
@pytest.mark.parametrize("name", KEPT)
def test_keep_feasible_is_kept(name, x0, options):
    (constraint, bounds), seen = KEPT[name], []

    def plain(x):
        return ((x - [1.0, 0.8, -0.1]) ** 2).sum(axis=-1)

    def f(x):
        seen.extend(np.atleast_2d(x))
        return plain(x)

    result = minimize(f, [x0] * 3, bounds=bounds, constraints=constraint, seed=1, **options)
    function = constraint.fun if name == "ball" else constraint.A.dot
    values, slack = np.array([function(x) for x in seen]), 1e-8 * (name == "simplex")
    assert ((constraint.lb - slack <= values) & (values <= constraint.ub + slack)).all()
    best = {"corner": 0.648, "simplex": 0.33, "ball": (1.65**0.5 - 1) ** 2}[name]
    assert (result.success, result.nfev) == (True, len(seen))
    assert result.fun == pytest.approx(best, abs=1e-5)


def test_keep_feasible_with_no_feasible_point_calls_nothing():
    nowhere = NonlinearConstraint(lambda x: x @ x, -np.inf, -1, keep_feasible=True)
    result = minimize(lambda x: 1 / 0, [1.0, 1.0], constraints=nowhere, seed=1)
    assert (result.success, result.nfev, "keep_feasible" in result.message) == (False, 0, True)


def test_keep_feasible_warns_where_it_has_no_effect():
    ring = NonlinearConstraint(lambda x: x @ x, 1, 1, keep_feasible=True)
    with pytest.warns(UserWarning, match="no effect on a nonlinear equality"):
        assert minimize(sphere, [1.0, 0.0], constraints=ring, seed=1).success


@pytest.mark.parametrize("is_known", [False, True])
def test_hundreds_of_constraints(is_known):
    normals = np.random.default_rng(0).normal(size=(400, 12))
    limit = LinearConstraint(normals, ub=1) if is_known else lambda x: normals @ x - 1
    peer = scipy.optimize.minimize(
        sphere, np.zeros(12), constraints=LinearConstraint(normals, ub=1), tol=1e-12
    )
    options = {"constraints": limit, "target": peer.fun + 1e-6, "max_evaluations": 200, "seed": 1}
    assert minimize(sphere, np.zeros(12), **options).success


@pytest.mark.slow
def test_weights_at_large_n_need_no_square_matrix():
    n = 1500
    wanted = np.random.default_rng(0).normal(0, 1 / n, n)
    shift = scipy.optimize.brentq(lambda t: (wanted - t).clip(0).sum() - 1, -1, 1, xtol=1e-16)
    goal = sphere(1 + (wanted - shift).clip(0) - wanted) * (1 + 1e-5)
    options = {"bounds": (0, 1), "constraints": LinearConstraint(np.ones(n), 1, 1), "seed": 1}
    tracemalloc.start()
    result = minimize(
        lambda x: sphere(1 + x - wanted),
        np.full(n, 1 / n),
        target=goal,
        max_evaluations=6 * n,
        **options,
    )
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert (result.success, peak < 8 * n * n / 2) == (True, True)


@pytest.mark.parametrize("seed", range(20))
def test_a_step_meets_the_conditions_of_optimality(seed):
    rng = np.random.default_rng(seed)
    root, normals, slope = rng.normal(size=(6, 6)), rng.normal(size=(6, 9)), rng.normal(size=6)
    hessian, room = root @ root.T + 0.1 * np.eye(6), (-rng.random(6), rng.random(6))
    excess = -normals.T @ rng.uniform(*room) - rng.random(9)
    step, multipliers, _, is_consistent = constrained_step(
        slope, normals, excess, lambda columns, moving: np.linalg.solve(hessian, columns), room
    )
    values, rest = excess + normals.T @ step, slope + hessian @ step + normals @ multipliers
    assert (is_consistent, values.max() < 1e-9, multipliers.min() >= 0) == (True, True, True)
    assert multipliers * values == pytest.approx(0, abs=1e-9)
    assert (step - rest).clip(*room) == pytest.approx(step, abs=1e-8)
