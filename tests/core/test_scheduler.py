"""The scheduler by itself, on made-up solvers of known speeds."""

import copy
import math
from collections import Counter

import numpy as np
import pytest

from lmcma_plugins.core.portfolio.account import Decrease
from lmcma_plugins.core.portfolio.jobs import JobTable
from lmcma_plugins.core.portfolio.scheduler import (
    ALLOWANCE,
    FAILURE_COST,
    LEADER_ALLOWANCE,
    REEVALUATION_ALLOWANCE,
    Scheduler,
)
from lmcma_plugins.core.portfolio.speed import EsSpeed
from lmcma_plugins.core.problem.solver import Cause, Workers
from lmcma_plugins.core.solvers.gaussian_process.solver import Guess

N, STEP = 20, 24
RULE = 1e-3  # of ln value, for each sample


def shares(speeds, jobs=20_000, *, is_run=True, start=1.0, leader="", fails=False):
    """Each solver lowers ln value by its speed with each job, from ``start``; the rule from 1.

    A speed is in units of the rule's, and may be a function of the solver's jobs so far.
    """
    scheduler, counts, rng = Scheduler(speeds), Counter(), np.random.default_rng(0)
    values = dict.fromkeys(speeds, start) | {"rule": 1.0}
    for job in range(jobs):
        name, record = next(iter(scheduler.queue(job)), "rule"), min(values.values())
        counts[name] += 1
        if name == "rule":
            values[name] *= math.exp(-RULE)
            scheduler.observe_sample(values[name] * rng.lognormal(0, 0.005), 1.0, N, 1)
        else:
            scheduler.expect(name)
            speed = speeds[name](counts[name]) if callable(speeds[name]) else speeds[name]
            before = values[name] if is_run else record
            values[name] = value = before * math.exp(-speed * RULE)
            if speed:
                gain = Decrease(before - value, max(record - value, 0.0), value)
                scheduler.earn(name, gain, STEP, is_run)
            scheduler.charge(name, STEP, FAILURE_COST if fails else 1)
        scheduler.pass_time(leader, {})
    return {name: counts[name] / jobs for name in values}


@pytest.mark.parametrize("speed", [3, 10, 30])
def test_a_faster_solver_gets_nearly_every_worker(speed):
    got = shares({"fast": speed}, 5000)
    assert got["fast"] > 0.9
    assert got["rule"] > 0.049


@pytest.mark.parametrize("is_run", [True, False])
@pytest.mark.parametrize("speed", [0, 1e-6, 0.01, 0.1])
def test_a_gain_that_the_rule_would_have_made_sooner_buys_next_to_nothing(speed, is_run):
    assert ALLOWANCE / 2 < shares({"slow": speed}, is_run=is_run)["slow"] < 1.5 * ALLOWANCE


def test_holding_the_incumbent_buys_a_slow_solver_nothing():
    assert shares({"slow": 0.01}, is_run=False, start=1e-20)["slow"] < 1.5 * ALLOWANCE


def test_a_fast_run_works_while_it_is_still_far_behind():
    assert shares({"fast": 10}, 1000, start=1e6)["fast"] > 0.9


@pytest.mark.parametrize("order", [("fast", "slow"), ("slow", "fast")])
def test_speed_and_not_order_decides_between_two_solvers(order):
    got = shares({name: 10 if name == "fast" else 0.01 for name in order})
    assert got["fast"] > 0.8
    assert got["slow"] < 1.5 * ALLOWANCE


def test_an_early_lead_is_not_saved_up():
    got = shares({"spent": lambda jobs: 100 * (jobs < 200)}, 5000)
    assert got["spent"] < (200 + 11 * STEP) / 5000 + ALLOWANCE


def test_a_solver_that_becomes_fast_is_found_again():
    assert shares({"late": lambda jobs: 20 * (jobs > 200)}, is_run=False)["late"] > 0.1


def test_a_proven_leader_may_spend_more_in_vain():
    got = shares({"leader": 0}, leader="leader")["leader"]
    assert got == pytest.approx(LEADER_ALLOWANCE / (1 + LEADER_ALLOWANCE), rel=0.05)


def test_a_solver_whose_points_fail_gets_far_fewer():
    got = shares({"failing": 0}, fails=True)["failing"]
    assert 1 <= got * FAILURE_COST / ALLOWANCE < 1.5


def test_jobs_that_never_return_are_charged_and_hold_no_place():
    scheduler, jobs = Scheduler([Guess.solver]), JobTable()
    for job in range(10):
        scheduler.expect(Guess.solver)
        jobs.add(job, Guess(np.zeros(1), 1.0))
    scheduler.pass_time("", jobs.drop_lost(Workers(next_job=15, next_job_at_result=15)))
    assert list(jobs.of(Guess.solver)) == [7, 8, 9]
    assert scheduler.accounts[Guess.solver].balance == -7


@pytest.mark.parametrize(("cause", "is_paid"), [(Cause.SMOOTH, True), (Cause.STUCK, False)])
def test_a_run_that_ends_stuck_buys_no_other(cause, is_paid):
    scheduler, rng = Scheduler(["fast"]), np.random.default_rng(0)
    for count in range(500):
        scheduler.observe_sample(math.exp(-RULE * count) * rng.lognormal(0, 0.005), 1.0, N, 1)
    scheduler.earn("fast", Decrease(0.5, 0.5, 0.1), STEP, is_run=True)
    scheduler.charge("fast", STEP, jobs=2 * STEP)
    assert scheduler.accounts["fast"].credit > 0
    scheduler.end_run("fast", cause)
    assert scheduler.queue(1) == ["fast"] * is_paid


def test_reevaluations_have_one_allowance():
    scheduler = Scheduler([])
    for job in range(10_000):
        scheduler.reevaluations += scheduler.admits_reevaluation(job)
    assert scheduler.reevaluations == pytest.approx(10_000 * REEVALUATION_ALLOWANCE, rel=0.03)


def test_asking_who_is_next_changes_nothing():
    scheduler = Scheduler(["a", "b"])
    scheduler.expect("b")
    before = copy.deepcopy(scheduler.accounts)
    assert scheduler.queue(1) == scheduler.queue(1) == ["a", "b"]
    assert scheduler.accounts == before


@pytest.mark.parametrize("slope", [0.01, 1.0, 100.0])
def test_the_speed_of_the_rule_is_the_fall_of_its_values_for_each_sample(slope):
    rule, rng = EsSpeed(), np.random.default_rng(1)
    for count in range(2000):
        rule.observe(slope * (3 * rng.normal() - count), 1.0, N, 1)
    assert rule.speed == pytest.approx(slope, rel=0.2)
