"""Gauss-Newton agrees with linear algebra, with its regression and with its secant model."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from lmcma_plugins.core.problem.residuals import SumOfSquares
from lmcma_plugins.core.problem.solver import Cause, JacobianMeasured, NoiseSeen, OptimumConfirmed
from lmcma_plugins.core.solvers.gauss_newton.solver import FitStart, GaussNewton

from .support import Loop, domain_of, point_of_x0

MODELS = [("regression", 6), ("secant", 66)]


def fitting(residuals, x0, workers=1, **bounds):
    domain = domain_of(x0, **bounds)
    loop = Loop(GaussNewton(domain), lambda x: SumOfSquares(residuals(x)), workers)
    return loop.begin(FitStart(point_of_x0(domain)))


def linear_system(n):
    rng = np.random.default_rng(n)
    return rng.standard_normal((2 * n, n)), rng.standard_normal(2 * n)


def stencil_points(loop):
    return [result.x.tobytes() for result in loop.results if result.proposal.is_difference]


@pytest.mark.parametrize("workers", [1, 8])
@pytest.mark.parametrize(("model", "n"), MODELS)
def test_linear_least_squares_agrees_with_lstsq(model, n, workers):
    matrix, target = linear_system(n)
    solution, (least,), _, _ = np.linalg.lstsq(matrix, target, rcond=None)
    loop = fitting(lambda x: matrix @ x - target, np.zeros(n), workers).run(40 * n)
    assert loop.solver.to_record()[model] is not None
    assert loop.end.cause is Cause.SMOOTH
    assert_allclose(loop.best.x, solution, atol=1e-6)
    (confirmed,) = loop.events_of(OptimumConfirmed)
    assert least * (1 - 1e-6) < confirmed.level <= least


@pytest.mark.parametrize(("model", "n"), MODELS)
def test_it_measures_the_analytic_jacobian(model, n):
    matrix, noise = linear_system(n)
    matrix /= np.sqrt(n)
    target = np.exp(matrix @ np.full(n, 0.3)) + 0.01 * noise
    loop = fitting(lambda x: np.exp(matrix @ x) - target, np.zeros(n)).run(60 * n)
    assert loop.solver.to_record()[model] is not None
    fit = loop.events_of(JacobianMeasured)[-1].fit
    jacobian = np.exp(matrix @ fit.x)[:, None] * matrix
    assert_allclose(fit.jacobian, jacobian, atol=1e-4)
    assert_allclose(fit.residuals @ jacobian, 0, atol=1e-5)


@pytest.mark.parametrize(("model", "n"), MODELS)
def test_the_model_holds_the_jacobian_before_any_stencil(model, n):
    matrix, target = linear_system(n)
    loop = fitting(lambda x: matrix @ x - target, np.zeros(n))
    loop.run(40 * n, until=lambda: loop.solver.to_record()["stencil"] is not None)
    assert not stencil_points(loop)
    assert_allclose(loop.solver.estimate(1, has_found_best=True), matrix, atol=1e-2)


def test_a_bound_ends_at_the_least_squares_of_the_other_columns():
    matrix, target = linear_system(4)
    upper = np.linalg.lstsq(matrix, target, rcond=None)[0][0] - 0.5
    others = np.linalg.lstsq(matrix[:, 1:], target - upper * matrix[:, 0], rcond=None)[0]
    loop = fitting(lambda x: matrix @ x - target, [upper - 1, 0, 0, 0], upper=[upper, 9, 9, 9])
    assert loop.run(300).events_of(OptimumConfirmed)
    assert_allclose(loop.best.x, [upper, *others], atol=1e-6)


def test_it_reports_noise_and_ends_within_it():
    (matrix, target), rng = linear_system(4), np.random.default_rng(1)
    loop = fitting(lambda x: matrix @ x - target + rng.normal(0, 1e-3, 8), np.zeros(4)).run(1000)
    assert loop.events_of(NoiseSeen)
    assert loop.end
    assert_allclose(loop.best.x, np.linalg.lstsq(matrix, target, rcond=None)[0], atol=0.05)


@pytest.mark.parametrize(("model", "n"), MODELS)
def test_a_restored_run_repeats_no_finished_point_of_a_stencil(model, n):
    matrix, target = linear_system(n)
    loop = fitting(lambda x: matrix @ x - target, np.zeros(n))
    loop.run(40 * n, until=lambda: len(stencil_points(loop)) == n + 1)
    assert not loop.end
    loop.restore_into(GaussNewton(loop.solver.domain)).run(40 * n)
    assert len(stencil_points(loop)) == len(set(stencil_points(loop))) == 3 * n
    assert_allclose(loop.events_of(JacobianMeasured)[-1].fit.jacobian, matrix, atol=1e-7)
