import csv
import re
import shutil
from concurrent.futures import ProcessPoolExecutor

import numpy as np
import pytest

from lmcma_plugins import current_job, minimize, read_log
from tests.seeds.support import X0, shortage
from tests.support import FIXTURES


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
    assert log.outputs["solver"][-1] == "=lu"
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


TEXTS = [
    *("0042", "12", "3e8", "nan", "none", "-", "", "1,5", "1/2", "Mar-3", "TRUE", "(3)"),
    *("--fast", "=A1", "a;=b", "@me", "'tis", "'=x", ' "x" ', "two\nlines", r"C:\new\x41", "µm"),
]


def log_texts(path, texts):
    """Each text gets a column of its own, and a row in a column that they share."""

    def f(x):
        job = current_job()
        job.log(shared=texts[job.number - 1], **{f"own{i}": t for i, t in enumerate(texts)})
        return float(x @ x)

    minimize(f, np.ones(2), max_evaluations=len(texts), log=path, seed=0)
    return read_log(path).outputs


@pytest.mark.parametrize("name", ["run.csv", "run.npy"])
def test_text_comes_back_as_it_was(tmp_path, name):
    outputs = log_texts(tmp_path / name, TEXTS)
    assert list(outputs["shared"]) == [outputs[f"own{i}"][0] for i in range(len(TEXTS))] == TEXTS


@pytest.mark.parametrize("seed", range(5))
def test_random_text_comes_back_and_no_spreadsheet_computes_it(tmp_path, seed):
    rng, letters = (
        np.random.default_rng(seed),
        [*"01e.,;'\"\\nxu=+-@# \t\r\n\x1a\u00a0\u2028é\udc80"],
    )
    texts = ["".join(rng.choice(letters, rng.integers(7))) for _ in range(50)]
    outputs = log_texts(tmp_path / "run.csv", texts)
    assert list(outputs["shared"]) == [outputs[f"own{i}"][0] for i in range(len(texts))] == texts
    with (tmp_path / "run.csv").open(encoding="utf-8") as file:
        cells = [row["output: shared"] for row in csv.DictReader(file)]
    assert not [cell for cell in cells if re.search(r'(^|;)[\s"]*[-=+@]|^\d', cell)]


def test_plain_text_needs_no_new_version_and_no_apostrophe(tmp_path):
    log_texts(tmp_path / "run.csv", ["/data/job-1", "sparse LU"])
    header, first, _ = (tmp_path / "run.csv").read_text().splitlines()
    assert header.endswith("run (lmcma log 2)")
    assert ",/data/job-1,sparse LU," in first


def test_a_log_of_version_2_goes_on_with_text_that_needs_version_3(tmp_path):
    path = shutil.copy(FIXTURES / "v5" / "seeds.csv", tmp_path)
    before = read_log(path)

    def f(x, seed):
        current_job().log(note="007")
        return shortage(x, seed)

    minimize(f, X0, stochastic=True, max_evaluations=20, log=path, seed=1)
    after = read_log(path)
    assert list(after.outputs["note"]) == ["text"] * 6 + ["007"] * 14
    assert list(after.outputs["norm"][:6]) == list(before.outputs["norm"])
    assert np.array_equal(after.x[:6], before.x)


def test_the_stored_log_of_version_3_opens_and_goes_on(tmp_path):
    path = shutil.copy(FIXTURES / "log-v3" / "texts.csv", tmp_path)
    wanted = ["007", "-O3", "it's", "a;=b\\c\n"]
    assert list(read_log(path).outputs["shared"]) == wanted

    def f(x):
        current_job().log(late=1.5)  # a new column rewrites the file
        return float(x @ x)

    minimize(f, np.ones(2), max_evaluations=6, log=path)
    assert list(read_log(path).outputs["shared"]) == [*wanted, "", ""]


def test_a_log_that_is_torn_within_a_quoted_cell_has_its_other_rows(tmp_path):
    log_texts(path := tmp_path / "run.csv", ["a", "b", "c, d"])
    content = path.read_bytes()
    path.write_bytes(content[: content.rindex(b", d")])
    assert list(read_log(path).outputs["shared"]) == ["a", "b"]


def test_numpys_scalars_are_text_or_numbers():
    job = current_job()
    job.log(a=np.str_("lu"), b=np.array("qr"), c=np.datetime64("2026-03-04"), d=np.True_, self=2)
    assert list(job.outputs.values()) == ["lu", "qr", "2026-03-04", 1.0, 2.0]


def test_the_limit_counts_only_the_users_outputs_and_a_refusal_keeps_them(tmp_path):
    def f(x):
        job = current_job()
        job.log(**{f"n{index}": job.number for index in range(100)})
        with pytest.raises(ValueError, match="100 outputs, got 101"):
            job.log(more=1)
        return 1.0

    minimize(f, [0.0], max_evaluations=1, log=tmp_path / "run.csv")
    assert len(read_log(tmp_path / "run.csv").outputs) == 100
