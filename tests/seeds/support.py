import heapq

import numpy as np

from lmcma_plugins import AsyncLMCMA

SIZE = 4
X0, BEST = np.full(SIZE, 2.0), np.log(10)


def shortage(x, seed):
    """Exponential demand, and nine times the cost for too little. The median is at ln 2."""
    demand = np.random.default_rng(seed).exponential(size=len(x))
    return float(np.maximum(x - demand, 9 * (demand - x)).sum())


def expected(x):
    return float(np.sum(np.where(x > 0, x - 1 + 10 * np.exp(-np.abs(x)), 9 * (1 - x))))


def excess(x):
    return expected(np.asarray(x)) / len(x) - BEST


def drive(es, f, count, workers=1, seed=0):
    """On a virtual clock. Return the candidates in the order of their results."""
    rng, told = np.random.default_rng(seed), []
    jobs = sorted((rng.lognormal(0, 0.5), worker, es.ask()) for worker in range(workers))
    for _ in range(count):
        now, worker, candidate = heapq.heappop(jobs)
        es.tell(candidate, *np.atleast_1d(f(candidate.x, candidate.seed)))
        told.append(candidate)
        heapq.heappush(jobs, (now + rng.lognormal(0, 0.5), worker, es.ask()))
    return told


def seeded(x0=X0 + 3, sigma0=1.0, **options):
    return AsyncLMCMA(x0, sigma0, **{"seed": 0, "stochastic": True} | options)
