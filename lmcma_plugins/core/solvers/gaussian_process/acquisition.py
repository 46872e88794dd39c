"""An acquisition function says which point is worth a trial."""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import partial

import numpy as np

from ...problem.types import Array
from .cube import UnitCube
from .posterior import Posterior

Acquisition = Callable[[Array], Array]  # of each row

_CANDIDATES, _ROUNDS, _KEPT = 128, 4, 4
_TWIN = 2e-3  # of the ranges: a point so close to another is no new trial
_DESIGN_CANDIDATES = 16  # more would drive the design into the corners
_erfc = np.vectorize(math.erfc, otypes=[float])
_HEARD = 3  # options for each trial
_LEADERS = 2
_LEAST_HOPE = 0.02  # an option's expected gain on its own best, over the gap that it has to close
_LEAST_GAP = 1e-3  # where the median result's is 1


def design_point(cube: UnitCube, taken: Array, rng: np.random.Generator) -> Array | None:
    """Far from the others along every parameter, as in a maximum projection design."""
    rows = cube.anywhere(_DESIGN_CANDIDATES, rng)
    rows = rows[_are_new(rows, taken)]
    gaps = np.abs(rows[:, None] - taken).clip(max=1.0)
    # Ranges wrap around, or their ends would always be the furthest.
    gaps[:, :, : cube.size] = np.minimum(gaps, 1 - gaps)[:, :, : cube.size]
    crowding = (1 / (gaps + 1 / (len(taken) + 1)) ** 2).prod(axis=2).sum(axis=1)
    return rows[crowding.argmin()] if len(rows) else None


def promising_point(
    cube: UnitCube, acquisition: Acquisition, taken: Array, leaders: Array, rng: np.random.Generator
) -> Array | None:
    """The highest acquisition, sought anywhere and near the best."""
    rows = np.vstack([cube.anywhere(_CANDIDATES, rng), cube.around(leaders, _CANDIDATES, rng)])
    for round_ in range(_ROUNDS):
        if round_:
            rows = np.vstack([rows, cube.around(rows, _CANDIDATES, rng)])
        rows = rows[np.argsort(-acquisition(rows), kind="stable")[: 4 * _KEPT]]
        if not len(rows := rows[_are_new(rows, taken)][:_KEPT]):
            return None
    return np.asarray(rows[0])


def _are_new(rows: Array, taken: Array) -> Array:
    is_new: Array = np.abs(rows[:, None] - taken).max(axis=2).min(axis=1, initial=1) > _TWIN
    return is_new


def expected_improvement(
    cube: UnitCube, process: Posterior, taken: Array, ambition: float
) -> Acquisition:
    """On the lowest feasible prediction less ``ambition``, times the chance to be feasible.

    While no point is feasible, that chance is all that counts.
    """
    known = process.predict(cube.features(taken))[0]
    level = known[(known[:, 1:] <= 0).all(axis=1), 0].min(initial=math.inf) - ambition

    def acquisition(rows: Array) -> Array:
        means, deviations = process.predict(cube.features(rows))
        chance = chance_of_feasibility(means, deviations)
        if level == math.inf:
            return chance
        margin = (level - means[:, 0]) / deviations[:, 0]
        density = np.exp(-(margin**2) / 2) / math.sqrt(2 * math.pi)
        gains: Array = deviations[:, 0] * (margin * _below(margin) + density) * chance
        return gains

    return acquisition


def chance_of_feasibility(means: Array, deviations: Array) -> Array:
    chance: Array = _below(-means[:, 1:] / deviations[:, 1:]).prod(axis=1)
    return chance


def _below(margins: Array) -> Array:
    """The distribution function of the standard normal."""
    shares: Array = _erfc(-margins / math.sqrt(2)) / 2
    return shares


def challenge(
    process: Posterior, cube: UnitCube, taken: Array, ranked: Array, rng: np.random.Generator
) -> Array | None:
    """``ranked`` has the rows of the results, best first. None if no option has hope."""
    options = [
        (column, option)
        for column in range(cube.size, ranked.shape[1])
        for option in np.unique(ranked[:, column]).tolist()
        if 0 <= option != ranked[0, column]
    ]
    known = process.predict(cube.features(ranked))[0][:, 0]
    most, chosen = _LEAST_HOPE, None
    for column, option in (options[index] for index in rng.permutation(len(options))[:_HEARD]):
        own = ranked[:, column] == option
        gain = expected_improvement(cube, process, ranked[own], 0.0)
        acquisition = partial(_within, gain, column, option)
        row = promising_point(cube, acquisition, taken, ranked[own][:_LEADERS], rng)
        gap = known[own].min() - known.min() + _LEAST_GAP
        if row is not None and (hope := float(acquisition(row[None])[0] / gap)) > most:
            most, chosen = hope, row
    return chosen


def _within(acquisition: Acquisition, column: int, option: float, rows: Array) -> Array:
    return np.where(rows[:, column] == option, acquisition(rows), 0.0)
