"""Where the descent moves: in the box itself, since the map into it would bend every model."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ...space.box import Box
from ...stored import stored
from ...types import Array


@stored("frame", "free unit box")
@dataclass(frozen=True)
class Frame:
    """A *place* is in the box, and a *point* in the search space. Steps are in ``unit``."""

    free: Array  # the indices of the continuous coordinates
    unit: Array  # their first step sizes
    box: Box

    def place_of(self, point: Array) -> Array:
        return self.box.decode(point)

    def point_of(self, place: Array) -> Array:
        return self.box.encode(place)

    def room(self, place: Array) -> tuple[Array, Array]:
        """The steps to the lower and to the upper bounds."""
        with np.errstate(over="ignore"):
            return self.step(place, self.box.lower), self.step(place, self.box.upper)

    def moved(self, place: Array, step: Array) -> Array:
        """It stops at the bounds."""
        place = place.copy()
        place[self.free] += step * self.unit
        return place if self.box.unbounded else place.clip(self.box.lower, self.box.upper)

    def step(self, start: Array, end: Array) -> Array:
        step: Array = (end - start)[self.free] / self.unit
        return step
