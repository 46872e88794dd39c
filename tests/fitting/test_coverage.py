"""Intervals of 95% must cover the true parameters about that often."""

import numpy as np
import pytest
from scipy.signal import lfilter

from lmcma_plugins import fit_report, least_squares

LOSSES = ["linear", "soft_l1", "huber", "cauchy", "arctan"]
TIMES = np.linspace(-1, 1, 120)
DESIGN, TRUTH = np.polynomial.legendre.legvander(TIMES, 2), np.array([1.0, 2.0, -1.0])


def share_covered(report_for, repeats):
    hits = []
    for seed in range(repeats):
        lower, upper = report_for(np.random.default_rng(seed), seed).intervals().T
        hits.append((lower < TRUTH) & (upper > TRUTH))
    return np.mean(hits)


def with_outliers(rng):
    sizes = np.where(rng.random(TIMES.size) < 0.1, 8, 1)
    return DESIGN @ TRUTH + sizes * rng.standard_normal(TIMES.size)


@pytest.mark.parametrize("loss", LOSSES)
@pytest.mark.parametrize("f_scale", [1, pytest.param(0.3, marks=pytest.mark.slow)])
def test_with_outliers(loss, f_scale):
    def report_for(rng, seed):
        data, options = with_outliers(rng), {"loss": loss, "f_scale": f_scale, "seed": seed}
        return least_squares(lambda p: DESIGN @ p - data, [1.5, 1.5, -1.5], **options).report

    assert 0.9 <= share_covered(report_for, 40) <= 0.99


@pytest.mark.slow
@pytest.mark.parametrize("loss", LOSSES)
@pytest.mark.parametrize("stochastic", [False, True])
def test_with_a_noisy_model(loss, stochastic):
    def report_for(rng, seed):
        data = with_outliers(rng)

        def residuals(p, seed=rng):
            return DESIGN @ p + 0.02 * np.random.default_rng(seed).standard_normal(120) - data

        options = {"loss": loss, "stochastic": stochastic, "seed": seed, "max_evaluations": 200}
        return least_squares(residuals, [1.5, 1.5, -1.5], **options).report

    assert 0.9 <= share_covered(report_for, 24) <= 0.99


def test_a_time_series_is_remarked_on_and_newey_and_west_cover_it():
    def report_for(rng, _):
        data = DESIGN @ TRUTH + lfilter([1], [1, -0.6], rng.standard_normal(TIMES.size))
        report = fit_report(lambda p: DESIGN @ p - data, np.linalg.lstsq(DESIGN, data, None)[0])
        assert "autocorrelated" in str(report)
        return report

    assert share_covered(report_for, 60) < 0.8
    assert 0.9 <= share_covered(lambda *given: report_for(*given).newey_west(), 60) <= 0.99
