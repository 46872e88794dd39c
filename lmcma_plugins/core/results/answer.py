"""The best result so far, and outside points that were evaluated more than once."""

from __future__ import annotations

import math
from dataclasses import dataclass, field

import numpy as np

from ..residuals import NO_RESIDUALS
from ..stored import stored
from ..types import FEASIBLE, INFEASIBLE, Array, Picks, Score

_MOST_POINTS = 16  # each outside result is compared with all of them


@stored("evaluation", "x picks value score point residuals")
@dataclass
class Evaluation:
    x: Array
    picks: Picks
    value: float  # inf for a failure
    score: Score
    point: Array  # in the search space
    residuals: Array = field(default_factory=lambda: NO_RESIDUALS)

    @property
    def violation(self) -> float:
        return self.score[1] if self.score[0] >= INFEASIBLE else 0.0

    @property
    def was_stopped(self) -> bool:
        return FEASIBLE < self.score[0] < INFEASIBLE

    @property
    def has_value(self) -> bool:
        return self.value < math.inf and not self.was_stopped

    @property
    def feasible_value(self) -> float:
        return self.value if self.score[0] == FEASIBLE else math.inf


@stored("tally", "x picks values")
@dataclass
class Measurement:
    """The values of one point."""

    x: Array
    picks: Picks
    values: list[float]

    @property
    def mean(self) -> float:
        return sum(self.values) / len(self.values)


@stored("tallies", "", tallies="points")
class Measurements:
    """Users who tell one point several times are measuring it, and expect its mean to count."""

    def __init__(self) -> None:
        self.points: list[Measurement] = []  # the last one told is last

    def add(self, x: Array, picks: Picks, value: float, best: Evaluation | None) -> None:
        same = [t for t in self.points if t.picks == picks and np.array_equal(t.x, x)]
        point = same[0] if same else Measurement(x, picks, [])
        if not same and best is not None and best.picks == picks and np.array_equal(best.x, x):
            point.values += [best.value] * (best.score[0] == FEASIBLE)
        point.values.append(value)
        others = [other for other in self.points if other is not point]
        if len(others) >= _MOST_POINTS:
            del others[int(np.argmax([other.mean for other in others]))]
        self.points = [*others, point]

    def most_trusted(self) -> Measurement | None:
        """The lowest mean, with two standard errors added. None unless a point's values differ."""
        repeated = [point for point in self.points if len(point.values) > 1]
        if all(min(point.values) == max(point.values) for point in repeated):
            return None
        with np.errstate(all="ignore"):
            noise = float(np.mean([np.std(point.values, ddof=1) for point in repeated]))
        return min(self.points, key=lambda t: t.mean + 2 * noise / math.sqrt(len(t.values)))
