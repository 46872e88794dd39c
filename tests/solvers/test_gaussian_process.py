"""The Gaussian process agrees with the textbook, and finds optima in few trials."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from lmcma_plugins.core.problem.evaluation import Outcome
from lmcma_plugins.core.solvers.gaussian_process.acquisition import expected_improvement
from lmcma_plugins.core.solvers.gaussian_process.cube import UnitCube
from lmcma_plugins.core.solvers.gaussian_process.hypervolume import HypervolumeProcess
from lmcma_plugins.core.solvers.gaussian_process.posterior import Posterior, fit_hyperparameters
from lmcma_plugins.core.solvers.gaussian_process.solver import GaussianProcess
from lmcma_plugins.core.solvers.gaussian_process.targets import Observation

from .support import Loop, domain_of

LENGTHS, NOISE, GROUPS = np.array([0.3, 0.8]), 1e-3, np.arange(2)
LOGS = np.log([*LENGTHS, NOISE])
KNOWN, NEW = np.split(np.random.default_rng(0).random((40, 2)), [8])
VALUES = np.column_stack([np.sin(5 * KNOWN[:, 0]) + KNOWN[:, 1], np.cos(7 * KNOWN.sum(axis=1))])


def matern(left, right):
    r = np.linalg.norm((left[:, None] - right) / LENGTHS, axis=2)
    return (1 + np.sqrt(5) * r + 5 * r**2 / 3) * np.exp(-np.sqrt(5) * r)


def study(kind, f, trials, workers=1):
    def observations():
        outcomes = [(result.x, result.outcome) for result in loop.results]
        return [
            Observation(x, (), o.score, o.value, np.zeros(0), o.objectives) for x, o in outcomes
        ]

    loop = Loop(kind(domain_of([0.5, 0.5], 0, 1, 0.25)), f, workers)
    return loop.run(trials, start=observations)


def test_the_posterior_is_the_textbook_formula():
    inverse, cross = np.linalg.inv(matern(KNOWN, KNOWN) + NOISE * np.eye(8)), matern(NEW, KNOWN)
    prior_variances = np.diag(VALUES.T @ inverse @ VALUES) / 8  # These maximise the likelihood.
    shares = 1 - np.diag(cross @ inverse @ cross.T)
    means, deviations = Posterior(KNOWN, GROUPS, VALUES, LOGS).predict(NEW)
    assert_allclose(means, cross @ inverse @ VALUES, atol=1e-9)
    assert_allclose(deviations**2, np.outer(shares, prior_variances), atol=1e-9)


def test_a_trial_in_flight_removes_its_variance_and_keeps_the_means():
    means, before = Posterior(KNOWN, GROUPS, VALUES, LOGS).predict(NEW)
    row = before[:, 0].argmax()
    believed, after = Posterior(np.vstack([KNOWN, NEW[row]]), GROUPS, VALUES, LOGS).predict(NEW)
    assert_allclose(believed, means, atol=1e-9)
    assert (after[row] < before[row] / 10).all()


@pytest.mark.parametrize("outputs", [1, 2], ids=["unconstrained", "constrained"])
def test_expected_improvement_matches_a_monte_carlo_estimate(outputs):
    process = Posterior(KNOWN, GROUPS, VALUES[:, :outputs], LOGS)
    known = process.predict(KNOWN)[0]
    level = known[(known[:, 1:] <= 0).all(axis=1), 0].min()
    draws = np.random.default_rng(1).normal(*process.predict(NEW), (40_000, len(NEW), outputs))
    samples = np.maximum(level - draws[..., 0], 0) * (draws[..., 1:] <= 0).all(axis=2)
    estimate, error = samples.mean(axis=0), samples.std(axis=0) / np.sqrt(len(samples))
    exact = expected_improvement(UnitCube(domain_of([0.5, 0.5], 0, 1).space), process, KNOWN, 0.0)
    assert estimate.max() > 0.02
    assert (np.abs(exact(NEW) - estimate) < 4 * error + 1e-4).all()


def test_a_parameter_without_effect_gets_a_long_length_scale():
    lengths = np.exp(fit_hyperparameters(NEW, GROUPS, np.sin(8 * NEW[:, 0]))[:2])
    assert lengths[1] > 10 * lengths[0]


@pytest.mark.parametrize("workers", [1, 4])
def test_thirty_trials_find_the_minimiser(workers):
    # Thirty random trials come this close once in 25 studies.
    loop = study(GaussianProcess, lambda x: np.sum((x - [0.3, 0.8]) ** 2), 30, workers)
    assert np.linalg.norm(loop.best.x - [0.3, 0.8]) < 0.02


def test_two_objectives_draw_trials_along_the_pareto_set():
    def f(x):  # The Pareto set is the segment from (0.2, 0.5) to (0.8, 0.5).
        objectives = np.sum((x - [[0.2, 0.5], [0.8, 0.5]]) ** 2, axis=1)
        return Outcome(objectives.sum(), objectives=objectives)

    later = np.array([result.x for result in study(HypervolumeProcess, f, 30).results[15:]])
    assert np.median(np.abs(later[:, 1] - 0.5)) < 0.05
    assert np.histogram(later[:, 0], 3, (0.2, 0.8))[0].min() >= 2
