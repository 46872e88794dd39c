"""The beginning of a search: the start itself, and the hunt for a first value."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ...problem.candidate import Proposal, scatter
from ...problem.space import Space
from ...problem.types import Array

_UNLUCKY = 4  # failures in a row that may be chance
_FAILURES_AN_OCTAVE = 4  # how quickly the scouts' range of step sizes opens
_SHORTEST, _LONGEST = -30, 10  # in octaves from the first step sizes
_HOPELESS = 1000  # failures after which a search that must not restart gives up


@dataclass(eq=False)
class StartPoint(Proposal):
    tag, solver = 4, "evolution"
    is_start = True


@dataclass(eq=False)
class Scout(Proposal):
    """A search for a first value, after failures alone."""

    tag, solver = 5, "evolution"
    relative_sigma: float  # of the first step sizes


class Opening:
    """Failures alone give no direction, so until there is a value the search stays at its start."""

    def __init__(self, space: Space, x0: Array, evaluate: bool) -> None:
        self.place(space, x0)
        self.start_due = evaluate
        self.start_asked = False
        self.start_failed = False
        self.blind = True  # no evaluation has given a value
        self.failures = 0  # while blind

    def place(self, space: Space, x0: Array) -> None:
        self.start = space.encode(x0)
        # Near a bound, the trip through the search space would change the last digits.
        self.x0, exact = (
            space.decode(self.start).copy(),
            np.delete(np.arange(x0.size), space.rounded),
        )
        self.x0[exact] = np.where(np.isnan(x0), self.x0, x0.clip(space.lower, space.upper))[exact]

    @property
    def scouting(self) -> bool:
        return self.blind and self.failures >= _UNLUCKY

    @property
    def hopeless(self) -> bool:
        return self.blind and self.failures >= _HOPELESS

    def wants_start(self, displaced: bool) -> bool:
        """``displaced`` says that outside results have moved the search on no real evidence."""
        return not self.start_asked and (self.start_due or displaced or self.scouting)

    def note(self, failed: bool) -> None:
        if not failed and self.scouting and self.start_failed:  # it may have been an outage
            self.start_due, self.start_asked = True, False
        self.blind &= failed
        self.failures += failed

    def scout(
        self, number: int, initial_steps: Array, greatest: Array | None, rng: np.random.Generator
    ) -> Scout:
        """A sample with a shorter or a longer step, and more often a shorter one."""
        octaves = (1 + self.failures / _FAILURES_AN_OCTAVE) * (1.5 * scatter(number) - 1)
        share = 2.0 ** min(max(octaves, _SHORTEST), _LONGEST)
        steps = share * initial_steps
        if greatest is not None:
            steps = np.minimum(steps, greatest)
        return Scout(self.start + steps * rng.standard_normal(steps.size), share)
