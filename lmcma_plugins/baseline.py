"""The generational baseline is the method that the paper compares itself with."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .core import (
    Array,
    Best,
    GenerationalRule,
    Space,
    base_size,
    checked_problem,
    checks,
    read_only,
    storage,
)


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
        size = checks.optional_integer("population_size", population_size, 4)
        self._space, self._rng = space, checks.generator(seed)
        self._rule = GenerationalRule(space.encode(x), space.sigma0, size or base_size(x.size))
        self._best: tuple[Array, float] | None = None
        self._evaluations = 0

    def ask(self) -> Array:
        """Return the generation, one read-only row a point. It is the same until `tell`."""
        return read_only(self._space.decode(self._rule.ask(self._rng)))

    def tell(self, values: Sequence[float] | Array) -> None:
        """Apply the values of the whole generation, in the order of its rows."""
        size = self.population_size
        if not self._rule.is_waiting:
            raise ValueError(f"values {checks.show(values)} have no generation: call ask() first")
        if not hasattr(values, "__len__") or len(values) != size:
            raise ValueError(f"values must hold {size} numbers, got {checks.show(values)}")
        numbers = np.array([checks.real("values", value) for value in values])
        numbers[np.isnan(numbers)] = math.inf
        row = int(numbers.argmin())
        if self._best is None or numbers[row] < self._best[1]:
            self._best = self._space.decode(self._rule.point(row)), float(numbers[row])
        self._rule.tell(numbers)
        self._evaluations += size

    @property
    def population_size(self) -> int:
        return self._rule.population_size

    @property
    def best(self) -> Best | None:
        return self._best and Best(read_only(self._best[0]), self._best[1])

    @property
    def mean(self) -> Array:
        return read_only(self._space.decode(self._rule.mean).copy())

    @property
    def sigma(self) -> float:
        return self._rule.sigma

    @property
    def evaluations(self) -> int:
        return self._evaluations

    def __getstate__(self) -> tuple[int, Any, list[Array]]:
        parts = {"rule": self._rule.to_record(), "space": self._space.to_record()}
        own = {"generator": self._rng, "best": self._best, "evaluations": self._evaluations}
        return storage.snapshot(parts | own)

    def __setstate__(self, saved: tuple[int, Any, list[Array]]) -> None:
        record = storage.restore(*saved)
        self._rule = GenerationalRule.from_record(record["rule"])
        self._space, self._rng = Space.from_record(record["space"]), record["generator"]
        self._best, self._evaluations = record["best"], record["evaluations"]
