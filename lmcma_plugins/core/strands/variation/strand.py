"""Variation of the best points: the incumbent, or with several objectives the members of the front.

Where a function is about a sum of rugged parts, jumps mend each part without undoing the others,
and crossover joins the gains that they make at the same time. On a front, the best points for
similar trade-offs are close to each other, so one solved subproblem improves a whole stretch.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ...events import Event
from ...proposal import Proposal
from ...results.answer import Evaluation
from ...results.front import Front, Member
from ...results.view import COMMITTED, Report, View
from ...stored import stored
from ...types import FEASIBLE, Array, Picks
from ..strand import IDLE, NO_EVENTS, UNLIMITED, Demand, Strand, Ticket
from .moves import Move, jump, parents_on, recombine

# In first step sizes. The gaps between optima are unknown, and a shorter jump would only polish.
_SHORTEST, _LONGEST = 0.15, 3.0
# Ripples often have one width, so every other jump is about as long as one that has gained.
_REMEMBERED, _BLUR = 4, 0.05
_LEAST_CHANCE = 0.3  # of an even one, for a move that has not gained lately
_JUMP_CHANCE = 1.0  # in addition: only jumps leave a corner of the front, and they show no trend
_JUMP_PRIOR, _JUMP_FADING = 0.3, 0.8  # of a parameter's gains; few parameters move along a front
_TRIES, _ROUNDING = 8, 1e-12


@stored("offspring", "point move index length base picks")
@dataclass(eq=False)
class Offspring(Proposal):
    tag, strand, must_be_new = 16, "variation", True
    move: int
    index: int  # of the parameter that jumps, or that a crossover takes from a jump
    length: float = 0.0  # of a number's jump, in first step sizes
    base: float = -math.inf  # the value of the incumbent that it comes from, if it does
    picks: Picks = ()

    def fits(self, continuous: int, picks: Picks) -> bool:
        return self.index < self.point.size + len(picks)


@stored("variation", "lengths incumbent merge gains jobs jumps")
class Variation(Strand):
    name = Offspring.strand
    proposals = (Offspring,)

    def __init__(self) -> None:
        self.lengths: list[float] = []  # of the last jumps that gained
        self.incumbent: Evaluation | None = None  # before the next result
        self.merge: Offspring | None = None  # a crossover that is due
        self.gains, self.jobs = np.zeros(len(Move)), np.ones(len(Move))  # of each move on a front
        self.jumps = np.zeros((2, 0))  # each parameter's gains and failures there

    def reframe(self, results: View) -> None:
        self.incumbent = self.merge = None
        self.jumps = np.zeros((2, results.space.parameters * (results.front is not None)))

    def demand(self, results: View) -> Demand:
        if results.front is not None:
            return UNLIMITED if results.front.members and results.space.parameters else IDLE
        if results.noise.noisy or results.is_settled or results.ending.is_claimed:
            return IDLE
        # While the samples lead with long steps, the next of them would undo a jump's gain.
        is_polishing = results.ending.has_basin and results.samples.step_share < COMMITTED
        can_last = results.leader == self.name or is_polishing or results.is_ahead_of_samples
        return Demand(2 * results.space.parameters) if can_last or self.merge else IDLE

    def propose(self, ticket: Ticket, results: View) -> Proposal | None:
        if results.front is not None:
            return self._from_front(results.front, results, ticket.generator())
        if self.merge is not None or (best := results.incumbent) is None:
            return self.merge
        rng = ticket.generator()
        index, length = int(rng.integers(results.space.parameters)), self._length(results, rng)
        point, picks = jump(best.point, results.incumbent_picks, index, length, results, rng)
        if index >= point.size:
            return Offspring(point, Move.JUMP, index, picks=picks)
        return Offspring(point, Move.JUMP, index, length, results.record, picks)

    def _length(self, results: View, rng: np.random.Generator) -> float:
        if self.lengths and results.options.tuning.jump_memory and rng.random() < 0.5:
            return self.lengths[rng.integers(len(self.lengths))] * rng.lognormal(0, _BLUR)
        return float(_SHORTEST * (_LONGEST / _SHORTEST) ** rng.random())

    def _from_front(self, front: Front, results: View, rng: np.random.Generator) -> Proposal | None:
        rates = self.gains / self.jobs
        chances = _LEAST_CHANCE + rates / (rates.mean() or 1.0)
        chances[Move.JUMP] += _JUMP_CHANCE
        index = int(rng.beta(self.jumps[0] + _JUMP_PRIOR, self.jumps[1] + 1).argmax())
        for move in rng.choice(len(Move), _TRIES, p=chances / chances.sum()).tolist():
            parents = parents_on(front, rng)
            point, picks = recombine(Move(move), parents, results, rng)
            if move == Move.JUMP:
                point, picks = jump(point, picks, index, self._length(results, rng), results, rng)
            if _is_new(results.space.decode(point), picks, parents):
                return Offspring(point, move, index, picks=picks)
        return None

    def expect(self, proposal: Proposal, number: int, results: View) -> None:
        assert isinstance(proposal, Offspring)
        if self.merge and (proposal.move, proposal.index) == (Move.CROSSOVER, self.merge.index):
            self.merge = None

    def observe(self, result: Report, results: View) -> Sequence[Event]:
        previous, self.incumbent = self.incumbent, results.incumbent
        if results.front is not None:
            self._count_on_front(result.proposal, results.front, results)
        elif isinstance(child := result.proposal, Offspring):
            self.expect(child, result.number, results)  # a replica may hear of it only now
            # It has beaten the incumbent that it left, and meanwhile another result has too.
            is_late = result.outcome.score < (FEASIBLE, child.base)
            is_late &= previous is not None and previous.feasible_value < child.base
            if previous and is_late and results.options.tuning.merging:
                point, index = (self.merge or previous).point.copy(), int(child.index)
                point[index] = child.point[index]
                base, picks = results.record, results.incumbent_picks
                self.merge = Offspring(point, Move.CROSSOVER, index, 0.0, base, picks)
            if child.length and (result.gain or is_late):
                self.lengths = [*self.lengths, child.length][-_REMEMBERED:]
        return NO_EVENTS

    def _count_on_front(self, child: Proposal, front: Front, results: View) -> None:
        step = results.space.parameters + 4 + results.workers.count
        fading = front.fading(results.evaluations, step)
        self.gains *= fading
        self.jobs = 1 + (self.jobs - 1) * fading
        if isinstance(child, Offspring):
            self.gains[int(child.move)] += front.gain
            self.jobs[int(child.move)] += 1
            if child.move == Move.JUMP:
                counts = self.jumps[:, int(child.index)]
                counts *= _JUMP_FADING
                counts[int(not front.gain)] += 1


def _is_new(x: Array, picks: Picks, parents: list[Member]) -> bool:
    return not any(
        picks == p.picks and (np.abs(x - p.x) <= _ROUNDING * np.abs(x)).all() for p in parents
    )
