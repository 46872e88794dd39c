"""Which point is worth a trial: first one far from all others, and then the most promising."""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np

from ...types import Array
from .cube import Cube
from .process import Process

Promise = Callable[[Array], Array]  # of each row

_CANDIDATES, _ROUNDS, _KEPT = 128, 4, 4
_TWIN = 2e-3  # of the ranges: a point so close to another is no new trial
_DESIGN_CANDIDATES = 16  # more would drive the design into the corners
_erfc = np.vectorize(math.erfc, otypes=[float])


def design_point(cube: Cube, taken: Array, rng: np.random.Generator) -> Array | None:
    """Far from the others along every parameter, as in a maximum projection design."""
    rows = cube.anywhere(_DESIGN_CANDIDATES, rng)
    rows = rows[_are_new(rows, taken)]
    gaps = np.abs(rows[:, None] - taken).clip(max=1.0)
    # Ranges wrap around, or their ends would always be the furthest.
    gaps[:, :, : cube.size] = np.minimum(gaps, 1 - gaps)[:, :, : cube.size]
    crowding = (1 / (gaps + 1 / (len(taken) + 1)) ** 2).prod(axis=2).sum(axis=1)
    return rows[crowding.argmin()] if len(rows) else None


def promising_point(
    cube: Cube, promise: Promise, taken: Array, leaders: Array, rng: np.random.Generator
) -> Array | None:
    """The highest promise, sought anywhere and near the best."""
    rows = np.vstack([cube.anywhere(_CANDIDATES, rng), cube.around(leaders, _CANDIDATES, rng)])
    for round_ in range(_ROUNDS):
        if round_:
            rows = np.vstack([rows, cube.around(rows, _CANDIDATES, rng)])
        rows = rows[np.argsort(-promise(rows), kind="stable")[: 4 * _KEPT]]
        if not len(rows := rows[_are_new(rows, taken)][:_KEPT]):
            return None
    return np.asarray(rows[0])


def _are_new(rows: Array, taken: Array) -> Array:
    is_new: Array = np.abs(rows[:, None] - taken).max(axis=2).min(axis=1, initial=1) > _TWIN
    return is_new


def expected_improvement(cube: Cube, process: Process, taken: Array, ambition: float) -> Promise:
    """On the lowest feasible prediction less ``ambition``, times the chance to be feasible.

    While no point is feasible, that chance is all that counts.
    """
    known = process.predict(cube.features(taken))[0]
    level = known[(known[:, 1:] <= 0).all(axis=1), 0].min(initial=math.inf) - ambition

    def promise(rows: Array) -> Array:
        means, deviations = process.predict(cube.features(rows))
        chance = chance_of_feasibility(means, deviations)
        if level == math.inf:
            return chance
        margin = (level - means[:, 0]) / deviations[:, 0]
        density = np.exp(-(margin**2) / 2) / math.sqrt(2 * math.pi)
        gains: Array = deviations[:, 0] * (margin * _below(margin) + density) * chance
        return gains

    return promise


def chance_of_feasibility(means: Array, deviations: Array) -> Array:
    chance: Array = _below(-means[:, 1:] / deviations[:, 1:]).prod(axis=1)
    return chance


def _below(margins: Array) -> Array:
    """The distribution function of the standard normal."""
    shares: Array = _erfc(-margins / math.sqrt(2)) / 2
    return shares
