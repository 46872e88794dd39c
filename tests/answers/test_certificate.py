"""A smooth optimum is certified where it is, and nothing else is."""

import numpy as np
import pytest

from lmcma_plugins import least_squares, minimize
from lmcma_plugins.core.problem.evaluation import Outcome
from lmcma_plugins.core.termination.certificate import Certificate, Finding
from lmcma_plugins.driver.pools.simulated import SimulatedPool
from lmcma_plugins.optimizer import AsyncLMCMA

N = 4
TURN = np.linalg.qr(np.random.default_rng(3).standard_normal((N, N)))[0]


def finding(f, centre, constraints=None, has_workers=True, **options):
    domain = AsyncLMCMA(np.full(N, 2.0), 1.0, **options)._search._state.domain
    certificate = Certificate(domain, np.array(centre, float), [], has_workers)
    while certificate.finding is None:
        x = certificate.place_of(key := min(certificate.wanted))
        limits = None if constraints is None else np.array(constraints(x), float)
        certificate.record(key, Outcome(float(f(x)), limits).outputs)
    return certificate.finding


def bowl(x, condition=1e4):
    return np.logspace(0, np.log10(condition), N) @ (TURN @ x) ** 2


@pytest.mark.parametrize("f", [bowl, lambda x: 7 + bowl(x), lambda x: -np.cos(x).sum()])
def test_a_smooth_minimum_passes(f):
    assert finding(f, np.zeros(N)) is Finding.OPTIMUM


def test_a_minimum_without_curvature_passes():
    assert finding(lambda x: np.sum(x**4), np.zeros(N), has_workers=False) is Finding.OPTIMUM


@pytest.mark.parametrize(
    "f",
    [
        lambda x: np.abs(x).sum(),
        lambda x: np.abs(TURN @ x).max(),
        lambda x: bowl(x) + 1e-2 * abs(x[0] - x[1]),
        lambda x: 3.0,
    ],
)
def test_a_kink_or_a_plateau_is_unsuited(f):
    assert finding(f, np.zeros(N)) is Finding.UNSUITED


@pytest.mark.parametrize("condition", [1e2, 1e6, 1e10])
@pytest.mark.parametrize("has_workers", [False, True])
def test_the_floor_of_a_narrow_valley_does_not_pass(condition, has_workers):
    found = finding(lambda x: bowl(x, condition), 0.1 * TURN[0], has_workers=has_workers)
    assert found in (Finding.NOT_YET, Finding.NEEDS_HESSIAN)


def test_the_floor_of_a_narrow_valley_that_bends_does_not_pass():
    def f(x):
        z = TURN @ x
        return (z[0] - z[1] ** 2) ** 2 + z[2:] @ z[2:] + 1e-9 * (z[1] - 1) ** 2

    assert finding(f, np.zeros(N)) is not Finding.OPTIMUM


def test_a_saddle_that_rises_along_each_axis_does_not_pass():
    assert finding(lambda x: x @ x + 3 * x[0] * x[1], np.zeros(N)) is Finding.NOT_YET


@pytest.mark.parametrize(("sign", "expected"), [(1, Finding.OPTIMUM), (-1, Finding.NOT_YET)])
def test_a_slope_passes_only_if_it_presses_against_a_limit(sign, expected):
    def f(x):
        return sign * x[0] + x @ x

    assert finding(f, np.zeros(N), bounds=([0, -9, -9, -9], 9)) is expected
    assert finding(f, np.zeros(N), constraints=lambda x: [-x[0]]) is expected


def times(solve, f, x0, workers, is_answer):
    pool, answered = SimulatedPool(1), []

    def timed(x):
        answered.extend([pool.now] * int(is_answer(x)))
        return f(x)

    assert solve(timed, x0, workers=workers, executor=pool, seed=1).converged
    return answered[0], pool.now


@pytest.mark.parametrize("workers", [1, 16, 64, 256])
def test_a_smooth_run_returns_soon_after_its_answer(workers):
    def f(x):
        return bowl(x - 1, 100)

    answer, end = times(minimize, f, [3.0, -2.0, 0.5, 4.0], workers, lambda x: f(x) < 1e-8)
    assert end <= 1.5 * answer + 10 + 4 * N / workers


@pytest.mark.parametrize("workers", [1, 2, 8, 64])
def test_a_fit_returns_soon_after_its_answer(workers):
    t = np.linspace(0, 3, 25)

    def residuals(p):
        return p[0] / (1 + p[1] * t) - 2 / (1 + 0.8 * t) + 0.02 * np.sin(30 * t)

    least = 2 * least_squares(residuals, [1.0, 1.0], seed=0).cost
    is_answer = lambda p: np.sum(residuals(p) ** 2) < least + 1e-8  # noqa: E731
    answer, end = times(least_squares, residuals, [1.0, 2.0], workers, is_answer)
    assert end <= 1.5 * answer + 10 + 8 / workers


def test_a_line_through_large_abscissas_is_the_best_fit():
    seconds = np.linspace(0, 7200, 40)
    data = seconds / 900 + 0.2 * np.random.default_rng(5).standard_normal(40)
    slope = np.polyfit(seconds, data, 1)[0]
    fit = least_squares(lambda p: p[0] * (1.8e9 + seconds) + p[1] - data, [1, 1], seed=2)
    assert (fit.success, fit.x[0]) == (True, pytest.approx(slope, rel=1e-3))


@pytest.mark.slow
def test_a_valley_too_steep_for_any_straight_line_is_no_optimum():
    def f(x):
        return abs(x[0] - 1) + 1e8 * abs(x[0] ** 2 - x[1])

    result = minimize(f, [-1.2, 1.0], seed=1, callback=lambda so_far: so_far.nfev > 12_000)
    assert result.fun < 1e-3 or not result.converged
