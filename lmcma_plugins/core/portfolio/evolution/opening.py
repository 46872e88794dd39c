"""A search begins by evaluating its start, and by seeking a first finite value."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ...problem.candidate import Proposal, scatter
from ...problem.space import Space
from ...problem.types import Array

_CHANCE_FAILURES = 4  # This many failures in a row may be chance.
# The range of step sizes that are tried grows by an octave with this many failures.
_FAILURES_PER_OCTAVE = 4
_SHORTEST, _LONGEST = -30, 10  # That range ends at these powers of two times sigma0.
_HOPELESS = 1000  # A search that must not restart gives up after this many failures.


@dataclass(eq=False)
class StartPoint(Proposal):
    tag, solver = 4, "evolution"
    is_start = True


@dataclass(eq=False)
class Scout(Proposal):
    """This point seeks a first finite value, after all evaluations so far have failed."""

    tag, solver = 5, "evolution"
    relative_sigma: float  # This is its sigma / sigma0.


class Opening:
    """Failures alone give no direction, so until there is a value the search stays at its start."""

    def __init__(self, space: Space, x0: Array, evaluate: bool) -> None:
        self.place(space, x0)
        self.start_due = evaluate
        self.start_asked = False
        self.start_failed = False
        self.lacks_value = True  # No evaluation has given a value yet.
        self.failures = 0  # This counts the failures before the first value.

    def place(self, space: Space, x0: Array) -> None:
        self.start = space.encode(x0)
        # Near a bound, the trip through the search space would change the last digits.
        self.x0 = space.decode(self.start).copy()
        exact = np.delete(np.arange(x0.size), space.rounded)
        self.x0[exact] = np.where(np.isnan(x0), self.x0, x0.clip(space.lower, space.upper))[exact]

    @property
    def is_seeking_value(self) -> bool:
        return self.lacks_value and self.failures >= _CHANCE_FAILURES

    @property
    def is_hopeless(self) -> bool:
        return self.lacks_value and self.failures >= _HOPELESS

    def note(self, failed: bool) -> None:
        if not failed and self.is_seeking_value and self.start_failed:
            # The start may have failed in an outage.
            self.start_due, self.start_asked = True, False
        if failed:
            self.failures += 1
        else:
            self.lacks_value = False

    def seek_value(
        self, number: int, initial_steps: Array, greatest: Array | None, rng: np.random.Generator
    ) -> Scout:
        """Return a sample with a shorter or a longer step, and more often a shorter one."""
        octaves = (1 + self.failures / _FAILURES_PER_OCTAVE) * (1.5 * scatter(number) - 1)
        relative_sigma = 2.0 ** min(max(octaves, _SHORTEST), _LONGEST)
        steps = relative_sigma * initial_steps
        if greatest is not None:
            steps = np.minimum(steps, greatest)
        return Scout(self.start + steps * rng.standard_normal(steps.size), relative_sigma)
