"""A sample of the evolution strategy."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ...proposal import Proposal
from ...sizes import working_dtype
from ...stored import stored
from ...types import Array, Score

OUTSIDER = -1  # the ticket of a result that no rule drew


@stored("draw", "ticket epoch results_seen point direction alignment rate references")
@dataclass(eq=False)
class Draw(Proposal):
    """A sampled point with all that any replica needs to apply its result."""

    tag, strand = 0, "evolution"
    is_sample = must_be_new = True
    ticket: int  # tickets 2k and 2k + 1 are mirrored twins
    epoch: int  # restarts before it was drawn
    results_seen: int
    direction: Array  # the standard normal vector behind it, up to sign
    alignment: float  # if it ranks well, this argues for longer steps
    rate: float  # the step size's learning rate
    references: tuple[Score, ...]  # what its result is judged against

    def moved(self, kept: Array, unused: Array, actual: Array) -> Proposal:
        point = np.where(kept, self.point, actual)
        return replace(self, point=point, direction=self.direction * kept)

    def notes(self) -> list[float]:
        scores = (part for score in self.references for part in score)
        return [self.epoch, self.results_seen, self.alignment, self.rate, *scores]

    @classmethod
    def from_trace(cls, ticket: int, point: Array, direction: Array, notes: list[float]) -> Draw:
        epoch, seen, alignment, rate, *scores = notes
        direction = direction.astype(working_dtype(point.size))
        references = tuple(zip(scores[::2], scores[1::2], strict=True))
        return cls(point, ticket, int(epoch), int(seen), direction, alignment, rate, references)
