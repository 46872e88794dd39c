"""Which points get fresh evaluations, and how many."""

from __future__ import annotations

import math
from collections.abc import Iterator
from itertools import islice

import numpy as np

from ..results.front import Front
from ..results.tradeoffs import thinned
from ..results.view import View
from ..space.space import Space
from ..types import FEASIBLE, Array
from .estimate import Answer, Estimate

LEAST_JOBS = 3  # a run that cannot spare so many is not assessed
_FRONT_SHARE = 0.15  # of a run
_RETREATS = (0.0, 0.1, 0.4)  # of the way from the recommendation to the incumbent


def jobs_for(length: float, is_front: bool) -> int:
    """In a run of so many jobs. The longer it is, the smaller both the error and their share."""
    return round(max(math.sqrt(length), _FRONT_SHARE * length * is_front))


def as_seen(results: View) -> list[Answer]:
    """The incumbent or the front, with the values that they were chosen for."""
    error, front, best = (
        math.inf if results.noise.noisy else 0.0,
        results.front,
        results.overall_best,
    )
    if front is not None:
        errors = np.full(front.objectives, error)
        return [Answer(m.x, m.picks, m.values, errors, front.violation) for m in front.answer]
    if best is None or not best.has_value:
        return []
    return [Answer(best.x, best.picks, np.array([best.value]), np.array([error]), best.violation)]


def retreats(results: View) -> list[Estimate]:
    """The recommendation, which may be infeasible, and points from there to the incumbent."""
    best, recommended, space = results.overall_best, results.recommendation(), results.space
    assert best is not None
    assert recommended is not None
    if recommended is best or best.score[0] != FEASIBLE:
        return [Estimate(best.x, best.picks)]
    start, end = space.place_of(recommended.x), space.place_of(best.x)
    points = [space.at_place(start + share * (end - start)) for share in _RETREATS]
    if (polytope := results.polytope) is not None:
        points = [polytope.nearest(x, space, results.samples.first_steps) for x in points]
    return [*(Estimate(x, recommended.picks) for x in points), Estimate(best.x, best.picks)]


def spread_over(front: Front, jobs: int, space: Space) -> list[Estimate]:
    """Twice as many points as each gets jobs.

    Under noise a few lucky results dominate all others, so midpoints make up the number.
    """
    count = max(min(round(math.sqrt(2 * jobs)), jobs // LEAST_JOBS), 1)
    rows = thinned(front.scaled(front.values), max(count, front.objectives))[:count]
    members = [Estimate(front.members[row].x, front.members[row].picks) for row in rows.tolist()]
    return members + list(islice(_midpoints(front, space), count - len(members)))


def _midpoints(front: Front, space: Space) -> Iterator[Estimate]:
    """Between each member and its nearest neighbour in value, then its second nearest, and on."""
    values = front.scaled(front.values)
    neighbours = np.linalg.norm(values[:, None] - values, axis=2).argsort(axis=1, kind="stable")
    pairs = (sorted(pair) for column in neighbours.T.tolist() for pair in enumerate(column))
    for first, second in dict.fromkeys(map(tuple, pairs)):
        a, b = front.members[first], front.members[second]
        differs = a.x != b.x
        if (
            a.picks == b.picks
            and differs.any()
            and differs.sum() == differs[space.continuous].sum()
        ):
            yield Estimate(a.x / 2 + b.x / 2, a.picks)


def nearest_to(target: Array, front: Front) -> Estimate:
    lags = (front.values - target) / front.scale
    member = front.members[int(lags.max(axis=1).argmin())]
    return Estimate(member.x, member.picks)
