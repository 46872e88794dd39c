"""This module alone decides whether results depend on the point alone.

A function is *noisy* once any output of one point has differed between two evaluations, and *exact*
once enough repeats have agreed. Until then it is neither, and the error of a value is unknown.
"""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from fractions import Fraction

import numpy as np

from ..problem.candidate import ExactProposal, Proposal
from ..problem.evaluation import Outcome
from ..problem.types import Array, Categories, Plain
from .repeats import RepeatedPoint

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
# Noise such as a count of wins makes k repeats agree with a chance of about tie_rate^k.
_FALSE_EXACTNESS, _MOST_REPEATS, _LEAST_REPEATS_AT_END = 1e-4, 20, 8
_FEW_VALUES, _COMPARED_VALUES = 8, 64  # The rate of ties is measured on so many first values.
_MANY_TIES = 0.1
_JUMP, _REPEATS_AFTER_JUMP = 1e-4, 12  # A clear jump is this share of the spread.
_SIMPLE_DENOMINATOR = 10_000
_MOST_AWAITED = 16


@dataclass(eq=False)
class Repeat(ExactProposal):
    """A repeat evaluates a point again, either exactly or with a tiny offset."""

    tag, solver, is_repeat = 6, "re-evaluation", True
    first_value: float  # This is NaN if the first evaluation failed.
    is_exact: bool
    categories: Categories = ()


class NoiseEstimate:
    def __init__(self, measures_noise: bool, is_stochastic: bool = False) -> None:
        self.measures_noise, self.is_stochastic = measures_noise, is_stochastic
        self.is_exact = False
        self.has_scattered = False  # A test of smoothness has seen more than rounding.
        self.has_agreed = False  # The last repeat with an offset has agreed.
        self.first_values: list[float] = []
        self.recent_constraints: list[Array] = []  # These belong to the newest samples.
        # These are the first constraints of the repeats in flight, by their point.
        self.awaited: dict[bytes, Array] = {}
        self.recent: list[float] = []
        # This is the last sample that gave a value.
        self.sample: tuple[Array, Categories, float] | None = None
        self.gap = self.countdown = _FIRST_GAP
        self.suspicious = False  # A repeat with an offset has differed, so the next one is exact.
        self.is_noisy = False
        # Each constraint has differed by at most this much at one point.
        self.constraint_noise = np.zeros(0)
        self.doubts: int | None = None  # After a clear jump, this many exact repeats must agree.
        self.last_difference = 0.0  # Two values of one point have last differed by this.
        # The share of noise goes from 0 for exact values to 1 where samples differ by noise alone.
        self.noise_share = 0.0
        self.last_share = 0.0  # The newest repeat alone gave this share.
        self.repeats = 0  # The share is an average over this many repeats.
        self.failure_gap = self.failure_countdown = 2
        self.failure_rate = self.chance_rate = 0.0

    @property
    def spread(self) -> float:
        """This is the interquartile range of recent values."""
        return _interquartile_range(self.recent)

    @property
    def has_noisy_constraints(self) -> bool:
        return self.constraint_noise.size > 0

    @property
    def has_noisy_values(self) -> bool:
        return self.is_noisy and (self.last_difference > 0 or not self.has_noisy_constraints)

    @property
    def recent_violation(self) -> float:
        """This is the largest mean of a noisy constraint over recent samples, over its noise."""
        sizes, recent = self.constraint_noise, self.recent_constraints
        if not (sizes.size and recent and recent[-1].size == sizes.size):
            return 0.0
        with np.errstate(all="ignore"):
            shares = np.mean(recent, axis=0)[sizes > 0] / sizes[sizes > 0]
        return float(np.nan_to_num(shares).max().clip(-1.0, 1e300))

    @property
    def blames_points(self) -> bool:
        return self.chance_rate <= _BY_CHANCE * max(self.failure_rate, _FAILURE_MEMORY)

    @property
    def due(self) -> bool:
        return self.countdown <= 0 or self.failure_countdown <= 0

    def expect(self, repeat: Repeat) -> None:
        if not math.isnan(repeat.first_value):
            self.countdown, self.failure_countdown = self.gap, self.failure_gap
        if (sample := self.sample) is None or not self.recent_constraints:
            return
        is_same = np.array_equal(repeat.point, sample[0]) or not repeat.is_exact
        if is_same and (repeat.categories, repeat.first_value) == sample[1:]:
            self.awaited = dict([*self.awaited.items()][-_MOST_AWAITED:])
            self.awaited[repeat.point.tobytes()] = self.recent_constraints[-1]

    def observe(self, proposal: Proposal, categories: Categories, outcome: Outcome) -> None:
        if not self.is_exact and outcome.finite:
            self._look_for_exactness(proposal, outcome)
        if proposal.is_sample and outcome.finite:
            self.sample = proposal.point, categories, outcome.value
            self._keep_constraints(outcome.constraints)
            self.recent.append(outcome.value)
            del self.recent[:-RECENT]
            if self.measures_noise and not proposal.is_paired:
                self.countdown -= 1
            self.failure_rate *= 1 - _FAILURE_MEMORY
        elif isinstance(proposal, Repeat):
            if not math.isnan(proposal.first_value):
                self._compare(proposal, outcome)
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

    def _keep_constraints(self, constraints: Array | None) -> None:
        recent = self.recent_constraints
        if recent and (constraints is None or constraints.size != recent[-1].size):
            recent.clear()
        if constraints is not None:
            recent.append(constraints)
            del recent[:-RECENT]

    def _compare(self, repeat: Repeat, second: Outcome) -> None:
        first, exact = repeat.first_value, bool(repeat.is_exact)
        self.chance_rate += _REPEAT_MEMORY * ((1.0 if second.failed else 0.0) - self.chance_rate)
        self.failure_gap = min(self.failure_gap + 1, _LONGEST_FAILURE_GAP)
        if not (second.finite and self.measures_noise):
            return
        columns = [(self.recent, first, abs(second.value - first))]
        columns += self._constraint_columns(repeat, second, self.is_noisy or exact)
        if exact and any(difference > 0 for _, _, difference in columns):
            self.confirm_noise(columns[0][2])
        # A replica may hear of a repeat before the samples.
        self.suspicious = not exact and any(
            len(recent) > 1 and difference > _effect_of_offset(recent, value)
            for recent, value, difference in columns
        )
        # Noise that seldom changes a value would pass a single exact repeat.
        if self.suspicious and self.doubts is None and columns[0][2] > _JUMP * self.spread > 0:
            self.doubts, self.is_exact = _REPEATS_AFTER_JUMP, False
        elif exact and self.doubts and not self.is_noisy:
            self.doubts -= 1
            self.suspicious = self.doubts > 0
        self.has_agreed = not self.suspicious
        if not self.is_noisy:
            self.gap = min(2 * self.gap, _LONGEST_GAP)
            self.countdown = min(self.countdown, 0 if self.suspicious else self.gap)
            return
        # The noise of a constraint that no recent sample has broken does not change any rank.
        share = max(_share_of_noise(*c) for i, c in enumerate(columns) if not i or max(c[0]) > 0)
        self.repeats, self.last_share = self.repeats + 1, share
        if self.suspicious and not self.has_noisy_values and len(self.recent) > 1:
            is_jump = columns[0][2] > _effect_of_offset(self.recent, first)
            self.last_difference = columns[0][2] if is_jump else 0.0
        self.noise_share += max(_NOISE_MEMORY, 1 / self.repeats) * (share - self.noise_share)
        # The first repeats set the window. After that, the larger n, the slower the share changes.
        size = self.sample[0].size if self.sample else 0
        self.gap = max(min(self.repeats, size, _MOST_NOISY_GAP), _LEAST_NOISY_GAP)
        self.countdown = min(self.countdown, self.gap)

    @np.errstate(all="ignore")
    def _constraint_columns(
        self, repeat: Repeat, second: Outcome, is_proof: bool
    ) -> list[tuple[list[float], float, float]]:
        """Return each differing constraint's recent values, its first value, and the difference."""
        first, again = self.awaited.pop(repeat.point.tobytes(), None), second.constraints
        recent = np.array(self.recent_constraints)
        if first is None or again is None or not first.size == again.size == recent.shape[-1]:
            return []
        changed = np.flatnonzero((first != again) & np.isfinite(first) & np.isfinite(again))
        is_jump = np.abs(again - first)[changed] > _SUSPICIOUS * np.ptp(recent[:, changed], axis=0)
        if is_proof and (repeat.is_exact or is_jump.any()):
            self._note_constraints(np.array([first, again]))
        return [
            (recent[:, i].tolist(), float(first[i]), float(abs(again[i] - first[i])))
            for i in changed
        ]

    @np.errstate(all="ignore")
    def _note_constraints(self, rows: Array) -> None:
        differences = np.ptp(np.nan_to_num(rows, posinf=0.0, neginf=0.0), axis=0)
        if differences.any():
            known = self.constraint_noise if self.constraint_noise.size == differences.size else 0.0
            self.constraint_noise = np.maximum(differences, known)

    # The decision

    def confirm_noise(self, difference: float = 0.0) -> None:
        """Note that one point has given two different results."""
        self.is_noisy, self.is_exact = True, False
        self.last_difference = difference or self.last_difference

    def note_new_best(self) -> None:
        """Where values tie, equal repeats say nothing of a value that none of them has given."""
        if self.is_exact and often_tie(self.first_values):
            self.is_exact = False

    def doubt_exactness(self) -> None:
        """Demand the most repeats from now on. Rare noise looks like a kink, and may pass a few."""
        if self.doubts is None:
            self.doubts, self.is_exact = 0, False

    def assume_noise(self) -> None:
        """Take the user's word for it."""
        if self.measures_noise:
            self.confirm_noise()
        self.noise_share, self.gap = 0.5, _LEAST_NOISY_GAP

    def _look_for_exactness(self, proposal: Proposal, outcome: Outcome) -> None:
        values = self.first_values
        # A tie between two points that are nearly the same says nothing.
        if len(values) < _COMPARED_VALUES and not (
            proposal.is_near_duplicate and outcome.value in values
        ):
            values.append(outcome.value)
        self.has_scattered |= proposal.is_noiseless is False and not outcome.has_constraints
        # A test of smoothness looks at the objective alone, and keeps to one seed.
        if proposal.is_noiseless and not outcome.has_constraints:
            self.is_exact = (
                not self.is_noisy and self.repeats_needed(np.array([outcome.value])) == 1
            )

    @property
    def has_ties(self) -> bool:
        return not self.is_exact and often_tie([*self.first_values, *self.recent])

    def tied_range(self, value: float) -> float:
        """Return how far a value may be off while repeats of it often agree, or else 0."""
        values = [*self.first_values, *self.recent, value]
        return max(values) - min(values) if self.has_ties and math.isfinite(value) else 0.0

    @property
    def seems_exact(self) -> bool:
        """This is weaker than `is_exact`: there is no noise above 1e-6 of the values' spread."""
        is_plain = self.has_agreed and not (self.is_noisy or self.is_stochastic or self.has_ties)
        return self.is_exact or is_plain

    def repeats_needed(self, values: Array, jobs_left: float = math.inf) -> int:
        """Return how many repeats must give these values again, to show an exact function."""
        rate, known = max(tie_rate(self.first_values), tie_rate(self.recent)), self.first_values
        is_unknown = len(known) < _FEW_VALUES and all(map(_is_simple, [*values.tolist(), *known]))
        is_doubtful = self.is_stochastic or self.has_scattered or self.doubts is not None
        if is_doubtful or is_unknown or rate == 1:
            count = _MOST_REPEATS
        else:
            count = math.ceil(math.log(_FALSE_EXACTNESS) / math.log(rate)) if rate else 1
        return int(min(count, _MOST_REPEATS, max(jobs_left, _LEAST_REPEATS_AT_END)))

    def judge(self, point: RepeatedPoint, matches_memory: bool, needed: int) -> None:
        """Decide by a point's fresh results. A remembered one may be rounded, and only agree."""
        if point.differs:
            self.confirm_noise(float(np.ptp(point.values, axis=0)[0]))
            self._note_constraints(np.array(point.constraints))
        elif point.values and not self.is_noisy:
            # No constraint's value is remembered, so it takes one more result to compare those.
            is_remembered = matches_memory and not point.constraints[0].size
            self.is_exact |= len(point.values) >= (needed if is_remembered else needed + 1)

    def forget_values(self) -> None:
        self.recent = []

    def forget_points(self) -> None:
        self.sample, self.recent, self.recent_constraints = None, [], []

    def to_record(self) -> Plain:
        return {
            "recent_values": self.recent,
            "last_sample": self.sample,
            "is_noisy": self.is_noisy,
            "constraint_noise": self.constraint_noise,
            "first_values": self.first_values,
            "doubts": self.doubts,
            "last_difference": self.last_difference,
            "noise_share": self.noise_share,
            "repeats": self.repeats,
            "failure_rate": self.failure_rate,
            "chance_rate": self.chance_rate,
        }

    def restore(self, record: Plain) -> None:
        self.recent, self.sample = record["recent_values"], record["last_sample"]
        self.is_noisy, self.noise_share = record["is_noisy"], record["noise_share"]
        self.constraint_noise = record["constraint_noise"]
        self.last_difference, self.doubts = record["last_difference"], record["doubts"]
        self.repeats, self.first_values = record["repeats"], record["first_values"]
        self.failure_rate, self.chance_rate = record["failure_rate"], record["chance_rate"]


def tie_rate(values: Sequence[float]) -> float:
    """Return the chance that two of the values, drawn at random, are equal."""
    pairs = sum(count * (count - 1) for count in Counter(values).values())
    return pairs / (len(values) * (len(values) - 1)) if pairs else 0.0


def often_tie(values: Sequence[float]) -> bool:
    """Return whether the values tie so often that two equal ones may be chance."""
    return tie_rate(values) > _MANY_TIES


def _is_simple(value: float) -> bool:
    """Return whether a value may well be a count, or a share of a few trials."""
    if not math.isfinite(value):
        return False
    return float(Fraction(value).limit_denominator(_SIMPLE_DENOMINATOR)) == value


def _share_of_noise(recent: list[float], first: float, difference: float) -> float:
    """Return twice the share of recent values that lie closer to f(x) than its repeat does."""
    others = [abs(value - first) for value in recent if value != first]
    return 2 * sum(other < difference for other in others) / max(len(others), 1)


def _effect_of_offset(recent: list[float], value: float) -> float:
    """Return the largest change of a value that a repeat's offset explains.

    The distance to the median counts too, since after a restart the spread is still that of
    shorter steps.
    """
    median = sorted(recent)[len(recent) // 2]
    return _SUSPICIOUS * max(_interquartile_range(recent), abs(value - median))


def _interquartile_range(values: list[float]) -> float:
    ranked = sorted(values)
    return ranked[3 * len(ranked) // 4] - ranked[len(ranked) // 4] if ranked else 0.0
