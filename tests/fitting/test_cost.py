"""No ordinary fit is many times dearer than its plain form, and none pays for a change of mind."""

import numpy as np
import pytest

from lmcma_plugins import AsyncLMCMA, least_squares, plot

from .support import BEST, START, TIMES, decay, drive, reference, wide

NOISE = 0.05 * np.random.default_rng(3).standard_normal(40)


@pytest.mark.parametrize("top", [4, 5, 7, 9, 12, 20])
def test_an_optimum_on_a_bound(top):
    bounds = ([0, 0, 0.8], top)
    fit = least_squares(decay, START, bounds=bounds, seed=0, max_nfev=80)
    assert fit.success
    assert fit.cost == pytest.approx(reference(bounds=bounds).cost)


@pytest.mark.parametrize("form", ["%.3f", "%.4f", "%.4e"])
def test_inputs_with_few_digits(form):
    fit = least_squares(lambda p: decay([float(form % v) for v in p]), START, seed=0, max_nfev=200)
    assert fit.success
    assert fit.x == pytest.approx(BEST.x, abs=2e-3)
    assert fit.stderr == pytest.approx(BEST.stderr, rel=0.02)


@pytest.mark.parametrize("date", [6563.0, 2460000.5, 1.7e9])
def test_a_narrow_peak_far_from_zero(date):
    def peak(p, times):
        return p[0] * np.exp(-(((times - p[1]) / p[2]) ** 2))

    data = peak([2, 2, 0.6], TIMES) + NOISE
    expected = reference(lambda p: peak(p, TIMES) - data, [1.5, 2.2, 0.5])
    start = [1.5, date + 2.2, 0.5]
    fit = least_squares(lambda p: peak(p, date + TIMES) - data, start, seed=0, max_nfev=250)
    assert fit.success
    assert fit.stderr == pytest.approx(expected.stderr, rel=1e-2)


@pytest.mark.parametrize(("epoch", "span"), [(1.7e9, 900), (1.7e9, 15), (1.7e12, 1e6)])
def test_a_line_through_timestamps(epoch, span):
    data = 5 - TIMES + NOISE
    fit = least_squares(lambda p: p[0] + p[1] * (epoch + span * TIMES) - data, [1, 1], seed=0)
    assert (fit.success, fit.nfev < 100) == (True, True)
    assert fit.x[1] * span == pytest.approx(np.polyfit(TIMES, data, 1)[0], rel=1e-5)


@pytest.mark.parametrize("workers", [1, 4])
def test_data_with_a_large_offset(workers):
    es = AsyncLMCMA(START, seed=0, evaluate_x0=True)
    drive(es, lambda p: decay(p) - 1e8, 300, workers)
    assert es.best.x - [0, 0, 1e8] == pytest.approx(BEST.x, rel=1e-3)


def test_many_parameters_renew_their_jacobian():
    f, noise = wide(40, 400), 0.01 * np.random.default_rng(1).standard_normal(400)
    least = 2 * reference(lambda p: f(p) - noise, np.zeros(40)).cost
    es = AsyncLMCMA(np.zeros(40), seed=0, evaluate_x0=True)
    drive(es, lambda p: f(p) - noise, 150)
    assert es.best.value < (1 + 1e-5) * least


def test_small_residuals_with_scipys_ftol():
    fit = least_squares(lambda p: 1e-7 * decay(p), START, ftol=1e-8, seed=0, max_nfev=100)
    assert fit.success
    assert fit.x == pytest.approx(BEST.x, rel=1e-5)


@pytest.mark.parametrize(
    ("given", "advice"),
    [
        ({"x_scale": "jac"}, "sigma0"),
        ({"verbose": 2}, "progress"),
        ({"sigma0": "3-point"}, "not SciPy's jac"),
        ({"bounds": ([0, 8], [5, 10])}, r"\(lower, upper\)"),
    ],
)
def test_scipys_arguments_get_their_counterpart(given, advice):
    with pytest.raises((TypeError, ValueError), match=advice):
        least_squares(lambda p: p - [3, 7], [1, 6], **given)


@pytest.mark.parametrize("form", ["csv", "npy"])
@pytest.mark.parametrize(
    ("old", "new"), [((0, [2.5, 5, 5]), (0, 9)), ((0, 5), ([0, 0, 0.4], [5, 5, 0.4]))]
)
@pytest.mark.filterwarnings("ignore:.*rows of evaluated are left out")
def test_an_old_log_is_as_good_a_start_as_the_old_answer(old, new, form, tmp_path):
    path = tmp_path / f"run.{form}"
    before = least_squares(decay, START, bounds=old, seed=0, log=path, max_evaluations=300)
    plain = least_squares(decay, before.x.clip(*new), bounds=new, seed=0)
    fit = least_squares(decay, [0.1, 4, 0.4], bounds=new, seed=0, evaluated=path)
    assert fit.cost == pytest.approx(plain.cost)
    assert fit.nfev <= plain.nfev + 1


def test_a_fit_that_goes_on_from_a_text_log_has_residuals(tmp_path):
    for budget in (80, 83):
        fit = least_squares(decay, START, log=tmp_path / "run.csv", max_evaluations=budget, seed=0)
    assert fit.fun == pytest.approx(BEST.fun, abs=1e-5)


def test_the_picture_has_the_residuals_and_gauss_newton(tmp_path):
    fit = least_squares(decay, START, log=tmp_path / "run.npy", seed=0)
    values, *_, residuals = plot(tmp_path / "run.npy").axes
    assert "gauss-newton" in values.get_legend_handles_labels()[1]
    assert residuals.lines[-1].get_ydata() == pytest.approx(fit.fun, abs=1e-5)
