"""These functions draw parameters that are new to the search, or whose range has changed."""

from __future__ import annotations

import math
import random
from typing import Any

import numpy as np
from optuna.distributions import BaseDistribution, CategoricalDistribution, IntDistribution

from ..core import Array, checks, default_steps, opening_share
from . import host
from .array_record import ArrayRange
from .catalogue import Numeric

DEFAULT_SIGMA0 = 1 / 6


def _coordinate(distribution: Numeric, value: float) -> float:
    return math.log(value) if distribution.log else float(value)


def _mirrored(share: Any) -> Any:
    """Reflect a share into [0, 1]. Clipping would put a whole tail on each end."""
    return 1 - abs(1 - share % 2)


def share_of(distribution: Numeric, value: float) -> float:
    low, high = (_coordinate(distribution, end) for end in (distribution.low, distribution.high))
    return (_coordinate(distribution, value) - low) / (high - low or 1)


def _at_share(distribution: Numeric, share: float) -> float | int:
    low, high = (_coordinate(distribution, end) for end in (distribution.low, distribution.high))
    coordinate = low + _mirrored(share) * (high - low)
    return nearest_value(distribution, math.exp(coordinate) if distribution.log else coordinate)


def nearest_value(distribution: Numeric, value: float) -> float | int:
    low, high, step = distribution.low, distribution.high, distribution.step
    if step is not None:
        value = low + round((value - low) / step) * step
    value = min(max(value, low), high)
    return int(value) if isinstance(distribution, IntDistribution) else float(value)


def brought_inside(distribution: Numeric, value: float) -> float | int:
    """Reflect a value that was drawn for another range into this one."""
    return inside_at(distribution, share_of(distribution, value))


def inside_at(distribution: Numeric, share: float) -> float | int:
    """A float stays off the ends, since an objective may divide by its distance to one."""
    low, high = distribution.low, distribution.high
    inside = _at_share(distribution, share)
    if distribution.step is None and inside in (low, high):
        return math.nextafter(inside, high if inside == low else low)
    return inside


def check_start(name: str, distribution: BaseDistribution, value: Any) -> Any:
    """Return an entry of ``x0`` as a value of its distribution."""
    if isinstance(distribution, Numeric):
        if isinstance(value, (int, float)) and distribution.low <= value <= distribution.high:
            on_grid = distribution.step is not None and host.contains(distribution, value)
            kind = int if isinstance(distribution, IntDistribution) else float
            return kind(value) if on_grid else nearest_value(distribution, value)
    elif host.contains(distribution, value):
        return value
    raise ValueError(f"x0[{name!r}] must lie in {distribution}, got {value!r}")


def is_outside(distribution: BaseDistribution, value: Any) -> bool:
    """Return whether the value is a number that another range of this parameter could hold."""
    if not (isinstance(distribution, Numeric) and isinstance(value, (int, float))):
        return False
    return math.isfinite(value) and not distribution.low <= value <= distribution.high


def check_array_start(name: str, limits: ArrayRange, value: Any, may_clip: bool) -> Array:
    flat = limits.flat(f"x0[{name!r}]", value)
    if may_clip:
        flat = flat.clip(limits.low, limits.high)
    checks.each(f"x0[{name!r}]", flat, (flat >= limits.low) & (flat <= limits.high), "in its range")
    return flat


def borrowed_start(distribution: BaseDistribution, value: Any) -> Any:
    """Return another task's value as one of this distribution, or None if it cannot be one."""
    if isinstance(distribution, Numeric):
        return nearest_value(distribution, value) if isinstance(value, (int, float)) else None
    return value if host.contains(distribution, value) else None


def first_steps(start: Array, low: Array, high: Array, sigma0: float) -> Array:
    """Return the initial steps on a linear scale.

    By default, a range that is far wider than the size of the start does not set them.
    """
    steps: Array = sigma0 * (high - low)
    if sigma0 == DEFAULT_SIGMA0 and not np.isnan(start).any():
        steps = np.minimum(steps, default_steps(start, low, high))
    return steps


def first_share(distribution: BaseDistribution, start: Any, sigma0: float) -> float:
    """Return the initial step of a single number, as a share of its range."""
    if not (isinstance(distribution, Numeric) and isinstance(start, (int, float))):
        return sigma0
    low, high = distribution.low, distribution.high
    if distribution.log or low == high:
        return sigma0
    centre, lowest, highest = np.array([[start], [low], [high]], float)
    step = first_steps(centre, lowest, highest, sigma0)[0]
    return sigma0 if step == sigma0 * (high - low) else float(step / (high - low))


def first_guess(distribution: BaseDistribution, start: Any, sigma0: float, key: str) -> Any:
    """Draw as the search would at its start."""
    rng = random.Random(key)
    if isinstance(distribution, CategoricalDistribution):
        return rng.choice(distribution.choices)
    assert isinstance(distribution, Numeric)
    centre = 0.5 if start is None else share_of(distribution, start)
    return _at_share(distribution, rng.gauss(centre, first_share(distribution, start, sigma0)))


def opening_guess(distribution: BaseDistribution, key: str, number: int) -> Any:
    """Return the trial's value in the core's first design, which covers the whole range."""
    if isinstance(distribution, CategoricalDistribution):
        count = len(distribution.choices)
        return distribution.choices[int(count * opening_share(key, number, count))]
    assert isinstance(distribution, Numeric)
    return inside_at(distribution, opening_share(key, number))


def first_array_guess(limits: ArrayRange, start: Array | None, sigma0: float, key: str) -> Array:
    width = limits.high - limits.low
    centre = limits.low + width / 2 if start is None else start
    rng = np.random.default_rng(random.Random(key).getrandbits(64))
    given = np.broadcast_to(np.nan if start is None else start, limits.size)
    steps = first_steps(given, limits.low, limits.high, sigma0)
    return array_brought_inside(limits, centre + steps * rng.standard_normal(limits.size))


def array_brought_inside(limits: ArrayRange, values: Array) -> Array:
    inside = (values >= limits.low) & (values <= limits.high)
    if inside.all():
        return values
    width = limits.high - limits.low
    mirrored = limits.low + width * _mirrored((values - limits.low) / np.where(width, width, 1))
    return np.where(inside, values, mirrored.clip(limits.low, limits.high))
