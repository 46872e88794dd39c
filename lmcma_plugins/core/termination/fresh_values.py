"""Under noise, these points are evaluated afresh, and their mean values are reported."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import islice

import numpy as np

from ..portfolio.state import SearchState
from ..problem.candidate import Proposal
from ..problem.dominance import thinned
from ..problem.evaluation import Outcome, violation_of
from ..problem.front import Front
from ..problem.residuals import NO_RESIDUALS
from ..problem.space import Space
from ..problem.types import FEASIBLE, Array, Categories, Plain
from .answer import Answer, recommendation

STANDARD_ERRORS = 2  # A difference within this many standard errors may be noise.
LEAST_JOBS = 3  # A run that cannot spare this many jobs is not assessed.
_FRONT_SHARE = 0.15  # A front's fresh values take this share of a run.
# Fallback points lie at these shares of the way from the recommendation to the incumbent.
_FALLBACK_SHARES = (0.0, 0.1, 0.4)


@dataclass(eq=False)
class FreshPoint(Proposal):
    tag, solver, is_repeat = 18, "assessment", True
    index: int  # This says which of the assessed points it is.
    categories: Categories = ()


@dataclass
class FreshValues:
    x: Array
    categories: Categories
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

    @property
    def is_feasible(self) -> bool:
        return bool(self.values) and not self.answer.violation

    @property
    def answer(self) -> Answer:
        """This has the means. A constraint is broken only if noise cannot explain its mean."""
        means, errors = _mean_and_error(self.constraints)
        is_within_noise = (means <= STANDARD_ERRORS * errors) & (len(self.values) > 1)
        violation = violation_of(np.where(is_within_noise, 0.0, means))
        return Answer(
            self.x, self.categories, *_mean_and_error(self.values), violation, self.residuals
        )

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


def jobs_for(length: float, is_front: bool) -> int:
    """Return how many jobs a run of ``length`` jobs spends on fresh values.

    The longer the run is, the smaller are both the error and the share of those jobs.
    """
    return round(max(math.sqrt(length), _FRONT_SHARE * length if is_front else 0.0))


def fallback_points(state: SearchState) -> list[FreshValues]:
    """Return the recommendation, which may be infeasible, and points on to the incumbent."""
    best, recommended, space = state.overall_best, recommendation(state), state.space
    assert best is not None
    assert recommended is not None
    if recommended is best or best.score[0] != FEASIBLE:
        return [FreshValues(best.x, best.categories)]
    start, end = space.place_of(recommended.x), space.place_of(best.x)
    points = [space.at_place(start + share * (end - start)) for share in _FALLBACK_SHARES]
    if (polytope := state.polytope) is not None:
        points = [polytope.nearest(x, space, state.es.initial_steps) for x in points]
    return [
        *(FreshValues(x, recommended.categories) for x in points),
        FreshValues(best.x, best.categories),
    ]


def spread_over(front: Front, jobs: int, space: Space) -> list[FreshValues]:
    """Return points all over the front, twice as many as each of them gets jobs.

    Under noise a few outliers dominate all other results, so midpoints make up the number.
    """
    count = max(min(round(math.sqrt(2 * jobs)), jobs // LEAST_JOBS), 1)
    rows = thinned(front.scaled(front.values), max(count, front.objectives))[:count]
    members = [
        FreshValues(front.members[row].x, front.members[row].categories) for row in rows.tolist()
    ]
    return members + list(islice(_midpoints(front, space), count - len(members)))


def _midpoints(front: Front, space: Space) -> Iterator[FreshValues]:
    """Yield the midpoints to each member's nearest neighbour in value, then to the next nearest."""
    values = front.scaled(front.values)
    neighbours = np.linalg.norm(values[:, None] - values, axis=2).argsort(axis=1, kind="stable")
    pairs = (sorted(pair) for column in neighbours.T.tolist() for pair in enumerate(column))
    for first, second in dict.fromkeys(map(tuple, pairs)):
        a, b = front.members[first], front.members[second]
        differs = a.x != b.x
        if (
            a.categories == b.categories
            and differs.any()
            and differs.sum() == differs[space.continuous].sum()
        ):
            yield FreshValues(a.x / 2 + b.x / 2, a.categories)


def nearest_to(target: Array, front: Front) -> FreshValues:
    lags = (front.values - target) / front.scale
    member = front.members[int(lags.max(axis=1).argmin())]
    return FreshValues(member.x, member.categories)
