"""`evaluated=` starts a run from results that the user has."""

import math

import numpy as np
import pandas as pd
import pytest

from lmcma_plugins import minimize, read_log
from tests.support import sphere, valley

X0 = np.zeros(3)


def sample(f, count, n=3, seed=0):
    x = np.random.default_rng(seed).uniform(-4, 4, (count, n))
    return x, np.array([f(row) for row in x])


@pytest.mark.parametrize("preset", ["default", "ranks", "paper"])
def test_they_cost_no_budget_and_the_answer_is_never_worse(preset):
    calls = []
    known = [[1, 1, 1], [3, 3, 3]], [0, 12]
    f = lambda x: calls.append(x) or sphere(x)  # noqa: E731
    result = minimize(f, X0, evaluated=known, max_evaluations=9, preset=preset)
    assert (len(calls), result.nfev, result.history) == (9, 9, [(1, 0)])
    assert (result.fun, result.x.tolist()) == (0, [1, 1, 1])


@pytest.mark.parametrize("workers", [1, 4])
@pytest.mark.parametrize("seed", [1, 2, 3])
def test_the_model_steps_to_the_optimum_that_they_show(seed, workers):
    (x, y), budget = sample(valley, 150, 8, seed), {"max_evaluations": 6 + 6 * workers}
    result = minimize(valley, np.zeros(8), evaluated=(x, y), workers=workers, **budget)
    assert result.fun < 1e-3 * y.min()


def test_a_small_study_learns_from_them():
    def f(x):
        return float(np.abs(x - 3).sum() ** 0.5)

    options = {"bounds": (X0 - 5, 5), "max_evaluations": 6}  # one is the check
    warm, cold = (
        np.median([minimize(f, seed=seed, evaluated=known, **options).fun for seed in range(5)])
        for known in (sample(f, 20), None)
    )
    assert warm < 0.8 * min(cold, sample(f, 20)[1].min())


def test_rows_outside_and_failed_ones_are_counted():
    x = [[1, 1 + 1e-15, 1], [0, 9, 0], [0.5, 0, 0], [math.nan, 0, 0], [0, 0, 0], [1, 0, 0]]
    options = {"bounds": (-1, 1), "integrality": [1, 0, 0], "max_evaluations": 1}
    with pytest.warns(UserWarning, match="3 of the 6 rows of evaluated are left out"):
        result = minimize(sphere, X0, evaluated=(x, [0, -1, -1, -1, None, math.inf]), **options)
    assert (result.known, result.fun, result.nfail) == (
        {"used": 1, "failed": 2, "outside": 3},
        0,
        0,
    )


def test_constraints_hold_for_them_too():
    x, y = [X0 + 1, X0 + 0.5], [0, 0.75]
    ways = [
        (sphere, lambda x: x[0] - 0.5, (x, y)),
        (lambda x: (sphere(x), x[0] - 0.5), True, (x, y, [0.5, 0])),
    ]
    for f, constraints, known in ways:
        result = minimize(f, X0, constraints=constraints, evaluated=known, max_evaluations=1)
        assert (result.fun, result.violation) == (0.75, 0)
    with pytest.raises(ValueError, match="evaluated must have constraint values"):
        minimize(f, X0, constraints=True, evaluated=(x, y))


def test_a_log_a_table_or_a_frame_with_columns_in_any_order(tmp_path):
    first = minimize(sphere, X0, max_evaluations=20, log=tmp_path / "run.npy", names=list("abc"))
    for known in (tmp_path / "run.npy", read_log(tmp_path / "run.npy")):
        assert minimize(sphere, evaluated=known, max_evaluations=1).fun <= first.fun
    (tmp_path / "typed").write_text("Loss;C;B;A\n5;3;2;1\n")
    frame = pd.DataFrame({"c": [3], "b": [2], "a": [1]})
    for known in (str(tmp_path / "typed"), (frame, pd.Series([5]))):
        result = minimize(sphere, X0, evaluated=known, names=list("abc"), max_evaluations=1)
        assert result.x.tolist() == [1, 2, 3]


def test_a_resumed_run_has_them_once(tmp_path):
    options = {"evaluated": sample(sphere, 10), "checkpoint": tmp_path / "run"}
    minimize(sphere, X0, max_evaluations=5, **options)
    result = minimize(sphere, X0, max_evaluations=8, **options)
    assert (result.nfev, result.known["used"]) == (8, 10)


@pytest.mark.parametrize(
    "known",
    [
        np.zeros((2, 3)),
        (np.zeros((2, 4)), [1, 2]),
        (np.zeros((2, 3)), [1]),
        (np.zeros((2, 3, 1)), [1, 2]),
        (np.zeros((2, 3)), [1, "a"]),
        (np.zeros((2, 3)), [1, 2], [1]),
    ],
)
def test_a_wrong_shape_is_named(known):
    with pytest.raises((TypeError, ValueError), match=r"evaluated must .*got"):
        minimize(sphere, X0, evaluated=known)


def test_names_that_look_like_the_default_ones_still_pick_their_columns(tmp_path):
    (path := tmp_path / "table.csv").write_text("x0,x1,value\n1,2,0\n")
    options = {"names": ["x1", "x0"], "evaluated": path, "max_evaluations": 1}
    assert minimize(lambda x: 0.0, **options).x.tolist() == [2, 1]
    with pytest.raises(ValueError, match="names must have 2 entries"):
        minimize(lambda x: 0.0, [0, 0], names=[])
