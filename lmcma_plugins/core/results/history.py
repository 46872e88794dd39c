"""The first results of a small study, all of them, for as long as they are few."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ..options import Options
from ..space.space import Space
from ..stored import stored
from ..types import Array, Picks, Score, carried_over, carried_picks
from .outcome import Outcome

_MOST_RESULTS = 200  # a fit to all of them costs the cube of their number
_MOST_PARAMETERS, _MOST_OPTIONS = 24, 200
_OPENING, _LEAST_OPENING = 3, 32  # trials for each parameter and for four more, and in all
_FOR_EACH_OPTION = 10  # more, since it may have its own best numbers
_SHORT_BUDGET = 500


@stored("observation", "x picks score value constraints values")
@dataclass
class Observation:
    x: Array
    picks: Picks
    score: Score
    value: float  # NaN unless the evaluation ran to its end and gave a finite one
    constraints: Array
    values: Array  # of several objectives


@stored("history", "observations is_over")
class History:
    def __init__(self) -> None:
        self.observations: list[Observation] = []
        self.is_over = False

    def add(self, x: Array, picks: Picks, outcome: Outcome, space: Space, options: Options) -> None:
        if self.is_over:
            return
        if len(self.observations) < _MOST_RESULTS and is_small_study(space, options):
            value = outcome.value if outcome.finite else math.nan
            limits = np.zeros(0) if outcome.constraints is None else outcome.constraints
            self.observations.append(
                Observation(x, picks, outcome.score, value, limits, outcome.objectives)
            )
        else:
            self.end()

    def end(self) -> None:
        self.observations, self.is_over = [], True

    def change_space(self, numbers: Array, fill: Array, choices: Sequence[int]) -> None:
        self.observations = [
            replace(
                old,
                x=carried_over(old.x, numbers, fill),
                picks=carried_picks(old.picks, choices),
            )
            for old in self.observations
        ]


def is_small_study(space: Space, options: Options) -> bool:
    """Few parameters, all in ranges that are meant to be searched, and perhaps few evaluations.

    A search that must end by itself is after the nearest optimum, and no study.
    """
    is_short = options.restarts and (options.budget or 0) <= _SHORT_BUDGET
    is_small = space.parameters <= _MOST_PARAMETERS and sum(space.choices) <= _MOST_OPTIONS
    return (
        is_short and is_small and options.uses_values and bool(space.is_filled(space.sigma0).all())
    )


def opening(space: Space) -> int:
    """The first trials of a small study, which are spent on a map of the whole space."""
    rivals = (sum(space.choices) - len(space.choices)) * space.has_few_options
    return max(_OPENING * (space.parameters + 4), _LEAST_OPENING) + _FOR_EACH_OPTION * rivals
