"""A leap removes a large offset of the residuals, by one coordinate that is far from its value.

A trust region would need dozens of steps to grow that far, and meanwhile lead the other
coordinates astray.
"""

from __future__ import annotations

import numpy as np

from ...problem.space import Space
from ...problem.types import Array
from .path import LevenbergPath
from .point import FitSample
from .region import FitRegion

_LEFT = 0.01  # A leap must promise to leave at most this share of the value.
_FAR = 100  # It is more than this many units long, and as many radii.
_MOST_CORRECTIONS = 3


class Leaps:
    def __init__(self, space: Space) -> None:
        self.space = space
        self.is_due = True  # No leap is in flight, and none has failed.
        self.corrections = 0
        self.target: Array | None = None  # The secant through the last leap points to this place.

    def next(
        self, centre: FitSample, path: LevenbergPath, region: FitRegion
    ) -> tuple[Array, float] | None:
        """Return a leap's displacement and its predicted decrease, if one is worth a try."""
        if not self.is_due or centre.constraints.size:
            return None
        if self.target is not None:
            return (self.target - centre.place)[self.space.continuous], centre.value
        step = path.along_best_axis()
        is_far = np.abs(step.z).max() > _FAR * max(region.radius, 1.0)
        is_enough = step.decrease > (1 - _LEFT) * centre.value
        return (step.z * region.unit, step.decrease) if is_far and is_enough else None

    def has_landed(self, base: FitSample, sample: FitSample) -> bool:
        """Return whether a leap has removed the offset. If its secant shows how, aim again."""
        residuals, change = base.weigh(sample.outputs), base.weigh(sample.outputs - base.outputs)
        share = -float(residuals @ change / (change @ change))
        left = float(np.square(residuals + share * change).sum())
        self.target = None
        if left < _LEFT * min(sample.value, base.value) and self.corrections < _MOST_CORRECTIONS:
            target, box = sample.place + share * (sample.place - base.place), self.space.box
            if ((box.lower <= target) & (target <= box.upper)).all():
                self.target, self.is_due, self.corrections = target, True, self.corrections + 1
                return False
        return sample.value < _LEFT * base.value
