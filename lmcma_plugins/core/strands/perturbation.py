"""Long jumps of the incumbent along one coordinate or choice at a time.

Where a function is about a sum of rugged parts, they mend each part without undoing the others.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..proposal import Proposal
from ..results.results import Results
from ..stored import stored
from ..types import Picks
from .strand import IDLE, Demand, Need, Strand, Ticket

# In first step sizes. The gaps between optima are unknown, and a shorter jump would only polish.
_SHORTEST, _LONGEST = 0.15, 3.0
_STANDING = 4  # times a job for each parameter and a job length: a descent gains sooner
_NUMBERS_WITH_OPTION = 2.5  # that jump along with half of the new options, on average
_LENGTH_WITH_OPTION = 2.0  # in first step sizes


@stored("jump", "point picks")
@dataclass(eq=False)
class Jump(Proposal):
    tag = 7
    picks: Picks = ()


@stored("perturbation", "")
class Perturbation(Strand):
    name = "perturbation"
    proposals = (Jump,)
    first_patience, patience = 8, 35

    def demand(self, results: Results) -> Demand:
        """Only from a local optimum: before that, the other strands gain more."""
        best, samples = results.incumbent, results.samples
        if best is None or results.noise.noisy or not best.score < samples.best:
            return IDLE
        step_time = results.space.parameters + results.workers.count
        has_stood = results.evaluations - results.gained_at > _STANDING * step_time
        is_local = results.leader == self.name or (
            has_stood and (results.is_smooth or samples.restarts)
        )
        # Jumps that succeed at the same time do not add up.
        return Demand(Need.NEW, results.space.parameters) if is_local else IDLE

    def propose(self, ticket: Ticket, results: Results) -> Proposal | None:
        if results.incumbent is None:
            return None
        space, steps, rng = results.space, results.samples.first_steps, ticket.generator()
        point, picks = results.incumbent.point.copy(), list(results.incumbent_picks)
        index = int(rng.integers(space.parameters))
        if index < point.size:
            step = (
                steps[index]
                * _SHORTEST
                * (_LONGEST / _SHORTEST) ** rng.random()
                * rng.choice((-1, 1))
            )
            grain = space.grain(point)
            point[index] += step + np.sign(step) * (0.0 if grain is None else grain[index] / 2)
            return Jump(point, tuple(picks))
        choice = index - point.size
        count = space.choices[choice]
        picks[choice] = (picks[choice] + int(rng.integers(1, max(count, 2)))) % count
        if rng.random() < 0.5:  # another option may need other numbers
            moving = rng.random(point.size) * point.size < _NUMBERS_WITH_OPTION
            point += moving * _LENGTH_WITH_OPTION * steps * rng.standard_normal(point.size)
        return Jump(point, tuple(picks))
