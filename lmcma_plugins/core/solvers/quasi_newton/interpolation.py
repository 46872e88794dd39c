"""Where along a line its lowest point may be, by the values so far."""

from __future__ import annotations

import math

LineSample = tuple[float, float]  # a length, and the change of value there

_STRAIGHT = 1e-3  # of the fall: a line that bends less has not shown its power


def vertex(slope: float, length: float, change: float) -> LineSample:
    """The lowest point of the parabola with this slope at zero, or inf if it has none."""
    excess = change - slope * length
    if not excess > 0:
        return math.inf, -math.inf
    goal = length * (-slope * length / excess) / 2
    return goal, slope * goal / 2


def power_of_rise(slope: float, near: LineSample, far: LineSample) -> float:
    """With which the values rise above the tangent: 2 on a parabola."""
    low, high = (change - slope * length for length, change in (near, far))
    low = max(low, _STRAIGHT * -slope * near[0])
    if not min(low, high) > 0:
        return 0.0
    return (math.log(high) - math.log(low)) / math.log(far[0] / near[0])


def before_wall(slope: float, near: LineSample, far: LineSample) -> LineSample:
    """The lowest point under such a power. A parabola would creep up to it from the near side."""
    power, (length, change) = power_of_rise(slope, near, far), far
    share = -slope * length / (power * (change - slope * length))
    goal = length * math.pow(share, 1 / (power - 1))
    return goal, slope * goal * (1 - 1 / power)


def parabola(*points: LineSample) -> LineSample:
    """The lowest point of the parabola through three points, or inf if it has none."""
    (a, at_a), (b, at_b), (c, at_c) = points
    if a == c:
        return math.inf, -math.inf
    left, right = (at_a - at_b) / (a - b), (at_c - at_b) / (c - b)
    curvature = (right - left) / (c - a)
    if not 0 < curvature < math.inf:
        return math.inf, -math.inf
    slope = left + curvature * (b - a)
    return b - slope / curvature / 2, at_b - slope * (slope / curvature) / 4
