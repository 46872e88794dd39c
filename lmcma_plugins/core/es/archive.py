"""The archive holds the results whose weighted average is the mean."""

from __future__ import annotations

import math
from bisect import bisect_left, insort
from operator import itemgetter

import numpy as np

from .ranks import parent_weights
from .types import WORST, Array, Plain, Score, carried_over

_Entry = tuple[float, float, int, int]  # An entry is (tier, value, -job, row of its point).
_row_of = itemgetter(3)
_MOST_JITTER = 0.4  # Under random ranks, extrapolation may move the mean up to this many steps.


class Archive:
    """The archive keeps the ``size`` newest results, and among equally new ones the best.

    A result's *stamp* says how new it is. If all stamps are equal, this is the paper's elitist
    archive. The content depends on the set of stamped results, and not on their order of arrival.
    The best ``parent_share`` of the results are the *parents*, which make the mean.
    """

    def __init__(self, anchor: Array, size: int, parent_share: float) -> None:
        self.size = size
        self.parent_share = parent_share
        self.extrapolation = 0.0  # This is e in mean = weighted + e (weighted - unweighted).
        self.restart(anchor)

    def restart(self, anchor: Array) -> None:
        # The anchor stands in for missing results until the archive is full for the first time.
        self.anchor: Array | None = anchor
        self.points = np.zeros((self.size, anchor.size))
        self.ranked: list[_Entry] = []
        self.by_age: list[tuple[int, _Entry]] = []  # The key is -stamp, so the last leaves next.
        self.cached_mean: Array | None = anchor

    def add(self, stamp: int, score: Score, job: int, point: Array) -> None:
        tier, value = score
        ranked, by_age = self.ranked, self.by_age
        full = len(ranked) == self.size
        row = by_age[-1][1][3] if full else len(ranked)
        entry = (tier, value, -job, row)
        if by_age and -stamp >= by_age[0][0]:
            insort(by_age, (-stamp, entry))
        else:
            by_age.insert(0, (-stamp, entry))
        if full:
            oldest = by_age.pop()[1]
            if oldest is entry:
                return
            del ranked[bisect_left(ranked, oldest)]
        elif row + 1 == self.size:
            self.anchor = None
        insort(ranked, entry)
        self.points[row] = point
        self.cached_mean = None

    def mean(self) -> Array:
        if self.cached_mean is None:
            rows = self.parent_rows()
            weights = np.zeros(self.size)
            weights[rows] = parent_weights(len(rows))
            if self.extrapolation and len(self.ranked) == self.size:
                rows = self._contemporary_rows(len(rows))
                weights[rows] += self.extrapolation * (weights[rows] - 1 / len(rows))
            mean = weights.dot(self.points)
            if self.anchor is not None:
                mean = self.anchor + (mean - self.anchor) * (len(self.ranked) / self.size)
            self.cached_mean = mean
        return self.cached_mean

    def extrapolate(self, share: float) -> None:
        """Set the extrapolation, but so low that the mean's own jitter cannot set the ranks."""
        weights = parent_weights(int(self.size * self.parent_share) or 1)
        jitter = math.sqrt(weights.dot(weights) - 1 / self.size)
        share = min(share, max(_MOST_JITTER / jitter - 1, 0.0))
        if share != self.extrapolation:
            self.extrapolation, self.cached_mean = share, None if self.ranked else self.anchor

    def parent_rows(self) -> Array:
        count = int(len(self.ranked) * self.parent_share) or 1
        return np.fromiter(map(_row_of, self.ranked), np.intp, count)

    def _contemporary_rows(self, parents: int) -> Array:
        """Return the rows of all results but those asked before every parent.

        Such old results may lie anywhere, so the mean must not be extrapolated away from them.
        """
        oldest = max(entry[2] for entry in self.ranked[:parents])
        return np.array([entry[3] for entry in self.ranked if entry[2] <= oldest])

    def references(self) -> tuple[Score, ...]:
        """Return the scores at the quantiles 1/8, 1/4 and 1/2, as new results tend to be good."""
        ranked = self.ranked
        count = len(ranked)
        if count < 4:
            return ()
        return ranked[count // 8][:2], ranked[count // 4][:2], ranked[count // 2][:2]

    def best(self) -> Score:
        return self.ranked[0][:2] if self.ranked else WORST

    def worst(self) -> Score:
        """Return the score that a result must beat to enter an elitist archive."""
        return self.ranked[-1][:2] if len(self.ranked) == self.size else WORST

    def results(self) -> list[tuple[int, Score, int, Array]]:
        """Return every result as the arguments of `add`."""
        return [(-age, e[:2], -e[2], self.points[e[3]]) for age, e in self.by_age]

    def resize(self, size: int, parent_share: float) -> None:
        results, anchor, mean = self.results(), self.anchor, self.mean()
        self.size, self.parent_share = size, parent_share
        self.restart(mean)
        self.anchor = anchor
        for result in results:
            self.add(*result)

    def reshape(self, source: Array, fill: Array) -> None:
        self.points = carried_over(self.points, source, fill)
        if self.anchor is not None:
            self.anchor = carried_over(self.anchor, source, fill)
        self.cached_mean = None if self.ranked else self.anchor

    def to_record(self) -> Plain:
        """Return the content. Row i of "results" has the stamp, score and job of point i."""
        by_row = sorted(self.by_age, key=lambda item: item[1][3])
        results = [(-age, tier, value, -job) for age, (tier, value, job, _) in by_row]
        return {
            "points": self.points,
            "results": np.reshape(results, (-1, 4)),
            "anchor": self.anchor,
            "parent_share": self.parent_share,
            "extrapolation": self.extrapolation,
        }

    @classmethod
    def from_record(cls, record: Plain) -> Archive:
        points, anchor = record["points"], record["anchor"]
        archive = cls(points[0] if anchor is None else anchor, len(points), record["parent_share"])
        archive.anchor, archive.extrapolation = anchor, record["extrapolation"]
        for row, (stamp, tier, value, job) in enumerate(record["results"].tolist()):
            archive.add(int(stamp), (tier, value), int(job), points[row])
        return archive
