"""Long jumps of the incumbent along one coordinate or choice at a time.

Where a function is about a sum of rugged parts, they mend each part without undoing the others.
Gains that are made at the same time are merged: the one's coordinate goes into the other's point.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from ..proposal import Proposal
from ..results.answer import Evaluation
from ..results.results import COMMITTED, Result, Results
from ..stored import stored
from ..types import FEASIBLE, Picks
from .strand import IDLE, Demand, Need, Strand, Ticket

# In first step sizes. The gaps between optima are unknown, and a shorter jump would only polish.
_SHORTEST, _LONGEST = 0.15, 3.0
# Ripples often have one width, so every other jump is about as long as one that has gained.
_REMEMBERED, _BLUR = 4, 0.05
_NARROW = 0.5  # of the first step sizes: below it, samples miss the numbers of another option
_OPTION_START = 80  # evaluations; a shorter study gains more from the option that leads
_OPTION_TURN = 6  # before jumps may pay, one pair of tickets in so many tries another option
_NUMBERS_WITH_OPTION = 2.5  # that jump along with it, on average
_LENGTH_WITH_OPTION = 2.0  # in first step sizes


@stored("jump", "point length index base picks")
@dataclass(eq=False)
class Jump(Proposal):
    tag = 7
    length: float = 0.0  # in first step sizes; 0 if a choice jumps, or if it is a merge
    index: int = -1  # of the number that jumps
    base: float = -math.inf  # the record when it was asked
    picks: Picks = ()

    def fits(self, continuous: int, picks: Picks) -> bool:
        return -1 <= self.index < self.point.size


@stored("perturbation", "lengths incumbent merge")
class Perturbation(Strand):
    name = "perturbation"
    proposals = (Jump,)
    first_patience, patience = 8, 35

    def __init__(self) -> None:
        self.lengths: list[float] = []  # of the last jumps that gained
        self.incumbent: Evaluation | None = None  # before the next result
        self.merge: Jump | None = None  # that is due

    def reframe(self, results: Results) -> None:
        self.incumbent = self.merge = None

    def expect(self, proposal: Proposal, number: int, results: Results) -> None:
        assert isinstance(proposal, Jump)
        if self.merge is not None and proposal.index == self.merge.index and not proposal.length:
            self.merge = None

    def observe(self, result: Result, results: Results) -> None:
        previous, self.incumbent = self.incumbent, results.incumbent
        if not isinstance(jump := result.proposal, Jump) or result.is_aside:
            return
        self.expect(jump, result.number, results)  # a replica may hear of it only now
        has_gained = result.is_gain
        if previous and _has_gained_on_older(jump, result, previous, results):
            has_gained = True
            point, index = (self.merge or previous).point.copy(), int(jump.index)
            point[index] = jump.point[index]
            self.merge = Jump(point, 0.0, index, results.record, results.incumbent_picks)
        if has_gained and jump.length:
            self.lengths = [*self.lengths, jump.length][-_REMEMBERED:]

    def demand(self, results: Results) -> Demand:
        if self.merge is not None:
            return Demand(Need.ONGOING, math.inf)
        is_due = _may_pay(results) or _neglects_options(results)
        return Demand(Need.NEW, 2 * results.space.parameters) if is_due else IDLE

    def propose(self, ticket: Ticket, results: Results) -> Proposal | None:
        if self.merge is not None:
            return self.merge
        may_pay = _may_pay(results)
        if results.incumbent is None or not (may_pay or ticket.number // 2 % _OPTION_TURN == 0):
            return None
        space, steps, rng = results.space, results.samples.first_steps, ticket.generator()
        point, picks = results.incumbent.point.copy(), list(results.incumbent_picks)
        index = int(rng.integers(0 if may_pay else point.size, space.parameters))
        if index < point.size:
            length = _SHORTEST * (_LONGEST / _SHORTEST) ** rng.random()
            if self.lengths and results.options.tuning.jump_memory and rng.random() < 0.5:
                length = rng.choice(self.lengths) * rng.lognormal(0, _BLUR)
            step = steps[index] * length * rng.choice((-1, 1))
            grain = space.grain(point)
            point[index] += step + np.sign(step) * (0.0 if grain is None else grain[index] / 2)
            return Jump(point, length, index, results.record, tuple(picks))
        choice = index - point.size
        count = space.choices[choice]
        picks[choice] = (picks[choice] + int(rng.integers(1, max(count, 2)))) % count
        if not may_pay or rng.random() < 0.5:  # another option may need other numbers
            moving = rng.random(point.size) * point.size < _NUMBERS_WITH_OPTION
            point += moving * _LENGTH_WITH_OPTION * steps * rng.standard_normal(point.size)
        return Jump(point, picks=tuple(picks))


def _has_gained_on_older(jump: Jump, result: Result, best: Evaluation, results: Results) -> bool:
    """Whether it has beaten the incumbent that it left, and ``best`` has meanwhile done so too."""
    has_gained = result.outcome.score < (FEASIBLE, jump.base)
    return has_gained and best.feasible_value < jump.base and results.options.tuning.merging


def _may_pay(results: Results) -> bool:
    """Whether a jump made the last gain, the incumbent leads the samples, or they only polish."""
    if results.noise.noisy or results.is_settled:
        return False
    is_polishing = results.optimum_at >= 0 and results.samples.step_share < COMMITTED
    return results.leader == Perturbation.name or is_polishing or results.is_ahead_of_samples


def _neglects_options(results: Results) -> bool:
    """Where options are few, each may need other numbers, and no small step would show that."""
    is_narrow = results.samples.step_share < _NARROW and results.evaluations > _OPTION_START
    return is_narrow and results.space.has_few_options
