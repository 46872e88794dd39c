"""A `Program` becomes a function of x once the parameters have their names."""

from __future__ import annotations

from typing import Any

from ...core import Array
from ...program.program import BoundProgram, Program


def bound_program(
    program: Program,
    names: tuple[str, ...],
    whole: Array,
    is_seeded: bool,
    args: Any,
    vectorized: bool,
) -> BoundProgram:
    if vectorized or not (isinstance(args, tuple) and not args):
        raise ValueError("a Program takes one point and no more: leave out args and vectorized")
    return BoundProgram(program, names, whole, is_seeded)
