import dataclasses
import json

import numpy as np
import pytest
from scipy.sparse import csgraph

from lmcma_plugins.benchmarks import charged, contestants, functions, load
from lmcma_plugins.benchmarks.cases import ALL_CASES
from lmcma_plugins.benchmarks.cli import main
from lmcma_plugins.benchmarks.runs import RunSpec, execute
from tests.support import run_python

SMALL = ["paper", "--quick", "--functions", "sphere", "--hosts", "core", "--clocks", "virtual"]


@pytest.mark.parametrize(
    ("name", "value", "optimum"),
    [
        ("sphere", 5.25, 0),
        ("rastrigin", 25.25, 0),
        ("rosenbrock", 1326, 1),
        ("ellipsoid", 22.25, 0),
    ],
)
def test_the_functions_are_the_papers(name, value, optimum):
    at_origin = functions.Instance(name, 3, seed=1, shifted=False, load=200)
    assert at_origin(np.array([1, 2, 0.5])) == pytest.approx(value)
    assert at_origin(np.full(3, float(optimum))) == 0
    assert functions.Instance(name, 3, seed=1)(np.full(3, float(optimum))) > 0.1


def test_the_load_finds_shortest_paths():
    tails, heads, lengths = load.random_graph(200)
    matrix = np.full((200, 200), np.inf)
    np.minimum.at(matrix, (tails, heads), lengths)
    assert len(lengths) == 10_000
    np.testing.assert_allclose(load.bellman_ford(200), csgraph.dijkstra(matrix, indices=0))


@pytest.mark.parametrize(
    ("host", "algorithm"),
    [(h, a) for h, names in contestants.CONTESTANTS.items() for a in names if a != "NSGA-II"],
)
@pytest.mark.slow
def test_every_contestant_runs(host, algorithm):
    if algorithm == "GP":
        pytest.importorskip("torch")
    record = execute(
        RunSpec("rastrigin", n=5, host=host, algorithm=algorithm, workers=2, budget=100)
    )
    assert (record["error"], record["evaluations"]) == (None, 100)
    assert record["best"] < record["curve"][0][2]


@pytest.mark.parametrize(
    ("host", "function"), [("core", "bbob-biobj/f1"), ("optuna", "two-spheres")]
)
def test_a_peer_with_several_objectives_gets_its_hypervolume(host, function):
    record = execute(RunSpec(function, n=2, host=host, algorithm="NSGA-II", workers=2, budget=200))
    assert (record["error"], record["evaluations"]) == (None, 200)
    assert 0.7 < record["best"] < 1.21 - 1 / 6  # that of two spheres' whole front


def test_the_virtual_clock_shows_the_generation_barrier():
    def load_of(algorithm, schedule):
        run = RunSpec("sphere", n=20, algorithm=algorithm, workers=16, schedule=schedule)
        return execute(run)["hits"][-1]["load"]

    assert load_of("default", "lognormal") == pytest.approx(16)
    assert load_of("baseline", "constant") == pytest.approx(16)
    assert load_of("baseline", "lognormal") < 9


@pytest.mark.parametrize("case", sorted({run.function: n for n, run in ALL_CASES.items()}.values()))
@pytest.mark.slow
def test_every_kind_of_case_runs(case):
    record = execute(dataclasses.replace(ALL_CASES[case], budget=60))
    assert (record["error"], record["evaluations"]) == (None, 60)


def test_the_charged_clock_has_one_dispatcher(monkeypatch):
    monkeypatch.setattr(charged, "transport_seconds", lambda n: (1.0, 0.0))
    monkeypatch.setattr(charged, "load_seconds", lambda vertices: 7.0)

    def seconds_a_job(workers):
        run = RunSpec(
            "rastrigin", n=9, algorithm="ranks", workers=workers, clock="charged", budget=800
        )
        return execute(run)["curve"][-1][1] / 800

    assert [seconds_a_job(w) for w in (1, 4, 32)] == pytest.approx([8, 2, 1], rel=0.1)


def test_a_crash_is_a_recorded_result(monkeypatch, tmp_path):
    monkeypatch.setitem(contestants.CONTESTANTS["core"], "pycma", lambda start: 1 / 0)
    main([*SMALL, "--algorithms", "pycma", "--out", str(tmp_path)])
    assert "crash: ZeroDivisionError" in (tmp_path / "paper.md").read_text()


@pytest.mark.slow
def test_the_quick_paper_run_covers_every_function_and_host(tmp_path):
    run_python("-m", "lmcma_plugins.benchmarks", "paper", "--quick", "--out", tmp_path)
    records = [json.loads(line) for line in (tmp_path / "runs.jsonl").read_text().splitlines()]
    assert len({(r["run"]["function"], r["run"]["host"]) for r in records}) == 12
    assert not any(record["error"] for record in records)
    assert "wall clock" in (tmp_path / "paper.md").read_text()
    assert [path.read_bytes()[1:4] for path in tmp_path.glob("*.png")] == [b"PNG"] * 3


def test_process_workers_are_measured():
    record = execute(RunSpec("sphere", n=3, workers=2, clock="process", load=10))
    assert record["stop"] == "target"
    assert {job[0] for job in record["jobs"]} == {0, 1}
    assert all(hit["load"] > 0 for hit in record["hits"])


def test_a_run_resumes_from_a_torn_line(tmp_path):
    arguments, journal = [*SMALL, "--out", str(tmp_path)], tmp_path / "runs.jsonl"
    main(arguments)
    whole = journal.read_text()
    marked = whole.replace('"stop": "target"', '"stop": "kept"', 1)
    journal.write_text(marked[:-40])
    main(arguments)
    assert journal.read_text() == marked


def test_the_table_says_when_optuna_is_capped(tmp_path):
    main([*SMALL, "--hosts", "optuna", "--budget", "999999", "--out", str(tmp_path)])
    assert "capped at 200,000 trials" in (tmp_path / "paper.md").read_text()


@pytest.mark.parametrize(
    ("arguments", "expected"),
    [
        (["workers", "--jobs", "2"], "virtual clock, lognormal"),
        (["coco"], "| bbob-largescale | 20 | 30 n | 0."),
        (["cases"], "| rotated-ellipsoid-10 | 50,000 |"),
        (["rugged"], "| Case | Budget | default | DE | L-SHADE |"),
        (
            ["coco", "--suites", "bbob-constrained", "bbob-mixint", "--workers", "4"],
            "| bbob-mixint | 20 |",
        ),
        (["workers", "--clocks", "charged", "--loads", "10", "--budget", "300"], "charged clock"),
        (["overhead"], " x cmaes.SepCMA"),
    ],
)
@pytest.mark.slow
def test_each_subcommand_writes_its_report(tmp_path, arguments, expected):
    assert main([*arguments, "--quick", "--out", str(tmp_path)]) == 0
    assert expected in (tmp_path / f"{arguments[0]}.md").read_text()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["paper", "--workers", "0"], "--workers: must be a positive integer, got '0'"),
        (["workers", "--algorithms", "TPE"], "['TPE'] run in none of --hosts"),
        (["coco", "--dimensions", "7"], "got 7"),
    ],
)
def test_bad_flags_are_named(tmp_path, capsys, arguments, message):
    with pytest.raises(SystemExit):
        main([*arguments, "--out", str(tmp_path)])
    assert message in capsys.readouterr().err
