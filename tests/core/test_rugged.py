"""Jumps, and fresh starts of the descent."""

import numpy as np

from lmcma_plugins import AsyncLMCMA
from lmcma_plugins.core.portfolio.policy.table import demand_of
from tests.support import (
    drive,
    evaluations_to,
    ripples,
    sphere,
    valley,
)


def test_offspring_keep_to_bounds_and_integers_whatever_becomes_of_them():
    es = AsyncLMCMA(np.zeros(3), 1.0, seed=1, bounds=(-2, 3), integrality=[True, False, False])
    rng, queue, offspring = np.random.default_rng(0), [], 0
    for _ in range(3000):
        queue.append(candidate := es.ask())
        offspring += es._search.solver_of(candidate) == "variation"
        assert candidate.x[0] in range(-2, 4)
        assert np.abs(candidate.x - 0.5).max() <= 2.5
        if len(queue) > 16:
            late, fate = queue.pop(rng.integers(16)), rng.random()
            if fate > 0.1:  # or it is lost
                es.tell(late, ripples(late.x) if fate > 0.3 else np.nan)
    assert offspring > 30


def test_descents_that_lead_start_anywhere_in_the_box():
    """The deeper bowl is so far away that neither a restart nor a perturbation gets there."""

    def two_bowls(x):
        return min(1 + sphere(x + 4), sphere(x - 2))

    es = AsyncLMCMA(np.full(20, -3.0), 1.0, bounds=(-5, 5), seed=1, budget=4000)
    drive(es, two_bowls, 4000)
    assert es.best.value < 1e-9


def test_jumps_learn_the_width_of_ripples():
    def cost(seed):
        x0 = np.random.default_rng(seed).uniform(-5, 5, 20)
        return evaluations_to(AsyncLMCMA(x0, 3.0, seed=seed), ripples, 1e-8, most=6000)

    assert np.median([cost(seed) for seed in range(3)]) < 6000


def test_a_jump_into_a_better_basin_gets_its_descent():
    def two_bowls(x):
        return valley(x[1:]) + min(1 + (x[0] - 1) ** 2, 4 * (x[0] - 3) ** 2)

    def cost(seed):
        es = AsyncLMCMA(np.full(10, 0.5), 1.0, seed=seed)
        return evaluations_to(es, two_bowls, 1e-8, most=2500)

    assert np.median([cost(seed) for seed in range(5)]) < 2500


def test_jumps_need_not_wait_until_the_samples_have_polished_their_optimum():
    es = AsyncLMCMA(np.random.default_rng(0).uniform(-5, 5, 10), 3.0, seed=1)
    results = es._search._state
    while not results.optimum.is_smooth:
        assert es.evaluations < 1000
        drive(es, ripples, 1)
    mutation = es._search._portfolio.runs.policies["variation"]
    results.leader, mutation.results = "", 100  # Its first try is over.
    results.es.move_to(results.incumbent.point, (0.0, -1.0), 0.5)
    assert not demand_of(mutation).jobs
    results.es.move_to(results.incumbent.point, (0.0, -1.0), 0.01)
    assert demand_of(mutation).jobs
