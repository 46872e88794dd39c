"""The ageing rule also uses results that it did not sample."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from .archive import Archive
from .sampling import Sample
from .sizes import HELD_NUMBERS
from .types import WORST, Array, Score, carried_over

_LEAST_WARM_START = 20  # Fewer results than this are a user's guesses, and do not narrow the steps.
_NARROWEST = 1e-6  # Narrowing never takes sigma / sigma0 below this.
_PROBATION = 40  # Narrowed steps may grow back during this many results.
# On probation, ln sigma rises by the first if a result beats the injected point, and else falls by
# the second. Steps that are far too short succeed half of the time, and suitable ones seldom.
_GROWTH, _DECAY = 0.8, 0.25
_MISLED = 3.0  # If ln sigma regains this much, the warm-start data had not converged after all.
_MOST_SAMPLES = 256  # Each injected point is compared with every kept sample, so they are few.
_FEWEST_SAMPLES = 8
_LEAST_STREAK = 3  # Samples are kept once injections have answered this many asks in a row.


class Injections:
    """This keeps the best result since the last restart, and decides how far to narrow the steps.

    The mean *jumps* to an injected point that is the best so far. *Warm-start data* are the results
    that are injected before any of the rule's own. If they cluster, sigma is *narrowed* to their
    spread. A *probation* follows, in which successes quickly undo the narrowing.
    """

    def __init__(self, mean: Array) -> None:
        self.best_score = WORST
        self.best_point = mean
        self.has_own_results = False
        self.jump_job, self.jump_score = 0, WORST  # These are the time and score of the last jump.
        self.warm_start_count = 0
        self.narrowing = 0.0  # The last narrowing set ln(sigma / sigma0) to minus this.
        self.regained = 0.0  # The probation has undone this much of the narrowing.
        self.probation = 0  # The probation lasts for this many more results.

    @property
    def has_jumped(self) -> bool:
        return self.jump_score != WORST

    @property
    def is_unfounded(self) -> bool:
        """This is true if the mean has jumped to a point that may well be poor.

        A first result is the best however poor it is. Only warm-start data that have converged on
        it are evidence, and only while the probation does not refute them.
        """
        is_untested = not (self.has_own_results or self.narrowing)
        return (is_untested and self.has_jumped) or self.regained > _MISLED

    def narrow(self, relative_sigma: float) -> float:
        """Begin a probation, and return ln(sigma / sigma0) within its limits."""
        self.narrowing = -math.log(min(max(relative_sigma, _NARROWEST), 1.0))
        self.regained, self.probation = 0.0, _PROBATION if self.narrowing else 0
        return -self.narrowing

    def spread(self, archive: Archive, initial: Array) -> float:
        """Return the RMS distance of the parents from the best one over sigma0, or 1 if unknown."""
        rows = archive.parent_rows()
        if self.warm_start_count < min(_LEAST_WARM_START, 2 * initial.size + 2) or len(rows) < 2:
            return 1.0
        parents = archive.points[rows]
        squares = np.mean(((parents[1:] - parents[0]) / initial) ** 2, axis=0)
        # A sweep of a few parameters says nothing about the others.
        return math.sqrt(float(squares.mean())) if np.median(squares) > 0 else 1.0

    def regain(self, score: Score) -> float:
        """Count a result of the probation, and return what it adds to ln sigma."""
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
        self.results = 0  # This follows the rule's count. Any result that is told ends the streak.
        self.samples: list[Sample] = []

    def remember(self, samples: list[Sample], results: int) -> None:
        self._check_streak(results)
        if self.streak >= _LEAST_STREAK:
            affordable = HELD_NUMBERS // 2 // samples[0].point.size
            capacity = max(_FEWEST_SAMPLES, min(_MOST_SAMPLES, affordable))
            self.samples = [*self.samples, *samples][-capacity:]

    def match(self, point: Array, mean: Array, follows_ask: bool, results: int) -> Sample | None:
        """Return the sample that the point replaces, moved to it. The caller must tell it."""
        self._check_streak(results)
        if follows_ask:
            self.streak += 1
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
