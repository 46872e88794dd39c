"""A run keeps the answer's folder, and harms no file that it has not made."""

import numpy as np
import pytest

from lmcma_plugins import Program, current_job, least_squares, minimize, minimize_pareto
from tests.program.support import folders, needs_posix, numbers

pytestmark = needs_posix
TIMES = np.linspace(0.2, 5, 9)


def echoing(f, **options):
    """Return a program whose folders show their x, and whose value is f(x)."""
    return Program(["echo", "{{x}}"], read=lambda run: f(numbers(run)), **options)


def kept_points(program):
    logs = program.folder.glob("job-*/stdout.log")
    return sorted([*map(float, path.read_text().split())] for path in logs)


@pytest.mark.parametrize("seed", range(3))
def test_a_fit_keeps_the_folder_of_its_x_though_rounding_gave_lower_costs(seed):
    data = 3 * np.exp(-0.7 * TIMES) + np.random.default_rng(seed).normal(0, 0.1, TIMES.size)
    program = echoing(lambda x: (x[0].round(3) * np.exp(-x[1].round(3) * TIMES)).round(2) - data)
    fit = least_squares(program, [1, 0.2], seed=seed, max_nfev=150)
    assert kept_points(program) == [fit.x.tolist()]


@pytest.mark.parametrize("workers", [1, 3])
def test_a_noisy_run_keeps_the_folders_of_what_it_returns(workers):
    rng, options = np.random.default_rng(0), {"max_evaluations": 120, "workers": workers, "seed": 0}
    program = echoing(lambda x: x @ x + rng.normal())
    result = minimize(program, [2, 2], **options)
    assert kept_points(program) == [result.x.tolist()]
    program = echoing(lambda x: (x[0] - [0, 1]) ** 2 + x[1] ** 2 + rng.normal(0, 0.3, 2))
    front = minimize_pareto(program, [2, 2], **options)
    assert kept_points(program) == sorted(front.x.tolist())


def test_folders_go_while_the_run_lasts_and_an_error_keeps_the_best():
    program, counts = echoing(lambda x: x @ x), []

    def count(result):
        counts.append(len(folders(program)))
        if result.nfev == 20:
            raise OSError("the licence has expired")

    with pytest.raises(OSError, match="licence") as caught:
        minimize(program, [2, 2], callback=count, seed=0)
    assert set(counts) == {1}
    assert kept_points(program) == [caught.value.partial_result.x.tolist()]


def test_a_later_run_removes_nothing_of_an_earlier_one_and_keeps_its_own_answer():
    program = echoing(lambda x: (x[0] - 2) ** 2)
    options = {"integrality": [True], "bounds": (0, 5), "checkpoint": "run.ckpt", "seed": 0}
    for runs, budget in enumerate((10, 20, 30), 1):
        assert minimize(program, [0], max_evaluations=budget, **options).x == [2]
        assert kept_points(program) == [[2]] * runs


def test_inside_an_objective_every_folder_stays():
    program = Program(["echo", "{{a}}"])
    minimize(lambda x: -program(a=x[0]), [0.0], max_evaluations=9, seed=0)
    assert len(folders(program)) == 9


@pytest.mark.parametrize("bad", [np.nan, np.inf])
def test_a_failure_in_one_objective_or_constraint_keeps_its_folder(bad):
    program = echoing(lambda x: [1, 1 if x[0] == 1 else bad])
    minimize_pareto(program, [1.0], max_evaluations=5, seed=0)
    assert len([x for x in kept_points(program) if x != [1]]) == 4
    program = echoing(lambda x: (1, [0 if x[0] == 1 else bad]))
    minimize(program, [1.0], constraints=True, max_evaluations=5, seed=0)
    assert len([x for x in kept_points(program) if x != [1]]) == 4


def test_a_folder_that_the_reader_names_is_not_removed():
    def f(x):
        (mine := program.folder / "plots").mkdir(exist_ok=True)
        current_job().log(folder=mine)
        return x @ x

    result = minimize(program := echoing(f), [2.0], max_evaluations=9, seed=0)
    assert (program.folder / "plots").exists()
    assert kept_points(program) == [result.x.tolist()]


@pytest.mark.parametrize("way", ["link", "copy", "templates", "program"])
def test_our_logs_take_another_name_where_theirs_is_taken(tmp_path, way):
    (tmp_path / "stdout.log").write_text("theirs")
    inputs = {} if way == "program" else {way: {"stdout.log": "stdout.log"}}
    script = "printf theirs > stdout.log; " * (way == "program") + "printf 5"
    program = Program(["sh", "-c", script], **inputs)
    assert program() == 5
    job = program.folder / "job-1"
    paths = tmp_path / "stdout.log", job / "stdout.log", job / "stdout-2.log"
    assert [path.read_text() for path in paths] == ["theirs", "theirs", "5"]


@pytest.mark.parametrize("folder", ["lmcma-jobs", ".", "mesh", "mesh/deep/jobs"])
def test_a_copy_leaves_out_all_jobs_and_nothing_else(tmp_path, folder):
    (tmp_path / "mesh/20260304-120000-000123").mkdir(parents=True)
    (tmp_path / "mesh/20260304-120000-000123/nodes").write_text("1")
    for _ in range(2):
        program = Program(["echo", "1"], copy=["."], folder=folder)
        assert program() == program() == 1
    copy = program.folder / "job-2" / tmp_path.name
    files = [path.relative_to(copy).as_posix() for path in copy.rglob("*") if path.is_file()]
    assert files == ["mesh/20260304-120000-000123/nodes"]
