"""Under noise, the answer is the average of the search's means since it last made progress."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from ...es.ageing import AgeingRule
from ...problem.types import Array, Plain
from ..noise import NoiseEstimate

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
# Beyond this share of its noise, a broken constraint costs so many times what it has gained.
_OUTSIDE, _PRICE = 0.1, 3


@dataclass
class Segment:
    """A segment holds the averages over consecutive results."""

    count: int
    mean: Array
    log_sigma: float
    level: float  # This is the median of the values.
    spread: float
    noise_share: float
    luck: float = 0.0  # By the Lagrange multipliers, the constraints' noise is worth this much.
    violation: float = 0.0  # This is the largest mean of a noisy constraint, over its noise.

    @classmethod
    def of(
        cls, values: list[float], rule: AgeingRule, noise: NoiseEstimate, luck: float
    ) -> Segment:
        ranked = sorted(values)
        low, level, high = (ranked[len(ranked) * quarter // 4] for quarter in (1, 2, 3))
        spread, share, violation = (high - low) / 1.35, noise.noise_share, noise.recent_violation
        return cls(len(ranked), rule.mean, rule.log_sigma, level, spread, share, luck, violation)

    @property
    def merit(self) -> float:
        """A run that ends outside a constraint has lower values, and is worse all the same."""
        return self.level + self.error + _PRICE * self.luck * max(self.violation - _OUTSIDE, 0.0)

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
            self.luck + share * (other.luck - self.luck),
            self.violation + share * (other.violation - self.violation),
        )


class Average:
    def __init__(self) -> None:
        self.restart_index = 0
        self.segments: list[Segment] = []  # These belong to that restart, oldest first.
        self.earlier: Segment | None = None  # This is the best estimate of earlier restarts.

    @property
    def has_begun(self) -> bool:
        return bool(self.segments) or self.earlier is not None

    def add_segment(self, segment: Segment, restart_index: int) -> None:
        if restart_index != self.restart_index:
            self.restart_index, self.earlier, self.segments = restart_index, self.estimate(), []
            return  # These values may come from both restarts.
        segments = self.segments
        segments.append(segment)
        if len(segments) > _MOST_SEGMENTS:
            # The older a segment is, the less its detail matters.
            counts = np.array([one.count for one in segments])
            index = int(((counts[1:] + counts[:-1]) / counts[::-1].cumsum()[:0:-1] ** 0.5).argmin())
            segments[index : index + 2] = [segments[index].merged(segments[index + 1])]

    def estimate(self) -> Segment | None:
        return min(self._estimates, key=lambda segment: segment.merit, default=None)

    @property
    def least_luck(self) -> float | None:
        """This is the least luck of the estimates, since multipliers may be far too large."""
        return min((segment.luck for segment in self._estimates), default=None)

    @property
    def _estimates(self) -> list[Segment]:
        return ([self._tail()] if self.segments else []) + ([self.earlier] if self.earlier else [])

    def _tail(self) -> Segment:
        """Return the average of the newest segments that are about as good as the last."""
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
        return tail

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
