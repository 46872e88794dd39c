"""Problems of the kinds that users bring. Their data are drawn from the seed."""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import partial

import numpy as np

from .._hosts import require
from ..core import Array
from .learners import boosting, support_vectors
from .task import Task, sphere

Rng = np.random.Generator

_LOWEST_ENERGIES = {13: -44.326802, 26: -108.315617}  # of so many atoms; no pair has less than -1


def cluster(n: int, rng: Rng, boxed: bool = True) -> Task:
    """The Lennard-Jones energy of n / 3 atoms."""
    atoms = n // 3
    first, second = np.triu_indices(atoms, 1)

    def energy(x: Array) -> float:
        places = x.reshape(atoms, 3)
        squares = np.maximum(((places[first] - places[second]) ** 2).sum(axis=1), 1e-20)
        return float(4 * (squares**-6 - squares**-3).sum())

    half = atoms ** (1 / 3)  # a loose box: about eight times the cluster's volume
    if boxed:
        floor = _LOWEST_ENERGIES.get(atoms, -float(first.size))
        return Task(energy, rng.uniform(-half, half, n), half / 2, (-half, half), floor=floor)
    side = math.ceil(half)
    lattice = np.indices((side, side, side)).reshape(3, -1).T[:atoms].ravel()
    return Task(energy, 1.2 * lattice + rng.normal(0, 0.1, n), 0.1)


def dispatch(n: int, rng: Rng) -> Task:
    """The cost of n generators with valve-point ripples. Missing the demand is fined."""
    least = rng.uniform(10, 150, n)
    most = least + rng.uniform(60, 400, n)
    linear, square = rng.uniform(6, 12, n), rng.uniform(3e-4, 1e-2, n)
    ripple, frequency = rng.uniform(100, 300, n), rng.uniform(0.035, 0.085, n)
    demand = float((0.3 * least + 0.7 * most).sum())

    def cost(x: Array) -> float:
        power = least + x * (most - least)
        valves = ripple @ np.abs(np.sin(frequency * (least - power)))
        return float(power @ (linear + square * power) + valves + 30 * abs(power.sum() - demand))

    # The Lagrangian dual of the smooth part, at its best price of power.
    prices = np.linspace(0, 30, 301)[:, None]
    powers = ((prices - linear) / (2 * square)).clip(least, most)
    duals = (powers * (linear + square * powers - prices)).sum(axis=1) + prices[:, 0] * demand
    return Task(cost, rng.random(n), 0.25, (0.0, 1.0), floor=float(duals.max()))


def layout(n: int, rng: Rng) -> Task:
    """n / 2 points in a square, each near one of six sites, and no two closer than a set gap."""
    count = n // 2
    sites, gap = rng.uniform(0.1, 0.9, (6, 2)), 0.7 / math.sqrt(count)
    first, second = np.triu_indices(count, 1)

    def cost(x: Array) -> float:
        squares = ((x.reshape(count, 1, 2) - sites) ** 2).sum(axis=2)
        return float(squares.min(axis=1).mean()) / gap**2

    def overlaps(x: Array) -> Array:
        points = x.reshape(count, 2)
        shortfalls: Array = gap - np.linalg.norm(points[first] - points[second], axis=1)
        return shortfalls

    return Task(cost, rng.random(n), 0.25, (0.0, 1.0), constraints=overlaps)


def bragg(n: int, rng: Rng) -> Task:
    """Nevergrad's Bragg mirror: the permittivity and thickness of n / 2 layers."""
    loss = require("nevergrad.functions.photonics.photonics", "nevergrad").bragg
    lower, width = np.repeat([2.0, 30.0], n // 2), np.repeat([1.0, 150.0], n // 2)
    return Task(lambda x: loss(lower + x * width), rng.random(n), 0.25, (0.0, 1.0))


def _network(weights: Array, inputs: Array) -> Array:
    """One hidden layer. Each row of weights is a unit: its inputs, its bias and its output."""
    units = weights.reshape(-1, inputs.shape[1] + 2)
    outputs: Array = np.tanh(inputs @ units[:, :-2].T + units[:, -2]) @ units[:, -1]
    return outputs


def network_fit(n: int, rng: Rng) -> Task:
    """Least squares of a network against a teacher with a third of its units."""
    inputs = rng.standard_normal((200, 8))
    wanted = _network(rng.normal(0, 0.5, max(n // 30, 1) * 10), inputs)
    return Task(lambda x: sphere(_network(x, inputs) - wanted) / 200, rng.normal(0, 0.3, n), 0.3)


def minibatch(n: int, rng: Rng) -> Task:
    """Softmax regression with ten classes, seen through 32 of 2,000 examples at a time."""
    features = rng.standard_normal((2000, n // 10)) * np.logspace(0, -1, n // 10)
    scores = features @ rng.standard_normal((n // 10, 10))
    labels = (scores + rng.gumbel(size=scores.shape)).argmax(axis=1)

    def loss(x: Array, rows: Array) -> float:
        logits = features[rows] @ x.reshape(-1, 10)
        logits -= logits.max(axis=1, keepdims=True)
        chosen = logits[np.arange(len(rows)), labels[rows]]
        return float(np.mean(np.log(np.exp(logits).sum(axis=1)) - chosen))

    truth = partial(loss, rows=np.arange(2000))
    return Task(lambda x: loss(x, rng.integers(2000, size=32)), np.zeros(n), 0.3, truth=truth)


def tuning(n: int, rng: Rng) -> Task:
    """A made-up validation loss over five numbers, two integers and two choices, with noise."""
    lower, upper = np.zeros(9), np.array([1, 1, 1, 1, 1, 7, 63, 2, 3.0])
    best = rng.uniform(0.15, 0.85, 7)
    weights = rng.permutation(np.logspace(0.5, -1, 7))
    costs = [0.15 * rng.permutation(count) / (count - 1) for count in (3, 4)]

    def loss(x: Array) -> float:
        error = x[:7] / upper[:7] - best
        error[0] += 0.5 * error[1] + 0.05 * (x[7] - costs[0].argmin())  # they interact
        chosen = costs[0][int(x[7])] + costs[1][int(x[8])]
        return math.log1p(weights @ error**2) + float(chosen)

    start = np.where(upper > 1, upper // 2, 0.5)
    noisy = lambda x: loss(x) + 0.002 * rng.standard_normal()  # noqa: E731
    return Task(noisy, start, upper / 6, (lower, upper), upper > 1, truth=loss, choices=2)


def saturating(n: int, rng: Rng) -> Task:
    """A loss that levels off far from its optimum, as an error rate does. One number is whole."""
    upper, whole = np.append(np.ones(n - 1), 15), np.arange(n) == n - 1
    best = np.append(rng.uniform(0.1, 0.9, n - 1), rng.integers(2, 14))
    widths = rng.permutation(np.geomspace(0.25, 1, n)) * upper

    def loss(x: Array) -> float:
        return -math.expm1(-sphere((x - best) / widths))

    return Task(loss, np.where(whole, 7, 0.5), upper / 6, (np.zeros(n), upper), whole)


def bowl(n: int, rng: Rng) -> Task:
    """Smooth, of condition about 30, and with coupled neighbours. It is 1 at the start."""
    centre, weights = rng.uniform(-2, 2, n), rng.uniform(1, 5, n)

    def rise(x: Array) -> float:
        return sphere(weights * (x - centre)) + sphere(np.diff(x - centre))

    first = rise(np.zeros(n))
    return Task(lambda x: rise(x) / first, np.zeros(n), 1.0)


APPLIED: dict[str, Callable[[int, Rng], Task]] = {
    "cluster": cluster,
    "relaxation": partial(cluster, boxed=False),
    "dispatch": dispatch,
    "layout": layout,
    "bragg": bragg,
    "network-fit": network_fit,
    "minibatch": minibatch,
    "tuning": tuning,
    "saturating": saturating,
    "support-vectors": support_vectors,
    "boosting": boosting,
    "bowl": bowl,
}
