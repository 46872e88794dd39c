"""A trial may leave parameters out, or give them ranges that depend on its other parameters."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ...problem.types import UNUSED, Array
from .targets import Observation

# A range depends on other parameters if it changes this often, and in this share of its trials.
# A user who narrows a range does so between many trials.
_LEAST_CHANGES, _LEAST_CHANGE_SHARE = 3, 0.25
_SAME_ROOM = 1e-6  # Two lengths are the same up to a constant if they differ by this share.


def ranges_of(observations: Sequence[Observation], size: int) -> tuple[Array, Array]:
    """Return each trial's lower and upper bounds, which are NaN where its host gave none."""
    unknown = np.full((2, size), np.nan)
    both = [unknown if seen.ranges is None else seen.ranges for seen in observations]
    lower, upper = np.reshape(both, (len(both), 2, size)).swapaxes(0, 1)
    return lower, upper


def dependent_numbers(lower: Array, upper: Array) -> Array:
    """Return a mask of the numbers whose ranges depend on other parameters."""
    is_dependent = np.full(lower.shape[1], False)
    for column, ends in enumerate(np.stack([lower.T, upper.T], axis=2)):
        known = ends[~np.isnan(ends[:, 0])]
        changes = np.diff(known, axis=0).any(axis=1).sum()
        is_dependent[column] = changes >= max(_LEAST_CHANGES, _LEAST_CHANGE_SHARE * len(known))
    return is_dependent


def followers(x: Array, lower: Array, upper: Array, is_dependent: Array) -> tuple[Array, Array]:
    """Return how many later numbers must fit into the room above each number, and below it.

    Ordered numbers form such a chain, and so do weights that share a sum.
    """
    rooms, leaders = np.hstack([upper - x, x - lower]), {}
    for column in np.flatnonzero(is_dependent).tolist():
        is_used = ~np.isnan(lower[:, column])
        widths = (upper - lower)[is_used, column]
        misfits = np.nan_to_num(np.ptp(rooms[is_used] - widths[:, None], axis=0), nan=np.inf)
        misfits[column :: x.shape[1]] = np.inf
        if misfits.min() < _SAME_ROOM * np.ptp(widths):
            leaders[column] = int(misfits.argmin())
    counts = np.zeros(rooms.shape[1])
    for column in leaders:
        chain = dict(leaders)
        while (room := chain.pop(column, None)) is not None:
            counts[room] += 1
            column = room % x.shape[1]
    return counts[: x.shape[1]], counts[x.shape[1] :]


class Condition(NamedTuple):
    """The parameter in one column goes unused while that in another has one of these values."""

    column: int
    parent: int
    values: Array


def conditions_of(rows: Array, size: int, parents: Sequence[int]) -> list[Condition]:
    """Return which of the discrete ``parents`` decides on each parameter that some rows lack.

    An unused number is NaN. If several parents fit, the one with the fewest values is taken.
    """
    is_unused = np.hstack([np.isnan(rows[:, :size]), rows[:, size:] == UNUSED])
    rows, found = np.nan_to_num(rows, nan=UNUSED), []
    parents = sorted(parents, key=lambda parent: np.unique(rows[:, parent]).size)
    for column in np.flatnonzero(is_unused.any(axis=0)).tolist():
        for parent in parents:
            values = np.unique(rows[is_unused[:, column], parent])
            is_told_apart = not np.isin(rows[~is_unused[:, column], parent], values).any()
            # A parent that is only ever absent is a sibling in the same branch.
            if parent != column and is_told_apart and values.max() > UNUSED:
                found.append(Condition(column, parent, values))
                break
    return found
