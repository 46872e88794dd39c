"""A constraint's noise neither misleads the search nor costs its answer more than it must."""

import numpy as np
import pytest

from lmcma_plugins import minimize
from lmcma_plugins.core.portfolio.evolution.lagrangian import Lagrangian
from lmcma_plugins.optimizer import AsyncLMCMA


@pytest.mark.parametrize(("mean", "falls"), [(0.0, True), (1.0, False)])
def test_a_multiplier_that_drowns_the_objective_falls_unless_its_constraint_is_broken(mean, falls):
    rng, lagrangian = np.random.default_rng(0), Lagrangian(1)
    lagrangian.multipliers, lagrangian.penalties = np.full(1, 1e9), np.full(1, 1e9)
    for value, noise in rng.standard_normal((600, 2)):
        lagrangian.observe(value, np.array([mean + noise]), np.full(1, 3.0), 10, 20.0)
    assert (lagrangian.multipliers[0] < 1e3) == falls


@pytest.mark.parametrize("seed", range(3))
def test_a_constraint_that_is_mostly_noise_leaves_the_optimum_in_sight(seed):
    rng = np.random.default_rng(seed)

    def f(x):
        value = (x[0] - 1) ** 2 + 3e3 * (x[1] + 1) ** 2 if x.sum() < 2 else 1e10
        return value, [0.02 * (x[0] - 1) + 0.2 * rng.standard_normal()]

    result = minimize(f, [2.0, 1.0], constraints=True, seed=seed, max_evaluations=3000)
    assert result.fun < 1.0


def test_pairs_are_not_used_where_only_a_constraint_is_noisy():
    rng, es = np.random.default_rng(1), AsyncLMCMA(np.zeros(2), 1.0, seed=1)
    for _ in range(3000):
        candidate = es.ask()
        x = candidate.x
        es.tell(candidate, np.sum((x - 1) ** 4), constraints=[x[0] - 1 + rng.standard_normal()])
        assert not es._search._state.is_paired
    assert es._search._state.noise.has_noisy_constraints


@pytest.mark.slow
def test_few_runs_end_outside_a_noisy_boundary():
    def run(seed):
        rng = np.random.default_rng(seed)

        def f(x):
            return np.sum((x - 1) ** 2), [x.sum() - 1 + 0.05 * rng.standard_normal()]

        return minimize(f, np.zeros(2), constraints=True, seed=seed)

    results = [run(seed) for seed in range(12)]
    assert sum(result.converged for result in results) >= 11
    assert max(result.fun for result in results) < 0.5 + 0.25
