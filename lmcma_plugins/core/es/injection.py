"""The ageing rule also uses results that it did not sample."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from .archive import Archive
from .sampling import Sample
from .sizes import HELD_NUMBERS
from .types import WORST, Array, Score, carried_over

_LEAST_HISTORY = 20  # results that may narrow the search; fewer are a user's guesses
_NARROWEST = 1e-6  # of the initial step sizes
_PROBATION = 40  # results in which narrowed steps may grow back
# Steps that are far too short beat the history half of the time, and fitting ones seldom.
_GROWTH, _DECAY = 0.8, 0.25
_MISLED = 3.0  # of ln sigma regained: the history had not converged after all
_MOST_SAMPLES = 256  # each injection is compared with all of them
_FEWEST_SAMPLES = 8
_HABIT = 3  # asks in a row that were answered by injections


class Injections:
    """Keeps the epoch's best result, and decides how far a history may narrow the steps."""

    def __init__(self, mean: Array) -> None:
        self.best_score = WORST
        self.best_point = mean
        self.has_own_results = False
        self.jump_job, self.jump_score = 0, WORST  # The mean last jumped to an injected point then.
        self.history = 0  # results that were injected before any of the rule's own
        self.narrowing = 0.0  # of ln sigma
        self.regained = 0.0  # of the narrowing
        self.probation = 0

    @property
    def has_jumped(self) -> bool:
        return self.jump_score != WORST

    @property
    def is_unfounded(self) -> bool:
        """A first result is the best however poor it is, unless a history has converged on it."""
        is_bare = not (self.has_own_results or self.narrowing)
        return (is_bare and self.has_jumped) or self.regained > _MISLED

    def narrow(self, share: float) -> float:
        """Return ln sigma for steps of this share of the initial ones, which are on probation."""
        self.narrowing = -math.log(min(max(share, _NARROWEST), 1.0))
        self.regained, self.probation = 0.0, _PROBATION if self.narrowing else 0
        return -self.narrowing

    def spread(self, archive: Archive, initial: Array) -> float:
        """How closely the history has gathered around its best point, in initial step sizes."""
        rows = archive.parent_rows()
        if self.history < min(_LEAST_HISTORY, 2 * initial.size + 2) or len(rows) < 2:
            return 1.0
        parents = archive.points[rows]
        squares = np.mean(((parents[1:] - parents[0]) / initial) ** 2, axis=0)
        # A sweep of a few parameters says nothing about the others.
        return math.sqrt(float(squares.mean())) if np.median(squares) > 0 else 1.0

    def regain(self, score: Score) -> float:
        """What a result in the time of probation adds to ln sigma."""
        self.probation -= 1
        change = _GROWTH if score < self.jump_score else -_DECAY
        before, self.regained = self.regained, min(max(self.regained + change, 0), self.narrowing)
        return self.regained - before

    def reshape(self, source: Array, start: Array) -> None:
        self.best_point = carried_over(self.best_point, source, start)


class Repairs:
    """Some callers repair every candidate, and inject the result instead of telling it.

    Step size and shape learn only from samples. So once several asks in a row have been answered by
    injections, recent samples are kept, and an injected point counts as the sample that it is near.
    """

    def __init__(self) -> None:
        self.streak = 0
        self.results = 0  # the rule's count; a change that we did not cause ends the streak
        self.samples: list[Sample] = []

    def remember(self, samples: list[Sample], results: int) -> None:
        self._check_streak(results)
        if self.streak >= _HABIT:
            room = max(
                _FEWEST_SAMPLES, min(_MOST_SAMPLES, HELD_NUMBERS // 2 // samples[0].point.size)
            )
            self.samples = [*self.samples, *samples][-room:]

    def match(self, point: Array, mean: Array, follows_ask: bool, results: int) -> Sample | None:
        """Return the sample that the point replaces, moved to it. The caller must tell it."""
        self._check_streak(results)
        self.streak += follows_ask
        if not self.samples:
            return None
        distances = [float(np.abs(sample.point - point).sum()) for sample in self.samples]
        nearest = int(np.argmin(distances))
        if distances[nearest] > np.abs(self.samples[nearest].point - mean).sum() / 2:
            return None
        self.results += 1
        return replace(self.samples.pop(nearest), point=point)

    def _check_streak(self, results: int) -> None:
        if results != self.results:
            self.streak, self.results, self.samples = 0, results, []
