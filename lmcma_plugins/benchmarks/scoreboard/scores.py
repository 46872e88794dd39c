"""One figure for an algorithm in a cell, and how far two figures could differ by chance."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from ...core import Array
from ..coco import TARGETS
from ..runs import Run
from ..trace import with_idle_time
from .grid import Cell

_RESAMPLES = 1000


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


def measure_of(cell: Cell) -> Measure:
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
