"""One figure for an algorithm in a cell, and how far two figures could differ by chance."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from ...core import Array
from ..coco import TARGETS
from ..journal import Records
from ..runs import Run
from ..trace import with_idle_time
from .grid import Cell

_RESAMPLES = 1000
_NEAR_CERTIFIED, _NO_RESIDUAL = 1e-6, 1e-18  # a share of a sum of squares, and one that is zero
_NEAR_BEST_KNOWN = 1e-5  # of the value, or of 1
_SOON = 20  # evaluations for each of n + 1
_FALSE_BY = 0.01  # the share of its value by which a local solver improves on a false success


@dataclass(frozen=True)
class Measure:
    title: str
    of_run: Callable[[Cell, Run, dict[str, Any]], float]
    summary: Callable[..., Any]
    sign: float  # 1 if lower is better


def _share_of_targets(cell: Cell, run: Run, record: dict[str, Any]) -> float:
    costs = [with_idle_time(h["evaluations"], h["load"], run.workers) for h in record["hits"]]
    return sum(cost <= (cell.cut or run.budget) for cost in costs) / len(TARGETS)


def _time_to_target(cell: Cell, run: Run, record: dict[str, Any]) -> float:
    """A miss counts as the whole budget."""
    solved = record["stop"] == "target"
    return float(record["hits"][-1]["time"] if solved else run.budget / run.workers)


def _best_value(cell: Cell, run: Run, record: dict[str, Any]) -> float:
    return math.inf if record["best"] is None else float(record["best"])


def _hypervolume(cell: Cell, run: Run, record: dict[str, Any]) -> float:
    return float(record["best"])


def _solved_at(record: dict[str, Any]) -> float:
    """The evaluation that came close enough to the optimum."""
    if not record["history"]:
        return math.inf
    least = record["least"]
    if least is None:
        goal = record["best known"] + _NEAR_BEST_KNOWN * max(abs(record["best known"]), 1)
    else:
        goal = least * (1 + _NEAR_CERTIFIED) + _NO_RESIDUAL
    return float(next((count for count, value in record["history"] if value <= goal), math.inf))


def _is_solved(cell: Cell, run: Run, record: dict[str, Any]) -> float:
    return _solved_at(record) < math.inf


def _is_solved_soon(cell: Cell, run: Run, record: dict[str, Any]) -> float:
    return bool(_solved_at(record) <= _SOON * (record.get("dimension", 0) + 1))


def _is_false_success(cell: Cell, run: Run, record: dict[str, Any]) -> float:
    if record["stop"] != "success" or _is_solved(cell, run, record):
        return False
    return bool(record["polished"] < (1 - _FALSE_BY) * record["best"])


def _overrun(cell: Cell, run: Run, record: dict[str, Any]) -> float:
    solved = _solved_at(record)
    return float(record["evaluations"] / solved) if solved < math.inf else math.nan


_OF_CALLS = {
    "solved": Measure("solved", _is_solved, np.mean, -1.0),
    "soon": Measure("solved soon", _is_solved_soon, np.mean, -1.0),
    "false": Measure("false successes", _is_false_success, np.sum, 1.0),
    "overrun": Measure("ended / solved", _overrun, np.nanmedian, 1.0),
}


def with_best_known(*journals: Records) -> list[Records]:
    """Add to each record the best value that any run has found on its function."""
    best: dict[str, float] = {}
    for run, record in (entry for records in journals for entry in records.items()):
        if record["best"] is not None:
            best[run.function] = min(record["best"], best.get(run.function, math.inf))
    return [
        {run: {**record, "best known": best.get(run.function)} for run, record in records.items()}
        for records in journals
    ]


def measure_of(cell: Cell) -> Measure:
    if cell.measure is not None:
        return _OF_CALLS[cell.measure]
    if cell.templates[0].problem.has_several:
        return Measure("hypervolume", _hypervolume, np.mean, -1.0)
    thresholds = cell.templates[0].problem.thresholds
    if thresholds == TARGETS:
        return Measure("targets", _share_of_targets, np.mean, -1.0)
    if thresholds == (-math.inf,):
        return Measure("value", _best_value, np.median, 1.0)
    return Measure("time", _time_to_target, np.median, 1.0)


def lag_and_spread(measure: Measure, ours: Array, theirs: Array) -> tuple[float, float]:
    """By how much we are worse, and the standard error of that over resampled pairs of runs."""
    pairs = np.random.default_rng(0).integers(ours.size, size=(_RESAMPLES, ours.size))
    with np.errstate(invalid="ignore"):  # a crash has no value
        lags = measure.summary(ours[pairs], axis=1) - measure.summary(theirs[pairs], axis=1)
        lag = measure.sign * (measure.summary(ours) - measure.summary(theirs))
    finite = lags[np.isfinite(lags)]
    return float(lag), float(finite.std()) if finite.size else 0.0
