"""A call that is written for SciPy's `least_squares` gets an error that says what to change."""

from __future__ import annotations

import functools
from collections.abc import Callable
from typing import Any, ParamSpec, TypeVar

import numpy as np

from ...core import checks

P = ParamSpec("P")
T = TypeVar("T")

_NO_JACOBIAN = "leave it out, since the search measures the Jacobian itself"
_COUNTERPARTS = {
    "fun": "pass the function first, or as f",
    "jac": _NO_JACOBIAN,
    "jac_sparsity": _NO_JACOBIAN,
    "diff_step": "leave it out, since each difference finds its own step from sigma0",
    "x_scale": "pass the scale of each parameter as sigma0, or use log_scale",
    "method": "leave it out, or choose a preset",
    "tr_solver": "leave it out, or choose a preset",
    "tr_options": "leave it out, or choose a preset",
    "gtol": "use ftol or xtol, or leave it out to end at the optimum",
    "verbose": "use progress=True, a callback or a log",
    "kwargs": "use args, or bind them with functools.partial",
    "p0": "pass the start as x0",
    "maxfev": "use max_nfev",
    "sigma": "divide the residuals by it, and see absolute_sigma",
}


def explains_scipy_arguments(entry: Callable[P, T]) -> Callable[P, T]:
    @functools.wraps(entry)
    def checked(*args: P.args, **named: P.kwargs) -> T:
        for name, value in named.items():
            if name in _COUNTERPARTS:
                raise TypeError(
                    f"{entry.__name__} does not take SciPy's {name}, got {checks.show(value)}: "
                    f"{_COUNTERPARTS[name]}"
                )
        return entry(*args, **named)

    return checked


def check_like_scipy(x0: Any, sigma0: Any, bounds: Any) -> None:
    """Refuse the arguments that would silently mean something else than in SciPy."""
    if callable(sigma0) or isinstance(sigma0, str):
        raise TypeError(
            f"the third argument is sigma0 and not SciPy's jac, got {checks.show(sigma0)}: "
            f"{_NO_JACOBIAN}"
        )
    try:
        sides, x = np.array(bounds, float), np.array(x0, float)
    except (TypeError, ValueError):
        return
    if (sides.shape, x.shape) != ((2, 2), (2,)):
        return
    (lower, upper), (low, high) = sides, sides.T
    is_outside = ((x < lower) | (x > upper)) & ~np.isclose(x, x.clip(lower, upper), 1e-6, 0)
    if (lower < upper).all() and is_outside.any() and ((low <= x) & (x <= high)).all():
        raise ValueError(
            f"x0 must be within bounds, which a fit reads as (lower, upper), got {x.tolist()} and "
            f"{sides.tolist()}. For one pair for each parameter, pass "
            f"scipy.optimize.Bounds({low.tolist()}, {high.tolist()})"
        )
