"""Evaluating a point again shows whether results depend on the point alone."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from ..problem.candidate import ExactProposal, Proposal
from ..problem.evaluation import Outcome, ScoredPoint
from ..problem.types import FEASIBLE, Array, Categories, Plain

RECENT = 32  # A repeat is compared with this many recent values.
# This many samples lie between repeats. The gap doubles while repeats agree with their first
# values.
_FIRST_GAP, _LONGEST_GAP = 8, 512
_LEAST_NOISY_GAP, _MOST_NOISY_GAP = 24, 72
_SUSPICIOUS = 1e-6  # A repeat's tiny offset cannot explain a change by this share of the spread.
_NOISE_MEMORY = 0.1
_LONGEST_FAILURE_GAP = 16  # At most this many failures lie between repeats.
_FAILURE_MEMORY, _REPEAT_MEMORY = 0.05, 0.15
# If good points fail at this share of the samples' rate, failures count as chance.
_BY_CHANCE = 0.25
_MOST_POINTS = 16  # Only this many are kept, as each outside result is compared with all of them.


@dataclass(eq=False)
class Repeat(ExactProposal):
    """A repeat evaluates a point again, either exactly or with a tiny offset."""

    tag, solver, is_repeat = 6, "re-evaluation", True
    first_value: float  # This is NaN if the first evaluation failed.
    is_exact: bool
    categories: Categories = ()


class NoiseEstimate:
    def __init__(self, measures_noise: bool) -> None:
        self.measures_noise = measures_noise
        self.recent: list[float] = []
        # This is the last sample that gave a value.
        self.sample: tuple[Array, Categories, float] | None = None
        self.gap = self.countdown = _FIRST_GAP
        self.suspicious = False  # A repeat with an offset has differed, so the next one is exact.
        self.is_noisy = False  # An exact repeat has differed.
        # The share of noise goes from 0 for exact values to 1 where samples differ by noise alone.
        self.noise_share = 0.0
        self.last_share = 0.0  # The newest repeat alone gave this share.
        self.repeats = 0  # The share is an average over this many repeats.
        self.failure_gap = self.failure_countdown = 2
        self.failure_rate = self.chance_rate = 0.0

    @property
    def spread(self) -> float:
        """This is the interquartile range of recent values."""
        ranked = sorted(self.recent)
        return ranked[3 * len(ranked) // 4] - ranked[len(ranked) // 4] if ranked else 0.0

    @property
    def blames_points(self) -> bool:
        return self.chance_rate <= _BY_CHANCE * max(self.failure_rate, _FAILURE_MEMORY)

    @property
    def due(self) -> bool:
        return self.countdown <= 0 or self.failure_countdown <= 0

    def expect(self, repeat: Repeat) -> None:
        if not math.isnan(repeat.first_value):
            self.countdown, self.failure_countdown = self.gap, self.failure_gap

    def observe(self, proposal: Proposal, categories: Categories, outcome: Outcome) -> None:
        if proposal.is_sample and outcome.finite:
            self.sample = proposal.point, categories, outcome.value
            self.recent.append(outcome.value)
            del self.recent[:-RECENT]
            if self.measures_noise and not proposal.is_paired:
                self.countdown -= 1
            self.failure_rate *= 1 - _FAILURE_MEMORY
        elif isinstance(proposal, Repeat):
            if not math.isnan(proposal.first_value):
                self._compare(proposal.first_value, outcome, bool(proposal.is_exact))
            elif not outcome.failed:
                # The failure was chance. A second failure would have proved nothing.
                self.chance_rate = max(self.chance_rate, 0.5)
        elif outcome.failed:
            if proposal.is_sample:
                self.failure_rate += _FAILURE_MEMORY * (1 - self.failure_rate)
            if proposal.is_sample or proposal.is_difference or proposal.is_smooth:
                self.failure_countdown -= 1
        elif proposal.is_start and outcome.finite and self.sample is None:
            self.sample = proposal.point, categories, outcome.value

    def _compare(self, first: float, second: Outcome, exact: bool) -> None:
        self.chance_rate += _REPEAT_MEMORY * ((1.0 if second.failed else 0.0) - self.chance_rate)
        self.failure_gap = min(self.failure_gap + 1, _LONGEST_FAILURE_GAP)
        if not (second.finite and self.measures_noise):
            return
        difference = abs(second.value - first)
        self.is_noisy |= exact and difference > 0
        # A replica may hear of a repeat before the samples.
        self.suspicious = (
            not exact and len(self.recent) > 1 and difference > self._effect_of_offset(first)
        )
        if not self.is_noisy:
            self.gap = min(2 * self.gap, _LONGEST_GAP)
            self.countdown = min(self.countdown, 0 if self.suspicious else self.gap)
            return
        # The noise's share is twice that of recent values which lie closer to f(x) than a second
        # evaluation of x does.
        others = [abs(value - first) for value in self.recent if value != first]
        share = 2 * sum(other < difference for other in others) / max(len(others), 1)
        self.repeats, self.last_share = self.repeats + 1, share
        self.noise_share += max(_NOISE_MEMORY, 1 / self.repeats) * (share - self.noise_share)
        # The first repeats set the window. After that, the larger n, the slower the share changes.
        size = self.sample[0].size if self.sample else 0
        self.gap = max(min(self.repeats, size, _MOST_NOISY_GAP), _LEAST_NOISY_GAP)
        self.countdown = min(self.countdown, self.gap)

    def _effect_of_offset(self, value: float) -> float:
        """Return the largest change of a value that a repeat's offset explains.

        The distance to the median counts too, since after a restart the spread is still that of
        shorter steps.
        """
        median = sorted(self.recent)[len(self.recent) // 2]
        return _SUSPICIOUS * max(self.spread, abs(value - median))

    def confirm_noise(self) -> None:
        """Note that one point has given two different results."""
        self.is_noisy = True

    def assume_noise(self) -> None:
        self.is_noisy, self.noise_share, self.gap = self.measures_noise, 0.5, _LEAST_NOISY_GAP

    def forget_values(self) -> None:
        self.recent = []

    def forget_points(self) -> None:
        self.sample, self.recent = None, []

    def to_record(self) -> Plain:
        return {
            "recent_values": self.recent,
            "last_sample": self.sample,
            "is_noisy": self.is_noisy,
            "noise_share": self.noise_share,
            "repeats": self.repeats,
            "failure_rate": self.failure_rate,
            "chance_rate": self.chance_rate,
        }

    def restore(self, record: Plain) -> None:
        self.recent, self.sample = record["recent_values"], record["last_sample"]
        self.is_noisy, self.noise_share = record["is_noisy"], record["noise_share"]
        self.repeats = record["repeats"]
        self.failure_rate, self.chance_rate = record["failure_rate"], record["chance_rate"]


@dataclass
class Measurement:
    """A measurement has all values that were told for one point."""

    x: Array
    categories: Categories
    values: list[float]

    @property
    def mean(self) -> float:
        return sum(self.values) / len(self.values)


class Measurements:
    """Users who tell one point several times are measuring it, and expect its mean to count."""

    def __init__(self) -> None:
        self.points: list[Measurement] = []  # The point that was told last comes last.

    def add(self, x: Array, categories: Categories, value: float, best: ScoredPoint | None) -> None:
        same = [t for t in self.points if t.categories == categories and np.array_equal(t.x, x)]
        point = same[0] if same else Measurement(x, categories, [])
        if (
            not same
            and best is not None
            and best.categories == categories
            and np.array_equal(best.x, x)
            and best.score[0] == FEASIBLE
        ):
            point.values.append(best.value)
        point.values.append(value)
        others = [other for other in self.points if other is not point]
        if len(others) >= _MOST_POINTS:
            del others[int(np.argmax([other.mean for other in others]))]
        self.points = [*others, point]

    def most_trusted(self) -> Measurement | None:
        """Return the point of least mean + 2 standard errors, or None if no repeat has differed."""
        repeated = [point for point in self.points if len(point.values) > 1]
        if all(min(point.values) == max(point.values) for point in repeated):
            return None
        with np.errstate(all="ignore"):
            noise = float(np.mean([np.std(point.values, ddof=1) for point in repeated]))
        return min(self.points, key=lambda t: t.mean + 2 * noise / math.sqrt(len(t.values)))
