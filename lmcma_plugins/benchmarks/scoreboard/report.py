"""The scoreboard as Markdown."""

from __future__ import annotations

from collections import Counter
from itertools import groupby

import numpy as np

from ...core import Array
from ..journal import Records
from ..tables import table
from .grid import Cell
from .scores import lag_and_spread, measure_of, with_best_known

_LEGEND = (
    "`targets` is the mean share of COCO's 51 targets that were hit, `time` the median job lengths "
    "to the target, and `value` the median best value, or under noise the answer's true one. "
    "`hypervolume` is the mean for all evaluated points, with the true front scaled to [0, 1] and "
    "the reference at 1.1. "
    "`solved` is the share of calls that reached the certified or the best known value, and `soon` "
    "means within 20 (n + 1) evaluations. A success is false if a local solver improves it by 1%. "
    "A budget is one of time, so idle workers use it up too. After each rival stands the spread of "
    "its difference from the default. `<` marks where the default is behind it, and **`<<`** where "
    "that is by more than the spread."
)


def report(
    cells: list[Cell], split: str, rivals: list[str], records: Records, earlier: Records
) -> str:
    """``rivals`` are our own other algorithms, and ``earlier`` has an earlier default's runs."""
    columns = [*rivals, "Best peer", *["Earlier"] * bool(earlier)]
    records, earlier = with_best_known(records, earlier)
    parts, losses = [], Counter[str]()
    for section, group in groupby(cells, lambda cell: cell.section):
        rows = []
        for cell in group:
            measure = measure_of(cell)
            ours = _scores(cell, "default", split, records)
            peers = {name: _scores(cell, name, split, records) for name in cell.peers}
            peer = min(peers, key=lambda name: measure.sign * measure.summary(peers[name]))
            others = [_scores(cell, name, split, records) for name in rivals]
            others += [peers[peer], _scores(cell, "default", split, earlier)]
            row = [cell.name, measure.title, _figure(measure.summary(ours))]
            for column, theirs in zip(columns, others, strict=False):
                if not theirs.size:
                    row.append("")
                    continue
                lag, spread = lag_and_spread(measure, ours, theirs)
                losses[column] += lag > spread
                mark = "**`<<`** " if lag > spread else "`<` " if lag > 0 else ""
                name = f" {peer}" if column == "Best peer" else ""
                row.append(f"{mark}{_figure(measure.summary(theirs))} ± {spread:.2g}{name}")
            rows.append(row)
        parts += [f"## {section}", table(["Cell", "Measure", "Default", *columns], rows)]
    counts = "; ".join(f"{column}: {losses[column]}" for column in columns)
    summary = f"Of {len(cells)} cells, those behind by more than the spread are, for {counts}."
    crashes = Counter(run.algorithm for run, record in records.items() if record["error"])
    summary += "".join(f" {name} crashed in {count} runs." for name, count in crashes.items())
    return "\n\n".join([f"# Scoreboard ({split} seeds)", _LEGEND, summary, *parts]) + "\n"


def _scores(cell: Cell, algorithm: str, split: str, records: Records) -> Array:
    """One for each run, or none unless the records have them all."""
    runs, measure = cell.runs(algorithm, split), measure_of(cell)
    whole = all(run in records for run in runs)
    return np.array([measure.of_run(cell, run, records[run]) for run in runs if whole], float)


def _figure(value: float) -> str:
    return f"{value:,.0f}" if abs(value) >= 1000 else f"{value:.3g}"
