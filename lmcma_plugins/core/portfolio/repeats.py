"""This is the one routine that collects several evaluations of the same point."""

from __future__ import annotations

import math
from dataclasses import dataclass, field

import numpy as np

from ..problem.evaluation import Outcome, ScoredPoint, violation_of
from ..problem.residuals import NO_RESIDUALS
from ..problem.types import FEASIBLE, Array, Categories, Plain

TRIES_AMID_FAILURES = 8  # Where failures are chance, each value that is wanted gets so many jobs.
STANDARD_ERRORS = 2  # A difference within this many standard errors may be noise.
_MOST_POINTS = 16  # Only this many are kept, as each outside result is compared with all of them.


@dataclass
class RepeatedPoint:
    x: Array
    categories: Categories = ()
    values: list[Array] = field(default_factory=list)  # Each evaluation adds a row of objectives.
    constraints: list[Array] = field(default_factory=list)
    jobs: int = 0  # This many jobs have ended, with a value or without.
    residuals: Array = field(default_factory=lambda: NO_RESIDUALS)  # These are the mean residuals.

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

    def lack(self, count: int, tries: int) -> int:
        """Return how many more jobs it needs for ``count`` values, at ``tries`` jobs for each."""
        return min(count - len(self.values), tries * count - self.jobs)

    @property
    def differs(self) -> bool:
        """This is true if any output has differed between two of its evaluations."""
        rows = (self.values, self.constraints)
        return any(not np.array_equal(each[0], other) for each in rows for other in each[1:])

    @property
    def mean(self) -> float:
        """This is the mean of the first objective."""
        return sum(float(row[0]) for row in self.values) / len(self.values)

    @property
    def mean_and_error(self) -> tuple[Array, Array]:
        return _mean_and_error(self.values)

    @property
    def violation(self) -> float:
        """A constraint counts as broken only if noise cannot explain its mean."""
        means, errors = _mean_and_error(self.constraints)
        is_within_noise = (means <= STANDARD_ERRORS * errors) & (len(self.values) > 1)
        return violation_of(np.where(is_within_noise, 0.0, means))

    def is_feasible_within(self, errors: float) -> bool:
        """Return whether no constraint's mean lies above zero by so many standard errors."""
        if len(self.values) < 2:
            return bool(self.values) and not self.violation
        means, stderr = _mean_and_error(self.constraints)
        return bool((means <= errors * stderr).all())

    def to_record(self) -> Plain:
        return dict(vars(self))


def _mean_and_error(rows: list[Array]) -> tuple[Array, Array]:
    with np.errstate(all="ignore"):
        # Differences from the first row make equal rows give that very row. Scaling them keeps
        # their squares from overflow and underflow.
        gaps = np.where(np.equal(rows, rows[0]), 0.0, np.subtract(rows, rows[0]))
        unit = np.abs(gaps).max(axis=0) + math.ulp(0.0)
        error = np.full(unit.size, math.inf)
        if len(rows) > 1:
            error = unit * np.std(gaps / unit, axis=0, ddof=1) / math.sqrt(len(rows))
        return rows[0] + gaps.mean(axis=0), error


class Measurements:
    """Users who tell one point several times are measuring it, and expect its mean to count."""

    def __init__(self) -> None:
        self.points: list[RepeatedPoint] = []  # The point that was told last comes last.

    def add(self, x: Array, categories: Categories, value: float, best: ScoredPoint | None) -> None:
        same = [t for t in self.points if t.categories == categories and np.array_equal(t.x, x)]
        point = same[0] if same else RepeatedPoint(x, categories)
        if (
            not same
            and best is not None
            and best.categories == categories
            and np.array_equal(best.x, x)
            and best.score[0] == FEASIBLE
        ):
            point.add(Outcome(best.value))
        point.add(Outcome(value))
        others = [other for other in self.points if other is not point]
        if len(others) >= _MOST_POINTS:
            del others[int(np.argmax([other.mean for other in others]))]
        self.points = [*others, point]

    def most_trusted(self) -> RepeatedPoint | None:
        """Return the point of least mean + 2 standard errors, or None if no repeat has differed."""
        repeated = [point for point in self.points if len(point.values) > 1]
        if not any(point.differs for point in repeated):
            return None
        with np.errstate(all="ignore"):
            noise = float(np.mean([np.std(point.values, ddof=1) for point in repeated]))
        return min(self.points, key=lambda t: t.mean + 2 * noise / math.sqrt(len(t.values)))

    def to_record(self) -> list[Plain]:
        return [
            {"x": one.x, "categories": one.categories, "values": np.ravel(one.values).tolist()}
            for one in self.points
        ]

    def restore(self, records: list[Plain]) -> None:
        self.points = [RepeatedPoint(record["x"], record["categories"]) for record in records]
        for point, record in zip(self.points, records, strict=True):
            for value in record["values"]:
                point.add(Outcome(value))
