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


class Lagrangian:
    def __init__(self, count: int) -> None:
        self.multipliers = np.zeros(count)
        self.penalties = np.zeros(0)  # This is empty until a block of results has shown the scales.
        # These constraints have been negative. A flag or a clipped value never is, and has no slope
        # for a multiplier.
        self.signed = np.zeros(count, bool)
        # Each result of this block has a row: its merit, and then its constraints.
        self.rows: list[Array] = []

    def score(self, value: float, constraints: Array) -> Score:
        """Return the score. A point ranks behind if it breaks a constraint without a multiplier."""
        included = self.signed if self.penalties.size else np.zeros(constraints.size, bool)
        if (violation := violation_of(constraints[~included])) > 0:
            return INFEASIBLE, violation
        if included.any():
            value += penalty(
                constraints[included], self.multipliers[included], self.penalties[included]
            )
        return (FEASIBLE, value) if value < math.inf else WORST

    def observe(self, value: float, constraints: Array, block: int, horizon: float) -> None:
        if constraints.size != self.multipliers.size or not np.isfinite(constraints).all():
            return
        self.signed |= constraints < 0
        merit = value + (
            penalty(constraints, self.multipliers, self.penalties) if self.penalties.size else 0
        )
        self.rows.append(np.concatenate([[merit], constraints]))
        if len(self.rows) >= block:
            with np.errstate(all="ignore"):
                self._update(np.array(self.rows), len(self.rows) / horizon)
            self.rows = []

    def _update(self, rows: Array, horizons: float) -> None:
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
        multipliers = self.multipliers + _MULTIPLIER_RATE * horizons * self.penalties * means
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
