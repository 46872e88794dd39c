"""A smooth optimum is certified where it is, and nothing else is."""

import numpy as np
import pytest

from lmcma_plugins import least_squares, minimize
from lmcma_plugins.benchmarks.calls import nist
from lmcma_plugins.core.problem.evaluation import Outcome
from lmcma_plugins.core.termination.certificate import Certificate, Finding
from lmcma_plugins.driver.pools.simulated import SimulatedPool
from lmcma_plugins.optimizer import AsyncLMCMA

N = 4
TURN = np.linalg.qr(np.random.default_rng(3).standard_normal((N, N)))[0]


def certified(f, centre, constraints=None, with_hessian=True, earlier=None, **options):
    domain = AsyncLMCMA(np.full(N, 2.0), 1.0, **options)._search._state.domain
    certificate = Certificate(domain, np.array(centre, float), [], with_hessian, earlier)
    while certificate.finding is None:
        x = certificate.place_of(key := min(certificate.wanted))
        limits = None if constraints is None else np.array(constraints(x), float)
        certificate.record(key, Outcome(float(f(x)), limits).outputs)
    return certificate


def finding(*arguments, **options):
    return certified(*arguments, **options).finding


def bowl(x, condition=1e4):
    return np.logspace(0, np.log10(condition), N) @ (TURN @ x) ** 2


@pytest.mark.parametrize("f", [bowl, lambda x: 7 + bowl(x), lambda x: -np.cos(x).sum()])
def test_a_smooth_minimum_passes(f):
    assert finding(f, np.zeros(N)) is Finding.OPTIMUM


def test_a_minimum_without_curvature_passes():
    assert finding(lambda x: np.sum(x**4), np.zeros(N), with_hessian=False) is Finding.OPTIMUM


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
@pytest.mark.parametrize("with_hessian", [False, True])
def test_the_floor_of_a_narrow_valley_does_not_pass(condition, with_hessian):
    found = finding(lambda x: bowl(x, condition), 0.1 * TURN[0], with_hessian=with_hessian)
    assert found in (Finding.NOT_YET, Finding.NEEDS_HESSIAN)


def test_the_floor_of_a_narrow_valley_that_bends_does_not_pass():
    def f(x):
        z = TURN @ x
        return (z[0] - z[1] ** 2) ** 2 + z[2:] @ z[2:] + 1e-9 * (z[1] - 1) ** 2

    assert finding(f, np.zeros(N)) is not Finding.OPTIMUM


def test_a_narrow_valley_passes_although_its_walls_are_no_parabolas():
    def f(x):
        z = TURN @ x
        return 1e-5 * z[0] ** 2 + z[1:] @ z[1:] + 3 * z[1] ** 3

    certificate = certified(f, np.full(N, 1e-13))
    assert (certificate.finding, certificate.is_mirrored) == (Finding.OPTIMUM, True)


@pytest.mark.parametrize(
    ("offset", "expected"), [(0.0, Finding.OPTIMUM), (1e-5, Finding.NOT_YET)], ids=str
)
def test_a_point_beside_an_earlier_certificate_needs_one_job_for_each_axis(offset, expected):
    earlier = certified(bowl, np.full(N, 2e-5), with_hessian=False)
    renewal = certified(bowl, np.full(N, offset), with_hessian=False, earlier=earlier)
    assert (earlier.finding, len(earlier.found)) == (Finding.NOT_YET, 4 * N + 5)
    assert (renewal.finding, len(renewal.found)) == (expected, N + 5)


def test_a_kink_far_from_an_earlier_certificate_is_seen():
    def f(x):
        return np.abs(x).sum() + x @ x

    earlier = certified(f, np.full(N, 0.1), with_hessian=False)
    assert finding(f, np.zeros(N), with_hessian=False, earlier=earlier) is Finding.UNSUITED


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


def cancelling(x):
    """Its rounding error stays that of 1, however small the value is."""
    return np.sum(np.sqrt(1 + np.cumsum(x) ** 2 / 9 + x * x) - 1)


@pytest.mark.parametrize(
    ("f", "n", "workers"), [(lambda x: x @ x, 16, 4), (lambda x: x @ x, 40, 8), (cancelling, 20, 8)]
)
def test_a_run_without_a_whole_hessian_returns_soon_too(f, n, workers):
    shift, x0 = np.random.default_rng(n).uniform(-3, 3, (2, n))
    answer, end = times(
        minimize, lambda x: f(x - shift), x0, workers, lambda x: f(x - shift) < 1e-8
    )
    assert end <= 2 * answer + 10 + 6 * n / workers


@pytest.mark.parametrize("name", ["Gauss3-far", "Roszman1-far", "Kirby2-far"])
def test_a_badly_scaled_minimum_is_certified(name):
    call = nist.call(name)
    result = minimize(call.function, call.x0, seed=1)
    assert (result.converged, result.fun) == (True, pytest.approx(call.least, rel=1e-8))
    assert result.nfev < 450


@pytest.mark.slow
def test_the_floor_of_a_nearly_level_valley_is_followed_to_its_end():
    call = nist.call("Bennett5-near")
    assert minimize(call.function, call.x0, seed=1).fun == pytest.approx(call.least, rel=1e-4)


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
