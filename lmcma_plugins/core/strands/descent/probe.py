"""A point that the descent wants evaluated, and all that any replica needs to use its result."""

from __future__ import annotations

from dataclasses import dataclass, replace
from enum import IntEnum
from typing import Any

import numpy as np

from ...proposal import Proposal
from ...restarts.descents import Source
from ...results.outputs import Outputs
from ...stored import stored
from ...types import Array, Picks

_REAL_GAIN = 1e-6  # of a run's whole gain: by less, it has set no record
_ROUNDING = 1e-11  # of the value


class Kind(IntEnum):
    """A run goes CHECK, CENTRAL, LINE, and then on with a gradient and a line each."""

    CHECK, FORWARD, CENTRAL, LINE = range(4)
    HESSIAN = 4  # in place of a gradient


# The order of these fields in a probe's notes is part of the format.
_COUNTS = "kind serial opener run source began iteration setbacks"
_SIZES = "width rival noise gain total_gain doubt crawl boost misfit"


@stored("stage", f"{_COUNTS} {_SIZES} outputs picks")
@dataclass(frozen=True, eq=False)
class Stage:
    """One batch of probes, and the state of the run. Lengths are in first step sizes.

    Whoever asks first opens the next stage. Other replicas follow when they see one of its probes.
    """

    kind: Kind
    serial: int
    opener: int  # of a check, the ticket that its direction follows from
    run: int  # the serial of the run's first stage
    source: Source
    width: float  # the step at which the function last proved smooth
    rival: float  # the best value of the whole search when the run began
    began: int  # evaluations of the whole search before the run
    iteration: int = 0
    setbacks: int = 0  # lines in a row that gained nothing
    noise: float = 0.0  # in the value at the anchor
    gain: float = 0.0  # of a line, on recent average
    total_gain: float = 0.0
    doubt: float = 0.0  # the share of recent steps that crossed kinks
    crawl: float = 0.0  # how unlike parabolas short lines were, less the log of the gains' decline
    boost: float = 1.0  # of the steps in directions whose curvature is not yet known
    misfit: float = 0.0  # of the last line to a parabola
    outputs: Outputs | None = None  # at the anchor, once a check has passed
    picks: Picks = ()

    def next(self, kind: Kind, opener: int = 0, **changes: Any) -> Stage:
        return replace(self, kind=kind, serial=self.serial + 1, opener=opener, **changes)

    @property
    def at_anchor(self) -> Outputs:
        """For a stage that has come after a check."""
        assert self.outputs is not None
        return self.outputs

    @property
    def precedence(self) -> tuple[int, int, int, float]:
        """Of two stages that were opened at once, every replica keeps the same one."""
        return self.serial, self.kind, -self.opener, -self.outputs.value if self.outputs else 0.0

    @property
    def tolerance(self) -> float:
        return _REAL_GAIN * self.total_gain

    @property
    def has_set_record(self) -> bool:
        return self.outputs is not None and self.rival - self.outputs.value > self.tolerance > 0


@stored("probe", "point stage offset index base edited")
@dataclass(eq=False)
class Probe(Proposal):
    tag, strand = 17, "descent"
    stage: Stage
    offset: float  # from the anchor, along the stage's direction or along a coordinate
    index: int = 0  # among the continuous coordinates; see also `ConstrainedLine`, `Hessian`
    base: float = 0.0  # the anchor's value there
    edited: Array | None = None  # the coordinates that a host changed

    @property
    def picks(self) -> Picks:
        return self.stage.picks

    @property
    def seed_key(self) -> int:
        return self.stage.run

    @property
    def is_smooth(self) -> bool:
        return self.stage.outputs is not None

    @property
    def is_noiseless(self) -> bool:
        return self.is_smooth and self.stage.noise <= _ROUNDING * abs(self.stage.at_anchor.value)

    @property
    def is_difference(self) -> bool:
        return self.stage.kind != Kind.LINE

    def fits(self, continuous: int, picks: Picks) -> bool:
        indices = continuous * (1 + continuous * (self.stage.kind == Kind.HESSIAN))
        return self.index < indices and len(self.picks) == len(picks)

    def moved(self, kept: Array, unused: Array, actual: Array) -> Proposal:
        edited = ~(kept | unused)
        return replace(self, point=np.where(edited, actual, self.point), edited=edited)

    def notes(self) -> list[float]:
        stage = self.stage
        fields = (getattr(stage, name) for name in f"{_COUNTS} {_SIZES}".split())
        outputs = stage.outputs.packed.tolist() if stage.outputs else []
        head = (self.offset, self.index, self.base, len(outputs))
        return [*head, *fields, *outputs, *stage.picks]

    @classmethod
    def from_notes(cls, point: Array, notes: list[float], picks: Picks) -> Proposal:
        offset, index, base, count, *others = notes
        rest = iter(others)
        fields: dict[str, Any] = {name: int(next(rest)) for name in _COUNTS.split()}
        fields |= {name: next(rest) for name in _SIZES.split()}
        outputs = Outputs(np.array([next(rest) for _ in range(int(count))])) if count else None
        stage = Stage(**fields, outputs=outputs, picks=tuple(map(int, rest)))
        return cls(point, stage, offset, int(index), base)
