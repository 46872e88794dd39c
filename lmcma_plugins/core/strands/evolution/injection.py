"""What the ageing rule makes of results that it did not draw."""

from __future__ import annotations

import math

import numpy as np

from ...stored import stored
from ...types import WORST, Array, Score, carried_over
from .archive import Archive
from .factor import Factor

_LEAST_HISTORY = 20  # results that may narrow the search; fewer are a user's guesses
_NARROWEST = 1e-6  # of the first step sizes
_PROBATION = 40  # results in which narrowed steps may grow back
# Steps that are far too short beat the history half of the time, and fitting ones seldom.
_GROWTH, _DECAY = 0.8, 0.25
_MISLED = 3.0  # of ln sigma regained: the history had not converged after all


@stored(
    "injections", "record record_point has_own_results jump history narrowing regained probation"
)
class Injections:
    """Keeps the epoch's best result, and decides how far a history may narrow the steps."""

    def __init__(self, mean: Array) -> None:
        self.record = WORST
        self.record_point = mean
        self.has_own_results = False
        self.jump: tuple[int, Score] = (0, WORST)  # clock and score of the last injected record
        self.history = 0  # results that were injected before any of the rule's own
        self.narrowing = 0.0  # of ln sigma
        self.regained = 0.0  # of the narrowing
        self.probation = 0

    @property
    def has_jumped(self) -> bool:
        return self.jump[1] != WORST

    @property
    def unfounded(self) -> bool:
        """A first result is a record however poor it is, unless a history has converged on it."""
        is_bare = not (self.has_own_results or self.narrowing)
        return (is_bare and self.has_jumped) or self.regained > _MISLED

    def narrow(self, share: float) -> float:
        """Return ln sigma for steps of this share of the first ones, which are on probation."""
        self.narrowing = -math.log(min(max(share, _NARROWEST), 1.0))
        self.regained, self.probation = 0.0, _PROBATION if self.narrowing else 0
        return -self.narrowing

    def spread(self, archive: Archive, first: Array) -> float:
        """How closely the history has gathered around its best point, in first step sizes."""
        rows = archive.parent_rows()
        if self.history < min(_LEAST_HISTORY, 2 * first.size + 2) or len(rows) < 2:
            return 1.0
        parents = archive.points[rows]
        squares = np.mean(((parents[1:] - parents[0]) / first) ** 2, axis=0)
        # A sweep of a few parameters says nothing about the others.
        return math.sqrt(float(squares.mean())) if np.median(squares) > 0 else 1.0

    def regain(self, score: Score) -> float:
        """What a result in the time of probation adds to ln sigma."""
        self.probation -= 1
        change = _GROWTH if score < self.jump[1] else -_DECAY
        before, self.regained = self.regained, min(max(self.regained + change, 0), self.narrowing)
        return self.regained - before

    def reshape(self, source: Array, start: Array) -> None:
        self.record_point = carried_over(self.record_point, source, start)


def within_reach(offset: Array, sigma: float, factor: Factor) -> bool:
    """Whether the search itself could have drawn a step: at most about twice the usual length."""
    white = factor.invert(offset / sigma)
    return float(white @ white) < 4 * white.size + 10
