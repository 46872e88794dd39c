"""Whether small steps say anything: a few values along a short line, against a polynomial."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from ...problem.candidate import scatter
from ...problem.evaluation import Outputs
from ...problem.types import Array, Plain
from .batch import Batch, Frame, quietly
from .probe import Probe, Stage

_DEGREE = 3
_POINTS = 7  # leaves three degrees of freedom to measure the noise
_FLAT = 3  # equal values that show a plateau
_REJECTION = 0.1  # of a failure
_CLEARANCE = 10  # of a typical partial difference over the noise


def direction_of(stage: Stage, frame: Frame) -> Array:
    """The width along every coordinate, with signs that are the same in every replica."""
    bits = np.asarray(np.random.PCG64(stage.opener).random_raw(frame.free.size)) >> np.uint64(63)
    return np.where(bits, stage.width, -stage.width)


class SignalAndNoise(NamedTuple):
    noise: float
    need: float  # the signal along the line at which a gradient can be trusted
    signal: float


class SmoothnessCheck(Batch):
    def __init__(self, stage: Stage, frame: Frame, anchor: Array) -> None:
        below, above = frame.room(anchor)  # a line that met a bound would have a kink
        inwards = np.maximum(below + stage.width, 0.0) + np.minimum(above - stage.width, 0.0)
        super().__init__(stage, frame, frame.moved(anchor, inwards))
        self.failures = 0.0
        self.offsets: list[float] = []
        self.results: list[Outputs] = []
        self.lowest = anchor  # the place with the lowest value

    @property
    def _telling(self) -> list[float]:
        """The objective's values; where it is constant, those of the most broken constraint."""
        first, values = self.results[0], [outputs.value for outputs in self.results]
        if first.violation and len(set(values)) == 1:
            worst = int(first.constraints.argmax())
            return [float(outputs.constraints[worst]) for outputs in self.results]
        return values

    @property
    def finished(self) -> bool:
        flat = len(self.results) >= _FLAT and len(set(self._telling)) == 1
        return flat or len(self.results) >= _POINTS or self.failures >= _FLAT

    @quietly
    def next_probe(self, number: int, workers: float) -> Probe | None:
        spare = min(_POINTS, int(workers) // 4)  # so that the slowest job is not waited for
        if len(self.results) + len(self.awaited) >= _POINTS + spare:
            return None
        offset = 2 * scatter(number) - 1
        place = self.frame.moved(self.anchor, offset * direction_of(self.stage, self.frame))
        return Probe(self.frame.point_of(place), self.stage, offset)

    def record(self, probe: Probe, outputs: Outputs | None) -> None:
        if outputs is None or (self.results and outputs.count != self.results[0].count):
            self.failures += 1
            return
        if all(outputs.value < other.value for other in self.results):
            self.lowest = self.frame.place_of(probe.point)
        self.offsets.append(probe.offset)
        self.results.append(outputs)

    def record_rejected(self, probe: Probe, constraints: Array) -> None:
        """That costs nothing, and beside a boundary the other half of the line still serves.

        But a flag, which is zero inside, gives a run no boundary to follow.
        """
        inside = [o.constraints for o in self.results if o.constraints.size == constraints.size]
        is_flag = any((values[constraints > 0] == 0).any() for values in inside)
        self.failures += 1.0 if is_flag else _REJECTION

    @property
    def lowest_outputs(self) -> Outputs:
        return min(self.results, key=lambda outputs: outputs.value)

    def signal_and_noise(self) -> SignalAndNoise:
        if len(self.results) < _POINTS:
            return SignalAndNoise(0.0, 0.0, 0.0)
        values = np.array(self._telling)
        values -= values.min()
        powers = np.vander(self.offsets, _DEGREE + 1)
        fitted = powers @ np.linalg.pinv(powers) @ values
        noise = math.hypot(*(values - fitted)) / math.sqrt(len(values) - _DEGREE - 1)
        # Rounded values can lie on a polynomial by chance, but then some of them tie.
        signal = float(np.ptp(fitted)) * (len(set(values.tolist())) == len(values))
        root = math.sqrt(self.frame.free.size)
        return SignalAndNoise(noise, _CLEARANCE * noise * root, signal)

    def to_record(self) -> Plain:
        outputs = [outputs.packed for outputs in self.results]
        return {"offsets": self.offsets, "outputs": outputs, "lowest": self.lowest}

    def restore(self, record: Plain) -> None:
        self.offsets, self.lowest = record["offsets"], record["lowest"]
        self.results = [Outputs(packed) for packed in record["outputs"]]
