"""Default arguments on parameters of any size."""

import numpy as np
import pytest

from lmcma_plugins import AsyncLMCMA, minimize
from tests.support import sphere

pytestmark = pytest.mark.filterwarnings("ignore:overflow", "ignore:invalid value")


def fit(times, truth):
    """The misfit of a decay, or of a growth, above a base line."""

    def curve(p):
        return p[0] * np.exp(-p[1] * times) + p[2]

    return lambda p: float(np.sum((curve(p) - curve(truth)) ** 2))


def first_steps(x0, **options):
    return AsyncLMCMA(x0, **options)._search.steps


@pytest.mark.parametrize("highest", [2e3, 1e8, 1e15])
def test_bounds_that_give_only_the_sign_set_no_step(highest):
    f = fit(np.linspace(0, 8, 30), [4, 0.6, 1.5])
    result = minimize(f, [3, 1, 1], bounds=(0, highest), seed=1)
    assert (result.success, result.nfev < 600) == (True, True)
    assert result.x == pytest.approx([4, 0.6, 1.5], abs=1e-6)


@pytest.mark.parametrize(
    ("span", "truth", "x0"),
    [
        (50, [4, -0.07, 30], [8, -0.1, 8]),
        (50, [4, -0.07, 30], [3, -0.2, 30]),
        (2e7, [900, 3e-7, 50], [1e3, 1e-7, 10]),
        (1e-5, [2e-3, 4e5, 1e-4], [1e-3, 1e5, 1e-3]),
    ],
)
def test_each_parameter_has_its_own_size(span, truth, x0):
    result = minimize(fit(np.linspace(0, span, 30), truth), x0, seed=2)
    assert result.success
    assert result.x == pytest.approx(truth, rel=1e-5)


@pytest.mark.parametrize("budget", [None, 500])
@pytest.mark.parametrize("x0", [[1e-7, 2], [1e-25, 2, 3], [1e-30, 1e-30], [1e14, 1e-14]])
def test_a_poor_guess_is_outgrown(x0, budget):
    result = minimize(sphere, x0, max_evaluations=budget, seed=1)
    assert (result.success, result.nfev <= 500) == (True, True)
    assert result.x == pytest.approx(1, abs=1e-6)


def test_an_optimum_far_beyond_the_start_is_reached():
    result = minimize(lambda x: sphere(x / 3e8), [2.0, 1.0], bounds=(0, 1e10), seed=1)
    assert (result.success, result.nfev < 500) == (True, True)
    assert result.x == pytest.approx(3e8, rel=1e-6)


def test_a_real_box_and_a_given_step_are_obeyed():
    assert first_steps([0.01, 0.0], bounds=(-4, 4)) == pytest.approx(2)
    assert first_steps(None, bounds=[(-4e7, 4e7)]) == pytest.approx(2e7)
    assert first_steps([3.0, 3.0, 3.0], bounds=(0, 100)) == pytest.approx(25)
    assert first_steps([2.0, 1e-3, 1.0], sigma0=1e5, bounds=(0, 1e10)) == pytest.approx(1e5)


def test_a_random_start_is_seldom_taken_for_one_of_many_scales():
    starts = np.random.default_rng(0).uniform(-5, 5, (100, 200))
    assert sum(first_steps(x0).min() < 1 for x0 in starts) <= 3
    two_scales = starts[0] * np.resize([1, 1, 1e-3], 200)
    assert first_steps(two_scales) == pytest.approx(np.abs(two_scales) / 2)
