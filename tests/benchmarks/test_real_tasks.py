from dataclasses import replace

import pytest

from lmcma_plugins.benchmarks.calls import real
from lmcma_plugins.benchmarks.runs import execute
from lmcma_plugins.benchmarks.scoreboard.grid import CELLS


@pytest.mark.parametrize("name", ["cut-points", "pruned-boosting", "salesman"])
def test_a_real_task_runs_through_its_host_and_repeats(name):
    cell = CELLS[name]
    ours, peer = (replace(cell.runs(a, "tuning")[0], budget=20) for a in ("default", cell.peers[0]))
    first, again, other = (execute(run) for run in (ours, ours, peer))
    assert first["error"] is other["error"] is None
    assert 0 < first["best"] == again["best"] != other["best"]


def test_the_workers_stay_busy_and_every_job_is_told_once():
    started, told, in_flight = [], [], []

    def start_job():
        started.append(number := len(started))
        in_flight.append(len(started) - len(told))
        return lambda: told.append(number)

    real._keep_busy(start_job, workers=4, seed=1, budget=30)
    assert in_flight == [1, 2, 3] + [4] * 27
    assert told != sorted(told) == started
