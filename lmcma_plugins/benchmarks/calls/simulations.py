"""Stochastic simulations that take a seed. Each returns one cost for each of ``runs``."""

from __future__ import annotations

from collections.abc import Callable
from functools import cache
from typing import NamedTuple

import numpy as np

from ..._hosts import require
from ...core import Array

Simulate = Callable[[Array, np.random.Generator, int], Array]
_TRUTH_RUNS, _TRUTH_SEED = 10_000, 2**40  # beyond every seed that a search hands out


class Simulation(NamedTuple):
    simulate: Simulate
    x0: Array
    sigma0: float | None = None
    bounds: tuple[float, float] | None = None

    def __call__(self, x: Array, seed: int) -> float:
        with np.errstate(all="ignore"):
            return float(self.simulate(x, np.random.default_rng(seed), 1)[0])

    def expected(self, x: Array) -> float:
        with np.errstate(all="ignore"):
            return float(self.simulate(x, np.random.default_rng(_TRUTH_SEED), _TRUTH_RUNS).mean())


def _newsvendor(x: Array, rng: np.random.Generator, runs: int) -> Array:
    """Copies cost 5, sell for 9 and are salvaged for 1. Demand has Burr's distribution."""
    demand = np.sqrt(rng.random(runs) ** (-1 / 20) - 1)
    return np.asarray(4 * x[0] - 8 * np.minimum(x[0], demand))


def _queue(x: Array, rng: np.random.Generator, runs: int) -> Array:
    """The mean stay of 60 customers at one server, and the price of its speed."""
    gaps, services = rng.exponential(size=(2, 60, runs))
    walk = np.cumsum(services / x[0] - gaps / 1.5, axis=0)
    waits = walk - np.minimum.accumulate(np.minimum(walk, 0), axis=0)
    return np.asarray((waits + services / x[0]).mean(axis=0) + 0.1 * x[0] ** 2)


def _reordering(x: Array, rng: np.random.Generator, runs: int) -> Array:
    """Below x[0], order up to x[0] + x[1]. For a fixed seed, the cost jumps."""
    stock, cost = np.full(runs, x[0] + x[1]), np.zeros(runs)
    for demand in rng.exponential(100, (30, runs)):
        orders = stock < x[0]
        stock = np.where(orders, x[0] + x[1], stock) - demand
        cost += 300 * orders + np.maximum(stock, -9 * stock)
    return cost / 30


def _network(x: Array, rng: np.random.Generator, runs: int) -> Array:
    """The longest path through 13 tasks of mean duration x, each of which costs 1 / x."""
    tails, heads = (0, 0, 1, 1, 1, 2, 3, 3, 4, 4, 5, 6, 7), (1, 2, 2, 3, 5, 5, 4, 6, 5, 7, 8, 7, 8)
    times = np.zeros((9, runs))
    for tail, head, duration in zip(
        tails, heads, x[:, None] * rng.exponential(size=(13, runs)), strict=True
    ):
        times[head] = np.maximum(times[head], times[tail] + duration)
    return np.asarray(times[-1] + (1 / x).sum())


def _appointments(x: Array, rng: np.random.Generator, runs: int) -> Array:
    """The slots of 24 patients: their waiting, and the doctor's idle time at a higher price."""
    wait, cost = np.zeros(runs), np.zeros(runs)
    for slot, duration in zip(x, rng.lognormal(2.5, 0.6, (x.size, runs)), strict=True):
        late = wait + duration - slot
        wait = np.maximum(late, 0)
        cost += wait + 2 * (wait - late)
    return cost


def _scaled(x: Array, rng: np.random.Generator, runs: int) -> Array:
    """A bowl of condition 1e4 whose centre shakes a little, and a large common shock."""
    shaken = (x - 1) * np.geomspace(0.1, 10, x.size) + 0.05 * rng.standard_normal((runs, x.size))
    return np.asarray(np.square(shaken).sum(axis=1) + 10 * rng.standard_normal(runs))


@cache
def _digits() -> tuple[Array, Array]:
    images, labels = require("sklearn.datasets", "bench").load_digits(return_X_y=True)
    return np.column_stack([images / 16, np.ones(len(images))]), labels


def _softmax(x: Array, rng: np.random.Generator, runs: int) -> Array:
    """The loss on a minibatch of 64 handwritten digits. Many runs are the whole set."""
    images, labels = _digits()
    rows = rng.integers(len(labels), size=64) if runs == 1 else np.arange(len(labels))
    logits = images[rows] @ x.reshape(65, 10)
    losses = np.logaddexp.reduce(logits, axis=1) - logits[np.arange(rows.size), labels[rows]]
    return np.asarray(losses.mean(keepdims=True))


SIMULATIONS = {
    "newsvendor": Simulation(_newsvendor, np.zeros(1), bounds=(0, np.inf)),
    "queue": Simulation(_queue, np.full(1, 5.0), bounds=(0.5, np.inf)),
    "reordering": Simulation(_reordering, np.full(2, 600.0), bounds=(0, np.inf)),
    "network": Simulation(_network, np.full(13, 8.0), bounds=(0.01, np.inf)),
    "appointments": Simulation(_appointments, np.full(24, 10.0), bounds=(0, np.inf)),
    "scaled": Simulation(_scaled, np.zeros(10), 1.0),
    "softmax": Simulation(_softmax, np.zeros(650), 0.1),
}


@cache
def least(name: str) -> float:
    """Of the expected cost, as far as a local solver finds. A loss has zero."""
    simulation, solve = SIMULATIONS[name], require("scipy.optimize", "bench").minimize
    if name == "softmax":
        return 0.0
    size = simulation.x0.size
    options = {"method": "Nelder-Mead" if size < 3 else "L-BFGS-B"}
    bounds = simulation.bounds and [simulation.bounds] * size
    return float(solve(simulation.expected, simulation.x0 + 0.1, bounds=bounds, **options).fun)
