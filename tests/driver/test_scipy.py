"""SciPy's names, its constraints, and its own `minimize`."""

from collections.abc import Mapping

import numpy as np
import pytest
import scipy.optimize
import scipy.sparse
from scipy.optimize import LinearConstraint, NonlinearConstraint, OptimizeResult, rosen

from lmcma_plugins import minimize, scipy_method
from tests.support import sphere, valley

X0 = np.zeros(4)


def test_args_a_float_budget_all_cores_and_a_result_that_is_a_dict():
    result = minimize(
        lambda x, a, b: sphere(x - a) + b, X0, args=(2, 5), max_evaluations=3e2, workers=-1
    )
    assert result["x"] is result.x
    assert (dict(result)["nfev"], result["fun"]) == (300, pytest.approx(5))
    with pytest.raises(KeyError, match="jac"):
        result["jac"]


@pytest.mark.parametrize("preset", ["default", "ranks", "paper"])
def test_it_never_returns_worse_than_the_start_and_keeps_its_first_steps(preset):
    seen, x0 = [], np.full(30, 1.001)
    options = {"bounds": (0.9, 9), "max_evaluations": 200, "preset": preset, "seed": 1}
    result = minimize(lambda x: seen.append(x) or sphere(x), x0, 1.0, **options)
    assert np.array_equal(seen[0], x0)
    assert result.fun <= sphere(x0)
    assert np.mean([sphere(x) for x in seen[1:12]]) > 4


@pytest.mark.parametrize("name", ["xtol", "ftol"])
@pytest.mark.parametrize("preset", ["default", "ranks", "paper"])
def test_a_tolerance_ends_the_run_and_is_named(name, preset):
    kinked = lambda x: float(np.abs(x - 1).sum())  # noqa: E731
    loose, tight = (minimize(kinked, X0, seed=1, preset=preset, **{name: t}) for t in (1e-3, 1e-8))
    assert loose.success
    assert loose.message == tight.message == f"converged to within {name}"
    assert loose.nfev < tight.nfev
    assert (loose.fun < 1e-1, tight.fun < 1e-6) == (True, True)


def test_a_smooth_problem_ends_soon_after_it_is_solved():
    result = minimize(valley, np.zeros(30), seed=1)
    assert (result.fun < 1e-15, result.nfev < 4000) == (True, True)


@pytest.mark.parametrize(("executor", "workers"), [("thread", 1), ("process", 2)])
def test_a_vectorized_objective_takes_rows(executor, workers):
    def f(rows):
        assert rows.shape[1:] == (4,)
        return ((rows - 1) ** 2).sum(axis=1), rows[:, :1]

    options = {
        "executor": executor,
        "workers": workers,
        "constraints": True,
        "max_evaluations": 3001,
    }
    result = minimize(f, X0, vectorized=True, batch_size=16, **options)
    assert (result.nfev, result.fun) == (3001, pytest.approx(1, abs=1e-6))
    with pytest.raises(ValueError, match="values of f must have 32 entries, got 4"):
        minimize(lambda rows: rows.sum(axis=0), X0, vectorized=True)


@pytest.mark.parametrize(
    "constraints",
    [
        lambda x: [x.sum() - 2, 0.75 - x[0]],
        [lambda x: x.sum() - 2, lambda x: 0.75 - x[0]],
        LinearConstraint([[1, 1, 1, 1], [1, 0, 0, 0]], [-np.inf, 0.75], [2, np.inf]),
        LinearConstraint(scipy.sparse.csr_array([[1, 1, 1, 1], [1, 0, 0, 0]]), [2, 0.75], [2, 9]),
        (
            NonlinearConstraint(np.sum, 2, 2),
            {"type": "ineq", "fun": lambda x, a: x[0] - a, "args": [0.75]},
        ),
    ],
)
def test_every_spelling_of_constraints(constraints):
    result = minimize(sphere, X0, constraints=constraints, max_evaluations=1500, seed=1)
    assert (result.success, result.violation) == (True, 0)
    assert result.x == pytest.approx([0.75, *[1.25 / 3] * 3], abs=1e-5)
    assert result.history[-1][1] == result.fun == sphere(result.x)


def test_a_curved_constraint_and_one_simulation_for_both():
    result = minimize(
        lambda x: (x.sum(), [x @ x - 1]), X0, constraints=True, target=-2 + 1e-8, seed=1
    )
    assert result.x @ result.x <= 1
    assert result.nfev < 1000


@pytest.mark.parametrize("kinked", [False, True])
@pytest.mark.slow
def test_weights_that_sum_to_one(kinked):
    wanted = np.linspace(-0.2, 0.3, 12)
    best = np.maximum(
        wanted - scipy.optimize.brentq(lambda t: np.maximum(wanted - t, 0).sum() - 1, -1, 1), 0
    )

    def f(x):
        return sphere(x - wanted + 1) + kinked * float(np.abs(x - best).sum())

    total = LinearConstraint(np.ones(12), 1, 1)
    result = minimize(
        f,
        bounds=[(0, 1)] * 12,
        constraints=total,
        max_evaluations=15_000 if kinked else 2000,
        seed=1,
    )
    assert abs(result.x.sum() - 1) <= 1.0001e-6
    assert result.x == pytest.approx(best, abs=1e-4)


def test_with_no_feasible_point_it_gives_the_least_violating():
    result = minimize(
        sphere, X0, constraints=lambda x: x @ x + 2, max_evaluations=1500, target=9, seed=1
    )
    assert not result.success
    assert "no point was feasible" in result.message
    assert (result.violation, result.fun) == (pytest.approx(2, abs=1e-3), sphere(result.x))


def test_integers_reach_the_objective_and_the_result():
    result = minimize(lambda x: sphere(x - 2.4), X0, integrality=[1, 1, 0, 0], seed=1)
    assert result.x == pytest.approx([3, 3, 3.4, 3.4])
    assert result.mean[0] == result.recommendation[0] == 3


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"constraints": 3}, "constraints must be a function.*3"),
        ({"constraints": {"type": "less"}}, "type of constraints .*'less'"),
        ({"constraints": LinearConstraint([1, 1], 0, 1)}, r"4 columns, got shape \(1, 2\)"),
        ({"constraints": True}, r"f must return \(value, constraint values\), got 4"),
        ({"constraints": lambda x: None}, "constraints must be real numbers, got None"),
        ({"batch_size": 8}, "batch_size needs vectorized=True, got 8"),
        ({"xtol": 0}, "xtol .*0"),
        ({"max_evaluations": 2.5}, "max_evaluations .*2.5"),
        ({"evaluation_timeout": -1}, "evaluation_timeout .*-1"),
    ],
)
def test_bad_arguments_are_named(options, message):
    with pytest.raises((TypeError, ValueError), match=message):
        minimize(sphere, X0, **options)


@pytest.mark.filterwarnings("error")
def test_scipy_runs_it_as_a_method():
    seen = []
    result = scipy.optimize.minimize(
        lambda x, top: rosen(x) + top,
        [0.5, 50],
        args=(3,),
        method=scipy_method,
        bounds=[(0, 1), (10, 100)],
        tol=1e-8,
        callback=seen.append,
        options={"seed": 1, "maxfev": 5000, "disp": False},
    )
    assert isinstance(result, OptimizeResult)
    assert (result.success, result.status, result.nit) == (True, 0, len(seen))
    assert result.x == pytest.approx([1, 10]) == seen[-1]


def test_scipy_passes_its_dicts_and_its_new_callbacks_on():
    def stop(intermediate_result):
        if intermediate_result.fun < 1.001:
            raise StopIteration

    equal = {"type": "eq", "fun": lambda x: x[0]}
    with pytest.warns(scipy.optimize.OptimizeWarning, match="popsize"):
        result = scipy.optimize.minimize(
            sphere,
            X0,
            method=scipy_method,
            constraints=equal,
            callback=stop,
            options={"popsize": 3},
        )
    assert (result.success, result.fun) == (False, pytest.approx(1, abs=1e-3))
    short = scipy.optimize.minimize(rosen, X0, method=scipy_method, options={"maxiter": 3})
    assert (short.nit, short.message) == (3, "reached maxiter")


def through_scipy(f, x0, options=None, **arguments):
    options = {"seed": 1, **(options or {})}
    return scipy.optimize.minimize(f, x0, method=scipy_method, options=options, **arguments)


def test_maxfev_is_only_a_cap():
    roomy, tight = (through_scipy(valley, X0, {"maxfev": cap}) for cap in (8000, 30))
    assert (roomy.success, roomy.fun < 1e-12, roomy.nfev < 500) == (True, True, True)
    assert (tight.success, tight.status, tight.nfev) == (False, 1, 30)
    assert through_scipy(valley, X0, {"max_evaluations": 900}).nfev == 900


@pytest.mark.parametrize(
    ("f", "n"), [(sphere, 2), (sphere, 40), (valley, 12), (rosen, 2), (rosen, 9)]
)
def test_the_iterations_of_bfgs_suffice(f, n):
    enough = scipy.optimize.minimize(f, np.zeros(n), method="BFGS").nit
    result = through_scipy(f, np.zeros(n), {"maxiter": enough})
    assert (result.success, result.fun < 1e-9, result.nit <= enough) == (True, True, True)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    ("x0", "arguments", "best"),
    [
        ([5, -5, 0], {"bounds": [(0, 0.5)] * 3}, 0.5),
        ([5, -5, 0], {"bounds": [(2, None)]}, 2),
        ([5, -5], {"bounds": np.array([[0, 0.5], [-1, 0.5]])}, 0.5),
        (3, {"bounds": [(None, 0)]}, 0),
        ([3, 3], {"bounds": scipy.optimize.Bounds(2, np.inf)}, 2),
        ([3, 3], {"tol": 0, "options": {"maxiter": np.inf, "maxfev": np.inf}}, 1),
        ([3, 3], {"options": {"xatol": 0, "maxiter": None, "maxfun": 1e4}}, 1),
        ([3, 3], {"constraints": [{"type": "Ineq", "fun": lambda x: x - 2}]}, 2),
    ],
)
def test_what_scipy_accepts_is_accepted(x0, arguments, best):
    result = through_scipy(sphere, x0, **arguments)
    assert (result.success, result.x) == (True, pytest.approx(best, abs=1e-6))


def test_no_iteration_gives_the_start():
    result = through_scipy(sphere, X0, {"maxiter": 0})
    assert (result.success, result.nit, result.nfev, result.fun) == (False, 0, 1, 4)


@pytest.mark.parametrize("options", [{"maxiter": -1}, {"maxfev": "many"}, {"xatol": -2}])
def test_bad_options_are_named_as_in_scipy(options):
    ((name, value),) = options.items()
    with pytest.raises((TypeError, ValueError), match=f"{name} .*{value}"):
        through_scipy(sphere, X0, options)


def test_it_is_the_local_method_of_basinhopping():
    def wells(x):
        return float(np.sum((x - 2) ** 2 / 10 - np.cos(3 * (x - 2))))

    local = {"method": scipy_method, "bounds": [(0, 2.5)] * 2, "options": {"seed": 1}}
    result = scipy.optimize.basinhopping(
        wells, [0, 0], 6, stepsize=3, minimizer_kwargs=local, seed=1
    )
    assert (result.success, result.minimization_failures) == (True, 0)
    assert result.x == pytest.approx(2, abs=1e-6)


@pytest.mark.parametrize(
    ("x0", "highest"), [(0.25, 0.3), ([0.1 + 0.2], 0.3), (np.float32([0.3, 0.1]), 0.3)]
)
def test_a_scalar_start_and_one_outside_by_rounding(x0, highest):
    seen = []
    result = minimize(lambda x: seen.append(x) or sphere(x), x0, bounds=(0, highest), seed=1)
    assert (result.success, result.x, np.max(seen)) == (True, pytest.approx(highest), highest)
    with pytest.raises(ValueError, match="x0 must be within bounds"):
        minimize(sphere, highest + 1e-9, bounds=(0, highest))


def test_the_result_is_a_mapping():
    result = minimize(sphere, X0, max_evaluations=5)
    assert isinstance(result, Mapping)
    assert list(result) == [name for name, _ in result.items()] == result.keys()
    assert (len(result), result.get("jac"), {**result}["nfev"]) == (len(result.keys()), None, 5)
    assert result in {result}
