"""Peers that have no ask and tell. Each runs on a thread, and its batches go to the workers."""

from __future__ import annotations

import contextlib
import queue
import threading
from collections.abc import Callable
from typing import Any

import numpy as np

from .._hosts import require
from ..core import Array
from .interface import Generational, Setup

Evaluate = Callable[[Array], Array]  # one point a row

_PAIRS = 200  # that L-BFGS-B keeps; SciPy's own ten do much worse on these problems
_NEWTON_WIDTHS, _NEWTON_LENGTHS = (1e-6, 1e-2), 2 ** (np.arange(-39, 9) / 4)


class _RunOver(Exception):
    pass


class ThreadedSolver(Generational):
    def __init__(self, start: Setup, solve: Callable[[Setup, Evaluate], None]) -> None:
        self.batches: queue.SimpleQueue[Any] = queue.SimpleQueue()
        self.replies: queue.SimpleQueue[list[float] | None] = queue.SimpleQueue()
        self.solve = solve
        super().__init__(start)

    def create(self, size: int) -> Any:
        thread = threading.Thread(target=self._work, daemon=True)
        thread.start()
        return thread

    def _work(self) -> None:
        try:
            with contextlib.suppress(_RunOver), np.errstate(all="ignore"):
                while True:  # a solver that has finished starts again
                    self.solve(self.start, self._evaluate)
                    self.start = _restarted(self.start)
        except Exception as error:
            self.batches.put(error)

    def _evaluate(self, points: Array) -> Array:
        self.batches.put(np.array(points))
        values = self.replies.get()
        if values is None:
            raise _RunOver
        return np.array(values)

    def generation(self) -> Any:
        batch = self.batches.get()
        if isinstance(batch, Exception):
            raise batch
        return batch

    def update(self, values: list[float]) -> None:
        self.replies.put(values)

    def close(self) -> None:
        self.replies.put(None)
        self.es.join(10)


def _restarted(start: Setup) -> Setup:
    return Setup(start.task, start.seed + 1000, start.workers, start.budget)


def _first_point(start: Setup) -> Array:
    """The task's own, or after a restart a point around it."""
    task, rng = start.task, np.random.default_rng(start.seed)
    return task.x0 + (start.seed > 1000) * task.sigma0 * rng.standard_normal(task.x0.size)


def quasi_newton(method: str, start: Setup, evaluate: Evaluate) -> None:
    """SciPy's L-BFGS-B with forward differences, or its BFGS with central ones."""
    task, central = start.task, method == "BFGS"
    x0, unit = _first_point(start), np.eye(task.x0.size)

    def value_and_slopes(x: Array) -> tuple[float, Array]:
        steps = np.maximum(np.abs(x), 1) * 6e-6 if central else np.full(x.size, 1e-8)  # SciPy's
        below = x - unit * steps if central else unit[:0]
        values = evaluate(np.vstack([x, x + unit * steps, below]))
        changes = values[1 : x.size + 1] - (values[x.size + 1 :] if central else values[0])
        return values[0], changes / steps / (1 + central)

    options = {"gtol": 0, "maxiter": 10**9}
    limits = {}
    if not central:
        options |= {"ftol": 0, "maxcor": _PAIRS, "maxfun": 10**9}
        limits = {"bounds": np.column_stack(start.box)} if task.bounds else {}
    minimize = require("scipy.optimize", "bench").minimize
    minimize(value_and_slopes, x0, jac=True, method=method, options=options, **limits)


def newton(start: Setup, evaluate: Evaluate) -> None:
    """A whole Hessian by differences in one batch, and a line of steps in the next.

    The eigenvalues are made positive, and the differences follow the last step. It ends when a line
    gains nothing.
    """
    x, n = _first_point(start), start.task.x0.size
    rows, columns = np.triu_indices(n, 1)
    width = _NEWTON_WIDTHS[1]
    while True:
        moves = np.eye(n) * width
        values = evaluate(x + np.vstack([np.zeros(n), moves, -moves, moves[rows] + moves[columns]]))
        above, below, both = np.split(values[1:] - values[0], [n, 2 * n])
        hessian = np.diag(above + below)
        hessian[columns, rows] = both - above[rows] - above[columns]  # eigh reads this half
        if not np.isfinite(hessian).all():
            return
        curvatures, axes = np.linalg.eigh(hessian)
        sizes = np.maximum(np.abs(curvatures), 1e-12 * np.abs(curvatures).max() + 1e-300)
        step = -width * axes @ ((above - below) / 2 @ axes / sizes)
        line = x + _NEWTON_LENGTHS[:, None] * step
        found = evaluate(line)
        if not found.min() < values[0]:
            return
        x, last = line[found.argmin()], x
        width = float(np.clip(np.abs(x - last).max() / 1000, *_NEWTON_WIDTHS))


def differential_evolution(start: Setup, evaluate: Evaluate) -> None:
    """SciPy's, with its default population and strategy."""
    require("scipy.optimize", "bench").differential_evolution(
        lambda columns: evaluate(columns.T),
        np.column_stack(start.box),
        **{"maxiter": 10**9, "tol": 0, "polish": False, "seed": start.seed},
        **{"vectorized": True, "updating": "deferred"},
    )


def lshade(start: Setup, evaluate: Evaluate) -> None:
    """Minion's, which shrinks its population as the budget runs out."""
    require("minionpy", "bench").Minimizer(
        func=lambda points: evaluate(points).tolist(),
        bounds=list(zip(*(side.tolist() for side in start.box), strict=True)),
        algo="LSHADE",
        maxevals=start.budget,
        seed=start.seed,
    ).optimize()
