"""The default preset's use of values."""

import math
import pickle

import numpy as np
import pytest
from scipy.optimize import nnls, rosen

from lmcma_plugins import AsyncLMCMA
from lmcma_plugins.core.portfolio.scheduler import SHARE
from lmcma_plugins.core.problem.evaluation import Outputs
from lmcma_plugins.core.problem.quadratic import non_negative_solution
from lmcma_plugins.core.solvers.quasi_newton.direction import SearchDirection
from lmcma_plugins.core.solvers.quasi_newton.line import LineSearch
from lmcma_plugins.core.solvers.quasi_newton.memory import CurvaturePairs
from lmcma_plugins.core.solvers.quasi_newton.probe import Probe, Source, Stage, StageKind
from tests.support import drive, evaluations_to, solver_in, sphere, told_candidates, valley


def make(n=20, **options):
    return AsyncLMCMA(np.zeros(n), 1.0, **{"seed": 1, **options})


def probes_among(es, f, evaluations):
    return sum(isinstance(c._proposal, Probe) for c in told_candidates(es, f, evaluations))


@pytest.mark.parametrize(("scale", "offset"), [(1, 0), (1e-30, 0), (1e30, 0), (1, 1e3), (1, -1e3)])
@pytest.mark.parametrize("origin", [0, 1e3])
def test_scale_offset_and_origin_do_not_matter(scale, offset, origin):
    es = AsyncLMCMA(np.full(20, origin), 1.0, seed=1)
    drive(es, lambda x: offset + scale * valley(x - origin), 700)
    assert valley(es.best.x - origin) < 1e-9


@pytest.mark.parametrize(
    "rounded", [lambda v: float(f"{v:.6g}"), lambda v: float(np.float32(v))], ids=["six", "single"]
)
def test_rounded_values_get_longer_steps(rounded):
    assert evaluations_to(make(), lambda x: rounded(valley(x)), 1e-10) < 1500


def test_a_point_rounded_to_single_precision_is_solved_as_far_as_it_can_be():
    def rounded(x):
        return valley(x.astype(np.float32))

    assert evaluations_to(make(), rounded, 1e-8) < 1000
    assert evaluations_to(make(), rounded, 1e-10) < 6000


@pytest.mark.parametrize("kind", ["noise", "plateau"])
def test_it_stands_back_within_a_few_evaluations(kind):
    rng = np.random.default_rng(0)
    noisy, stepped = (lambda x: sphere(x) + rng.normal()), (lambda x: sphere(x.round()))
    assert (
        0 < probes_among(make(100), noisy if kind == "noise" else stepped, 160) <= 2 * 21
    )  # two checks


def test_kinks_get_a_small_share_after_the_first_try():
    es, kinked = make(30), lambda x: float(np.abs(x - 1).sum())
    assert probes_among(es, kinked, 1000) > 0
    assert probes_among(es, kinked, 5000) < SHARE * 5000 + 9 * 34  # and one stake


@pytest.mark.parametrize("mishap", ["lost", "late", "failed"])
def test_probes_that_go_wrong_stall_nothing(mishap):
    es, rng, held = make(), np.random.default_rng(0), []
    for step in range(2500):
        candidate = es.ask()
        if rng.random() > 0.2:
            es.tell(candidate, valley(candidate.x))
        elif mishap == "failed":
            es.tell(candidate, math.nan)
        elif mishap == "late":
            held.append(candidate)
        if held and step % 10 == 0:
            es.tell(held[0], valley(held.pop(0).x))
    assert es.best.value < 1e-10


def test_a_replica_that_hears_of_a_line_before_its_gradient_goes_on_like_the_other():
    leader, follower, told = make(4)._search, make(4)._search, []

    def kind_of(candidate):
        return candidate._proposal.stage.kind if isinstance(candidate._proposal, Probe) else None

    while not told or kind_of(told[-1]) != StageKind.LINE:
        told.append(leader.propose_numbered(len(told), 1))
        leader.report(told[-1], valley(told[-1].x))
    gradient = [candidate for candidate in told if kind_of(candidate) == StageKind.CENTRAL]
    others = [candidate for candidate in told if kind_of(candidate) != StageKind.CENTRAL]
    for candidate in [*others[:-1], gradient[0], others[-1], *gradient[1:]]:
        follower.report(candidate, valley(candidate.x))
    ours, theirs = (search.propose_numbered(len(told), 1) for search in (leader, follower))
    assert kind_of(ours) == kind_of(theirs)
    assert theirs.x == pytest.approx(ours.x, rel=1e-9)


@pytest.mark.parametrize(("slope", "is_tried"), [(1e-25, False), (1e-15, True), (1.0, True)])
def test_no_line_leaps_along_a_slope_that_is_only_noise(slope, is_tried):
    frame, none = solver_in(make(2, bounds=(-5, 5))._search, "descent").stages.frame, np.zeros(0)
    stage = Stage(
        StageKind.LINE,
        2,
        0,
        0,
        Source.INCUMBENT,
        1e-4,
        1.0,
        0,
        noise=1e-20,
        outputs=Outputs.of(0.0),
    )
    direction = SearchDirection(np.full(2, -slope), np.full(2, slope), none, none, none, none)
    assert LineSearch(stage, frame, np.ones(2), direction).finished != is_tried


def test_bounds_are_respected_and_optima_on_them_found():
    es = make(bounds=(-1, np.linspace(0.2, 2, 20)))
    points = drive(es, sphere, 900, in_flight=4)
    assert (points <= np.linspace(0.2, 2, 20)).all()
    assert es.best.x == pytest.approx(np.linspace(0.2, 2, 20).clip(max=1), abs=1e-6)


def test_probes_leave_integers_alone():
    es, seen = make(8, integrality=np.arange(8) < 3), {}
    for _ in range(400):
        candidate = es.ask()
        if isinstance(candidate._proposal, Probe):
            seen.setdefault(candidate._proposal.stage.run, set()).add(tuple(candidate.x[:3]))
        es.tell(candidate, valley(candidate.x))
    assert seen
    assert {len(values) for values in seen.values()} == {1}


def test_a_checkpoint_at_every_step_changes_nothing():
    plain, copied = make(4), make(4)
    running = [(plain.ask(), copied.ask()) for _ in range(3)]
    for _ in range(250):
        copied, (ours, theirs) = pickle.loads(pickle.dumps((copied, running.pop(0))))
        assert np.array_equal(ours.x, theirs.x)
        plain.tell(ours, rosen(ours.x))
        copied.tell(theirs, rosen(theirs.x))
        running.append((plain.ask(), copied.ask()))
    assert copied.best.value == plain.best.value < 2


def test_the_mean_and_the_recommendation_follow_the_descent():
    es = make()
    drive(es, valley, 600)
    assert valley(es.mean) == valley(es.recommendation) == es.best.value < 1e-10


@pytest.mark.slow
def test_a_sum_of_rugged_parts_is_mended_part_by_part():
    rastrigin = lambda x: sphere(x) + 20 * float(np.sum(np.sin(np.pi * x) ** 2))  # noqa: E731
    es = AsyncLMCMA(np.full(15, -3.0), 3.0, seed=1)
    assert evaluations_to(es, rastrigin, 1e-8, most=30_000) < 30_000


def test_the_memory_of_a_quadratic_is_its_inverse_hessian():
    rng = np.random.default_rng(0)
    root = rng.standard_normal((6, 6))
    hessian, memory = root @ root.T + np.eye(6), CurvaturePairs()
    for step in np.linalg.eigh(hessian)[1].T:
        memory.add(step, hessian @ step)
    solved = memory.solve(3 / hessian.diagonal(), np.eye(6), np.ones(6, bool))
    np.testing.assert_allclose(solved, np.linalg.inv(hessian), atol=1e-12)


@pytest.mark.parametrize("seed", range(10))
def test_the_multipliers_of_a_step_match_scipy(seed):
    rng = np.random.default_rng(seed)
    matrix, wanted = rng.standard_normal((12, 7)), rng.standard_normal(12)
    ours = non_negative_solution(matrix.T @ matrix, matrix.T @ wanted)
    np.testing.assert_allclose(ours, nnls(matrix, wanted)[0], atol=1e-8)


def test_curvatures_that_have_all_overflowed_count_as_none():
    slope, curvatures = np.array([2.0, -4.0]), np.array([np.nan, 0.0])
    assert CurvaturePairs().initial_diagonal(slope, curvatures).tolist() == [0.25, 0.25]
