"""The answer under noise: the average of the search's means since it last made progress."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from ...problem.types import Array, Plain

_MOST_SEGMENTS = 16
_TOLERANCE = 0.5  # of the spread: a segment this much worse still helps to average the noise out
_ERRORS = 2.5  # times spread over root of count: about two standard errors of a median
_SAME_SIGMA = 0.7  # difference of ln sigma beyond which two levels do not compare
_MOST_EXCUSED = 1.5  # spreads; a search that is still under way also had longer steps before
_JITTER = 0.65  # share of noise below which the mean moves for a reason, and an average lags
_LONGEST_SHARE = 0.8  # of an restart_index's results: the first ones are always a way there


@dataclass
class Segment:
    """A stretch of results, and the averages over it."""

    count: int
    mean: Array
    log_sigma: float
    level: float  # the median of the values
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
        self.segments: list[Segment] = []  # of that restart_index, oldest first
        self.earlier: Segment | None = None  # the best estimate of the epochs before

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
            return  # these values may be of both
        low, level, high = (ranked[len(ranked) * quarter // 4] for quarter in (1, 2, 3))
        segments = self.segments
        segments.append(
            Segment(len(ranked), mean, log_sigma, level, (high - low) / 1.35, noise_share)
        )
        if len(segments) > _MOST_SEGMENTS:
            # The older a stretch, the less of its detail matters.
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
                longer.noise_share < _JITTER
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
