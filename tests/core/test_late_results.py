"""With many workers, results belong to an older state. Their gains must add up all the same."""

from collections import deque

import numpy as np
import pytest

from lmcma_plugins.core import Options, Search, Space, Tuning, storage
from lmcma_plugins.core.es.archive import Archive
from lmcma_plugins.core.solvers.mutation.solver import Offspring, Operator
from tests.support import ripples, solver_in

RULE_ALONE = ("descent", "model", "variation")


def new_search(n, seed=1, **tuning):
    space = Space(np.full(n, -np.inf), np.full(n, np.inf), np.full(n, 2.0))
    rng = np.random.default_rng(seed)
    return Search(space, rng.uniform(-4, 4, n), Options(tuning=Tuning(**tuning)), rng)


def best_after(search, f, evaluations, workers):
    queue = deque(search.propose() for _ in range(workers))
    for _ in range(evaluations):
        search.report(candidate := queue.popleft(), f(candidate.x))
        queue.append(search.propose())
    return search.best.value


def kinked(x):
    return float(np.abs(x - 1).sum())


def mirrored_archive(size, seed):
    """Twins around zero, on a slope that falls along the first coordinate."""
    steps = np.random.default_rng(seed).normal(size=(size // 2, 5))
    archive = Archive(np.zeros(5), size, 0.85)
    for ticket, point in enumerate([*steps, *-steps], start=1000):
        archive.add(ticket, (0, -point[0]), ticket, point)
    return archive


@pytest.mark.parametrize("seed", range(5))
def test_extrapolation_lengthens_the_move_of_the_mean(seed):
    archive = mirrored_archive(60, seed)
    plain = archive.mean()
    archive.extrapolate(1.0)
    assert archive.mean() == pytest.approx(2 * plain)


def test_a_small_window_is_not_extrapolated():
    archive = mirrored_archive(6, 1)
    archive.resize(6, 0.5)
    plain = archive.mean()
    archive.extrapolate(3.0)
    assert np.array_equal(archive.mean(), plain)


def test_a_very_late_result_does_not_throw_the_mean_the_other_way():
    archive = mirrored_archive(60, 1)
    archive.extrapolate(1.0)
    archive.add(2000, (0, 1e9), 3, np.full(5, 1e6))
    assert np.abs(archive.mean()).max() < 5


@pytest.mark.parametrize("variant", [{"extrapolation": 0.0}, {"step_damping": False}])
def test_one_worker_has_no_late_results_to_make_up_for(variant):
    ours, other = (new_search(20, without=RULE_ALONE, **tuning) for tuning in ({}, variant))
    assert best_after(ours, kinked, 500, 1) == best_after(other, kinked, 500, 1)


def test_the_rule_makes_up_for_the_delay_of_many_workers():
    def best(**tuning):
        return best_after(new_search(60, without=RULE_ALONE, **tuning), kinked, 8000, 64)

    assert best() < best(extrapolation=0.0, step_damping=False) / 3


def report_jump(search, number, point, index, base):
    """As a replica hears of it, from a host's record."""
    trace = storage.Trace(
        number, [Offspring.tag, Operator.JUMP, index, 1.0, base], point, np.zeros(point.size)
    )
    candidate = storage.candidate_of(trace, search, None, ())
    search.report(candidate, ripples(candidate.x))


@pytest.mark.parametrize("order", [(0, 1), (1, 0), (0, 1, 2), (2, 1, 0)])
def test_jumps_that_gain_at_the_same_time_are_merged_once(order):
    search, start = new_search(4), np.array([2.0, 3.0, 4.0, 5.0])
    report_jump(search, 0, start, 3, -np.inf)
    for number, index in enumerate(order, start=1):
        report_jump(search, number, np.where(np.arange(4) == index, 1.0, start), index, 30.0)
    search = storage.restore(*storage.snapshot(search))
    asked = [search.propose().x.tolist() for _ in range(10)]
    assert asked.count([1.0 if index in order else start[index] for index in range(4)]) == 1


@pytest.mark.parametrize("coordinate", [1.0, 9.0])
def test_a_lone_gain_or_a_loss_leaves_nothing_to_merge(coordinate):
    search = new_search(2)
    report_jump(search, 0, np.array([3.0, 3.0]), 0, -np.inf)
    report_jump(search, 1, np.array([coordinate, 3.0]), 0, 8.0)
    report_jump(search, 2, np.array([3.0, 9.0]), 1, 8.0)
    assert solver_in(search, "variation").crossover is None


@pytest.mark.slow
def test_merged_jumps_mend_more_ripples():
    def best(merging):
        searches = (new_search(20, seed, merging=merging, without=("model",)) for seed in range(6))
        values = [best_after(search, ripples, 4000, 64) for search in searches]
        return np.exp(np.log(np.add(values, 1e-6)).mean())

    assert best(True) < 0.7 * best(False)
