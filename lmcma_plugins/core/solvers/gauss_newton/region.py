"""The trust region: its size, its unit along each coordinate, and the noise that it must exceed."""

from __future__ import annotations

import math

import numpy as np

from ...problem.types import Array
from .point import FitSample

_FIRST_RADIUS, SHORTEST = 0.2, 1e-11  # in units
_SHRINKING = 0.6  # for each job length of steps that miss
_LEAST_CHANGE, _MOST_CHANGE = 0.3, 4.0  # with one result
GOOD_RATIO, POOR_RATIO = 0.6, 0.1  # of the gain to the predicted one
_SIGNAL = 3  # times the noise, that a step of the least radius changes the residuals by
_MOST_NARROWING = 100  # of a coordinate's unit, squared


class FitRegion:
    def __init__(self, unit: Array) -> None:
        self.radius, self.unit = _FIRST_RADIUS, unit
        self.noise = 0.0  # the norm of what one result's weighted residuals are off by
        self.least = SHORTEST

    def luck(self, sample: FitSample) -> float:
        """The standard deviation of its value."""
        return self.noise * (2 * math.sqrt(sample.value) + self.noise) / math.sqrt(sample.count)

    @property
    def step_for_differences(self) -> float:
        """In units. Noise and the third derivative spoil a slope alike at about this length."""
        return float(0.3 * (self.least / _SIGNAL) ** (1 / 3)) if self.noise else 0.0

    def follow(self, length: float, ratio: float) -> None:
        """A step has gained that share of what the model predicted."""
        growth = 2.0 if ratio > GOOD_RATIO else 1.2 if ratio > POOR_RATIO else _SHRINKING
        change = min(max(growth * length / self.radius, _LEAST_CHANGE), _MOST_CHANGE)
        self.resize(change * self.radius)

    def shrink(self, time: float) -> None:
        """After so many job lengths of steps without a gain."""
        self.resize(self.radius * _SHRINKING ** min(time, 1.0))

    def resize(self, radius: float) -> None:
        self.radius = max(radius, self.least)

    def adapt(self, norms: Array, initial_steps: Array) -> None:
        """To the norms of the Jacobian's columns. A steep coordinate gets a shorter unit."""
        if not (np.isfinite(norms).all() and norms.any()):
            return
        changes = norms * initial_steps
        typical = float(np.median(changes[changes > 0]))
        narrowing = np.sqrt(np.clip(changes / typical, 1.0, _MOST_NARROWING))
        self.unit = np.sqrt(self.unit * initial_steps / narrowing)
        self.least = min(max(_SIGNAL * self.noise / typical, SHORTEST), _FIRST_RADIUS)
        self.resize(self.radius)
