"""Strands in a search: they say what they can use, read the results, and write to nothing."""

from collections import deque
from dataclasses import dataclass

import numpy as np
import pytest

from lmcma_plugins import AsyncLMCMA
from lmcma_plugins.core import search, storage
from lmcma_plugins.core.proposal import Proposal
from lmcma_plugins.core.strands import CHORES, SEARCHES
from lmcma_plugins.core.strands.descent.probe import Kind, Probe
from lmcma_plugins.core.strands.evolution.draw import Draw
from lmcma_plugins.core.strands.strand import Demand, Strand
from tests.core.test_replay import KINDS, new_search
from tests.support import drive, sphere, told_candidates, valley


@dataclass(eq=False)
class Hunch(Proposal):
    strand = "hunches"


def with_strand(monkeypatch, jobs, guess):
    """A search whose only other strand proposes what ``guess`` makes of the incumbent."""

    class Hunches(Strand):
        name, proposals = Hunch.strand, (Hunch,)

        def demand(self, results):
            return Demand(jobs if results.incumbent else 0)

        def propose(self, ticket, results):
            return Hunch(guess(results.incumbent.point))

        def observe(self, result, results):
            return ()

    monkeypatch.setattr(search, "SEARCHES", (Hunches,))
    return AsyncLMCMA(np.zeros(30), 1.0, seed=1)


def share_of(kind, candidates):
    return np.mean([isinstance(candidate._proposal, kind) for candidate in candidates])


def test_a_strand_that_is_faster_than_the_rule_keeps_its_workers(monkeypatch):
    es = with_strand(monkeypatch, 1, lambda best: 1 + 0.97 * (best - 1))
    assert share_of(Hunch, told_candidates(es, sphere, 400)) > 0.7


def test_gains_that_the_samples_overtake_earn_nothing(monkeypatch):
    es = with_strand(monkeypatch, 1, lambda best: 1 + 0.9999 * (best - 1))
    drive(es, sphere, 1000)  # its first try
    assert share_of(Hunch, told_candidates(es, sphere, 3000)) < 0.12


def test_a_strand_holds_no_more_workers_than_it_can_use(monkeypatch):
    es, queue, held = with_strand(monkeypatch, 5, lambda best: best + 100), deque(), []
    for _ in range(1000):
        queue.extend(es.ask_many(64 - len(queue)))
        held.append(round(64 * share_of(Hunch, queue)))
        es.tell(candidate := queue.popleft(), sphere(candidate.x))
    assert max(held) == np.median(held) == 5


def test_the_samples_neither_starve_nor_lose_their_window(monkeypatch):
    es = with_strand(monkeypatch, np.inf, lambda best: 1 + 0.7 * (best - 1))
    alone = AsyncLMCMA(np.zeros(30), 1.0, seed=1, preset="ranks")
    drive(alone, sphere, 3000, in_flight=200)
    drive(es, sphere, 1000, in_flight=200)
    assert 0.049 <= share_of(Draw, told_candidates(es, sphere, 12_000, 200)) < 0.6
    ours, theirs = (each._search._evolution.rule.archive.size for each in (es, alone))
    assert ours == pytest.approx(2 * theirs, rel=0.15)  # the default's is twice as wide


def state_of(part):
    _, tree, arrays = storage.snapshot(part)
    return repr(tree), [array.tobytes() for array in arrays]


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.slow
def test_a_demand_changes_no_state_and_a_strand_no_result(monkeypatch, kind):
    arguments, evaluate = KINDS[kind]
    one, queue, checked = new_search(arguments, 1200), deque(), set()

    def watch(strand, name):
        method = getattr(strand, name)

        def watched(self, *arguments):
            if one.evaluations % 23:
                return method(self, *arguments)
            part = one if name == "demand" else one._results
            before, result = state_of(part), method(self, *arguments)
            assert state_of(part) == before, (strand.name, name)
            checked.add(name)
            return result

        monkeypatch.setattr(strand, name, watched)

    for strand in SEARCHES + CHORES:
        for name in ("demand", "propose", "expect", "observe"):
            watch(strand, name)
    while one.evaluations < 350:
        queue.extend(one.propose() for _ in range(10 - len(queue)))
        candidate = queue.popleft()
        one.report(candidate, *evaluate(candidate.x, candidate.picks, candidate.number))
    assert {"demand", "observe"} <= checked


def test_a_line_that_waits_holds_few_workers_and_tries_no_length_twice():
    es, lines = AsyncLMCMA(np.zeros(12), 1.0, seed=1), {}
    for candidate in told_candidates(es, valley, 6000, in_flight=128):
        probe = candidate._proposal
        if isinstance(probe, Probe) and probe.stage.kind == Kind.LINE:
            lines.setdefault(probe.stage.serial, []).append(probe.offset)
    assert len(lines) > 5
    for lengths in lines.values():
        assert len(lengths) < 16
        assert (np.diff(np.log(sorted(lengths))) > 5e-4).all()


def test_a_first_feasible_result_is_a_gain_even_if_its_value_equals_the_last_violation():
    es = AsyncLMCMA(np.zeros(3), 1.0, seed=1)
    es.tell(es.ask(), 5.0, constraints=[1.0])
    es.tell(es.ask(), es._search.best.score[1], constraints=[-1.0])
    assert es._search._results.gained_at == 2
