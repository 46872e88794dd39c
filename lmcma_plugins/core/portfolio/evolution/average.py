"""Under noise, the answer is the average of the search's means since it last made progress."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from ...problem.types import Array, Plain

_MOST_SEGMENTS = 16
# A segment that is worse by this share of the spread still helps to average the noise out.
_TOLERANCE = 0.5
_ERRORS = 2.5  # This times spread / sqrt(count) is about two standard errors of a median.
_SAME_SIGMA = 0.7  # Two levels do not compare if their ln sigma differs by more than this.
# Longer steps excuse a level that is higher by at most this many spreads, since a search that is
# still converging also had longer steps before.
_MOST_EXCUSED = 1.5
# Below this share of noise, the mean makes real progress and an average lags.
_LEAST_NOISE_SHARE = 0.65
# The average covers at most this share of a restart's results, since the first ones are always far
# from the optimum.
_LONGEST_SHARE = 0.8


@dataclass
class Segment:
    """A segment holds the averages over consecutive results."""

    count: int
    mean: Array
    log_sigma: float
    level: float  # This is the median of the values.
    spread: float
    noise_share: float

    @property
    def error(self) -> float:
        return _ERRORS * self.spread / math.sqrt(self.count)

    def merged(self, other: Segment) -> Segment:
        count = self.count + other.count
        share = other.count / count
        return Segment(
            count,
            self.mean + share * (other.mean - self.mean),
            self.log_sigma + share * (other.log_sigma - self.log_sigma),
            self.level + share * (other.level - self.level),
            self.spread + share * (other.spread - self.spread),
            self.noise_share + share * (other.noise_share - self.noise_share),
        )


class Average:
    def __init__(self) -> None:
        self.restart_index = 0
        self.segments: list[Segment] = []  # These belong to that restart, oldest first.
        self.earlier: Segment | None = None  # This is the best estimate of earlier restarts.

    @property
    def has_begun(self) -> bool:
        return bool(self.segments) or self.earlier is not None

    def add_segment(
        self,
        values: list[float],
        restart_index: int,
        mean: Array,
        log_sigma: float,
        noise_share: float,
    ) -> None:
        ranked = sorted(values)
        if restart_index != self.restart_index:
            self.restart_index, self.earlier, self.segments = restart_index, self.estimate(), []
            return  # These values may come from both restarts.
        low, level, high = (ranked[len(ranked) * quarter // 4] for quarter in (1, 2, 3))
        segments = self.segments
        segments.append(
            Segment(len(ranked), mean, log_sigma, level, (high - low) / 1.35, noise_share)
        )
        if len(segments) > _MOST_SEGMENTS:
            # The older a segment is, the less its detail matters.
            counts = np.array([segment.count for segment in segments])
            index = int(((counts[1:] + counts[:-1]) / counts[::-1].cumsum()[:0:-1] ** 0.5).argmin())
            segments[index : index + 2] = [segments[index].merged(segments[index + 1])]

    def estimate(self) -> Segment | None:
        if not self.segments:
            return self.earlier
        tail, longest = self.segments[-1], _LONGEST_SHARE * sum(s.count for s in self.segments)
        for segment in self.segments[-2::-1]:
            allowed = _TOLERANCE * tail.spread + 2 * math.hypot(segment.error, tail.error)
            # Longer steps raise the level by themselves: on a bowl, by up to this many spreads.
            growth = math.expm1(2 * min(max(segment.log_sigma - tail.log_sigma, 0), _SAME_SIGMA))
            allowed += min(growth * math.sqrt(tail.mean.size / 2), _MOST_EXCUSED) * tail.spread
            longer = tail.merged(segment)
            if (
                longer.noise_share < _LEAST_NOISE_SHARE
                or segment.level - tail.level > allowed
                or abs(segment.log_sigma - tail.log_sigma) > _SAME_SIGMA
                or longer.count > longest
            ):
                break
            tail = longer
        return min(tail, self.earlier or tail, key=lambda segment: segment.level + segment.error)

    def to_record(self) -> Plain:
        return {
            "restart_index": self.restart_index,
            "segments": [dict(vars(segment)) for segment in self.segments],
            "earlier": self.earlier and dict(vars(self.earlier)),
        }

    def restore(self, record: Plain) -> None:
        self.restart_index = record["restart_index"]
        self.segments = [Segment(**segment) for segment in record["segments"]]
        self.earlier = record["earlier"] and Segment(**record["earlier"])
