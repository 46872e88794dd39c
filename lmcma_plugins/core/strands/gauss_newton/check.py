"""The checks of a run: whether its centre repeats, and whether it is an optimum."""

from __future__ import annotations

import math

import numpy as np

from ...results.view import View
from ...stored import stored
from .point import Kind, Sample
from .run import Move, Run
from .stencil import Stencil
from .verdict import Finding

_SUSPICIOUS = 2  # job lengths of steps that miss
_STALE = 0.3  # of the value at which the noise was measured, since it may be relative


@stored("gauss-newton check", "repeated_at stencil last_stencil merit finding last_ticket")
class Check:
    """While a stencil or its last step is under way, the run waits."""

    def __init__(self) -> None:
        self.repeated_at = math.inf  # the value
        self.stencil: Stencil | None = None
        self.last_stencil: Stencil | None = None
        self.merit = math.inf  # of that one's centre
        self.finding: Finding | None = None  # while its last step is due
        self.last_ticket = -math.inf

    @property
    def is_active(self) -> bool:
        return self.stencil is not None or self.finding is not None

    def is_repeat_due(self, run: Run, results: View) -> bool:
        """Steps may miss because of noise, and shorter ones would then be worse."""
        is_stale = run.centre is not None and run.centre.value < _STALE * self.repeated_at
        return is_stale and run.misses >= _SUSPICIOUS * results.workers.average

    def next(self, results: View) -> Move | None:
        oldest = results.workers.oldest
        if self.finding is not None and self.finding.last_step is not None:
            return (
                Move(Kind.LAST_STEP, self.finding.last_step) if self.last_ticket < oldest else None
            )
        wanted = self.stencil and self.stencil.next(oldest)
        return Move(Kind.STENCIL, wanted[1], wanted[0]) if wanted else None

    def begin(self, run: Run, centre: Sample, results: View) -> None:
        run.move_to(centre)
        step = run.region.step_for_differences
        self.stencil, self.finding = Stencil(centre, step, self.last_stencil, results), None

    def has_measured(self, base: int) -> bool:
        return any(one and one.centre.number == base for one in (self.stencil, self.last_stencil))

    def expect(
        self, run: Run, kind: Kind, base: int, slot: int, number: int, results: View
    ) -> None:
        theirs, own = run.base(base), self.stencil
        if kind == Kind.LAST_STEP:
            self.last_ticket = number
        elif kind == Kind.REPEAT and theirs is not None:
            self.repeated_at = theirs.value
        elif kind == Kind.STENCIL and theirs is not None:
            # A replica may have begun one sooner, or elsewhere. Of two, all keep the lower.
            is_better = (
                own is None or not own.has_begun or run.merit(theirs) < run.merit(own.centre)
            )
            if is_better and not self.has_measured(base):
                self.begin(run, theirs, results)
            if self.stencil is not None and base == self.stencil.centre.number:
                self.stencil.expect(slot, number)


def noise_between(first: Sample, second: Sample) -> float | None:
    """Of one result. None if a host has rounded the point in another way."""
    if not np.array_equal(first.x, second.x):
        return None
    return float(np.linalg.norm(first.weigh(second.outputs - first.outputs))) / math.sqrt(2)
