"""Tables that other programs write: Optuna, pandas, NumPy and spreadsheets."""

import numpy as np
import optuna
import pandas as pd
import pytest

from lmcma_plugins import minimize, minimize_pareto, read_log
from lmcma_plugins.core import feasible_front
from tests.support import sphere

X = np.random.default_rng(0).uniform(-2, 2, (6, 2))
Y = np.array([sphere(x) for x in X])
FRAME = pd.DataFrame({"well": list("ABCDEF"), "b": X[:, 1], "a": X[:, 0], "loss": Y})


def assert_has_the_rows(log, rel=0.0):
    np.testing.assert_allclose(np.c_[log.x, log.fun], np.c_[X, Y], rtol=rel)


@pytest.mark.parametrize("names", [None, ["a", "b"], ["params_a", "params_b"]])
def test_optunas_export_gives_its_finished_trials(tmp_path, names):
    def objective(trial):
        x = [trial.suggest_float(name, -2, 2) for name in "ab"]
        if trial.number >= len(X):
            trial.report(-1, 0)
            raise optuna.TrialPruned
        return sphere(np.array(x))

    study = optuna.create_study()
    for a, b in X:
        study.enqueue_trial({"a": a, "b": b})
    study.optimize(objective, len(X) + 2)
    study.ask()
    study.trials_dataframe().to_csv(tmp_path / "trials.csv")
    for source in (tmp_path / "trials.csv", study.trials_dataframe()):
        assert_has_the_rows(read_log(source, names=names))


def test_names_pick_their_columns_whatever_the_others_hold(tmp_path):
    FRAME.assign(arm="0_0", size="5 mm", cost=np.arange(6) / 7).to_csv(tmp_path / "a.csv")
    assert_has_the_rows(read_log(tmp_path / "a.csv", names=["a", "b"], value="loss"))
    with pytest.raises(ValueError, match="as value=, and pass its result as evaluated"):
        minimize(sphere, names=["a", "b"], evaluated=tmp_path / "a.csv")


@pytest.mark.parametrize("index", [False, True])
def test_a_header_of_numbers_is_read_when_told(tmp_path, index):
    pd.DataFrame(np.c_[X, Y]).to_csv(tmp_path / "a.csv", index=index)
    assert_has_the_rows(read_log(tmp_path / "a.csv", header=True))


def test_a_workbook_with_one_sheet_or_a_named_one(tmp_path):
    FRAME.to_excel(tmp_path / "one.xlsx", startrow=2)
    assert_has_the_rows(read_log(tmp_path / "one.xlsx", names=["a", "b"]), 1e-14)
    with pd.ExcelWriter(tmp_path / "two.xlsx") as book:
        FRAME[:2].to_excel(book, sheet_name="pilot")
        FRAME.to_excel(book, sheet_name="main")
    with pytest.raises(ValueError, match=r"'pilot', 'main'.* sheet="):
        read_log(tmp_path / "two.xlsx")
    assert_has_the_rows(read_log(tmp_path / "two.xlsx", names=["a", "b"], sheet="main"), 1e-14)


def test_several_tables_are_matched_by_name(tmp_path):
    FRAME[["a", "b", "loss"]][:2].to_csv(tmp_path / "a.csv")
    parts = [tmp_path / "a.csv", FRAME[2:4], read_log(FRAME[4:])]
    assert_has_the_rows(read_log(parts))
    assert minimize(sphere, evaluated=parts, max_evaluations=1).known["used"] == 6
    with pytest.raises(ValueError, match="log 2 of 2 does not fit the first: it has no column 'a'"):
        read_log([parts[0], FRAME.rename(columns={"a": "c"})])


def test_frames_of_points_and_of_values():
    values = pd.DataFrame({"mass": Y, "sag": X[:, 0]})
    options = {"evaluated": (FRAME, values), "names": ["a", "b"], "max_evaluations": 1}
    assert minimize_pareto(lambda x: (sphere(x), x[0]), **options).known["used"] == 6


def test_a_log_keeps_its_order_whatever_its_names(tmp_path):
    def f(x):
        return sphere(x - [0, 4])

    for names in (["x1", "x0"], ["fun", "f"]):
        log = tmp_path / f"{names[0]}.csv"
        first = minimize(f, [0, 0], names=names, log=log, max_evaluations=30)
        assert np.array_equal(minimize(f, evaluated=log, max_evaluations=1).x, first.x)


@pytest.mark.parametrize("objectives", [2, 3, 4, 5])
@pytest.mark.parametrize("levels", [6, 1000])
def test_the_front_is_that_of_comparing_all_with_all(objectives, levels):
    rng = np.random.default_rng(objectives)
    rows = rng.integers(levels, size=(700, objectives)).astype(float)
    rows[:, 0] = rng.integers(3, size=700) - rows[:, 1:].sum(axis=1)
    unique = np.unique(rows, axis=0)
    expected = unique[(unique <= unique[:, None]).all(axis=2).sum(axis=1) == 1]
    assert np.array_equal(rows[feasible_front(rows, np.zeros(700))], expected)
