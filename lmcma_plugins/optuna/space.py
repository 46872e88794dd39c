"""A study's parameters form the core's space: numbers by name, arrays by name, and choices."""

from __future__ import annotations

from collections.abc import Mapping
from itertools import chain
from typing import Any

import numpy as np
from optuna.distributions import IntDistribution
from optuna.trial import FrozenTrial

from ..core import UNUSED, Array, Categories, Space
from . import array_record, guesses, host
from .catalogue import Catalogue, CoordinateOrder, Numeric

_ROUNDING = 1e-15  # Encoding and decoding may change a value by this share of its range.


class Coordinates:
    def __init__(self, catalogue: Catalogue, x0: Mapping[str, Any], sigma0: float) -> None:
        self.names = sorted(catalogue.numeric)
        self.arrays = dict(sorted(catalogue.arrays.items()))
        self.categorical = dict(sorted(catalogue.categorical.items()))
        self.layout = CoordinateOrder(
            tuple(self.names), tuple((n, a.size) for n, a in self.arrays.items())
        )
        self.slices = self.layout.slices()
        numbers = [catalogue.numeric[name] for name in self.names]
        self.integers = [
            n for n, d in zip(self.names, numbers, strict=True) if isinstance(d, IntDistribution)
        ]

        low, high, step, log = np.zeros((4, self.layout.size))
        for index, d in enumerate(numbers):
            low[index], high[index], step[index], log[index] = d.low, d.high, d.step or 0, d.log
        for name, limits in self.arrays.items():
            low[self.slices[name]], high[self.slices[name]] = limits.low, limits.high
        width = high - low
        self.slack = _ROUNDING * width * (log == 0)
        width[log > 0] = np.log(high[log > 0]) - np.log(low[log > 0])
        counts = [len(d.choices) for d in self.categorical.values()]
        steps, start = sigma0 * width, self.read(x0, x0)
        for index, (name, d) in enumerate(zip(self.names, numbers, strict=True)):
            steps[index] = guesses.first_share(d, x0.get(name), sigma0) * width[index]
        for part in (self.slices[name] for name in self.arrays):
            steps[part] = guesses.first_steps(start[part], low[part], high[part], sigma0)
        steps = np.maximum(steps, 1e-300)
        for index, name in enumerate(self.names):
            if name in catalogue.held:
                low[index] = high[index] = catalogue.held[name]
        self.space = Space(low, high, steps, step=step, logarithmic=log, choices=counts)

    @property
    def element_names(self) -> list[str]:
        """Each number has a name here, and so has each element of an array."""
        each = (array_record.element_names(name, a.shape) for name, a in self.arrays.items())
        return [*self.names, *chain(*each)]

    def params(self, x: Array, categories: Categories) -> dict[str, Any]:
        """Return a point's parameters by name, without the arrays."""
        params = dict(zip(self.names, x[: len(self.names)].tolist(), strict=True))
        for name in self.integers:
            params[name] = int(params[name])
        for (name, distribution), category in zip(
            self.categorical.items(), categories, strict=True
        ):
            params[name] = distribution.choices[category]
        return params

    def arrays_of(self, x: Array) -> dict[str, Array]:
        return {
            name: x[self.slices[name]].reshape(a.shape).copy() for name, a in self.arrays.items()
        }

    def read(self, params: Mapping[str, Any], arrays: Mapping[str, Any]) -> Array:
        """Return the numbers of a trial, with NaN where it has none."""
        values = [params.get(name) for name in self.names]
        x = np.full(self.layout.size, np.nan)
        try:
            x[: len(values)] = np.array(values, float)
        except (TypeError, ValueError):  # An outside trial used the name for a category.
            x[: len(values)] = [v if isinstance(v, (int, float)) else np.nan for v in values]
        for name, limits in self.arrays.items():
            if name in arrays and np.shape(arrays[name]) in ((), limits.shape):
                x[self.slices[name]] = np.ravel(arrays[name])
        return x

    def ranges(self, trial: FrozenTrial, x: Array) -> Array:
        """Return the trial's own lower and upper bounds, with NaN where it has no number."""
        ranges = np.zeros((2, x.size))  # The bounds of arrays count as fixed.
        for index, name in enumerate(self.names):
            own = trial.distributions.get(name)
            ranges[:, index] = (own.low, own.high) if isinstance(own, Numeric) else np.nan
        return np.where(np.isnan(x), np.nan, ranges)

    def categories(self, trial: FrozenTrial) -> Categories:
        categories = []
        for name, distribution in self.categorical.items():
            used = name in trial.params and host.contains(distribution, trial.params[name])
            categories.append(
                int(distribution.to_internal_repr(trial.params[name])) if used else UNUSED
            )
        return tuple(categories)
