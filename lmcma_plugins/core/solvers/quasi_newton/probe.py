"""A point that the descent wants evaluated, and all that any replica needs to use its result."""

from __future__ import annotations

from dataclasses import dataclass, replace
from enum import IntEnum
from typing import Any

import numpy as np

from ...problem.candidate import Proposal
from ...problem.evaluation import Outputs
from ...problem.types import Array, Categories

_REAL_GAIN = 1e-6  # of a run's whole gain: by less, it has set no record
_ROUNDING = 1e-11  # of the value


class Source(IntEnum):
    """The source says where a run began. The numbers are stored."""

    INCUMBENT = 0
    SAMPLES = 1  # It began among the samples of the evolution strategy.
    RESTART = 2  # It began anywhere, or at a perturbed incumbent.
    POLISH = 3  # It began at the incumbent, after a pattern search over the integers.
    RESCALED = 4  # It began at the incumbent, in another unit of length.


class StageKind(IntEnum):
    """A run goes CHECK, CENTRAL, LINE, and then on with a gradient and a line each."""

    CHECK, FORWARD, CENTRAL, LINE = range(4)
    HESSIAN = 4  # in place of a gradient


# The order of these fields in a probe's notes is part of the format.
_COUNTS = "kind serial opener run source began iteration setbacks"
_SIZES = "width value_to_beat noise gain total_gain doubt crawl boost misfit"


@dataclass(frozen=True, eq=False)
class Stage:
    """One batch of probes, and the state of the run. Lengths are in first step sizes.

    Whoever asks first opens the next stage. Other replicas follow when they see one of its probes.
    """

    kind: StageKind
    serial: int
    opener: int  # of a check, the job that its direction follows from
    run: int  # the serial of the run's first stage
    source: Source
    width: float  # the step at which the function last proved smooth
    value_to_beat: float  # the best value of the whole search when the run began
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
    categories: Categories = ()

    def next(self, kind: StageKind, opener: int = 0, **changes: Any) -> Stage:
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
    def has_beaten_best(self) -> bool:
        return (
            self.outputs is not None
            and self.value_to_beat - self.outputs.value > self.tolerance > 0
        )

    def notes(self) -> list[float]:
        """Return the count of its outputs, its numbers, its outputs and its categories."""
        numbers = (getattr(self, name) for name in f"{_COUNTS} {_SIZES}".split())
        outputs = self.outputs.packed.tolist() if self.outputs else []
        return [len(outputs), *numbers, *outputs, *self.categories]

    @classmethod
    def from_notes(cls, notes: list[float]) -> Stage:
        count, rest = int(notes[0]), iter(notes[1:])
        numbers: dict[str, Any] = {name: int(next(rest)) for name in _COUNTS.split()}
        numbers |= {name: next(rest) for name in _SIZES.split()}
        outputs = Outputs(np.array([next(rest) for _ in range(count)])) if count else None
        return cls(**numbers, outputs=outputs, categories=tuple(map(int, rest)))


@dataclass(eq=False)
class Probe(Proposal):
    tag, solver = 17, "descent"
    stage: Stage
    offset: float  # from the anchor, along the stage's direction or along a coordinate
    index: int = 0  # among the continuous coordinates; see also `ConstrainedLineSearch`, `Hessian`
    base: float = 0.0  # the anchor's value there
    edited: Array | None = None  # the coordinates that a host changed

    @property
    def categories(self) -> Categories:
        return self.stage.categories

    @property
    def run_id(self) -> int:
        return self.stage.run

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
        return self.stage.kind != StageKind.LINE

    def fits(self, continuous: int, categories: Categories) -> bool:
        indices = continuous * (1 + continuous * (self.stage.kind == StageKind.HESSIAN))
        return self.index < indices and len(self.categories) == len(categories)

    def as_evaluated(self, kept: Array, unused: Array, actual: Array) -> Proposal:
        edited = ~(kept | unused)
        return replace(self, point=np.where(edited, actual, self.point), edited=edited)

    def notes(self) -> list[float]:
        return [self.offset, self.index, self.base, *self.stage.notes()]

    @classmethod
    def from_notes(cls, point: Array, notes: list[float], categories: Categories) -> Proposal:
        offset, index, base, *stage = notes
        return cls(point, Stage.from_notes(stage), offset, int(index), base)
