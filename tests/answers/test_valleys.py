"""The floor of a curved, kinked valley passes the final check only at its lowest point."""

import numpy as np
import pytest

from lmcma_plugins import minimize
from lmcma_plugins.driver.options import Cap
from tests.answers.valleys import examine

pytestmark = pytest.mark.slow


def parabola(x, walls=1e3):
    return abs(x[0] - 1) + walls * abs(x[0] ** 2 - x[1])


def solve(f, x0, noise, seed, cap=25_000, **options):
    rng = np.random.default_rng(seed)
    noisy = lambda x: f(x) + noise * rng.standard_normal()  # noqa: E731
    return minimize(noisy, x0, seed=seed, max_evaluations=Cap(cap), **options)


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize(("walls", "noise"), [(1e7, 0.0), (1e8, 0.0), (1e10, 0.0), (1e3, 1e-2)])
def test_a_valley_too_steep_for_any_straight_line_is_no_optimum(walls, noise, seed):
    result = solve(lambda x: parabola(x, walls), [-1.2, 1.0], noise, seed, cap=12_000)
    assert parabola(result.x, walls) < 1e-3 + 10 * noise or not result.converged


@pytest.mark.parametrize(("walls", "noise", "seed"), [(1e2, 1e-2, 107), (1e4, 1e-3, 115)])
def test_two_runs_that_stick_close_together_prove_nothing(walls, noise, seed):
    result = solve(lambda x: parabola(x, walls), [-1.2, 1.0], noise, seed, cap=40_000)
    assert (result.converged, parabola(result.x, walls) < 10 * noise) == (True, True)


@pytest.mark.parametrize("seed", [2, 4, 12, 13, 27])  # Each has another shape.
def test_a_noisy_valley_is_followed_to_its_lowest_point(seed):
    assert examine(seed) == (True, True)


@pytest.mark.parametrize("seed", [2, 4, 13])
def test_integers_beside_a_noisy_valley_do_not_hide_its_slope(seed):
    def f(x):
        return parabola(x) + abs(x[2] - 2) + abs(x[3])

    bounds = [(-3, 3), (-3, 4), (-5, 5), (-9, 9)]
    result = solve(f, [-1.2, 1, 0, 3], 0.01, seed, bounds=bounds, integrality=[0, 0, 1, 1])
    assert (result.converged, f(result.x) < 0.1) == (True, True)


@pytest.mark.parametrize("seed", [0, 3])
def test_an_unused_parameter_does_not_run_away_while_a_valley_is_followed(seed):
    result = solve(parabola, [-1.2, 1.0, 3.0], 0.01, seed)
    assert (result.converged, parabola(result.x) < 0.1) == (True, True)
