"""A summary says what a search has found. Users' pickles refer to this module by its name."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Literal, NamedTuple

import numpy as np

from .core import Array, Landscape, ParetoSearch, Search

OTHER = "other"
# A parameter is at a bound within this share of its first step, or the second under noise.
_NEAR, _NEAR_UNDER_NOISE = 1e-7, 1e-2
_MOST_NAMED = 10
_FINDINGS = {
    "smooth": "A local solver has converged, and has met no kink, step or noise.",
    "nonsmooth": "The search has met kinks or steps.",
    "noisy": "The same point has given different results.",
    "unknown": "The search has no firm evidence.",
}


class SolverSummary(NamedTuple):
    """One solver's share of the cost and of the progress, as a row of `Summary.solvers`.

    Attributes:
        evaluations: The number of results at points that the solver proposed, failures included.
        improvements: How many of them were the best feasible result so far. With several
            objectives, how many have enlarged the Pareto front.
        gain: The sum of those improvements. The first feasible result gains nothing, and under
            noise a gain may be luck. With several objectives it is the hypervolume that was added,
            as a share of the box that the front spanned at the time.

    Examples:
        >>> from lmcma_plugins import minimize
        >>> result = minimize(lambda x: x @ x, [1.0, 2.0], seed=0)
        >>> result.summary().solvers["start"]
        SolverSummary(evaluations=1, improvements=1, gain=0.0)
    """

    evaluations: int
    improvements: int
    gain: float


@dataclass(frozen=True, repr=False)
class Summary:
    """What a search has found out about the function and about its own progress. Print it.

    Each result and optimizer has a method ``summary`` that returns one.

    Attributes:
        landscape: ``"noisy"`` if one point has given different results, and ``"nonsmooth"`` if the
            search has met kinks or steps. ``"smooth"`` means that a local solver has converged
            without meeting any, which says nothing about regions that it has not visited. With
            several objectives, that must hold at each end of the front.
            Otherwise it is ``"unknown"``, as in short runs, without continuous parameters, and
            with the presets ``"ranks"`` and ``"paper"``, which do not test for any of this.
        evaluations: The number of results so far, failed and injected ones included.
        solvers: A `SolverSummary` for each part of the search, by its name in `Log.strand`.
            ``"outside"`` has the results that you supplied. ``"other"`` has those that no solver
            could use, such as lost jobs, and those from a checkpoint of release 0.4 or earlier.
        is_improving: Whether the best value has improved over the last quarter of the evaluations,
            without having converged since. Under noise the median of recent samples is compared,
            and with several objectives the front's hypervolume. It is None if it is too early to
            tell, if no result is feasible, and for a noisy front.
        at_bounds: ``"lower"`` or ``"upper"`` for each parameter of the answer that is at a bound,
            by name. With several objectives, the whole front must be at that bound.

    Examples:
        >>> from lmcma_plugins import minimize
        >>> f = lambda x: (x[0] - 1) ** 2 + (x[1] - 9) ** 2
        >>> summary = minimize(f, [2, 2], bounds=(0, 5), names=["a", "b"], seed=0).summary()
        >>> summary.landscape, summary.is_improving, summary.at_bounds
        ('smooth', False, {'b': 'upper'})
    """

    landscape: Landscape
    evaluations: int
    solvers: dict[str, SolverSummary]
    is_improving: bool | None
    at_bounds: dict[str, Literal["lower", "upper"]]
    _trend: str = field(default="", compare=False)

    def __repr__(self) -> str:
        bounds = [f"{name} ({side})" for name, side in self.at_bounds.items()]
        more = f" and {len(bounds) - _MOST_NAMED} more" if len(bounds) > _MOST_NAMED else ""
        total = SolverSummary(
            self.evaluations,
            sum(row.improvements for row in self.solvers.values()),
            sum(row.gain for row in self.solvers.values()),
        )
        lines = [
            f"Landscape: {self.landscape}. {_FINDINGS[self.landscape]}",
            f"Progress: {self._trend}",
            f"At a bound: {', '.join(bounds[:_MOST_NAMED]) or 'no parameter'}{more}.",
            f"{'solver':<14}{'evaluations':>12}{'improvements':>14}{'gain':>12}",
        ]
        for name, (evaluations, improvements, gain) in (*self.solvers.items(), ("total", total)):
            lines.append(f"{name:<14}{evaluations:>12,}{improvements:>14,}{gain:>12.4g}")
        return "\n".join(lines)


def summary_of(
    search: Search,
    names: Sequence[str] = (),
    *,
    points: Array | None = None,
    bounds: Array | None = None,
    evaluations: int = 0,
    is_maximised: bool = False,
) -> Summary:
    """Summarise a search, whose parameters are "x0", "x1" and so on unless they have ``names``.

    A host that knows better gives the answer's ``points``, with NaN for unused parameters, and its
    own lower and upper ``bounds``. It may also have counted more ``evaluations``.
    """
    solvers = {
        name or OTHER: SolverSummary(int(count), int(improvements), gain)
        for name, (count, improvements, gain) in search.tally.solvers.items()
    }
    evaluations = max(evaluations, search.evaluations)
    if (rest := evaluations - sum(row.evaluations for row in solvers.values())) > 0:
        other = solvers.get(OTHER, SolverSummary(0, 0, 0.0))
        solvers[OTHER] = other._replace(evaluations=other.evaluations + rest)
    sides = _sides(search, answer_points(search) if points is None else points, bounds)
    at_bounds: dict[str, Literal["lower", "upper"]] = {
        names[i] if names else f"x{i}": "lower" if sides[i] < 0 else "upper"
        for i in np.flatnonzero(sides).tolist()
    }
    ranked = dict(sorted(solvers.items(), key=lambda item: -item[1].evaluations))
    is_improving, span, gain = search.trend
    trend = _trend_text(search, is_improving, span, gain, is_maximised)
    return Summary(search.landscape, evaluations, ranked, is_improving, at_bounds, trend)


def summary_of_old_result(evaluations: int) -> Summary:
    solvers = {OTHER: SolverSummary(evaluations, 0, 0.0)}
    trend = "This result is from an earlier release, which recorded neither progress nor bounds."
    return Summary("unknown", evaluations, solvers, None, {}, trend)


def answer_points(search: Search) -> Array:
    """Return a row for the answer, or for each point of a front, or none without a value."""
    points = [answer.x for answer in search.answers]
    return np.reshape(points, (len(points), search.space.dimension))


def _sides(search: Search, points: Array, bounds: Array | None) -> Array:
    """Return -1 where all points are at the lower bound, 1 at the upper one, and else 0."""
    space = search.space
    if not len(points):
        return np.zeros(space.dimension, int)
    ends = (space.lower, space.upper) if bounds is None else bounds
    places, lower, upper = map(space.place_of, (points, *ends))
    share = _NEAR_UNDER_NOISE if search.is_noisy else _NEAR
    with np.errstate(over="ignore", invalid="ignore"):
        near = share * np.minimum(space.sigma0, upper - lower)
        near[space.rounded] = 0.0
        is_low, is_high = (places <= lower + near).all(axis=0), (places >= upper - near).all(axis=0)
    sides: Array = is_high.astype(int) - is_low  # A fixed parameter is at both, and so at neither.
    return sides


def _trend_text(
    search: Search, is_improving: bool | None, span: int, gain: float, is_maximised: bool
) -> str:
    if is_improving is None:
        return "The results do not show whether the search still improves."
    subject, verb = "The best value", "rising" if is_maximised else "falling"
    if isinstance(search, ParetoSearch):
        subject, verb = "The front's hypervolume", "growing"
    elif search.is_noisy:
        subject = "The median of recent values"
    if is_improving:
        amount = f"by {gain:.3g} " if math.isfinite(gain) else ""
        return f"{subject} is still {verb}, {amount}in the last {span:,} evaluations."
    if not span:
        return f"{subject} has stopped {verb}, at a local optimum."
    beyond = " by more than its scatter" if search.is_noisy else ""
    return f"{subject} has not been {verb}{beyond} in the last {span:,} evaluations."
