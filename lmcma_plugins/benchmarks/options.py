"""The command line's flags and their defaults."""

from __future__ import annotations

from argparse import ArgumentParser, ArgumentTypeError, Namespace
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from .cases import ALL_CASES, CASES, RUGGED_CASES
from .clocks import SCHEDULES
from .coco import SUITES
from .contestants import CONTESTANTS
from .functions import PAPER_FUNCTIONS
from .load import EDGES
from .overhead import PARTS
from .runs import CLOCKS, RunSpec
from .scoreboard.grid import FAMILIES, FIRST_SEEDS


def _positive(text: str) -> int:
    if not text.isdecimal() or int(text) < 1:
        raise ArgumentTypeError(f"must be a positive integer, got {text!r}")
    return int(text)


def _vertices(text: str) -> int:
    if not text.isdecimal() or int(text) > EDGES:
        raise ArgumentTypeError(f"must be a number of vertices from 0 to {EDGES}, got {text!r}")
    return int(text)


def _names(choices: Any, what: str) -> dict[str, Any]:
    return {"nargs": "+", "choices": list(choices), "help": f"{what}: {', '.join(choices)}"}


def _numbers(what: str) -> dict[str, Any]:
    return {"nargs": "+", "type": _positive, "help": what}


_ALGORITHMS = {name: None for host in CONTESTANTS.values() for name in host}
_FLAGS: dict[str, dict[str, Any]] = {
    "functions": _names((*PAPER_FUNCTIONS, "noisy-sphere"), "functions"),
    "optima": _names(("origin", "shifted"), "where the optimum lies"),
    "dimensions": _numbers("values of n"),
    "workers": _numbers("numbers of workers"),
    "clocks": _names(CLOCKS, "simulated jobs, the same with measured costs, or real workers"),
    "loads": {
        "nargs": "+",
        "type": _vertices,
        "help": "Bellman-Ford vertices, except on the virtual clock",
    },
    "schedules": _names(SCHEDULES, "job times on the virtual clock"),
    "budget": {"type": _positive, "help": "evaluations a run"},
    "memory": {"type": _positive, "help": "gigabytes that an Optuna study may fill"},
    "hosts": _names(CONTESTANTS, "hosts"),
    "algorithms": _names(_ALGORITHMS, "each runs in those hosts that have it"),
    "seeds": _numbers("one run for each"),
    "suites": _names(SUITES, "COCO suites"),
    "instances": _numbers("COCO instances; 1 to 3 were used for tuning"),
    "budget_per_dimension": {"type": _positive, "help": "by default 1,000 on bbob and else 500"},
    "cases": _names(ALL_CASES, "cases"),
    "families": _names(FAMILIES, "families"),
    "peers": {"action": "store_true", "default": None, "help": "run other libraries too"},
    "cells": {"nargs": "+", "help": "names of cells, with * for any text"},
    "split": {"choices": list(FIRST_SEEDS), "help": "seeds and instances: tuning or report"},
    "against": {"type": Path, "help": "an earlier scoreboard's folder, to compare with"},
    "parts": _names(PARTS, "what to measure"),
    "max_seconds": {"type": _positive, "help": "wall-clock limit of a run"},
    "jobs": {"type": _positive, "help": "runs at a time, on the virtual clock only"},
}
_COCO_FUNCTIONS = _numbers("by default all of a suite")

_COMMON = {"hosts": ["core"], "max_seconds": 3600, "jobs": 1}
_SEEDS = [11, 12, 13, 14, 15]  # none of them was used for tuning
_GRID = {
    **_COMMON,
    "algorithms": ["default", "paper", "baseline"],
    "seeds": _SEEDS,
    "budget": 10**6,
    "memory": RunSpec.memory,
}

# For each subcommand: what it does, its defaults, and what --quick changes.
_COMMANDS: dict[str, tuple[str, dict[str, Any], dict[str, Any]]] = {
    "scoreboard": (
        "the fixed grid that judges a change to the search",
        {"families": list(FAMILIES), "cells": ["*"], "split": "tuning", "against": None}
        | {"algorithms": ["default", "rule", "ranks"], "peers": None, "jobs": 2},
        {"algorithms": ["default"]},
    ),
    "paper": (
        "the paper's experiment; unfiltered, it takes weeks",
        {
            **_GRID,
            "functions": list(PAPER_FUNCTIONS),
            "optima": ["origin", "shifted"],
            "dimensions": [100, 300, 1000],
            "workers": [2, 4, 6, 8],
            "clocks": ["process"],
            "loads": [0, 200, 400, 600],
            "schedules": ["lognormal"],
            "hosts": ["core", "optuna", "nevergrad"],
        },
        {"optima": ["shifted"], "dimensions": [10], "workers": [2], "clocks": ["thread"]}
        | {"loads": [0], "seeds": [11], "budget": 2500},
    ),
    "workers": (
        "speed-up from 1 to 1,024 workers",
        {
            **_GRID,
            "functions": ["sphere"],
            "optima": ["shifted"],
            "dimensions": [100],
            "workers": [1, 2, 4, 8, 16, 64, 256, 1024],
            "clocks": ["virtual"],
            "loads": [0],
            "schedules": ["constant", "lognormal", "heavy-tailed"],
        },
        {"dimensions": [20], "workers": [1, 8, 64], "schedules": ["lognormal"], "seeds": [11]},
    ),
    "coco": (
        "COCO's suites: plain, large-scale, constrained and mixed-integer",
        {
            **_COMMON,
            "suites": ["bbob", "bbob-largescale"],
            "functions": None,
            "workers": [1],
            "dimensions": None,
            "instances": [4, 5, 6],
            "budget_per_dimension": None,
            "algorithms": ["default", "paper", "cmaes", "pycma", "pycma-diagonal"],
        },
        {"dimensions": [20], "functions": [1, 2, 8], "instances": [4], "budget_per_dimension": 30},
    ),
    "cases": (
        "noise, scaling, bounds and unreliable workers; also the ablations",
        {**_COMMON, "cases": list(CASES), "algorithms": ["default"], "seeds": _SEEDS},
        {"cases": ["sphere", "rotated-ellipsoid-10"], "seeds": [11]},
    ),
    "rugged": (
        "bounded problems with many optima, beside differential evolution",
        {**_COMMON, "cases": list(RUGGED_CASES), "seeds": _SEEDS}
        | {"algorithms": ["default", "DE", "L-SHADE"]},
        {"cases": ["dispatch-13-5k"], "seeds": [11]},
    ),
    "overhead": ("the optimizers' own CPU time and memory", {"parts": list(PARTS)}, {}),
}


def build_parser() -> ArgumentParser:
    parser = ArgumentParser(prog="lmcma-bench", description="Check the paper's claims, and ours.")
    commands = parser.add_subparsers(dest="command", required=True)
    for name, (purpose, defaults, _) in _COMMANDS.items():
        command = commands.add_parser(name, help=purpose, description=purpose)
        command.add_argument(
            "--out",
            type=Path,
            default=Path("results"),
            metavar="DIR",
            help="folder for the records and reports (default: results)",
        )
        command.add_argument("--quick", action="store_true", help="a small version")
        for flag, default in defaults.items():
            spec = dict(_COCO_FUNCTIONS if (name, flag) == ("coco", "functions") else _FLAGS[flag])
            if default is not None and default != list(spec.get("choices", ())):
                shown = " ".join(map(str, default)) if isinstance(default, list) else default
                spec["help"] += f" (default: {shown})"
            spec |= {} if "action" in spec else {"metavar": flag[0].upper()}
            command.add_argument(f"--{flag.replace('_', '-')}", **spec)
    return parser


def parse(parser: ArgumentParser, arguments: Sequence[str] | None) -> Namespace:
    """Flags win over --quick, and that over the defaults."""
    given = {k: v for k, v in vars(parser.parse_args(arguments)).items() if v is not None}
    _, defaults, quick = _COMMANDS[given["command"]]
    return Namespace(**{**defaults, **(quick if given["quick"] else {}), **given}, given=set(given))
