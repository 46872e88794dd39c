import numpy as np
import pytest

from lmcma_plugins import AsyncLMCMA
from lmcma_plugins.benchmarks.runs import RunSpec, execute
from tests.support import drive, sphere


@pytest.mark.parametrize("host", ["core", "optuna", "nevergrad"])
@pytest.mark.parametrize("workers", [1, 16])
def test_several_active_constraints_converge(host, workers):
    run = RunSpec("constrained-sphere", n=24, seed=21, host=host, workers=workers, budget=3000)
    assert execute(run)["stop"] == "target"


@pytest.mark.slow
def test_multipliers_solve_them_where_the_descent_cannot():
    run = RunSpec("constrained-sphere", n=40, seed=21, algorithm="no-descent", budget=15_000)
    assert execute(run)["stop"] == "target"


def test_best_is_feasible_or_else_the_least_violating():
    es = AsyncLMCMA(np.zeros(2), 1.0, seed=1)
    first, second, third = es.ask_many(3)
    es.tell(first, -5.0, constraints=[2.0, 1.0])
    es.tell_many([second], [7.0], constraints=[[-9.0, 0.5]])
    assert (es.best.value, es.violation) == (7.0, 0.5)
    es.inject([3, 3], 9.0, constraints=[0, False])
    es.tell(third, -1.0, constraints=[np.nan, 0])
    assert (es.best.value, es.violation, es.recommendation.tolist()) == (9.0, 0.0, [3, 3])
    with pytest.raises(TypeError, match=r"constraints must .*'no'"):
        es.tell(es.ask(), 1.0, constraints=["no"])


@pytest.mark.parametrize("preset", ["default", "ranks", "paper"])
def test_integers_are_whole_and_within_bounds(preset):
    whole, goal = np.arange(8) < 5, np.array([7, -3, 0, 2, 9, 0.3, 0.4, 0.5])
    es = AsyncLMCMA(np.zeros(8), 3.0, bounds=(-3.5, 7.9), integrality=whole, seed=1, preset=preset)
    points = drive(es, lambda x: sphere(x - goal + 1), 3000)[:, whole]
    assert (points == points.round()).all()
    assert (points.min(), points.max()) == (-3, 7)
    if preset != "paper":  # its one step size has no floor
        assert es.best.x == pytest.approx(goal.clip(max=7), abs=1e-4)


def test_unbounded_integers_do_not_freeze():
    goal = np.arange(12) * 40.0
    es = AsyncLMCMA(np.zeros(12), 0.01, integrality=True, seed=1)
    drive(es, lambda x: sphere(x - goal + 1), 3000)
    assert es.best.x.tolist() == goal.tolist()


@pytest.mark.parametrize("in_flight", [1, 8])
def test_known_points_are_not_evaluated_again(in_flight):
    es = AsyncLMCMA(bounds=[(0, 4)] * 4, integrality=True, seed=1)
    points = drive(es, sphere, 200, in_flight)
    assert len(np.unique(points, axis=0)) > 180
    assert es.best.value == 0


def test_a_space_that_is_used_up_goes_on():
    es = AsyncLMCMA(bounds=[(0, 1)] * 3, integrality=True, seed=1)
    assert len(np.unique(drive(es, sphere, 100), axis=0)) == 8


def test_with_noise_points_are_repeated():
    es, rng = AsyncLMCMA(bounds=[(0, 4)] * 4, integrality=True, seed=1), np.random.default_rng(0)
    points = drive(es, lambda x: sphere(x) + rng.normal(), 600)
    assert len(np.unique(points, axis=0)) < 300
    assert es.recommendation.tolist() == [1, 1, 1, 1]


def test_bad_integers_are_named():
    with pytest.raises(ValueError, match=r"integrality must be True or False, got 2\.0 at index 1"):
        AsyncLMCMA([0, 0], integrality=[1, 2])
    with pytest.raises(ValueError, match=r"bounds must be around a whole number .*0\.2"):
        AsyncLMCMA([0.5], bounds=(0.2, 0.8), integrality=[True])
    with pytest.raises(ValueError, match=r"x must be whole .*0\.5"):
        AsyncLMCMA([0.0], integrality=[True]).inject([0.5], 1.0)


@pytest.mark.parametrize("wanted", [[31], [4], [22, 13]])
@pytest.mark.parametrize("seed", range(3))
@pytest.mark.slow
def test_integers_move_although_the_floats_must_follow_them(wanted, seed):
    count = len(wanted)

    def f(x):
        whole, floats = x[:count], x[count:].reshape(-1, count)
        return float(50 * np.sum((floats - whole / 8) ** 2) + 0.1 * np.sum((whole - wanted) ** 2))

    bounds = [(0, 40)] * count + [(-6, 6)] * 4
    es = AsyncLMCMA(None, bounds=bounds, integrality=np.arange(count + 4) < count, seed=seed)
    drive(es, f, 1000 * count**2)
    assert es.best.x[:count].tolist() == wanted
    assert es.best.value < 1e-9
