"""The templates' filter ``width`` writes a number in a field of a fixed number of characters."""

from __future__ import annotations

import math
from collections.abc import Iterator
from decimal import Decimal
from numbers import Integral

from ..core import checks


def width(value: object, columns: int) -> str:
    """Return ``value`` in exactly ``columns`` characters, with as many digits as fit.

    A float always gets a decimal point, since Fortran would otherwise imply one. An integer gets
    none. A number that no spelling fits raises a ValueError.
    """
    columns = checks.integer("the argument of width", columns, 1)
    if isinstance(value, Integral):
        spellings: Iterator[str] = iter([str(int(value))])
    else:
        spellings = _spellings(checks.real("the value before width", value))
    if (text := next((one for one in spellings if len(one) <= columns), None)) is None:
        raise ValueError(
            f"{value} does not fit into width({columns}): widen the field, or bound it"
        )
    return text.rjust(columns)


def _spellings(number: float) -> Iterator[str]:
    """Yield the spellings by falling precision, and the more usual first among equals."""
    if not math.isfinite(number):
        return
    exact = Decimal(repr(number))
    for count in range(len(exact.as_tuple().digits), 0, -1):
        rounded = exact if count == len(exact.as_tuple().digits) else f"{number:.{count - 1}e}"
        if math.isfinite(float(rounded)):
            yield from _placements(Decimal(rounded))
    if abs(number) < 1:  # the field is too narrow for an exponent, so round to its last decimal
        for decimals in range(6, -1, -1):
            yield from _placements(Decimal(f"{number:.{decimals}f}") + 0)


def _placements(number: Decimal) -> Iterator[str]:
    """Yield the same digits with the decimal point in each place."""
    sign, exponent = "-" * number.is_signed(), number.adjusted()
    whole, _, fraction = f"{number.copy_abs():f}".partition(".")
    fraction = fraction.rstrip("0")
    yield f"{sign}{whole}.{fraction or 0}"
    yield f"{sign}{whole.lstrip('0') if fraction else whole}.{fraction}"
    digits = (whole + fraction).strip("0")
    for place in (1, 0, len(digits)) if digits else ():
        yield f"{sign}{digits[:place]}.{digits[place:]}e{exponent + 1 - place}"
