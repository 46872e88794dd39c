import numpy as np
import pytest

from lmcma_plugins import least_squares
from lmcma_plugins.benchmarks.calls import nist

from .support import BEST, SIGMA, START, decay, wide


def test_absolute_sigma_takes_the_residuals_as_standardized():
    fit = least_squares(lambda p: decay(p) / SIGMA, START, absolute_sigma=True, seed=0)
    assert fit.covariance == pytest.approx(
        SIGMA**2 * np.linalg.inv(BEST.jac.T @ BEST.jac), rel=1e-3
    )


@pytest.mark.parametrize("workers", [1, 8])
def test_a_product_and_an_idle_parameter_are_undetermined_and_the_others_keep_theirs(workers):
    names = ["gain", "dose", "rate", "floor", "idle"]
    options = {"names": names, "workers": workers, "seed": 0}
    fit = least_squares(lambda p: decay([p[0] * p[1], *p[2:4]]), [1, 2, 0.5, 1, 7], **options)
    assert fit.success
    assert fit.stderr == pytest.approx([np.inf, np.inf, *BEST.stderr[1:], np.inf], rel=1e-3)
    assert fit.x[4] == 7
    lines = {line.split()[0]: line for line in str(fit).splitlines()}
    assert [name for name in names if "undetermined" in lines[name]] == ["gain", "dose", "idle"]
    assert "37 degrees of freedom" in str(fit)


def test_a_parameter_that_acts_only_once_another_has_moved_is_fitted():
    fit = least_squares(decay, [0.0, 0.5, 1.0], seed=0)
    assert fit.x == pytest.approx(BEST.x, rel=1e-5)


def test_with_fewer_data_than_parameters_a_pinned_one_keeps_its_error():
    f = wide(6, 3)
    fit = least_squares(
        lambda x: [*f(x), (x[6] - 2) / 0.1], np.zeros(7), absolute_sigma=True, seed=0
    )
    assert fit.stderr == pytest.approx([np.inf] * 6 + [0.1])


def test_flat_ground_beside_a_narrow_peak_is_no_success():
    call = nist.call("Eckerle4-near")
    fit = least_squares(call.residuals, [1.452, 5.881, 523.76], seed=0, max_nfev=3000)
    assert 2 * fit.cost == pytest.approx(call.least) or not fit.success


def test_strong_correlations_are_named():
    t = np.linspace(100, 101, 40)
    fit = least_squares(lambda p: p[0] + p[1] * t - np.sin(7 * t), [1, 1], names=["a", "b"], seed=0)
    assert "strongly correlated: a and b (-1.0000)" in str(fit)


@pytest.mark.parametrize("noise", [1e-7, 1e-4, 0.01])
@pytest.mark.parametrize("workers", [1, 8])
def test_under_noise_the_differences_are_long_enough(noise, workers):
    rng = np.random.default_rng(0)
    options = {"workers": workers, "seed": 0}
    fit = least_squares(lambda p: decay(p) + noise * rng.standard_normal(40), START, **options)
    assert fit.success
    assert fit.stderr == pytest.approx(BEST.stderr, rel=0.15)
    assert (np.abs(fit.x - BEST.x) < BEST.stderr).all()
    assert abs(fit.cost - (decay(fit.x) @ decay(fit.x) + 40 * noise**2) / 2) < 4 * fit.cost_stderr
    assert fit.fun == pytest.approx(decay(fit.x), abs=1.5 * noise)
    assert fit.nfev < 1000


def test_outputs_with_few_digits():
    fit = least_squares(lambda p: np.round(decay(p), 4), START, seed=0)
    assert fit.success
    assert fit.stderr == pytest.approx(BEST.stderr, rel=0.02)
    assert fit.nfev < 500


def test_noise_that_hides_every_effect_gives_no_estimate():
    rng = np.random.default_rng(0)
    fit = least_squares(
        lambda p: decay(p) + 30 * rng.standard_normal(40), START, seed=0, max_evaluations=400
    )
    assert np.isnan(fit.stderr).all()
    assert "no estimate" in str(fit)


@pytest.mark.slow
def test_nist_certified_standard_deviations():
    matches, counts = 0, []
    for name in nist.NAMES:
        call = nist.call(name)
        fit = least_squares(call.residuals, call.x0, seed=0, max_nfev=3000)
        matches += np.allclose(fit.stderr, call.stderr, rtol=0.01, atol=0)
        counts.append(fit.nfev)
    assert matches >= 50
    assert np.median(counts) <= 100
