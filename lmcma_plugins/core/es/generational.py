"""This is generational LM-CMA-ES (Loshchilov, 2014), the paper's baseline.

It shares the path and the covariance with `elitist.py`. Its mean is made of the better half of
each generation, and its step size follows the population success rule.
"""

from __future__ import annotations

import math

import numpy as np

from .elitist import PathMemory
from .factor import Factor
from .ranks import parent_weights
from .sampling import LOG_GROWTH_LIMIT, LOG_SHRINK_LIMIT, normal_rows
from .types import Array, Plain

_SUCCESS_TARGET, _SUCCESS_MEMORY = 0.25, 0.3  # These are Loshchilov's constants.


class GenerationalRule:
    """The caller asks for a whole generation, and then tells all of its values."""

    def __init__(self, start: Array, sigma0: Array, population_size: int) -> None:
        self._mean, self._size = start, population_size
        self._factor, self._paths = Factor(sigma0), PathMemory(sigma0)
        self._log_sigma = self._success = 0.0
        self._steps: Array | None = None  # These steps belong to the generation that is out.
        self._last_values: Array | None = None

    @property
    def mean(self) -> Array:
        return self._mean

    @property
    def sigma(self) -> float:
        return math.exp(self._log_sigma + np.log(self._paths.sigma0).mean())

    @property
    def population_size(self) -> int:
        return self._size

    @property
    def is_waiting(self) -> bool:
        """This is true between `ask` and `tell`."""
        return self._steps is not None

    def ask(self, rng: np.random.Generator) -> Array:
        """Return the generation, one point in each row. It stays the same until `tell`."""
        if self._steps is None:
            half = self._factor.apply(normal_rows(rng, (self._size + 1) // 2, self._mean.size))
            self._steps = np.concatenate([half, -half])[: self._size]
        return self._mean + math.exp(self._log_sigma) * self._steps

    def point(self, row: int) -> Array:
        """Return one point of the generation that is out."""
        assert self._steps is not None
        point: Array = self._mean + math.exp(self._log_sigma) * self._steps[row]
        return point

    def tell(self, values: Array) -> None:
        """Apply the values of the generation, in the order of its rows. None may be NaN."""
        assert self._steps is not None
        order, weights = values.argsort(kind="stable"), parent_weights(self._size // 2)
        step = weights @ self._steps[order[: len(weights)]]
        self._mean = self._mean + math.exp(self._log_sigma) * step
        self._paths.update(self._factor, step / math.sqrt(weights @ weights))
        self._adapt_sigma(values[order])
        self._steps = None

    def _adapt_sigma(self, values: Array) -> None:
        """Apply the population success rule, which ranks this generation against the last."""
        last, self._last_values = self._last_values, values
        if last is None:
            return
        wins = self._size - np.searchsorted(last, values, "right")
        losses = np.searchsorted(last, values, "left")
        advantage = float((wins - losses).sum()) / self._size**2
        self._success += _SUCCESS_MEMORY * (advantage - _SUCCESS_TARGET - self._success)
        log_sigma = self._log_sigma + self._success
        self._log_sigma = min(max(log_sigma, LOG_SHRINK_LIMIT), LOG_GROWTH_LIMIT)

    def to_record(self) -> Plain:
        return {
            "mean": self._mean,
            "population_size": self._size,
            "log_sigma": self._log_sigma,
            "factor": self._factor.to_record(),
            "paths": self._paths.to_record(),
            "success": self._success,
            "steps": self._steps,
            "last_values": self._last_values,
        }

    @classmethod
    def from_record(cls, record: Plain) -> GenerationalRule:
        rule = cls(record["mean"], record["paths"]["sigma0"], record["population_size"])
        rule._log_sigma, rule._success = record["log_sigma"], record["success"]
        rule._factor = Factor.from_record(record["factor"])
        rule._paths = PathMemory.from_record(record["paths"])
        rule._steps, rule._last_values = record["steps"], record["last_values"]
        return rule
