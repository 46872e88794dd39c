"""A subproblem scalarizes the objectives: it puts one number in place of several."""

from __future__ import annotations

from dataclasses import dataclass, replace
from enum import IntEnum

import numpy as np

from ..problem.candidate import Proposal
from ..problem.dominance import LARGEST
from ..problem.types import Array, Categories

# The smooth maximum rounds off over this share of the front's range, which is sharp enough to reach
# into a concave front.
_SOFTNESS = 0.15


class Aim(IntEnum):
    """The aim says what a subproblem seeks, and from where."""

    SCALE = 0  # Samples around x0 show how much each objective varies.
    SUM = 1  # A weighted sum is minimised from the front.
    GAP = 2  # A smooth maximum is minimised from the front.
    BOWL = 3  # The search starts from x0 without quasi-Newton, since samples see past ripples.
    BASIN = 4  # The search starts from a random point.
    END = 5  # The search starts from an end of a settled front, and runs until it terminates.

    @property
    def is_restart(self) -> bool:
        return self in (Aim.BOWL, Aim.BASIN)


@dataclass(frozen=True)
class Subproblem:
    serial: int = 0
    opener: int = 0  # This job began the subproblem.
    aim: Aim = Aim.SCALE
    seed: int = 0  # This seeds a random start.
    agreements: int = 0  # This many restarts in a row have only found the front again.
    relative_sigma: float = 1.0  # Its samples begin with this sigma / sigma0.
    weights: tuple[float, ...] = ()
    reference: tuple[float, ...] = ()
    scale: tuple[float, ...] = ()

    @property
    def precedence(self) -> tuple[int, int]:
        """This orders subproblems that began at once, so that all replicas keep the same one."""
        return self.serial, -self.opener

    @property
    def is_restart(self) -> bool:
        return self.aim.is_restart

    def notes(self) -> list[float]:
        head = len(self.scale), self.serial, self.opener, self.aim, self.seed, self.agreements
        return [*head, self.relative_sigma, *self.weights, *self.reference, *self.scale]

    def value(self, values: Array) -> Array:
        """Return the scalar value for one point's objectives, or for each row of them."""
        if self.aim == Aim.SCALE:
            return np.zeros(values.shape[:-1])
        with np.errstate(over="ignore"):
            gaps = ((values - self.reference) / self.scale).clip(-LARGEST, LARGEST)
        if self.aim != Aim.GAP:
            return np.asarray(gaps @ self.weights)
        return np.asarray(_SOFTNESS * np.logaddexp.reduce(gaps / _SOFTNESS, axis=-1))


@dataclass(eq=False)
class Scalarized(Proposal):
    """This wraps a solver's proposal with the subproblem that it was made for."""

    tag = 14
    subproblem: Subproblem
    inner: Proposal

    @property
    def is_start(self) -> bool:  # type: ignore[override]
        return self.inner.is_start

    @property
    def categories(self) -> Categories:
        return self.inner.categories

    def as_evaluated(self, kept: Array, unused: Array, actual: Array) -> Proposal:
        inner = self.inner.as_evaluated(kept, unused, actual)
        return replace(self, point=inner.point, inner=inner)

    def notes(self) -> list[float]:
        return [*self.subproblem.notes(), self.inner.tag, *self.inner.notes()]


def split_notes(notes: list[float]) -> tuple[Subproblem, list[float]]:
    """Invert `Scalarized.notes`: return the subproblem, and the inner tag and notes."""
    (count, serial, opener, aim, seed, agreements), (sigma, *rest) = map(int, notes[:6]), notes[6:]
    vectors = (tuple(rest[k * count : (k + 1) * count]) for k in range(3))
    subproblem = Subproblem(serial, opener, Aim(aim), seed, agreements, sigma, *vectors)
    return subproblem, rest[3 * count :]


def unwrapped(proposal: Proposal) -> Proposal:
    return proposal.inner if isinstance(proposal, Scalarized) else proposal
