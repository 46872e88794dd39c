"""A caller may inject results, restart a rule, change its coordinates and store it."""

import copy

import numpy as np
import pytest

from lmcma_plugins.core.es.ageing import AgeingRule
from lmcma_plugins.core.es.generational import GenerationalRule
from lmcma_plugins.core.es.sampling import StepLimits
from lmcma_plugins.core.es.types import Stall

from .support import STEADY_STATE, build, cigar, covariance, run, score, sphere

steady_state = pytest.mark.parametrize("kind", STEADY_STATE)


def trained(kind, n=6):
    rule = build(kind, np.full(n, 3.0))
    run(rule, cigar, 600)
    return rule


@steady_state
def test_a_better_injected_point_draws_the_mean(kind):
    rule = trained(kind)
    distance = np.linalg.norm(rule.mean)
    rule.inject(np.zeros(6), score(0.0))
    assert rule.best_score == score(0.0)
    assert np.linalg.norm(rule.mean) < 0.6 * distance


@steady_state
def test_a_poor_and_distant_injected_point_changes_nothing(kind):
    rule = trained(kind)
    before = rule.mean.tolist(), rule.sigma, rule.best_score
    rule.inject(np.arange(6) * 100.0, score(1e9))
    assert (rule.mean.tolist(), rule.sigma, rule.best_score) == before


def test_converged_warm_start_data_narrow_the_steps():
    rule = build(AgeingRule, np.full(6, 3.0))
    for point in 1e-3 * np.random.default_rng(0).standard_normal((40, 6)):
        rule.inject(point, score(sphere(point)))
    assert 3e-4 < rule.relative_sigma < 3e-3
    assert np.abs(rule.mean).max() < 3e-3


@steady_state
def test_a_restart_forgets_the_shape_and_the_samples_in_flight(kind):
    rule, point = trained(kind), np.arange(6.0)
    late = rule.ask(np.random.default_rng(0))
    rule.restart(point, score(sphere(point)), 0.25)
    rule.tell(late, score(1e9))
    np.testing.assert_allclose(rule.mean, point)
    np.testing.assert_allclose(covariance(rule.factor), np.eye(6))
    assert rule.relative_sigma == pytest.approx(0.25, rel=0.3)
    assert min(map(sphere, run(rule, sphere, 1000))) < 1e-6


@steady_state
def test_a_restart_with_steps_ignores_even_a_good_late_result(kind):
    rule, point, steps = trained(kind), np.arange(6.0), np.geomspace(0.01, 1, 6)
    late = rule.ask(np.random.default_rng(0))
    rule.restart_with_steps(point, steps)
    rule.tell(late, score(0.0))
    np.testing.assert_allclose(rule.mean, point)
    np.testing.assert_allclose(rule.relative_sigma**2 * covariance(rule.factor), np.diag(steps**2))


def test_after_a_stall_the_ageing_rule_restarts_with_twice_the_window_or_reports_it():
    restarting, stopping = (build(AgeingRule, np.ones(2), restarts=on) for on in (True, False))
    window = restarting.window_size
    for rule in restarting, stopping:
        run(rule, lambda x: 1 + sphere(x), 700)
    assert (restarting.restart_index, restarting.window_size) == (1, 2 * window)
    assert restarting.stall is None
    assert stopping.restart_index == 0
    assert stopping.stall in (Stall.EQUAL_VALUES, Stall.NEGLIGIBLE_STEPS)


@steady_state
def test_permuted_coordinates_keep_the_distribution(kind):
    rule, source = trained(kind), np.array([3, 0, 5, 1, 2, 4])
    mean, matrix = rule.mean, covariance(rule.factor)
    rule.reshape(source, np.zeros(6), StepLimits(np.ones(6)))
    np.testing.assert_allclose(rule.mean, mean[source])
    np.testing.assert_allclose(covariance(rule.factor), matrix[np.ix_(source, source)], atol=1e-6)


@steady_state
def test_a_new_coordinate_begins_at_its_start_with_its_own_step_size(kind):
    rule, source = trained(kind), np.array([4, -1, 0])
    mean = rule.mean
    rule.reshape(source, np.full(3, 7.0), StepLimits(np.full(3, 2.0)))
    np.testing.assert_allclose(rule.mean, [mean[4], 7, mean[0]])
    assert 1 < rule.relative_sigma * rule.factor.diagonal[1] < 2.001


@steady_state
@pytest.mark.parametrize("n", [6, 70])
def test_a_record_restores_the_distribution(kind, n):
    rule, restored = trained(kind, n), build(kind, np.zeros(n), 5.0)
    restored.restore(copy.deepcopy(rule.to_record()))
    np.testing.assert_equal(restored.to_record(), rule.to_record())
    np.testing.assert_array_equal(restored.mean, rule.mean)
    np.testing.assert_array_equal(covariance(restored.factor), covariance(rule.factor))
    assert (restored.sigma, restored.best_score) == (rule.sigma, rule.best_score)
    run(restored, cigar, 600, seed=2)
    assert restored.best_score < rule.best_score


def test_a_record_resumes_the_generational_rule_exactly_within_a_generation():
    rule = trained(GenerationalRule)
    rule.ask(np.random.default_rng(0))
    restored = GenerationalRule.from_record(copy.deepcopy(rule.to_record()))
    assert restored.is_waiting
    np.testing.assert_array_equal(run(restored, cigar, 100), run(rule, cigar, 100))
