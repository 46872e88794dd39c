import json
from dataclasses import replace

import numpy as np
import pytest

from lmcma_plugins.benchmarks.cli import main
from lmcma_plugins.benchmarks.runs import Run, execute
from lmcma_plugins.benchmarks.scoreboard.grid import CELLS, FIRST_SEEDS
from lmcma_plugins.benchmarks.scoreboard.report import report
from lmcma_plugins.benchmarks.scoreboard.scores import lag_and_spread, measure_of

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
    (row,) = [line for line in capsys.readouterr().out.splitlines() if CELL in line]
    ours, ranks, peer, earlier = (cell.strip() for cell in row.split("|")[3:7])
    assert float(ours.replace(",", "")) > 100
    assert all(rival.startswith("**`<<`** 7 ± ") for rival in (ranks, peer, earlier))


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


def test_the_spread_is_that_of_paired_differences():
    measure, ours = measure_of(CELLS["coco-10-long-w1"]), np.linspace(0.1, 0.8, 16)
    assert lag_and_spread(measure, ours, ours + 0.1) == pytest.approx((0.1, 0))
    lag, spread = lag_and_spread(measure, ours, ours + np.resize([0.1, -0.1], 16))
    assert (lag, spread) == pytest.approx((0, 0.1 / 4), abs=0.003)


def test_idle_workers_use_up_the_budget():
    run = Run("rastrigin", n=10, algorithm="baseline", workers=16, budget=2000)
    assert execute(run, counts_idle_time=True)["evaluations"] < 0.7 * execute(run)["evaluations"]


def test_calls_are_scored_against_the_best_that_any_solver_found():
    cell = replace(CELLS["cutest-constrained-soon"], peers=("SLSQP",))
    cell = replace(
        cell, templates=(replace(cell.templates[0], function="cutest/HS71", budget=150),)
    )
    runs = [run for name in ("default", "ranks", "SLSQP") for run in cell.runs(name, "tuning")]
    text = report([cell], "tuning", ["ranks"], {run: execute(run) for run in runs}, {})
    assert "| solved soon | 1 | 0 ± 0 | 1 ± 0 SLSQP |" in text


def test_a_success_is_false_if_a_local_solver_improves_on_it():
    cell = CELLS["nist-false"]
    run = replace(cell.templates[0], function="nist/DanWood-far")
    record = execute(run)
    early = record | {"history": record["history"][:3], "best": record["history"][2][1]}
    assert [measure_of(cell).of_run(cell, run, one) for one in (record, early)] == [False, True]
