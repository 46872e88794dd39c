"""A search that has only replayed the results decides as the one that proposed them."""

import numpy as np
import pytest

from lmcma_plugins.core import Options, Search, Space, storage
from lmcma_plugins.core.portfolio.evolution.strategy import SampleProposal
from tests.support import valley


def ripples(x):
    return float(np.sum((x - 1) ** 2 + 5 * (1 - np.cos(2 * np.pi * x))))


def noise_of(x):
    return np.random.default_rng(np.frombuffer(x.tobytes(), np.uint32)).normal()


# The space's arguments, and the result from x, the categories and the candidate's number.
KINDS = {
    "smooth": ({}, lambda x, categories, number: (1 + valley(x),)),
    "kinked": ({}, lambda x, categories, number: (float(np.abs(x - 1).sum()),)),
    "rugged": ({}, lambda x, categories, number: (ripples(x),)),
    "noisy": ({}, lambda x, categories, number: (valley(x) + noise_of(x + number),)),
    "constrained": ({}, lambda x, categories, number: (valley(x), np.array([x.sum() - 1]))),
    "failing": ({}, lambda x, categories, number: (valley(x) if number % 5 else np.nan,)),
    "pruned": ({}, lambda x, categories, number: (valley(x), None, None if number % 3 else 1)),
    "one integer": ({"step": np.array([0.25, 0, 0])}, lambda x, categories, number: (valley(x),)),
    "integers": ({"step": np.full(3, 0.1)}, lambda x, categories, number: (valley(x),)),
    "choices": (
        {"choices": (3, 2)},
        lambda x, categories, number: (
            valley(x + categories[0]) + 2 - categories[0] + categories[1],
        ),
    ),
}


def new_search(arguments, budget):
    space = Space(np.full(3, -5.0), np.full(3, 5.0), np.full(3, 2.0), **arguments)
    return Search(space, np.full(3, np.nan), Options(budget=budget), np.random.default_rng(0))


def through_a_record(candidate, search):
    return storage.candidate_of(storage.trace_of(candidate), search, None, candidate.categories)


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("seed", [1, 2])
@pytest.mark.slow
def test_a_replayed_search_proposes_what_a_lasting_one_does(kind, seed):
    arguments, evaluate = KINDS[kind]
    lasting, listener = new_search(arguments, 1200), new_search(arguments, 1200)
    for number in range(1200):
        candidate = lasting.propose_numbered(number, seed)
        if number % 5 == seed or number < 100:
            replayed = storage.restore(*storage.snapshot(listener)).propose_numbered(number, seed)
            assert type(replayed._proposal) is type(candidate._proposal), number
            assert replayed.categories == candidate.categories, number
            # A lasting search has placed the second twin before the first one's result came.
            if not (isinstance(candidate._proposal, SampleProposal) and number % 2):
                assert replayed.x == pytest.approx(candidate.x, rel=1e-6, abs=1e-9), number
        result = evaluate(candidate.x, candidate.categories, number)
        lasting.report(candidate, *result)
        listener.report(through_a_record(candidate, listener), *result)
    assert listener.sigma == pytest.approx(lasting.sigma, rel=1e-9, abs=0)
