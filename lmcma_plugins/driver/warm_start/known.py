"""The argument ``evaluated`` gives results that the user already has, as arrays or as tables."""

from __future__ import annotations

import os
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ...core import Array, SumOfSquares, checked_length, checks, feasible_front, residuals, scatter
from ...logs.columns import Log, default_names, folded, losses_of
from ...logs.errors import AmbiguityError
from ...logs.reading import is_study, read_log
from ...logs.roles import matched
from ...logs.sheet import is_frame, with_index
from ..problem.losses import Loss


@dataclass(frozen=True)
class KnownResults:
    x: Array
    values: Array
    constraints: Array  # with no columns if they were not given
    residuals: Array  # likewise

    @property
    def best_point(self) -> Array | None:
        ranks = ranks_of(self.values, np.zeros(len(self.x)))
        return self.x[ranks.argmin()] if (ranks < np.inf).any() else None


def has_value(values: Array) -> Array:
    """Return which rows have a value. With several objectives, all must be finite."""
    return np.asarray(values < np.inf if values.ndim == 1 else np.isfinite(values).all(axis=1))


def ranks_of(values: Array, violations: Array) -> Array:
    """Rank the rows: lower is better, inf is a failure, and a Pareto front comes first."""
    if values.ndim == 1:
        return np.where(has_value(values), values, np.inf)
    ranks = np.where(has_value(values), 1.0, np.inf)
    front = feasible_front(values, violations)
    # Its ends lead, and then any number of the first are spread evenly along it.
    ranks[front] = [scatter(place) for place in range(front.size)]
    if front.size:
        ranks[front[values[front].argmin(axis=0)]] = -1
    return ranks


def _is_table(thing: Any) -> bool:
    return isinstance(thing, (str, os.PathLike, Log)) or is_frame(thing) or is_study(thing)


def _are_tables(things: Any) -> bool:
    """Frames are (X, y) unless they all have the same columns."""
    if not (isinstance(things, (tuple, list)) and things and all(map(_is_table, things))):
        return False
    return not all(map(is_frame, things)) or len({frozenset(t.columns) for t in things}) == 1


def read_known(evaluated: Any, names: Any, has_several: bool, loss: Loss | None) -> KnownResults:
    """With a ``loss``, the values are its cost of the residuals."""
    known = _read(evaluated, names, has_several, loss is not None)
    if loss is None or not known.residuals.size:
        return known
    rows = zip(known.values, known.residuals, strict=True)
    costs = [value if np.isnan(row).all() else loss(row) for value, row in rows]
    return replace(known, values=np.array(costs))


def _read(evaluated: Any, names: Any, has_several: bool, is_fit: bool) -> KnownResults:
    if _is_table(evaluated) or _are_tables(evaluated):
        is_file_or_log = not is_study(evaluated)
        try:
            evaluated = read_log(evaluated, names=names)
        except AmbiguityError as error:
            raise ValueError(f"evaluated: {error}, and pass its result as evaluated") from None
        except ValueError as error:
            raise ValueError(f"evaluated: {error}") from None
        # A log's columns are in the order of x, whatever they are called. A study's are not.
        is_ordered = names is not None or (is_file_or_log and evaluated.strand.any())
        x = evaluated.x if is_ordered else evaluated.x[:, _numbered_order(evaluated.names)]
        if (evaluated.fun.ndim > 1) != has_several and (evaluated.fun < np.inf).any():
            wanted = "several objectives" if has_several else "one objective"
            raise ValueError(f"evaluated must have {wanted}, got shape {evaluated.fun.shape}")
        return KnownResults(x, losses_of(evaluated), evaluated.constraints, evaluated.residuals)
    if not (isinstance(evaluated, (tuple, list)) and len(evaluated) in (2, 3)):
        raise TypeError(
            "evaluated must be (X, y), (X, y, constraints), or one or more logs or tables, "
            f"got {checks.show(evaluated)}"
        )
    x, values, *rest = evaluated
    if is_frame(x) and all(isinstance(name, str) for name in x.columns):
        x = _columns_of(x if names is None else with_index(x), names)
    values = np.asarray(values) if is_frame(values) else values
    x = checks.real_array("X of evaluated", x)
    x = x[:, None] if x.ndim == 1 else x
    if x.ndim != 2:
        raise ValueError(f"X of evaluated must have one point a row, got shape {x.shape}")
    listed = [np.nan if v is None else v for v in checks.entries("y of evaluated", values, len(x))]
    vectors = x[:, :0]
    if is_fit and any(np.ndim(entry) for entry in listed):
        listed = [SumOfSquares(residuals.residual_vector("y of evaluated", e)) for e in listed]
    if has_several:
        values = _rows(listed)
    else:
        values, vectors = np.array(checks.reals("y of evaluated", listed, len(x))), _vectors(listed)
    limits = checks.real_array("the constraints of evaluated", rest[0]) if rest else x[:, :0]
    if limits.shape[:1] != (len(x),) or limits.ndim > 2:
        raise ValueError(
            f"the constraints of evaluated must have {len(x)} rows, got shape {limits.shape}"
        )
    return KnownResults(x, values, limits[:, None] if limits.ndim == 1 else limits, vectors)


def _vectors(listed: list[Any]) -> Array:
    """Return the residuals that the values carry, with a row of NaN for a failure."""
    count = 0
    for entry in listed:
        count = checked_length("each row of y of evaluated", entry, count)
    vectors = np.full((len(listed), count), np.nan)
    for row, entry in enumerate(listed):
        if isinstance(entry, SumOfSquares) and entry < np.inf:
            vectors[row] = entry.residuals
    return vectors


def _rows(listed: list[Any]) -> Array:
    """A failure may be one NaN for all objectives."""
    rows, count = [], 0
    for entry in listed:
        rows.append(checks.objective_values("each row of y of evaluated", entry, count))
        count = rows[-1].size if rows[-1].size > 1 else count
    return np.reshape([np.resize(row, count or 1) for row in rows], (len(rows), count or 1))


def _numbered_order(columns: Sequence[str]) -> list[int]:
    """Order the columns x0, x1, ... by their numbers, and leave other columns as they stand."""
    unnamed = default_names(len(columns))
    is_numbered = {*map(folded, columns)} == {*unnamed}
    return matched(columns, unnamed) if is_numbered else list(range(len(columns)))


def _columns_of(frame: Any, names: Any) -> Array:
    columns = list(frame.columns)
    try:
        order = _numbered_order(columns) if names is None else matched(columns, names)
    except ValueError as error:
        raise ValueError(f"X of evaluated {error}") from None
    return np.asarray(frame[[columns[index] for index in order]])
