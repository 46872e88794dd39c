"""`lmcma-bench scoreboard`: which runs are due, and what they are compared with."""

from __future__ import annotations

from argparse import Namespace
from collections.abc import Container
from dataclasses import replace
from fnmatch import fnmatchcase
from functools import partial

from ..calls.solvers import SOLVERS
from ..contestants import ABLATIONS, CONTESTANTS
from ..journal import Journal, Records
from ..runs import execute
from .grid import FAMILIES, Cell, Family
from .report import report

_DEFAULT_ONLY = "calibration/", "stderr/", "stochastic/", "return/"
_RECORDS = "scoreboard.jsonl"  # apart from the other experiments, whose budgets are not of time


def scoreboard(options: Namespace) -> str:
    families, earlier = _chosen_families(options), _earlier_records(options)
    rivals = [name for name in options.algorithms if name != "default"]
    runs = [
        run
        for family in families.values()
        for cell in family.cells
        for algorithm in ("default", *rivals, *(cell.peers if options.peers else ()))
        if algorithm in cell.peers or algorithm in _offered(cell)
        for run in cell.runs(algorithm, options.split)
    ]
    journal = Journal(options.out / _RECORDS)
    records = journal.complete(runs, partial(execute, counts_idle_time=True), options.jobs)
    return report(families, options.split, rivals, records, earlier)


def _offered(cell: Cell) -> Container[str]:
    run = cell.templates[0]
    if run.function.startswith(_DEFAULT_ONLY):
        return ("default", *ABLATIONS)
    if run.function.startswith("real/"):
        return ("default", "ranks", "paper", *ABLATIONS)
    return CONTESTANTS.get(run.host, SOLVERS)


def _chosen_families(options: Namespace) -> dict[str, Family]:
    offered = {
        name: [cell for cell in FAMILIES[name].cells if cell.quick or not options.quick]
        for name in options.families
    }
    names = [cell.name for cells in offered.values() for cell in cells]
    for pattern in options.cells:
        if not any(fnmatchcase(name, pattern) for name in names):
            raise ValueError(f"--cells must match some of {', '.join(names)}, got {pattern!r}")
    chosen = {
        name: tuple(cell for cell in cells if any(fnmatchcase(cell.name, p) for p in options.cells))
        for name, cells in offered.items()
    }
    return {name: replace(FAMILIES[name], cells=cells) for name, cells in chosen.items() if cells}


def _earlier_records(options: Namespace) -> Records:
    if options.against is None:
        return {}
    path = options.against / _RECORDS
    if not path.is_file() or options.against.resolve() == options.out.resolve():
        raise ValueError(
            f"--against must be the folder of another scoreboard, got {str(options.against)!r}"
        )
    return Journal(path).records
