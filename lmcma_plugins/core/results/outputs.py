"""The numbers of an evaluation by name, for methods that take differences of all of them."""

from __future__ import annotations

import math

import numpy as np

from ..stored import stored
from ..types import Array


def violation_of(constraints: Array) -> float:
    """The sum of the broken constraints. NaN is broken beyond measure."""
    if not constraints.size:
        return 0.0
    with np.errstate(over="ignore"):
        total = float(np.maximum(constraints, 0.0).sum())
    return total if total < math.inf else math.inf


@stored("outputs", "packed")
class Outputs:
    """The objective and the constraints at a point, or their derivatives with a row a coordinate.

    Arithmetic that treats all outputs alike uses `packed`. Only this class knows its columns.
    """

    __slots__ = ("packed",)

    def __init__(self, packed: Array) -> None:
        self.packed = packed

    @classmethod
    def of(cls, objective: float, constraints: Array | None = None) -> Outputs:
        rest = () if constraints is None else constraints.tolist()
        return cls(np.array([objective, *rest]))

    @property
    def count(self) -> int:
        return int(self.packed.shape[-1])

    @property
    def objective(self) -> Array:
        """A view, as is `constraints`."""
        return self.packed[..., 0]

    @property
    def constraints(self) -> Array:
        return self.packed[..., 1:]

    @property
    def has_constraints(self) -> bool:
        return self.count > 1

    @property
    def value(self) -> float:
        """The objective at a point."""
        return float(self.packed[0])

    @property
    def violation(self) -> float:
        return violation_of(self.constraints)

    def lagrangian(self, multipliers: Array) -> Array:
        """The objective, plus each constraint times its multiplier."""
        total: Array = self.packed @ np.append(1.0, multipliers)
        return total
