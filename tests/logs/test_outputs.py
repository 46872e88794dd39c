from concurrent.futures import ProcessPoolExecutor

import numpy as np
import pytest

from lmcma_plugins import current_job, minimize, read_log


def reporting(x):
    job = current_job()
    if job.number > 2:
        job.log(mass=np.float32(0.5) * job.number, solver="=lu", mixed=1 if job.number < 5 else "a")
    if job.number == 4:
        raise RuntimeError("diverged")
    return float(x @ x)


@pytest.mark.parametrize("name", ["run.csv", "run.npy"])
@pytest.mark.parametrize("executor", ["thread", "process", ProcessPoolExecutor])
def test_outputs_reach_the_row_of_their_job_also_after_a_resume(tmp_path, name, executor):
    pool = executor if isinstance(executor, str) else executor(1)
    options = {
        "log": tmp_path / name,
        "on_error": "skip",
        "executor": pool,
        "workers": 1,
        "seed": 0,
    }
    for budget in (5, 8) if executor == "thread" else (8,):
        minimize(reporting, np.ones(2), max_evaluations=budget, **options)
    log = read_log(tmp_path / name)
    assert (log.names, list(log.job), list(log.seed)) == (("x0", "x1"), [*range(1, 9)], [-1] * 8)
    assert log.outputs["mass"] == pytest.approx(
        [np.nan] * 2 + [1.5, 2, 2.5, 3, 3.5, 4], nan_ok=True
    )
    assert log.outputs["solver"][-1] == ("'=lu" if name == "run.csv" else "=lu")
    assert log.outputs["mixed"][-1] == "a"
    assert read_log([log, log]).outputs["mass"].shape == (16,)
    assert (
        minimize(lambda x: x @ x, evaluated=tmp_path / name, max_evaluations=2).known["used"] == 7
    )


def test_a_log_without_them_stays_in_the_first_version(tmp_path):
    minimize(lambda x: 1.0, [0.0], max_evaluations=2, log=tmp_path / "run.csv")
    assert (tmp_path / "run.csv").read_text().splitlines()[0].endswith("x0,run (lmcma log 1)")


def test_outside_a_run_there_is_no_number_and_an_array_is_refused():
    assert current_job().number is None
    with pytest.raises(TypeError, match="output heads must be a real scalar"):
        current_job().log(heads=np.zeros(3))
