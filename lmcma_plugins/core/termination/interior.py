"""Where points outside a constraint get no value, a point just outside may be moved onto it.

If the value rises steeply away from the boundary, almost every point near the optimum is either
forbidden or much worse. Only points on the boundary itself then show which way it falls.
"""

from __future__ import annotations

import math

import numpy as np

from ..portfolio.state import SearchState
from ..problem.types import Array

# A point moves by at most min(0.8, 2 / sqrt(n)) of its distance from the incumbent. A sample lies
# about sqrt(n) standard deviations away, so it moves by two at most, and the search stays near.
_MOST_SHARE, _DEVIATIONS = 0.8, 2.0


class Interior:
    """This tracks the mean of all evaluated points, as an allowed point to move others towards.

    The mean is allowed if the feasible set is convex. The ending keeps it, since only the final
    check finds out that a boundary is steep.
    """

    def __init__(self, state: SearchState) -> None:
        self.state = state
        self.mean, self.count = np.zeros(0), 0

    def add(self, x: Array) -> None:
        self.count += 1
        place = self.state.space.place_of(x)  # A log scale averages the logarithms.
        self.mean = self.mean + (place - self.mean) / self.count if self.count > 1 else place

    def farthest_move(self, x: Array) -> Array:
        """Return the farthest point towards the mean to which x may move, or x if it may not."""
        state, space = self.state, self.state.space
        if state.incumbent is None or not self.count:
            return x
        free, place = space.continuous, space.place_of(x)
        inwards, steps = (self.mean - place)[free], state.steps[free]
        offset = (place - space.place_of(state.incumbent.x))[free]
        if not inwards.any() or not steps.all():
            return x
        share = min(_MOST_SHARE, _DEVIATIONS / math.sqrt(free.size))
        share *= math.hypot(*offset / steps) / math.hypot(*inwards / steps)
        moved = place.copy()
        moved[free] += min(share, 1.0) * inwards
        return space.at_place(moved)
