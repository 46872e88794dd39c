"""`lmcma-bench scoreboard`: which runs are due, and which an earlier folder supplies."""

from __future__ import annotations

from argparse import Namespace
from fnmatch import fnmatchcase
from functools import partial

from ..calls.solvers import SOLVERS
from ..contestants import CONTESTANTS
from ..journal import Journal, Records
from ..runs import execute
from .grid import CELLS, Cell
from .report import report

_RECORDS = "scoreboard.jsonl"  # apart from the other experiments, whose budgets are not of time


def scoreboard(options: Namespace) -> str:
    cells, earlier = _chosen_cells(options), _earlier_records(options)
    rivals = [name for name in dict.fromkeys(["ranks", *options.algorithms]) if name != "default"]
    runs = [
        run
        for cell in cells
        for algorithm in ("default", *rivals, *cell.peers)
        if algorithm in CONTESTANTS.get(cell.templates[0].host, SOLVERS)
        for run in cell.runs(algorithm, options.split)
    ]
    journal = Journal(options.out / _RECORDS)
    for run in runs:
        if (
            run.algorithm not in options.algorithms
            and run not in journal.records
            and run in earlier
        ):
            journal.append(earlier[run])
    records = journal.complete(runs, partial(execute, counts_idle_time=True), options.jobs)
    return report(cells, options.split, rivals, records, earlier)


def _chosen_cells(options: Namespace) -> list[Cell]:
    names = [name for name, cell in CELLS.items() if cell.quick or not options.quick]
    for pattern in options.cells:
        if not any(fnmatchcase(name, pattern) for name in names):
            raise ValueError(f"--cells must match some of {', '.join(names)}, got {pattern!r}")
    return [CELLS[name] for name in names if any(fnmatchcase(name, p) for p in options.cells)]


def _earlier_records(options: Namespace) -> Records:
    if options.against is None:
        return {}
    path = options.against / _RECORDS
    if not path.is_file() or options.against.resolve() == options.out.resolve():
        raise ValueError(
            f"--against must be the folder of another scoreboard, got {str(options.against)!r}"
        )
    return Journal(path).records
