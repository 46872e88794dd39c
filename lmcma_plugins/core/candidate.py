"""What `ask` hands out, and the ledger that catches a second `tell`."""

from __future__ import annotations

from dataclasses import fields
from typing import Any, NamedTuple

import numpy as np

from . import checks
from .types import Array, Draw, read_only

_PICKLE_VERSION = 1


class Best(NamedTuple):
    """The best point so far, and its value."""

    x: Array
    value: float

    @classmethod
    def of(cls, pair: tuple[Array, float] | None) -> Best | None:
        return None if pair is None else cls(read_only(pair[0]), pair[1])


class Candidate:
    """A point to evaluate. It carries all that `tell` needs, so a lost one costs nothing."""

    __slots__ = ("_draw", "_lineage", "_x")

    def __init__(self, x: Array, draw: Draw, lineage: int) -> None:
        # The flag is `write`. By position it costs a third of the time.
        x.setflags(False)  # type: ignore[call-arg, unused-ignore]
        self._x = x
        self._draw = draw
        self._lineage = lineage

    @property
    def x(self) -> Array:
        """The point, read-only."""
        return self._x

    def __repr__(self) -> str:
        return f"Candidate({self._draw.ticket}, x={np.array2string(self._x, threshold=6)})"

    def __reduce__(self) -> tuple[Any, ...]:
        draw = {field.name: getattr(self._draw, field.name) for field in fields(Draw)}
        return _unpickle, (_PICKLE_VERSION, self._x, draw, self._lineage)


def _unpickle(version: int, x: Array, draw: dict[str, Any], lineage: int) -> Candidate:
    checks.readable("the pickled candidate", version, _PICKLE_VERSION)
    return Candidate(x, Draw(**draw), lineage)


class Ledger:
    """One bit a ticket. A set of open tickets would grow with every lost candidate."""

    def __init__(self) -> None:
        self.bits = bytearray()

    def claim(self, ticket: int) -> bool:
        """Mark a ticket as told. Return False if it already was."""
        bits, index, bit = self.bits, ticket >> 3, 1 << (ticket & 7)
        if index >= len(bits):
            bits.extend(bytes(index + 16 - len(bits)))
        elif bits[index] & bit:
            return False
        bits[index] |= bit
        return True
