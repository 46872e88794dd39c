"""Simulations that take a seed, beside OpenAI's evolution strategy, on a virtual clock."""

from __future__ import annotations

import heapq
import math
from typing import Any

import numpy as np

from ...core import Array, checked_problem
from ...optimizer import AsyncLMCMA
from ..clocks import SCHEDULES
from .simulations import SIMULATIONS, Simulation, least

# Of the peer, in first steps, and the best of seven such pairs on this family.
_PERTURBATION, _LEARNING_RATE = 0.1, 0.3
_MOMENTS = 0.9, 0.999  # Adam's


def _ours(simulation: Simulation, stochastic: bool, workers: int, seed: int, budget: int) -> Array:
    rng, job_time = np.random.default_rng([seed, 2]), SCHEDULES["lognormal"]
    options: dict[str, Any] = {"seed": seed, "budget": budget, "evaluate_x0": True}
    _, x0, sigma0, bounds = simulation
    es = AsyncLMCMA(x0, sigma0, bounds=bounds, stochastic=stochastic, **options)
    running: list[Any] = []
    now = 0.0
    for _ in range(budget):
        for candidate in es.ask_many(workers - len(running)):
            heapq.heappush(running, (now + job_time(rng, x0), candidate.number, candidate))
        now, _, candidate = heapq.heappop(running)
        own = int(rng.integers(2**31)) if candidate.seed is None else candidate.seed
        es.tell(candidate, simulation(candidate.x, own))
    return es.recommendation


def _openai_es(simulation: Simulation, workers: int, seed: int, budget: int) -> Array:
    """Salimans and others' (2017): mirrored pairs, centred ranks and Adam. A pair shares a seed.

    Its generations are not charged for the workers that they leave idle.
    """
    space, x = checked_problem(simulation.x0, simulation.sigma0, simulation.bounds, None)
    rng, first, second = np.random.default_rng(seed), np.zeros(x.size), np.zeros(x.size)
    for generation in range(1, budget // workers + 1):
        z, seeds = (
            rng.standard_normal((workers // 2, x.size)),
            rng.integers(2**31, size=workers // 2),
        )
        points = (x + _PERTURBATION * space.sigma0 * np.array([z, -z])).clip(
            space.lower, space.upper
        )
        values = np.ravel(
            [[simulation(*job) for job in zip(side, seeds, strict=True)] for side in points]
        )
        slope = np.subtract(*values.argsort().argsort().reshape(2, -1)) @ z
        first += (1 - _MOMENTS[0]) * (slope - first)
        second += (1 - _MOMENTS[1]) * (slope**2 - second)
        bias = math.sqrt(1 - _MOMENTS[1] ** generation) / (1 - _MOMENTS[0] ** generation)
        step = _LEARNING_RATE * bias * first / (np.sqrt(second) + 1e-8)
        x = (x - space.sigma0 * step).clip(space.lower, space.upper)
    return x


def simulate(name: str, algorithm: str, workers: int, seed: int, budget: int) -> dict[str, Any]:
    """The record's best is the share of the start's excess cost that the answer leaves."""
    simulation = SIMULATIONS[name]
    if algorithm == "OpenAI-ES":
        x = _openai_es(simulation, workers, seed, budget)
    else:
        x = _ours(simulation, algorithm != "unseeded", workers, seed, budget)
    excess, at_start = (simulation.expected(point) - least(name) for point in (x, simulation.x0))
    return {"best": excess / at_start}
