"""Constraints as prices: an augmented Lagrangian that the evolution strategy ranks by.

With feasible points first, nearly every step fails where several constraints meet. Priced, they
leave a smooth bowl whose lowest point is the constrained optimum.
"""

from __future__ import annotations

import math

import numpy as np

from ...results.scores import penalty, violation_of
from ...stored import stored
from ...types import FEASIBLE, INFEASIBLE, WORST, Array, Score

_PRICE_RATE = 1.0  # a horizon; quicker prices would swing against the lagging mean
_STIFFNESS_RATE = 0.5  # of its logarithm, a horizon
_BALANCE = 1.0  # the part of the samples' spread that the penalties' curvature aims to cause


@stored("prices", "prices stiffness signed rows")
class Prices:
    def __init__(self, count: int) -> None:
        self.prices = np.zeros(count)
        self.stiffness = np.zeros(0)  # until a block of results has shown the scales
        self.signed = np.zeros(count, bool)  # a flag or a clipped value has no slope to price
        self.rows: list[Array] = []  # value, merit and constraints of the results of this block

    def score(self, value: float, constraints: Array) -> Score:
        """Constraints that have no price yet rank a point behind all that keep them."""
        priced = self.signed if self.stiffness.size else np.zeros(constraints.size, bool)
        if (violation := violation_of(constraints[~priced])) > 0:
            return INFEASIBLE, violation
        if priced.any():
            value += penalty(constraints[priced], self.prices[priced], self.stiffness[priced])
        return (FEASIBLE, value) if value < math.inf else WORST

    def observe(self, value: float, constraints: Array, block: int, horizon: float) -> None:
        if constraints.size != self.prices.size or not np.isfinite(constraints).all():
            return
        self.signed |= constraints < 0
        merit = value + (
            penalty(constraints, self.prices, self.stiffness) if self.stiffness.size else 0
        )
        self.rows.append(np.concatenate([[merit], constraints]))
        if len(self.rows) >= block:
            with np.errstate(all="ignore"):
                self._update(np.array(self.rows), len(self.rows) / horizon)
            self.rows = []

    def _update(self, rows: Array, horizons: float) -> None:
        spread, spreads, means = rows[:, 0].std(), rows[:, 1:].std(axis=0), rows[:, 1:].mean(axis=0)
        active = max(1, int(np.count_nonzero(self.prices)))
        wanted = _BALANCE * spread / math.sqrt(active) / spreads**2
        known = (wanted > 0) & (wanted < math.inf)
        if not self.stiffness.size:
            if known.any():
                self.stiffness = np.where(known, wanted, wanted[known].min())
            return
        # A constraint that is far from binding says nothing about the stiffness that it needs.
        known &= (self.prices > 0) | (rows[:, 1:].max(axis=0) > 0)
        change = np.log(np.where(known, wanted / self.stiffness, 1.0)).clip(-1, 1)
        self.stiffness = (self.stiffness * np.exp(_STIFFNESS_RATE * horizons * change)).clip(
            1e-300, 1e300
        )
        prices = self.prices + _PRICE_RATE * horizons * self.stiffness * means
        self.prices = np.where(np.isfinite(prices) & self.signed, np.maximum(prices, 0.0), 0.0)
