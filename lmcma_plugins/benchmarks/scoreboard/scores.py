"""The figure of a run, the score of a family, and how far two scores could differ by chance."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from ...core import Array
from ..calls.calibration import PROBLEMS, UNITS
from ..coco import TARGETS
from ..journal import Records
from ..runs import RunSpec
from ..trace import with_idle_time
from .grid import Cell, Family

_NEAR_CERTIFIED, _NO_RESIDUAL = 1e-6, 1e-18  # a share of a sum of squares, and one that is zero
_NEAR_BEST_KNOWN = 1e-5  # of the value, or of 1
_SOON = 20  # evaluations for each of n + 1
_FALSE_BY = 0.01  # the share of its value by which a local solver improves on a false success
_LEAST_WAY = 0.1  # of the decades to the target: a miss costs ten budgets at most
_LIMITS = 5, 10, 25, UNITS
_NO_VALUE = 1e6  # the excess of a run that crashed, or found no feasible point

Record = dict[str, Any]


@dataclass(frozen=True)
class Measure:
    title: str
    of_run: Callable[[Cell, RunSpec, Record], float]
    summary: Callable[[Array], Any]  # of a cell's runs
    cost: Callable[[Array], Array] = np.asarray  # positive, and lower is better


def _share_of_targets(cell: Cell, run: RunSpec, record: Record) -> float:
    costs = [with_idle_time(h["evaluations"], h["load"], run.workers) for h in record["hits"]]
    return sum(cost <= (cell.cut or run.budget) for cost in costs) / len(TARGETS)


def _time_to_target(cell: Cell, run: RunSpec, record: Record) -> float:
    """A miss counts as the budget, over the share of the decades to the target that it made."""
    if record["stop"] == "target":
        return float(record["hits"][-1]["time"])
    way = 0.0
    if record["curve"]:
        first = record["curve"][0][2]
        way = math.log(first / record["best"]) / math.log(first / run.problem.thresholds[-1])
    return run.budget / run.workers / max(way, _LEAST_WAY)


def _excess(cell: Cell, run: RunSpec, record: Record) -> float:
    if record["best"] is None:
        return _NO_VALUE
    return max(float(record["best"]) - run.problem.task.floor, cell.resolution)


def _hypervolume(cell: Cell, run: RunSpec, record: Record) -> float:
    return float(record["best"])


def _solved_at(record: Record) -> float:
    """The evaluation that came close enough to the optimum."""
    if not record["history"]:
        return math.inf
    least = record["least"]
    if least is None:
        goal = record["best known"] + _NEAR_BEST_KNOWN * max(abs(record["best known"]), 1)
    else:
        goal = least * (1 + _NEAR_CERTIFIED) + _NO_RESIDUAL
    return float(next((count for count, value in record["history"] if value <= goal), math.inf))


def _is_solved(cell: Cell, run: RunSpec, record: Record) -> float:
    return _solved_at(record) < math.inf


def _is_solved_soon(cell: Cell, run: RunSpec, record: Record) -> float:
    return bool(_solved_at(record) <= _SOON * (record.get("dimension", 0) + 1))


def _is_false_success(cell: Cell, run: RunSpec, record: Record) -> float:
    if record["stop"] != "success" or _is_solved(cell, run, record):
        return False
    return bool(record["polished"] < (1 - _FALSE_BY) * record["best"])


def _evaluations_at_end(cell: Cell, run: RunSpec, record: Record) -> float:
    return float(record["evaluations"] if _is_solved(cell, run, record) else run.budget)


def _units(cell: Cell, run: RunSpec, record: Record) -> float:
    """A miss costs twice the limit."""
    return float(record.get("units") or 2 * UNITS)


def _time_until(event: str, cell: Cell, run: RunSpec, record: Record) -> float:
    """A call that gives no answer costs the time of its whole budget."""
    return float(record.get(event, run.budget / run.workers))


def _left(cell: Cell, run: RunSpec, record: Record) -> float:
    return _NO_VALUE if record["best"] is None else max(float(record["best"]), cell.resolution)


def _profile(units: Array) -> str:
    """A data profile, as Moré and Wild's: the mean number of problems solved within each limit."""
    return " / ".join(f"{PROBLEMS * np.mean(units <= limit):.1f}" for limit in _LIMITS)


def _halved_by(shares: Array) -> Array:
    """A run that hits all costs half as much as one that hits nothing."""
    return np.exp2(-shares)


MEASURES = {
    "time": Measure("job lengths", _time_to_target, np.median),
    "value": Measure("excess", _excess, np.median),
    "targets": Measure("targets", _share_of_targets, np.mean, _halved_by),
    "hypervolume": Measure("hypervolume", _hypervolume, np.mean),
    "solved": Measure("solved", _is_solved, np.mean, _halved_by),
    "soon": Measure("solved soon", _is_solved_soon, np.mean, _halved_by),
    "false": Measure("false successes", _is_false_success, np.sum, np.exp2),
    "ended": Measure("evaluations", _evaluations_at_end, np.median),
    "left": Measure("share of the excess left", _left, np.median),
    "loss": Measure("loss", _left, np.median),
    "units": Measure("job lengths", _units, np.median),
    "answered": Measure("job lengths", partial(_time_until, "answered"), np.median),
    "returned": Measure("job lengths", partial(_time_until, "returned"), np.median),
    "profile": Measure("solved within 5 / 10 / 25 / 100", _units, _profile),
    "certified": Measure(
        "certified", lambda c, r, record: record.get("is right", 0), np.sum, _halved_by
    ),
    "spent": Measure(
        "evaluations", lambda c, run, record: record.get("evaluations", run.budget), np.median
    ),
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


def figures(cell: Cell, algorithm: str, split: str, records: Records) -> Array:
    """One for each run, or none unless the records have them all."""
    runs, measure = cell.runs(algorithm, split), MEASURES[cell.measure]
    whole = all(run in records for run in runs)
    return np.array([measure.of_run(cell, run, records[run]) for run in runs if whole], float)


class MeanScore(NamedTuple):
    mean: float
    error: float  # its standard error


def terms(family: Family, by_cell: Sequence[Array]) -> list[Array]:
    """What a family's score averages: the figures themselves, or the logarithms of their costs."""
    pairs = zip(family.cells, by_cell, strict=True)
    return [row if family.is_share else np.log(MEASURES[c.measure].cost(row)) for c, row in pairs]


def mean_of_cells(by_cell: Sequence[Array]) -> MeanScore:
    """Each cell has the same weight, however many runs it has."""
    variances = [row.var(ddof=1) / row.size if row.size > 1 else 0.0 for row in by_cell]
    mean = float(np.mean([row.mean() for row in by_cell]))
    return MeanScore(mean, math.sqrt(sum(variances)) / len(by_cell))
