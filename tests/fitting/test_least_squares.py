import pickle

import numpy as np
import pytest
import scipy.optimize

from lmcma_plugins import SumOfSquares, least_squares, minimize

from .support import BEST, DATA, START, TIMES, decay, model, reference, wide


@pytest.mark.parametrize(
    "options",
    [{}, {"workers": 8}, {"workers": 2, "executor": "process"}, {"max_evaluations": 300}],
    ids=str,
)
def test_it_agrees_with_scipy(options):
    fit = least_squares(decay, START, seed=0, **options)
    assert fit.success
    assert fit.x == pytest.approx(BEST.x, rel=1e-5)
    assert np.array_equal(fit.fun, decay(fit.x))
    assert fit.cost == pytest.approx(fit.fun @ fit.fun / 2, rel=1e-14)
    assert fit.cost == pytest.approx(BEST.cost, rel=1e-8)
    assert fit.jac == pytest.approx(BEST.jac, abs=1e-3)
    assert fit.covariance == pytest.approx(BEST.covariance, rel=1e-3)


def test_a_vectorized_function_returns_a_row_for_each_point():
    fit = least_squares(lambda rows: [decay(p) for p in rows], START, vectorized=True, seed=0)
    assert fit.stderr == pytest.approx(BEST.stderr, rel=1e-3)


def test_a_scalar_start_arguments_and_residuals_of_any_shape():
    fit = least_squares(lambda p, data: p[0] - data, 1.0, args=(DATA.reshape(4, 10),), seed=0)
    assert fit.x == pytest.approx([DATA.mean()])
    assert fit.stderr == pytest.approx([DATA.std(ddof=1) / np.sqrt(DATA.size)])


def soft(z):
    return np.array([2 * (np.sqrt(1 + z) - 1), (1 + z) ** -0.5, -0.5 * (1 + z) ** -1.5])


@pytest.mark.parametrize("loss", ["soft_l1", "huber", "cauchy", "arctan", soft])
def test_robust_losses_are_scipys(loss):
    def with_outliers(p):
        return decay(p) + 3.0 * (np.arange(TIMES.size) % 9 == 4)

    start, options = [2.5, 1.0, 0.6], {"loss": loss, "f_scale": 0.1}
    fit, best = (
        least_squares(with_outliers, start, seed=0, **options),
        reference(with_outliers, start, **options),
    )
    assert fit.success
    assert fit.cost == pytest.approx(best.cost, rel=1e-7)
    assert np.array_equal(fit.fun, with_outliers(fit.x))
    assert fit.nfev < 150


def test_max_nfev_is_a_limit_and_no_budget():
    assert least_squares(decay, START, max_nfev=1e4, seed=0).nfev < 60
    fit = least_squares(decay, START, max_nfev=14, seed=0)
    assert (fit.nfev, fit.success) == (14, False)
    assert np.isnan(fit.stderr).all()
    assert "no estimate" in str(fit)
    assert fit.jac[:, 2] == pytest.approx(1, abs=0.1)


def test_bounds_hold_and_are_reported():
    seen, bounds = [], ([0, 0, 0.7], [10, 10, 2])
    fit = least_squares(lambda p: seen.append(p.copy()) or decay(p), START, bounds=bounds, seed=0)
    best = reference(bounds=bounds)
    assert fit.x == pytest.approx(best.x, rel=1e-4)
    assert fit.stderr == pytest.approx(best.stderr, rel=1e-3)
    assert list(fit.active_mask) == [0, 0, -1]
    assert "at its lower bound" in str(fit)
    assert (np.min(seen, axis=0) >= bounds[0]).all()
    assert fit.nfev < 100


@pytest.mark.parametrize("is_combined", [False, True])
def test_an_active_constraint(is_combined):
    def limit(p):
        return p[0] * p[1] - 3.0

    def cost(p):
        return decay(p) @ decay(p) / 2

    kept = {"type": "ineq", "fun": lambda p: -limit(p)}
    best = scipy.optimize.minimize(cost, START, method="SLSQP", constraints=kept, tol=1e-14)
    f = (lambda p: (decay(p), limit(p))) if is_combined else decay
    fit = least_squares(f, START, constraints=is_combined or limit, max_evaluations=70, seed=0)
    assert limit(fit.x) <= 0
    assert fit.cost == pytest.approx(best.fun, rel=1e-5)


def test_integers_and_fixed_parameters():
    bounds = [(0, 9), (0, 5), (0.5, 0.5)]
    options = {"bounds": bounds, "integrality": [1, 0, 0], "max_evaluations": 400}
    fit = least_squares(decay, [7, 0.5, 0.5], seed=0, **options)
    best = reference(lambda p: decay([3, p[0], 0.5]), [1.0])
    assert fit.x == pytest.approx([3, *best.x, 0.5], rel=1e-4)
    assert fit.stderr == pytest.approx([np.nan, *best.stderr, 0], rel=1e-3, nan_ok=True)


@pytest.mark.parametrize("by_chance", [False, True])
def test_a_nan_is_a_failure(by_chance):
    rng = np.random.default_rng(0)

    def failing(p):
        fails = rng.random() < 0.2 if by_chance else p[0] > 3.02 or p[2] > 1.1
        return np.where(TIMES == 0, np.nan, decay(p)) if fails else decay(p)

    fit = least_squares(failing, START, seed=0)
    assert fit.success
    assert fit.stderr == pytest.approx(BEST.stderr, rel=1e-3)
    assert fit.nfev < 200


def test_nothing_but_failures():
    fit = least_squares(lambda p: [np.nan], START, max_evaluations=20)
    assert (fit.success, fit.cost, fit.fun.size, fit.jac) == (False, np.inf, 0, None)
    assert "no estimate" in str(fit)


def test_large_residuals_converge():
    t = np.arange(1, 21) / 5

    def brown_and_dennis(p):
        return (p[0] + t * p[1] - np.exp(t)) ** 2 + (p[2] + p[3] * np.sin(t) - np.cos(t)) ** 2

    fit = least_squares(brown_and_dennis, [25, 5, -5, -1], seed=0)
    assert fit.success
    assert 2 * fit.cost == pytest.approx(85822.2016, rel=1e-7)


def test_a_budget_finds_another_basin():
    def waves(p):
        return p[0] * np.sin(p[1] * TIMES) - 2 * np.sin(7 * TIMES)

    options = {"bounds": [(0, 5), (0, 10)], "seed": 0}
    assert least_squares(waves, [1, 1], **options).cost > 30
    assert least_squares(waves, [1, 1], max_evaluations=1500, **options).cost < 1e-12


@pytest.mark.parametrize(("size", "workers"), [(12, 1), (12, 16), (100, 1)])
def test_with_more_parameters_than_data_steps_are_short(size, workers):
    f, x0 = wide(size, 5), np.append(np.zeros(size), 0.25)
    fit = least_squares(
        f, x0, 1.0, workers=workers, seed=0, max_evaluations=10 * size + 20 * workers
    )
    assert fit.cost < 1e-16
    assert fit.x[-1] == 0.25
    assert np.linalg.norm(fit.x) < 1.5 * np.linalg.norm(
        scipy.optimize.least_squares(f, x0, method="dogbox").x
    )


@pytest.mark.parametrize("count", [30, 300])
def test_steps_begin_before_the_jacobian_is_whole(count):
    fit = least_squares(wide(200, count), np.zeros(200), 1.0, seed=0, max_evaluations=150)
    assert fit.cost < 0.7 * fit.history[0][1]
    assert np.isnan(fit.jac).any()


def test_minimize_understands_a_sum_of_squares():
    result = minimize(lambda p: SumOfSquares(decay(p)), START, seed=0)
    assert result.fun == pytest.approx(2 * BEST.cost, rel=1e-8)
    assert type(result.fun) is float
    assert result.nfev < 60


def test_the_result_pickles_and_reaches_a_callback():
    costs = []
    fit = least_squares(decay, START, seed=0, callback=lambda so_far: costs.append(so_far.cost))
    assert costs[0] == pytest.approx(decay(START) @ decay(START) / 2)
    assert str(pickle.loads(pickle.dumps(fit))) == str(fit)


def test_a_length_that_changes_is_an_error_that_loses_nothing():
    with pytest.raises(
        ValueError, match="residuals of f must have 40 entries, as before, got 39"
    ) as caught:
        least_squares(lambda p: decay(p)[: 40 - (p[0] > 2)], START, seed=0)
    assert caught.value.partial_result.cost < decay(START) @ decay(START) / 2


@pytest.mark.parametrize(
    ("f", "options", "message"),
    [
        (lambda p: model(p) * 1j, {}, "the residuals of f must hold real numbers"),
        (lambda p: None, {}, "the residuals of f must hold real numbers, got None"),
        (lambda p: [], {}, "the residuals of f must have at least one entry"),
        (decay, {"loss": "l1"}, "loss must be one of .* got 'l1'"),
        (decay, {"loss": np.sqrt}, r"loss must return shape \(3, 40\)"),
        (decay, {"f_scale": 0}, "f_scale must be positive and finite, got 0"),
        (decay, {"absolute_sigma": 1}, "absolute_sigma must be True or False, got 1"),
        (decay, {"max_nfev": 0}, "max_nfev must be at least 1, got 0"),
        (decay, {"max_nfev": 5, "max_evaluations": 5}, "max_nfev must be left out"),
    ],
)
def test_bad_input(f, options, message):
    with pytest.raises((TypeError, ValueError), match=message):
        least_squares(f, START, **options)
