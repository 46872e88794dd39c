import inspect
import pickle
import shutil

import numpy as np
import pytest
from matplotlib import pyplot
from scipy.optimize import LinearConstraint, NonlinearConstraint

from lmcma_plugins import AsyncLMCMA, minimize, minimize_pareto, plot, read_log
from tests.pareto.support import BEST, is_front, spheres, volume
from tests.support import FIXTURES

X0 = np.array([3.0, -2.0, 2.0, 1.0])


def run(f=spheres, budget=400, **options):
    return minimize_pareto(f, X0, 1.0, **{"seed": 1, "max_evaluations": budget, **options})


def test_it_takes_the_arguments_of_minimize():
    ours, theirs = (inspect.signature(f).parameters.values() for f in (minimize_pareto, minimize))
    assert [(p.name, p.kind, p.default) for p in ours] == [
        (p.name, p.kind, p.default) for p in theirs
    ]


def test_the_front_is_true_sorted_spread_early_and_fuller_later():
    seen = []
    result = run(callback=lambda so_far: seen.append(so_far) and None)
    assert (result.success, result.nfev, result["nfail"]) == (True, 400, 0)
    assert np.array_equal(result.fun, [spheres(x) for x in result.x])
    assert is_front(result.fun)
    assert (np.diff(result.fun[:, 0]) > 0).all()
    assert 0.85 * BEST < volume(seen[200].fun) < volume(result.fun)
    assert volume(result.fun) > 0.96 * BEST
    assert np.array_equal(pickle.loads(pickle.dumps(result)).x, result.x)


def test_units_do_not_change_the_run_and_offsets_not_its_quality():
    units = np.array([2.0**40, 2.0**-30])  # which floats multiply by exactly
    assert np.array_equal(run(lambda x: units * spheres(x), 250).x, run(budget=250).x)
    shifted = run(lambda x: [1e3 * spheres(x)[0] - 1e6, 1e-2 * spheres(x)[1] + 50], 600)
    assert volume([spheres(x) for x in shifted.x]) > 0.96 * BEST


@pytest.mark.slow
@pytest.mark.parametrize("options", [{}, {"ftol": 0.02}, {"xtol": 1e-3, "preset": "ranks"}])
def test_without_a_budget_it_ends_when_the_front_stops_improving(options):
    result = run(budget=None, **options)
    assert result.success
    assert "hardly improved" in result.message
    assert result.nfev < 10_000
    assert volume(result.fun) > 0.99 * BEST


@pytest.mark.slow
def test_without_a_budget_it_also_ends_under_noise_and_where_there_is_no_front():
    rng = np.random.default_rng(0)
    noisy = run(lambda x: spheres(x) + 0.1 * rng.normal(size=2), None)
    assert noisy.converged
    assert volume(np.array([spheres(x) for x in noisy.x])) > 0.95 * BEST
    assert noisy.nfev < 60_000  # each end is checked by a search of its own
    for f, constraints, reason in (
        (lambda x: (x[0], x[1] ** 2 - x[0]), None, "ran away"),
        (lambda x: np.nan, None, "no evaluation has given a value"),
        (spheres, lambda x: 1 + x @ x, "no point was feasible"),
    ):
        result = run(f, None, constraints=constraints)
        assert (result.success, reason in result.message) == (False, True)
        assert result.nfev < 30_000


def test_objectives_that_agree_or_are_constant_give_their_one_optimum():
    for f in (lambda x: (x @ x, 5 + 3 * x @ x), lambda x: (7, x @ x)):
        assert np.abs(run(f, 250).x).max() < 1e-5
    assert run(lambda x: (1, 2), 60).fun.tolist() == [[1, 2]]


@pytest.mark.parametrize("bad", [np.nan, [np.nan, -5.0], [np.inf, -5.0], None])
def test_a_failure_in_any_objective_keeps_the_point_out(bad):
    def f(x):
        return spheres(x) if x[0] < 0.7 else bad if bad is not None else 1 // 0

    result = run(f, on_error="skip")
    assert result.x[:, 0].max() < 0.7
    assert volume(result.fun) > 0.9
    assert (result.nfail > 0) == (bad is None)


def test_minus_infinity_is_a_failure_and_a_huge_penalty_sets_no_scale():
    def f(x):
        return [-np.inf, 9.0] if x[1] < -2.5 else [1e300, 1e300] if x[0] > 3.2 else spheres(x)

    values = run(f).fun
    assert np.isfinite(values).all()
    assert volume(values) > 0.95 * BEST


@pytest.mark.parametrize(
    ("f", "constraints"),
    [
        (spheres, lambda x: 0.4 - x[0] + x[1]),
        (lambda x: (spheres(x), [0.4 - x[0] + x[1]]), True),
        (spheres, LinearConstraint([1, -1, 0, 0], 0.4, 0.4)),
        (spheres, NonlinearConstraint(lambda x: x[0] - x[1], 0.4, np.inf, keep_feasible=True)),
    ],
)
def test_constraints_hold_along_the_front(f, constraints):
    result = run(f, constraints=constraints)
    assert (result.x[:, 0] - result.x[:, 1] > 0.4 - 2e-6).all()
    assert volume(result.fun - 0.02) > 0.92 * BEST  # the constraint adds that to both


def test_without_a_feasible_point_it_fails_and_returns_the_nearest():
    result = run(budget=150, constraints=lambda x: 1 + x @ x)
    assert (result.success, len(result.x)) == (False, 1)
    assert (
        result.violation == pytest.approx(1 + result.x[0] @ result.x[0]) == pytest.approx(1, 0.01)
    )
    assert "no point was feasible" in result.message
    nothing = run(lambda x: np.nan, 20)
    assert (nothing.success, nothing.x.shape) == (False, (0, 4))


def test_a_target_is_one_point_that_is_as_low_in_all():
    result = run(budget=5000, target=[0.1, 0.5])
    assert (result.message, result.nfev < 1000) == ("reached the target", True)
    assert (result.fun <= [0.1, 0.5]).all(axis=1).any()
    assert not run(budget=50, target=[0.1, 0.1]).success


def test_batches_and_integers():
    def f(rows):
        return np.array([spheres(x / 4) for x in rows])

    result = run(f, 1000, vectorized=True, batch_size=8, integrality=[True, True, False, False])
    assert (result.x[:, :2] % 1 == 0).all()
    assert volume(result.fun) > 0.95 * BEST


@pytest.mark.slow
def test_processes():
    assert volume(run(budget=800, executor="process", workers=2).fun) > 0.96 * BEST


@pytest.mark.parametrize(
    ("f", "options", "message"),
    [
        (lambda x: 1.0, {}, "values of f must be a number for each of several objectives, got 1.0"),
        (lambda x: {1.0, 2.0}, {}, "values of f must be a sequence"),
        (lambda x: ["1", 2], {}, "each of the values of f must be a real scalar, got '1'"),
        (lambda x: [1, 2, 3][: 2 + (x[0] != 3)], {}, "values of f must be 2 numbers, as before"),
        (spheres, {"target": 0.1}, "target must be a number for each"),
        (spheres, {"target": [0, 0, 0]}, "target must be 2 numbers"),
        (spheres, {"evaluated": ([X0], [1.0])}, "y of evaluated must be a number for each"),
        (spheres, {"names": ["a", "b", "c", "Value 1"]}, "log's own columns"),
    ],
)
def test_bad_input_is_named(f, options, message):
    with pytest.raises((TypeError, ValueError), match=message):
        run(f, **options)


def test_a_resumed_run_goes_on_exactly_and_only_as_its_own_kind(tmp_path):
    several, one = tmp_path / "several.ckpt", tmp_path / "one.ckpt"
    run(checkpoint=several, callback=lambda so_far: so_far.nfev == 130, budget=200)
    assert np.array_equal(run(checkpoint=several, budget=200).x, run(budget=200).x)
    minimize(np.linalg.norm, X0, max_evaluations=5, checkpoint=one)
    with pytest.raises(ValueError, match="from a run with one objective"):
        run(checkpoint=one)
    with pytest.raises(ValueError, match="from a run with several objectives"):
        AsyncLMCMA.load(several)


def test_a_stored_checkpoint_and_its_logs_open(tmp_path):
    files = {"checkpoint": tmp_path / "front.ckpt", "log": tmp_path / "front.csv"}
    for path in files.values():
        shutil.copy(FIXTURES / "v4" / path.name, path)
    result = minimize_pareto(spheres, np.zeros(3), 1.0, seed=1, max_evaluations=400, **files)
    assert volume(result.fun) > 0.95 * BEST
    text, binary = read_log(files["log"]), read_log(FIXTURES / "v4" / "front.npy")
    assert text.number.tolist() == list(range(1, 401))
    assert np.array_equal(text.fun[:4], binary.fun)


@pytest.mark.parametrize("name", ["run.csv", "run.npy"])
def test_the_log_has_the_front_survives_a_resume_and_starts_another_run(name, tmp_path):
    def f(x):  # the first row is a failure, before the number of objectives is known
        return spheres(x) if x[0] != 3 else 1 // 0

    options = {"log": tmp_path / name, "checkpoint": tmp_path / "run.ckpt", "on_error": "skip"}
    options["names"] = ["a", "b", "cost", "f"]  # which could name a value
    run(f, 100, **options)
    result, log = run(f, 250, **options), read_log(tmp_path / name)
    assert log.fun.shape == (250, 2)
    assert np.isnan(log.fun[0]).all()
    assert np.array_equal(log.fun[1:], [spheres(x) for x in log.x[1:]])
    assert {*map(tuple, result.fun)} <= {*map(tuple, log.fun[log.front])}
    assert volume(log.fun[log.front]) == pytest.approx(volume(result.fun), abs=1e-3)
    assert {"variation", "descent"} <= set(log.strand)
    asked = []
    again = run(lambda x: asked.append(x) or spheres(x), 1, evaluated=tmp_path / name)
    assert (log.x[log.front] == asked).all(axis=1).any()  # the check
    assert volume(again.fun) >= volume(result.fun)
    assert again.known == {"used": 249, "failed": 1, "outside": 0}
    with pytest.raises(ValueError, match="evaluated must have one objective"):
        minimize(np.linalg.norm, X0, evaluated=log)


@pytest.mark.parametrize(
    ("header", "value"),
    [("a,value 0,value 1", None), ("a,values_0,values_1", None), ("a,Mass,cost", ["mass", "cost"])],
)
def test_a_typed_table_with_several_objectives(header, value, tmp_path):
    (path := tmp_path / "table.csv").write_text(f"{header}\n1,5,1\n2,6,2\n3,4,3\n4,,0\n")
    log = read_log(path, value=value)
    assert (log.names, log.front.tolist(), log.fun[2].tolist()) == (("a",), [2, 0], [4, 3])
    with pytest.raises(ValueError, match="no column 'time'"):
        read_log(path, value=["a", "time"])


@pytest.mark.parametrize(("count", "pairs"), [(2, 1), (3, 3)])
def test_the_picture_shows_the_front_for_each_pair(count, pairs, tmp_path):
    run(lambda x: [*spheres(x), x[0] ** 2][:count], 60, log=tmp_path / "run.csv")
    log, figure = read_log(tmp_path / "run.csv"), plot(tmp_path / "run.csv")
    fronts = [axes.collections[1] for axes in figure.axes if axes.get_xlabel().startswith("value")]
    assert len(fronts) == pairs
    assert np.array_equal(fronts[0].get_offsets(), log.fun[log.front, :2])
    pyplot.close(figure)
