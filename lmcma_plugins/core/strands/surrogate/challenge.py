"""A trial for an option that is behind, since the numbers may only have suited the leading one."""

from __future__ import annotations

from functools import partial

import numpy as np

from ...types import Array
from .acquisition import Promise, expected_improvement, promising_point
from .cube import Cube
from .process import Process

_HEARD = 3  # options for each trial
_LEADERS = 2
_LEAST_HOPE = 0.02  # an option's expected gain on its own best, over the gap that it has to close
_LEAST_GAP = 1e-3  # where the median result's is 1


def challenge(
    process: Process, cube: Cube, taken: Array, ranked: Array, rng: np.random.Generator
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
        promise = partial(_within, gain, column, option)
        row = promising_point(cube, promise, taken, ranked[own][:_LEADERS], rng)
        gap = known[own].min() - known.min() + _LEAST_GAP
        if row is not None and (hope := float(promise(row[None])[0] / gap)) > most:
            most, chosen = hope, row
    return chosen


def _within(promise: Promise, column: int, option: float, rows: Array) -> Array:
    return np.where(rows[:, column] == option, promise(rows), 0.0)
