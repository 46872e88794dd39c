"""Dask clusters of threads on loopback, and submitit's local jobs."""

import signal
import threading
import time

import numpy as np
import pytest
import submitit
from distributed import Client, LocalCluster, get_worker

from lmcma_plugins import minimize
from lmcma_plugins.driver.pools import dask  # noqa: F401  # so that `SteadyClock` finds it
from tests.support import SteadyClock, sphere, wait_until

X0 = np.zeros(3)


def cluster_of(workers):
    local = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "scheduler_port": 0}
    return LocalCluster(
        n_workers=workers, threads_per_worker=1, processes=False, protocol="tcp", **local
    )


@pytest.fixture
def client():
    with cluster_of(2) as cluster, Client(cluster, set_as_default=False) as client:
        yield client


@pytest.mark.parametrize("by_address", [False, True])
def test_an_adaptive_cluster_sees_enough_work_to_grow(by_address):
    with (
        cluster_of(0) as cluster,
        Client(
            cluster.scheduler_address if by_address else cluster, set_as_default=False
        ) as client,
    ):
        cluster.adapt(minimum=0, maximum=5, target_duration="50ms", interval="100ms")
        result = minimize(
            lambda x: time.sleep(0.2) or sphere(x),
            X0,
            executor=client,
            max_evaluations=1000,
            callback=lambda result: len(cluster.workers) == 5,
        )
    assert result.message == "stopped by the callback"


def test_a_hung_job_fails_alone(client, tmp_path, monkeypatch):
    SteadyClock(monkeypatch)

    def f(x):
        while not (x.any() or (tmp_path / "over").exists()):
            time.sleep(0.02)
        time.sleep(0.1)
        return sphere(x)

    result = minimize(f, X0, executor=client, evaluation_timeout=1.5, max_evaluations=30)
    (tmp_path / "over").touch()
    assert (result.nfev, result.nfail) == (30, 1)


def test_the_job_of_a_lost_worker_is_not_timed_while_it_waits(tmp_path, monkeypatch):
    clock = SteadyClock(monkeypatch)

    def f(x):
        is_first = not (tmp_path / "began").exists()
        (tmp_path / "began").touch()
        time.sleep(1.0 * is_first)
        return sphere(x)

    def replace_worker():
        wait_until((tmp_path / "began").exists)
        (address,) = cluster.scheduler.workers
        cluster.sync(cluster.scheduler.remove_worker, address, stimulus_id="test")
        clock.sleep(4)
        cluster.scale(2)

    with cluster_of(1) as cluster, Client(cluster, set_as_default=False) as client:
        (thread := threading.Thread(target=replace_worker)).start()
        result = minimize(f, X0, executor=client, evaluation_timeout=3, max_evaluations=1)
        thread.join()
    assert result.fun == 3


def test_scattered_arguments_arrive_as_data(client):
    def f(x, scale, parts):
        return scale * sphere(x - parts["centre"] + 1)

    args = 2.0, {"centre": client.scatter(X0 + 3, broadcast=True)}
    result = minimize(f, X0, args=args, executor=client, target=1e-12)
    assert result.x == pytest.approx(X0 + 3)


def test_a_bad_node_is_rested(client):
    bad = min(client.nthreads())

    def f(x):
        if get_worker().address == bad:
            raise OSError("no device")
        time.sleep(0.01)
        return sphere(x)

    result = minimize(f, X0, executor=client, on_error="skip", max_evaluations=120)
    assert (result.nfail < 20, result.fun < 1e-9) == (True, True)


def test_submitit_runs_jobs_reports_errors_and_is_left_with_none(tmp_path, request):
    def f(x):
        if not x.any():
            time.sleep(200)
        raise KeyError("mine")

    # It cancels by SIGINT, which its jobs would ignore if this process did.
    previous = signal.signal(signal.SIGINT, signal.default_int_handler)
    request.addfinalizer(lambda: signal.signal(signal.SIGINT, previous))
    executor, jobs = submitit.LocalExecutor(tmp_path), []
    executor.update_parameters(timeout_min=10)
    options = {"executor": executor, "workers": 2}
    assert minimize(np.linalg.norm, [3, 4], max_evaluations=2, **options).fun <= 5

    submit = executor.submit
    executor.submit = lambda *call: jobs.append(submit(*call)) or jobs[-1]
    with pytest.raises(Exception, match="mine"):
        minimize(f, X0, **options)
    wait_until(lambda: all(job.done() for job in jobs))


def test_any_object_with_submit_is_polled_gently():
    class Job:
        polls = 0

        def __init__(self, f, x):
            self.timer, self.result = threading.Timer(1, int), lambda: f(x)
            self.timer.start()

        def done(self):
            Job.polls += 1
            return not self.timer.is_alive()

    executor = type("Queue", (), {"submit": Job})()
    assert minimize(sphere, X0, executor=executor, workers=2, max_evaluations=2).nfev == 2
    assert Job.polls < 120
