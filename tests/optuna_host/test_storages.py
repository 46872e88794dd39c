"""Real processes on real storages."""

import os
import signal
import socket
from collections import Counter

import optuna
import pytest
from optuna.trial import TrialState

from lmcma_plugins import AsyncLMCMASampler
from tests.optuna_host.support import open_storage, points_off_the_optimum, replica_of
from tests.support import finish, run_python, start_python, wait_until

pytestmark = pytest.mark.filterwarnings("ignore::optuna.exceptions.ExperimentalWarning")

PROXY = """
import optuna, sys
# Behind the proxy, SQLite mostly waits on its locks, and a journal fails on Optuna 4.2.
storage = optuna.storages.InMemoryStorage()
optuna.storages.run_grpc_proxy_server(storage, host="127.0.0.1", port=int(sys.argv[1]))
"""

FORK = """
import multiprocessing, optuna, sys
from lmcma_plugins import AsyncLMCMASampler
from tests.optuna_host.support import *

storage = open_storage(sys.argv[1])
study = optuna.create_study(storage=storage, sampler=AsyncLMCMASampler(seed=1, preset="ranks"))
study.optimize(sphere, n_trials=11)
storage.engine.dispose()  # connections must not cross a fork
context = multiprocessing.get_context("fork")
children = [context.Process(target=study.optimize, args=(sphere, 20)) for _ in range(3)]
[child.start() for child in children]
[child.join() for child in children]
print(len(set(points(study))))
"""


def listening(port):
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0


@pytest.fixture(params=["journal", "sqlite", "postgresql", "grpc"])
def address(request, tmp_path):
    if request.param == "postgresql":
        if "LMCMA_TEST_POSTGRES" not in os.environ:
            pytest.skip("no PostgreSQL server: set LMCMA_TEST_POSTGRES to its SQLAlchemy URL")
        yield os.environ["LMCMA_TEST_POSTGRES"]
    elif request.param == "grpc":
        with socket.socket() as free:
            free.bind(("127.0.0.1", 0))
            port = free.getsockname()[1]
        server = start_python("-c", PROXY, port)
        try:
            wait_until(lambda: listening(port))
            yield f"grpc:{port}"
        finally:
            server.kill()
            server.communicate()
    else:
        yield f"sqlite:///{tmp_path}/db" if request.param == "sqlite" else f"{tmp_path}/study.log"


@pytest.mark.parametrize("array", [False, True])
def test_processes_advance_one_search_and_a_killed_one_loses_one_trial(address, array):
    study = optuna.create_study(storage=open_storage(address), sampler=AsyncLMCMASampler())
    study.set_user_attr("array", array)

    def worker(trials):
        return start_python("-m", "tests.optuna_host.worker", address, study.study_name, trials)

    early = [worker(45), worker(45)]
    wait_until(lambda: len(study.get_trials(deepcopy=False)) > 20)
    victim = worker(0)
    victim.communicate()
    for process in [*early, worker(45), worker(45)]:
        finish(process)

    assert victim.returncode == -signal.SIGKILL
    assert Counter(t.state for t in study.trials) == {
        TrialState.COMPLETE: 180,
        TrialState.RUNNING: 1,
    }
    away = points_off_the_optimum(study, array)
    assert len(set(away)) == len(away) > 10
    assert study.best_value < 1e-8
    assert replica_of(study).search.evaluations == 180


def test_forked_workers_repeat_no_point(tmp_path):
    assert run_python("-c", FORK, f"sqlite:///{tmp_path}/db") == "71\n"
