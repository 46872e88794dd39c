"""The best result so far, and outside points that were evaluated more than once."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from ..stored import stored
from ..types import FEASIBLE, INFEASIBLE, Array, Picks, Score

_MOST_TALLIES = 16  # each outside result is compared with all of them


@stored("evaluation", "x picks value score point")
@dataclass
class Evaluation:
    x: Array
    picks: Picks
    value: float  # inf for a failure
    score: Score
    point: Array  # in the search space

    @property
    def violation(self) -> float:
        return self.score[1] if self.score[0] >= INFEASIBLE else 0.0

    @property
    def was_stopped(self) -> bool:
        return FEASIBLE < self.score[0] < INFEASIBLE

    @property
    def feasible_value(self) -> float:
        return self.value if self.score[0] == FEASIBLE else math.inf


@stored("tally", "x picks values")
@dataclass
class Tally:
    """The values of one point."""

    x: Array
    picks: Picks
    values: list[float]

    @property
    def mean(self) -> float:
        return sum(self.values) / len(self.values)


@stored("tallies", "tallies")
class Tallies:
    """Users who tell one point several times are measuring it, and expect its mean to count."""

    def __init__(self) -> None:
        self.tallies: list[Tally] = []  # the last one told is last

    def add(self, x: Array, picks: Picks, value: float, best: Evaluation | None) -> None:
        same = [t for t in self.tallies if t.picks == picks and np.array_equal(t.x, x)]
        tally = same[0] if same else Tally(x, picks, [])
        if not same and best is not None and best.picks == picks and np.array_equal(best.x, x):
            tally.values += [best.value] * (best.score[0] == FEASIBLE)
        tally.values.append(value)
        others = [other for other in self.tallies if other is not tally]
        if len(others) >= _MOST_TALLIES:
            del others[int(np.argmax([other.mean for other in others]))]
        self.tallies = [*others, tally]

    def most_trusted(self) -> Tally | None:
        """The lowest mean, with two standard errors added. None unless a point's values differ."""
        repeated = [tally for tally in self.tallies if len(tally.values) > 1]
        if all(min(tally.values) == max(tally.values) for tally in repeated):
            return None
        with np.errstate(all="ignore"):
            noise = float(np.mean([np.std(tally.values, ddof=1) for tally in repeated]))
        return min(self.tallies, key=lambda t: t.mean + 2 * noise / math.sqrt(len(t.values)))
