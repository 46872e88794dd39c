"""A remembered result is checked before a run builds on it."""

import numpy as np
import pytest
from scipy.optimize import LinearConstraint, NonlinearConstraint

from lmcma_plugins import minimize, minimize_pareto, read_log
from lmcma_plugins.driver.warm_start import data
from tests.support import sphere

X0 = np.zeros(3)


def moved(x):
    return sphere(x - 4)


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


@pytest.fixture(params=[("checkpoint",), ("log",), ("checkpoint", "log")])
def files(request, tmp_path):
    return {name: tmp_path / name for name in request.param}


@pytest.mark.parametrize(
    "change",
    [
        {"f": moved},
        {"f": lambda x: sphere(x) + 1e-3},
        {"constraints": LinearConstraint([[1, 0, 0]], lb=2)},
        {"constraints": NonlinearConstraint(lambda x: x[0], 2, 9, keep_feasible=True)},
        {"names": list("bac")},
    ],
)
def test_another_problem_is_refused_and_no_file_changes(files, change, tmp_path):
    options = {"f": sphere, "x0": X0, "names": list("abc"), "seed": 1, **files}
    minimize(**options, max_evaluations=40)
    before = contents(tmp_path)
    with pytest.raises(ValueError, match=r"has the value .* this run finds|names"):
        minimize(**options | change, max_evaluations=60, target=1.0)
    assert contents(tmp_path) == before
    assert minimize(**options, max_evaluations=60).success


def test_the_check_is_one_job_of_the_budget_and_comes_first(files):
    first, calls = minimize(sphere, X0, max_evaluations=8, **files), []
    f = lambda x: calls.append(x) or sphere(x)  # noqa: E731
    assert minimize(f, X0, max_evaluations=12, workers=3, **files).nfev == 12
    assert [np.array_equal(x, first.x) for x in calls] == [True, False, False, False]
    if "log" in files:
        assert read_log(files["log"]).strand[8] == "check"


def test_with_no_budget_left_a_remembered_answer_is_no_success(files):
    first = minimize(sphere, X0, max_evaluations=8, **files)
    again = minimize(moved, X0, max_evaluations=8, **files)
    assert (again.fun, again.nfev, again.success) == (first.fun, 8, False)


@pytest.mark.parametrize("noise", ["normal", "standard_cauchy"])
@pytest.mark.parametrize("seed", range(3))
def test_noise_is_no_contradiction(noise, seed, tmp_path):
    draw = getattr(np.random.default_rng(seed), noise)
    for budget in (300, 600, 900):
        options = {"max_evaluations": budget, "checkpoint": tmp_path / "run", "seed": seed}
        assert minimize(lambda x: sphere(x) + draw(), X0, **options).success


def test_one_noisy_value_is_too_little_to_refuse_a_checkpoint(tmp_path):
    rng = np.random.default_rng(0)
    for budget in (100, 101):
        options = {"max_evaluations": budget, "checkpoint": tmp_path / "run", "seed": 1}
        assert minimize(lambda x: sphere(x) + rng.normal(), X0, **options).nfev == budget


def test_noise_at_an_active_constraint_is_no_contradiction(tmp_path):
    rng = np.random.default_rng(0)
    options = {"constraints": lambda x: 9 - x @ x, "checkpoint": tmp_path / "run", "seed": 1}
    for budget in range(200, 1400, 200):
        f = lambda x: sphere(x) + 0.1 * rng.normal()  # noqa: E731
        assert minimize(f, X0, max_evaluations=budget, **options).success


def test_objectives_in_another_order_are_refused(files):
    minimize_pareto(lambda x: (sphere(x), moved(x)), X0, max_evaluations=60, **files)
    with pytest.raises(ValueError, match="this run finds"):
        minimize_pareto(lambda x: (moved(x), sphere(x)), X0, max_evaluations=90, **files)


def test_a_table_that_f_contradicts_is_no_answer():
    with pytest.warns(UserWarning, match="evaluated has the value 0 at .* finds the value 75"):
        result = minimize(moved, evaluated=([X0, X0 + 1], [0, 48]), seed=1)
    assert (result.fun, result.known["used"]) == (moved(result.x), 0)
    assert moved(result.recommendation) < 1e-9


def test_rows_with_fewer_constraints_are_not_feasible():
    options = {"constraints": True, "evaluated": ([X0 + 1], [0], [[0]]), "max_evaluations": 60}
    with pytest.warns(UserWarning, match="has 1 constraint values, and f gives 2"):
        result = minimize(lambda x: (sphere(x), [-1, x[0]]), seed=1, **options)
    assert result.x[0] <= 0


@pytest.mark.parametrize("digits", [1, 2, 4])
def test_a_rounded_table_is_used_and_its_best_value_corrected(digits, recwarn):
    x = np.random.default_rng(digits).uniform(-3, 3, (30, 3))
    known = x.round(digits), np.round([sphere(row) for row in x], digits)
    result = minimize(sphere, evaluated=known, max_evaluations=1)
    assert (result.known["used"], result.fun, len(recwarn)) == (30, sphere(result.x), 0)


def test_a_front_of_more_rows_than_are_taught_keeps_its_ends_and_its_middle(monkeypatch):
    monkeypatch.setattr(data, "_MOST_INJECTED", 50)
    t = np.linspace(0, 1, 400)
    options = {"bounds": [(0, 1)], "evaluated": (t, np.c_[t, 1 - t]), "max_evaluations": 1}
    found = minimize_pareto(lambda x: (x[0], 1 - x[0]), **options).fun[:, 0]
    assert (found[0], found[-1]) == (0, 1)
    assert np.diff(found).max() < 0.05


def test_a_resume_removes_what_a_killed_save_has_left(tmp_path):
    for name in (".run[1].0123abcd.tmp", ".run[1].mine.tmp"):
        (tmp_path / name).touch()
    minimize(sphere, X0, max_evaluations=1, checkpoint=tmp_path / "run[1]")
    assert contents(tmp_path).keys() == {"run[1]", ".run[1].mine.tmp"}
