"""A run checks whether its centre gives the same result twice, and whether it is an optimum."""

from __future__ import annotations

import math

import numpy as np

from ...problem.solver import Pending
from .optimality import Optimality
from .point import FitPoint, FitSample, MoveKind
from .run import FitMove, FitRun
from .stencil import Stencil

_REPEAT_AFTER = 2  # The centre is repeated after this many job lengths of failed steps.
_STALE = 0.3  # Noise may be relative, so it is measured again once the value falls to this share.


class FitCheck:
    """While a stencil or its last step is under way, the run waits."""

    def __init__(self) -> None:
        self.repeated_at = math.inf  # The centre had this value when it was last repeated.
        self.stencil: Stencil | None = None
        self.last_stencil: Stencil | None = None
        self.merit = math.inf  # This is the merit at the centre of the last stencil.
        self.optimality: Optimality | None = None  # This is kept while its last step is due.

    @property
    def is_active(self) -> bool:
        return self.stencil is not None or self.optimality is not None

    def is_repeat_due(self, run: FitRun, workers: float) -> bool:
        """Return whether to test for noise. If noise fails the steps, shorter ones are worse."""
        is_stale = run.centre is not None and run.centre.value < _STALE * self.repeated_at
        return is_stale and run.failed_steps >= _REPEAT_AFTER * workers

    def next(self, run: FitRun, pending: Pending) -> FitMove | None:
        own = [p for p in pending.values() if isinstance(p, FitPoint) and p.run == run.number]
        if self.optimality is not None and self.optimality.last_step is not None:
            is_out = any(point.kind == MoveKind.LAST_STEP for point in own)
            return None if is_out else FitMove(MoveKind.LAST_STEP, self.optimality.last_step)
        if (stencil := self.stencil) is None:
            return None
        base = stencil.centre.number
        wanted = stencil.next(
            {p.slot for p in own if p.kind == MoveKind.STENCIL and p.base == base}
        )
        return FitMove(MoveKind.STENCIL, wanted[1], wanted[0]) if wanted else None

    def begin(self, run: FitRun, centre: FitSample) -> None:
        run.move_to(centre)
        step = run.region.step_for_differences
        self.stencil, self.optimality = Stencil(centre, step, self.last_stencil, run.domain), None

    def has_measured(self, base: int) -> bool:
        return any(one and one.centre.number == base for one in (self.stencil, self.last_stencil))

    def expect(self, run: FitRun, kind: MoveKind, base: int, slot: int) -> None:
        theirs, own = run.base(base), self.stencil
        if kind == MoveKind.REPEAT and theirs is not None:
            self.repeated_at = theirs.value
        elif kind == MoveKind.STENCIL and theirs is not None:
            # A replica may have begun one sooner, or elsewhere. Of two, all keep the lower.
            is_better = (
                own is None or not own.has_begun or run.merit(theirs) < run.merit(own.centre)
            )
            if is_better and not self.has_measured(base):
                self.begin(run, theirs)
            if self.stencil is not None and base == self.stencil.centre.number:
                self.stencil.expect(slot)


def noise_between(first: FitSample, second: FitSample) -> float | None:
    """Return the noise of one result, or None if a host has rounded the two points differently."""
    if not np.array_equal(first.x, second.x):
        return None
    return float(np.linalg.norm(first.weigh(second.outputs - first.outputs))) / math.sqrt(2)
