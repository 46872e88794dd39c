import math

import numpy as np
import pytest

from lmcma_plugins import AsyncLMCMA, minimize
from lmcma_plugins.core.portfolio.evolution.average import Average, Segment
from lmcma_plugins.core.portfolio.noise import NoiseEstimate, Repeat
from lmcma_plugins.core.problem.evaluation import Outcome
from lmcma_plugins.core.solvers.quasi_newton.probe import Probe
from tests.support import drive, evaluations_to, sphere, told_candidates


def noisy(seed, size=1.0):
    rng = np.random.default_rng(seed)
    return lambda x: sphere(x) + size * rng.normal()


@pytest.mark.parametrize("in_flight", [1, 32])
def test_the_recommendation_beats_the_luckiest_sample(in_flight):
    es = AsyncLMCMA(np.zeros(20), 1.0, seed=1)
    drive(es, noisy(1), 10_000, in_flight)
    assert sphere(es.recommendation) < 0.12 < sphere(es.best.x)


@pytest.mark.parametrize("f", [sphere, lambda x: float(np.abs(x - 1).sum()), lambda x: x[0] // 1])
def test_on_an_exact_function_it_is_the_best_point(f):
    es = AsyncLMCMA(np.zeros(5), 1.0, bounds=(-9, 9), seed=1)
    assert np.array_equal(es.recommendation, np.zeros(5))
    for _ in range(10):
        drive(es, f, 300, in_flight=3)
        assert np.array_equal(es.recommendation, es.best.x)


@pytest.mark.parametrize(("noise_share", "expected"), [(0.3, 9.0), (0.9, 5.5)])
def test_a_moving_mean_is_averaged_only_where_noise_moves_it(noise_share, expected):
    average = Average()
    for place in range(10):
        average.add_segment(Segment(16, np.array([float(place)]), 0.0, 8.0, 6.0, noise_share), 0)
    assert average.estimate().mean == pytest.approx([expected])


@pytest.mark.parametrize(("violation", "expected"), [(0.05, 0.0), (1.0, 1.0)])
def test_a_run_that_ends_well_outside_a_noisy_constraint_is_not_recommended(violation, expected):
    average = Average()
    average.add_segment(Segment(16, np.zeros(1), 0.0, -3.0, 1.0, 1.0, 3.0, violation), 0)
    for _ in range(2):
        average.add_segment(Segment(16, np.ones(1), 0.0, 0.0, 1.0, 1.0, 3.0, 0.0), 1)
    assert average.estimate().mean == [expected]


def test_a_restart_does_not_spoil_it():
    es, f = AsyncLMCMA(np.zeros(5), 1.0, seed=1), noisy(1, 1e-5)
    while es._search._state.es.rule.restart_index == 0:
        assert es.evaluations < 60_000
        drive(es, f, 10)
    for _ in range(20):
        assert sphere(es.recommendation) < 1e-4
        drive(es, f, 20)


def test_the_window_follows_the_noise_up_and_down():
    es, sizes = AsyncLMCMA(np.zeros(20), 1.0, seed=1), []
    for f in (noisy(1, 0.0), noisy(2, 100.0), noisy(3, 1e-9)):
        drive(es, lambda x, f=f: f(x) + float(np.abs(x - 1).sum()), 1500 if sizes else 100)
        sizes.append(es._search._state.es.rule.window.widening)
    assert sizes[0] == sizes[2] == 1 < 2 < sizes[1]


def test_a_share_that_looks_clean_by_chance_brings_no_restart():
    es = AsyncLMCMA(np.zeros(20), 1.0, seed=1)
    rule, noise, f = es._search._state.es.rule, es._search._state.noise, noisy(1)
    drive(es, f, 4000)
    noise.noise_share, restarts = 0.4, rule.restart_index
    noise.repeats += 1
    es._search._state.es.adaptation.after_repeat(rule, noise)
    rule.declare_stall()
    es.ask_many(20)
    assert rule.restart_index == restarts


def test_a_floor_that_raises_the_noise_is_lowered():
    rng, es = np.random.default_rng(0), AsyncLMCMA(np.zeros(20), 1.0, seed=1)

    def f(x):
        return sphere(x) * rng.lognormal()

    es._search._portfolio.spsa.disable()  # SPSA would take the raised floor for a bias of ranks
    drive(es, f, 4000)
    es._search._state.es.adaptation.floor.log_coefficient += 3
    drive(es, f, 12_000)
    assert sphere(es.recommendation) < 0.01  # at that floor it would stay above 0.1


def test_an_outside_point_counts_by_the_mean_of_its_values():
    es = AsyncLMCMA(np.zeros(2), 1.0)
    for x, value in [([1, 1], -1), *[([1, 1], 10)] * 20, *[([2, 2], 0)] * 20]:
        es.inject(x, value)
    assert (es.recommendation.tolist(), es.best.x.tolist()) == ([2, 2], [1, 1])


@pytest.mark.parametrize("preset", ["default", "ranks", "paper"])
@pytest.mark.parametrize("in_flight", [1, 16])
@pytest.mark.slow
def test_a_search_whose_first_results_all_fail_stays_at_its_start(preset, in_flight):
    def f(x):
        return sphere(x + 0.9) if x @ x < 1 else math.nan

    for seed in range(4):
        es = AsyncLMCMA(np.zeros(10), 0.7, seed=seed, preset=preset)
        drive(es, f, 400 if preset == "default" and in_flight == 1 else 4000, in_flight)
        assert es.best.value < 1e-8


def test_longer_steps_are_tried_too():
    es = AsyncLMCMA(np.zeros(5), 0.01, seed=1)
    drive(es, lambda x: sphere(x) if x @ x > 0.25 else math.nan, 600)
    assert es.best.value < 1e-8


def test_a_run_without_any_value_ends():
    result = minimize(lambda x: math.nan, np.zeros(3), 1.0)
    assert (result.success, result.message) == (False, "no evaluation has given a value")


@pytest.mark.parametrize("preset", ["default", "ranks"])
@pytest.mark.parametrize("trouble", ["random", "outage"])
@pytest.mark.slow
def test_failures_by_chance_cost_little_more_than_themselves(preset, trouble):
    def good_evaluations(seed, troubled):
        rng, calls, good = np.random.default_rng(seed), [], []

        def f(x):
            calls.append(x)
            fails = rng.random() < 0.7 if trouble == "random" else 500 < len(calls) < 1500
            if troubled and fails:
                return math.nan
            good.append(x)
            return float(np.abs(x - 1).sum())

        evaluations_to(AsyncLMCMA(np.zeros(20), 1.0, seed=seed, preset=preset), f, 1e-6)
        return len(good)

    seeds = range(16 if preset == "default" else 5)  # its runs differ by a fifth
    troubled, calm = (np.mean([good_evaluations(s, t) for s in seeds]) for t in (True, False))
    assert troubled < 1.35 * calm


@pytest.mark.parametrize("seed", range(6))
def test_a_point_that_fails_twice_by_chance_spoils_no_gradient(seed):
    rng = np.random.default_rng(seed)
    es = AsyncLMCMA(np.zeros(60), 1.0, seed=seed)
    told = []
    while len(told) < 1000 and (es.best is None or es.best.value > 1e-10):
        told += told_candidates(es, lambda x: math.nan if rng.random() < 0.7 else sphere(x), 1)
    assert es.best.value <= 1e-10
    assert sum(isinstance(c._proposal, Probe) for c in told) < 700  # three gradients


def test_the_budget_may_change():
    def probes_within(budget):
        es = AsyncLMCMA(np.zeros(50), 1.0, seed=1, budget=1e5)
        es.budget = budget
        return sum(isinstance(c._proposal, Probe) for c in told_candidates(es, sphere, 100))

    assert probes_within(100) == 0 < probes_within(4000)  # a descent needs three iterations
    es = AsyncLMCMA(np.zeros(11), 3.0, seed=1, budget=1e5)
    with pytest.raises(ValueError, match="budget must be at least 1, got 0"):
        es.budget = 0


def test_a_long_step_after_short_ones_raises_no_suspicion_of_noise():
    noise = NoiseEstimate(measures_noise=True)
    noise.recent = [1e-12 * index for index in range(31)] + [16.0]
    for second, is_suspicious in ((16 + 2e-8, False), (16.001, True)):
        noise.observe(Repeat(np.ones(2), 16.0, False), (), Outcome(second))
        assert noise.suspicious == is_suspicious
