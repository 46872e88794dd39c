"""A certificate fits a quartic polynomial to four points on each line through its centre."""

from __future__ import annotations

from dataclasses import dataclass, field, replace

import numpy as np

from ..problem.types import Array

POINTS = 4
TWO_SIDED, ONE_SIDED = np.array([-1, -1 / 8, 1 / 8, 1]), np.array([1 / 8, 1 / 3, 2 / 3, 1])
_SLOPE_OFFSET = 1 / 16  # A difference over this share of the width is as precise as a whole fit.
_QUARTIC = 0.01  # Below this share of the square, a quartic term would only blur the curvature.


@dataclass
class ProbeLine:
    direction: int | Array  # This is the index of an axis, or a vector.
    width: float = 0.0
    tries: int = 0
    offsets: Array = field(default_factory=lambda: TWO_SIDED)  # These are in widths.
    terms: Array | None = None  # Row k has each output's coefficient of t^(k + 1), for |t| <= 1.
    old_terms: Array | None = None  # If these are known from nearby, only the slope is measured.
    is_flat: bool = False

    def renewed(self) -> ProbeLine:
        """Return the same line through a centre close by."""
        return replace(self, terms=None, old_terms=self.terms)

    @property
    def is_two_sided(self) -> bool:
        return bool(self.offsets[0] == -self.offsets[-1])

    @property
    def wanted_offsets(self) -> Array:
        return self.offsets if self.old_terms is None else _SLOPE_OFFSET * self.offsets[-1:]

    def fit(self, changes: Array) -> None:
        """Take in how the outputs at the `wanted_offsets` differ from the centre's."""
        powers = self.wanted_offsets[:, None] ** np.arange(1, POINTS + 1)
        if self.old_terms is None:
            self.terms = np.linalg.solve(powers, changes)
        else:
            higher = self.old_terms[1:]
            self.terms = np.vstack([(changes - powers[:, 1:] @ higher) / powers[0, 0], higher])

    @property
    def slopes(self) -> Array:
        assert self.terms is not None
        return np.asarray(self.terms[0] / self.width)

    @property
    def curvatures(self) -> Array:
        """A quartic minimum has no curvature, so the rise of a two-sided line counts as one."""
        assert self.terms is not None
        _, square, _, quartic = self.terms
        counts = self.is_two_sided & (quartic > _QUARTIC * np.abs(square))
        return np.asarray(2 * (square + counts * quartic) / self.width**2)

    def change_at(self, step: float) -> Array:
        assert self.terms is not None
        return np.asarray((step / self.width) ** np.arange(1, POINTS + 1) @ self.terms)
