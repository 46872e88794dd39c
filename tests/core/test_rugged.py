"""The population, jumps, and fresh starts of the descent."""

import pickle
from collections import deque

import numpy as np
import pytest

from lmcma_plugins import AsyncLMCMA
from lmcma_plugins.core.space.box import Box
from lmcma_plugins.core.strands.evolution.draw import Draw
from lmcma_plugins.core.strands.population import Population
from tests.support import (
    bowl,
    drive,
    evaluations_to,
    is_trial,
    ripples,
    sphere,
    strand_of,
    told_candidates,
    trials_among,
    valley,
    with_population,
)


@pytest.mark.parametrize("in_flight", [1, 64])
def test_a_population_converges_by_the_end_of_its_plan(in_flight):
    box, rng = Box(np.full(5, -5.0), np.full(5, 5.0), np.full(5, 2.0)), np.random.default_rng(1)
    population, queue = Population(0, 10_000, 5), deque()
    for number in range(10_000):
        if population.is_founded(number):
            queue.append((number, *population.trial(number, box, rng)))
        else:
            queue.append((number, number, rng.uniform(-5, 5, 5)))
        if len(queue) == in_flight:
            ticket, name, place = queue.popleft()
            assert np.abs(place).max() <= 5
            population.record(name, ticket, (0.0, ripples(place)), place, number)
    assert population.ranked[0][0][1] < 1e-6
    assert sorted(name for _, name in population.ranked) == sorted(population.members)
    assert len(population.members) == 4


def samples_of_the_rule(es, f, evaluations):
    candidates = told_candidates(es, f, evaluations)
    return np.array([c.x for c in candidates if isinstance(c._proposal, Draw)])


def test_workers_that_a_descent_cannot_use_go_to_the_population_and_then_to_the_rule():
    es = with_population()
    descent = strand_of(es._search, "descent").run
    while not descent.is_active:
        drive(es, bowl, 1)
    crowd = [es.ask() for _ in range(200)]
    assert descent.is_active
    members = strand_of(es._search, "population").population.size(es.evaluations)
    assert sum(map(is_trial, crowd)) == members > 30
    assert sum(isinstance(candidate._proposal, Draw) for candidate in crowd) > 180 - members


def test_its_memory_is_bounded():
    assert 8 * 10**5 * Population(0, 10**8, 10**5).size(0) < 64e6


def test_it_ends_with_a_budget_that_is_cut():
    es = with_population()
    es.budget = es.evaluations + 1000
    drive(es, bowl, 950)
    assert len(strand_of(es._search, "population").population.members) < 12


def test_the_rule_has_its_turn_after_a_population():
    es = with_population()
    assert trials_among(es, bowl, 3000) > 1800
    assert len(samples_of_the_rule(es, bowl, 1000)) <= 60
    while strand_of(es._search, "population").population is not None:
        drive(es, bowl, 1)
    assert trials_among(es, bowl, 500) == 0


@pytest.mark.parametrize("options", [{"budget": 900}, {"preset": "ranks"}, {"restarts": False}])
def test_these_options_rule_a_population_out(options):
    es = AsyncLMCMA(np.zeros(3), 1.0, seed=1, **options)
    assert trials_among(es, bowl, options.get("budget", 5000)) == 0


def test_noise_rules_it_out():
    """Its members would be the luckiest points, for good."""
    es, rng = AsyncLMCMA(np.zeros(3), 1.0, seed=1), np.random.default_rng(0)
    assert trials_among(es, lambda x: bowl(x) + 1e-9 * rng.normal(), 5000) == 0


def test_trials_keep_to_bounds_and_integers_whatever_becomes_of_them():
    es = with_population(within=10_000, bounds=(-2, 3), integrality=[True, False, False])
    rng, queue, trials = np.random.default_rng(0), [], 0
    for _ in range(2000):
        queue.append(candidate := es.ask())
        trials += is_trial(candidate)
        assert candidate.x[0] in range(-2, 4)
        assert np.abs(candidate.x - 0.5).max() <= 2.5
        if len(queue) > 16:
            late, fate = queue.pop(rng.integers(16)), rng.random()
            if fate > 0.1:  # or it is lost
                es.tell(late, bowl(late.x) if fate > 0.3 else np.nan)
    assert trials > 500


def test_a_checkpoint_amid_a_population_changes_nothing():
    es = with_population()
    drive(es, bowl, 300)
    copy = pickle.loads(pickle.dumps(es))
    assert np.array_equal(drive(es, bowl, 300), drive(copy, bowl, 300))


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


def test_a_jump_into_a_better_basin_gets_its_descent_despite_arrears():
    def two_bowls(x):
        return valley(x[1:]) + min(1 + (x[0] - 1) ** 2, 4 * (x[0] - 3) ** 2)

    es = AsyncLMCMA(np.full(10, 0.5), 1.0, seed=2)
    while es._search._results.leader != "perturbation":
        assert es.evaluations < 5000
        drive(es, two_bowls, 1)
    es._search._scheduler.accounts["descent"].credit = -10_000
    es._search._results.confirmed_down_to = np.inf  # beating a confirmed optimum also owes a run
    drive(es, two_bowls, 1000)
    assert es.best.value < 1e-8


def test_jumps_need_not_wait_until_the_samples_have_polished_their_optimum():
    es = AsyncLMCMA(np.random.default_rng(0).uniform(-5, 5, 10), 3.0, seed=1)
    results = es._search._results
    while results.optimum_at < 0:
        assert es.evaluations < 1000
        drive(es, ripples, 1)
    perturbation, results.samples.best = strand_of(es._search, "perturbation"), (0.0, -1.0)
    results.samples.step_share = 0.5
    assert not perturbation.demand(results).jobs
    results.samples.step_share = 0.01
    assert perturbation.demand(results).jobs
