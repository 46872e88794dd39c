"""Utilities, random directions and the archive each agree with a plain reference."""

import math

import numpy as np
import pytest

from lmcma_plugins.core.es.archive import Archive
from lmcma_plugins.core.es.ranks import normal_scores, parent_weights, utilities
from lmcma_plugins.core.es.sampling import normal_rows
from lmcma_plugins.core.es.types import WORST


def test_utilities_follow_rank_and_ties_share_theirs():
    scores = [(1.0, -5.0), WORST, (0.0, 2.0), (0.0, -math.inf), WORST, (0.0, 2.0), (0.0, 1.0)]
    by_rank = normal_scores(7)
    middle, last = by_rank[2:4].mean(), by_rank[5:].mean()
    expected = [by_rank[4], last, middle, by_rank[0], last, middle, by_rank[1]]
    assert utilities(scores, np.zeros(7, int)) == pytest.approx(expected)


def test_utilities_compare_within_a_group_only():
    scores = [WORST, (0.0, 1.0), (0.0, 9.0), (0.0, 2.0), (0.0, 3.0)]
    two, three = normal_scores(2), normal_scores(3)
    expected = [two[1], three[0], two[0], three[1], three[2]]
    assert utilities(scores, np.array([0, 1, 0, 1, 1])) == pytest.approx(expected)


@pytest.mark.parametrize("n", [64, 257])
def test_directions_from_the_table_are_uncorrelated_standard_normals(n):
    z = normal_rows(np.random.default_rng(n), 40_001, n).astype(float)
    assert np.abs(z.mean(axis=0)).max() < 0.025
    assert np.abs(z.T @ z / len(z) - np.eye(n)).max() < 0.03
    assert np.abs(np.corrcoef(z.T**2) - np.eye(n)).max() < 0.03
    assert np.mean(z**4) == pytest.approx(3, abs=0.05)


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
