"""New points from the members of a front: between neighbours, beyond them, and around them.

The best points for similar trade-offs are mostly close to each other, so one solved subproblem
improves a whole stretch of the front for a job a point.
"""

from __future__ import annotations

from dataclasses import dataclass
from enum import IntEnum

import numpy as np

from ..options import PRESETS
from ..proposal import Proposal, scatter
from ..results.front import Front, Member
from ..results.results import Result, Results
from ..results.tradeoffs import position
from ..stored import stored
from ..types import UNUSED, Array, Picks
from .strand import IDLE, Demand, Need, Strand, Ticket

_LEAST_SHARE, _MOST_SHARE = 0.15, 0.7  # of the tickets
_LEVERAGE = 0.2  # for each parameter: a subproblem's gain also makes those around it possible
_MEMORY, _LONG_MEMORY = 4.0, 0.05  # in jobs for each parameter and worker, and of all so far
_LEAST_CHANCE = 0.3  # of an even one, for a move that has not gained lately
_JUMP_CHANCE = 1.0  # in addition: only jumps leave a corner of the front, and they show no trend
_JUMP_PRIOR, _JUMP_FADING = 0.3, 0.8  # of a parameter's gains; few parameters move along a front
_LEAST_BLUR = 0.1  # of the distance between parents
_LARGEST_GAIN = 0.1  # of the hypervolume; a larger one shows only that the scale was off
_NEAREST = 0.03  # of the front: how close the parents' positions may be
_SHORTEST, _LONGEST = 0.1, 3.0  # of a jump, in first step sizes
_TRIES, _ROUNDING = 8, 1e-12


class Move(IntEnum):
    """What happens to the first parent."""

    BETWEEN = 0  # towards the second
    BEYOND = 1  # away from it
    CROSSOVER = 2  # it takes some of its parameters
    DIFFERENCE = 3  # some move by the difference of the other two parents
    JUMP = 4  # one parameter makes a long step
    BLUR = 5  # all make a short one


@stored("offspring", "point move index picks")
@dataclass(eq=False)
class Offspring(Proposal):
    tag = 15
    must_be_new = True
    move: int
    index: int  # of the parameter that jumps
    picks: Picks = ()


@stored("recombination", "gains jobs jumps")
class Recombination(Strand):
    """Its share of the tickets, and that of each move, follow their recent gains for a job."""

    name = "recombination"
    proposals = (Offspring,)
    presets = PRESETS

    def __init__(self) -> None:
        # For each move, and last for all other strands.
        self.gains, self.jobs = np.zeros(len(Move) + 1), np.ones(len(Move) + 1)
        self.jumps = np.zeros((2, 0))  # each parameter's gains and failures

    def reframe(self, results: Results) -> None:
        self.jumps = np.zeros((2, results.space.parameters))

    def share(self, results: Results) -> float:
        own = self.gains[:-1].sum() / self.jobs[:-1].sum()
        both = own + _LEVERAGE * (results.space.parameters + 4) * self.gains[-1] / self.jobs[-1]
        return float(min(max(own / both if both else 0.0, _LEAST_SHARE), _MOST_SHARE))

    def demand(self, results: Results) -> Demand:
        has_parents = results.front and results.front.members and results.space.parameters
        return Demand(Need.URGENT, 0) if has_parents else IDLE

    def propose(self, ticket: Ticket, results: Results) -> Proposal | None:
        # By pairs of tickets, which leaves the samples their mirrored twins.
        if (front := results.front) is None or scatter(ticket.number // 2) > self.share(results):
            return None
        rng, space, rates = ticket.generator(), results.space, (self.gains / self.jobs)[:-1]
        chances = _LEAST_CHANCE + rates / (rates.mean() or 1.0)
        chances[Move.JUMP] += _JUMP_CHANCE
        index = int(rng.beta(self.jumps[0] + _JUMP_PRIOR, self.jumps[1] + 1).argmax())
        for move in rng.choice(len(Move), _TRIES, p=chances / chances.sum()).tolist():
            parents = _parents(front, rng)
            place, picks = _child(Move(move), index, parents, results, rng)
            point = space.box.encode(place)
            if _is_new(space.decode(point), picks, parents):
                return Offspring(point, move, index, picks)
        return None

    def observe(self, result: Result, results: Results) -> None:
        proposal, front = result.proposal, results.front
        index = int(proposal.move) if isinstance(proposal, Offspring) else -1
        step_time = results.space.parameters + 4 + results.workers.count
        fading = 1 - 1 / (_MEMORY * step_time + _LONG_MEMORY * results.evaluations)
        self.gains *= fading
        self.jobs = 1 + (self.jobs - 1) * fading
        self.gains[index] += min(front.gain, _LARGEST_GAIN) if front else 0.0
        self.jobs[index] += 1
        if isinstance(proposal, Offspring) and index == Move.JUMP and front:
            counts = self.jumps[:, int(proposal.index)]
            counts *= _JUMP_FADING
            counts[int(not front.gain)] += 1


def _parents(front: Front, rng: np.random.Generator) -> list[Member]:
    """The leader at a random position, and two from nearby. Crowded members are no likelier."""
    directions = rng.standard_normal((3, front.objectives))
    centre, reach = position(directions[0], rng.random()), 2 * _NEAREST ** rng.random()
    near = [centre + position(direction, reach * rng.random()) for direction in directions[1:]]
    return front.leaders(np.array([centre, *near]))


def _child(
    move: Move, index: int, parents: list[Member], results: Results, rng: np.random.Generator
) -> tuple[Array, Picks]:
    space, steps, size = results.space, results.samples.first_steps, results.space.parameters
    first, second, third = (space.place_of(parent.x) for parent in parents)
    picks, others = (np.array(parent.picks, int) for parent in parents[:2])
    share, redrawn = rng.random(), picks == UNUSED
    chosen = rng.random(size) < size**-share  # from one parameter to all
    chosen[rng.integers(size)] = True
    numbers, choices = np.split(chosen, [first.size])
    if move == Move.BETWEEN:
        place = first + share * (second - first)
    elif move == Move.BEYOND:
        place = first + 2 * share * (first - second)
    elif move == Move.CROSSOVER:
        place, picks = np.where(numbers, second, first), np.where(choices, others, picks)
    elif move == Move.DIFFERENCE:
        place = first + rng.random() * (second - third) * numbers
    elif move == Move.JUMP:
        numbers, choices = np.split(np.arange(size) == index, [first.size])
        lengths = steps * _SHORTEST * (_LONGEST / _SHORTEST) ** share
        grain = space.grain(space.box.encode(first))
        lengths = lengths if grain is None else np.maximum(lengths, grain)
        place, redrawn = first + lengths * numbers * rng.choice((-1, 1)), redrawn | choices
    else:
        distance = np.sqrt(np.mean(((second - first) / steps) ** 2)) if first.size else 0.0
        place = first + steps * distance * _LEAST_BLUR**share * rng.standard_normal(first.size)
    drawn = (rng.random(picks.size) * space.choices).astype(int)
    return place, tuple(np.where(redrawn | (picks == UNUSED), drawn, picks).tolist())


def _is_new(x: Array, picks: Picks, parents: list[Member]) -> bool:
    return not any(
        picks == p.picks and (np.abs(x - p.x) <= _ROUNDING * np.abs(x)).all() for p in parents
    )
