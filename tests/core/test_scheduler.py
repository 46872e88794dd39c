"""Who gets the next worker."""

from collections import deque
from dataclasses import dataclass

import numpy as np
import pytest

from lmcma_plugins import AsyncLMCMA
from lmcma_plugins.core import search
from lmcma_plugins.core.proposal import Proposal
from lmcma_plugins.core.strands.descent.probe import Kind, Probe
from lmcma_plugins.core.strands.evolution.draw import Draw
from lmcma_plugins.core.strands.strand import Demand, Need, Strand
from tests.support import drive, sphere, told_candidates, valley


@dataclass(eq=False)
class Guess(Proposal):
    pass


def with_strand(monkeypatch, need, jobs, guess):
    """A search whose only other strand proposes what ``guess`` makes of the incumbent."""

    class Guessing(Strand):
        name, proposals, patience = "guessing", (Guess,), 5

        def demand(self, results):
            return Demand(need, jobs) if results.incumbent else Demand(Need.NONE, 0)

        def propose(self, ticket, results):
            return Guess(guess(results.incumbent.point))

    monkeypatch.setattr(search, "STRANDS", (Guessing,))
    return AsyncLMCMA(np.zeros(30), 1.0, seed=1)


def share_of(kind, candidates):
    return np.mean([isinstance(candidate._proposal, kind) for candidate in candidates])


def test_a_strand_that_gains_nothing_gets_only_its_allowance(monkeypatch):
    es = with_strand(monkeypatch, Need.NEW, 1, lambda best: best + 100)
    assert share_of(Guess, told_candidates(es, sphere, 1500)) == pytest.approx(0.04, abs=0.005)


def test_a_strand_that_gains_keeps_its_workers(monkeypatch):
    es = with_strand(monkeypatch, Need.NEW, 1, lambda best: 1 + 0.7 * (best - 1))
    assert share_of(Guess, told_candidates(es, sphere, 160)) > 0.35


def test_gains_that_the_samples_overtake_earn_nothing(monkeypatch):
    es = with_strand(monkeypatch, Need.NEW, 1, lambda best: 1 + 0.9999 * (best - 1))
    assert share_of(Guess, told_candidates(es, sphere, 2000)) < 0.06


def test_a_strand_holds_no_more_workers_than_it_can_use(monkeypatch):
    es, queue, held = (
        with_strand(monkeypatch, Need.ONGOING, 5, lambda best: best + 100),
        deque(),
        [],
    )
    for _ in range(1000):
        queue.extend(es.ask_many(64 - len(queue)))
        held.append(round(64 * share_of(Guess, queue)))
        es.tell(candidate := queue.popleft(), sphere(candidate.x))
    assert max(held) == np.median(held) == 5


def test_the_samples_neither_starve_nor_lose_their_window(monkeypatch):
    es = with_strand(monkeypatch, Need.ONGOING, np.inf, lambda best: best + 100)
    alone = AsyncLMCMA(np.zeros(30), 1.0, seed=1, preset="ranks")
    drive(alone, sphere, 3000, in_flight=200)
    drive(es, sphere, 1000, in_flight=200)
    assert share_of(Draw, told_candidates(es, sphere, 12_000, 200)) >= 0.05
    ours, theirs = (each._search._evolution.rule.archive.size for each in (es, alone))
    assert ours == pytest.approx(2 * theirs, rel=0.15)  # the default's is twice as wide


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


def test_a_strand_whose_points_fail_gets_far_fewer(monkeypatch):
    es = with_strand(monkeypatch, Need.NEW, 1, lambda best: best + 100)
    told = told_candidates(es, lambda x: sphere(x) if x[0] < 50 else np.nan, 1500)
    assert 0 < share_of(Guess, told) < 0.004


def test_a_first_feasible_result_is_a_gain_even_if_its_value_equals_the_last_violation():
    es = AsyncLMCMA(np.zeros(3), 1.0, seed=1)
    es.tell(es.ask(), 5.0, constraints=[1.0])
    es.tell(es.ask(), es._search.best.score[1], constraints=[-1.0])
    assert es._search._results.gained_at == 2
