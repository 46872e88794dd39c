"""The front, its geometry, and the search for it."""

import math

import moocore
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from lmcma_plugins.benchmarks.runs import RunSpec, execute
from lmcma_plugins.core import Options, ParetoSearch, Search, Space, storage
from lmcma_plugins.core.pareto.subproblem import Aim, unwrapped
from lmcma_plugins.core.portfolio.evolution.strategy import SampleProposal
from lmcma_plugins.core.problem import front as front_module
from lmcma_plugins.core.problem.dominance import ideal_and_range, non_dominated, thinned, volumes
from lmcma_plugins.core.problem.front import Front, FrontPoint
from tests.pareto.support import is_front, spheres, volume

QUICK = settings(max_examples=40, deadline=None, derandomize=True)
SEEDS, COUNTS = st.integers(0, 2**32), st.integers(2, 4)


def front_of(rows, size=1):
    front = Front()
    for number, row in enumerate(rows):
        front.add(
            FrontPoint(np.zeros(size), (), np.asarray(row, float), number),
            0.0,
            is_near_duplicate=False,
        )
    return front


@QUICK
@given(SEEDS, COUNTS)
def test_the_front_is_the_non_dominated_set_in_any_order_and_with_ties(seed, count):
    rows = np.random.default_rng(seed).integers(0, 6, (40, count)).astype(float)
    expected = sorted(map(tuple, moocore.filter_dominated(rows)))
    assert list(map(tuple, rows[non_dominated(rows)])) == expected
    assert [tuple(member.values) for member in front_of(rows).answer] == expected


@QUICK
@given(SEEDS, COUNTS)
def test_the_rays_estimate_the_hypervolume(seed, count):
    rows = np.random.default_rng(seed).random((10, count))
    exact = moocore.hypervolume(rows, ref=np.full(count, 1.5))
    assert volumes(rows).max(axis=0).mean() == pytest.approx(exact, rel=0.1 if count > 2 else 1e-3)


def test_thinning_keeps_the_ends_and_the_spread():
    shares = np.append(np.linspace(0, 1, 21), np.random.default_rng(0).uniform(0.4, 0.41, 200))
    kept = np.sort(shares[thinned(np.column_stack([shares, 1 - shares]), 21)])
    assert (kept[0], kept[-1]) == (0, 1)
    assert np.diff(kept).max() < 0.07


def test_a_point_that_pays_hugely_for_nothing_does_not_set_the_scale():
    rows = np.array([[-1e-9, 50], [0, 1], [0.5, 0.5], [1, 0]])
    assert np.array(ideal_and_range(rows)) == pytest.approx(np.array([[0, 0], [1, 1]]))


@pytest.mark.parametrize(("size", "room"), [(1, 1000), (2**17 - 1, 64)])
def test_the_archive_is_bounded_in_members_and_in_memory(size, room):
    shares = np.random.default_rng(0).random(room + 150)
    front = front_of(np.column_stack([shares, 1 - shares]), size)
    assert 0.9 * room - 1 <= len(front.members) <= room
    assert room * size <= front_module.HELD_NUMBERS
    assert (front.values.min(axis=0) == [shares.min(), 1 - shares.max()]).all()


def new_search(budget=600, **arguments):
    space = Space(np.full(3, -2.0), np.full(3, 3.0), np.full(3, 1.0), **arguments)
    options, rng = Options(budget=budget), np.random.default_rng(0)
    return ParetoSearch(Search(space, np.full(3, np.nan), options, rng))


def through_a_record(candidate, search):
    return storage.candidate_of(storage.trace_of(candidate), search, None, candidate.categories)


KINDS = {
    "smooth": ({}, lambda x, categories, number: (spheres(x),)),
    "small": ({"budget": None}, lambda x, categories, number: (spheres(x),)),
    "constrained": ({}, lambda x, categories, number: (spheres(x), np.array([x[0] - x[1] + 0.3]))),
    "failing": ({}, lambda x, categories, number: (spheres(x) if number % 5 else math.nan,)),
    "mixed": (
        {"choices": (3,), "step": np.array([0.25, 0, 0])},
        lambda x, categories, number: (spheres(x) + 2 - categories[0],),
    ),
}


@pytest.mark.parametrize(
    "kind", [pytest.param(kind, marks=[pytest.mark.slow] * (kind != "mixed")) for kind in KINDS]
)
@pytest.mark.slow
def test_a_replayed_search_proposes_what_a_lasting_one_does(kind):
    arguments, evaluate = KINDS[kind]
    lasting, listener, aims = new_search(**arguments), new_search(**arguments), set()
    differences = 0
    for number in range(100 if kind == "small" else 600):
        candidate = lasting.propose_numbered(number, 1)
        aims.add(lasting.subproblem.aim)
        if number % 7 == 0 or number == lasting.subproblem.opener:
            replayed = storage.restore(*storage.snapshot(listener)).propose_numbered(number, 1)
            assert replayed._proposal.subproblem.precedence == lasting.subproblem.precedence
            assert type(unwrapped(replayed._proposal)) is type(unwrapped(candidate._proposal))
            if not (isinstance(unwrapped(candidate._proposal), SampleProposal) and number % 2):
                is_same = replayed.x == pytest.approx(candidate.x, rel=1e-6, abs=1e-9)
                differences += not (is_same and replayed.categories == candidate.categories)
        result = evaluate(candidate.x, candidate.categories, number)
        lasting.report(candidate, *result)
        listener.report(through_a_record(candidate, listener), *result)
    assert np.array_equal(listener.front.values, lasting.front.values)
    assert kind == "small" or aims >= {Aim.SCALE, Aim.SUM, Aim.GAP, Aim.BASIN}
    # A lasting search counts a line's time from before its first probe, and may end it sooner.
    assert differences <= 2


def test_replicas_that_open_a_subproblem_at_once_agree_on_one():
    replicas, conflicts = [new_search(), new_search()], 0
    for number in range(0, 400, 2):
        asked = [replica.propose_numbered(number + k, 1) for k, replica in enumerate(replicas)]
        conflicts += replicas[0].subproblem != replicas[1].subproblem
        for replica, order in zip(replicas, (asked, asked[::-1]), strict=True):
            for candidate in order:
                replica.report(through_a_record(candidate, replica), spheres(candidate.x))
        assert replicas[0].subproblem == replicas[1].subproblem
    assert conflicts > 3
    assert volume(replicas[0].front.values) > 1.02
    assert is_front(replicas[0].front.values)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("function", "n", "budget", "workers", "least"),
    [
        ("zdt1-kinked", 100, 10_000, 1, 0.80),
        ("dtlz2", 100, 10_000, 64, 0.70),
        ("two-spheres", 100, 10_000, 1, 1.03),
        ("zdt2", 30, 3000, 1, 0.52),  # concave, and 0.543 at best
        ("zdt3", 30, 3000, 8, 0.69),  # broken, and 0.727 at best
        ("dtlz2-four", 30, 3000, 1, 0.80),
    ],
)
def test_the_hypervolume_of_benchmark_fronts(function, n, budget, workers, least):
    assert execute(RunSpec(function, n, seed=21, budget=budget, workers=workers))["best"] > least
