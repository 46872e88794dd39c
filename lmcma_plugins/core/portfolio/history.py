"""The history keeps all results of a small study, for as long as they are few."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ..problem.evaluation import Outcome
from ..problem.options import Options
from ..problem.space import WHOLE_BOX, Space
from ..problem.types import Array, Categories, Plain, carried_categories, carried_over
from ..solvers.gaussian_process.ranges import dependent_numbers, ranges_of
from ..solvers.gaussian_process.solver import Guess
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

    def note_ranges(self, ranges: Array) -> None:
        """Give the newest result the bounds that its own trial had."""
        if self.observations:
            self.observations[-1].ranges = ranges

    def relative_numbers(self, solver: str, space: Space) -> Array:
        """Return the indices of the numbers that a solver gives as shares of dependent ranges."""
        if solver != Guess.solver:
            return np.zeros(0, int)
        return np.flatnonzero(dependent_numbers(*ranges_of(self.observations, space.dimension)))

    def end(self) -> None:
        self.observations, self.is_over = [], True

    def change_space(self, numbers: Array, fill: Array, choices: Sequence[int]) -> None:
        self.observations = [
            replace(
                old,
                x=carried_over(old.x, numbers, fill),
                categories=carried_categories(old.categories, choices),
                ranges=None
                if old.ranges is None
                else np.array([carried_over(ends, numbers, np.nan) for ends in old.ranges]),
            )
            for old in self.observations
        ]

    def to_record(self) -> list[Plain] | None:
        """Leave out the ranges, since the host that gives them keeps them in its own trials."""
        records = [{k: v for k, v in vars(o).items() if k != "ranges"} for o in self.observations]
        return None if self.is_over else records

    def restore(self, record: list[Plain] | None) -> None:
        self.observations, self.is_over = (
            [Observation(**seen) for seen in record or ()],
            record is None,
        )


def is_small_study(space: Space, options: Options) -> bool:
    """Return whether parameters are few, their whole ranges matter and the budget may be short."""
    return (
        may_be_small_study(space.parameters, options)
        and sum(space.choices) <= _MOST_OPTIONS
        and bool(space.is_filled(space.sigma0).all())
    )


def may_be_small_study(parameters: int, options: Options, step_share: float = 1.0) -> bool:
    """Return whether a study can be small, given some parameters and one's step over its range.

    A search that must end by itself seeks the nearest optimum, and is no study.
    """
    is_short = options.restarts and (options.budget or 0) <= _SHORT_BUDGET
    is_small = parameters <= _MOST_PARAMETERS and step_share * WHOLE_BOX >= 1
    return is_short and is_small and options.uses_values
