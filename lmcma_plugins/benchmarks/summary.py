"""Grouping runs, and medians over them."""

from __future__ import annotations

import math
from collections.abc import Callable, Hashable
from statistics import median
from typing import TypeVar

from .journal import Records
from .runs import RunSpec

Key = TypeVar("Key", bound=Hashable)


def grouped(records: Records, key: Callable[[RunSpec], Key]) -> dict[Key, Records]:
    groups: dict[Key, Records] = {}
    for run, record in records.items():
        groups.setdefault(key(run), {})[run] = record
    return groups


def at_threshold(records: Records, index: int, measure: str) -> list[float]:
    """The measure at one threshold for each run, or inf if the run missed it."""
    return [
        record["hits"][index][measure] if len(record["hits"]) > index else math.inf
        for record in records.values()
    ]


def at_target(records: Records, measure: str) -> float:
    """The median at the last threshold: inf unless most runs reached it."""
    last = len(next(iter(records)).problem.thresholds) - 1
    return median(at_threshold(records, last, measure))


def successes(records: Records) -> int:
    return sum(record["stop"] == "target" for record in records.values())


def median_best(records: Records) -> float:
    return float(median(math.inf if r["best"] is None else r["best"] for r in records.values()))


def coco_score(records: Records, evaluations_per_dimension: int) -> float:
    """The share of all runs' targets that were hit within the budget."""
    hit = sum(
        hit["evaluations"] <= evaluations_per_dimension * run.n
        for run, record in records.items()
        for hit in record["hits"]
    )
    return float(hit / sum(len(run.problem.thresholds) for run in records))
