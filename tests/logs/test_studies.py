"""An Optuna study can be read and plotted as a log."""

import numpy as np
import optuna
import pytest
import scipy.optimize
from matplotlib import pyplot

from lmcma_plugins import AsyncLMCMASampler, minimize, plot, read_log
from lmcma_plugins.optuna import set_residuals, suggest_array, trial_array, trial_seed


@pytest.fixture(autouse=True)
def no_window():
    pyplot.switch_backend("agg")
    yield
    pyplot.close("all")


def study_of(objective, count=20, sampler=None, **options):
    study = optuna.create_study(sampler=sampler or optuna.samplers.RandomSampler(0), **options)
    study.optimize(objective, count, catch=ZeroDivisionError)
    return study


def labels(study):
    figure = plot(study)
    figure.draw_without_rendering()
    return [label for axes in figure.axes for label in axes.get_legend_handles_labels()[1]]


def rising(trial):
    return trial.suggest_float("a", 0, 1)


def test_a_maximised_study_of_another_sampler():
    log = read_log(study := study_of(rising, direction="maximize"))
    assert (log.names, log.directions, set(log.strand)) == (("a",), ("maximize",), {""})
    assert log.fun.tolist() == log.x[:, 0].tolist() == [trial.value for trial in study.trials]
    assert log.job[log.front].tolist() == [study.best_trial.number]
    assert f"best: {study.best_value:.7g}" in labels(study)


def test_every_kind_of_trial_and_parameter():
    def objective(trial):
        trial.set_user_attr("half", trial.number / 2)
        weights = suggest_array(trial, "w", -1, 1, shape=2)
        is_deep = trial.suggest_categorical("kind", ["flat", None]) is None
        depth = trial.suggest_int("depth", 1, 9) if is_deep else 0
        if trial.number == 3:
            trial.report(-100.0, 0)
            raise optuna.TrialPruned
        return depth + weights.sum() + 0 / (trial.number - 5)

    sampler = AsyncLMCMASampler(seed=0, constraints_func=lambda t: [trial_array(t, "w")[0]])
    study = study_of(objective, 16, sampler)
    study.ask()
    study.enqueue_trial({"kind": "flat"})
    log = read_log(study)
    assert set(log.names) == {"w[0]", "w[1]", "kind", "depth"}
    assert (len(log), log.choices) == (16, {"kind": ("flat", None)})
    assert log.failure[[2, 3, 5]].tolist() == ["", "pruned", "failed"]
    assert np.flatnonzero(np.isnan(log.fun)).tolist() == [3, 5]
    kind, depth, first = read_log(study, names=["kind", "depth", "w[0]"]).x.T
    assert np.array_equal(np.isnan(depth), kind == 0)
    assert np.array_equal(np.delete(log.constraints[:, 0], [3, 5]), np.delete(first, [3, 5]))
    assert log.outputs["half"].tolist() == (log.job / 2).tolist()
    assert (log.strand[0], all(log.strand)) == ("start", True)
    assert log.job[log.front].tolist() == [study.best_trial.number]
    assert {"pruned", "failed or inf", "surrogate", " kind (index)"} <= {*labels(study)}


def test_several_directions():
    def objective(trial):
        return (a := rising(trial)), a - trial.suggest_float("b", 0, 1)

    options = {"directions": ["minimize", "maximize"], "sampler": AsyncLMCMASampler(seed=0)}
    log = read_log(study := study_of(objective, **options))
    assert {*map(tuple, log.fun[log.front])} == {tuple(t.values) for t in study.best_trials}
    assert f"front: {log.front.size}" in labels(study)


def test_residuals_and_seeds():
    study = study_of(lambda t: set_residuals(t, [rising(t), trial_seed(t) % 2]), 4)
    log = read_log(study)
    assert log.residuals.tolist() == np.column_stack([log.x, log.seed % 2]).tolist()


def test_studies_without_a_result():
    for study in (optuna.create_study(), study_of(lambda trial: 1 / 0, 2, direction="maximize")):
        assert len(read_log(study)) == len(study.trials)
        labels(study)


def test_only_studies_of_one_direction_are_joined():
    up, down = study_of(rising, direction="maximize"), study_of(rising)
    assert read_log([up, up]).directions == ("maximize",)
    with pytest.raises(ValueError, match=r"log 2 of 2 .* directions"):
        read_log([up, down])
    with pytest.raises(ValueError, match="value must be left out"):
        read_log(up, value="a")


def test_minimize_starts_from_the_negated_values_of_a_maximised_study():
    study = study_of(rising, direction="maximize")
    result = minimize(lambda x: -x[0], bounds=[(0, 1)], evaluated=study, max_evaluations=5, seed=0)
    assert result.known["used"] == 20
    assert result.fun <= -study.best_value


def test_an_empty_study_fits_any_other_and_any_names():
    empty, study = study_of(rising, 0), study_of(rising, direction="maximize")
    assert read_log([empty, study]).x.tolist() == read_log(study).x.tolist()
    assert len(read_log([empty, empty])) == 0
    result = minimize(sum, bounds=(0, 1), names=["a"], evaluated=empty, max_evaluations=3)
    assert result.known["used"] == 0


def test_a_long_integer_attribute_keeps_its_digits():
    def objective(trial):
        trial.set_user_attr("hash", 10**400 + 1 if trial.number else 2**60 + 1)
        return rising(trial)

    assert read_log(study_of(objective, 2)).outputs["hash"].tolist() == [2**60 + 1, 10**400 + 1]


def test_numbered_parameters_keep_their_numbers_under_our_sampler():
    def objective(trial):
        return 2 * trial.suggest_float("x1", 2, 3) + trial.suggest_float("x0", 0, 1)

    study = study_of(objective, 5, AsyncLMCMASampler(seed=0))
    options = {"bounds": scipy.optimize.Bounds([0, 2], [1, 3]), "max_evaluations": 9, "seed": 0}
    assert minimize(lambda x: 2 * x[1] + x[0], evaluated=study, **options).known["used"] == 5
