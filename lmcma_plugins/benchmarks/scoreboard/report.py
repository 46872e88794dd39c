"""The scoreboard as Markdown."""

from __future__ import annotations

import math
from collections import Counter

from ...core import Array
from ..journal import Records
from ..tables import table
from .grid import Cell, Family
from .scores import MEASURES, figures, mean_of_cells, terms, with_best_known

_LEGEND = (
    "A family's score is the geometric mean of its runs' costs, so lower is better. On `coco`, "
    "`mixed` and `fronts` it is the mean share of targets or hypervolume, so higher is better. "
    "Under each rival stands its score against the default's, run by run: a ratio, or on those "
    "three a difference. After ± comes the standard error. Bold marks a rival that is ahead by "
    "more than two of them."
)
_EARLIER = "Earlier"


def report(
    families: dict[str, Family], split: str, rivals: list[str], records: Records, earlier: Records
) -> str:
    """``rivals`` are our own other algorithms, and ``earlier`` has an earlier default's runs."""
    records, earlier = with_best_known(records, earlier)
    sources = {"Default": ("default", records)} | {name: (name, records) for name in rivals}
    sources |= {_EARLIER: ("default", earlier)} if earlier else {}
    scores, parts = [], []
    for name, family in families.items():
        columns = [
            [figures(cell, algorithm, split, runs) for cell in family.cells]
            for algorithm, runs in sources.values()
        ]
        against = (_comparison(family, columns[0], theirs) for theirs in columns[1:])
        scores.append([name, _score(family, columns[0]), *against])
        rows = [
            [cell.name, MEASURES[cell.measure].title]
            + [_summary(cell, row) for row in by_source]
            + [_peers(cell, split, records)]
            for cell, *by_source in zip(family.cells, *columns, strict=True)
        ]
        parts += [f"## {name}", table(["Cell", "Measure", *sources, "Peers"], rows)]
    crashes = Counter(run.algorithm for run, record in records.items() if record["error"])
    legend = _LEGEND + "".join(f" {name} crashed in {n} runs." for name, n in crashes.items())
    head = [f"# Scoreboard ({split} seeds)", legend, table(["Family", *sources], scores)]
    return "\n\n".join(head + parts) + "\n"


def _score(family: Family, ours: list[Array]) -> str:
    mean, error = mean_of_cells(terms(family, ours))
    if family.is_share:
        return f"{mean:.3f} ± {error:.3f}"
    return f"{_figure(math.exp(mean))} ± {error:.0%}"


def _comparison(family: Family, ours: list[Array], theirs: list[Array]) -> str:
    if not all(row.size for row in theirs):
        return ""
    pairs = zip(terms(family, ours), terms(family, theirs), strict=True)
    mean, error = mean_of_cells([other - own for own, other in pairs])
    text = f"{mean:+.3f} ± {error:.3f}"
    if not family.is_share:
        text = f"{_figure(math.exp(mean))} ± {error:.0%}"
    return f"**{text}**" if (mean if family.is_share else -mean) > 2 * error else text


def _summary(cell: Cell, row: Array) -> str:
    return _figure(MEASURES[cell.measure].summary(row)) if row.size else ""


def _peers(cell: Cell, split: str, records: Records) -> str:
    rows = {name: figures(cell, name, split, records) for name in cell.peers}
    return ", ".join(f"{name} {_summary(cell, row)}" for name, row in rows.items() if row.size)


def _figure(value: float | str) -> str:
    if isinstance(value, str):
        return value
    return f"{value:,.0f}" if abs(value) >= 1000 else f"{value:.3g}"
