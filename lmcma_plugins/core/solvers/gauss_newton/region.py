"""The trust region has a radius, a unit along each coordinate, and a floor that noise sets."""

from __future__ import annotations

import math

import numpy as np

from ...problem.types import Array, typical_size
from .point import FitSample

_FIRST_RADIUS, SHORTEST = 0.2, 1e-11  # Radii are in units.
_SHRINKING = 0.6  # The radius shrinks by this factor in each job length of failed steps.
_LEAST_CHANGE, _MOST_CHANGE = 0.3, 4.0  # One result changes the radius within these factors.
GOOD_RATIO, POOR_RATIO = 0.6, 0.1  # These are ratios of the actual decrease to the predicted one.
_SIGNAL = 3  # A step of the least radius changes the residuals by this many times the noise.
_MOST_NARROWING = 100  # A coordinate's unit shrinks by at most the root of this.
_TOO_LONG = 30  # A unit of this many times the reach of the linear model is cut to that reach.


class FitRegion:
    def __init__(self, unit: Array, noise: float = 0.0) -> None:
        self.radius, self.unit = _FIRST_RADIUS, unit
        self.longest_unit = unit
        self.noise = noise  # This is the norm of the noise in one result's weighted residuals.
        self.least_radius = SHORTEST

    def value_noise(self, sample: FitSample) -> float:
        """Return the standard deviation of the sample's value."""
        return self.noise * (2 * math.sqrt(sample.value) + self.noise) / math.sqrt(sample.count)

    @property
    def step_for_differences(self) -> float:
        """At about this step, in units, noise and the third derivative spoil a slope equally."""
        return float(0.3 * (self.least_radius / _SIGNAL) ** (1 / 3)) if self.noise else 0.0

    def follow(self, length: float, ratio: float) -> None:
        """Resize after a step that achieved ``ratio`` times its predicted decrease."""
        growth = 2.0 if ratio > GOOD_RATIO else 1.2 if ratio > POOR_RATIO else _SHRINKING
        change = min(max(growth * length / self.radius, _LEAST_CHANGE), _MOST_CHANGE)
        self.resize(change * self.radius)

    def shrink(self, time: float) -> None:
        """Shrink after ``time`` job lengths of steps without a decrease."""
        self.resize(self.radius * _SHRINKING ** min(time, 1.0))

    def resize(self, radius: float) -> None:
        self.radius = max(radius, self.least_radius)

    def shorten(self, reaches: Array) -> bool:
        """Cut the units that dwarf a feature of the model. Return whether there were any."""
        is_long = self.longest_unit > _TOO_LONG * reaches
        self.longest_unit = np.where(is_long, reaches, self.longest_unit)
        return bool(is_long.any())

    def adapt(self, norms: Array) -> None:
        """Adapt to the norms of the Jacobian's columns. A steep coordinate gets a shorter unit."""
        if not (np.isfinite(norms).all() and norms.any()):
            return
        changes = norms * self.longest_unit
        typical = float(typical_size(changes))
        narrowing = np.sqrt((changes / typical).clip(1.0, _MOST_NARROWING))
        self.unit = np.sqrt(self.unit * self.longest_unit / narrowing)
        self.least_radius = min(max(_SIGNAL * self.noise / typical, SHORTEST), _FIRST_RADIUS)
        self.resize(self.radius)
