"""Fresh evaluations of one point, and what they say about it."""

from __future__ import annotations

import math
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from ..proposal import Proposal
from ..residuals import NO_RESIDUALS
from ..results.outcome import Outcome
from ..results.outputs import violation_of
from ..stored import stored
from ..types import Array, Picks

ERRORS = 2  # standard errors: what is within them may be luck


class Answer(NamedTuple):
    """A point to report, with an entry of each array for each objective."""

    x: Array
    picks: Picks
    values: Array
    stderr: Array  # 0 on an exact function, and inf under noise without fresh values
    violation: float
    residuals: Array = NO_RESIDUALS


@stored("fresh point", "point x picks")
@dataclass(eq=False)
class FreshPoint(Proposal):
    tag, strand, is_repeat = 18, "assessment", True
    x: Array  # the trip through the search space would change the last digits
    picks: Picks = ()


@stored("estimate", "x picks values constraints jobs residuals")
@dataclass
class Estimate:
    x: Array
    picks: Picks
    values: list[Array] = field(default_factory=list)  # of the objectives, for each evaluation
    constraints: list[Array] = field(default_factory=list)
    jobs: int = 0  # that have ended, with a value or without
    residuals: Array = field(default_factory=lambda: NO_RESIDUALS)  # their mean

    def add(self, outcome: Outcome) -> None:
        self.jobs += 1
        limits = np.zeros(0) if outcome.constraints is None else outcome.constraints
        if outcome.finite and all(limits.size == other.size for other in self.constraints[:1]):
            has_several = outcome.objectives.size
            self.values.append(outcome.objectives if has_several else np.array([outcome.value]))
            self.constraints.append(limits)
            new = NO_RESIDUALS if outcome.squares is None else outcome.squares.residuals
            old = self.residuals if self.residuals.size == new.size else new
            self.residuals = old + (new - old) / len(self.values)

    @property
    def is_feasible(self) -> bool:
        return bool(self.values) and not self.answer.violation

    @property
    def answer(self) -> Answer:
        """A constraint is broken if its mean is beyond luck."""
        means, errors = _mean_and_error(self.constraints)
        is_luck = (means <= ERRORS * errors) & (len(self.values) > 1)
        violation = violation_of(np.where(is_luck, 0.0, means))
        return Answer(self.x, self.picks, *_mean_and_error(self.values), violation, self.residuals)


def _mean_and_error(rows: list[Array]) -> tuple[Array, Array]:
    with np.errstate(all="ignore"):
        # From the first row, so that equal rows give that very row, and in a unit that squares.
        gaps = np.where(np.equal(rows, rows[0]), 0.0, np.subtract(rows, rows[0]))
        unit = np.abs(gaps).max(axis=0) + math.ulp(0.0)
        error = np.full(unit.size, math.inf)
        if len(rows) > 1:
            error = unit * np.std(gaps / unit, axis=0, ddof=1) / math.sqrt(len(rows))
        return rows[0] + gaps.mean(axis=0), error
