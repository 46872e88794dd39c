"""The limited-memory factor and its updates agree with dense matrices."""

import math

import numpy as np
import pytest
from scipy.linalg import expm

from lmcma_plugins.core.es.ageing import AgeingRule
from lmcma_plugins.core.es.axes import orthonormalise, update_all_axes, update_few_axes
from lmcma_plugins.core.es.constants import AgeingConstants
from lmcma_plugins.core.es.elitist import PathMemory
from lmcma_plugins.core.es.factor import Factor
from lmcma_plugins.core.es.sampling import StepLimits
from lmcma_plugins.core.es.sizes import base_size

from .support import run


@pytest.mark.parametrize("n", [1, 3, 40])
def test_the_path_factor_is_a_root_of_the_dense_covariance(n):
    rng = np.random.default_rng(n)
    sigma0 = rng.uniform(0.5, 2, n)
    memory, factor = PathMemory(sigma0), Factor(sigma0)
    for _ in range(3 * base_size(n)):
        memory.update(factor, rng.standard_normal(n))
        c1, covariance = 1 / (10 * math.log(n + 1)), np.eye(n)
        for path in memory.vectors:
            covariance = (1 - c1) * covariance + c1 * np.outer(path, path)
        root = factor.apply(np.eye(n)).T
        np.testing.assert_allclose(root @ root.T, covariance * np.outer(sigma0, sigma0), atol=1e-10)
        np.testing.assert_allclose(factor.invert(np.eye(n)).T, np.linalg.inv(root), atol=1e-9)
    assert len(memory.vectors) == base_size(n)


@pytest.mark.parametrize("n", [6, 60, 300])
def test_the_learned_factor_matches_its_dense_form(n):
    rule = AgeingRule(np.ones(n), StepLimits(np.ones(n)), constants=AgeingConstants().for_ranks())
    run(rule, lambda x: x.cumsum() @ x.cumsum(), 50 * n)
    factor = rule.factor
    axes = factor.axes.astype(float)
    dense = np.diag(factor.diagonal) @ (np.eye(n) + axes.T @ np.diag(factor.stretch - 1) @ axes)
    assert factor.stretch.min() < 0.7
    np.testing.assert_allclose(factor.apply(np.eye(n)).T, dense, atol=1e-5)
    np.testing.assert_allclose(factor.invert(dense.T), np.eye(n), atol=5e-3)


def factor_with(stretch, n, rng):
    factor = Factor(np.ones(n))
    factor.axes = np.linalg.qr(rng.standard_normal((n, len(stretch))))[0].T
    factor.stretch = np.array(stretch)
    return factor


def exact_update(factor, rows, rates):
    root = factor.apply(np.eye(rows.shape[1]))
    return root @ expm(rows.T * rates @ rows) @ root


@pytest.mark.parametrize("seed", range(5))
def test_few_axes_follow_the_exact_update(seed):
    rng = np.random.default_rng(seed)
    factor = factor_with([300, 1 / 100, 5, 1 / 3], 60, rng)
    rows, rates = rng.standard_normal((30, 60)), 1e-3 * rng.standard_normal(30)
    variances, vectors = np.linalg.eigh(exact_update(factor, rows, rates))
    stretch, axes = np.sqrt(variances[[-1, 0, -2, 1]]), vectors.T[[-1, 0, -2, 1]]

    def error():
        turns = np.linalg.norm(factor.axes - (factor.axes * axes).sum(1)[:, None] * axes, axis=1)
        return np.append(turns, np.abs(np.log(factor.stretch / stretch)).sum())

    before = error()
    update_few_axes(factor, rows, rates, 4, fading=(0.0, 0.0))
    orthonormalise(factor)
    assert (error() < before / [8, 8, 8, 8, 2]).all()  # the stretches also give up their level
    np.testing.assert_allclose(factor.axes @ factor.axes.T, np.eye(4), atol=1e-5)


def test_all_axes_follow_the_exact_update_up_to_its_size():
    rng = np.random.default_rng(0)
    factor = factor_with([30, 2, 1, 0.1], 4, rng)
    rows, rates = rng.standard_normal((6, 4)), 0.005 * rng.standard_normal(6)
    exact = exact_update(factor, rows, rates)
    update_all_axes(factor, rows, rates)
    white = factor.invert(factor.invert(exact).T)
    np.testing.assert_allclose(white / white[0, 0], np.eye(4), atol=1e-4)


@pytest.mark.parametrize("n", [70, 300])
@pytest.mark.parametrize("free", [0, 1, 3])
def test_rows_that_span_few_directions_leave_the_factor_sound(n, free):
    rng, factor = np.random.default_rng(free), Factor(np.ones(n))
    for block in range(60):
        rows = (rng.standard_normal((40, n)) * (np.arange(n) < free)).astype(factor.axes.dtype)
        rows[-1] *= block % 3
        update_few_axes(factor, rows, 1e-3 * rng.standard_normal(40), 16, fading=(0.01, 0.1))
        orthonormalise(factor)
        assert np.linalg.norm(factor.axes, 2) < 1.01
    np.testing.assert_allclose(factor.invert(factor.apply(np.eye(n))), np.eye(n), atol=0.02)


def test_weak_axes_fade_and_strong_ones_stay():
    factor = factor_with([100, 1 / 50, 1.6, 0.7], 20, np.random.default_rng(0))
    update_few_axes(factor, np.zeros((2, 20)), np.zeros(2), 4, fading=(0.01, 0.1))
    assert factor.stretch == pytest.approx([100, 1 / 50, 1.6 / math.exp(0.1), 0.7 * math.exp(0.01)])
