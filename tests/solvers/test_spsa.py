"""SPSA minimises an expected value."""

import math

import numpy as np
import pytest
from numpy.testing import assert_allclose

from lmcma_plugins.core.problem.evaluation import Outcome
from lmcma_plugins.core.solvers.spsa.solver import Spsa, SpsaStart

from .support import Loop, domain_of, point_of_x0


class SeededLoop(Loop):
    """This loop calls ``f(x, rng)``. Points with one seed key get the same random numbers."""

    shares_seeds = True

    def evaluate(self, x, proposal):
        seed = proposal.seed_key if self.shares_seeds else len(self.results)
        return self.f(x, np.random.default_rng(seed))


def spsa(f, x0, workers=1, shares_seeds=True):
    domain = domain_of(x0)
    loop = SeededLoop(Spsa(domain), f, workers)
    loop.shares_seeds = shares_seeds
    return loop.begin(SpsaStart(point_of_x0(domain), domain.initial_steps, shares_seeds))


def answer(loop):
    return loop.solver.to_record()["average"]


def squared_error(x, rng):
    return np.sum((x - rng.normal(1, 0.5, x.size)) ** 2)


@pytest.mark.parametrize(("shares_seeds", "workers"), [(True, 1), (True, 16), (False, 1)])
def test_skewed_noise_leads_to_the_least_mean_and_not_the_least_median(shares_seeds, workers):
    # With e ~ Exp(1), f = x^2 + 2 e exp(-x) has the mean x^2 + 2 exp(-x), which is least where
    # x exp(x) = 1. Its median has ln(2) in place of e, and is least where x exp(x) = ln(2).
    of_mean, of_median = 0.567143, 0.444436

    def f(x, rng):
        return x[0] ** 2 + 2 * rng.exponential() * math.exp(-x[0])

    loop = spsa(f, [2.0], workers, shares_seeds).run(16_000)
    assert abs(answer(loop)[0] - of_mean) < (of_mean - of_median) / 3


def test_a_constraint_holds_in_expectation():
    # E[g] = x0 + x1 - 1, so the optimum is (0.5, 0.5) with a multiplier of 1.
    def f(x, rng):
        return Outcome(squared_error(x, rng), np.array([x.sum() - rng.normal(1, 0.5)]))

    loop = spsa(f, [-1.0, 0.0]).run(1000)
    multipliers = [loop.run(50).solver.to_record()["multipliers"] for _ in range(60)]
    assert_allclose(answer(loop), 0.5, atol=0.08)
    assert np.mean(multipliers) == pytest.approx(1, abs=0.2)


def test_repeated_pairs_show_whether_the_seed_is_used():
    rng = np.random.default_rng(0)
    ignoring = spsa(lambda x, _: squared_error(x, rng), np.zeros(3)).run(60)
    using = spsa(squared_error, np.zeros(3)).run(60)
    assert ignoring.solver.seed_tests.is_ignored
    assert not using.solver.seed_tests.is_ignored


@pytest.mark.parametrize(("challenger", "wins"), [(1.0, True), (30.0, False)])
def test_the_mean_jumps_only_to_a_better_point(challenger, wins):
    loop = spsa(squared_error, np.full(3, 10.0)).run(20)
    before = answer(loop)
    loop.solver.challenge(np.full(3, challenger))
    assert_allclose(answer(loop.run(12)), challenger if wins else before)


def test_a_restored_run_keeps_its_average():
    loop = spsa(squared_error, np.full(3, 5.0)).run(1500)
    fresh = spsa(squared_error, np.full(3, 5.0)).solver
    assert_allclose(answer(loop.restore_into(fresh).run(20)), 1, atol=0.15)
