"""Markdown reports."""

from __future__ import annotations

import dataclasses
import math
from collections import Counter
from collections.abc import Iterable, Sequence
from statistics import median

from .cases import ALL_CASES
from .journal import Records
from .runs import RunSpec
from .summary import at_target, at_threshold, coco_score, grouped, median_best, successes


def table(header: Sequence[object], rows: Iterable[Sequence[object]]) -> str:
    lines = [header, ["---"] * len(header), *rows]
    return "\n".join("| " + " | ".join(map(str, line)) + " |" for line in lines)


def _number(value: float) -> str:
    return f"{value:,.0f}" if value >= 100 else f"{value:.3g}"


def _time_and_load(records: Records, index: int) -> str:
    time = median(at_threshold(records, index, "time"))
    if math.isinf(time):
        return "---"
    load = median(filter(math.isfinite, at_threshold(records, index, "load")))
    return f"{_number(time)}/{load:.1f}"


def _evaluations(records: Records) -> str:
    """Median evaluations to the target, or else the median of the best values."""
    count = at_target(records, "evaluations")
    if math.isinf(count):
        digits = 6 if next(iter(records)).problem.thresholds == (-math.inf,) else 2
        return f"f = {median_best(records):.{digits}g}"
    solved = successes(records)
    return _number(count) + ("" if solved == len(records) else f" ({solved}/{len(records)})")


def _notes(records: Records) -> str:
    run = next(iter(records))
    notes = [f"capped at {run.capped_budget:,} trials"] if run.capped_budget < run.budget else []
    endings = Counter(
        f"crash: {record['error']}" if record["error"] else record["stop"]
        for record in records.values()
        if record["stop"] != "target"
    )
    notes += [f"{count} x {ending}".replace("|", "/") for ending, count in endings.items()]
    return "; ".join(notes)


def paper(records: Records) -> str:
    parts = [
        "# The paper's experiment",
        "Each cell is the median time to a threshold / the median load until then, and --- means "
        "that at least half of the runs missed it. On the wall clock, time is in seconds and load "
        "in busy cores; on the virtual clock, in mean job lengths and busy workers.",
    ]
    for (function, shifted), section in grouped(records, lambda r: (r.function, r.shifted)).items():
        thresholds = next(iter(section)).problem.thresholds
        parts.append(f"## {function.title()}, {'shifted' if shifted else 'not shifted'}")
        blocks = grouped(section, lambda r: (r.workers, r.load, r.clock_label))
        for (workers, load, clock), block in blocks.items():
            rows = [
                [
                    *(n, label),
                    *(_time_and_load(cell, index) for index in range(len(thresholds))),
                    *(_evaluations(cell), f"{successes(cell)}/{len(cell)}", _notes(cell)),
                ]
                for (n, label), cell in grouped(block, lambda r: (r.n, r.label)).items()
            ]
            levels = [f"{threshold:g}" for threshold in thresholds]
            parts.append(f"### {workers} workers, additional complexity {load} ({clock})")
            parts.append(table(["n", "Algorithm", *levels, "Evaluations", "Solved", "Notes"], rows))
    return "\n\n".join(parts) + "\n"


def workers(records: Records) -> str:
    parts = [
        "# Scaling with workers",
        "Each cell is the median time to the target, then the median evaluations. Time is in "
        "seconds on the wall clock, and in mean job lengths on the virtual clock.",
    ]
    for title, section in grouped(records, lambda r: f"{title_of(r)} ({r.clock_label})").items():
        counts = sorted({run.workers for run in section})
        rows = []
        for label, line in grouped(section, lambda r: r.label).items():
            cells = grouped(line, lambda r: r.workers)
            rows.append([label, *(_scaling_cell(cells[count]) for count in counts), _notes(line)])
        parts += [f"## {title}", table(["Workers", *counts, "Notes"], rows)]
    return "\n\n".join(parts) + "\n"


def title_of(run: RunSpec) -> str:
    return f"{run.function.title()}, n = {run.n}" + ("" if run.shifted else ", not shifted")


def _scaling_cell(records: Records) -> str:
    time = at_target(records, "time")
    return f"{'---' if math.isinf(time) else _number(time)}; {_evaluations(records)}"


def coco(records: Records) -> str:
    labels = list(grouped(records, lambda r: r.label))
    rows = []
    sections = grouped(
        records, lambda r: (r.function.split("/")[0], r.n, r.workers, r.budget // r.n)
    )
    for (suite, n, count, budget), section in sections.items():
        cells = grouped(section, lambda r: r.label)
        for step in sorted({min(100, budget), budget}):
            scores = [f"{coco_score(cells[label], step):.3f}" for label in labels]
            rows.append([suite, n, f"{step:,} n", *scores, count])
    crashes = Counter(run.label for run, record in records.items() if record["error"])
    return (
        "# COCO\n\nThe share of 51 targets from 1e2 to 1e-8 that were hit, over all functions and "
        "instances (virtual clock).\n\n"
        + table(["Suite", "n", "Evaluations", *labels, "Workers"], rows)
        + "".join(f"\n\n{label} crashed in {count} runs." for label, count in crashes.items())
        + "\n"
    )


def cases(records: Records) -> str:
    labels = list(grouped(records, lambda r: r.label))
    names = {case: name for name, case in ALL_CASES.items()}
    plain = RunSpec("")

    def case_of(run: RunSpec) -> str:
        free = ("seed", "host", "algorithm", "max_seconds")
        return names[dataclasses.replace(run, **{name: getattr(plain, name) for name in free})]

    rows = []
    for name, line in grouped(records, case_of).items():
        cells = grouped(line, lambda r: r.label)
        rows.append(
            [name, f"{ALL_CASES[name].budget:,}", *(_evaluations(cells[k]) for k in labels)]
        )
    return (
        "# Search quality\n\nMedian evaluations to the target (virtual clock), with the runs that "
        "reached it if not all did. Where most missed it, the median of the best values.\n\n"
        + table(["Case", "Budget", *labels], rows)
        + "\n"
    )
