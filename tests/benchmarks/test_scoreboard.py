import json
from dataclasses import replace

import numpy as np
import pytest

from lmcma_plugins.benchmarks.cli import main
from lmcma_plugins.benchmarks.runs import RunSpec, execute
from lmcma_plugins.benchmarks.scoreboard.grid import CELLS, FAMILIES, FIRST_SEEDS, Family
from lmcma_plugins.benchmarks.scoreboard.report import report
from lmcma_plugins.benchmarks.scoreboard.scores import MEASURES, mean_of_cells

CELL = "stepped-40-w1"


def scoreboard(folder, *arguments):
    main(["scoreboard", "--cells", CELL, "--jobs", "1", "--out", str(folder), *map(str, arguments)])


def rewrite(path, change):
    records = [json.loads(line) for line in path.read_text().splitlines()]
    for record in records:
        change(record)
    path.write_text("".join(json.dumps(record) + "\n" for record in records))


def test_it_reuses_an_earlier_folder_and_marks_where_the_default_is_behind(tmp_path, capsys):
    def solve_at_once(record):
        record["stop"], record["hits"] = "target", [{"time": 7.0}]

    scoreboard(tmp_path / "before")
    rewrite(tmp_path / "before" / "scoreboard.jsonl", solve_at_once)
    capsys.readouterr()
    scoreboard(tmp_path / "after", "--against", tmp_path / "before")
    lines = capsys.readouterr().out.splitlines()
    (row,) = [line for line in lines if line.startswith("| kinked |")]
    ours, *_, earlier = (cell.strip() for cell in row.split("|")[2:-1])
    score = float(ours.split()[0].replace(",", ""))
    assert earlier.startswith("**")
    assert float(earlier.strip("*").split()[0]) == pytest.approx(7 / score, rel=0.02)


@pytest.mark.parametrize("arguments", [["--cells", "nothing*"], ["--against", "nowhere"]])
def test_bad_arguments_are_named(tmp_path, capsys, arguments):
    with pytest.raises(SystemExit):
        scoreboard(tmp_path, *arguments)
    message = capsys.readouterr().err
    assert all(word in message for word in arguments)


def test_no_run_serves_both_for_tuning_and_for_reporting():
    tuning, report = (
        {run for cell in CELLS.values() for run in cell.runs("default", split)}
        for split in FIRST_SEEDS
    )
    assert not {run.seed for run in tuning} & {run.seed for run in report}


def test_each_cell_of_a_family_has_the_same_weight():
    few, many = np.array([1.0, 3.0]), np.resize([9.0, 11.0], 100)
    assert mean_of_cells([few, many]) == pytest.approx((6.0, np.sqrt(1 + 1 / 99) / 2))


def test_a_quick_run_covers_every_family():
    assert all(any(cell.quick for cell in family.cells) for family in FAMILIES.values())


def test_idle_workers_use_up_the_budget():
    run = RunSpec("rastrigin", n=10, algorithm="baseline", workers=16, budget=2000)
    assert execute(run, counts_idle_time=True)["evaluations"] < 0.7 * execute(run)["evaluations"]


def test_calls_are_scored_against_the_best_that_any_solver_found():
    cell = replace(CELLS["cutest-constrained-soon"], peers=("SLSQP",))
    cell = replace(
        cell, templates=(replace(cell.templates[0], function="cutest/HS71", budget=150),)
    )
    runs = [run for name in ("default", "ranks", "SLSQP") for run in cell.runs(name, "tuning")]
    text = report(
        {"one": Family((cell,))}, "tuning", ["ranks"], {run: execute(run) for run in runs}, {}
    )
    assert "| solved soon | 1 | 0 | SLSQP 1 |" in text


def test_a_success_is_false_if_a_local_solver_improves_on_it():
    cell = CELLS["nist-false"]
    run = replace(cell.templates[0], function="nist/DanWood-far")
    record = execute(run)
    early = record | {"history": record["history"][:3], "best": record["history"][2][1]}
    assert [MEASURES[cell.measure].of_run(cell, run, one) for one in (record, early)] == [
        False,
        True,
    ]
