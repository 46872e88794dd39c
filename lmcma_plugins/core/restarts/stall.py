"""When an epoch of the ageing rule is over."""

from __future__ import annotations

from ..reasons import Reason
from ..stored import stored
from ..types import Score

_NEGLIGIBLE_REACH = 1e-14  # of sigma0: near the precision of a float
_ROUNDING_REACH = 1e-5  # ties at longer steps are a plateau, which the step size leaves
_PATIENCE = 30  # horizons without progress
_LONGEST_HISTORY = 512  # medians, so that memory does not grow with the run


@stored("stall watch", "reason medians stride blocks")
class StallWatch:
    """Looks at ranks and step lengths only, so rescaling the objective changes nothing."""

    def __init__(self) -> None:
        self.reason: Reason | None = None
        self.medians: list[Score] = []
        self.stride = 1  # doubles whenever the history is thinned
        self.blocks = 0

    def observe(self, references: tuple[Score, ...], reach: float, horizon: float) -> None:
        """``reach`` is the longest step relative to sigma0; ``horizon`` counts calls."""
        if reach < _NEGLIGIBLE_REACH:
            self.reason = Reason.NEGLIGIBLE_STEPS
        if not references:
            return
        if references[0] == references[-1] and reach < _ROUNDING_REACH:
            self.reason = Reason.EQUAL_VALUES
        self.blocks += 1
        if self.blocks % self.stride:
            return
        medians = self.medians
        medians.append(references[-1])
        if len(medians) == _LONGEST_HISTORY:
            del medians[::2]
            self.stride *= 2
        span = max(int(_PATIENCE * horizon) // self.stride, len(medians) // 5, 4)
        if len(medians) > 2 * span and len(medians) % 8 == 0:
            recent = sorted(medians[-span // 2 :])
            earlier = sorted(medians[-span - span // 2 : -span])
            if recent[len(recent) // 2] >= earlier[len(earlier) // 2]:
                self.reason = Reason.NO_PROGRESS
