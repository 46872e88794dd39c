"""Results that the user already has."""

from __future__ import annotations

import os
import warnings
import zlib
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..core import Array, checks, feasible_front
from ..logs.columns import Log, default_names, folded
from ..logs.reading import read_log
from .objective import Problem
from .tally import Tally

_MOST_TAUGHT = 5000  # of the best rows; no strand keeps more


@dataclass(frozen=True)
class Known:
    x: Array
    values: Array
    constraints: Array  # with no columns if they were not given

    @property
    def best_point(self) -> Array | None:
        ranks = _ranks(self.values, np.zeros(len(self.x)))
        return self.x[ranks.argmin()] if (ranks < np.inf).any() else None


def _ranks(values: Array, violations: Array) -> Array:
    """Lower is better, and inf a failure. With several objectives, their front comes first."""
    if values.ndim == 1:
        return np.where(values < np.inf, values, np.inf)
    ranks = np.where(np.isfinite(values).all(axis=1), 1.0, np.inf)
    ranks[feasible_front(values, violations)] = 0
    return ranks


def read_known(evaluated: Any, names: Any, has_several: bool) -> Known:
    if isinstance(evaluated, (str, os.PathLike)):
        evaluated = read_log(evaluated)
    if isinstance(evaluated, Log):
        x = evaluated.x[:, _order(evaluated.names, names)]
        if (evaluated.fun.ndim > 1) != has_several and (evaluated.fun < np.inf).any():
            wanted = "several objectives" if has_several else "one objective"
            raise ValueError(f"evaluated must have {wanted}, got shape {evaluated.fun.shape}")
        return Known(x, evaluated.fun, evaluated.constraints)
    if not (isinstance(evaluated, (tuple, list)) and len(evaluated) in (2, 3)):
        raise TypeError(
            "evaluated must be (X, y), (X, y, constraints), a log or its path, "
            f"got {checks.show(evaluated)}"
        )
    x, values, *rest = evaluated
    if hasattr(x, "columns") and all(isinstance(name, str) for name in x.columns):
        x = np.asarray(x)[:, _order(tuple(x.columns), names)]
    x = checks.real_array("X of evaluated", x)
    x = x[:, None] if x.ndim == 1 else x
    if x.ndim != 2:
        raise ValueError(f"X of evaluated must have one point a row, got shape {x.shape}")
    listed = [np.nan if v is None else v for v in checks.entries("y of evaluated", values, len(x))]
    values = (
        _rows(listed) if has_several else np.array(checks.reals("y of evaluated", listed, len(x)))
    )
    limits = checks.real_array("the constraints of evaluated", rest[0]) if rest else x[:, :0]
    if limits.shape[:1] != (len(x),) or limits.ndim > 2:
        raise ValueError(
            f"the constraints of evaluated must have {len(x)} rows, got shape {limits.shape}"
        )
    return Known(x, values, limits[:, None] if limits.ndim == 1 else limits)


def _rows(listed: list[Any]) -> Array:
    """A failure may be one NaN for all objectives."""
    rows, count = [], 0
    for entry in listed:
        rows.append(checks.objective_values("each row of y of evaluated", entry, count))
        count = rows[-1].size if rows[-1].size > 1 else count
    return np.reshape([np.resize(row, count or 1) for row in rows], (len(rows), count or 1))


def _order(columns: tuple[str, ...], names: Any) -> list[int]:
    """By name where both sides have names, and else as they stand."""
    found = {folded(name): index for index, name in enumerate(columns)}
    unnamed = default_names(len(columns))
    if found.keys() == set(unnamed) and not found.keys() >= {*map(folded, names or [""])}:
        return [found[name] for name in unnamed]
    if names is None:
        return list(range(len(columns)))
    if missing := [name for name in names if folded(str(name)) not in found]:
        raise ValueError(f"evaluated must have a column {missing[0]!r}, got {checks.show(columns)}")
    return [found[folded(name)] for name in names]


def teach(known: Known, tally: Tally, problem: Problem) -> None:
    """A resumed run that is given the same results again has them already."""
    optimizer, (count, size) = tally.optimizer, known.x.shape
    if count and size != optimizer.mean.size:
        raise ValueError(
            f"evaluated must have points of {optimizer.mean.size} coordinates, "
            f"got shape {known.x.shape}"
        )
    mark = zlib.crc32(known.x.tobytes() + known.values.tobytes())
    if not count or mark in (marks := optimizer.notes.setdefault("known marks", [])):
        return
    x, is_inside = optimizer.inside(known.x)
    x, values = x[is_inside], known.values[is_inside]
    limits = _constraints(x, values, known.constraints[is_inside], problem)
    violations = np.maximum(limits, 0).sum(axis=1)
    ranks = _ranks(values, violations)
    has_failed = ~((ranks < np.inf) & (violations < np.inf))
    # The best come last, since the strands keep what is newest.
    for row in np.lexsort((ranks, violations, has_failed))[:_MOST_TAUGHT][::-1]:
        tally.take_in(x[row], np.nan if has_failed[row] else values[row], limits[row])
        tally.known["taught"] += 1
    outside, failed = count - len(x), int(has_failed.sum())
    for kind, number in {"used": len(x) - failed, "failed": failed, "outside": outside}.items():
        tally.known[kind] += number
    marks.append(mark)
    if outside:
        warnings.warn(
            f"{outside} of the {count} rows of evaluated are left out: they are outside the "
            "bounds, not finite, or not whole where integrality is set",
            stacklevel=4,
        )


def _constraints(x: Array, values: Array, given: Array, problem: Problem) -> Array:
    """This run's own functions go before the rows' numbers, which may be of other limits."""
    if problem.limits and len(x):
        return np.array([np.concatenate([one(row)[0] for one in problem.limits]) for row in x])
    if problem.combined and not given.shape[1] and (values < np.inf).any():
        raise ValueError("with constraints=True, evaluated must have constraint values, got none")
    return given if problem.combined else given[:, :0]
