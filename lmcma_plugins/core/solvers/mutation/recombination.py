"""This solver recombines neighbours on a Pareto front.

The best points for similar trade-offs are close to each other, so one good member can improve a
whole stretch of the front.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ...problem.candidate import Proposal
from ...problem.dominance import position
from ...problem.evaluation import Evaluation
from ...problem.front import Front, FrontPoint
from ...problem.solver import NO_EVENTS, Conditions, Domain, Event, Pending, Request, Solver
from ...problem.types import UNUSED, Array, Categories
from .solver import Offspring, Operator, jump, jump_length

_LEAST_BLUR = 0.1  # A Gaussian step is at least this share of the distance between the parents.
# The parents' neighbourhood shrinks to this share of its largest size on the front.
_NEAREST = 0.03
# An operator has this weight, plus its rate of improvement over the average one.
_LEAST_WEIGHT = 0.3
# Jumps get this much more, since only they leave a corner of the front, and they show no trend.
_JUMP_WEIGHT = 1.0
# Each parameter's successes have a low prior, and fade, since few parameters move along a front.
_JUMP_PRIOR, _JUMP_FADING = 0.3, 0.8
_TRIES, _ROUNDING = 8, 1e-12


class Recombination(Solver[None]):
    """Operators, and the parameter to jump, are drawn by their recent increase of hypervolume."""

    name = Offspring.solver

    def __init__(self, domain: Domain, front: Front) -> None:
        self.front = front  # The caller adds each result to it before `tell`.
        self.improvements, self.jobs = np.zeros(len(Operator)), np.ones(len(Operator))
        super().__init__(domain)

    def reset(self) -> None:
        # The two rows count each parameter's successful and failed jumps.
        self.jumps = np.zeros((2, self.domain.space.parameters))

    def ask(self, request: Request, conditions: Conditions, pending: Pending) -> Proposal | None:
        rng, domain, rates = request.generator(), self.domain, self.improvements / self.jobs
        weights = _LEAST_WEIGHT + rates / (rates.mean() or 1.0)
        weights[Operator.JUMP] += _JUMP_WEIGHT
        index = int(rng.beta(self.jumps[0] + _JUMP_PRIOR, self.jumps[1] + 1).argmax())
        for move in rng.choice(len(Operator), _TRIES, p=weights / weights.sum()).tolist():
            parents = parents_on(self.front, rng)
            point, categories = recombine(Operator(move), parents, domain, rng)
            if move == Operator.JUMP:
                point, categories = jump(point, categories, index, jump_length(rng), domain, rng)
            if _is_new(domain.space.decode(point), categories, parents):
                return Offspring(point, move, index, categories=categories)
        return None

    def tell(self, result: Evaluation, conditions: Conditions) -> Sequence[Event]:
        step = self.domain.space.parameters + 4 + conditions.workers.count
        increase = self.front.gain
        fading = self.front.fading(conditions.evaluations, step)
        self.improvements *= fading
        self.jobs = 1 + (self.jobs - 1) * fading
        if isinstance(child := result.proposal, Offspring):
            self.improvements[int(child.move)] += increase
            self.jobs[int(child.move)] += 1
            if child.move == Operator.JUMP:
                counts = self.jumps[:, int(child.index)]
                counts *= _JUMP_FADING
                counts[0 if increase else 1] += 1
        return NO_EVENTS


def parents_on(front: Front, rng: np.random.Generator) -> list[FrontPoint]:
    """Return the best member at a random position on the front, and two from nearby.

    Positions are drawn instead of members, so that crowded parts of the front are no likelier.
    """
    directions = rng.standard_normal((3, front.objectives))
    centre, reach = position(directions[0], rng.random()), 2 * _NEAREST ** rng.random()
    near = [centre + position(direction, reach * rng.random()) for direction in directions[1:]]
    return front.leaders(np.array([centre, *near]))


def recombine(
    move: Operator, parents: list[FrontPoint], domain: Domain, rng: np.random.Generator
) -> tuple[Array, Categories]:
    """Return the offspring. For a jump, return the first parent, which the caller then moves."""
    space, steps, size = domain.space, domain.initial_steps, domain.space.parameters
    first, second, third = (space.place_of(parent.x) for parent in parents)
    categories, others = (np.array(parent.categories, int) for parent in parents[:2])
    share, place = rng.random(), first
    chosen = rng.random(size) < size**-share  # This chooses from one parameter to all of them.
    chosen[rng.integers(size)] = True
    numbers, choices = np.split(chosen, [first.size])
    if move == Operator.BETWEEN:
        place = first + share * (second - first)
    elif move == Operator.BEYOND:
        place = first + 2 * share * (first - second)
    elif move == Operator.CROSSOVER:
        place, categories = np.where(numbers, second, first), np.where(choices, others, categories)
    elif move == Operator.DIFFERENCE:
        place = first + rng.random() * (second - third) * numbers
    elif move == Operator.BLUR and first.size:
        distance = np.sqrt(np.mean(((second - first) / steps) ** 2))
        place = first + steps * distance * _LEAST_BLUR**share * rng.standard_normal(first.size)
    drawn = (rng.random(categories.size) * space.choices).astype(int)
    return space.box.encode(place), tuple(
        np.where(categories == UNUSED, drawn, categories).tolist()
    )


def _is_new(x: Array, categories: Categories, parents: list[FrontPoint]) -> bool:
    return not any(
        categories == p.categories and (np.abs(x - p.x) <= _ROUNDING * np.abs(x)).all()
        for p in parents
    )
