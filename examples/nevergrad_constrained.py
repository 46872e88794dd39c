"""Nevergrad with keyword parameters, a cheap constraint and two worker processes."""

from concurrent.futures import ProcessPoolExecutor

import nevergrad as ng
import numpy as np

import lmcma_plugins  # noqa: F401 (registers "AsyncLMCMA")


def loss(weights, rate):
    return float(np.sum((weights - 0.1) ** 2) + (np.log10(rate) + 3) ** 2)


def slack(weights):
    return float(1 - weights.sum())


if __name__ == "__main__":
    weights = ng.p.Array(shape=(5,), lower=0, upper=0.3)
    weights.register_cheap_constraint(slack)
    space = ng.p.Instrumentation(weights=weights, rate=ng.p.Log(lower=1e-5, upper=1))
    optimizer = ng.optimizers.registry["AsyncLMCMA"](space, budget=800, num_workers=2)
    with ProcessPoolExecutor(2) as pool:
        best = optimizer.minimize(loss, executor=pool)
    print(f"best value {best.loss:.1e} at {best.kwargs}")
