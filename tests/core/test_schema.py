"""The stored state is declared, and complete."""

import pickle

import numpy as np

from lmcma_plugins import LMCMA, AsyncLMCMA, Candidate
from lmcma_plugins.core import Polytope, generational, storage, stored
from lmcma_plugins.core.proposal import Outdated
from lmcma_plugins.core.reasons import Reason, Verdict
from lmcma_plugins.core.storage import restore, snapshot
from lmcma_plugins.core.strands.evolution.concurrency import Concurrency
from lmcma_plugins.optimizer import Driven, DrivenPareto
from tests.fitting import support as fitting
from tests.support import drive, ripples, sphere, told_candidates, valley


def busy_optimizers():
    """Between them, they hold every kind of part."""
    rng = np.random.default_rng(0)
    noisy, constrained = AsyncLMCMA(np.zeros(3), seed=1), AsyncLMCMA(np.zeros(3), seed=1)
    drive(noisy, lambda x: sphere(x) + rng.normal(), 500)
    noisy.inject([0, 0, 0], 1.0)
    candidates = []
    for _ in range(60):
        candidates.append(constrained.ask())
        constrained.tell(candidates[-1], sphere(candidates[-1].x), [candidates[-1].x[0]])
        yield constrained, [candidate._proposal for candidate in candidates]
    mixed = AsyncLMCMA([0, 0], integrality=[True, False], seed=1)
    rugged = AsyncLMCMA(np.full(3, -3.0), seed=1)
    blind = AsyncLMCMA([0], evaluate_x0=True, seed=1)
    for es, f in ((mixed, sphere), (blind, lambda x: np.nan), (rugged, ripples)):
        yield es, [candidate._proposal for candidate in told_candidates(es, f, 600)]
    ending = AsyncLMCMA([0], restarts=False, seed=1)
    yield ending, [candidate._proposal for candidate in told_candidates(ending, sphere, 100)]
    kinked = Driven([0], restarts=False, seed=1, preset="ranks")
    while kinked._search._team.poll.second_run is None:
        drive(kinked, lambda x: abs(x[0] - 1), 1)
    yield kinked
    assessed = Driven(np.zeros(3), seed=1)
    drive(assessed, lambda x: sphere(x) + rng.normal(), 100)
    assessed.expect_end(5, None)
    yield assessed, assessed.ask()._proposal
    small, wide = AsyncLMCMA(bounds=([0], [3]), x0=None, seed=1), AsyncLMCMA(np.zeros(200), seed=1)
    for es, count in ((small, 10), (wide, 60)):
        yield es, [candidate._proposal for candidate in told_candidates(es, sphere, count)]
    for n, count in ((3, 120), (44, 900)):
        es = AsyncLMCMA(np.zeros(n), seed=1)
        yield es, [candidate._proposal for candidate in told_candidates(es, valley, count, 40)]
    several = DrivenPareto(bounds=([0], [3]), seed=1)
    drive(several, lambda x: [x[0], -x[0]], 30)
    for _ in range(4):
        candidates = told_candidates(several, lambda x: [x[0], -x[0]], 15)
        yield several, [candidate._proposal for candidate in candidates]
    for f, x0, count in (
        (fitting.decay, fitting.START, 50),
        (fitting.wide(70, 5), np.zeros(70), 9),
    ):
        es = AsyncLMCMA(x0, seed=1)
        for _ in range(count):
            es.tell(candidate := es.ask(), residuals=f(candidate.x))
            yield es, candidate._proposal
    seeded = AsyncLMCMA([1.0], seed=1, stochastic=True)
    for _ in range(6):
        seeded.tell(candidate := seeded.ask(), candidate.seed, [candidate.x[0]])
    yield seeded, candidate._proposal
    yield Verdict(Reason.XTOL)
    yield Polytope(np.ones((1, 1)), np.ones(1), np.zeros(1), False)
    yield noisy, Outdated(np.zeros(1)), AsyncLMCMA([0], integrality=True, preset="paper")


def parts_of(value):
    if isinstance(value, Candidate):  # a pending one
        value = storage.parts_of(value)
    if isinstance(value, dict):
        value = list(value.values())
    if isinstance(value, (list, tuple)):
        for item in value:
            yield from parts_of(item)
    elif type(value).__module__.startswith("lmcma_plugins") and not isinstance(value, int):
        attributes = {name: getattr(value, name) for name in getattr(value, "__slots__", ())}
        attributes |= getattr(value, "__dict__", {})
        yield value, attributes
        yield from parts_of(attributes)


def test_every_attribute_of_every_part_is_declared():
    seen = set()
    for moment in busy_optimizers():
        for part, attributes in parts_of(moment):
            if type(part).__module__.startswith("lmcma_plugins.core"):
                seen.add(kind := stored.KINDS[type(part)])
                assert attributes.keys() == set(stored.PARTS[kind].attributes.values()), kind
    assert seen == stored.PARTS.keys()


def test_the_front_ends_leave_nothing_out():
    assert vars(LMCMA([0.0])).keys() == set(generational._STORED.values())
    es = AsyncLMCMA([0.0])
    assert vars(pickle.loads(pickle.dumps(es))).keys() == vars(es).keys()


def test_renaming_a_class_and_an_attribute_needs_no_migration(monkeypatch):
    class Throng:
        pass

    saved = snapshot(Concurrency(7))
    renamed = stored.Part(Throng, "total_delay count", size="headcount")
    monkeypatch.setitem(stored.PARTS, "concurrency", renamed)
    assert restore(*saved).headcount == 7
