"""Problems with a known minimum, drawn from a seed, and whether a run's answer to one is true.

python -m tests.answers.draws FIRST LAST
"""

import sys
import tempfile
from collections import Counter
from concurrent.futures import ProcessPoolExecutor
from typing import NamedTuple

import numpy as np

from lmcma_plugins import least_squares, minimize, minimize_pareto
from lmcma_plugins.driver.options import Cap
from lmcma_plugins.driver.pools.simulated import SimulatedPool

CAP = 40_000  # evaluations, after which a run is stopped and has not succeeded
# Along its softest direction, each rises by about 1 over a distance of 1.
SHAPES = {
    "bowl": lambda z, weights: np.sum((weights * z) ** 2),
    "absolute": lambda z, weights: np.sum(np.sqrt(weights) * np.abs(z)),
    "largest": lambda z, weights: np.max(np.sqrt(weights) * np.abs(z)),
    "ridge": lambda z, weights: abs(z[0]) + weights[-1] * np.linalg.norm(z[1:]),
}
# Half of the draws with one objective have one of these traits.
TRAITS = ("fit", "discrete noise", "noisy constraint", "seeds", "known", "checkpoint", "log")


class Problem:
    def __init__(self, seed):
        self.rng = rng = np.random.default_rng([seed, 37])
        chance = lambda share: rng.random() < share  # noqa: E731
        self.seed, self.objectives = seed, 1 + chance(0.08)
        n = int(rng.integers(1, 4 if self.objectives > 1 else 7))
        self.shape = rng.choice(list(SHAPES), p=[0.5, 0.2, 0.1, 0.2]).item()
        self.weights = np.logspace(0, rng.uniform(0, 3), n)
        self.rotation = np.linalg.qr(rng.standard_normal((n, n)))[0] if chance(0.7) else np.eye(n)
        self.centres = rng.uniform(-3, 3, (self.objectives, n))
        self.redundant = rng.choice(["", "unused", "summed"], p=[0.8, 0.1, 0.1]).item()
        size = n + bool(self.redundant)
        self.scales = 10 ** rng.uniform(-4, 4, size) if chance(0.3) else np.ones(size)
        self.unit = 10 ** rng.uniform(-8, 8) if chance(0.5) else 1.0
        self.offset = rng.standard_normal() * 10 ** rng.uniform(0, 4) * chance(0.5)
        self.noise = 10 ** rng.uniform(-4, -0.5) * chance(0.25)
        # Beyond this plane, which leaves the minima some room, the value is a penalty.
        self.normal = rng.standard_normal(n) * chance(0.2)
        self.wall = (self.centres @ self.normal).max() + rng.uniform(0.5, 3)
        start = rng.choice([1.0, 1e-5, 0.0], p=[0.7, 0.15, 0.15])
        self.x0 = start * self.scales * rng.uniform(-3, 3, size)
        self.workers = int(rng.choice([1, 4, 16, 64], p=[0.4, 0.25, 0.25, 0.1]))
        self.jobs, self.batch_size = 1, self.workers
        if chance(0.6):  # The jobs overlap, and some are batches all the same.
            self.batch_size = min(self.workers, 4) if chance(0.3) else 1
            self.jobs = self.workers // self.batch_size
        self.trait = rng.choice(TRAITS).item() if self.objectives == 1 and chance(0.5) else ""
        if self.trait in ("discrete noise", "noisy constraint", "seeds"):
            self.noise = 10 ** rng.uniform(-4, -0.5)
        # The constraint's plane passes through the minimum, and the objective presses against it.
        self.plane = rng.standard_normal(n) / np.sqrt(n) * (self.trait == "noisy constraint")
        # Or else it leaves the minimum this much room, and plays no part there.
        self.slack = rng.uniform(0.5, 2) if self.plane.any() and chance(0.3) else 0.0
        if self.trait == "fit":
            self._draw_data(n)

    def _draw_data(self, n):
        """The columns lie far from zero, as timestamps do. The misfit is orthogonal to them."""
        rng, self.shape, self.normal, self.wall = self.rng, "bowl", np.zeros(n), 1.0
        columns = np.linalg.qr(rng.standard_normal((n + 8, n + 8)))[0]
        self.columns, self.misfit = columns[:, :n], columns[:, n] * np.sqrt(abs(self.offset))
        self.offset, self.noise = abs(self.offset), 0.0
        self.rotation[0] += 10 ** rng.uniform(0, 7) * np.sign(self.rotation[0] + 1e-300)

    def offsets(self, x):
        """Return the way from each minimum, in the units in which the shape is defined."""
        y = x / self.scales
        if self.redundant:
            y = y[:-1] + (self.redundant == "summed") * y[-1] * (np.arange(y.size - 1) == 0)
        return y - self.centres

    def constraint(self, x):
        return self.plane @ self.offsets(x)[0] - self.slack

    def excess(self, x):
        """Of each objective over its minimum, without noise."""
        offsets = self.offsets(x)
        if (offsets[0] + self.centres[0]) @ self.normal > self.wall:
            return np.full(self.objectives, 1e10)
        shape, pull = SHAPES[self.shape], 0 * self.plane if self.slack else self.plane
        return np.array([shape(self.rotation @ z, self.weights) - pull @ z for z in offsets])

    def truth(self, x):
        return self.unit * (self.offset + self.excess(x))

    def residuals(self, rows):
        """Half their sum of squares is the truth."""
        scaled = [self.weights * (self.rotation @ self.offsets(x)[0]) for x in rows]
        return np.sqrt(2 * self.unit) * (scaled @ self.columns.T + self.misfit)

    def __call__(self, rows, seed=None):
        values = np.array([self.truth(x) for x in rows])
        noise = self.rng.standard_normal(values.shape)
        if seed is not None:
            noise[:, 0] = [np.random.default_rng(one).standard_normal() for one in seed]
        if self.trait == "discrete noise":  # One value in five is lucky, and the rest tie.
            noise = np.where(noise < -0.8416, -2.0, 0.5)
        if self.trait == "noisy constraint":
            return values[:, 0], [[self.constraint(x)] for x in rows] + self.noise * noise
        values += self.unit * self.noise * noise
        return values if self.objectives > 1 else values[:, 0]

    def solve(self, **options):
        solver, f = minimize if self.objectives == 1 else minimize_pareto, self
        options |= {"vectorized": True, "batch_size": self.batch_size, "workers": self.jobs}
        options |= {"seed": self.seed, "stochastic": self.trait == "seeds"}
        options["executor"] = SimulatedPool(self.seed)
        with tempfile.TemporaryDirectory() as folder:
            if self.trait == "fit":
                solver, f = least_squares, self.residuals
            elif self.trait == "noisy constraint":
                options["constraints"] = True
            elif self.trait == "known":
                points = self.x0 + self.scales * self.rng.standard_normal((40, self.x0.size))
                options["evaluated"] = points, self(points)
            elif self.trait in ("checkpoint", "log"):
                options[self.trait] = f"{folder}/run.csv"
                solver(f, self.x0, max_evaluations=int(self.rng.integers(5, 500)), **options)
            return solver(f, self.x0, max_evaluations=Cap(CAP), **options)

    def is_solved(self, points):
        """One point near the minimum, or a front that comes within 5% of both of its ends."""
        tolerance = 1e-3 + 10 * self.noise
        if self.objectives > 1:
            ends = self.rotation @ (self.centres[0] - self.centres[1])
            tolerance += 0.05 * SHAPES[self.shape](ends, self.weights)
        is_near = (np.min([self.excess(x) for x in points], axis=0) <= tolerance).all()
        return bool(is_near and self.constraint(points[0]) <= tolerance)


class Finding(NamedTuple):
    is_solved: bool
    success: bool
    errors: list  # of the reported values, in their standard errors; 0 or inf if they are exact
    nfev: int
    message: str


def examine(seed, **options):
    problem = Problem(seed)
    with np.errstate(all="ignore"):
        result = problem.solve(**options)
        points = np.atleast_2d(result.x)
        truths = np.ravel([problem.truth(x) for x in points])
        if problem.trait == "fit":  # Its cost is a sum, and is rounded otherwise than the truth.
            errors = [0.0 if np.allclose(result.fun, problem.residuals(points), atol=0) else np.inf]
        else:
            gaps = np.abs(np.ravel(result.fun) - truths)
            errors = np.where(gaps > 0, gaps / np.ravel(result.fun_stderr), 0.0).tolist()
    return Finding(problem.is_solved(points), result.converged, errors, result.nfev, result.message)


def report(seeds):
    counts = Counter()
    with ProcessPoolExecutor() as pool:
        for seed, found in zip(seeds, pool.map(examine, seeds), strict=True):
            counts.update(draws=1, solved=found.is_solved, successes=found.success)
            counts["false successes"] += found.success and not found.is_solved
            counts["solved, and called failures"] += found.is_solved and not found.success
            counts["values off by six errors"] += max(found.errors) > 6
            if Problem(seed).noise and found.success:
                counts["noisy values"] += len(found.errors)
                counts["within two errors"] += sum(error <= 2 for error in found.errors)
            if found.success != found.is_solved or max(found.errors) > 6:
                print(seed, found._replace(errors=max(found.errors)), flush=True)
    print(dict(counts))


if __name__ == "__main__":
    report(range(int(sys.argv[1]), int(sys.argv[2]) + 1))
