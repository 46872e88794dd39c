import pickle
from collections import Counter

import numpy as np
import pytest

from lmcma_plugins import AsyncLMCMA

from .support import X0, drive, excess, seeded, shortage


def test_twins_share_a_seed_and_pairs_do_not():
    told = drive(seeded(X0), shortage, 300, workers=8)
    counts = Counter(candidate.seed for candidate in told)
    assert all(type(seed) is int and 0 <= seed < 2**31 for seed in counts)
    assert Counter(counts.values())[2] > 135
    assert AsyncLMCMA([0.0]).ask().seed is None


@pytest.mark.parametrize("workers", [1, 16, 256])
def test_it_minimises_the_mean_and_not_the_median(workers):
    es = seeded()
    drive(es, shortage, 3000, workers)
    assert excess(es.recommendation) < 0.05  # the median's is 2.4


def test_without_seeds_skewed_noise_also_leads_to_the_mean():
    rng, es = np.random.default_rng(0), AsyncLMCMA([4.0, 4.0], 1.0, seed=0)
    drive(es, lambda x, _: shortage(x, rng.integers(2**31)), 6000, workers=16)
    assert excess(es.recommendation) < 0.25  # the median's is 2.4


@pytest.mark.parametrize("workers", [1, 16])
def test_a_newsvendor_from_its_bound(workers):
    def cost(x, seed):
        demand = np.sqrt(np.random.default_rng(seed).random() ** -0.05 - 1)
        return 4 * x[0] - 8 * min(x[0], demand)

    es = seeded([0.0], None, bounds=(0, None), evaluate_x0=True)
    drive(es, cost, 1000, workers)
    assert es.recommendation[0] == pytest.approx(np.sqrt(2**0.05 - 1), abs=0.03)


def valley(x):
    return float(np.sum(100 * (x[1:] - x[:-1] ** 2) ** 2 + (1 - x[:-1]) ** 2))


def test_an_exact_objective_that_ignores_the_seed_is_solved_as_without_it():
    def evaluations(stochastic, seed):
        es = seeded(np.zeros(4), stochastic=stochastic, seed=seed)
        while es.best is None or es.best.value > 1e-10:
            es.tell(candidate := es.ask(), valley(candidate.x))
        return es.evaluations

    plain, with_seeds = (np.median([evaluations(s, k) for k in range(5)]) for s in (False, True))
    assert with_seeds < 1.2 * plain


def test_a_noisy_objective_that_ignores_the_seed_is_solved_as_without_it():
    rng, es = np.random.default_rng(0), seeded(np.ones(6))
    drive(es, lambda x, _: x @ x * np.exp(0.1 * rng.normal()), 1500, workers=4)
    assert es.best.value < 1e-10


def test_where_seeds_agree_on_the_slopes_the_descent_uses_one():
    es = seeded(np.zeros(4))
    drive(es, lambda x, seed: valley(x) + 100 * np.random.default_rng(seed).normal(), 1200, 4)
    assert valley(es.recommendation) < 1e-4


def test_one_seeds_optimum_is_not_the_answer():
    def shaken(x, seed):
        return float(np.sum((x - np.random.default_rng(seed).standard_normal(x.size)) ** 2))

    es = seeded(np.full(5, 100.0), 30.0)
    drive(es, shaken, 5000)
    assert es.recommendation @ es.recommendation < 0.3  # one seed's has about 5


def test_a_constraint_holds_in_expectation():
    def f(x, seed):
        noise = np.random.default_rng(seed).standard_normal(3)
        return np.sum((x - 2 - noise[:2]) ** 2), x.sum() - 2 + noise[2]

    es = seeded(np.zeros(2))
    drive(es, f, 4000, workers=8)
    assert es.recommendation == pytest.approx([1, 1], abs=0.12)


def test_lost_twins_and_failures_cost_only_their_pair():
    rng, es = np.random.default_rng(0), seeded()
    for _ in range(5000):
        candidate, chance = es.ask(), rng.random()
        if chance > 0.2:
            es.tell(candidate, np.nan if chance > 0.9 else shortage(candidate.x, candidate.seed))
    assert excess(es.recommendation) < 0.05
    assert len(es._search._state.pairs.solver.halves) < 100


def test_integers():
    es = seeded([9, 9.0], 2.0, integrality=[True, False])
    drive(es, shortage, 2500, workers=4)
    assert es.recommendation[0] in (2, 3)
    assert excess(es.recommendation) < 0.2  # 5.7 at the start, and 0.1 with a 3


def test_a_pickle_goes_on_exactly_with_the_same_seeds():
    es = seeded()
    drive(es, shortage, 151, workers=5)
    twin = pickle.loads(pickle.dumps(es))
    ours, theirs = (drive(one, shortage, 200, workers=5) for one in (es, twin))
    assert [(*one.x, one.seed) for one in ours] == [(*one.x, one.seed) for one in theirs]
    assert pickle.loads(pickle.dumps(ours[0])).seed == ours[0].seed


@pytest.mark.parametrize("preset", ["ranks", "paper"])
def test_the_other_presets_get_a_fresh_seed_each_time(preset):
    assert len({one.seed for one in drive(seeded(preset=preset), shortage, 50)}) == 50


def test_a_rare_seed_counts_though_all_others_agree():
    def f(x, seed):
        rng = np.random.default_rng(seed)
        return x @ x + 0.01 * rng.normal() - 40 * x[0] * (rng.random() < 0.05)

    es = seeded(np.full(8, 3.0), 1.0, seed=0)
    drive(es, f, 4000)
    assert es.recommendation[0] > 0.4  # the mean's optimum is at 1, and that of most seeds at 0


def test_on_kinks_with_little_noise_ranks_learn_the_shape():
    rotation = np.linalg.qr(np.random.default_rng(0).standard_normal((8, 8)))[0]

    def ridges(x):
        return np.abs(np.logspace(0, 2, 8) * (rotation @ x)).sum()

    es = seeded(np.full(8, 3.0), 1.0, seed=0)
    drive(es, lambda x, seed: ridges(x) + 0.1 * np.random.default_rng(seed).normal(), 4000)
    assert ridges(es.recommendation) < 3  # pairs alone leave about 15
