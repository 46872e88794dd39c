"""LM-CMA's memory of evolution paths, for the paper's rule and its baseline."""

from __future__ import annotations

import math

import numpy as np

from ...sizes import base_size
from ...stored import stored
from ...types import Array, carried_over
from .factor import Factor

SHIFT_MEMORY = 0.1  # the rate of the average that gives shifts of the mean unit variance
_LONGEST_PATH = 1e12  # its square must fit in single precision
_COLUMNS = 2**16  # at a time, so that large n needs no copy in double precision


@stored("path memory", "sigma0 path vectors times")
class PathMemory:
    """Keeps L past paths p, which stand for C = (1 - c1)^k I + sum of c1 (1 - c1)^age p p'."""

    def __init__(self, sigma0: Array) -> None:
        self.sigma0 = sigma0
        self.path = np.zeros(sigma0.size)
        self.vectors: list[Array] = []  # oldest first, in units of sigma0
        self.times: list[int] = []

    def update(self, factor: Factor, step: Array) -> None:
        """Cumulate a step of unit variance, store the path, and rebuild the factor."""
        capacity = base_size(step.size)
        rate = 1 / capacity
        self.path = (1 - rate) * self.path + math.sqrt(rate * (2 - rate)) * step / self.sigma0
        now = self.times[-1] + 1 if self.times else 0
        if len(self.vectors) >= capacity:
            gaps = np.diff(self.times)
            closest = int(gaps.argmin())
            dropped = closest + 1 if gaps[closest] < capacity else 0
            del self.vectors[dropped], self.times[dropped]
        self.vectors.append(self.path.clip(-_LONGEST_PATH, _LONGEST_PATH).astype(factor.axes.dtype))
        self.times.append(now)
        self.rebuild(factor)

    def rebuild(self, factor: Factor) -> None:
        if not self.vectors:
            return
        count = len(self.vectors)
        c1 = 1 / (10 * math.log(self.sigma0.size + 1))
        identity = (1 - c1) ** count
        rows = np.array(self.vectors)
        rows *= np.sqrt(c1 * (1 - c1) ** np.arange(count - 1, -1, -1) / identity)[:, None]
        # Double precision, since the Gram matrix squares the condition number.
        parts = (rows[:, i : i + _COLUMNS].astype(float) for i in range(0, len(rows.T), _COLUMNS))
        gram = sum(part @ part.T for part in parts)
        excess, vectors = np.linalg.eigh(gram)
        kept = excess > max(np.finfo(rows.dtype).eps ** 2 * 1e4, 1e-14) * excess[-1] + 1e-12
        factor.axes = (vectors[:, kept] / np.sqrt(excess[kept])).T.astype(rows.dtype) @ rows
        factor.stretch = np.sqrt(1 + excess[kept])
        factor.diagonal = self.sigma0 * math.sqrt(identity)

    def reshape(self, source: Array, sigma0: Array, factor: Factor) -> None:
        self.sigma0 = carried_over(self.sigma0, source, sigma0)
        self.path = carried_over(self.path, source, 0.0)
        dtype = factor.axes.dtype
        self.vectors = [carried_over(p, source, 0.0).astype(dtype) for p in self.vectors]
        self.rebuild(factor)
