"""One number in place of several objectives."""

from __future__ import annotations

from dataclasses import dataclass, replace
from enum import IntEnum

import numpy as np

from ..problem.candidate import Proposal
from ..problem.dominance import LARGEST
from ..problem.types import Array, Categories

_SOFTNESS = 0.15  # of the front's range: sharp enough to reach into a concave front


class Aim(IntEnum):
    """What a subproblem seeks, and from where."""

    SCALE = 0  # samples around x0, to see how much each objective varies
    SUM = 1  # from the front
    GAP = 2  # from the front, with a smooth maximum in place of the sum
    BOWL = 3  # from x0 and without the descent, since samples see past ripples
    BASIN = 4  # from anywhere
    END = 5  # from an end of a settled front, until its search has a verdict

    @property
    def is_restart(self) -> bool:
        return self in (Aim.BOWL, Aim.BASIN)


@dataclass(frozen=True)
class Subproblem:
    serial: int = 0
    opener: int = 0  # the job that began it
    aim: Aim = Aim.SCALE
    seed: int = 0  # of a random start
    agreements: int = 0  # restarts in a row that have only found the front again
    relative_sigma: float = 1.0  # of the first step sizes, for its samples
    weights: tuple[float, ...] = ()
    reference: tuple[float, ...] = ()
    scale: tuple[float, ...] = ()

    @property
    def precedence(self) -> tuple[int, int]:
        """Of two that were opened at once, every replica keeps the same one."""
        return self.serial, -self.opener

    @property
    def is_restart(self) -> bool:
        return self.aim.is_restart

    def notes(self) -> list[float]:
        head = len(self.scale), self.serial, self.opener, self.aim, self.seed, self.agreements
        return [*head, self.relative_sigma, *self.weights, *self.reference, *self.scale]

    def value(self, values: Array) -> Array:
        """Of one point's values, or of each row."""
        if self.aim == Aim.SCALE:
            return np.zeros(values.shape[:-1])
        with np.errstate(over="ignore"):
            gaps = ((values - self.reference) / self.scale).clip(-LARGEST, LARGEST)
        if self.aim != Aim.GAP:
            return np.asarray(gaps @ self.weights)
        return np.asarray(_SOFTNESS * np.logaddexp.reduce(gaps / _SOFTNESS, axis=-1))


@dataclass(eq=False)
class Scalarized(Proposal):
    """A strand's proposal, and the subproblem that it was made for."""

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
    """The inverse of `Scalarized.notes`: the subproblem, and the tag and notes inside."""
    (count, serial, opener, aim, seed, agreements), (share, *rest) = map(int, notes[:6]), notes[6:]
    vectors = (tuple(rest[k * count : (k + 1) * count]) for k in range(3))
    return Subproblem(serial, opener, Aim(aim), seed, agreements, share, *vectors), rest[
        3 * count :
    ]


def unwrapped(proposal: Proposal) -> Proposal:
    return proposal.inner if isinstance(proposal, Scalarized) else proposal
