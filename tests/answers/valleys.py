"""Noisy valleys that bend and have a kink along their floor, and whether a run's answer is true.

python -m tests.answers.valleys FIRST LAST
"""

import sys
from collections import Counter
from concurrent.futures import ProcessPoolExecutor

import numpy as np

from lmcma_plugins import minimize
from lmcma_plugins.driver.options import Cap
from lmcma_plugins.driver.pools.simulated import SimulatedPool

CAP = 40_000  # evaluations, after which a run is stopped and has not succeeded
# Each has a number of parameters, and gives the height of the floor and the distances from it.
SHAPES = {
    "parabola": (2, lambda z: (abs(z[0] - 1), z[0] ** 2 - z[1])),
    "circle": (2, lambda z: (np.hypot(z[0] - 1, z[1]), np.hypot(*z) - 1)),
    "sine": (2, lambda z: (abs(z[0] - 1), np.sin(2 * z[0]) - z[1])),
    "twist": (3, lambda z: (abs(z[0] - 1), [z[0] ** 2 - z[1], np.sin(z[0]) - z[2]])),
    "sheet": (3, lambda z: (abs(z[0] - 1) + abs(z[1] - 0.5), z[0] ** 2 + z[1] ** 2 - z[2])),
}


class Valley:
    def __init__(self, seed):
        self.rng = rng = np.random.default_rng([seed, 41])
        self.seed, self.shape = seed, rng.choice(list(SHAPES)).item()
        n = SHAPES[self.shape][0]
        self.walls, self.noise = 10 ** rng.uniform(1, 4), 10 ** rng.uniform(-3.5, -2)
        is_rotated = rng.random() < 0.5
        self.rotation = np.linalg.qr(rng.standard_normal((n, n)))[0] if is_rotated else np.eye(n)
        self.x0, self.workers = rng.uniform(-2, 2, n), int(rng.choice([1, 4, 16]))

    def truth(self, x):
        floor, distances = SHAPES[self.shape][1](self.rotation @ x)
        return floor + self.walls * np.abs(distances).sum()

    def __call__(self, x):
        return self.truth(x) + self.noise * self.rng.standard_normal()

    def solve(self):
        options = {"workers": self.workers, "executor": SimulatedPool(self.seed)}
        return minimize(self, self.x0, seed=self.seed, max_evaluations=Cap(CAP), **options)

    def is_solved(self, x):
        return bool(self.truth(x) <= 1e-3 + 10 * self.noise)


def examine(seed):
    valley = Valley(seed)
    result = valley.solve()
    return valley.is_solved(result.x), result.converged


if __name__ == "__main__":
    with ProcessPoolExecutor() as pool:
        counts = Counter(pool.map(examine, range(int(sys.argv[1]), int(sys.argv[2]) + 1)))
    for (is_solved, success), count in sorted(counts.items()):
        print(f"solved: {is_solved}, success: {success}, runs: {count}")
