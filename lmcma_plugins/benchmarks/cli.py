"""`lmcma-bench`."""

from __future__ import annotations

import sys
from argparse import Namespace
from collections.abc import Sequence

from tqdm import tqdm

from .._hosts import require
from . import experiments, overhead, plots, tables
from .journal import Journal
from .options import build_parser, parse
from .runs import execute
from .scoreboard.command import scoreboard

_EXPERIMENTS = {
    "paper": (experiments.grid, tables.paper),
    "workers": (experiments.grid, tables.workers),
    "coco": (experiments.coco, tables.coco),
    "cases": (experiments.cases, tables.cases),
    "rugged": (experiments.cases, tables.cases),
}


def main(arguments: Sequence[str] | None = None) -> int:
    parser = build_parser()
    options = parse(parser, arguments)
    try:
        options.out.mkdir(parents=True, exist_ok=True)
        special = {"overhead": _overhead, "scoreboard": scoreboard}
        report = special.get(options.command, _experiment)(options)
        (options.out / f"{options.command}.md").write_text(report, encoding="utf-8")
    except (ImportError, OSError, ValueError) as error:
        parser.exit(2, f"{parser.prog}: error: {error}\n")
    except KeyboardInterrupt:
        print("Interrupted. The same command goes on from the finished runs.", file=sys.stderr)
        return 130
    print(f"{report}\nWritten to {options.out}")
    return 0


def _experiment(options: Namespace) -> str:
    plan, report = _EXPERIMENTS[options.command]
    with_plots = plan is experiments.grid
    if with_plots:
        require("matplotlib", "bench")  # now, and not after hours of runs
    records = Journal(options.out / "runs.jsonl").complete(plan(options), execute, options.jobs)
    if with_plots:
        for plot in (plots.convergence, plots.speed_up, plots.timeline):
            name = plot.__name__.replace("_", "-")
            plot(records, options.out / f"{options.command}-{name}.png")
    return report(records)


def _overhead(options: Namespace) -> str:
    rows = [
        (what, f"{n:,}", cost, comparison)
        for part in tqdm(options.parts, unit="part")
        for what, n, cost, comparison in overhead.measure(part, options.quick)
    ]
    return (
        "# Overhead\n\nCPU time for one ask and tell with one BLAS thread, unless a row says "
        "otherwise.\n\n" + tables.table(["What", "n", "Cost", "Comparison"], rows) + "\n"
    )
