"""Under noise, these points are evaluated afresh, and their mean values are reported."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import islice

import numpy as np

from ..portfolio.repeats import RepeatedPoint
from ..portfolio.state import SearchState
from ..problem.candidate import Proposal
from ..problem.dominance import thinned
from ..problem.front import Front
from ..problem.space import Space
from ..problem.types import FEASIBLE, Array, Categories
from .answer import recommendation

LEAST_JOBS = 3  # A run that cannot spare this many jobs is not assessed.
_FRONT_SHARE = 0.15  # A front's fresh values take this share of a run.
# Fallback points lie at these shares of the way from the recommendation to the incumbent.
_FALLBACK_SHARES = (0.0, 0.1, 0.4)
_SAFER_SHARES = (0.0, 0.2, 0.4, 0.7, 1.0)  # Under noisy constraints, they go to the safe point.


@dataclass(eq=False)
class FreshPoint(Proposal):
    tag, solver, is_repeat = 18, "assessment", True
    index: int  # This says which of the assessed points it is.
    categories: Categories = ()


def jobs_for(length: float, is_front: bool) -> int:
    """Return how many jobs a run of ``length`` jobs spends on fresh values.

    The longer the run is, the smaller are both the error and the share of those jobs.
    """
    return round(max(math.sqrt(length), _FRONT_SHARE * length if is_front else 0.0))


def fallback_points(state: SearchState) -> list[RepeatedPoint]:
    """Return the recommendation, which may be infeasible, and points on to the incumbent."""
    best, recommended, space = state.overall_best, recommendation(state), state.space
    assert best is not None
    assert recommended is not None
    safe = None if state.is_paired else state.safe_point.x
    if (recommended is best and safe is None) or best.score[0] != FEASIBLE:
        return [RepeatedPoint(best.x, best.categories)]
    start, end = space.place_of(recommended.x), space.place_of(best.x if safe is None else safe)
    shares = _FALLBACK_SHARES if safe is None else _SAFER_SHARES
    points = [space.at_place(start + share * (end - start)) for share in shares]
    if (polytope := state.polytope) is not None:
        points = [polytope.nearest(x, space, state.es.initial_steps) for x in points]
    choices = [RepeatedPoint(x, recommended.categories) for x in points]
    return [*choices, RepeatedPoint(best.x, best.categories)] if safe is None else choices


def spread_over(front: Front, jobs: int, space: Space) -> list[RepeatedPoint]:
    """Return points all over the front, twice as many as each of them gets jobs.

    Under noise a few outliers dominate all other results, so midpoints make up the number.
    """
    count = max(min(round(math.sqrt(2 * jobs)), jobs // LEAST_JOBS), 1)
    rows = thinned(front.scaled(front.values), max(count, front.objectives))[:count]
    members = [
        RepeatedPoint(front.members[row].x, front.members[row].categories) for row in rows.tolist()
    ]
    return members + list(islice(_midpoints(front, space), count - len(members)))


def _midpoints(front: Front, space: Space) -> Iterator[RepeatedPoint]:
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
            yield RepeatedPoint(a.x / 2 + b.x / 2, a.categories)


def nearest_to(target: Array, front: Front) -> RepeatedPoint:
    lags = (front.values - target) / front.scale
    member = front.members[int(lags.max(axis=1).argmin())]
    return RepeatedPoint(member.x, member.categories)
