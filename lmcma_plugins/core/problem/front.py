"""The front holds the non-dominated feasible results, and the scale that they span."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from .dominance import LARGEST, LARGEST_VALUE, ideal_and_range, thinned, volumes, without_penalties
from .types import HELD_NUMBERS, Array, Categories, Plain, carried_categories, carried_over

_MOST_MEMBERS, _LEAST_CAPACITY = 1000, 20
_KEPT = 0.9  # A full front is thinned to this share of its capacity.
_RECENT = 64  # The spread of this many results stands in for a range that the front lacks.
_SPREAD = 4  # The spread is this many median absolute deviations.
_RESCALE = 0.2  # The scale is measured again once this share of the members is new.
_BEYOND = 1.3  # A member with a scaled value above this extends the front.
_DUPLICATE = 1e-4  # Scaled values that are this close in every objective are near duplicates.
# A single member has no range, and the spread of the samples may dwarf the true range.
_DUPLICATE_OF_ONLY_MEMBER = 1e-12
_LARGEST_GAIN = 0.1  # A larger gain of hypervolume shows only that the scale was wrong.
_MEMORY, _LONG_MEMORY = 4.0, 0.05  # Gains are remembered for 4 steps plus 5% of all results.
_TIE_BREAK = 0.01  # The sum of the objectives has this weight beside the worst of them.


@dataclass
class FrontPoint:
    x: Array
    categories: Categories
    values: Array
    number: int  # This many results came before this one.


class Front:
    """The *members* of the front are the feasible results that no other result dominates."""

    def __init__(self) -> None:
        self.members: list[FrontPoint] = []
        self.values = np.zeros((0, 0))  # Row i has the values of member i.
        # Until a result is feasible, this is the one with the least violation.
        self.nearest: FrontPoint | None = None
        self.violation = math.inf
        self.recent: list[Array] = []  # These are the values of recent results, feasible or not.
        self.first: list[Array] = []  # As many of the first results show the values far from it.
        self.ideal = self.scale = np.zeros(0)
        self.changes = 0  # This many members have joined since the scale was measured.
        self.covered = np.zeros(0)  # This is the hypervolume along each ray.
        self.gain = 0.0  # The last result has added this much hypervolume.

    @property
    def objectives(self) -> int:
        """This is the number of objectives, or 0 until a result has had values."""
        return self.scale.size

    @property
    def answer(self) -> list[FrontPoint]:
        """The answer is the members by their first objective, or the least violating result."""
        ranked = sorted(self.members, key=lambda member: member.values.tolist())
        return ranked if self.nearest is None else [self.nearest]

    @property
    def spread(self) -> Array:
        """This is the spread of recent values, or the scale where those are all the same."""
        recent = np.clip(self.recent, -LARGEST_VALUE, LARGEST_VALUE)
        deviations = np.abs(recent - np.median(recent, axis=0))
        typical, largest = _SPREAD * np.median(deviations, axis=0), deviations.max(axis=0)
        return np.where(typical > 0, typical, np.where(largest > 0, largest, self.scale))

    @staticmethod
    def fading(evaluations: int, step: float) -> float:
        """Return the factor by which each result discounts earlier gains of hypervolume."""
        return 1 - 1 / (_MEMORY * step + _LONG_MEMORY * evaluations)

    def scaled(self, values: Array) -> Array:
        """Return the values on the scale in which the front spans 0 to 1."""
        with np.errstate(over="ignore"):
            shares: Array = ((values - self.ideal) / self.scale).clip(-LARGEST, LARGEST)
        return shares

    def leaders(self, positions: Array) -> list[FrontPoint]:
        """Return the best member at each position, by the augmented Chebyshev scalarization."""
        gaps = np.ascontiguousarray(self.scaled(self.values).T) - positions[:, :, None]
        lags = gaps.max(axis=1) + _TIE_BREAK * gaps.sum(axis=1)
        return [self.members[row] for row in lags.argmin(axis=1).tolist()]

    def add(self, member: FrontPoint, violation: float, is_near_duplicate: bool) -> None:
        """Add a result. A near duplicate of any point joins only if it dominates a member."""
        values = member.values
        if not (is_near_duplicate and self.recent):
            self.recent = [*self.recent[1 - _RECENT :], values]
            if len(self.first) < _RECENT:
                self.first.append(values)
        if not self.objectives:
            self.values, self.scale = np.zeros((0, values.size)), np.ones(values.size)
            self.rescale()
        if violation < self.violation:
            self.nearest, self.violation = member if violation else None, violation
        if violation or (self.values <= values).all(axis=1).any():
            return
        stays = (self.values < values).any(axis=1)
        if self.members and stays.all():
            distances = np.abs(self.scaled(self.values) - self.scaled(values)).max(axis=1)
            least_distance = _DUPLICATE if len(self.members) > 1 else _DUPLICATE_OF_ONLY_MEMBER
            if is_near_duplicate or distances.min() < least_distance:
                return
        self._admit(member, np.flatnonzero(stays))

    def _admit(self, member: FrontPoint, staying: Array) -> None:
        shares, before = self.scaled(member.values[None]), self.values
        self._keep(staying)
        self.members.append(member)
        self.values, self.changes = np.vstack([self.values, member.values]), self.changes + 1
        capacity = min(_MOST_MEMBERS, max(HELD_NUMBERS // (member.x.size + 1), _LEAST_CAPACITY))
        if len(self.members) > capacity:
            self._keep(thinned(self.scaled(self.values), int(_KEPT * capacity)))
        if shares.max() > _BEYOND:  # The old scale would hide this member's gain.
            self.rescale()
            self.gain = min(max(self.gain_over(before), 0.0), _LARGEST_GAIN)
            return
        covered = np.maximum(volumes(shares)[0], self.covered)
        self.gain = min(float((covered - self.covered).mean()), _LARGEST_GAIN)
        self.covered = covered
        if self.changes > _RESCALE * len(self.members):
            self.rescale()

    def _keep(self, rows: Array) -> None:
        if rows.size < len(self.members):
            self.members, self.values = [self.members[i] for i in rows.tolist()], self.values[rows]

    def rescale(self) -> None:
        rows = self.values[(np.abs(self.values) < LARGEST_VALUE).all(axis=1)]
        recent, first = (
            np.clip(values, -LARGEST_VALUE, LARGEST_VALUE) for values in (self.recent, self.first)
        )
        rows = without_penalties(rows, recent, first) if len(rows) else recent[-1:]
        self.ideal, extent = ideal_and_range(rows)
        scale = extent if extent.all() else np.where(extent > 0, extent, self.spread)
        self.scale = np.maximum(scale, 1 / LARGEST_VALUE)
        self.covered, self.changes = self._covered_by(self.values), 0

    def _covered_by(self, values: Array) -> Array:
        covered: Array = volumes(self.scaled(values)).max(axis=0, initial=0)
        return covered

    def gain_over(self, values: Array) -> float:
        """Return the hypervolume that the front has beyond that of some earlier values."""
        return float((self.covered - self._covered_by(values)).mean())

    def change_space(self, numbers: Array, fill: Array, choices: Sequence[int]) -> None:
        def carried(old: FrontPoint) -> FrontPoint:
            x = carried_over(old.x, numbers, fill)
            categories = carried_categories(old.categories, choices)
            return replace(old, x=x, categories=categories)

        self.members = [carried(member) for member in self.members]
        self.nearest = self.nearest and carried(self.nearest)

    def to_record(self) -> Plain:
        return {
            "members": [dict(vars(member)) for member in self.members],
            "nearest": None if self.nearest is None else dict(vars(self.nearest)),
            "violation": self.violation,
            "recent": self.recent,
        }

    def restore(self, record: Plain) -> None:
        self.members = [FrontPoint(**member) for member in record["members"]]
        self.nearest = record["nearest"] and FrontPoint(**record["nearest"])
        self.violation, self.recent = record["violation"], record["recent"]
        self.first = self.recent.copy()
        if self.recent:
            self.scale = np.ones(self.recent[0].size)
            self.values = np.reshape(
                [member.values for member in self.members], (-1, self.objectives)
            )
            self.rescale()
