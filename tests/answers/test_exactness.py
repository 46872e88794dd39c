"""A function counts as exact only once it has been shown to be, in every output."""

import numpy as np
import pytest

from lmcma_plugins import least_squares, minimize, read_log
from lmcma_plugins.driver.pools.simulated import SimulatedPool
from tests.answers.draws import examine

X0 = np.full(3, 0.4)


def mean_of(x):
    return 5 + float(x @ x)


def noisy(seed):
    rng = np.random.default_rng(seed)
    return lambda x: mean_of(x) + rng.standard_normal()


def game(x, seed, chance=0.6):
    """A win is -1 and a loss 0."""
    return -float(np.random.default_rng(seed).random() < chance / (1 + x @ x))


@pytest.mark.parametrize("seed", range(5))
@pytest.mark.parametrize("is_seeded", [False, True])
def test_a_streak_of_wins_reaches_no_target(seed, is_seeded):
    rng = np.random.default_rng(seed)
    f = game if is_seeded else lambda x: game(x, rng.integers(2**31))
    result = minimize(f, X0, stochastic=is_seeded, target=-0.95, max_evaluations=150, seed=seed)
    assert (result.success, result.fun_stderr > 0) == (False, True)


@pytest.mark.parametrize("seed", range(3))
def test_a_lucky_row_of_overlapping_batches_reaches_no_target(seed):
    f, options = noisy(seed), {"workers": 4, "executor": SimulatedPool(seed), "seed": seed}
    result = minimize(
        lambda rows: list(map(f, rows)),
        X0,
        vectorized=True,
        target=4.2,
        max_evaluations=160,
        **options,
    )
    assert (result.success, result.fun_stderr > 0) == (False, True)


def test_noisy_known_results_are_not_exact():
    f, points = noisy(1), 0.2 * np.random.default_rng(2).standard_normal((200, 3))
    result = minimize(f, X0, evaluated=(points, list(map(f, points))), max_evaluations=9, seed=1)
    assert abs(result.fun - mean_of(result.x)) < 5 * result.fun_stderr


def test_a_finished_noisy_log_is_not_exact(tmp_path):
    f = noisy(3)
    for seed in (1, 2):
        result = minimize(f, X0, max_evaluations=250, log=tmp_path / "log.csv", seed=seed)
    assert abs(result.fun - mean_of(result.x)) < 5 * result.fun_stderr


@pytest.mark.parametrize("stop", [2, 5, 30])
def test_an_error_is_unknown_until_it_is_measured(stop):
    assert minimize(noisy(4), X0, callback=lambda r: r.nfev >= stop, seed=1).fun_stderr == np.inf


@pytest.mark.parametrize("is_seeded", [False, True])
def test_a_noisy_constraint_beside_an_exact_value_holds_on_average(is_seeded):
    rng = np.random.default_rng(0)

    def f(x, seed=None):
        noise = (rng if seed is None else np.random.default_rng(seed)).standard_normal()
        return mean_of(x), [1 - x.sum() + 0.2 * noise]

    result = minimize(f, X0, stochastic=is_seeded, constraints=True, max_evaluations=900, seed=1)
    assert result.x.sum() > 0.85 or (result.violation > 0 and not result.success)


@pytest.mark.parametrize("seed", range(6))
def test_a_run_of_rare_wins_resumes(seed, tmp_path):
    rng, options = np.random.default_rng(seed), {"checkpoint": tmp_path / "state", "seed": seed}
    for budget in (50, 110):
        result = minimize(
            lambda x: game(x, rng.integers(2**31), 0.12), X0, max_evaluations=budget, **options
        )
    assert result.nfev == 110


def test_a_check_that_the_budget_cuts_short_is_logged(tmp_path):
    seeds, files = [], {"log": tmp_path / "log.csv", "checkpoint": tmp_path / "state"}

    def f(x, seed):
        seeds.append(seed)
        return noisy(seed)(x)

    for budget in (25, 26, 26):
        result = minimize(f, X0, stochastic=True, max_evaluations=budget, seed=1, **files)
    assert (len(seeds), result.nfev, len(read_log(files["log"]).x)) == (26, 26, 26)


def test_a_seeded_fit_that_its_budget_ends_returns_what_it_has_found():
    t = np.linspace(0, 3, 30)

    def residuals(p, seed):
        noise = 0.02 * np.random.default_rng(seed).standard_normal(t.size)
        return p[0] * np.exp(-p[1] * t) + p[2] - 4 * np.exp(-t) + noise

    options = {"bounds": ([0, 0, 0.1], 9), "max_evaluations": 300, "seed": 0}
    assert least_squares(residuals, [1, 0.5, 1], stochastic=True, **options).cost < 0.1


# These draws have rare noise, ridges under seeds or skewed noise, and noisy constraints.
@pytest.mark.parametrize("seed", [62, 172, 223, 330, 423, 587])
@pytest.mark.slow
def test_noise_does_not_blind_the_check(seed):
    found = examine(seed)
    assert (found.is_solved or not found.success, max(found.errors) < 6) == (True, True)
