"""The paper's extra load: real CPU work that leaves the value unchanged."""

from __future__ import annotations

from functools import cache

import numpy as np

from ..core import Array

EDGES = 10_000


@cache
def random_graph(vertices: int) -> tuple[Array, Array, Array]:
    """Return the edges' tails, heads and lengths, sorted by head. Every vertex is a head."""
    rng = np.random.default_rng(vertices)
    heads = np.concatenate([np.arange(vertices), rng.integers(vertices, size=EDGES - vertices)])
    return rng.integers(vertices, size=EDGES), np.sort(heads), rng.uniform(1, 100, EDGES)


def bellman_ford(vertices: int) -> Array:
    """Distances from vertex 0. All V - 1 rounds run, so the cost is linear in V."""
    tails, heads, lengths = random_graph(vertices)
    first_edges = np.searchsorted(heads, np.arange(vertices))
    distances = np.full(vertices, np.inf)
    distances[0] = 0.0
    for _ in range(vertices - 1):
        offers = np.minimum.reduceat(distances[tails] + lengths, first_edges)
        np.minimum(distances, offers, out=distances)
    return distances
