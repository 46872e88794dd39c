"""A trade-off: the mass of a steel cantilever against the deflection of its tip.

Each of 40 segments has its own height. For this beam the best shapes are known, so the script
can say how close the front is. It needs the extra `plot`, and saves beam_front.png.
"""

import matplotlib.pyplot as plt
import numpy as np

from lmcma_plugins import minimize_pareto

SEGMENTS, LENGTH, WIDTH = 40, 2.0, 0.05  # metres
LOWEST, HIGHEST = 0.03, 0.12
LOAD, STIFFNESS, DENSITY = 1000.0, 210e9, 7850.0  # N at the tip, Pa, kg/m³

EDGES = np.linspace(0, LENGTH, SEGMENTS + 1)
LEVERS = -np.diff((LENGTH - EDGES) ** 3) / 3  # the squared distance to the tip, over each segment


def mass_and_deflection(heights):
    mass = DENSITY * WIDTH * LENGTH * heights.mean()
    deflection = LOAD / STIFFNESS * np.sum(LEVERS / (WIDTH * heights**3 / 12))
    return mass, deflection


def objectives(heights):
    mass, deflection = mass_and_deflection(heights)
    return mass, np.log(deflection)  # so that halving it counts the same at every size


def exact_front():
    """By Lagrange's rule, the heights between their bounds go as the fourth root of the levers."""
    shapes = (np.clip(size * LEVERS**0.25, LOWEST, HIGHEST) for size in np.geomspace(0.04, 2, 2000))
    return np.unique([mass_and_deflection(shape) for shape in shapes], axis=0)


def draw(heights, masses, deflections, exact):
    figure, (front, shapes) = plt.subplots(1, 2, figsize=(9, 3.4), layout="constrained")
    front.semilogy(exact[:, 0], 1000 * exact[:, 1], "k", linewidth=0.7, label="exact", zorder=3)
    front.plot(masses, 1000 * deflections, ".", color="0.65", label="found")
    for mass in (70, 50, 30):
        row = np.abs(masses - mass).argmin()
        (dot,) = front.plot(masses[row], 1000 * deflections[row], "o", zorder=4)
        shapes.stairs(1000 * heights[row], EDGES, fill=True, color=dot.get_color())
    front.set(xlabel="mass (kg)", ylabel="deflection of the tip (mm)")
    front.legend()
    shapes.set(xlabel="distance from the wall (m)", ylabel="height (mm)")
    figure.savefig("beam_front.png", dpi=100)


if __name__ == "__main__":
    bounds = [(LOWEST, HIGHEST)] * SEGMENTS
    result = minimize_pareto(objectives, bounds=bounds, max_evaluations=10_000, seed=1)
    masses, deflections, exact = result.fun[:, 0], np.exp(result.fun[:, 1]), exact_front()
    excess = np.median(deflections / np.interp(masses, *exact.T) - 1)
    print(f"{len(masses)} designs from {masses[0]:.1f} to {masses[-1]:.1f} kg")
    print(f"the median one bends {excess:.2%} more than the best of its mass")
    draw(result.x, masses, deflections, exact)
