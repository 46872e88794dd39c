"""This solver mutates one parameter of the best point at a time.

Where a function is about a sum of rugged parts, jumps mend each part without undoing the others,
and crossover joins the decreases that they make at the same time.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from enum import IntEnum

import numpy as np

from ...problem.candidate import Proposal
from ...problem.evaluation import Evaluation, ScoredPoint
from ...problem.solver import (
    NO_EVENTS,
    Conditions,
    Demand,
    Domain,
    Event,
    Pending,
    Request,
    Solver,
    Workers,
)
from ...problem.types import FEASIBLE, Array, Categories

# The gaps between optima are unknown, and a jump of fewer initial steps would only polish.
_SHORTEST, _LONGEST = 0.15, 3.0
# Ripples often have one width, so every other jump is about as long as one that has succeeded.
_REMEMBERED, _LENGTH_SPREAD = 4, 0.05
_NUMBERS_WITH_OPTION = 2.5  # On average, this many numbers may jump along with a category.
_LENGTH_WITH_OPTION = 2.0  # Their jumps have this standard deviation, in initial steps.


class Operator(IntEnum):
    """An operator says what happens to the first parent. The numbers are stored."""

    BETWEEN = 0  # It moves towards the second parent.
    BEYOND = 1  # It moves away from the second parent.
    CROSSOVER = 2  # It takes some parameters from the second parent.
    DIFFERENCE = 3  # Some parameters move by the difference of the other two parents.
    JUMP = 4  # One parameter makes a long step.
    BLUR = 5  # All numbers make a short Gaussian step.


@dataclass(eq=False)
class Offspring(Proposal):
    tag, solver, must_be_new = 16, "variation", True
    move: int
    index: int  # This parameter jumps, or a crossover takes it from a jump.
    length: float = 0.0  # A number jumps by this many initial steps.
    base: float = -math.inf  # This is the value of its parent, if that was the best point.
    categories: Categories = ()

    def fits(self, continuous: int, categories: Categories) -> bool:
        return self.index < self.point.size + len(categories)


class Mutation(Solver[ScoredPoint]):
    """The start of this solver is the parent, which it is given anew for each request."""

    name = Offspring.solver

    def __init__(self, domain: Domain, jump_memory: bool = True, merging: bool = True) -> None:
        self.has_jump_memory, self.merges = jump_memory, merging
        self.lengths: list[float] = []  # The last successful jumps were this long.
        super().__init__(domain)

    def reset(self) -> None:
        self.parent: ScoredPoint | None = None
        self.last_best: ScoredPoint | None = None  # It was the best before the next result.
        self.crossover: Offspring | None = None  # It is due, and waits for a worker.
        self.crossed: list[Array] = []  # These are the points of the last crossovers.

    @property
    def demand(self) -> Demand:
        return Demand(2 * self.domain.space.parameters)

    def begin(self, start: ScoredPoint, conditions: Conditions) -> None:
        self.parent = start

    def ask(self, request: Request, conditions: Conditions, pending: Pending) -> Proposal | None:
        if self.crossover is not None or (parent := self.parent) is None:
            return self.crossover
        rng = request.generator()
        index, length = int(rng.integers(self.domain.space.parameters)), self._length(rng)
        point, categories = jump(parent.point, parent.categories, index, length, self.domain, rng)
        if index >= point.size:
            return Offspring(point, Operator.JUMP, index, categories=categories)
        return Offspring(point, Operator.JUMP, index, length, parent.feasible_value, categories)

    def _length(self, rng: np.random.Generator) -> float:
        if self.lengths and self.has_jump_memory and rng.random() < 0.5:
            return self.lengths[rng.integers(len(self.lengths))] * rng.lognormal(0, _LENGTH_SPREAD)
        return jump_length(rng)

    def expect(self, proposal: Proposal, job: int, workers: Workers) -> None:
        assert isinstance(proposal, Offspring)
        due = self.crossover
        if due and (proposal.move, proposal.index) == (Operator.CROSSOVER, due.index):
            self.crossover, self.crossed = None, [*self.crossed, proposal.point][-_REMEMBERED:]

    def tell(self, result: Evaluation, conditions: Conditions) -> Sequence[Event]:
        previous, best = self.last_best, conditions.best
        self.last_best = best
        if not isinstance(child := result.proposal, Offspring):
            return NO_EVENTS
        self.expect(child, result.job, conditions.workers)  # A replica may hear of it only now.
        # A late success has beaten its parent, and meanwhile another result has too.
        is_late = result.outcome.score < (FEASIBLE, child.base)
        is_late &= previous is not None and previous.feasible_value < child.base
        if previous and best and is_late and self.merges:
            point, index = (self.crossover or previous).point.copy(), int(child.index)
            point[index] = child.point[index]
            tried = previous.point, child.point, *self.crossed
            if not any(np.array_equal(point, known) for known in tried):
                self.crossover = Offspring(
                    point, Operator.CROSSOVER, index, 0.0, best.feasible_value, best.categories
                )
        if child.length and (result.decrease or is_late):
            self.lengths = [*self.lengths, child.length][-_REMEMBERED:]
        return NO_EVENTS


def jump_length(rng: np.random.Generator) -> float:
    """Return a log-uniform length, in initial steps."""
    return float(_SHORTEST * (_LONGEST / _SHORTEST) ** rng.random())


def jump(
    point: Array,
    categories: Categories,
    index: int,
    length: float,
    domain: Domain,
    rng: np.random.Generator,
) -> tuple[Array, Categories]:
    """Move one number by ``length`` initial steps, or give one category another option."""
    space, steps, point = domain.space, domain.initial_steps, point.copy()
    if index < point.size:
        integer_steps = space.integer_steps(point)
        distance = steps[index] * length + (
            0.0 if integer_steps is None else integer_steps[index] / 2
        )
        point[index] += distance if rng.random() < 0.5 else -distance
        return point, categories
    options, choice = list(categories), index - point.size
    count = space.choices[choice]
    options[choice] = (options[choice] + int(rng.integers(1, max(count, 2)))) % count
    if rng.random() < 0.5:  # Another option may need other numbers.
        moving = rng.random(point.size) * point.size < _NUMBERS_WITH_OPTION
        point += moving * _LENGTH_WITH_OPTION * steps * rng.standard_normal(point.size)
    return point, tuple(options)
