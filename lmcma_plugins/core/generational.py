"""The paper's baseline."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from . import checks, storage
from .candidate import Best
from .problem import checked_problem
from .sizes import base_size
from .strands.evolution.factor import Factor
from .strands.evolution.gaussians import normal_rows
from .strands.evolution.paths import PathMemory
from .strands.evolution.ranks import parent_weights
from .strands.evolution.scales import LOG_GROWTH_LIMIT, LOG_SHRINK_LIMIT
from .types import Array, read_only

_SUCCESS_TARGET, _SUCCESS_MEMORY = 0.25, 0.3  # Loshchilov's
# Each stored name, and the attribute behind it.
_STORED = {
    name: f"_{name}"
    for name in (
        *("mean", "box", "size", "rng", "factor", "memory", "log_sigma", "success", "steps"),
        *("points", "last_values", "best", "evaluations"),
    )
}


class LMCMA:
    """Generational LM-CMA-ES (Loshchilov, 2014): ask for a generation, tell all of its values.

    The arguments are those of `AsyncLMCMA`. ``population_size`` defaults to 4 + floor(3 ln n).
    """

    def __init__(
        self,
        x0: ArrayLike | None = None,
        sigma0: ArrayLike | None = None,
        *,
        bounds: Any = None,
        seed: int | np.random.Generator | None = None,
        population_size: int | None = None,
    ) -> None:
        space, x = checked_problem(x0, sigma0, bounds)
        self._mean, sigma, self._box = space.encode(x), space.sigma0, space.box
        size = checks.optional_integer("population_size", population_size, 4)
        self._size = size or base_size(sigma.size)
        self._rng = checks.generator(seed)
        self._factor = Factor(sigma)
        self._memory = PathMemory(sigma)
        self._log_sigma = self._success = 0.0
        self._steps: Array | None = None
        self._points = np.zeros((0, sigma.size))
        self._last_values: Array | None = None
        self._best: tuple[Array, float] | None = None
        self._evaluations = 0

    def ask(self) -> Array:
        """Return the generation, one read-only row a point. It is the same until `tell`."""
        if self._steps is None:
            half = normal_rows(self._rng, (self._size + 1) // 2, self._mean.size)
            half = self._factor.apply(half)
            self._steps = np.concatenate([half, -half])[: self._size]
            self._points = self._box.decode(self._mean + math.exp(self._log_sigma) * self._steps)
        return read_only(self._points)

    def tell(self, values: Sequence[float] | Array) -> None:
        """Apply the values of the whole generation, in the order of its rows."""
        if self._steps is None:
            raise ValueError(f"values {checks.show(values)} have no generation: call ask() first")
        if not hasattr(values, "__len__") or len(values) != self._size:
            raise ValueError(f"values must hold {self._size} numbers, got {checks.show(values)}")
        numbers = np.array([checks.real("values", value) for value in values])
        numbers[np.isnan(numbers)] = math.inf
        order = numbers.argsort(kind="stable")
        self._evaluations += self._size
        if self._best is None or numbers[order[0]] < self._best[1]:
            self._best = self._points[order[0]].copy(), float(numbers[order[0]])

        weights = parent_weights(self._size // 2)
        step = weights @ self._steps[order[: len(weights)]]
        self._mean = self._mean + math.exp(self._log_sigma) * step
        self._memory.update(self._factor, step / math.sqrt(weights @ weights))
        self._adapt_sigma(numbers[order])
        self._steps = None

    def _adapt_sigma(self, values: Array) -> None:
        """The population success rule: rank this generation against the last."""
        last, self._last_values = self._last_values, values
        if last is None:
            return
        wins = self._size - np.searchsorted(last, values, "right")
        losses = np.searchsorted(last, values, "left")
        advantage = float((wins - losses).sum()) / self._size**2
        self._success += _SUCCESS_MEMORY * (advantage - _SUCCESS_TARGET - self._success)
        log_sigma = self._log_sigma + self._success
        self._log_sigma = min(max(log_sigma, LOG_SHRINK_LIMIT), LOG_GROWTH_LIMIT)

    @property
    def population_size(self) -> int:
        return self._size

    @property
    def best(self) -> Best | None:
        return self._best and Best(read_only(self._best[0]), self._best[1])

    @property
    def mean(self) -> Array:
        return read_only(self._box.decode(self._mean).copy())

    @property
    def sigma(self) -> float:
        return math.exp(self._log_sigma + np.log(self._memory.sigma0).mean())

    @property
    def evaluations(self) -> int:
        return self._evaluations

    def __getstate__(self) -> tuple[int, Any, list[Array]]:
        return storage.snapshot(
            {name: vars(self)[attribute] for name, attribute in _STORED.items()}
        )

    def __setstate__(self, saved: tuple[int, Any, list[Array]]) -> None:
        fields = storage.restore(*saved)
        vars(self).update({attribute: fields[name] for name, attribute in _STORED.items()})
