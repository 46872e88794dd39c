"""Under constraints, the evolution strategy ranks its samples by an augmented Lagrangian.

With feasible points first, nearly every step fails where several constraints meet. The Lagrangian
is a smooth bowl whose lowest point is the constrained optimum.
"""

from __future__ import annotations

import math

import numpy as np

from ...problem.evaluation import penalty, violation_of
from ...problem.types import FEASIBLE, INFEASIBLE, WORST, Array, Plain, Score

# Both rates are per *horizon*, which is n + max(workers, window) results. Quicker multipliers would
# oscillate against the lagging mean.
_MULTIPLIER_RATE = 1.0
_PENALTY_RATE = 0.5  # The logarithms of the penalty parameters move at this rate.
_BALANCE = 1.0  # The penalties' curvature aims to cause this part of the samples' spread.
# Under noise, a multiplier that is too large drowns the ranks, and at a kink or a weak constraint
# nothing pushes it back. So it falls unless the samples' mean exceeds this share of the noise.
_LEAK = 0.02
_MOST_NOISE = 30  # It falls quickly while its noise is so many times the objective's spread.


class Lagrangian:
    def __init__(self, count: int) -> None:
        self.multipliers = np.zeros(count)
        self.penalties = np.zeros(0)  # This is empty until a block of results has shown the scales.
        # These constraints have been negative. A flag or a clipped value never is, and has no slope
        # for a multiplier.
        self.signed = np.zeros(count, bool)
        # Each result of this block has a row: its value, its merit, and then its constraints.
        self.rows: list[Array] = []

    def score(self, value: float, constraints: Array) -> Score:
        """Return the score. A point ranks behind if it breaks a constraint without a multiplier."""
        included = self.signed if self.penalties.size else np.zeros(constraints.size, bool)
        if (violation := violation_of(constraints[~included])) > 0:
            return INFEASIBLE, violation
        merit = self._merit(value, constraints)
        return (FEASIBLE, merit) if merit < math.inf else WORST

    def _merit(self, value: float, constraints: Array) -> float:
        if not (self.penalties.size and (signed := self.signed).any()):
            return value
        return value + penalty(
            constraints[signed], self.multipliers[signed], self.penalties[signed]
        )

    def luck(self, noise: Array) -> float:
        """Return what a change of the constraints by their ``noise`` is worth."""
        return float(self.multipliers @ noise) if noise.size == self.multipliers.size else 0.0

    def observe(
        self, value: float, constraints: Array, noise: Array, block: int, horizon: float
    ) -> None:
        """Take in a sample. ``noise`` has each constraint's, or is empty if all are exact."""
        if constraints.size != self.multipliers.size or not np.isfinite(constraints).all():
            return
        self.signed |= constraints < 0
        self.rows.append(np.concatenate([[value, self._merit(value, constraints)], constraints]))
        if len(self.rows) >= block:
            rows, self.rows = np.array(self.rows), []
            is_noisy, horizons = noise.size == constraints.size, len(rows) / horizon
            with np.errstate(all="ignore"):
                self._update(rows[:, 1:], _LEAK * noise if is_noisy else 0.0, horizons)
                if is_noisy and self.penalties.size:
                    self._limit_noise(rows[:, 0], rows[:, 2:], noise, horizons)

    def _limit_noise(
        self, values: Array, constraints: Array, noise: Array, horizons: float
    ) -> None:
        """Shrink the terms of the constraints that are kept, if their noise hides the objective."""
        slopes = self.multipliers + self.penalties * noise / 3  # `noise` is about three deviations.
        share = _MOST_NOISE * values.std() / (slopes * noise)
        is_due = (constraints.mean(axis=0) <= _LEAK * noise) & (share > 0) & (share < 1)
        factors = np.where(is_due, share, 1.0) ** min(horizons, 1.0)
        self.multipliers, self.penalties = self.multipliers * factors, self.penalties * factors

    def _update(self, rows: Array, leaks: Array | float, horizons: float) -> None:
        spread, spreads, means = rows[:, 0].std(), rows[:, 1:].std(axis=0), rows[:, 1:].mean(axis=0)
        active = max(1, int(np.count_nonzero(self.multipliers)))
        wanted = _BALANCE * spread / math.sqrt(active) / spreads**2
        known = (wanted > 0) & (wanted < math.inf)
        if not self.penalties.size:
            if known.any():
                self.penalties = np.where(known, wanted, wanted[known].min())
            return
        # A constraint that is far from binding says nothing about the penalty that it needs.
        known &= (self.multipliers > 0) | (rows[:, 1:].max(axis=0) > 0)
        change = np.log(np.where(known, wanted / self.penalties, 1.0)).clip(-1, 1)
        self.penalties = (self.penalties * np.exp(_PENALTY_RATE * horizons * change)).clip(
            1e-300, 1e300
        )
        excess = means - leaks
        multipliers = self.multipliers + _MULTIPLIER_RATE * horizons * self.penalties * excess
        self.multipliers = np.where(
            np.isfinite(multipliers) & self.signed, np.maximum(multipliers, 0.0), 0.0
        )

    def to_record(self) -> Plain:
        return {"multipliers": self.multipliers, "penalties": self.penalties, "signed": self.signed}

    @classmethod
    def from_record(cls, record: Plain) -> Lagrangian:
        new = cls(record["multipliers"].size)
        new.multipliers, new.penalties, new.signed = (
            record[name] for name in ("multipliers", "penalties", "signed")
        )
        return new
