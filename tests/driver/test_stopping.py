"""A reported success is a local optimum."""

import numpy as np
import pytest

from lmcma_plugins import AsyncLMCMA, minimize
from lmcma_plugins.benchmarks.calls import nist
from tests.support import drive, sphere

pytestmark = pytest.mark.filterwarnings("ignore:overflow", "ignore:divide by zero")
EXAMPLES = np.random.default_rng(0).normal(size=(20, 3))


def separable_loss(w):
    return float(np.logaddexp(0, -np.sign(EXAMPLES @ [2, -1, 1]) * (EXAMPLES @ w)).sum())


@pytest.mark.parametrize(
    ("f", "cause"),
    [
        (lambda x: -np.exp(x @ x), "-inf"),
        (lambda x: x[0] + sphere(x[1:]), "x[0] ran away"),
        (lambda x: 1 / (1 + x @ x), "ran away"),
        (lambda x: np.log(abs(x[0] - 0.1)) + sphere(x[1:]), "-inf"),
        (lambda x: 1 + np.exp(-x[1]) + sphere(x[::2]), "levels off for good along x[1]"),
        (separable_loss, "may have run away"),
        (lambda x: 7.0, "the same all around"),
    ],
)
def test_no_minimum_is_a_failure_that_says_why(f, cause):
    result = minimize(f, [2.0, 1.0, 3.0], seed=1)
    assert (result.success, cause in result.message) == (False, True), result.message


@pytest.mark.parametrize("preset", ["default", "ranks", "paper"])
def test_a_spent_budget_does_not_hide_a_value_of_minus_infinity(preset):
    result = minimize(lambda x: -np.exp(x @ x), [9.0] * 3, max_evaluations=5000, preset=preset)
    assert (result.success, result.fun, "-inf" in result.message) == (False, -np.inf, True)
    assert result.nfev < 5000


@pytest.mark.parametrize("tolerances", [{}, {"ftol": 1e-9, "xtol": 1e-9}])
@pytest.mark.parametrize("seed", range(4))
def test_flat_ground_is_no_optimum(seed, tolerances):
    times = np.linspace(0, 50, 200)

    def line(p):
        return p[0] * np.exp(-(((times - p[1]) / p[2]) ** 2))

    def misfit(p):
        return float(np.sum((line(p) - line([2, 6.5, 0.8])) ** 2))

    result = minimize(misfit, bounds=[(0, 5), (0, 50), (0.1, 4)], seed=seed, **tolerances)
    assert result.success == (result.fun < 1e-6)


@pytest.mark.parametrize("width", [1, 100])
@pytest.mark.parametrize("seed", range(4))
def test_one_step_of_a_rounded_parameter_is_no_optimum(width, seed):
    result = minimize(lambda x: (x[0] // width - 9) ** 2 + sphere(x[1]), [3.0, 2.0], seed=seed)
    assert (result.success, result.fun < 1e-9) == (True, True)


@pytest.mark.parametrize(
    ("f", "options"),
    [
        (lambda x: sphere(x[:2]), {}),
        (lambda x: float(np.maximum(np.abs(x) - 0.5, 0).sum()), {}),
        (lambda x: float(np.sqrt(np.abs(x - 1)).sum()), {}),
        (lambda x: float(x.sum()), {"bounds": (0, 4)}),
        (lambda x: sphere(x), {"integrality": True}),
    ],
    ids=["an unused parameter", "a flat bottom", "a cusp", "a corner", "integers"],
)
def test_an_unusual_optimum_is_still_one(f, options):
    result = minimize(f, [3.0, 2.0, 3.0], seed=1, **options)
    assert (result.success, result.fun < 1e-4) == (True, True)
    assert result.message.endswith("no step along any coordinate is lower")


def test_a_poll_outlasts_lost_results_and_a_checkpoint(tmp_path):
    es, rng = AsyncLMCMA(np.zeros(4), restarts=False, seed=1), np.random.default_rng(0)
    while es.stop_reason is None:
        assert es.evaluations < 600
        es.ask_many(int(rng.random() < 0.2))
        drive(es, sphere, 1)
        es.save(tmp_path / "run.ckpt")
        es = AsyncLMCMA.load(tmp_path / "run.ckpt")
    assert es.stop_reason.endswith("no step along any coordinate is lower")


@pytest.mark.parametrize("name", nist.NAMES)
def test_nist_data_are_read_and_modelled(name):
    call = nist.call(name)
    assert call.function(call.x0) > call.least
    if name.endswith("near"):
        assert call.polish(call.x0) == pytest.approx(call.least, rel=1e-3, abs=1e-14)


@pytest.mark.slow
def test_fits_end_soon_after_they_are_solved():
    overruns = []
    for name in ("Chwirut2", "DanWood", "Hahn1", "Kirby2", "Misra1b", "Rat42", "Roszman1"):
        call = nist.call(f"{name}-far")
        result = minimize(call.function, call.x0, seed=1)
        assert (result.success, result.fun) == (True, pytest.approx(call.least, rel=1e-6))
        solved = next(count for count, value in result.history if value < call.least * (1 + 1e-6))
        overruns.append(result.nfev / solved)
    assert np.median(overruns) < 3


@pytest.mark.slow
def test_a_long_curved_valley_is_followed_to_its_end():
    call = nist.call("Lanczos2-far")
    assert minimize(
        call.function, call.x0, target=call.least * 1.001, max_evaluations=20_000, seed=1
    ).success


def test_running_into_the_default_limit_is_no_success(monkeypatch):
    monkeypatch.setattr("lmcma_plugins.driver.launch._DEFAULT_BUDGET", 20)
    result = minimize(sphere, np.zeros(3), seed=1)
    assert (result.success, result.message) == (False, "reached max_evaluations")


def test_a_caller_who_only_injects_is_not_kept_waiting_for_a_poll():
    es = AsyncLMCMA(np.zeros(2), restarts=False, seed=1)
    while es.stop_reason is None:
        assert es.evaluations < 3000
        x = es.ask().x.clip(-5, 5)
        es.inject(x, sphere(x))
    assert es.best.value < 1e-12


def test_a_box_of_one_point_is_solved():
    assert minimize(sphere, [2.0, 2.0], bounds=(2, 2), seed=1).success
