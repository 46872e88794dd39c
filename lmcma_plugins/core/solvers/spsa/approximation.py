"""Each pair's difference d moves the mean, and the average of the means is the answer.

The step is linear in d, so its expectation follows the gradient of the expected value. A step by
ranks would follow the gradient of the median.
"""

from __future__ import annotations

import math

import numpy as np

from ...problem.space import Space
from ...problem.types import Array, Plain
from .gains import PairBlock, first_rate

SEEDED_WIDTH = 0.3  # Pairs that share a seed begin with this width, in units.
_FIRST_PAIRS = 4  # The differences of this many pairs set the first rms(d).
_OUTLIER = 10  # The average begins anew if a difference asks for this many times the unit.
_CLIP = 6  # Differences are clipped at this many times rms(d).
_LEAST_MEMORY, _MEMORY_SHARE = 30, 0.1  # rms(d) covers max(30, 0.1 age) pairs.
_RECENCY = 2.5  # The average weighs pair t by about t^1.5.
_UNIT_RATE = 0.2  # ln(unit) moves this far over the pairs that show one coordinate's slope.
# Costs often have a pole at a bound, so steps shrink with the distance from it.
_CLEARANCE, _LEAST_DISTANCE, _LEAST_LEFT = 2, 0.1, 0.2
# A pair spans this many integer steps each way, or its points would round alike.
_INTEGER_WIDTH = 0.6
_PULL = 0.25  # The mean moves this share of the way to other replicas' means in a job length.
# After a jump, the unit is rescaled every 8 pairs, until a factor is 0.5 or more.
_RESCALING_PAIRS, _LAST_RESCALING = 8, 0.5
_LEAST_RESCALING, _MOST_RESCALINGS = 0.01, 3
# Steps stay within this many units, since on a steep wall a longer one would find a steeper one.
_LONGEST_STEP = 0.5
# The differences have calmed once rms(d) is below this share of its first value.
_CALM = 0.15
_PATIENCE = 100  # The mean has settled after this many times n + 4 + W / 4 pairs without a drift.


class Approximation:
    """This holds the iterate: mean -= rate * unit * z * d / rms(d), for a pair along z.

    The mean and its average are places in the box. A pair lies at mean +- width * unit * z. A
    *jump* moves the mean to a better point that was found outside SPSA.
    """

    def __init__(self, mean: Array, unit: Array, width: float) -> None:
        self.mean = self.average = mean
        self.level = 0.0  # This is the average of the values, with the weights of `average`.
        self.unit, self.width = unit, width
        self.rate = 0.0  # The first result sets it, since it depends on the number of workers.
        self.square = 0.0  # This is the recent mean of d^2 for a pair of full width.
        # The age counts pairs too, but a drift of the mean lowers it.
        self.pairs, self.age = 0, 0.0
        self.block = PairBlock(mean.size)
        # These two hold squared slopes (d / width)^2. The first is zero unless a rescaling is due.
        self.square_before_jump = 0.0
        self.squares_after_jump: list[float] = []
        self.rescalings = 0
        self.first_square = 0.0  # This is `square` at the end of the first block.
        self.largest_rms = 0.0  # The largest rms(d) so far bounds what curvature can cause.

    def after_jump(self, place: Array, gap: float) -> Approximation:
        new = Approximation(place, self.unit, self.width)
        new.level, new.pairs, new.rate = self.level + gap, 1, self.rate
        new.square_before_jump, new.largest_rms = self.square / self.width**2, self.largest_rms
        return new

    def rescale_after_jump(self, difference: float, width: float) -> bool:
        """Shrink the unit as the slopes have shrunk with a jump. Return whether it has changed.

        The slopes vanish where all seeds have the same optimum, and stay where the optima differ.
        """
        self.squares_after_jump.append((difference / width) ** 2)
        if len(self.squares_after_jump) < _RESCALING_PAIRS:
            return False
        share = min(
            max(
                math.sqrt(float(np.mean(self.squares_after_jump)) / self.square_before_jump),
                _LEAST_RESCALING,
            ),
            1.0,
        )
        self.unit, self.squares_after_jump = share * self.unit, []
        self.rescalings, self.largest_rms = self.rescalings + 1, share**2 * self.largest_rms
        goes_on = share < _LAST_RESCALING and self.rescalings < _MOST_RESCALINGS
        self.square_before_jump *= share**4 if goes_on else 0.0
        return True

    def after_outlier(self, difference: float, initial_steps: Array) -> Approximation | None:
        """Return a new approximation with a longer unit if the difference dwarfs all before it.

        Such a slope comes from a rare seed, which steps that suit the other seeds would ignore.
        """
        if self.pairs <= _FIRST_PAIRS or not self.largest_rms:
            return None
        growth = abs(difference) / (_CLIP * self.largest_rms)
        if growth < _OUTLIER or np.median(initial_steps / self.unit) < _OUTLIER:
            return None
        new = Approximation(
            self.average, np.minimum(growth * self.unit, initial_steps), SEEDED_WIDTH
        )
        new.level, new.pairs = self.level, 1
        return new

    def units(self, space: Space) -> Array:
        box = space.box
        distance = (
            np.minimum(self.mean - box.lower, box.upper - self.mean) + _LEAST_DISTANCE * self.unit
        )
        units: Array = self.unit / np.hypot(1, _CLEARANCE * self.unit / distance)
        return units

    def half_widths(self, width: float, space: Space) -> Array:
        """Return the distance from the mean to either point of a pair, along each coordinate."""
        integer_steps = space.integer_steps(space.box.encode(self.mean))
        return np.maximum(
            width * self.units(space),
            0.0 if integer_steps is None else _INTEGER_WIDTH * integer_steps,
        )

    def inside(self, place: Array, space: Space) -> Array:
        """Clip a place, so that a float goes most of the way from the mean to a bound at most."""
        box, share = space.box, np.zeros(place.size)
        share[space.continuous] = _LEAST_LEFT
        lower, upper = (end - share * end + share * self.mean for end in (box.lower, box.upper))
        return np.asarray(place.clip(lower, upper).clip(box.lower, box.upper))

    def slope(self, difference: float, is_narrow: bool) -> float:
        """Return d / rms(d), and update rms(d).

        The divisor comes from the earlier pairs, since d's own share would damp rare, large values.
        """
        difference *= 2 if is_narrow and self.block.is_smooth else 1
        limit = _CLIP * math.sqrt(self.square) if self.square else math.inf
        difference = min(max(difference, -limit), limit)
        before = self.square if self.pairs > _FIRST_PAIRS else 0.0
        memory = min(self.pairs + 1, max(_LEAST_MEMORY, _MEMORY_SHARE * self.age))
        self.square += (difference * difference - self.square) / memory
        self.largest_rms = max(self.largest_rms, math.sqrt(self.square))
        return difference / math.sqrt(before or self.square or 1.0)

    def step(self, z: Array, slope: float, space: Space, workers: float) -> None:
        """Move the mean against the slope along z, whose entries have a size of about one."""
        units, old = self.units(space), self.mean
        self.rate = self.rate or first_rate(z.size, workers)
        length = min(max(self.rate * slope, -_LONGEST_STEP), _LONGEST_STEP)
        self.mean = self.inside(old - length * z * units, space)
        self.block.add_step((self.mean - old) / units)
        # E[(slope^2 - 1) (z_i^2 - 1)] is twice coordinate i's share of the squared slope.
        rate = _UNIT_RATE / 2 / (z.size + workers / 4 + self.age / 50)
        shares = np.minimum(z * z - 1, 9.0) * (min(slope * slope, 9.0) - 1)
        self.unit = self.unit * np.exp(-rate * (shares - shares.mean()))
        self.pairs, self.age = self.pairs + 1, self.age + 1
        self.average = self.average + self._weight * (self.mean - self.average)

    @property
    def _weight(self) -> float:
        return min(_RECENCY / (self.age + 1), 1.0)

    def follow(self, centre: Array, workers: float) -> None:
        """Pull the mean towards a pair's centre, since nothing else keeps replicas together."""
        self.mean = self.mean + _PULL / (workers + 1) * (centre - self.mean)

    def adapt_gains(self, difference: float, value: float, is_narrow: bool, workers: float) -> None:
        """Note a pair and its mean ``value``. Adapt the rate and width at the end of a block."""
        self.level += self._weight * (value - self.level)
        self.block.add_values(difference, value, is_narrow)
        if self.block.is_full(self.age, workers):
            factor, age_factor = self.block.rate_change(self.age, workers)
            self.rate, self.age = self.rate * factor, self.age * age_factor
            width = self.block.next_width(self.width, self.rate, self.age)
            self.square *= (width / self.width) ** 2 if self.block.is_smooth else 1.0
            self.width = width
            self.first_square = self.first_square or self.square
            self.block.begin()

    @property
    def calming(self) -> float:
        """This is rms(d) as a share of what it was after the first block."""
        return math.sqrt(self.square / self.first_square) if self.first_square else 1.0

    @property
    def has_calmed(self) -> bool:
        return 0 < self.calming < _CALM

    def has_settled(self, workers: float) -> bool:
        return self.age > _PATIENCE * (self.mean.size + 4 + workers / 4)

    def to_record(self) -> Plain:
        return {
            "mean": self.mean,
            "average": self.average,
            "level": self.level,
            "unit": self.unit,
            "width": self.width,
            "rate": self.rate,
            "mean_square": self.square,
            "pairs": self.pairs,
            "age": self.age,
        }

    @classmethod
    def from_record(cls, record: Plain) -> Approximation:
        new = cls(record["mean"], record["unit"], record["width"])
        new.average, new.level, new.rate = record["average"], record["level"], record["rate"]
        new.square, new.pairs, new.age = record["mean_square"], record["pairs"], record["age"]
        return new
