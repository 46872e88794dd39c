"""What the rule makes of the descent's end."""

from statistics import median

import numpy as np
import pytest

from lmcma_plugins import AsyncLMCMA
from tests.support import evaluations_to, told_candidates


def kinked(x):
    return float(np.abs(x - 1).sum())


def stepped(x):
    return float(np.sum(np.round(x - 1) ** 2))


def start(n, seed, **options):
    x0 = np.random.default_rng(seed).uniform(-5, 5, n)
    return AsyncLMCMA(x0, 3.0, seed=seed, **options)


def test_kinks_cost_about_as_much_as_by_ranks_alone():
    default, ranks = (
        median(evaluations_to(start(20, seed, preset=preset), kinked, 1e-2) for seed in range(5))
        for preset in ("default", "ranks")
    )
    assert default < 1.1 * ranks


def test_the_rule_goes_on_from_the_step_that_the_model_has_reached():
    es = start(40, 1)
    search = es._search
    for _ in told_candidates(es, stepped, 1000, in_flight=64):
        if search._state.mean == pytest.approx(es.best.x):
            break
    assert es.evaluations < 1000
    assert search._state.leader == "model"
