"""A report has intervals, bands, a frame, other optima and profiles, in every front end."""

import pickle

import numpy as np
import optuna
import pytest
import scipy.stats

from lmcma_plugins import AsyncLMCMA, AsyncLMCMASampler, SumOfSquares, fit_report, least_squares
from lmcma_plugins.inference.quantiles import t_quantile
from lmcma_plugins.optuna import set_residuals

from .support import BEST, DATA, START, TIMES, TRUTH, decay, drive, model

NAMES = ["height", "rate", "floor"]
T = scipy.stats.t.ppf(0.975, 37)


def from_the_core(f, count):
    drive(es := AsyncLMCMA(START, bounds=(-4, 4), seed=0), f, count)
    return es.fit_report()


def from_optuna(f, count):
    study = optuna.create_study(sampler=AsyncLMCMASampler(seed=0))
    study.optimize(
        lambda t: set_residuals(t, f([t.suggest_float(f"x{i}", -4, 4) for i in range(3)])), count
    )
    return study.sampler.fit_report(study)


def from_nevergrad(f, count):
    import nevergrad as ng

    parameters = ng.p.Array(init=START).set_mutation(sigma=2).set_bounds(-8, 8)
    parameters.random_state.seed(0)
    optimizer = ng.optimizers.registry["AsyncLMCMA"](parameters, budget=count)
    optimizer.minimize(lambda p: SumOfSquares(f(p)))
    return optimizer.fit_report()


def from_the_driver(f, count):
    return least_squares(f, START, bounds=(-4, 4), seed=0, max_evaluations=count).report


FRONT_ENDS = [from_the_core, from_optuna, from_nevergrad, from_the_driver]


@pytest.mark.parametrize("front_end", FRONT_ENDS)
def test_intervals_bands_and_other_optima(front_end):
    def mirrored(p):  # The rate's sign makes no difference.
        return decay([p[0], abs(p[1]), p[2]])

    report = pickle.loads(pickle.dumps(front_end(mirrored, 600)))
    assert report.intervals() - report.x[:, None] == pytest.approx(
        T * np.outer(BEST.stderr, [-1, 1]), rel=1e-3
    )
    lower, upper = report.band(mirrored)
    spread = np.sqrt(np.diag(BEST.jac @ BEST.covariance @ BEST.jac.T))
    assert (upper - lower) / 2 == pytest.approx(T * spread, rel=1e-3)
    (other,) = report.other_optima
    assert other.x == pytest.approx(report.x * [1, -1, 1], rel=1e-3)
    assert "another optimum" in str(report)
    assert list(report.newey_west().to_frame()["stderr"]) == list(report.newey_west().stderr)


def test_a_worse_optimum_is_not_listed():
    report = from_the_driver(lambda p: [*decay([p[0], abs(p[1]), p[2]]), 0.5 * (p[1] < 0)], 400)
    assert report.other_optima == ()


@pytest.mark.parametrize("dof", [1, 2, 7, 37, 5000, np.inf])
@pytest.mark.parametrize("level", [0.01, 0.95, 0.9999])
def test_the_quantiles_are_students(level, dof):
    assert t_quantile(level, dof) == pytest.approx(scipy.stats.t.isf((1 - level) / 2, dof))


def test_the_frame_is_by_name_and_a_bad_level_is_refused():
    report = fit_report(decay, BEST.x, names=NAMES)
    assert report.to_frame().loc["rate", "stderr"] == pytest.approx(BEST.stderr[1])
    assert "autocorrelated" not in str(report)
    with pytest.raises(ValueError, match=r"level .* got 95"):
        report.intervals(95)


def test_a_band_is_finite_where_the_data_determine_it():
    fit = least_squares(lambda p: decay([p[0] * p[1], *p[2:]]), [1, 2, 0.5, 1], seed=0)
    lower, upper = fit.band(lambda p: [p[0] * p[1], p[0]])
    assert (upper - lower) / 2 == pytest.approx([T * BEST.stderr[0], np.inf], rel=1e-3)


def test_newey_and_west_with_given_lags_follow_their_formula():
    terms, bread = BEST.jac * BEST.fun[:, None], np.linalg.inv(BEST.jac.T @ BEST.jac)
    weights = np.maximum(1 - np.abs(np.subtract.outer(range(40), range(40))) / 4, 0)
    expected = 40 / 37 * bread @ terms.T @ weights @ terms @ bread
    assert fit_report(decay, BEST.x).newey_west(3).covariance == pytest.approx(expected)


@pytest.mark.parametrize("options", [{}, {"workers": 4}, {"log_scale": True, "bounds": (0.1, 9)}])
def test_errors_at_a_point_take_three_evaluations_for_each_parameter(options):
    seen = []
    report = fit_report(lambda p: seen.append(p) or decay(p), BEST.x, **options)
    assert list(report.x) == list(BEST.x)
    assert report.covariance == pytest.approx(BEST.covariance)
    assert len(seen) == 11


def test_profiles_agree_with_lmfit():
    import lmfit

    data = model(TRUTH) + 0.4 * np.random.default_rng(1).standard_normal(40)
    peer = lmfit.Minimizer(
        lambda p: model([p[name].value for name in NAMES]) - data,
        lmfit.create_params(**dict(zip(NAMES, START, strict=True))),
    )
    expected = lmfit.conf_interval(peer, peer.minimize(), sigmas=[0.9])
    options = {"names": NAMES, "profile_level": 0.9}
    fit = least_squares(lambda p: model(p) - data, START, profile=True, seed=0, **options)
    for name in NAMES:
        limits = [expected[name][side][1] for side in (0, 2)]
        assert fit.report.profiles[name] == pytest.approx(limits, rel=1e-3)
    again = fit_report(lambda p: model(p) - data, fit.x, profile=["rate"], workers=4, **options)
    assert again.profiles == {"rate": pytest.approx(fit.report.profiles["rate"], rel=1e-3)}


def test_a_profile_ends_at_a_bound_and_needs_a_free_parameter():
    report = fit_report(decay, BEST.x, bounds=(0, [9, 1.25, 9]), profile=1)
    assert report.profiles["x1"] == (pytest.approx(BEST.x[1] - T * BEST.stderr[1], 1e-2), 1.25)
    with pytest.raises(ValueError, match=r"profile .* got 'speed'"):
        least_squares(decay, START, profile=["speed"])


def test_a_parameter_that_acts_in_steps_is_named_and_the_others_keep_their_errors():
    def residuals(p):
        return decay(p) + (p[3] < TIMES) - (TIMES > 2)

    report = fit_report(residuals, [*BEST.x, 2.0], names=[*NAMES, "onset"])
    assert report.rough == ("onset",)
    assert "acts in steps" in str(report).splitlines()[5]
    assert report.stderr[:3] == pytest.approx(BEST.stderr)
    assert np.isnan(report.stderr[3])


def seeded(p, seed, size=0.2):
    return decay(p) + size * np.random.default_rng(seed).standard_normal(40)


def test_with_seeds_the_errors_are_those_of_the_mean_and_of_the_answers_integers():
    fit = least_squares(seeded, [2, 1, 1], stochastic=True, seed=0, max_evaluations=800)
    assert (fit.stderr < 2.5 * BEST.stderr).all()  # One seed's are four times as large.
    options = {"integrality": [1, 0, 0], "stochastic": True, "max_evaluations": 400, "seed": 0}
    fit = least_squares(lambda p, seed: seeded(p, seed, 0.02), START, **options)
    assert fit.x[0] == 3
    assert fit.stderr[1] < 1.5 * BEST.stderr[1]


def test_masked_residuals_are_left_out_and_a_nan_is_pointed_at():
    data = np.where(np.isin(range(40), [3, 17]), np.nan, DATA)
    fit = least_squares(lambda p: model(p) - np.ma.masked_invalid(data), START, seed=0)
    expected = least_squares(lambda p: np.delete(decay(p), [3, 17]), START, seed=0)
    assert (fit.report.dof, list(fit.stderr)) == (35, list(expected.stderr))
    where = "2 of the 40 residuals are NaN, at index 3, 17"
    with pytest.warns(UserWarning, match=where):
        assert where in least_squares(lambda p: model(p) - data, START, max_nfev=9).message
    with pytest.raises(ValueError, match=where):
        fit_report(lambda p: model(p) - data, START)


@pytest.mark.filterwarnings("ignore::optuna.exceptions.ExperimentalWarning")
def test_a_partly_fixed_study_has_errors():
    sampler = AsyncLMCMASampler(seed=0)
    study = optuna.create_study(sampler=optuna.samplers.PartialFixedSampler({"x2": 0.5}, sampler))
    study.optimize(
        lambda t: set_residuals(t, decay([t.suggest_float(f"x{i}", 0, 5) for i in range(3)])), 70
    )
    expected = fit_report(lambda p: decay([*p, 0.5]), sampler.fit_report(study).x[:2]).stderr
    assert sampler.fit_report(study).stderr == pytest.approx([*expected, 0], rel=1e-3)
