"""Log a run, draw it, and start a second run from its results."""

import tempfile
import time
from pathlib import Path

import numpy as np

from lmcma_plugins import minimize, plot

TIMES = np.linspace(0, 10, 60)
NAMES = ["height", "decay", "frequency", "phase"]


def wave(x):
    return x[0] * np.exp(-x[1] * TIMES) * np.cos(x[2] * TIMES + x[3])


def misfit(x):
    time.sleep(np.random.default_rng().lognormal(-3, 0.5))  # stands for a simulation
    if x[1] > 0.9:
        raise RuntimeError("the solver has diverged")
    return float(np.mean((wave(x) - wave([3, 0.2, 2, 1])) ** 2))


options = {
    "bounds": ([0, 0, 1, -3], [5, 1, 3, 3]),
    "constraints": lambda x: x[0] * x[1] - 1,
    "names": NAMES,
    "workers": 16,
    "on_error": "skip",
}
with tempfile.TemporaryDirectory() as folder:
    log = Path(folder) / "run.csv"
    minimize(misfit, log=log, max_evaluations=500, **options)
    plot(log).savefig("run.png", dpi=70)
    result = minimize(misfit, evaluated=log, max_evaluations=200, **options)
print(f"saved run.png; known results {result.known}; best value {result.fun:.3g}")
