"""These are the places where a local solver starts when the incumbent needs no run."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ...problem.space import Space
from ...problem.types import Array, Categories
from ...solvers.quasi_newton.probe import Source
from ...solvers.quasi_newton.stages import has_few_integers
from ..state import SearchState

RESTART_SHARE = 0.3  # This share of runs starts away from the samples, until the solver leads.
_RANDOM_SHARE = 0.75  # Once it leads, this share starts anywhere, and the rest near the incumbent.
_SHORTEST, _LONGEST = 0.2, 2.0  # A perturbation is this many units long, and more often long.
_FEW_COORDINATES = 1 / 8  # Half of the perturbations move only this share of the coordinates.
_FEW_INTEGERS = 1.5  # On average, a perturbation moves this many integers to a neighbour.


class StartingPoint(NamedTuple):
    point: Array
    categories: Categories
    source: Source


def near_the_mean(unit: Array, rng: np.random.Generator, state: SearchState) -> StartingPoint:
    """Return a sample. The mean itself may be where the last run began."""
    point = state.mean + min(state.es.relative_sigma, 1.0) * _normal_step(unit, rng, state.space)
    return StartingPoint(point, state.es.categories, Source.SAMPLES)


def elsewhere(
    best: Array, unit: Array, leads: bool, rng: np.random.Generator, state: SearchState
) -> StartingPoint:
    """Return the samples' mean, a random point, or a perturbation of ``best``."""
    es, space = state.es, state.space
    steps = _normal_step(unit, rng, space)
    if state.noise.is_noisy or not (leads or rng.random() < RESTART_SHARE):
        return StartingPoint(state.mean, es.categories, Source.SAMPLES)
    may_leave = leads and state.options.tuning.fresh_starts and not space.is_partly_discrete
    if may_leave and rng.random() < _RANDOM_SHARE:
        return StartingPoint(
            space.random_point(best, es.initial_steps, rng), es.categories, Source.RESTART
        )
    if rng.random() < 0.5:
        steps *= rng.permutation(steps.size) < 1 + _FEW_COORDINATES * steps.size
    steps *= _LONGEST * (_SHORTEST / _LONGEST) ** rng.random() ** 2
    if (gaps := space.integer_steps(best)) is not None:  # Some optima differ in several integers.
        moving = rng.random(gaps.size) * np.count_nonzero(gaps) < _FEW_INTEGERS
        steps += gaps * moving * rng.choice((-1, 1), gaps.size)
    return StartingPoint(best + steps, state.best_categories, Source.RESTART)


def _normal_step(unit: Array, rng: np.random.Generator, space: Space) -> Array:
    step = np.zeros(space.dimension)
    step[space.continuous] = unit * rng.standard_normal(space.continuous.size)
    return step


@dataclass(frozen=True)
class Pattern:
    """This is Hooke and Jeeves' pattern search over the integers, with a whole run for each point.

    Where the floats must follow the integers, no single sample shows that a neighbour is better.
    """

    optimum: Array  # This is a place in the box.
    integer_steps: Array
    stride: Array | None = None  # The stride continues the move of the optima, floats included.
    neighbours: int = 0  # This many have been tried.

    @property
    def _neighbour_count(self) -> int:
        return 2 * int(np.count_nonzero(self.integer_steps))

    @property
    def is_promising(self) -> bool:
        return has_few_integers(self.integer_steps) and self.neighbours <= self._neighbour_count

    @property
    def is_over(self) -> bool:
        """This is true when all neighbours have been tried, and only a last polish is left."""
        return self.neighbours == self._neighbour_count

    def finished(self) -> Pattern:
        return replace(self, stride=None, neighbours=self._neighbour_count + 1)

    def after_run(self, optimum: Array, integer_steps: Array) -> Pattern:
        shift = optimum - self.optimum
        if _moves_integers(shift, integer_steps):
            return Pattern(optimum, integer_steps, 2 * shift)
        if self.stride is None:
            return Pattern(optimum, integer_steps, None, self.neighbours + 1)
        half = self.stride / 2
        return Pattern(
            optimum, integer_steps, half if _moves_integers(half, integer_steps) else None
        )

    def next_place(self, first: int) -> Array:
        """Return the next start. ``first`` picks the integer whose neighbours come first."""
        if self.stride is not None:
            return self.optimum + self.stride
        integers, (turn, is_down) = np.flatnonzero(self.integer_steps), divmod(self.neighbours, 2)
        place, index = self.optimum.copy(), integers[(first + turn) % integers.size]
        place[index] += (-1 if is_down else 1) * self.integer_steps[index]
        return place


def _moves_integers(shift: Array, integer_steps: Array) -> bool:
    return bool((np.abs(shift) > 0.6 * integer_steps)[integer_steps > 0].any())
