"""The history keeps all results of a small study, for as long as they are few."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ..problem.evaluation import Outcome
from ..problem.options import Options
from ..problem.space import Space
from ..problem.types import Array, Categories, Plain, carried_categories, carried_over
from ..solvers.gaussian_process.targets import Observation

_MOST_RESULTS = 200  # A fit to all results costs the cube of their number.
_MOST_PARAMETERS, _MOST_OPTIONS = 24, 200
_SHORT_BUDGET = 500


class History:
    def __init__(self) -> None:
        self.observations: list[Observation] = []
        self.is_over = False

    def add(
        self, x: Array, categories: Categories, outcome: Outcome, space: Space, options: Options
    ) -> None:
        if self.is_over:
            return
        if len(self.observations) < _MOST_RESULTS and is_small_study(space, options):
            value = outcome.value if outcome.finite else math.nan
            constraints = np.zeros(0) if outcome.constraints is None else outcome.constraints
            self.observations.append(
                Observation(x, categories, outcome.score, value, constraints, outcome.objectives)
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
                categories=carried_categories(old.categories, choices),
            )
            for old in self.observations
        ]

    def to_record(self) -> list[Plain] | None:
        return None if self.is_over else [dict(vars(seen)) for seen in self.observations]

    def restore(self, record: list[Plain] | None) -> None:
        self.observations, self.is_over = (
            [Observation(**seen) for seen in record or ()],
            record is None,
        )


def is_small_study(space: Space, options: Options) -> bool:
    """Return whether the parameters are few, their whole ranges matter and the budget may be short.

    A search that must end by itself seeks the nearest optimum, and is no study.
    """
    is_short = options.restarts and (options.budget or 0) <= _SHORT_BUDGET
    is_small = space.parameters <= _MOST_PARAMETERS and sum(space.choices) <= _MOST_OPTIONS
    return (
        is_short and is_small and options.uses_values and bool(space.is_filled(space.sigma0).all())
    )
