"""The scheduler by itself, on made-up solvers of known speeds, and within a search."""

import copy
import math
from collections import Counter

import numpy as np
import pytest

from lmcma_plugins import AsyncLMCMA
from lmcma_plugins.core.portfolio.jobs import JobTable
from lmcma_plugins.core.portfolio.scheduler import (
    FAILURE_COST,
    LEADER_SHARE,
    REEVALUATION_SHARE,
    SHARE,
    EsSpeed,
    Scheduler,
)
from lmcma_plugins.core.problem.solver import Cause, Workers
from lmcma_plugins.core.solvers.gaussian_process.solver import Guess
from tests.support import told_candidates

MOVE = 24


def shares(speeds, jobs=40_000, *, leader="", fails=False):
    """Each job lowers the value by its solver's speed, which may depend on its jobs so far."""
    scheduler, counts, level = Scheduler(speeds), Counter(), 0.0
    for job in range(jobs):
        name = next(iter(scheduler.queue(job)), "es")
        counts[name] += 1
        scheduler.pass_time(leader)
        if name == "es":
            level -= 1
            scheduler.es_speed.observe(level, 0)
        else:
            speed = speeds[name](counts[name]) if callable(speeds[name]) else speeds[name]
            scheduler.note_decrease(name, speed, 0.0)
            scheduler.count(name, FAILURE_COST if fails else 1, MOVE, 0, is_run=False)
    return {name: count / jobs for name, count in counts.items()}


@pytest.mark.parametrize("speed", [3, 10, 30])
def test_a_faster_solver_gets_nearly_every_worker(speed):
    got = shares({"fast": speed}, 5000)
    assert got["fast"] > 0.9
    assert got["es"] > 0.049


@pytest.mark.parametrize("speed", [0, 1e-6, 0.01, 0.5])
def test_a_slower_solver_gets_its_share(speed):
    assert shares({"slow": speed}, 100_000)["slow"] == pytest.approx(SHARE, rel=0.15)


@pytest.mark.parametrize("order", [("fast", "slow"), ("slow", "fast")])
def test_speed_and_not_order_decides_between_two_solvers(order):
    got = shares({name: 10 if name == "fast" else 0.01 for name in order})
    assert got["fast"] > 0.8
    assert got["slow"] < 1.5 * SHARE


def test_an_early_lead_is_not_saved_up():
    got = shares({"spent": lambda jobs: 100 * (jobs < 200)}, 5000)
    assert got["spent"] < (200 + 11 * MOVE) / 5000 + SHARE


def test_a_solver_that_becomes_fast_is_found_again():
    assert shares({"late": lambda jobs: 20 * (jobs > 200)})["late"] > 0.8


def test_a_wait_ends_when_the_samples_become_slower_than_the_last_turn():
    scheduler = Scheduler(["slow"])
    scheduler.age, scheduler.es_speed.speed = 10_000, 1.0
    scheduler.note_decrease("slow", 100.0, 0.0)
    scheduler.count("slow", 200, MOVE, 0, is_run=False)
    assert not scheduler.queue(0)
    scheduler.es_speed.speed = 0.4
    assert scheduler.queue(0) == ["slow"]


def test_a_proven_leader_may_spend_more_in_vain():
    got = shares({"leader": 0}, leader="leader")["leader"]
    assert got == pytest.approx(LEADER_SHARE, rel=0.05)


def test_a_solver_whose_points_fail_gets_far_fewer():
    got = shares({"failing": 0}, fails=True)["failing"]
    assert 1 <= got * FAILURE_COST / SHARE < 1.5


def test_jobs_that_never_return_hold_no_place():
    jobs = JobTable()
    for job in range(10):
        jobs.add(job, Guess(np.zeros(1), 1.0))
    assert jobs.drop_lost(Workers(next_job=15, next_job_at_result=15)) == {Guess.solver: 7}
    assert list(jobs.of(Guess.solver)) == [7, 8, 9]


def test_only_a_first_run_may_be_slow():
    scheduler = Scheduler(["slow"])
    scheduler.age, scheduler.es_speed.speed = 1000, 1.0
    for expected in (["slow"], []):
        scheduler.note_decrease("slow", 1.0, 1.0)
        scheduler.count("slow", 200, MOVE, 0, is_run=True)
        assert scheduler.queue(0) == expected
        scheduler.end_run("slow", Cause.SMOOTH)


@pytest.mark.parametrize(
    ("cause", "of_best", "goes_on"),
    [(Cause.SMOOTH, 1.0, True), (Cause.SMOOTH, 0.0, False), (Cause.STUCK, 1.0, False)],
)
def test_only_a_better_optimum_earns_another_run_at_once(cause, of_best, goes_on):
    scheduler = Scheduler(["fast"])
    scheduler.age = 500
    scheduler.note_decrease("fast", of_best, 1.0)
    scheduler.count("fast", 20, MOVE, 0, is_run=True)
    scheduler.end_run("fast", cause)
    assert scheduler.has_turn("fast") == goes_on
    scheduler.age = 500 + math.ceil(20 / SHARE)
    assert scheduler.has_turn("fast")


@pytest.mark.parametrize("workers", [1, 8])
def test_a_stepped_function_is_probed_only_once(workers):
    es = AsyncLMCMA(np.full(30, 40.0), 20.0, seed=1)
    told = told_candidates(es, lambda x: float(np.abs(np.round(x / 10)).sum()), 1000, workers)
    assert 0 < sum(es._search.solver_of(candidate) == "descent" for candidate in told) <= 30


def test_reevaluations_have_one_share():
    scheduler = Scheduler([])
    for job in range(10_000):
        scheduler.reevaluations += scheduler.admits_reevaluation(job)
    assert scheduler.reevaluations == pytest.approx(10_000 * REEVALUATION_SHARE, rel=0.03)


def test_asking_who_is_next_changes_nothing():
    scheduler = Scheduler(["a", "b"])
    before = copy.deepcopy(scheduler.turns)
    assert scheduler.queue(1) == scheduler.queue(1) == ["a", "b"]
    assert scheduler.turns == before


@pytest.mark.parametrize("slope", [0.01, 1.0, 100.0])
def test_the_speed_of_the_samples_is_the_fall_of_their_values(slope):
    speed, rng = EsSpeed(), np.random.default_rng(1)
    for count in range(2000):
        speed.observe(slope * (3 * rng.normal() - count), 0)
    assert speed.speed == pytest.approx(slope, rel=0.2)
