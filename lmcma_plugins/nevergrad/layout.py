"""The layout converts between the host's standardized data and the core's numbers and choices."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ..core import Array, Categories, Space
from . import layers

_CERTAIN = 25.0  # A chosen option gets this logit, so that the host's own sampling keeps it.
_EDGE = 1 - 1e-15  # Values of tanh end here, since its inverse is infinite at 1.


@dataclass
class Layout:
    """A tanh bound is searched by its value: beyond a few steps, its argument is a plateau."""

    numbers: Array  # These are the numbers' indices in the data.
    # These indices among the numbers have a tanh bound.
    squashed: Array = field(default_factory=lambda: np.zeros(0, int))
    logits: list[int] = field(default_factory=list)  # Each choice begins at this index in the data.
    # The host's raw values are reference + sigma * data.
    reference: Array = field(default_factory=lambda: np.zeros(0))
    sigma: Array = field(default_factory=lambda: np.zeros(0))

    @classmethod
    def of(cls, parametrization: Any) -> Layout:
        leaves, start = layers.leaves(parametrization), 0
        kinds, logits = list[int](), list[int]()
        for leaf in leaves:
            options = layers.options(leaf)
            logits += range(start, start + leaf.dimension, options) if options else ()
            kinds += [-1 if options else int(layers.is_squashed(leaf))] * leaf.dimension
            start += leaf.dimension
        kind = np.array(kinds)
        layout = cls(np.flatnonzero(kind >= 0), np.flatnonzero(kind[kind >= 0]), logits)
        if kind.any():
            layout.reference, layout.sigma = np.concatenate(list(map(layers.frame, leaves)), axis=1)
        return layout

    def space(self, parametrization: Any, scale: float) -> tuple[Space, Array]:
        """Return the space and the start."""
        leaves, origin = layers.leaves(parametrization), np.zeros(parametrization.dimension)
        lower, upper = np.concatenate(list(map(layers.limits, leaves)), axis=1)[:, self.numbers]
        sigma0 = np.full(self.numbers.size, scale)
        lower[self.squashed], upper[self.squashed] = -_EDGE, _EDGE
        sigma0[self.squashed] = np.tanh(scale * self.sigma[self.numbers[self.squashed]]) / 2
        counts = [
            n for leaf in leaves if (n := layers.options(leaf)) for _ in range(leaf.dimension // n)
        ]
        integer_steps = layers.integer_steps(parametrization, origin)[self.numbers]
        return Space(
            lower, upper, sigma0, host_steps=integer_steps, choices=counts
        ), self._numbers_of(origin)

    def data(self, x: Array, categories: Categories) -> Array:
        if not self.reference.size:
            return x
        raw = np.zeros(self.reference.size)
        raw[np.add(self.logits, categories).astype(int)] = _CERTAIN
        raw[self.numbers[self.squashed]] = np.arctanh(x[self.squashed])
        data: Array = (raw - self.reference) / self.sigma
        data[np.delete(self.numbers, self.squashed)] = np.delete(x, self.squashed)
        return data

    def read(self, candidate: Any, parametrization: Any) -> tuple[Array, Categories]:
        """Return the numbers and categories that a candidate holds now, with NaN if not finite."""
        x = self._numbers_of(candidate.get_standardized_data(reference=parametrization))
        x[~np.isfinite(x)] = np.nan
        leaves = filter(layers.options, layers.leaves(candidate)) if self.logits else ()
        return x, tuple(int(category) for leaf in leaves for category in np.ravel(leaf.value))

    def _numbers_of(self, data: Array) -> Array:
        x, where = data[self.numbers], self.numbers[self.squashed]
        if where.size:
            raw = self.reference[where] + self.sigma[where] * data[where]
            x[self.squashed] = np.tanh(raw).clip(-_EDGE, _EDGE)
        return x
