import os
import signal

import nevergrad as ng
import numpy as np
import pytest
from distributed import Client, LocalCluster

from lmcma_plugins import minimize


@pytest.fixture(scope="module")
def executor():
    local = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "scheduler_port": 0}
    with LocalCluster(n_workers=2, threads_per_worker=1, **local) as cluster, Client(cluster) as c:
        yield c.get_executor(pure=False)


@pytest.mark.parametrize("host", ["driver", "nevergrad"])
def test_a_run_survives_a_killed_worker(executor, host, tmp_path):
    marker = tmp_path / "killed"

    def f(x):
        value = float(np.sum((x - 1) ** 2))
        if value < 0.1 and not marker.exists():
            marker.touch()
            os.kill(os.getpid(), signal.SIGKILL)
        return value

    if host == "driver":
        best = minimize(f, np.zeros(3), 1, executor=executor, workers=2, max_evaluations=600).fun
    else:
        best = ng.optimizers.registry["AsyncLMCMA"](3, 600, 2).minimize(f, executor=executor).loss
    assert marker.exists()
    assert best < 1e-3
