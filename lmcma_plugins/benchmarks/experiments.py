"""The runs that each subcommand stands for."""

from __future__ import annotations

import dataclasses
from argparse import Namespace
from collections.abc import Iterator
from itertools import product

from .cases import ALL_CASES
from .coco import SUITES
from .contestants import CONTESTANTS
from .runs import RunSpec


def _entered(options: Namespace, runs: list[RunSpec], seeds: list[int]) -> list[RunSpec]:
    """Each run for each seed, and for each algorithm in each host that has it."""
    entries = [
        (host, algorithm)
        for host, algorithm in product(options.hosts, options.algorithms)
        if algorithm in CONTESTANTS[host]
    ]
    homeless = set(options.algorithms) - {algorithm for _, algorithm in entries}
    if not entries or (homeless and "algorithms" in options.given):
        raise ValueError(f"--algorithms {sorted(homeless)} run in none of --hosts {options.hosts}")
    limit = options.max_seconds
    return [
        dataclasses.replace(run, host=host, algorithm=algorithm, seed=seed, max_seconds=limit)
        for run, (host, algorithm), seed in product(runs, entries, seeds)
    ]


def _grid(options: Namespace) -> Iterator[RunSpec]:
    for function, optimum, n, workers, clock in product(
        options.functions, options.optima, options.dimensions, options.workers, options.clocks
    ):
        run = RunSpec(function, n, shifted=optimum == "shifted", workers=workers, clock=clock)
        run = dataclasses.replace(run, budget=options.budget, memory=options.memory)
        # Simulated times replace the load, and a real clock has no use for a schedule.
        if clock == "virtual":
            yield from (dataclasses.replace(run, schedule=name) for name in options.schedules)
        else:
            yield from (dataclasses.replace(run, load=load) for load in options.loads)


def grid(options: Namespace) -> list[RunSpec]:
    return _entered(options, list(_grid(options)), options.seeds)


def cases(options: Namespace) -> list[RunSpec]:
    return _entered(options, [ALL_CASES[name] for name in options.cases], options.seeds)


def coco(options: Namespace) -> list[RunSpec]:
    runs = []
    for name in options.suites:
        suite = SUITES[name]
        for n, workers in product(options.dimensions or suite.usual_dimensions, options.workers):
            if n not in suite.dimensions:
                raise ValueError(f"--dimensions of {name} are {suite.dimensions}, got {n}")
            budget = n * (options.budget_per_dimension or suite.budget_per_dimension)
            numbers = options.functions or range(1, suite.functions + 1)
            if max(numbers) > suite.functions:
                raise ValueError(f"--functions of {name} end at {suite.functions}, got {numbers}")
            runs += [RunSpec(f"{name}/f{f}", n, workers=workers, budget=budget) for f in numbers]
    return _entered(options, runs, options.instances)
