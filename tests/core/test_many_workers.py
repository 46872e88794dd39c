"""Spare workers shorten the chain: the quadratic model, and Hessians by differences."""

import heapq
import pickle
from collections import Counter

import numpy as np
import pytest

from lmcma_plugins import AsyncLMCMA
from lmcma_plugins.core import Options, Search, Space, storage
from lmcma_plugins.core.solvers.quadratic_model.region import fit_quadratic as fit
from lmcma_plugins.core.solvers.quadratic_model.solver import ModelStep
from lmcma_plugins.core.solvers.quasi_newton.probe import Probe, StageKind
from tests.support import drive, solver_in, sphere, told_candidates, valley


def tilted(n, seed):
    """A rotated ellipsoid of condition 1e6."""
    rng = np.random.default_rng(seed)
    matrix = np.logspace(0, 3, n)[:, None] * np.linalg.qr(rng.normal(size=(n, n)))[0]
    centre = rng.uniform(-2, 2, n)
    return lambda x: float(np.sum((matrix @ (x - centre)) ** 2))


def job_lengths(es, f, workers, target=1e-10, most=150):
    """With log-normal job times. Also the number of results of each kind."""
    rng, kinds, now = np.random.default_rng(0), Counter(), 0.0
    jobs = sorted((rng.lognormal(-0.125, 0.5), worker, es.ask()) for worker in range(workers))
    while now < most and (es.best is None or es.best.value > target):
        now, worker, candidate = heapq.heappop(jobs)
        es.tell(candidate, f(candidate.x))
        proposal = candidate._proposal
        kinds[proposal.stage.kind if isinstance(proposal, Probe) else type(proposal)] += 1
        heapq.heappush(jobs, (now + rng.lognormal(-0.125, 0.5), worker, es.ask()))
    return now, kinds


@pytest.mark.parametrize("seed", range(5))
def test_a_fit_recovers_a_quadratic_and_keeps_what_the_results_do_not_contradict(seed):
    rng = np.random.default_rng(seed)
    n = int(rng.integers(2, 8))
    slopes, root = rng.normal(size=n), rng.normal(size=(n, n))
    hessian, steps = root + root.T, rng.normal(size=(4 * n * n, n)) / n**0.5
    changes = steps @ slopes + ((steps @ hessian) * steps).sum(axis=1) / 2
    for count, known in ((len(steps), 0 * hessian), (2 * n, hessian)):
        found = fit(steps[:count], changes[:count], known)
        assert found[0] == pytest.approx(slopes, abs=0.05)
        assert found[1] == pytest.approx(hessian, abs=0.1)


@pytest.mark.parametrize(("n", "workers", "most"), [(4, 16, 25), (12, 64, 18), (12, 256, 12)])
def test_the_model_solves_an_ill_conditioned_bowl_in_a_few_job_lengths(n, workers, most):
    assert job_lengths(AsyncLMCMA(np.zeros(n), 2.0, seed=1), tilted(n, 1), workers)[0] < most


def test_the_model_converges_on_ripples_that_mislead_differences():
    bowl = tilted(6, 2)

    def rippled(x):
        return bowl(x) * (1 + 0.1 * np.sin(5 * np.log(bowl(x) + 1e-300)))

    assert job_lengths(AsyncLMCMA(np.zeros(6), 2.0, seed=1), rippled, 64)[0] < 50


def test_the_model_keeps_the_bounds_and_finds_an_optimum_on_them():
    def inside(x):
        assert (np.abs(x) <= 0.5).all()
        return sphere(x) - 1.25

    es = AsyncLMCMA(np.zeros(5), 0.05, bounds=(-0.5, 0.5), seed=1)
    time, kinds = job_lengths(es, inside, 64)
    assert time < 30
    assert kinds[ModelStep] > 50


@pytest.mark.parametrize("kind", ["noise", "steps", "few workers"])
def test_the_model_stands_back_where_it_does_not_earn(kind):
    rng = np.random.default_rng(0)
    f = {
        "noise": lambda x: sphere(x) + rng.normal(),
        "steps": lambda x: 1 + sphere(np.round(x)),
        "few workers": valley,
    }[kind]
    es = AsyncLMCMA(np.full(8, 4.0), 2.0, seed=1)
    if kind == "steps":
        job_lengths(es, f, 64, 1.0)  # the way down is a bowl
    kinds = job_lengths(es, f, 8 if kind == "few workers" else 64, -np.inf, most=80)[1]
    assert kinds[ModelStep] <= 0.1 * kinds.total() * (kind != "few workers")


@pytest.mark.parametrize("value", [0.0, 1e300, -1e300, np.inf, np.nan])
def test_the_model_bears_extreme_values(value):
    rng, es = np.random.default_rng(0), AsyncLMCMA(np.zeros(3), 1.0, seed=1)
    points = drive(es, lambda x: value if rng.random() < 0.2 else 1e200 * valley(x), 1500, 32)
    assert np.isfinite(points).all()


@pytest.mark.parametrize(("n", "f"), [(5, lambda x: valley(x) ** 2), (44, valley)])
def test_a_pickle_goes_on_exactly_in_a_model_or_a_hessian(n, f):
    es, pending = AsyncLMCMA(np.zeros(n), 1.0, seed=1), []
    for candidate in told_candidates(es, f, 3000, 64):
        proposal = candidate._proposal
        if isinstance(proposal, ModelStep) or getattr(proposal, "index", 0) > n:
            pending.append(candidate)
        if len(pending) == 100:
            break
    assert len(pending) == 100
    twin = pickle.loads(pickle.dumps(es))
    assert np.array_equal(drive(es, f, 400, 64), drive(twin, f, 400, 64))


@pytest.mark.parametrize(("n", "rounds"), [(8, 14), (44, 60)])
def test_workers_that_know_only_the_records_do_as_well(n, rounds):
    """In each round a new replica reads all that has finished, and proposes the next jobs."""
    f, endless = tilted(n, 3), np.full(n, np.inf)
    listener = Search(
        Space(-endless, endless, np.full(n, 2.0)), np.zeros(n), Options(), np.random.default_rng(0)
    )
    for first in range(0, 64 * rounds, 64):
        replica = storage.restore(*storage.snapshot(listener))
        jobs = [replica.propose_numbered(first + index, 1) for index in range(64)]
        jobs = [storage.candidate_of(storage.trace_of(job), listener, None, ()) for job in jobs]
        for job in jobs:
            listener.expect(job)
        for job in jobs:
            listener.report(job, f(job.x))
    assert listener.best.value < 1e-10


@pytest.mark.parametrize("bounds", [None, (-3, 3)])
@pytest.mark.slow
def test_a_hessian_replaces_many_iterations(bounds):
    es = AsyncLMCMA(np.zeros(50), 1.0, bounds=bounds, seed=1)
    time, kinds = job_lengths(es, tilted(50, 1), 128)
    assert time < 50
    assert 1225 < kinds[StageKind.HESSIAN] < 2 * 1225


@pytest.mark.parametrize("seed", [0, 8, 12])
@pytest.mark.slow
def test_a_hessian_bears_probes_that_fail_by_chance(seed):
    rng, es = np.random.default_rng(seed), AsyncLMCMA(np.full(50, 2.0), 0.5, seed=1)
    assert job_lengths(es, lambda x: np.nan if rng.random() < 0.05 else valley(x), 128)[0] < 45


def test_a_hessian_leaves_out_the_coordinates_on_a_bound():
    es = AsyncLMCMA(np.full(50, 2.0), 0.5, bounds=(0, 9), seed=1)
    assert job_lengths(es, lambda x: valley(x[5:]) + float(x[:5].sum()), 128)[0] < 60


@pytest.mark.parametrize(("f", "workers"), [(sphere, 128), (valley, 8)])
def test_no_hessian_is_measured_where_it_would_cost_time(f, workers):
    time, kinds = job_lengths(AsyncLMCMA(np.zeros(50), 1.0, seed=1), f, workers, most=400)
    assert time < 400
    assert not kinds[StageKind.HESSIAN]


@pytest.mark.slow
def test_with_many_workers_a_line_is_not_worth_several_job_lengths():
    f, time, iterations = tilted(60, 1), 0.0, 0
    for seed in (1, 2, 3):
        es = AsyncLMCMA(np.zeros(60), 1.0, seed=seed)
        time += job_lengths(es, lambda x: f(x + 0.1 * np.sin(3 * x)) ** 2, 40, most=150)[0]
        iterations += solver_in(es._search, "descent").stages.stage.iteration
    assert time / iterations < 5


@pytest.mark.parametrize(("budget", "workers"), [(None, 1), (200, 1), (None, 16)])
def test_a_long_first_gradient_makes_progress_on_the_way(budget, workers):
    centre, weights = np.random.default_rng(0).uniform([-2, 1], [2, 5], (400, 2)).T

    def f(x):
        return float(weights @ (x - centre) ** 2 / (weights @ centre**2))

    es = AsyncLMCMA(np.zeros(400), seed=1, budget=budget, evaluate_x0=True)
    drive(es, f, 200, workers)
    assert es.best.value < 0.8
    drive(es, f, 320, workers)
    assert es.best.value < 0.2


def test_many_workers_widen_the_window_of_the_default_twice_as_much():
    def window(preset):
        es = AsyncLMCMA(np.zeros(50), 1.0, seed=1, preset=preset)
        job_lengths(es, lambda x: float(np.abs(x - 1).max()), 256, most=15)
        return es._search._state.es.rule.window_size

    assert window("default") / window("ranks") == pytest.approx(2, rel=0.2)


def test_an_iteration_of_the_descent_takes_little_more_than_its_gradient():
    es = AsyncLMCMA(np.zeros(130), 1.0, seed=1)
    time, kinds = job_lengths(es, valley, 256, target=1e-6)
    assert es.best.value <= 1e-6
    assert kinds[StageKind.SPECULATIVE] > 0.5 * kinds.total()
    assert time / solver_in(es._search, "descent").stages.stage.iteration < 2.3


@pytest.mark.parametrize("order", ["as finished", "differences first"])
def test_replicas_that_take_turns_share_one_speculative_run(order):
    f, n, rng = tilted(42, 3), 42, np.random.default_rng(0)
    space = Space(np.full(n, -np.inf), np.full(n, np.inf), np.full(n, 2.0))
    replicas = [Search(space, np.zeros(n), Options(), np.random.default_rng(0)) for _ in range(3)]
    running, stages = [], []
    for number in range(6000):
        trace = storage.trace_of(replicas[number % 3].propose_numbered(number, 1))
        copies = [storage.candidate_of(trace, replica, None, ()) for replica in replicas]
        for replica, job in zip(replicas, copies, strict=True):
            # In the second order, a replica hears of another's line only by its results.
            if order == "as finished" or job._proposal.is_difference:
                replica.expect(job)
        running.append(copies)
        if len(running) == 16:
            for replica, job in zip(replicas, running.pop(rng.integers(4)), strict=True):
                replica.report(job, f(job.x))
        if isinstance(probe := copies[0]._proposal, Probe):
            stages.append(probe.stage)
        if replicas[0].best and replicas[0].best.value < 1e-8:
            break
    assert replicas[0].best.value < 1e-8
    assert {stage.run for stage in stages} == {0}
    assert sum(stage.kind == StageKind.SPECULATIVE for stage in stages) > len(stages) / 2


@pytest.mark.parametrize("is_lost", [False, True])
def test_a_long_descent_waits_a_while_for_the_result_of_x0(is_lost):
    es, workers = AsyncLMCMA(np.zeros(200), 3.0, seed=1, evaluate_x0=True), 64
    running = [es.ask() for _ in range(workers)]
    start = running.pop(0)
    if not is_lost:
        running.append(start)
    for _ in range(3 * workers):
        candidate = running.pop(0)
        es.tell(candidate, sphere(candidate.x))
        running.append(es.ask())
        if isinstance(running[-1]._proposal, Probe):
            break
    assert isinstance(running[-1]._proposal, Probe)
    assert is_lost or np.abs(running[-1].x).max() < 0.01
