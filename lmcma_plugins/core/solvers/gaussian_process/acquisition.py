"""An acquisition function says which point is worth a trial."""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import partial

import numpy as np

from ...problem.types import Array
from .cube import UnitCube
from .posterior import Posterior

Acquisition = Callable[[Array], Array]  # It gives a score for each row of a `UnitCube`.
Branch = tuple[int, int]  # This is a column, and an option with parameters of its own.

_CANDIDATES, _ROUNDS, _KEPT = 128, 4, 4
_LEAST_DISTANCE = 2e-3  # A row within this share of every range from another is no new trial.
_DESIGN_CANDIDATES = 16  # More candidates would drive the design into the corners.
_ROWS_PER_BRANCH, _ROWS_PER_OWN_PARAMETER = 2, 2
_erfc = np.vectorize(math.erfc, otypes=[float])
_OPTIONS_TRIED = 3  # This many trailing options are considered for each trial.
_BEST_ROWS = 2
# An option's expected improvement on its own best must be this share of its gap to the best of all.
_LEAST_PROMISE = 0.02
_LEAST_GAP = 1e-3  # This is added to that gap, on a scale where the median result's gap is 1.


def design_point(
    cube: UnitCube, taken: Array, rng: np.random.Generator, branch: Branch | None = None
) -> Array | None:
    """Return a row far from the others in every parameter, as in a maximum projection design."""
    rows = cube.anywhere(_DESIGN_CANDIDATES, rng)
    if branch is not None:
        column, option = branch
        rows[:, column], taken = option, taken[taken[:, column] == option]
    rows = rows[_are_new(cube, rows, taken)]
    gaps = np.abs(rows[:, None] - taken).clip(max=1.0)
    # Ranges wrap around, or their ends would always be the furthest.
    gaps[:, :, : cube.size] = np.minimum(gaps, 1 - gaps)[:, :, : cube.size]
    crowding = (1 / (gaps + 1 / (len(taken) + 1)) ** 2).prod(axis=2).sum(axis=1)
    return rows[crowding.argmin()] if len(rows) else None


def sparse_branches(cube: UnitCube, taken: Array) -> list[Branch]:
    """Return the options that have too few rows for their own parameters, the emptiest first."""
    if not cube.space.has_few_options:
        return []
    used, filled = cube.used_parts(taken), {}
    for column, count in enumerate(cube.counts.tolist(), cube.size):
        children = [child for child in cube.conditions if child.parent == column]
        is_nested = any(child.column == column for child in cube.conditions)
        for option in range(count if children and not is_nested else 0):
            own = sum(option not in child.values for child in children)
            rows = np.count_nonzero(used[:, column] == option)
            filled[column, option] = rows / (_ROWS_PER_BRANCH + _ROWS_PER_OWN_PARAMETER * own)
    return sorted((branch for branch in filled if filled[branch] < 1), key=filled.__getitem__)


def promising_point(
    cube: UnitCube,
    acquisition: Acquisition,
    taken: Array,
    best_rows: Array,
    rng: np.random.Generator,
) -> Array | None:
    """Return a new row of high acquisition, from a random search anywhere and near the best."""
    rows = np.vstack([cube.anywhere(_CANDIDATES, rng), cube.around(best_rows, _CANDIDATES, rng)])
    for round_ in range(_ROUNDS):
        if round_:
            rows = np.vstack([rows, cube.around(rows, _CANDIDATES, rng)])
        rows = rows[np.argsort(-acquisition(rows), kind="stable")[: 4 * _KEPT]]
        if not len(rows := rows[_are_new(cube, rows, taken)][:_KEPT]):
            return None
    return np.asarray(rows[0])


def _are_new(cube: UnitCube, rows: Array, taken: Array) -> Array:
    rows, taken = cube.used_parts(rows), cube.used_parts(taken)
    is_new: Array = (
        np.abs(rows[:, None] - taken).max(axis=2).min(axis=1, initial=1) > _LEAST_DISTANCE
    )
    return is_new


def expected_improvement(
    cube: UnitCube, process: Posterior, taken: Array, min_improvement: float
) -> Acquisition:
    """Return the function E[max(level - f, 0)] P(feasible).

    The level is the lowest feasible prediction at the ``taken`` rows, less ``min_improvement``.
    While no row is feasible, only the probability counts.
    """
    known = process.predict(cube.features(taken))[0]
    level = known[(known[:, 1:] <= 0).all(axis=1), 0].min(initial=math.inf) - min_improvement

    def acquisition(rows: Array) -> Array:
        means, deviations = process.predict(cube.features(rows))
        chance = chance_of_feasibility(means, deviations)
        if level == math.inf:
            return chance
        margin = (level - means[:, 0]) / deviations[:, 0]
        density = np.exp(-(margin**2) / 2) / math.sqrt(2 * math.pi)
        improvements: Array = deviations[:, 0] * (margin * _normal_cdf(margin) + density) * chance
        return improvements

    return acquisition


def chance_of_feasibility(means: Array, deviations: Array) -> Array:
    chance: Array = _normal_cdf(-means[:, 1:] / deviations[:, 1:]).prod(axis=1)
    return chance


def _normal_cdf(margins: Array) -> Array:
    shares: Array = _erfc(-margins / math.sqrt(2)) / 2
    return shares


def trailing_option_point(
    process: Posterior, cube: UnitCube, taken: Array, ranked: Array, rng: np.random.Generator
) -> Array | None:
    """Return a row for an option that the best result lacks, or None if none is promising.

    ``ranked`` has the rows of the results, best first.
    """
    options = [
        (column, option)
        for column in range(cube.size, ranked.shape[1])
        for option in np.unique(ranked[:, column]).tolist()
        if 0 <= option != ranked[0, column]
    ]
    known = process.predict(cube.features(ranked))[0][:, 0]
    most, chosen = _LEAST_PROMISE, None
    for column, option in (
        options[index] for index in rng.permutation(len(options))[:_OPTIONS_TRIED]
    ):
        own = ranked[:, column] == option
        improvement = expected_improvement(cube, process, ranked[own], 0.0)
        acquisition = partial(_within, improvement, column, option)
        row = promising_point(cube, acquisition, taken, ranked[own][:_BEST_ROWS], rng)
        gap = known[own].min() - known.min() + _LEAST_GAP
        if row is not None and (promise := float(acquisition(row[None])[0] / gap)) > most:
            most, chosen = promise, row
    return chosen


def _within(acquisition: Acquisition, column: int, option: float, rows: Array) -> Array:
    return np.where(rows[:, column] == option, acquisition(rows), 0.0)
