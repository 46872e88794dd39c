"""COCO's suites, with the optimal value taken off."""

from __future__ import annotations

import contextlib
import os
import re
import tempfile
from typing import Any, NamedTuple

import numpy as np

from .._hosts import require
from .task import Task


class Suite(NamedTuple):
    functions: int
    dimensions: tuple[int, ...]
    usual_dimensions: tuple[int, ...]
    budget_per_dimension: int


SUITES = {
    "bbob": Suite(24, (2, 3, 5, 10, 20, 40), (5, 10, 20), 1000),
    "bbob-largescale": Suite(24, (20, 40, 80, 160, 320, 640), (80,), 500),
    "bbob-constrained": Suite(54, (2, 3, 5, 10, 20, 40), (10, 40), 500),
    "bbob-mixint": Suite(24, (5, 10, 20, 40, 80, 160), (10, 80), 500),
}
BIOBJECTIVE = "bbob-biobj"
TARGETS = tuple(np.logspace(2, -8, 51).tolist())


def task(name: str, number: int, n: int, instance: int, boxed: bool = False) -> Task:
    """``boxed`` confines a function of an unbounded suite to the region that holds its optimum."""
    cocoex = require("cocoex", extra="bench")
    cocoex.log_level("error")
    suite = cocoex.Suite(name, f"instances:{instance}", f"dimensions:{n} function_indices:{number}")
    problem = suite[0]
    if name in ("bbob", "bbob-largescale"):
        # The optimal value depends on function and instance alone; BareProblem crashes at large n.
        optimum = cocoex.BareProblem("bbob", number, 10, instance).best_value()
    else:
        optimum = _optimal_value(problem)

    def function(x: Any, kept_alive: Any = suite) -> float:  # a problem dies with its suite
        return float(problem(x) - optimum)

    if name == "bbob-constrained":
        return Task(function, problem.initial_solution, 2.0, constraints=problem.constraint)
    if name == "bbob-mixint":
        lower, upper = problem.lower_bounds, problem.upper_bounds
        whole = np.arange(n) < problem.number_of_integer_variables
        return Task(function, problem.initial_solution, (upper - lower) / 5, (lower, upper), whole)
    return Task(function, np.zeros(n), 2.0, (-5.0, 5.0) if boxed else None)


def biobjective_task(number: int, n: int, instance: int) -> Task:
    """In the region that holds both optima. Its name tells which two functions it pairs."""
    cocoex = require("cocoex", extra="bench")
    cocoex.log_level("error")
    options = f"dimensions:{n} function_indices:{number}"
    suite = cocoex.Suite(BIOBJECTIVE, f"instances:{instance}", options)
    problem = suite[0]
    parts = re.findall(r"bbob_f(\d+)_i(\d+)", problem.name)
    ideal = np.array([cocoex.BareProblem("bbob", int(f), n, int(i)).best_value() for f, i in parts])

    def function(x: Any, kept_alive: Any = suite) -> Any:
        return np.array(problem(x))

    nadir = np.array(problem.largest_fvalues_of_interest)
    return Task(function, np.zeros(n), 2.0, (-5.0, 5.0), front=(ideal, nadir))


def _optimal_value(problem: Any) -> float:
    """COCO gives the optimum away only as a file in the working directory."""
    with tempfile.TemporaryDirectory() as folder, contextlib.ExitStack() as stack:
        stack.callback(os.chdir, os.getcwd())
        os.chdir(folder)
        problem._best_parameter("print")
        return float(problem(np.loadtxt("._bbob_problem_best_parameter.txt")))
