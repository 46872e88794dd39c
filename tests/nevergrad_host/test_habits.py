"""What Nevergrad's users do every day."""

import itertools

import nevergrad as ng
import numpy as np
import pytest
from nevergrad.optimization.base import addCompare

from lmcma_plugins.benchmarks.functions import Instance
from lmcma_plugins.nevergrad import ParametrizedAsyncLMCMA
from tests.nevergrad_host.test_optimizer import array, make, run
from tests.support import sphere

RANKS = ParametrizedAsyncLMCMA(preset="ranks")


def test_it_never_returns_worse_than_the_start():
    start = ng.p.Array(init=np.full(30, 1.001))
    assert make(start, 20).minimize(sphere).loss == sphere(start.value)


@pytest.mark.parametrize("seed", range(10))
@pytest.mark.slow
def test_a_tanh_bound_traps_no_coordinate(seed):
    bounded = array().set_bounds(-3, 3, method="tanh")
    assert make(bounded, 400, seed=seed, factory=RANKS).minimize(sphere).loss < 1e-4


@pytest.mark.parametrize("winners", [1, 3, 6])
def test_comparisons_converge(winners, monkeypatch):
    optimizer = make(3, None)
    # `addCompare` writes to the class, which later tests should find as it was.
    monkeypatch.setattr(type(optimizer), "compare", None, raising=False)
    addCompare(optimizer)
    for _ in range(150):
        ranked = sorted((optimizer.ask() for _ in range(6)), key=lambda c: sphere(c.value))
        optimizer.compare(ranked[:winners], ranked[winners:])
    assert sphere(optimizer.recommend().value) < 1e-6


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize(("lower", "upper"), [(1e-5, 1.0), (3e-7, 0.07), (0.3, 7e4)])
@pytest.mark.slow
def test_a_recommendation_on_a_bound_can_be_suggested(sign, lower, upper):
    optimizer = make(ng.p.Log(lower=lower, upper=upper), 400)
    value = optimizer.minimize(lambda x: sign * np.log(x)).value
    assert lower <= value <= upper
    assert value == pytest.approx(lower if sign > 0 else upper, rel=1e-9)
    optimizer.suggest(value)


def test_a_tabu_list_and_a_float_number_of_workers():
    parametrization = array()
    parametrization.specify_tabu_length(20)
    assert run(make(parametrization, 300, 4.0), sphere, 300).loss < 1e-6


def test_poor_suggestions_do_not_hold_the_search():
    optimizers = [make(6, 108, seed=seed, factory=RANKS) for seed in range(7)]
    for optimizer, index in itertools.product(optimizers, range(8)):
        optimizer.suggest([-3 + index / 100, *[-3] * 5])
    assert np.median([optimizer.minimize(sphere).loss for optimizer in optimizers]) < 0.4


@pytest.mark.slow
def test_several_objectives_are_ahead_of_differential_evolution():
    def volume(factory, seed):
        optimizer = make(5, 600, seed=seed, factory=factory)
        optimizer.tell(ng.p.MultiobjectiveReference(), [25, 25])
        optimizer.minimize(lambda x: [sphere(x), sphere(-x)])
        front = np.array(sorted(tuple(c.losses) for c in optimizer.pareto_front()))
        front = front[front.max(axis=1) < 25]
        return np.diff([*front[:, 0], 25]) @ (25 - front[:, 1])

    ours, theirs = (
        np.median([volume(f, seed) for seed in range(3)])
        for f in (ParametrizedAsyncLMCMA(), ng.optimizers.DE)
    )
    assert ours > theirs


@pytest.mark.parametrize("deterministic", [True, False])
@pytest.mark.slow
def test_under_noise_it_recommends_an_estimate(deterministic):
    parametrization, rng = array(20), np.random.default_rng(0)
    parametrization.function.deterministic = deterministic
    best = make(parametrization, 10_000).minimize(lambda x: sphere(x) + rng.normal())
    assert sphere(best.value) < 0.12
    assert best.loss == pytest.approx(sphere(best.value), abs=0.3)  # a mean of 100 fresh values


def test_a_point_told_many_times_counts_by_its_mean():
    optimizer = make(2, 100)
    lucky, steady = optimizer.ask(), optimizer.ask()
    for candidate, loss in [(lucky, -1), *[(lucky, 10)] * 20, *[(steady, 0)] * 20]:
        optimizer.tell(candidate, loss)
    assert optimizer.recommend().value == pytest.approx(steady.value)


def test_a_choice_is_no_noise():
    optimizer = make(ng.p.Tuple(array(3), ng.p.Choice("abc", repetitions=4)), 500)
    best = optimizer.minimize(lambda v: sphere(v[0]) + sum(pick != "b" for pick in v[1]))
    assert (best.value[1], best.loss < 1e-10) == (("b",) * 4, True)


def test_with_no_feasible_point_it_warns_and_gives_the_least_violating():
    optimizer = make(3, 400)
    with pytest.warns(ng.errors.FailedConstraintWarning, match="No candidate is feasible"):
        best = optimizer.minimize(lambda x: x @ x, constraint_violation=[lambda x: 1 + sphere(x)])
    assert best.value == pytest.approx(np.ones(3), abs=0.05)


def test_several_active_cheap_constraints_converge():
    task = Instance("constrained-sphere", 40, seed=21).task
    parametrization = ng.p.Array(init=task.x0).set_mutation(sigma=3.0)
    for index in range(10):
        parametrization.register_cheap_constraint(lambda x, i=index: -float(task.constraints(x)[i]))
    best = make(parametrization, 1500).minimize(task.function)
    assert task.constraints(best.value).max() <= 0
    assert best.loss < 1e-5


def test_small_integer_spaces_are_not_repeated():
    optimizer, seen = (
        make(ng.p.Array(shape=(4,), lower=0, upper=4).set_integer_casting(), 200),
        set(),
    )
    optimizer.minimize(lambda x: seen.add(tuple(x)) or sphere(x))
    assert len(seen) > 160
