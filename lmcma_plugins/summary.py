"""A summary says what a search has found. Users' pickles refer to this module by its name."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Literal, NamedTuple, TypeAlias

import numpy as np

from .core import Array, Landscape, ParetoSearch, Search

CHECK, OTHER = "check", "other"
_NEAR = 1e-7  # A parameter is at a bound if it lies within this share of its first step.
_NEAR_UNDER_NOISE = 1e-2
_MOST_NAMED = 10
_FINDINGS = {
    "smooth": "A local solver has converged, and has met no kink, step or noise.",
    "nonsmooth": "The search has met kinks or steps.",
    "noisy": "The same point has given different results.",
    "unknown": "The search has no firm evidence.",
}
_UNTESTED = "This preset does not test whether the function is smooth."

Side: TypeAlias = Literal["lower", "upper"]


class SolverSummary(NamedTuple):
    """One solver's share of the cost and of the progress, as a row of `Summary.solvers`.

    Attributes:
        evaluations: The number of results at points that the solver proposed, failures included.
        improvements: How many of them were the best feasible result so far. With several
            objectives, how many have enlarged the Pareto front.
        gain: The sum of those improvements. The first feasible result gains nothing, and under
            noise a gain may be luck. With several objectives it is the hypervolume that was added,
            as a share of the box that the front spanned at the time. The rows of ``evaluated``
            count as one result, their best.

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
            Otherwise it is ``"unknown"``, as in short runs and without continuous parameters. The
            presets ``"ranks"`` and ``"paper"`` do not test for smoothness, and find noise only if a
            point happens to be repeated.
        evaluations: The number of results so far, failed and supplied ones included.
        solvers: A `SolverSummary` for each part of the search, by its name in `Log.strand`.
            ``"outside"`` has the results that you supplied. ``"other"`` has those that no solver
            could use, such as lost jobs, and those from a checkpoint of release 0.4 or earlier.
        is_improving: Whether the best value has improved over the last quarter of the evaluations,
            without having converged since. False may be only a pause, so read ``has_converged``
            before you stop. Under noise the median of recent samples is compared, and with several
            objectives the front's hypervolume. It is None if it is too early to tell, if no result
            is feasible, for a noisy front, and if the function seems to have no optimum there.
        at_bounds: ``"lower"`` or ``"upper"`` for each parameter of the answer that is at a bound,
            by name. With several objectives, the whole front must be at that bound.
        has_converged: Whether the answer is a local optimum, because it has passed the final check
            or a local solver has converged to it. More evaluations may still find another optimum.

    Examples:
        >>> from lmcma_plugins import minimize
        >>> f = lambda x: (x[0] - 1) ** 2 + (x[1] - 9) ** 2
        >>> summary = minimize(f, [2, 2], bounds=(0, 5), names=["a", "b"], seed=0).summary()
        >>> summary.landscape, summary.has_converged, summary.at_bounds
        ('smooth', True, {'b': 'upper'})
    """

    landscape: Landscape
    evaluations: int
    solvers: dict[str, SolverSummary]
    is_improving: bool | None
    at_bounds: dict[str, Literal["lower", "upper"]]
    has_converged: bool = False
    _progress: str = field(default="", compare=False)
    _tests_smoothness: bool = field(default=True, compare=False)
    _known: int = field(default=0, compare=False)

    def __repr__(self) -> str:
        bounds = [f"{name} ({side})" for name, side in self.at_bounds.items()]
        more = f" and {len(bounds) - _MOST_NAMED} more" if len(bounds) > _MOST_NAMED else ""
        total = SolverSummary(
            self.evaluations,
            sum(row.improvements for row in self.solvers.values()),
            sum(row.gain for row in self.solvers.values()),
        )
        is_untested = self.landscape == "unknown" and not self._tests_smoothness
        finding = _UNTESTED if is_untested else _FINDINGS[self.landscape]
        lines = [
            f"Landscape: {self.landscape}. {finding}",
            f"Progress: {self._progress}",
            f"At a bound: {', '.join(bounds[:_MOST_NAMED]) or 'no parameter'}{more}.",
            f"{'solver':<14}{'evaluations':>12}{'improvements':>14}{'gain':>12}",
        ]
        for name, (evaluations, improvements, gain) in (*self.solvers.items(), ("total", total)):
            lines.append(f"{name:<14}{evaluations:>12,}{improvements:>14,}{gain:>12.4g}")
        if self._known:
            lines.append(f"The total includes {self._known:,} from `evaluated`, unlike nfev.")
        return "\n".join(lines)


def summary_of(
    search: Search,
    names: Sequence[str] = (),
    *,
    points: Array | None = None,
    bounds: Array | None = None,
    evaluations: int | None = None,
    checks: int = 0,
    known: int = 0,
    has_converged: bool = False,
    is_maximised: bool = False,
) -> Summary:
    """Summarise a search. The keywords are for what only its front end knows.

    Args:
        search: The search.
        names: The parameters' names, in place of "x0", "x1" and so on.
        points: The rows of the answer as it is reported, with NaN for unused parameters.
        bounds: The lower and the upper bounds there, if they differ from those of the search.
        evaluations: The number of results, if the search was not told each exactly once.
        checks: So many of them have verified a stored result.
        known: So many of them were rows of ``evaluated``.
        has_converged: Whether the front end has reported convergence.
        is_maximised: Whether the user's values are the negatives of the search's.
    """
    solvers = _solvers(search, search.evaluations if evaluations is None else evaluations, checks)
    sides = _sides(search, answer_points(search) if points is None else points, bounds)
    is_improving, has_converged, progress = _progress(search, has_converged, is_maximised)
    return Summary(
        landscape=search.landscape,
        evaluations=sum(row.evaluations for row in solvers.values()),
        solvers=solvers,
        is_improving=is_improving,
        at_bounds={names[i] if names else f"x{i}": side for i, side in sides.items()},
        has_converged=has_converged,
        _progress=progress,
        _tests_smoothness=search.options.uses_values,
        _known=known,
    )


def summary_of_old_result(evaluations: int) -> Summary:
    solvers = {OTHER: SolverSummary(evaluations, 0, 0.0)}
    progress = "This result is from an earlier release, which recorded neither progress nor bounds."
    return Summary("unknown", evaluations, solvers, None, {}, _progress=progress)


def answer_points(search: Search) -> Array:
    """Return a row for the answer, or for each point of a front, or none without a value."""
    points = [answer.x for answer in search.answers]
    return np.array(points, float).reshape(len(points), search.space.dimension)


def _solvers(search: Search, evaluations: int, checks: int) -> dict[str, SolverSummary]:
    """Return rows that add up to ``evaluations``, with the costliest first."""
    rows = {
        name or OTHER: SolverSummary(share.evaluations, share.improvements, share.gain)
        for name, share in search.tally.solvers.items()
        if share.evaluations or share.improvements
    }
    untold = evaluations - sum(row.evaluations for row in rows.values())
    for name, count in ((CHECK, checks), (OTHER, untold - checks)):
        if count > 0:
            row = rows.get(name, SolverSummary(0, 0, 0.0))
            rows[name] = row._replace(evaluations=row.evaluations + count)
    return dict(sorted(rows.items(), key=lambda item: -item[1].evaluations))


def _sides(search: Search, points: Array, bounds: Array | None) -> dict[int, Side]:
    """Return the bound at which all points lie, by the index of each parameter that has one."""
    space = search.space
    if not len(points):
        return {}
    ends = (space.lower, space.upper) if bounds is None else bounds
    # The first step of a parameter on a log scale is that of its logarithm.
    places, lower, upper = map(space.place_of, (points, *ends))
    share = _NEAR_UNDER_NOISE if search.is_noisy else _NEAR
    with np.errstate(over="ignore", invalid="ignore"):
        near = share * np.minimum(space.sigma0, upper - lower)
        near[space.rounded] = 0.0
        is_low, is_high = (places <= lower + near).all(axis=0), (places >= upper - near).all(axis=0)
    at_one = np.flatnonzero(is_low != is_high)  # A fixed parameter is at both.
    return {index: "lower" if is_low[index] else "upper" for index in at_one.tolist()}


def _progress(
    search: Search, has_converged: bool, is_maximised: bool
) -> tuple[bool | None, bool, str]:
    """Return whether the search still improves, whether it has converged, and both in words."""
    trend, status, is_front = search.trend, search.status, isinstance(search, ParetoSearch)
    fault = status.message if status and status.is_fault else search.divergence
    if fault and not has_converged:
        return None, False, f"The search has found no optimum: {fault}."
    is_checked = status is not None and status.is_checked
    has_passed = is_checked and any(not answer.violation for answer in search.answers)
    if has_converged or has_passed or trend.has_converged:
        if is_front:
            return False, True, "The front has converged, and its ends are local optima."
        within = ", as far as the noise lets it tell" if search.is_noisy else ""
        return False, True, f"The search has converged to a local optimum{within}."
    if trend.is_improving is None:
        return None, False, "The results do not show whether the search still improves."
    subject, verb = "The best value", "rising" if is_maximised else "falling"
    if is_front:
        subject, verb = "The front's hypervolume", "growing"
    elif search.is_noisy:
        subject = "The median of recent values"
    lately = f"in the last {trend.span:,} evaluations"
    if trend.is_improving:
        amount = f"by {trend.gain:.3g} " if math.isfinite(trend.gain) else ""
        return True, False, f"{subject} is still {verb}, {amount}{lately}."
    beyond = " by more than its scatter" if search.is_noisy else ""
    caution = "This may be a pause, since nothing shows that the search has converged."
    return False, False, f"{subject} has not been {verb}{beyond} {lately}. {caution}"
