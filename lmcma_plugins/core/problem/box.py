"""A smooth map takes the unbounded search space into the box of the bounds."""

from __future__ import annotations

import numpy as np

from .types import Array

_UNREACHABLE = 1e300  # This stands in for a missing bound, so that no inf - inf occurs.


class Box:
    """The map is the identity inside, a parabola within a margin of each bound, and then mirrored.

    The *vertices* of the parabolas are at lower - margin and upper + margin, and map to the bounds.
    Beyond them, the search space is tiled with *mirror images* of the interval between them.

    An optimum on a bound thus becomes the vertex of a parabola, which the search handles like any
    other minimum. Clipping would leave a plateau there, and plain reflection a kink.
    """

    def __init__(
        self, lower: Array, upper: Array, sigma0: Array, integer_steps: Array | None = None
    ) -> None:
        if integer_steps is not None:
            # A wide parabola would stretch the plateau of an end value beyond the least step.
            sigma0 = np.where(integer_steps > 0, integer_steps / 8, sigma0)
        self.lower = np.clip(lower, -_UNREACHABLE, upper)
        self.upper = np.clip(upper, self.lower, _UNREACHABLE)
        self.unbounded = not (np.isfinite(lower).any() or np.isfinite(upper).any())
        self.margin = np.maximum(np.minimum(sigma0, (self.upper - self.lower) / 4), 1e-300)

    @property
    def margin(self) -> Array:
        return self._margin

    @margin.setter
    def margin(self, margin: Array) -> None:
        self._margin = margin
        self._vertices = self.lower - margin, self.upper + margin
        self._width = self._vertices[1] - self._vertices[0] + 1e-300
        self._inner = self.lower + margin, self.upper - margin  # The map is the identity between.
        self._root, self._latus = np.sqrt(margin), 4 * margin  # A parabola is y = x^2 / latus.

    def _is_well_inside(self, point: Array) -> bool:
        return self.unbounded or not np.count_nonzero(self.near_bounds(point))

    def widest_step(self) -> Array | None:
        """Return the greatest useful step sizes. Longer steps wrap around and teach nothing."""
        if self.unbounded:
            return None
        width: Array = self.upper - self.lower + 2 * self.margin
        return np.where(self.upper > self.lower, width / 3, np.inf)

    def decode(self, point: Array) -> Array:
        if self._is_well_inside(point):
            return point
        x = self._fold(point)
        bend = np.minimum(np.maximum(x, self._inner[0]), self._inner[1]) - x
        x = x + bend * (np.abs(bend) / self._latus)
        inside: Array = np.minimum(np.maximum(x, self.lower), self.upper)
        return inside

    def encode(self, x: Array, near: Array | None = None) -> Array:
        """Return a point that decodes to ``x``, on the same mirror image as ``near``."""
        if self.unbounded or (near is None and self._is_well_inside(x)):
            return x
        x = np.minimum(np.maximum(x, self.lower), self.upper)
        below = np.sqrt(np.minimum(x - self.lower, self._margin)) - self._root
        above = np.sqrt(np.minimum(self.upper - x, self._margin)) - self._root
        point: Array = x - below**2 + above**2
        if near is not None:
            folded = self._fold(near)
            if (is_outside := folded != near).any():
                point = np.where(is_outside, near + self._signs(near) * (point - folded), point)
        return point

    def near_bounds(self, point: Array) -> Array:
        """Return a mask of the coordinates in which the map is not the identity."""
        near: Array = (point <= self._inner[0]) | (point >= self._inner[1])
        return near

    def image_of(self, point: Array) -> Array:
        """Return the number of each coordinate's mirror image, which is 0 between the vertices."""
        excess = self._excess(point)
        image: Array = np.sign(excess) * np.ceil(np.abs(excess) / self._width)
        return image

    def on_image(self, point: Array, image: Array) -> Array:
        """Mirror a point from between the vertices onto the given images."""
        low, high = self._vertices
        vertex, further = np.where(image < 0, low, high), np.abs(image) - 1
        depth = np.abs(vertex - point)
        width, is_odd = high - low, np.rint(further / 2) * 2 != further  # `%` is far slower.
        beyond = further * width + np.where(is_odd, width - depth, depth)
        return np.where(image == 0, point, vertex + np.sign(image) * beyond)

    def _excess(self, point: Array) -> Array:
        """Return how far each coordinate lies beyond a vertex, which is negative below."""
        low, high = self._vertices
        excess: Array = point - np.minimum(np.maximum(point, low), high)
        return excess

    def _fold(self, point: Array) -> Array:
        """Return the point's image between the vertices."""
        excess = self._excess(point)
        if not np.count_nonzero(excess):
            return point
        # The depth is measured from the vertex that was crossed, to keep precision in a huge box.
        depth, (low, high) = np.abs(excess), self._vertices
        if np.count_nonzero(depth > self._width):
            rest = np.fmod(depth, 2 * self._width)
            depth = np.minimum(rest, 2 * self._width - rest)
        return np.where(excess < 0, low + depth, np.where(excess > 0, high - depth, point))

    def _signs(self, point: Array) -> Array:
        """Return -1 where the fold flips a coordinate, and else 1."""
        depth = np.abs(self._excess(point))
        return np.where((depth > 0) & (np.fmod(depth, 2 * self._width) <= self._width), -1.0, 1.0)
