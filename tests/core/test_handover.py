"""What the rule makes of the descent's end."""

from statistics import median

import numpy as np
import pytest

from lmcma_plugins import AsyncLMCMA
from tests.support import evaluations_to, ripples, told_candidates


def kinked(x):
    return float(np.abs(x - 1).sum())


def stepped(x):
    return float(np.sum(np.round(x - 1) ** 2))


def start(n, seed, **options):
    x0 = np.random.default_rng(seed).uniform(-5, 5, n)
    return AsyncLMCMA(x0, 3.0, seed=seed, **options)


def widest_first_window(es, f, evaluations):
    rule = es._search._state.es.rule
    return max(
        rule.window_size for _ in told_candidates(es, f, evaluations) if not rule.restart_index
    )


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


@pytest.mark.parametrize(
    ("options", "growth"),
    [
        ({"budget": 100_000}, 4),
        ({}, 2),
        ({"budget": 1500}, 1),
        ({"budget": 100_000, "restarts": False}, 1),
    ],
)
def test_after_a_smooth_optimum_the_window_is_what_the_budget_affords(options, growth):
    assert widest_first_window(start(10, 1, **options), ripples, 900) == 10 * growth


@pytest.mark.parametrize("f", [kinked, stepped])
def test_rough_ground_keeps_the_first_window(f):
    assert widest_first_window(start(10, 1, budget=100_000), f, 900) == 10
