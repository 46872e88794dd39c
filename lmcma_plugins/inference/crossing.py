"""A safeguarded secant method finds the distance at which a rising function reaches a goal."""

from __future__ import annotations

import math

_TOLERANCE = 1e-3  # The function is this close to the goal, or the bracket this narrow, at the end.
_MOST_GROWTH, _MOST_TRIES = 4.0, 40
_FARTHEST = 1e6  # Beyond this many first distances, the function counts as flat for good.
_EDGE = 0.02  # A try keeps this share of the bracket from either of its ends.


class Crossing:
    """The function is 0 at the distance 0, and may be inf where it has no value.

    Attributes:
        wanted: The distance to try next, or None at the end.
        found: The crossing, ``room`` if there is none before that, or NaN if it is unknown.
    """

    def __init__(self, goal: float, first: float, room: float) -> None:
        self.goal, self.first, self.room = goal, first, room
        # Each end of the bracket has a distance and a value.
        self.below, self.above = (0.0, 0.0), (math.inf, math.inf)
        self.wanted = min(first, room) or None
        self.found = math.nan if self.wanted else 0.0
        self.tries = 0
        self.width = math.inf  # The bracket was this wide before the last try.

    def tell(self, value: float) -> None:
        distance, goal = self.wanted, self.goal
        assert distance is not None
        self.wanted, self.tries = None, self.tries + 1
        if value < goal:
            self.below = distance, value
        else:
            self.above = distance, value
        (near, low), (far, high) = self.below, self.above
        if abs(value - goal) <= _TOLERANCE * goal:
            self.found = distance * goal / value
        elif near >= min(self.room, _FARTHEST * self.first):
            self.found = self.room
        elif far - near <= _TOLERANCE * near:
            self.found = near
        elif self.tries >= _MOST_TRIES:
            return
        elif far == math.inf:
            # Each further try that falls short overshoots more, since the function bends away.
            growth = min(goal / low, _MOST_GROWTH) if low else _MOST_GROWTH
            self.wanted = min(near * growth ** min(self.tries, 2), self.room)
        else:
            is_slow = high == math.inf or (self.tries % 3 == 0 and far - near > self.width / 2)
            share = 0.5 if is_slow else min(max((goal - low) / (high - low), _EDGE), 1 - _EDGE)
            self.wanted, self.width = near + share * (far - near), far - near
