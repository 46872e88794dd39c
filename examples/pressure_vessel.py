"""The cheapest cylindrical pressure vessel with round heads (Sandgren, 1990).

The two plates come in multiples of 1/16 inch. The optimum, 6059.714335, is proved in Yang, Huyck,
Karamanoglu and Khan, "True global optimality of the pressure vessel design problem" (2013).
"""

import numpy as np

from lmcma_plugins import minimize

PUBLISHED = 6059.714335


def design(x):
    """One simulation gives the cost and the constraints, which hold at zero or below."""
    shell, head, radius, length = x[0] / 16, x[1] / 16, x[2], x[3]
    material = 0.6224 * shell * radius * length + 1.7781 * head * radius**2
    welding = shell**2 * (3.1661 * length + 19.84 * radius)
    volume = np.pi * radius**2 * (length + 4 / 3 * radius)
    limits = [0.0193 * radius - shell, 0.00954 * radius - head, 1 - volume / 1_296_000]
    return material + welding, limits


if __name__ == "__main__":
    result = minimize(
        design,
        bounds=[(1, 99), (1, 99), (10, 200), (10, 200)],
        integrality=[True, True, False, False],
        constraints=True,
        max_evaluations=50_000,
        seed=1,
    )
    print(f"cost {result.fun:.6f} at {result.x.round(4).tolist()}, published {PUBLISHED}")
    print(f"off by a best value {abs(result.fun - PUBLISHED):.1e}")
