"""Solvers in a search: they say what they can use, are told results, and write to nothing else."""

from collections import deque
from dataclasses import dataclass

import numpy as np
import pytest

from lmcma_plugins import AsyncLMCMA
from lmcma_plugins.core import storage
from lmcma_plugins.core.portfolio.evolution.strategy import SampleProposal
from lmcma_plugins.core.portfolio.policy import table
from lmcma_plugins.core.portfolio.policy.base import SolverPolicy
from lmcma_plugins.core.problem.candidate import Proposal
from lmcma_plugins.core.problem.solver import Demand, Solver
from lmcma_plugins.core.solvers.quasi_newton.probe import Probe, StageKind
from tests.core.test_replay import KINDS, new_search
from tests.support import drive, sphere, told_candidates, valley


@dataclass(eq=False)
class Hunch(Proposal):
    solver = "hunches"


def with_solver(monkeypatch, jobs, guess):
    """A search whose only solver proposes what ``guess`` makes of the incumbent."""

    class Hunches(Solver):
        name, demand = Hunch.solver, Demand(jobs)

        def ask(self, request, conditions, pending):
            return Hunch(guess(conditions.best.point))

        def tell(self, result, conditions):
            return ()

    class HunchPolicy(SolverPolicy):
        name = Hunch.solver

        def new_solver(self, domain, tuning):
            return Hunches(domain)

    row = table.PolicyRow(waits_while=(lambda policy: policy.state.incumbent is None,))
    monkeypatch.setattr(table, "TABLE", {HunchPolicy: row})
    return AsyncLMCMA(np.zeros(30), 1.0, seed=1)


def share_of(kind, candidates):
    return np.mean([isinstance(candidate._proposal, kind) for candidate in candidates])


def test_a_solver_that_is_faster_than_the_rule_keeps_its_workers(monkeypatch):
    es = with_solver(monkeypatch, 1, lambda best: 1 + 0.97 * (best - 1))
    assert share_of(Hunch, told_candidates(es, sphere, 400)) > 0.7


def test_gains_that_the_samples_overtake_earn_nothing(monkeypatch):
    es = with_solver(monkeypatch, 1, lambda best: 1 + 0.9999 * (best - 1))
    drive(es, sphere, 1000)  # its first try
    assert share_of(Hunch, told_candidates(es, sphere, 3000)) < 0.12


def test_a_solver_holds_no_more_workers_than_it_can_use(monkeypatch):
    es, queue, held = with_solver(monkeypatch, 5, lambda best: best + 100), deque(), []
    for _ in range(1000):
        queue.extend(es.ask_many(64 - len(queue)))
        held.append(round(64 * share_of(Hunch, queue)))
        es.tell(candidate := queue.popleft(), sphere(candidate.x))
    assert max(held) == np.median(held) == 5


def test_the_samples_neither_starve_nor_lose_their_window(monkeypatch):
    es = with_solver(monkeypatch, np.inf, lambda best: 1 + 0.7 * (best - 1))
    alone = AsyncLMCMA(np.zeros(30), 1.0, seed=1, preset="ranks")
    drive(alone, sphere, 3000, in_flight=200)
    drive(es, sphere, 1000, in_flight=200)
    assert 0.049 <= share_of(SampleProposal, told_candidates(es, sphere, 12_000, 200)) < 0.6
    ours, theirs = (each._search._state.es.rule.window_size for each in (es, alone))
    assert ours == pytest.approx(2 * theirs, rel=0.15)  # the default's is twice as wide


def state_of(part):
    _, tree, arrays = storage.snapshot(part)
    return repr(tree), [array.tobytes() for array in arrays]


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.slow
def test_a_demand_changes_no_state_and_a_solver_only_its_own(monkeypatch, kind):
    arguments, evaluate = KINDS[kind]
    one, queue, checked = new_search(arguments, 1200), deque(), set()

    def shared_state():
        state = one._state
        return state_of([state.to_record(), state.es.to_record(), vars(state.workers)])

    def watch(solver, name):
        method = getattr(solver, name)

        def watched(self, *arguments):
            if one.evaluations % 23:
                return method(self, *arguments)
            before, result = shared_state(), method(self, *arguments)
            assert shared_state() == before, (solver.name, name)
            checked.add(name)
            return result

        monkeypatch.setattr(solver, name, watched)

    for policy in one._portfolio.runs.policies.values():
        for name in ("begin", "ask", "expect", "learn", "tell"):
            watch(type(policy.solver), name)
    while one.evaluations < 350:
        queue.extend(one.propose() for _ in range(10 - len(queue)))
        candidate = queue.popleft()
        one.report(candidate, *evaluate(candidate.x, candidate.categories, candidate.number))
        if one.evaluations % 23 == 0:
            before = state_of(one)
            for policy in one._portfolio.runs.policies.values():
                table.capacity_of(policy)
            assert state_of(one) == before
    assert {"learn", "tell"} <= checked


def test_a_line_that_waits_holds_few_workers_and_tries_no_length_twice():
    es, lines = AsyncLMCMA(np.zeros(12), 1.0, seed=1), {}
    for candidate in told_candidates(es, valley, 6000, in_flight=128):
        probe = candidate._proposal
        if isinstance(probe, Probe) and probe.stage.kind == StageKind.LINE:
            stage = probe.stage
            lines.setdefault((stage.serial, stage.at_anchor.value), []).append(probe.offset)
    assert len(lines) > 5
    for (_, value), lengths in lines.items():
        # In the last digits a line may fail, and then it tries shorter lengths.
        assert len(lengths) < (16 if value > 1e-15 else 24)
        assert (np.diff(np.log(sorted(lengths))) > 5e-4).all()


def test_a_first_feasible_result_is_a_gain_even_if_its_value_equals_the_last_violation():
    es = AsyncLMCMA(np.zeros(3), 1.0, seed=1)
    es.tell(es.ask(), 5.0, constraints=[1.0])
    es.tell(es.ask(), es._search.best.score[1], constraints=[-1.0])
    assert es._search._state.decreased_at == 2
