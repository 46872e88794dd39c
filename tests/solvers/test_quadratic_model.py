"""The quadratic model recovers a quadratic."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from lmcma_plugins.core.solvers.quadratic_model.region import fit_quadratic
from lmcma_plugins.core.solvers.quadratic_model.solver import ModelStart, QuadraticModel

from .support import Loop, convex_quadratic, domain_of


def with_results(f, n, count, workers):
    loop = Loop(QuadraticModel(domain_of(np.zeros(n))), f, workers)
    for x in np.random.default_rng(1).standard_normal((count, n)):
        loop.add(x)
    return loop


def data(n, count):
    f, hessian, minimiser = convex_quadratic(n, 10)
    steps = np.random.default_rng(1).standard_normal((count, n)) / np.sqrt(n)
    changes = np.array([f(step) for step in steps]) - f(np.zeros(n))
    return steps, changes, -hessian @ minimiser, hessian


def test_enough_results_give_the_gradient_and_the_hessian():
    steps, changes, gradient, hessian = data(5, 60)
    slopes, fitted = fit_quadratic(steps, changes, np.zeros((5, 5)))
    assert_allclose(slopes, gradient, atol=0.01)
    assert_allclose(fitted, hessian, atol=0.02)


def test_few_results_keep_a_true_hessian_and_give_the_gradient():
    steps, changes, gradient, hessian = data(5, 8)
    slopes, fitted = fit_quadratic(steps, changes, hessian)
    assert_allclose(slopes, gradient, atol=0.3)
    assert_allclose(fitted, hessian, atol=0.5)


@pytest.mark.parametrize("workers", [16, 64])
def test_a_run_ends_at_the_minimiser(workers):
    f, _, minimiser = convex_quadratic(5, 1e3)
    loop = with_results(f, 5, 12, workers)
    loop.begin(ModelStart(loop.best, 0, workers)).run(40 * workers)
    assert loop.end
    assert_allclose(loop.best.x, minimiser, atol=1e-6)


def test_restored_results_lead_to_the_minimiser_sooner_than_a_new_fit_could():
    f, _, minimiser = convex_quadratic(8, 10)
    loop = with_results(f, 8, 90, workers=4)
    loop.restore_into(QuadraticModel(loop.solver.domain))
    # A quadratic in 8 coordinates has 45 terms.
    loop.begin(ModelStart(loop.best, 0, 4)).run(20)
    assert_allclose(loop.best.x, minimiser, atol=0.02)
