"""When a search seems to have converged, and what it then tells its caller."""

from __future__ import annotations

import math

from .results.ending import Verdict
from .results.noise import RECENT
from .results.results import Results
from .strands import Evolution

_WITHIN = "converged to within "


def recent_changes(results: Results, evolution: Evolution) -> tuple[float, float]:
    """The samples' largest step and difference of value. Both are zero at a confirmed optimum."""
    recent = results.noise.recent
    if results.is_confirmed:
        return 0.0, 0.0
    if len(recent) < RECENT:
        return math.inf, math.inf
    steps, free = evolution.steps, results.space.continuous
    longest = float(steps[free].max() if free.size else steps.max(initial=0))
    return longest, max(recent) - min(recent)


def claim(results: Results, evolution: Evolution) -> str | None:
    """Why the search seems to have converged."""
    ending, must_end = results.ending, not results.options.restarts
    if must_end and (ending.xtol or ending.ftol):
        step, change = recent_changes(results, evolution)
        if step <= ending.xtol > 0 or change <= ending.ftol > 0:
            return _WITHIN + ("xtol" if step <= ending.xtol > 0 else "ftol")
    if must_end and results.is_confirmed:
        return "two descents have found the same optimum"
    if results.is_unbeaten:
        return "a long search has found nothing better than a descent's optimum"
    return evolution.stop_reason(results.options)


def verdict_on(claim: str, results: Results) -> Verdict:
    """A claim stands unless the poll has found fault with it."""
    ending = results.ending
    if ending.is_polled and ending.fault:
        return Verdict(ending.fault, False)
    if ending.is_polled and not claim.startswith(_WITHIN):
        claim += ", and no step along any coordinate is lower"
    return Verdict(claim, True)
