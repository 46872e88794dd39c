import contextlib
import shutil
import sys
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
from lmcma_plugins.program import children, launching
from tests.program.support import awk, bowl, folders, needs_posix, numbers
from tests.support import run_python, wait_until

pytestmark = needs_posix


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
        (lambda: Program(["echo", "cost 3,25"]), "not a number by itself, in 'cost 3,25'"),
        (
            lambda: Program(["true"], read=lambda run: (run.folder / "out").read_text()),
            "No such file",
        ),
        (lambda: Program(["sh", "-c", "echo oh >&2; kill -9 $$"]), "Killed.*ends with 'oh'"),
        (lambda: Program(["yes"], timeout=0.3), "took over"),
    ],
)
def test_failures_say_why_and_keep_their_folder(program, message):
    with pytest.raises(ProgramError, match=message):
        (made := program())()
    assert (made.folder / "job-1/stdout.log").stat().st_size <= 2**24


def after_the_start(monkeypatch, action):
    """Call ``action`` with each program's process, before its time begins to count."""
    start = launching._start

    def start_and_act(*arguments):
        action(process := start(*arguments))
        return process

    monkeypatch.setattr(launching, "_start", start_and_act)


def test_a_timeout_says_what_the_program_had_printed(monkeypatch, tmp_path):
    after_the_start(monkeypatch, lambda _: wait_until((tmp_path / "said").exists))
    program = Program(["sh", "-c", f"echo oh >&2; touch {tmp_path}/said; sleep 600"], timeout=0.2)
    with pytest.raises(ProgramError, match=r"0\.2 seconds.*'oh'"):
        program()
    assert (program.folder / "job-1/stderr.log").read_text() == "oh\n"


def test_a_program_that_has_ended_before_the_first_look_is_not_overdue(monkeypatch):
    after_the_start(monkeypatch, lambda process: wait_until(lambda: has_ended(process.pid)))
    assert Program(["echo", "1"], timeout=1e-9)() == 1


def test_a_wait_that_a_pause_has_used_up_does_not_cut_the_output(monkeypatch):
    run, join, waits = launching.Tail.run, launching.Tail.join, []

    def late_run(tail):
        wait_until(lambda: waits.count(tail) > 1)
        run(tail)

    def wait(tail, seconds):
        waits.append(tail)
        if waits.count(tail) > 1:
            join(tail)

    monkeypatch.setattr(launching.Tail, "run", late_run)
    monkeypatch.setattr(launching.Tail, "join", wait)
    assert Program(["echo", "1"])() == 1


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
        (lambda: Program(["sh", __file__], templates={"a": __file__}), {}, "the filled file 'a'"),
        (lambda: Program(["ls"], link=[__file__], copy=[__file__]), {}, "not share a name"),
        (lambda: Program(["ls"], keep="none"), {}, "keep must be one of"),
    ],
)
def test_mistakes_show_before_the_first_job(tmp_path, make, options, message):
    with pytest.raises((TypeError, ValueError, FileNotFoundError), match=message):
        minimize(make(), [0, 0], **options)
    assert not [*tmp_path.iterdir()]


def test_a_missing_program_is_named():
    with pytest.raises(ProgramError, match="no-such-simulator cannot be started: No such file"):
        Program(["no-such-simulator"])()


def test_every_call_runs_and_sees_the_linked_files_as_they_are(tmp_path):
    (data := tmp_path / "data").touch()
    program = Program(["sh", "-c", "cat data # {{x0}}"], link=[data])
    for number in range(8):
        data.write_text(str(number))
        assert program(x0=1.0) == minimize(program, [1.0], max_evaluations=1).fun == number
    assert all(path.name.startswith("job-") for path in program.folder.iterdir())


def test_pwd_is_the_jobs_folder(monkeypatch, tmp_path):
    monkeypatch.setenv("PWD", str(tmp_path))
    program = Program(["printenv", "PWD"], read=lambda run: run.stdout.strip())
    assert program() == str(program.folder / "job-1")


@pytest.mark.parametrize(
    ("command", "name", "mode"),
    [
        ("./job.sh", "job.sh", 0o750),
        ("./job.sh", "job.sh", 0o644),
        ("job.sh", "job.sh", 0o755),
        ("./source.sh", "source.sh", 0o755),
        ("./source.sh", "bin/job.sh", 0o755),
        ("{}/source.sh", "job.sh", 0o755),
    ],
)
def test_the_filled_script_is_the_one_that_runs(tmp_path, command, name, mode):
    (source := tmp_path / "source.sh").write_text("#!/bin/sh\necho 1 {{a}}\n")
    source.chmod(mode)
    program = Program([command.format(tmp_path)], templates={name: source})
    assert program(a=4.5) == 4.5
    assert (program.folder / "job-1" / name).stat().st_mode & 0o777 == mode | 0o100


def test_a_copied_script_runs_beside_the_filled_inputs(tmp_path):
    (tmp_path / "case").mkdir()
    (tmp_path / "case/input").write_text("1 {{a}}")
    (tmp_path / "case/run").write_text('#!/bin/sh\ncat "${0%/*}/input"\n')
    (tmp_path / "case/run").chmod(0o755)
    program = Program(["case/run"], copy=["case"], templates={"case/input": "case/input"})
    assert program(a=4.5) == 4.5


def test_threads_may_write_and_start_scripts_at_once(tmp_path):
    (tmp_path / "job.sh").write_text("#!/bin/sh\necho {{a}}\n")
    program = Program(["./job.sh"], templates={"job.sh": "job.sh"})
    with ThreadPoolExecutor(8) as pool:
        assert [*pool.map(lambda a: program(a=a), range(100))] == [*range(100)]
    assert len(folders(program)) == 100


def test_integers_stay_integers_in_the_vector():
    lines = []
    command = ["echo", "{{x}} | {{ 2 * x }} | {{ x[0] }} {{ x.sum() }}"]
    program = Program(command, read=lambda run: lines.append(run.stdout) or 0.0)
    minimize(program, [4, 2, 0.5], integrality=[1, 0, 0], max_evaluations=1)
    assert lines == ["4 2.0 0.5 | 8 4.0 1.0 | 4 6.5\n"]


def has_ended(pid):
    try:
        return psutil.Process(pid).status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


def orphans(folder):
    """Return a script that leaves a process in its own group, in another, and in another session.

    The second clears its environment, so that only its session can give it away.
    """
    (folder / "stay").write_text(f'echo $$ > "{folder}/$1.pid"; exec sleep 600')
    starts = {"same": "sh", "group": "env -i timeout 600 sh", "session": "setsid sh"}
    return "".join(
        f"({start} {folder}/stay {name} &); until [ -s {folder}/{name}.pid ]; do sleep 0.01; done; "
        for name, start in starts.items()
    )


def pids_of_orphans(folder):
    return [int(text) for path in folder.glob("*.pid") if (text := path.read_text())]


def wait_for_the_end_of_orphans(folder):
    pids = pids_of_orphans(folder)
    assert len(pids) == 3
    wait_until(lambda: all(map(has_ended, pids)))


needs_setsid = pytest.mark.skipif(not shutil.which("setsid"), reason="needs Linux's programs")


@needs_setsid
@pytest.mark.parametrize("limit", ["evaluation_timeout", "timeout", None])
@pytest.mark.parametrize("executor", ["thread", "process", ThreadPoolExecutor, ProcessPoolExecutor])
def test_all_descendants_end_with_their_job(tmp_path, executor, limit):
    for seconds in (0.5, 2, 8, 32):
        (folder := tmp_path / str(seconds)).mkdir()
        script = orphans(folder) + "echo slow >&2; echo {{x0}}"
        program = Program(["sh", "-c", script + "; sleep 600" * bool(limit)])
        options = {"workers": 1, "max_evaluations": 1} | ({limit: seconds} if limit else {})
        with contextlib.nullcontext(executor) if isinstance(executor, str) else executor(1) as pool:
            result = minimize(program, [1.0], executor=pool, **options)
        assert result.fun == (np.inf if limit else 1)
        if len(pids_of_orphans(folder)) == 3:  # or else the limit came before they had all begun
            break
    wait_for_the_end_of_orphans(folder)


@needs_setsid
def test_all_descendants_end_when_their_worker_is_killed(tmp_path):
    # No pipe holds so much, so the program goes on only once its worker has begun to read.
    script = orphans(tmp_path) + "head -c 2000000 /dev/zero; kill -9 $PPID; sleep 600 # {{x0}}"
    options = {"executor": "process", "workers": 1, "max_evaluations": 1, "on_error": "skip"}
    minimize(Program(["sh", "-c", script]), [1.0], **options)
    wait_for_the_end_of_orphans(tmp_path)


def test_a_program_ends_when_its_worker_is_killed_as_it_starts(tmp_path):
    code = """
import os, lmcma_plugins
from lmcma_plugins.program import launching
start = launching._start
launching._start = lambda *arguments: print(start(*arguments).pid, flush=True) or os._exit(0)
lmcma_plugins.Program(["sleep", "600"])()
"""
    pid = int(run_python("-c", code))
    wait_until(lambda: has_ended(pid))


@needs_setsid
def test_all_descendants_end_though_their_ending_is_interrupted(tmp_path, monkeypatch):
    kill_trees = children.kill_trees

    def interrupted(roots):
        monkeypatch.setattr(children, "kill_trees", kill_trees)
        raise KeyboardInterrupt

    monkeypatch.setattr(children, "kill_trees", interrupted)
    with pytest.raises(KeyboardInterrupt):
        Program(["sh", "-c", orphans(tmp_path)])()
    wait_for_the_end_of_orphans(tmp_path)


def test_the_end_of_a_job_leaves_other_jobs_alone(tmp_path):
    script = f"touch {tmp_path}/began; until [ -e {tmp_path}/go ]; do sleep 0.01; done; echo 2"
    with ThreadPoolExecutor(1) as pool:
        other = pool.submit(Program(["sh", "-c", script]))
        wait_until((tmp_path / "began").exists)
        try:
            assert Program(["echo", "1"])() == 1
        finally:
            (tmp_path / "go").touch()
        assert other.result() == 2


def test_it_serves_a_fit_and_a_front():
    program = awk("print a - 1, a + b - 3, b - 2.5", "a={{x0}}", "b={{x1}}", read=numbers)
    assert least_squares(program, [0, 0], seed=0).x == pytest.approx([5 / 6, 7 / 3])
    program = Program(["echo", "{{x}}"], read=lambda run: (numbers(run)[0] - [0, 1]) ** 2)
    front = minimize_pareto(program, [0.5], max_evaluations=12, seed=0)
    assert len(folders(program)) == len(front.x) > 2


def test_it_serves_under_the_hosts_and_keeps_every_folder():
    program, study = bowl(), optuna.create_study(sampler=AsyncLMCMASampler(seed=0))
    study.optimize(
        lambda trial: program({name: trial.suggest_float(name, 0, 3) for name in "ab"}), 8
    )
    assert folders(program) == [f"job-{number}" for number in range(1, 9)]
    best_output = program.folder / f"job-{study.best_trial.number + 1}/stdout.log"
    assert float(best_output.read_text()) == study.best_value
    parametrization = ng.p.Instrumentation(a=ng.p.Scalar(), b=ng.p.Scalar())
    best = ng.optimizers.registry["AsyncLMCMA"](parametrization, 8).minimize(bowl())
    assert best.loss == pytest.approx((best.kwargs["a"] - 1) ** 2 + (best.kwargs["b"] - 2) ** 2)
