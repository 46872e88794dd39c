"""A confidence level becomes a number of standard errors, by Student's t distribution."""

from __future__ import annotations

import math
from statistics import NormalDist
from typing import Any

import numpy as np

from ..core import checks

_NORMAL_FROM = 1e7  # From this many degrees of freedom on, t is normal to about seven digits.
_NODES, _MOST_STEPS = 64, 200


def checked_level(name: str, level: Any) -> float:
    if not 0 < (number := checks.real(name, level)) < 1:
        raise ValueError(f"{name} must lie between 0 and 1, such as 0.95, got {checks.show(level)}")
    return number


def t_quantile(level: float, dof: float) -> float:
    """Return the t for which P(|T| < t) is the level, or inf without a degree of freedom."""
    if dof < 1:
        return math.inf
    if dof >= _NORMAL_FROM:
        return -NormalDist().inv_cdf((1 - level) / 2)
    # With t = sqrt(dof) tan(angle), the density is a power of the cosine. Its integral is concave,
    # so Newton's method rises to the root.
    area = math.sqrt(math.pi) / 2 * math.exp(math.lgamma(dof / 2) - math.lgamma((dof + 1) / 2))
    nodes, weights = np.polynomial.legendre.leggauss(_NODES)
    angle = 0.0
    for _ in range(_MOST_STEPS):
        covered = angle / 2 * float(weights @ np.cos(angle * (nodes + 1) / 2) ** (dof - 1))
        if (step := (level * area - covered) / math.cos(angle) ** (dof - 1)) <= 1e-14 * angle:
            break
        angle += step
    return math.sqrt(dof) * math.tan(angle)
