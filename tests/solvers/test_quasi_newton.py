"""Quasi-Newton descent and SQP reach the optima that mathematics gives."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from lmcma_plugins.core.problem.evaluation import Outcome
from lmcma_plugins.core.problem.solver import Cause, Progress
from lmcma_plugins.core.solvers.quasi_newton.blends import blend_step, missing_slopes
from lmcma_plugins.core.solvers.quasi_newton.probe import StageKind
from lmcma_plugins.core.solvers.quasi_newton.solver import DescentStart, QuasiNewton

from .support import Loop, convex_quadratic, domain_of, point_of_x0


def descent(f, x0, workers=1, **bounds):
    domain = domain_of(x0, **bounds)
    return Loop(QuasiNewton(domain), f, workers).begin(DescentStart(point_of_x0(domain)))


def stored(loop):
    return loop.solver.to_record()["run"]


def rosenbrock(x):
    return np.sum(100 * (x[1:] - x[:-1] ** 2) ** 2 + (1 - x[:-1]) ** 2)


@pytest.mark.parametrize("workers", [1, 8])
def test_a_convex_quadratic_takes_about_n_iterations(workers):
    n = 10
    f, _, minimiser = convex_quadratic(n, 1e3)
    loop = descent(f, np.zeros(n), workers).run(2000)
    assert loop.end.cause is Cause.SMOOTH
    assert_allclose(loop.best.x, minimiser, atol=1e-6)
    # Each iteration stores one curvature pair. Steepest descent would need thousands.
    assert n - 2 <= len(stored(loop)["steps"]) <= n + 4
    assert len(loop.results) < (n + 4) * (n + 4 + 2 * workers)


def test_reported_progress_adds_up_to_the_decrease():
    f, _, _ = convex_quadratic(5, 100)
    loop = descent(f, np.zeros(5)).run(1000)
    total = sum(event.decrease for event in loop.events_of(Progress))
    assert total == pytest.approx(f(np.zeros(5)) - 1, rel=1e-3)


@pytest.mark.parametrize("workers", [1, 8])
def test_it_follows_rosenbrocks_valley(workers):
    loop = descent(rosenbrock, [-1.2, 1.0], workers).run(2000)
    assert loop.end.cause is Cause.SMOOTH
    assert_allclose(loop.best.x, 1, atol=1e-6)


def test_bounds_end_at_the_known_active_set():
    _, hessian, _ = convex_quadratic(6, 30)
    # The KKT conditions hold here, with two lower bounds and one upper bound active.
    optimum, gradient = np.array([-1, -1, 1, 0.3, -0.5, 0]), np.array([2, 0.5, -1, 0, 0, 0])

    def f(x):
        return (x - optimum) @ (gradient + hessian @ (x - optimum) / 2)

    loop = descent(f, np.zeros(6), lower=-1, upper=1).run(1000)
    assert loop.end.cause is Cause.SMOOTH
    assert_allclose(loop.best.x[:3], optimum[:3], atol=1e-12)
    assert_allclose(loop.best.x, optimum, atol=1e-6)


@pytest.mark.parametrize("workers", [1, 8])
@pytest.mark.parametrize("x0", [0.0, 3.0], ids=["feasible", "infeasible"])
def test_sqp_reaches_the_kkt_point_of_rosen_and_suzuki(x0, workers):
    def f(x):
        constraints = [
            x @ x + x @ [1, -1, 1, -1] - 8,
            x**2 @ [1, 2, 1, 2] - x[0] - x[3] - 10,
            x**2 @ [2, 1, 1, 0] + x @ [2, -1, 0, -1] - 5,
        ]
        return Outcome(x**2 @ [1, 1, 2, 1] + x @ [-5, -5, -21, 7], np.array(constraints))

    loop = descent(f, np.full(4, x0), workers).run(2000)
    assert loop.end.cause is Cause.SMOOTH
    assert loop.best.feasible_value == pytest.approx(-44, abs=1e-7)
    assert_allclose(loop.best.x, [0, 1, 2, -1], atol=1e-4)
    assert_allclose(stored(loop)["multipliers"], [1, 0, 2], atol=1e-4)


def test_differences_match_the_analytic_gradients():
    weights, sigma0 = np.array([0.5, -1.0, 2.0]), np.array([1.0, 0.1, 3.0])

    def f(x):
        return Outcome(np.exp(weights @ x) + x @ x, np.array([np.sin(x).sum() - 9]))

    loop = descent(f, [0.3, -0.2, 0.5], sigma0=sigma0)
    for iterations in (0, 2):  # The first gradient is central, and the third is forward.
        while stored(loop)["last_slopes"] is None or len(stored(loop)["steps"]) < iterations:
            assert not loop.run(1).end
        x, slopes = stored(loop)["last_anchor"], stored(loop)["last_slopes"] / sigma0[:, None]
        assert_allclose(slopes[:, 0], weights * np.exp(weights @ x) + 2 * x, atol=1e-5)
        assert_allclose(slopes[:, 1], np.cos(x), atol=1e-5)


def test_spare_workers_measure_the_analytic_hessian():
    n = 41
    f, hessian, minimiser = convex_quadratic(n, 1e4)
    loop = descent(f, np.zeros(n), workers=64)
    loop.run(4000, until=lambda: stored(loop)["inverse_hessian"] is not None)
    assert_allclose(stored(loop)["inverse_hessian"] @ hessian, np.eye(n), atol=1e-3)
    # Newton's step then needs no further n iterations.
    assert_allclose(loop.run(400).best.x, minimiser, atol=1e-5)


def test_partial_steps_decrease_the_value_before_a_long_gradient_is_whole():
    n = 240
    loop = descent(lambda x: np.sum((x - 1) ** 2), np.zeros(n)).run(n // 2)
    assert loop.best.value < 0.7 * n


@pytest.mark.parametrize(
    "f",
    [
        lambda x: np.abs(x - [1, -2, 0.5, 3]).max(),
        lambda x: np.floor(x + 0.5) @ np.floor(x + 0.5),
        lambda x: x @ x + np.random.default_rng(x.view(np.uint64)).standard_normal(),
    ],
    ids=["kink", "plateau", "noise"],
)
def test_it_reports_that_it_is_stuck(f):
    assert descent(f, np.full(4, 2.0)).run(2000).end.cause is Cause.STUCK


@pytest.mark.parametrize("results", [3, 12, 25, 52, 100])
def test_a_restored_run_repeats_no_finished_probe(results):
    n = 12
    f, _, minimiser = convex_quadratic(n, 100)
    whole = descent(f, np.zeros(n)).run(2000)
    loop = descent(f, np.zeros(n)).run(results)
    assert loop.results[-1].proposal.is_difference
    loop.restore_into(QuasiNewton(loop.solver.domain)).run(2000)
    assert_allclose(loop.best.x, minimiser, atol=1e-6)
    assert_allclose([r.x for r in loop.results], [r.x for r in whole.results], atol=1e-12, rtol=0)


def lines_of(loop):
    """Return each line's stage, by its iteration."""
    stages = (result.proposal.stage for result in loop.results)
    return {stage.iteration: stage for stage in stages if stage.kind == StageKind.LINE}


def test_with_one_worker_no_gradient_is_speculative():
    loop = descent(rosenbrock, np.zeros(6)).run(2000)
    assert loop.end.cause is Cause.SMOOTH
    assert StageKind.SPECULATIVE not in {result.proposal.stage.kind for result in loop.results}


def test_interpolated_slopes_are_those_of_a_quadratic_at_the_best_point():
    n = 12
    f, hessian, minimiser = convex_quadratic(n, 100)
    loop, checked = descent(f, np.zeros(n), workers=256), set()
    while not loop.run(1).end and loop.best.value > 1 + 1e-3:
        stages = loop.solver.stages
        stage, model = stages.stage, stages.model
        if stage.speculated and abs(stage.length / stage.speculated - 1) > 0.1:
            exact = hessian @ (model.anchor - minimiser)
            if stages.gradient.finished and stages.gradient.is_learned:
                assert f(model.anchor) == stage.at_anchor.value
                assert_allclose(model.slopes.objective, exact, atol=1e-3 * np.linalg.norm(exact))
                checked.add(stage.iteration)
    assert len(checked) > 3


def test_blends_supply_the_slopes_that_are_still_out():
    n, rng = 30, np.random.default_rng(0)
    slopes, missing = rng.standard_normal((n, 2)), np.arange(n) % 5 == 0
    # More coordinates were missing when these blends were handed out.
    steps = np.array([blend_step(np.ones(n), missing | (np.arange(n) < 9), k) for k in range(9)])
    known, rises = np.where(missing[:, None], 1e9, slopes), steps @ slopes
    assert_allclose(missing_slopes(steps, rises, known, missing), slopes[missing], rtol=1e-9)
    # One output is not linear, one has overflowed, or no blend has moved some coordinate.
    assert missing_slopes(steps, np.c_[rises[:, 0], abs(rises[:, 1])], known, missing) is None
    assert missing_slopes(steps, rises + np.inf, known, missing) is None
    assert missing_slopes(steps, rises, slopes, missing | (np.arange(n) == 11)) is None


@pytest.mark.parametrize("upper", [np.inf, 0.5])
def test_a_gradient_waits_for_no_particular_probe(upper):
    n = 24
    f, hessian, minimiser = convex_quadratic(n, 100)
    loop, checked = descent(f, np.zeros(n), workers=32, upper=upper), set()
    while not loop.run(1).end and len(checked) < 4:
        gradient = loop.solver.stages.gradient
        if gradient is not None and gradient.is_inferred.any():
            slopes = gradient.slopes_and_curvatures(np.zeros((n, 0)))[0].objective
            exact = hessian @ (gradient.anchor - minimiser)
            assert_allclose(slopes, exact, atol=1e-3 * np.linalg.norm(exact))
            assert np.array_equal(stored(loop)["gradient"]["is_inferred"], gradient.is_inferred)
            checked.add(gradient.stage.serial)
    assert len(checked) == 4


@pytest.mark.parametrize("bound", [np.inf, 0.8])
def test_racing_probes_repeat_no_point(bound):
    loop = descent(lambda x: 1 + rosenbrock(x), np.zeros(8), workers=48, upper=bound).run(20_000)
    assert loop.end.cause is Cause.SMOOTH
    lines = lines_of(loop).values()
    assert sum(bool(stage.speculated) for stage in lines) > len(lines) / 3
    assert len({result.x.tobytes() for result in loop.results}) == len(loop.results)


def test_after_a_failure_no_gradient_begins_at_an_untried_point():
    f, _, minimiser = convex_quadratic(8, 100)
    radius = 1.3 * np.linalg.norm(minimiser)
    loop = descent(lambda x: f(x) if x @ x < radius**2 else np.nan, np.zeros(8), workers=32)
    failed = [result.proposal for result in loop.run(5000).results if result.outcome.failed]
    assert_allclose(loop.best.x, minimiser, atol=1e-5)
    assert len({probe.stage.iteration for probe in failed if probe.stage.failures}) > 1
    assert not any(probe.is_difference for probe in failed if probe.stage.failures)
