import numpy as np
import pytest
from scipy.optimize import LinearConstraint

from lmcma_plugins import AsyncLMCMA, least_squares, minimize, minimize_pareto, read_log

from .support import BEST, START, decay

WIDE = ([1e-3] * 3, 1e3)


def decades(x):
    return float(np.square(np.log10(x / [1e-2, 1, 300])).sum())


def test_a_fit_chooses_it_and_reports_in_the_users_units(tmp_path):
    options = {"bounds": WIDE, "seed": 0}
    fit = least_squares(decay, log=tmp_path / "run.npy", **options)
    assert fit.x == pytest.approx(BEST.x, rel=1e-5)
    assert fit.covariance == pytest.approx(BEST.covariance, rel=1e-3)
    assert fit.jac == pytest.approx(BEST.jac, abs=1e-4)
    log = read_log(tmp_path / "run.npy")
    assert log.residuals[5] == pytest.approx(decay(log.x[5]))
    assert 2 * fit.nfev < least_squares(decay, log_scale=False, **options).nfev
    assert least_squares(decay, evaluated=log, **options).nfev < fit.nfev


def test_a_bound_that_only_guards_against_zero_keeps_the_plain_scale():
    fit = least_squares(lambda p: decay(p) + 0.6, START, bounds=(1e-9, 100), seed=0, max_nfev=90)
    assert (fit.success, fit.active_mask[2]) == (True, -1)


def test_the_other_entries_take_it_also_with_integers():
    options = {"bounds": WIDE, "log_scale": True, "seed": 0}
    # A small study looks around for 48 trials, and only then polishes.
    for is_log in (True, False):
        chosen = options | {"log_scale": is_log}
        assert minimize(decades, target=1e-9, max_evaluations=70, **chosen).success == is_log
    whole = minimize(decades, integrality=[0, 0, 1], target=1e-6, max_evaluations=900, **options)
    assert whole.x[2] == 300
    front = minimize_pareto(lambda x: [decades(x), decades(10 * x)], max_evaluations=300, **options)
    assert front.fun.min(axis=0).max() < 0.1


def test_sigma0_stays_in_the_users_units():
    es = AsyncLMCMA([1e-4, 50], [1e-6, 1], bounds=(1e-9, None), log_scale=True, seed=0)
    spread = np.std([one.x for one in es.ask_many(200)], axis=0)
    assert spread == pytest.approx([1e-6, 1], rel=0.4)


def test_a_linear_constraint_keeps_its_parameters_plain():
    options = {"bounds": WIDE, "constraints": LinearConstraint([[1, 1, 0]], ub=4), "seed": 0}
    assert least_squares(decay, START, **options).x[:2].sum() == pytest.approx(4)
    with pytest.raises(ValueError, match=r"log_scale must be False for x\[1\]"):
        least_squares(decay, START, log_scale=[False, True, True], **options)


def test_a_checkpoint_keeps_its_own_scale(tmp_path, recwarn):
    options = {"bounds": WIDE, "seed": 0, "checkpoint": tmp_path / "run.ckpt"}
    least_squares(decay, START, log_scale=False, max_nfev=10, **options)
    assert least_squares(decay, START, **options).x == pytest.approx(BEST.x, rel=1e-5)
    assert not recwarn
    with pytest.warns(UserWarning, match="another log_scale"):
        least_squares(decay, START, log_scale=True, **options)


@pytest.mark.parametrize(
    "options", [{"bounds": (0, 9)}, {}, {"bounds": WIDE, "log_scale": [True, False]}]
)
def test_bad_input_is_named(options):
    with pytest.raises(ValueError, match="log_scale"):
        AsyncLMCMA(START, **{"log_scale": True} | options)
