"""The steady-state rules bear results that come late, out of order or never."""

import copy

import numpy as np
import pytest

from .support import STEADY_STATE, build, run, score, sphere

pytestmark = pytest.mark.parametrize("kind", STEADY_STATE)


@pytest.mark.parametrize(("in_flight", "lost"), [(16, 0.0), (100, 0.0), (16, 0.5)])
def test_sigma_keeps_pace_with_the_distance_to_the_optimum(kind, in_flight, lost):
    rule = build(kind, np.full(10, 3.0))
    run(rule, sphere, 1500 + 30 * in_flight, in_flight, lost)
    assert sphere(rule.mean) < 1e-5
    step = rule.relative_sigma * np.linalg.norm(rule.factor.apply(np.eye(10)))
    assert 0.1 < step / np.linalg.norm(rule.mean) < 30


def test_sigma_grows_on_a_slope_although_all_results_are_late(kind):
    rule = build(kind, np.zeros(10))
    run(rule, np.sum, 1500, in_flight=100)
    assert rule.relative_sigma > 10


def test_the_estimate_of_the_workers_ignores_samples_that_never_return(kind):
    rule = build(kind, np.full(10, 3.0))
    run(rule, sphere, 1000, in_flight=40, lost=0.5)
    assert 10 < rule.in_flight < 30


@pytest.mark.parametrize("batch", [5, 60])
def test_the_order_of_results_between_two_asks_changes_neither_mean_nor_sigma(kind, batch):
    rule, rng = build(kind, np.full(10, 3.0)), np.random.default_rng(2)
    run(rule, sphere, 200)
    samples = [rule.ask(rng) for _ in range(batch)]
    replicas = [copy.deepcopy(rule) for _ in range(4)]
    for replica in replicas:
        for index in rng.permutation(batch):
            replica.tell(samples[index], score(sphere(samples[index].point)))
    first, *others = replicas
    assert first.sigma != rule.sigma
    assert not np.allclose(first.mean, rule.mean)
    for other in others:
        np.testing.assert_allclose(other.mean, first.mean, atol=1e-13)
        assert other.sigma == pytest.approx(first.sigma, rel=1e-13)


def test_a_lost_sample_is_handed_out_again_only_for_a_retry(kind):
    rule, rng = build(kind, np.zeros(4)), np.random.default_rng(0)
    retried, dropped = rule.ask(rng), rule.ask(rng)
    rule.tell_lost(retried, retry=True)
    rule.tell_lost(dropped, retry=False)
    np.testing.assert_array_equal(rule.ask(rng).point, retried.point)
    assert rule.ask(rng).job == 2
