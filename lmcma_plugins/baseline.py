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
    """Generational LM-CMA-ES (Loshchilov, 2014), as a baseline for comparisons.

    Ask for a whole generation, and tell all of its values. It minimises, and never restarts or
    stops. It can be pickled, and takes no lock.

    Args:
        x0: The start point, of shape (n,). The default is the middle of finite bounds.
        sigma0: The first step size, as a scalar or one for each parameter. The default is that of
            `AsyncLMCMA`.
        bounds: ``(lower, upper)``, a pair for each parameter, or SciPy's ``Bounds``.
        seed: An integer or a NumPy generator, which makes the points repeatable.
        population_size: The number of points in a generation, at least 4. The default is 4 +
            floor(3 ln n).

    Raises:
        TypeError: An argument has the wrong type.
        ValueError: An argument has a bad value.

    Examples:
        >>> from lmcma_plugins import LMCMA
        >>> es = LMCMA([0.0, 0.0], 1.0, seed=0, population_size=8)
        >>> for _ in range(100):
        ...     es.tell([((x - [1, 2]) ** 2).sum() for x in es.ask()])
        >>> es.best.x.round(2).tolist(), es.mean.round(2).tolist()
        ([1.0, 2.0], [1.0, 2.0])
        >>> es.evaluations, es.population_size, es.sigma < 0.01
        (800, 8, True)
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
        """Hand out the present generation, which stays the same until `tell`.

        Returns:
            A read-only array with one point in each row.

        Examples:
            >>> from lmcma_plugins import LMCMA
            >>> LMCMA([0.0, 0.0], population_size=8).ask().shape
            (8, 2)
        """
        return read_only(self._space.decode(self._rule.ask(self._rng)))

    def tell(self, values: Sequence[float] | Array) -> None:
        """Apply the values of the whole generation.

        Args:
            values: A value for each row that `ask` returned, in that order. NaN ranks worst.

        Raises:
            TypeError: A value is no real number.
            ValueError: The number of values is wrong, or `ask` has not been called.

        Examples:
            >>> from lmcma_plugins import LMCMA
            >>> es = LMCMA([0.0, 0.0], population_size=4)
            >>> points = es.ask()
            >>> es.tell([3.0, 1.0, 2.0, 4.0])
            >>> es.best.value
            1.0
        """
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
        """The number of points in a generation."""
        return self._rule.population_size

    @property
    def best(self) -> Best | None:
        """The best point and its value, or None before the first generation has been told."""
        return self._best and Best(read_only(self._best[0]), self._best[1])

    @property
    def mean(self) -> Array:
        """The centre of the samples."""
        return read_only(self._space.decode(self._rule.mean).copy())

    @property
    def sigma(self) -> float:
        """The overall step size. It starts at the geometric mean of ``sigma0``."""
        return self._rule.sigma

    @property
    def evaluations(self) -> int:
        """The number of values that have been told."""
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
