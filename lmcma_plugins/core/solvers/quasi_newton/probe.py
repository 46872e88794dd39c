"""A probe is a point to evaluate, with all that any replica needs to use its result."""

from __future__ import annotations

from dataclasses import dataclass, replace
from enum import IntEnum
from typing import Any

import numpy as np

from ...problem.candidate import Proposal
from ...problem.evaluation import Outputs
from ...problem.types import Array, Categories

_REAL_DECREASE = 1e-6  # A run must beat the best value by this share of its own total decrease.
_ROUNDING = 1e-11  # Noise below this share of the value is rounding.
_FAR_ABOVE = 1e5  # Slopes are estimated only while decreases are this many times the noise.
_FIRST_TAG = 17  # Seeds still follow from this tag, so that a stored run keeps its seed.
_CENTRAL_EVERY = 16  # A central gradient after this many iterations keeps the curvatures fresh.


class Source(IntEnum):
    """The source says where a run began. The numbers are stored."""

    INCUMBENT = 0
    SAMPLES = 1  # It began among the samples of the evolution strategy.
    RESTART = 2  # It began anywhere, or at a perturbed incumbent.
    POLISH = 3  # It began at the incumbent, after a pattern search over the integers.
    RESCALED = 4  # It began at the incumbent, in another unit of length.


class StageKind(IntEnum):
    """A run goes CHECK and CENTRAL, and then on with lines, each of which needs a gradient."""

    CHECK, FORWARD, CENTRAL, LINE = range(4)
    HESSIAN = 4  # This takes the place of a gradient.
    SPECULATIVE = 5  # This gradient runs during a line, whose serial number it shares.


# The order of these fields in a probe's notes is part of the format.
_COUNTS = "kind serial direction_seed run source began iteration failed_lines"
_SIZES = (
    "width value_to_beat noise decrease total_decrease kink_share slowness step_factor misfit "
    "failures length speculated drift"
)


@dataclass(frozen=True, eq=False)
class Stage:
    """A stage describes one batch of probes, and the state of the run. Lengths are in units.

    The replica that asks first opens the next stage. The others follow when they see its probes.
    """

    kind: StageKind
    serial: int
    direction_seed: int  # The direction of a smoothness check follows from this job number.
    run: int  # This is the serial number of the run's first stage.
    source: Source
    width: float  # The function last proved smooth over a step of this length.
    value_to_beat: float  # This was the best value of the whole search when the run began.
    began: int  # The whole search had made this many evaluations before the run.
    iteration: int = 0
    failed_lines: int = 0  # This many line searches in a row have found no decrease.
    noise: float = 0.0  # This is the standard deviation of the value at the anchor.
    # This is the last line's decrease, or half of its own last value if that is more.
    decrease: float = 0.0
    total_decrease: float = 0.0
    kink_share: float = 0.0  # This share of the recent steps has crossed kinks.
    # This sums the misfits of short lines and the logarithms of successive decreases' ratios, so it
    # grows while progress is slow.
    slowness: float = 0.0
    step_factor: float = 1.0  # This lengthens steps in directions of unknown curvature.
    misfit: float = 0.0  # This says how far the last line was from a parabola.
    failures: float = 0  # This many lines of the run have met a point that fails.
    length: float = 0.0  # The last line ended at this length.
    # A speculative gradient lies at this length on its line. The line that it serves repeats it.
    speculated: float = 0.0
    drift: float = 0.0  # Interpolation may have left this relative error in the anchor's slopes.
    outputs: Outputs | None = None  # These are the anchor's, once a smoothness check has passed.
    categories: Categories = ()

    def next(self, kind: StageKind, direction_seed: int = 0, **changes: Any) -> Stage:
        return replace(
            self, kind=kind, serial=self.serial + 1, direction_seed=direction_seed, **changes
        )

    @property
    def at_anchor(self) -> Outputs:
        """These are the anchor's outputs, for a stage that comes after a passed check."""
        assert self.outputs is not None
        return self.outputs

    @property
    def precedence(self) -> tuple[int, int, int, float]:
        """This orders stages, so that all replicas keep the same one of two opened at once."""
        return (
            self.serial,
            self.kind,
            -self.direction_seed,
            -self.outputs.value if self.outputs else 0.0,
        )

    def clears_noise(self, decrease: float) -> bool:
        return decrease > _FAR_ABOVE * self.noise

    @property
    def is_above_noise(self) -> bool:
        """This is true while the run gains enough to bear slopes that are not all measured."""
        return self.clears_noise(self.decrease) and not self.failed_lines

    @property
    def is_central_due(self) -> bool:
        """This is true for a line after which the curvatures should be measured again."""
        return (self.iteration + 1) % _CENTRAL_EVERY == 0

    @property
    def tolerance(self) -> float:
        return _REAL_DECREASE * self.total_decrease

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
    tag, solver = 23, "descent"
    stage: Stage
    offset: float  # This is the step from the anchor, along the stage's direction or a coordinate.
    # This counts the continuous coordinates. Lines, blends and corners have other uses.
    index: int = 0
    base: float = 0.0  # This is the anchor's place along that coordinate.
    edited: Array | None = None  # A host has changed these coordinates.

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
    def seed_stream(self) -> int:
        return _FIRST_TAG

    @property
    def is_smooth(self) -> bool:
        return self.stage.outputs is not None

    @property
    def is_noiseless(self) -> bool | None:
        if not self.is_smooth:
            return None
        return self.stage.noise <= _ROUNDING * abs(self.stage.at_anchor.value)

    @property
    def is_difference(self) -> bool:
        return self.stage.kind != StageKind.LINE

    def fits(self, continuous: int, categories: Categories) -> bool:
        pairs = continuous**2 if self.stage.kind == StageKind.HESSIAN else 0
        pairs += self.stage.kind in (StageKind.FORWARD, StageKind.SPECULATIVE)  # It may be a blend.
        return self.index < continuous + pairs and len(self.categories) == len(categories)

    def as_evaluated(self, kept: Array, unused: Array, actual: Array) -> Proposal:
        edited = ~(kept | unused)
        return replace(self, point=np.where(edited, actual, self.point), edited=edited)

    def notes(self) -> list[float]:
        return [self.offset, self.index, self.base, *self.stage.notes()]

    @classmethod
    def from_notes(cls, point: Array, notes: list[float], categories: Categories) -> Proposal:
        offset, index, base, *stage = notes
        return cls(point, Stage.from_notes(stage), offset, int(index), base)
