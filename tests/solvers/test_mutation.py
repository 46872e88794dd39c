"""Mutation solves separable functions, and recombination fills a front."""

import numpy as np
import pytest

from lmcma_plugins.core.problem.evaluation import Outcome
from lmcma_plugins.core.problem.front import Front, FrontPoint
from lmcma_plugins.core.solvers.mutation.recombination import Recombination
from lmcma_plugins.core.solvers.mutation.solver import Mutation, Operator

from .support import Loop, domain_of


def rastrigin(x):
    return np.sum(x**2 + 10 - 10 * np.cos(2 * np.pi * x))


def mutate(f, x0, budget, workers=1):
    loop = Loop(Mutation(domain_of(x0)), f, workers)
    loop.add(np.array(x0))
    return loop.run(budget, start=lambda: loop.best)


def hypervolume(front):
    """Return the area that the front dominates within the unit square."""
    first, second = np.minimum(front.values[front.values[:, 0].argsort()], 1).T
    return np.diff(first, append=1) @ (1 - second)


def test_a_jump_changes_one_parameter():
    children = mutate(lambda x: 0.0, np.zeros(5), 200).results[1:]
    moves = np.abs([child.x for child in children])
    assert (np.count_nonzero(moves, axis=1) == 1).all()
    assert moves.any(axis=0).all()
    assert 0.15 <= moves[moves > 0].min() < 0.2 < 2.5 < moves.max() <= 3


def test_a_category_jumps_to_every_other_option():
    loop = Loop(Mutation(domain_of([], choices=[4])), lambda x: 0.0)
    loop.add(np.zeros(0), categories=(2,))
    children = loop.run(40, start=lambda: loop.best).results[1:]
    assert {child.categories for child in children} == {(0,), (1,), (3,)}


@pytest.mark.parametrize("workers", [1, 16])
def test_jumps_find_the_global_basin_of_rastrigin(workers):
    loop = mutate(rastrigin, [3.0, -2.0, 4.0, 1.0, -3.0, 2.0], 2000, workers)
    assert np.abs(loop.best.x).max() < 0.5


def test_crossover_joins_decreases_that_were_made_at_the_same_time():
    results = mutate(lambda x: x @ x, np.full(40, 3.0), 600, workers=32).results[1:]
    crossovers = [result for result in results if result.proposal.move == Operator.CROSSOVER]
    assert len(crossovers) > 30
    # On a sum of parts, two decreases add up unless both have moved the same parameter.
    assert np.mean([result.outcome.value < result.proposal.base for result in crossovers]) > 0.8


@pytest.mark.parametrize("workers", [1, 8])
def test_recombination_approaches_the_hypervolume_of_zdt1(workers):
    front = Front()

    def f(x):
        g = 1 + 9 * x[1:].mean()
        objectives = np.array([x[0], g - np.sqrt(x[0] * g)])
        front.gain = 0.0
        front.add(FrontPoint(x, (), objectives, len(loop.results)), 0.0, False)
        return Outcome(objectives.sum(), objectives=objectives)

    loop = Loop(Recombination(domain_of(np.full(4, 0.5), 0, 1, 0.25), front), f, workers)
    for x in np.random.default_rng(0).random((10, 4)):
        loop.add(x)
    assert hypervolume(front) < 0.1
    loop.run(1000)
    assert 0.63 < hypervolume(front) < 2 / 3  # The true front is f2 = 1 - sqrt(f1).
