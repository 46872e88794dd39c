"""The paper's rule follows the equations at the top of `elitist.py`."""

import math

import numpy as np
import pytest

from lmcma_plugins.core.es.elitist import ElitistRule
from lmcma_plugins.core.es.types import WORST, Stall

from .support import build, cigar, covariance, run, score, sphere


class DenseRule:
    """This is the docstring of `elitist.py`, with a dense C and lengths in units of sigma0."""

    def __init__(self, start, workers):
        self.n, self.has_been_full = start.size, False
        self.L = 4 + math.floor(3 * math.log(self.n))
        self.start = self.last_mean = start
        self.archive, self.paths = [], {}
        self.sigma, self.v, self.time = 1.0, None, 0
        self.p, self.C = np.zeros(self.n), np.eye(self.n)
        self.set_workers(workers)

    def set_workers(self, workers):
        self.workers, self.m = workers, max(4, round(2 * math.sqrt(workers)))
        del self.archive[self.m :]

    @property
    def mean(self):
        k = len(self.archive)
        if not k:
            return self.start
        w = math.log(k + 0.5) - np.log(np.arange(1, k + 1))
        weighted = np.average([x for _, x in self.archive], axis=0, weights=w)
        return weighted if self.has_been_full else self.start + k / self.m * (weighted - self.start)

    @property
    def worst(self):
        return self.archive[-1][0] if len(self.archive) == self.m else math.inf

    def tell(self, x, value, worst_at_ask, workers_at_ask):
        self.archive = sorted([*self.archive, (value, x)], key=lambda result: result[0])[: self.m]
        self.has_been_full |= len(self.archive) == self.m
        s = 1 if value < worst_at_ask else 0
        self.sigma *= math.exp((s - 0.45) / (0.55 * max(1 + self.n / 2, 1.5 * workers_at_ask)))

    def update_covariance(self):
        d, self.last_mean = (self.mean - self.last_mean) / self.sigma, self.mean
        variance = d @ np.linalg.solve(self.C, d) / self.n
        self.v = variance if self.v is None else 0.9 * self.v + 0.1 * variance
        c, c1 = 1 / self.L, 1 / (10 * math.log(self.n + 1))
        self.p = (1 - c) * self.p + math.sqrt(c * (2 - c)) * d / math.sqrt(self.v)
        if len(self.paths) == self.L:
            times = list(self.paths)
            gap, later = min((times[j] - times[j - 1], times[j]) for j in range(1, self.L))
            del self.paths[later if gap < self.L else times[0]]
        self.time += 1
        self.paths[self.time] = self.p
        k = len(self.paths)
        self.C = (1 - c1) ** k * np.eye(self.n)
        for j, p in enumerate(self.paths.values(), 1):
            self.C += c1 * (1 - c1) ** (k - j) * np.outer(p, p)


# L is even at these n, so that the path is updated after exactly L results.
@pytest.mark.parametrize(("n", "workers"), [(4, 1), (8, 1), (8, 9), (30, 16)])
def test_mean_sigma_and_covariance_follow_the_equations(n, workers):
    sigma0, rng = np.geomspace(0.5, 2, n), np.random.default_rng(n)
    rule = build(ElitistRule, 3 * sigma0, sigma0, workers=workers)
    dense, pending = DenseRule(np.full(n, 3.0), workers), []
    # Below n = 30, the run is long enough for the oldest path to be dropped.
    for results in range(dense.L**2 * (dense.L + 2) if n < 30 else 500):
        samples = [rule.ask(rng) for _ in range(workers - len(pending))]
        dense.set_workers(rule.in_flight)  # The equations take W as given.
        if results and results % dense.L == 0:
            dense.update_covariance()
        for sample in samples:
            if sample.job % 2 == 0:
                when_pair_was_sampled = dense.worst, dense.workers
            pending.append((sample, *when_pair_was_sampled))
        np.testing.assert_allclose(rule.mean / sigma0, dense.mean, atol=1e-7 * dense.sigma)
        assert rule.relative_sigma == pytest.approx(dense.sigma, rel=1e-9, abs=0)
        if results % dense.L == 0:
            actual = covariance(rule.factor) / np.outer(sigma0, sigma0)
            np.testing.assert_allclose(actual, dense.C, atol=1e-6 * dense.C.max())
        sample, *at_ask = pending.pop(0)
        x = sample.point / sigma0
        rule.tell(sample, score(cigar(x)))
        dense.tell(x, cigar(x), *at_ask)
    assert np.linalg.cond(dense.C) > 3  # A shape was learned, so C = I would not pass.


def test_samples_are_mirrored_pairs_with_the_covariance_of_the_rule():
    rule, rng = build(ElitistRule, np.full(4, 3.0)), np.random.default_rng(0)
    run(rule, cigar, 400)
    points = np.array([rule.ask(rng).point for _ in range(4000)])
    steps = (points - rule.mean) / rule.relative_sigma
    np.testing.assert_allclose(steps[1::2], -steps[::2], atol=1e-8)
    white = np.linalg.solve(np.linalg.cholesky(covariance(rule.factor)), steps.T)
    np.testing.assert_allclose(np.cov(white), np.eye(4), atol=0.1)


def test_a_failure_shrinks_sigma_and_leaves_the_mean():
    rule = build(ElitistRule, np.ones(4))
    rule.tell(rule.ask(np.random.default_rng(0)), WORST)
    np.testing.assert_array_equal(rule.mean, np.ones(4))
    assert math.log(rule.sigma) == pytest.approx(-0.45 / (0.55 * 3))


def test_the_rule_stalls_at_the_smallest_sigma_of_the_paper():
    rule = build(ElitistRule, np.full(2, 1e-17), 1e-17)
    assert rule.stall is None
    run(rule, sphere, 300)
    assert rule.sigma < 1e-20
    assert rule.stall is Stall.SMALLEST_SIGMA
