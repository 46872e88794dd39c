import shutil
import sys
import time
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor

import nevergrad as ng
import numpy as np
import optuna
import psutil
import pytest

from lmcma_plugins import (
    AsyncLMCMASampler,
    Program,
    ProgramError,
    least_squares,
    minimize,
    minimize_pareto,
    read_log,
)

pytestmark = pytest.mark.skipif(not shutil.which("awk"), reason="needs POSIX's programs")


@pytest.fixture(autouse=True)
def _in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def awk(code, *variables, **options):
    settings = [word for variable in variables for word in ("-v", variable)]
    return Program(["awk", *settings, f'BEGIN {{ OFMT = "%.17g"; {code} }}'], **options)


def bowl(code="", **options):
    return awk(f"{code} print (a - 1)^2 + (b - 2)^2", "a={{a}}", "b={{b}}", **options)


def folders(program):
    return sorted(path.name for path in program.folder.glob("job-*"))


@pytest.mark.parametrize("executor", ["thread", "process"])
def test_folders_of_failures_and_of_the_best_point_stay_and_the_log_names_them(executor):
    program = bowl('if (a > 1.2) { print "too hot" > "/dev/stderr"; exit 3 }')
    options = {"names": ["a", "b"], "log": "run.csv", "on_error": "skip", "workers": 2}
    x0 = [1.21, 1]  # it fails, in whatever order the workers return
    result = minimize(program, x0, max_evaluations=40, seed=0, executor=executor, **options)
    log = read_log("run.csv")
    has_failed = np.isnan(log.fun)
    assert 0 < has_failed.sum() == result.nfail
    assert all(
        "exit status 3; stderr ends with 'too hot'" in text for text in log.failure[has_failed]
    )
    assert sorted(log.job) == list(range(1, 41))
    kept = [*np.flatnonzero(has_failed), np.nanargmin(log.fun)]
    assert folders(program) == sorted(f"job-{job}" for job in log.job[kept])
    assert log.outputs["folder"][kept[-1]] == str(program.folder / f"job-{log.job[kept[-1]]}")
    assert float((program.folder / f"job-{log.job[kept[-1]]}/stdout.log").read_text()) == result.fun


@pytest.mark.parametrize("ending", ["\n", "\r\n"])
def test_templates_keep_their_text_and_get_all_digits(tmp_path, ending):
    text = "* 5 \xb5F {# {% ${#a}\nr={{ r }} n={{n}} s={{seed}}\n".replace("\n", ending)
    (tmp_path / "in.tpl").write_bytes(b"\xef\xbb\xbf" + text.encode("latin-1"))
    (tmp_path / "mesh").mkdir()
    (tmp_path / "state.txt").write_text("7")
    inputs = {"templates": {"deck/in.txt": "in.tpl"}, "link": ["mesh"], "copy": "state.txt"}
    program = Program(["cat", "state.txt"], keep="all", **inputs)
    options = {"names": ["r", "n"], "integrality": [0, 1], "stochastic": True, "log": "run.npy"}
    assert minimize(program, [0.1 + 0.2, 3], max_evaluations=2, **options).fun == 7
    folder, seed = program.folder / "job-1", read_log("run.npy").seed[0]
    wanted = f"* 5 \xb5F {{# {{% ${{#a}}\nr=0.30000000000000004 n=3 s={seed}\n".replace(
        "\n", ending
    )
    assert (folder / "deck/in.txt").read_bytes() == wanted.encode("latin-1")
    assert ((folder / "mesh").is_symlink(), (folder / "state.txt").is_symlink()) == (True, False)
    assert folders(program) == ["job-1", "job-2"]


def test_text_stays_text(tmp_path):
    text = "$(touch gone); `x` {{7 * 7}} 'a b' > c"
    assert Program(["printf", "%s", "{{word}}"], read=lambda run: run.stdout)(word=text) == text


@pytest.mark.parametrize(
    ("printed", "value"),
    [
        ("step 12\ncost = -1.5e-3 J\n", -1.5e-3),
        ("E = 0.25D+02", 25),
        ("loss: 3.\nwritten to out2.txt by v1.2.3", 3),
        ("1 2\nresult nan", np.nan),
        ("value .5, information", 0.5),
    ],
)
def test_by_default_it_reads_the_last_number(printed, value):
    assert Program(["printf", "%s", printed])() == pytest.approx(value, nan_ok=True)


@pytest.mark.parametrize(
    ("program", "message"),
    [
        (lambda: Program(["echo", "done"]), "it printed no number"),
        (lambda: Program(["echo", "cost 3,25"]), "the comma in 'cost 3,25'"),
        (
            lambda: Program(["true"], read=lambda run: (run.folder / "out").read_text()),
            "No such file",
        ),
        (lambda: Program(["sh", "-c", "echo oh >&2; kill -9 $$"]), "Killed.*ends with 'oh'"),
        (lambda: Program(["sh", "-c", "echo oh >&2; sleep 60"], timeout=0.2), "0.2 seconds.*'oh'"),
        (lambda: Program(["yes"], timeout=0.3), "took over"),
    ],
)
def test_failures_say_why_and_keep_their_folder(program, message):
    with pytest.raises(ProgramError, match=message):
        (made := program())()
    assert (made.folder / "job-1/stdout.log").stat().st_size <= 2**24


@pytest.mark.parametrize(
    ("make", "options", "message"),
    [
        (
            bowl,
            {"names": ["a", "c"]},
            "the argument 'b={{b}}' has the name 'b', which is not among",
        ),
        (
            lambda: Program(["echo", "{{a}}"]),
            {"names": ["a", "b"]},
            "no template or argument uses 'b'",
        ),
        (bowl, {"names": ["a", "b"], "stochastic": True}, "uses 'seed'"),
        (bowl, {"names": ["a", "b"], "vectorized": True}, "leave out args and vectorized"),
        (lambda: Program(["echo", "{{a"]), {}, "has a mistake in line 1"),
        (lambda: Program("echo 1"), {}, "command must be a list"),
        (lambda: Program(["./missing"]), {}, "a program that can be run, got './missing'"),
        (lambda: Program(["ls"], templates={"in": "missing"}), {}, "files that exist"),
        (lambda: Program(["ls"], templates={"../in": __file__}), {}, "within a job's folder"),
        (lambda: Program(["ls"], templates={"in": sys.executable}), {}, "is binary or UTF-16"),
        (lambda: Program(["ls"], keep="none"), {}, "keep must be one of"),
    ],
)
def test_mistakes_show_before_the_first_job(tmp_path, make, options, message):
    with pytest.raises((TypeError, ValueError, FileNotFoundError), match=message):
        minimize(make(), [0, 0], **options)
    assert not [*tmp_path.iterdir()]


def test_an_input_is_run_once_unless_the_program_is_noisy(tmp_path):
    def count(noise):
        calls = tmp_path / f"calls-{noise}"
        code = f'getline n < "{calls}"; close("{calls}"); print n + 1 > "{calls}"'
        program = awk(f"{code}; print a + {noise} * n", 'a={{"%.1f" | format(a)}}')
        values = [program(a=1 + index / 1000) for index in range(20)]
        return int(calls.read_text()), len({*values})

    assert count(noise=0) == (6, 1)  # repeats 1, 2, 4, 8 and 16 are checks
    assert count(noise=1) == (20, 20)


def is_running(pid_file):
    for _ in range(100):
        try:
            if psutil.Process(int(pid_file.read_text())).status() == psutil.STATUS_ZOMBIE:
                return False
        except psutil.NoSuchProcess:
            return False
        time.sleep(0.05)
    return True


@pytest.mark.parametrize("limit", ["evaluation_timeout", "timeout", None])
@pytest.mark.parametrize("executor", ["thread", "process", ThreadPoolExecutor, ProcessPoolExecutor])
def test_the_whole_group_ends_with_its_job(tmp_path, executor, limit):
    pool = executor if isinstance(executor, str) else executor(1)
    script = f"(sleep 600 & echo $! > {tmp_path}/pid); echo slow >&2; echo {{{{x0}}}}"
    program = Program(["sh", "-c", script + "; sleep 600" * bool(limit)])
    options = {limit: 3 if limit == "timeout" and executor == "process" else 0.7} if limit else {}
    result = minimize(program, [1.0], executor=pool, workers=1, max_evaluations=1, **options)
    assert result.fun == (np.inf if limit else 1)
    assert not is_running(tmp_path / "pid")


def test_the_group_ends_when_its_worker_is_killed(tmp_path):
    script = f"sleep 600 & echo $! > {tmp_path}/pid; sleep 0.3; kill -9 $PPID; wait # {{{{x0}}}}"
    minimize(
        Program(["sh", "-c", script]),
        [1.0],
        executor="process",
        workers=1,
        max_evaluations=1,
        on_error="skip",
    )
    assert not is_running(tmp_path / "pid")


def numbers(run):
    return np.array(run.stdout.split(), float)


def test_it_serves_a_fit_and_a_front():
    program = awk("print a - 1, a + b - 3, b - 2.5", "a={{x0}}", "b={{x1}}", read=numbers)
    assert least_squares(program, [0, 0], seed=0).x == pytest.approx([5 / 6, 7 / 3])
    program = Program(["echo", "{{x}}"], read=lambda run: (numbers(run)[0] - [0, 1]) ** 2)
    front = minimize_pareto(program, [0.5], max_evaluations=12, seed=0)
    assert len(folders(program)) == len(front.x) > 2


def test_it_serves_under_the_hosts_and_keeps_the_lowest():
    program, study = bowl(), optuna.create_study(sampler=AsyncLMCMASampler(seed=0))
    study.optimize(
        lambda trial: program({name: trial.suggest_float(name, 0, 3) for name in "ab"}), 8
    )
    assert folders(program) == [f"job-{study.best_trial.number + 1}"]
    parametrization = ng.p.Instrumentation(a=ng.p.Scalar(), b=ng.p.Scalar())
    best = ng.optimizers.registry["AsyncLMCMA"](parametrization, 8).minimize(bowl())
    assert best.loss == pytest.approx((best.kwargs["a"] - 1) ** 2 + (best.kwargs["b"] - 2) ** 2)
