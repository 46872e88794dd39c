"""The smoothness check fits a cubic to a few values on a short line, to tell slope from noise."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from ...problem.candidate import scatter
from ...problem.evaluation import Outputs
from ...problem.types import Array, Plain
from .batch import Batch, Frame, ignoring_overflow
from .probe import Probe, Stage

_DEGREE = 3
_POINTS = 7  # This leaves three degrees of freedom to measure the noise.
_FLAT = 3  # This many equal values show a plateau, and this many failures end the check too.
_REJECTION = 0.1  # A probe that breaks a strict constraint counts as this share of a failure.
_CLEARANCE = 10  # A typical difference along one coordinate must be this many times the noise.


def direction_of(stage: Stage, frame: Frame) -> Array:
    """Return the width along every coordinate, with signs on which all replicas agree."""
    bits = np.asarray(
        np.random.PCG64(stage.direction_seed).random_raw(frame.free.size)
    ) >> np.uint64(63)
    return np.where(bits, stage.width, -stage.width)


class SignalAndNoise(NamedTuple):
    noise: float
    least_signal: float  # A gradient can be trusted if the signal along the line exceeds this.
    signal: float


class SmoothnessCheck(Batch):
    def __init__(self, stage: Stage, frame: Frame, anchor: Array) -> None:
        below, above = frame.bound_distances(anchor)  # A line that met a bound would have a kink.
        inwards = np.maximum(below + stage.width, 0.0) + np.minimum(above - stage.width, 0.0)
        super().__init__(stage, frame, frame.moved(anchor, inwards))
        self.failures = 0.0
        self.offsets: list[float] = []
        self.results: list[Outputs] = []
        self.lowest = anchor  # This is the place with the lowest value so far.

    @property
    def _tested_values(self) -> list[float]:
        """These are the objective's values, or the most broken constraint's if those all tie."""
        first, values = self.results[0], [outputs.value for outputs in self.results]
        if first.violation and len(set(values)) == 1:
            worst = int(first.constraints.argmax())
            return [float(outputs.constraints[worst]) for outputs in self.results]
        return values

    @property
    def finished(self) -> bool:
        flat = len(self.results) >= _FLAT and len(set(self._tested_values)) == 1
        return flat or len(self.results) >= _POINTS or self.failures >= _FLAT

    @ignoring_overflow
    def next_probe(self, number: int, workers: float) -> Probe | None:
        spare = min(_POINTS, int(workers) // 4)  # Spare probes avoid the wait for the slowest job.
        if len(self.results) + len(self.in_flight) >= _POINTS + spare:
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
        """Count little, since a rejection is free and the line's other half still serves.

        A 0/1 constraint counts in full, since it gives a run no boundary to follow.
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
        values = np.array(self._tested_values)
        values -= values.min()
        powers = np.vander(self.offsets, _DEGREE + 1)
        fitted = powers @ np.linalg.pinv(powers) @ values
        noise = math.hypot(*(values - fitted)) / math.sqrt(len(values) - _DEGREE - 1)
        # Rounded values can lie on a polynomial by chance, but then some of them tie.
        signal = float(np.ptp(fitted)) if len(set(values.tolist())) == len(values) else 0.0
        root = math.sqrt(self.frame.free.size)
        return SignalAndNoise(noise, _CLEARANCE * noise * root, signal)

    def to_record(self) -> Plain:
        outputs = [outputs.packed for outputs in self.results]
        return {"offsets": self.offsets, "outputs": outputs, "lowest": self.lowest}

    def restore(self, record: Plain) -> None:
        self.offsets, self.lowest = record["offsets"], record["lowest"]
        self.results = [Outputs(packed) for packed in record["outputs"]]
