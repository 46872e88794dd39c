"""Long jumps of the incumbent along one coordinate or choice at a time.

Where a function is about a sum of rugged parts, they mend each part without undoing the others.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..proposal import Proposal
from ..results.results import COMMITTED, Result, Results
from ..stored import stored
from ..types import Picks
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


@stored("jump", "point length picks")
@dataclass(eq=False)
class Jump(Proposal):
    tag = 7
    length: float  # in first step sizes, or 0 if a choice jumps
    picks: Picks = ()


@stored("perturbation", "lengths")
class Perturbation(Strand):
    name = "perturbation"
    proposals = (Jump,)
    first_patience, patience = 8, 35

    def __init__(self) -> None:
        self.lengths: list[float] = []  # of the last jumps that gained

    def observe(self, result: Result, results: Results) -> None:
        if result.is_gain and isinstance(jump := result.proposal, Jump) and jump.length:
            self.lengths = [*self.lengths, jump.length][-_REMEMBERED:]

    def demand(self, results: Results) -> Demand:
        is_due = _may_pay(results) or _neglects_options(results)
        # Jumps that succeed at the same time do not add up.
        return Demand(Need.NEW, results.space.parameters) if is_due else IDLE

    def propose(self, ticket: Ticket, results: Results) -> Proposal | None:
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
            return Jump(point, length, tuple(picks))
        choice = index - point.size
        count = space.choices[choice]
        picks[choice] = (picks[choice] + int(rng.integers(1, max(count, 2)))) % count
        if not may_pay or rng.random() < 0.5:  # another option may need other numbers
            moving = rng.random(point.size) * point.size < _NUMBERS_WITH_OPTION
            point += moving * _LENGTH_WITH_OPTION * steps * rng.standard_normal(point.size)
        return Jump(point, 0.0, tuple(picks))


def _may_pay(results: Results) -> bool:
    """Whether the incumbent leads the samples, or they only polish one optimum of several."""
    if results.noise.noisy or results.is_settled:
        return False
    is_polishing = results.optimum_at >= 0 and results.samples.step_share < COMMITTED
    return is_polishing or results.is_ahead_of_samples


def _neglects_options(results: Results) -> bool:
    """Where options are few, each may need other numbers, and no small step would show that."""
    is_narrow = results.samples.step_share < _NARROW and results.evaluations > _OPTION_START
    return is_narrow and results.space.has_few_options
