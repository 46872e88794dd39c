"""Stochastic approximation: each pair's difference moves the mean, and the answer is its average.

The step is linear in the difference, so its expectation follows the slope of the expected value.
A rank's would follow that of the median.
"""

from __future__ import annotations

import math

import numpy as np

from ...problem.space import Space
from ...problem.types import Array, Plain
from .gains import PairBlock, first_rate

SEEDED_WIDTH = 0.3  # in first steps
_FIRST_PAIRS = 4  # whose differences set the scale
_SURPRISE = 10  # the least growth of the unit for which the average begins anew
_CLIP = 6  # times the root mean square of the differences
_LEAST_MEMORY, _MEMORY_SHARE = 30, 0.1  # of that mean: in pairs, and of the age
_RECENCY = 2.5  # the average weighs pair t by about t^1.5
_UNIT_RATE = 0.2  # of ln unit, over the pairs that show one coordinate's slope
# Costs often have a pole at a bound, so steps shrink with the distance from it.
_CLEARANCE, _LEAST_ROOM, _LEAST_LEFT = 2, 0.1, 0.2
_GRAIN = 0.6  # of the gap between whole values: twins that are nearer would round alike
_PULL = 0.25  # for each job length, towards the other replicas' means
_LANDING, _LANDED = 8, 0.5  # pairs; and a change of the unit so small that it is the last
_SHARPEST, _MOST_LANDINGS = 0.01, 3
_LONGEST_STEP = 0.5  # units; on a steep wall, a longer one would find a steeper one
_CALM = 0.15
_PATIENCE = 100  # horizons without a drift


class Approximation:
    """Places are in the box. A step is ``rate`` units along each coordinate, on average."""

    def __init__(self, mean: Array, unit: Array, width: float) -> None:
        self.mean = self.average = mean
        self.level = 0.0  # the values' average, with the same weights
        self.unit, self.width = unit, width
        self.rate = 0.0  # until the first result tells the number of workers
        self.square = 0.0  # of a wide pair's difference, on recent average
        self.pairs, self.age = 0, 0.0  # a drift makes it younger
        self.block = PairBlock(mean.size)
        self.steepness = 0.0  # the slope's square along a unit, before a jump
        self.landing: list[float] = []  # the same after it
        self.landings = 0
        self.first_square = 0.0  # after the first block
        self.largest = 0.0  # of rms(difference) so far, which bounds what curvature can cause

    def after_jump(self, place: Array, gap: float) -> Approximation:
        new = Approximation(place, self.unit, self.width)
        new.level, new.pairs, new.rate = self.level + gap, 1, self.rate
        new.steepness, new.largest = self.square / self.width**2, self.largest
        return new

    def land(self, difference: float, width: float) -> bool:
        """After a jump, steps shrink as the slopes have. Return whether the unit has changed.

        They vanish where all seeds have the same optimum, and stay where they differ.
        """
        self.landing.append((difference / width) ** 2)
        if len(self.landing) < _LANDING:
            return False
        share = min(max(math.sqrt(float(np.mean(self.landing)) / self.steepness), _SHARPEST), 1.0)
        self.unit, self.landing = share * self.unit, []
        self.landings, self.largest = self.landings + 1, share**2 * self.largest
        self.steepness *= share**4 * (share < _LANDED and self.landings < _MOST_LANDINGS)
        return True

    def after_surprise(self, difference: float, initial_steps: Array) -> Approximation | None:
        """A rare seed's slope may dwarf the others'. Steps that suit those would ignore it."""
        if self.pairs <= _FIRST_PAIRS or not self.largest:
            return None
        growth = abs(difference) / (_CLIP * self.largest)
        if growth < _SURPRISE or np.median(initial_steps / self.unit) < _SURPRISE:
            return None
        new = Approximation(
            self.average, np.minimum(growth * self.unit, initial_steps), SEEDED_WIDTH
        )
        new.level, new.pairs = self.level, 1
        return new

    def units(self, space: Space) -> Array:
        box = space.box
        room = np.minimum(self.mean - box.lower, box.upper - self.mean) + _LEAST_ROOM * self.unit
        units: Array = self.unit / np.hypot(1, _CLEARANCE * self.unit / room)
        return units

    def reach(self, width: float, space: Space) -> Array:
        """From the mean to a twin, along each coordinate."""
        integer_steps = space.integer_steps(space.box.encode(self.mean))
        return np.maximum(
            width * self.units(space), 0.0 if integer_steps is None else _GRAIN * integer_steps
        )

    def inside(self, place: Array, space: Space) -> Array:
        """Most of the way to a bound at most, unless its values are whole."""
        box, share = space.box, np.zeros(place.size)
        share[space.continuous] = _LEAST_LEFT
        lower, upper = (end - share * end + share * self.mean for end in (box.lower, box.upper))
        return np.asarray(place.clip(lower, upper).clip(box.lower, box.upper))

    def slope(self, difference: float, is_narrow: bool) -> float:
        """In root mean squares, of the pairs before: its own size would damp rare, large ones."""
        difference *= 2 if is_narrow and self.block.is_smooth else 1
        limit = _CLIP * math.sqrt(self.square) if self.square else math.inf
        difference = min(max(difference, -limit), limit)
        before = self.square if self.pairs > _FIRST_PAIRS else 0.0
        memory = min(self.pairs + 1, max(_LEAST_MEMORY, _MEMORY_SHARE * self.age))
        self.square += (difference * difference - self.square) / memory
        self.largest = max(self.largest, math.sqrt(self.square))
        return difference / math.sqrt(before or self.square or 1.0)

    def step(self, z: Array, slope: float, space: Space, workers: float) -> None:
        """Against the slope along z, whose entries are about one."""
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
        """Each replica has a mean of its own, and nothing else would keep them together."""
        self.mean = self.mean + _PULL / (workers + 1) * (centre - self.mean)

    def review(self, difference: float, value: float, is_narrow: bool, workers: float) -> None:
        """After a step: ``value`` is the pair's mean."""
        self.level += self._weight * (value - self.level)
        self.block.add_values(difference, value, is_narrow)
        if self.block.is_full(self.age, workers):
            factor, youth = self.block.rate_change(self.age, workers)
            self.rate, self.age = self.rate * factor, self.age * youth
            width = self.block.next_width(self.width, self.rate, self.age)
            self.square *= (width / self.width) ** 2 if self.block.is_smooth else 1.0
            self.width = width
            self.first_square = self.first_square or self.square
            self.block.begin()

    @property
    def calming(self) -> float:
        """The size of the differences, over what it was at first."""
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
