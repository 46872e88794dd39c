"""Tables that other programs write: Optuna, pandas, NumPy and spreadsheets."""

import re
import zipfile

import numpy as np
import openpyxl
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
    with np.errstate(invalid="ignore"):  # NumPy 1.24.0 warns when pandas makes text of a NaN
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


def workbook(path, rows, stored=b"><f>A2*2</f><v />", is_calculated=False):
    """openpyxl stores no results, so ``stored`` goes in place of its spelling of that formula."""
    book = openpyxl.Workbook()
    book.calculation.fullCalcOnLoad = not is_calculated
    for row in rows:
        book.active.append(row)
    book.save(path)
    with zipfile.ZipFile(path) as archive:
        parts = {name: archive.read(name) for name in archive.namelist()}
    with zipfile.ZipFile(path, "w") as archive:
        for name, part in parts.items():
            archive.writestr(name, re.sub(rb"><f>A2\*2</f><v ?(/>|></v>)", stored, part))
    return path


@pytest.mark.parametrize("header", [["a", "value", "b"], ["a", "b", "value"]])
@pytest.mark.parametrize("stored", [b"><f>A2*2</f><v />", b"><f>A2*2</f><v>0</v>"])
def test_a_formula_that_nothing_has_calculated_is_refused(tmp_path, header, stored):
    with pytest.raises(ValueError, match="cell B2 has a formula with no stored result"):
        read_log(workbook(tmp_path / "a.xlsx", [header, [3, "=A2*2", 1], [4, 8, 2]], stored))


@pytest.mark.parametrize(
    ("stored", "value"),
    [
        (b"><f>A2*2</f><v>6</v>", 6),
        (b"><f>A2*2</f><v>0</v>", 0),
        (b' t="str"><f>A2*2</f><v></v>', np.nan),
    ],
)
def test_a_formula_gives_its_stored_result(tmp_path, stored, value):
    rows = [["a", "value"], [3, "=A2*2"], [4, 8]]
    log = read_log(workbook(tmp_path / "a.xlsx", rows, stored, is_calculated=True))
    np.testing.assert_array_equal(log.fun, [value, 8])


def test_formulas_that_are_not_needed_do_no_harm(tmp_path):
    rows = [["a", "twice", "value"], [3, "=A2*2", 5], ["Mean", None, "=AVERAGE(C2:C2)"]]
    log = read_log(workbook(tmp_path / "a.xlsx", rows), names=["a"])
    assert (log.x.tolist(), log.fun.tolist()) == ([[3]], [5])


@pytest.mark.parametrize(
    "frame",
    [
        FRAME.set_index("a"),
        FRAME.set_index(["a", "well", "b"]),
        FRAME.set_index("a", drop=False),
        FRAME.groupby(["a", "b"], sort=False)[["loss"]].mean(),
        FRAME.rename_axis("trial"),
        FRAME.set_axis([0, 1, 2, 0, 1, 2]),
    ],
)
def test_a_frames_index_gives_parameters_but_no_row_labels(frame):
    assert sorted(read_log(frame).names) == ["a", "b"]
    assert_has_the_rows(read_log(frame, names=["a", "b"]))
    result = minimize(sphere, evaluated=(frame, Y), names=["a", "b"], max_evaluations=1)
    assert result.fun == Y.min()


def test_an_index_of_fractions_is_a_parameter_even_without_a_name():
    assert_has_the_rows(read_log(pd.DataFrame({"b": X[:, 1], "loss": Y}, index=X[:, 0])))
