"""While results are few, a Gaussian process categories among points all over the space."""

import numpy as np
import pytest

from lmcma_plugins import AsyncLMCMA
from lmcma_plugins.core import Options, Search, Space
from lmcma_plugins.core.solvers.gaussian_process.posterior import Posterior, fit_hyperparameters
from lmcma_plugins.core.solvers.gaussian_process.solver import Guess
from tests.support import drive, sphere, told_candidates


def saturating(x):
    return -np.expm1(-np.sum(((x - [3, -2, 1, 2]) / [3, 4, 6, 8]) ** 2))


def study(seed, **options):
    return AsyncLMCMA(np.zeros(4), bounds=(-5, 5), seed=seed, **options)


def test_the_process_interpolates_and_finds_the_parameter_that_matters():
    features = np.random.default_rng(0).random((60, 3))
    values, groups = np.sin(5 * features[:, :1]), np.arange(3)
    settings = fit_hyperparameters(features[:40], groups, values[:40, 0])
    assert settings[0] + 1.5 < settings[1:3].min()
    means, deviations = Posterior(features[:40], groups, values[:40], settings).predict(features)
    assert means == pytest.approx(values, abs=0.03)
    assert deviations[:40].max() < deviations[40:].mean()


@pytest.mark.parametrize("workers", [1, 8, 30])
@pytest.mark.parametrize("seed", [1, 2])
def test_thirty_trials_have_hardly_a_twin_and_span_every_range(seed, workers):
    x = drive(study(seed), saturating, 30, workers)
    assert sum(np.abs(x[:i] - x[i]).max(axis=1).min() < 0.01 for i in range(1, 30)) <= 2
    assert (np.ptp(x, axis=0) > 6).all()


@pytest.mark.parametrize(("workers", "goal"), [(1, 0.003), (6, 0.02)])
def test_thirty_trials_come_close(workers, goal):
    values = []
    for seed in range(5):
        drive(es := study(seed, integrality=[0, 0, 0, 1]), saturating, 32, workers)
        values.append(es.best.value)
    assert np.median(values) < goal


def test_it_finds_the_options_and_the_numbers_that_go_with_them():
    def loss(x, categories):
        return float((np.log10(x[0]) + 3 - categories[0]) ** 2 + (x[1] - 0.7) ** 2) + (
            categories != (2, 1)
        )

    lower, upper = np.array([1e-5, 0]), np.ones(2)
    space = Space(lower, upper, np.array([2, 0.2]), logarithmic=np.array([1, 0]), choices=(3, 2))
    values = []
    for seed in range(5):
        search = Search(space, np.full(2, np.nan), Options(), np.random.default_rng(seed))
        for _ in range(40):
            candidate = search.propose()
            search.report(candidate, loss(candidate.x, candidate.categories))
        values.append(search.best.value)
    assert np.median(values) < 0.01


def test_it_closes_in_on_a_constraint():
    values = []
    for seed in range(3):
        es = study(seed)
        for _ in range(32):
            x = (candidate := es.ask()).x
            es.tell(candidate, sphere(x), [x.sum() + 4, x[0] - 4])
        values.append(es.best.value if not es.violation else np.inf)
    assert np.median(values) < 1.15 * 16


@pytest.mark.parametrize("bad", [np.nan, np.inf, 1e9, 1e308])
def test_a_region_of_failures_or_of_huge_values_does_not_spoil_the_fit(bad):
    values = []
    for seed in range(3):
        drive(es := study(seed), lambda x: bad if x[0] < -2 else sphere(x), 32)
        values.append(es.best.value)
    assert np.median(values) < 1


@pytest.mark.parametrize("scale", [1e-30, 1e30])
def test_the_units_of_the_value_do_not_matter(scale):
    plain = drive(study(1), saturating, 12)
    assert drive(study(1), lambda x: scale * saturating(x), 12) == pytest.approx(plain, abs=1e-6)


@pytest.mark.parametrize(
    "options", [{"sigma0": 0.1}, {"budget": 5000}, {"restarts": False}, {"preset": "ranks"}]
)
def test_it_leaves_a_local_or_a_long_search_alone(options):
    told = told_candidates(study(1, **options), saturating, 40)
    assert not any(isinstance(candidate._proposal, Guess) for candidate in told)


def test_the_other_strands_go_on_from_what_it_has_found():
    es = study(1)
    drive(es, lambda x: float(np.abs(x - 3).sum()), 200)
    assert es._search._state.mean == pytest.approx(np.full(4, 3), abs=0.5)
    drive(es := study(1), saturating, 130)
    assert es.best.value < 1e-10


def test_a_flood_of_asks_goes_to_the_other_strands():
    flood = study(1).ask_many(400)
    assert sum(isinstance(candidate._proposal, Guess) for candidate in flood) == 256
