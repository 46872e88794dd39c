"""submitit's own SLURM executor, on stand-ins for the cluster's commands."""

import os
import signal
import time

import numpy as np
import pytest
import submitit
from submitit.core.utils import cloudpickle_dump
from submitit.slurm.slurm import SlurmInfoWatcher, SlurmJob

from lmcma_plugins import minimize, read_log
from lmcma_plugins.driver import loop
from lmcma_plugins.driver.pools import polled
from tests.support import sphere

X0 = np.zeros(3)
COMMANDS = {
    "srun": "",
    "sbatch": """
        if rm busy 2>/dev/null || [ -e down ]; then echo "sbatch: error" >&2; exit 1; fi
        echo >> submitted; echo "Submitted batch job $(wc -l < submitted)"
    """,
    "sacct": 'echo "JobID|State"; cat states 2>/dev/null',
    "scancel": "echo $1 >> cancelled",
}


class Cluster:
    """``script`` gives a job's state by its number and its age. A COMPLETED one is evaluated."""

    def __init__(self, folder, monkeypatch):
        self.folder, self.jobs, self.states, self.script = folder, [], {}, lambda *_: "COMPLETED"
        for name, text in COMMANDS.items():
            (folder / name).write_text(f"#!/bin/sh\ncd {folder}\n{text}\n")
            (folder / name).chmod(0o700)
        monkeypatch.setenv("PATH", str(folder), prepend=os.pathsep)
        monkeypatch.setattr(SlurmJob, "watcher", SlurmInfoWatcher(delay_s=0))
        self.executor = submitit.SlurmExecutor(folder / "jobs")
        done, submit = SlurmJob.done, self.executor.submit
        monkeypatch.setattr(SlurmJob, "done", lambda job, **k: self.advance(job) or done(job, **k))
        self.executor.submit = lambda *call: self.admit(submit(*call))

    def admit(self, job):
        job.born = time.monotonic()
        self.jobs.append(job)
        return job

    def advance(self, job):
        state = self.script(int(job.job_id), time.monotonic() - job.born)
        if state == "COMPLETED" and self.states.get(job.job_id) != state:
            cloudpickle_dump(("success", job.submission().result()), job.paths.result_pickle)
        if state in ("RUNNING", "UNKNOWN"):
            job.paths.stdout.touch()
        self.states[job.job_id] = state
        lines = (f"{number}|{state}\n" for number, state in self.states.copy().items())
        (self.folder / "states").write_text("".join(lines))

    def run(self, f=sphere, **options):
        return minimize(f, X0, executor=self.executor, **{"workers": 1, **options})

    @property
    def cancelled(self):
        path = self.folder / "cancelled"
        return path.read_text().split() if path.exists() else []


@pytest.fixture
def cluster(tmp_path, monkeypatch):
    return Cluster(tmp_path, monkeypatch)


def test_a_refused_submission_and_a_failed_poll_are_tried_again(cluster):
    (cluster.folder / "busy").touch()
    cluster.script = lambda number, age: "COMPLETED" if age > 0.2 else 1 / 0
    result = cluster.run(max_evaluations=2)
    assert (result.nfev, result.nfail, (cluster.folder / "busy").exists()) == (2, 0, False)


def test_a_refusal_that_took_long_is_tried_again_too(cluster, monkeypatch):
    monkeypatch.setattr(polled, "_FIRST_PATIENCE", 0.0)
    (cluster.folder / "busy").touch()
    assert cluster.run(max_evaluations=1).fun == 3


def test_a_cluster_that_takes_no_job_ends_the_run(cluster, monkeypatch):
    monkeypatch.setattr(polled, "_FIRST_PATIENCE", 0.2)
    (cluster.folder / "down").touch()
    result = cluster.run(workers=3, on_error="skip")
    assert (result.nfev, result.message[:22]) == (0, "the executor is broken")


def test_the_others_go_on_while_submitit_waits_for_a_killed_jobs_file(cluster, monkeypatch):
    monkeypatch.setattr(SlurmJob, "_results_timeout_s", 120)
    monkeypatch.setattr(loop, "_LEAST_GRACE", 0.0)
    monkeypatch.setattr(loop, "_GRACE_JOBS", 0)
    cluster.script = lambda number, age: "NODE_FAIL" if number == 1 else "COMPLETED"
    result = cluster.run(workers=2, callback=lambda result: result.nfev == 3)
    cloudpickle_dump(("success", None), cluster.jobs[0].paths.result_pickle)  # to end its wait
    assert (result.message, result.nfail) == ("stopped by the callback", 0)


@pytest.mark.parametrize("pause", ["PENDING", "REQUEUED", "SUSPENDED"])
def test_time_in_which_a_job_does_not_run_is_not_counted(cluster, pause):
    cluster.script = lambda _, age: "RUNNING" if age < 0.2 else pause if age < 2 else "COMPLETED"
    result = cluster.run(max_evaluations=1, evaluation_timeout=1.2)
    assert (result.fun, cluster.cancelled) == (3, [])


@pytest.mark.parametrize("state", ["RUNNING", "UNKNOWN"])
def test_the_limit_holds_with_or_without_accounting(cluster, state):
    cluster.script = lambda *_: state
    assert cluster.run(max_evaluations=1, evaluation_timeout=0.2).nfail == 1
    assert cluster.cancelled == ["1"]


def test_ctrl_c_stops_the_submissions_and_cancels_the_jobs(cluster, request, monkeypatch):
    previous = signal.signal(signal.SIGINT, signal.default_int_handler)
    request.addfinalizer(lambda: signal.signal(signal.SIGINT, previous))
    submit = polled.PolledPool._submit

    def interrupted_in_the_third(pool, job):
        def admit(handle):
            if len(cluster.jobs) == 2:
                os.kill(os.getpid(), signal.SIGINT)
                pool.closed.wait(120)
            return Cluster.admit(cluster, handle)

        cluster.admit = admit
        return submit(pool, job)

    monkeypatch.setattr(polled.PolledPool, "_submit", interrupted_in_the_third)
    cluster.script = lambda *_: "PENDING"
    assert cluster.run(workers=50).message == "interrupted"
    assert len(cluster.cancelled) == len(cluster.jobs) == 3


def test_large_arguments_are_written_once_and_no_file_is_left(cluster):
    sizes = []

    def script(number, age):
        sizes.append(cluster.jobs[-1].paths.submitted_pickle.stat().st_size)
        return "COMPLETED"

    cluster.script = script
    result = cluster.run(lambda x, data: data.sum(), args=np.ones(10**5), max_evaluations=2)
    assert (result.fun, max(sizes) < 10**4) == (10**5, True)
    assert not list((cluster.folder / "jobs").iterdir())


def test_the_log_begins_with_the_objectives_own_error(tmp_path):
    executor, log = submitit.LocalExecutor(tmp_path / "jobs"), tmp_path / "run.npy"
    executor.update_parameters(timeout_min=10)
    options = {"workers": 1, "on_error": "skip", "max_evaluations": 1, "log": log}
    minimize(lambda x: {}["mesh"], X0, executor=executor, **options)
    assert read_log(log).failure[0].startswith("FailedJobError: KeyError: 'mesh'")
