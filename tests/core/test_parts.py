"""The factor, the box and the archive, each against a plain reference."""

import math

import numpy as np
import pytest

from lmcma_plugins import AsyncLMCMA
from lmcma_plugins.core.archive import Archive
from lmcma_plugins.core.box import Box
from lmcma_plugins.core.factor import Factor
from lmcma_plugins.core.paths import PathMemory
from lmcma_plugins.core.ranks import base_size, parent_weights
from tests.support import drive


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
    es = AsyncLMCMA(np.ones(n), 1.0, seed=1)
    drive(es, lambda x: x.cumsum() @ x.cumsum(), 50 * n)
    factor = es._rule.factor
    axes = factor.axes.astype(float)
    dense = np.diag(factor.diagonal) @ (np.eye(n) + axes.T @ np.diag(factor.stretch - 1) @ axes)
    assert factor.stretch.min() < 0.7
    np.testing.assert_allclose(factor.apply(np.eye(n)).T, dense, atol=1e-5)
    np.testing.assert_allclose(factor.invert(dense.T), np.eye(n), atol=5e-3)


def test_the_box_map_is_smooth_and_can_be_undone_on_any_mirror_image():
    box = Box(np.array([-1, 2, -np.inf]), np.array([3, np.inf, 0.0]), np.full(3, 0.5))
    points = np.linspace(-20, 20, 40_001)[:, None] * np.ones(3)
    x = box.decode(points)
    assert (x >= box.lower).all()
    assert (x <= box.upper).all()
    assert np.abs(np.diff(x, 2, axis=0)).max() < 2e-6
    for point in points[::397]:
        np.testing.assert_allclose(box.encode(box.decode(point), near=point), point, atol=1e-6)


@pytest.mark.parametrize("ageing", [False, True])
def test_the_archive_holds_the_newest_then_best_in_any_order(ageing):
    rng = np.random.default_rng(0)
    results = [(i // 7 * ageing, (0.0, rng.random()), i, rng.random(3)) for i in range(60)]
    kept = sorted(results, key=lambda result: (-result[0], result[1]))[:10]
    parents = [result[3] for result in sorted(kept, key=lambda result: result[1])[:5]]
    for _ in range(5):
        archive = Archive(np.zeros(3), 10, 0.5)
        for index in rng.permutation(60):
            archive.add(*results[index])
        np.testing.assert_allclose(archive.mean(), parent_weights(5) @ parents)
