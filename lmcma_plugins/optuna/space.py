"""Optuna's numeric distributions as coordinates: the value itself, or its logarithm."""

from __future__ import annotations

import math
import random
from collections.abc import Mapping
from typing import Any, TypeAlias, TypeGuard

import numpy as np
from optuna.distributions import (
    BaseDistribution,
    CategoricalDistribution,
    FloatDistribution,
    IntDistribution,
)

from ..core.box import Box
from ..core.rule import Scales
from ..core.types import Array
from . import host

Numeric: TypeAlias = FloatDistribution | IntDistribution


def is_searchable_number(distribution: BaseDistribution) -> TypeGuard[Numeric]:
    return isinstance(distribution, Numeric) and not distribution.single()


def _coordinate(distribution: Numeric, value: float) -> float:
    return math.log(value) if distribution.log else float(value)


def nearest_value(distribution: Numeric, value: float) -> float | int:
    low, high, step = distribution.low, distribution.high, distribution.step
    if step is not None:
        value = low + round((value - low) / step) * step
    value = min(max(value, low), high)
    return int(value) if isinstance(distribution, IntDistribution) else float(value)


def check_start(name: str, distribution: BaseDistribution, value: Any) -> Any:
    """Return an entry of ``x0`` as a value of its distribution."""
    if isinstance(distribution, Numeric):
        if isinstance(value, (int, float)) and distribution.low <= value <= distribution.high:
            on_grid = distribution.step is not None and host.contains(distribution, value)
            kind = int if isinstance(distribution, IntDistribution) else float
            return kind(value) if on_grid else nearest_value(distribution, value)
    elif host.contains(distribution, value):
        return value
    raise ValueError(f"x0[{name!r}] must lie in {distribution}, got {value!r}")


def first_guess(distribution: BaseDistribution, start: Any, sigma0: float, key: str) -> Any:
    """Draw a parameter that the search has not met, as the search would at its start."""
    rng = random.Random(key)
    if isinstance(distribution, CategoricalDistribution):
        return rng.choice(distribution.choices)
    assert isinstance(distribution, Numeric)
    low, high = (_coordinate(distribution, end) for end in (distribution.low, distribution.high))
    centre = 0.5 if start is None else (_coordinate(distribution, start) - low) / (high - low or 1)
    share = 1 - abs(1 - rng.gauss(centre, sigma0) % 2)
    coordinate = low + share * (high - low)
    return nearest_value(distribution, math.exp(coordinate) if distribution.log else coordinate)


class Coordinates:
    """Numeric parameters in the order of their names."""

    def __init__(self, distributions: Mapping[str, Numeric], sigma0: float) -> None:
        self.names = sorted(distributions)
        self.index = {name: i for i, name in enumerate(self.names)}
        ordered = [distributions[name] for name in self.names]
        self.low = np.array([d.low for d in ordered], float)
        self.high = np.array([d.high for d in ordered], float)
        self.step = np.array([d.step or 0 for d in ordered], float)
        self.logarithmic = np.flatnonzero([d.log for d in ordered])
        self.discrete = np.flatnonzero(self.step)
        self.integers = [n for n in self.names if isinstance(distributions[n], IntDistribution)]
        self.grain_varies = bool(self.step[self.logarithmic].any())

        lower, upper = self._scaled(self.low), self._scaled(self.high)
        self.middle = lower / 2 + upper / 2
        self.sigma0 = np.maximum(sigma0 * (upper - lower), 1e-300)
        self.box = Box(lower, upper, self.sigma0, self._grain(self.high))

    def scales(self, point: Array) -> Scales:
        return Scales.of(self.sigma0, self.box.widest_step(), self._grain(self.values(point)))

    def _grain(self, values: Array) -> Array:
        grain = self.step.copy()
        grain[self.logarithmic] = np.log1p(grain[self.logarithmic] / values[self.logarithmic])
        return grain

    def _scaled(self, values: Array) -> Array:
        x = np.clip(values, self.low, self.high)
        x[self.logarithmic] = np.log(x[self.logarithmic])
        return x

    def point(self, values: Array, near: Array | None = None) -> Array:
        """The inverse of `values`. Where a value is NaN, the middle of the range."""
        x = self._scaled(values)
        return self.box.encode(np.where(np.isnan(x), self.middle, x), near)

    def values(self, point: Array) -> Array:
        values = self.box.decode(point)
        if self.logarithmic.size:
            values[self.logarithmic] = np.exp(values[self.logarithmic])
        if self.discrete.size:
            low, step = self.low[self.discrete], self.step[self.discrete]
            values[self.discrete] = low + np.rint((values[self.discrete] - low) / step) * step
        if self.logarithmic.size or self.discrete.size:
            values = np.minimum(np.maximum(values, self.low), self.high)
        return values

    def params(self, values: Array) -> dict[str, Any]:
        params = dict(zip(self.names, values.tolist(), strict=True))
        for name in self.integers:
            params[name] = int(params[name])
        return params

    def read(self, params: Mapping[str, Any]) -> Array:
        """The values of a trial, NaN where it has none."""
        values = [params.get(name) for name in self.names]
        try:
            return np.array(values, float)
        except (TypeError, ValueError):  # an outside trial used the name for a category
            return np.array([v if isinstance(v, (int, float)) else None for v in values], float)
