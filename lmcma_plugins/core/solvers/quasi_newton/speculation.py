"""Workers that a line cannot use begin the next gradient, at the line's likeliest minimum.

The line goes on meanwhile. The slopes at its best point then follow by interpolation between the
last gradient and this one, which is exact on a quadratic. If the line shows that the error would be
large, the gradient begins again at a better length.
"""

from __future__ import annotations

import math
from collections.abc import Iterable
from dataclasses import replace
from typing import TypeVar

import numpy as np

from ...problem.evaluation import Outputs
from ...problem.types import Array
from .batch import ignoring_overflow
from .gradient import Gradient, is_mostly_waiting
from .line import LineSearch, vertex
from .probe import Probe, Stage, StageKind

# Interpolated slopes may have this relative error. It is less where a new start wastes few jobs.
_MOST_DRIFT = 0.15
_LEAST_RATIO, _MOST_RATIO = 0.01, 20  # Slopes are interpolated to these multiples of a length.
_NEAR = 1.7  # A result within this factor of a length says whether that length will serve.
_APART = 1.35  # Two lengths must differ by this factor to show whether the line is a parabola.
_STRAIGHT = 1e-6  # A path that a bound bends by more than this share is no line.
_MOST_KINK_SHARE = 0.1  # After a recent kink, slopes at one length say little about another.

T = TypeVar("T")


class Speculation:
    """This holds the gradients that have begun during one line, by their lengths on it."""

    def __init__(self, line: LineSearch, curvatures: Outputs) -> None:
        self.line, self.curvatures = line, curvatures
        self.gradients: dict[float, Gradient] = {}
        self.newest: Gradient | None = None
        self._drifts: dict[str, float] = {}  # A checkpoint takes only plain keys.

    def next_probe(self, number: int, workers: float) -> Probe | None:
        gradient = self.newest
        if gradient is None or self._is_refuted(gradient.stage.speculated, workers):
            gradient = self._begin(number, workers)
        return None if gradient is None else gradient.next_probe(number, workers)

    def _is_refuted(self, length: float, workers: float) -> bool:
        tried = self.line.tried
        return (
            len(tried) > 2
            and not self._serves(length, self.line.minimum, workers)
            and (self.line.finished or any(length / _NEAR < t < length * _NEAR for t, _ in tried))
        )

    def _begin(self, number: int, workers: float) -> Gradient | None:
        """Begin a gradient at the line's probe that is nearest to its minimum, if that serves."""
        line, stage = self.line, self.line.stage
        if stage.failed_lines or stage.kink_share > _MOST_KINK_SHARE:
            return None
        # Racing probes keep the curvatures fresh. Without them, a central gradient must.
        if stage.is_central_due and not is_mostly_waiting(line.frame, workers):
            return None
        points = {length: point for length, (point, _) in line.results.items()}
        # If a probe in flight may fail, so would all those around it. A first step is a guess.
        if not (stage.failures or line.has_failed) and (stage.iteration or len(points) > 1):
            points |= {p.offset: p.point for p in line.in_flight.values() if not p.index}
        if not (points and line.minimum > 0 and stage.clears_noise(-line.slope)):
            return None
        length, point = _nearest(points.items(), line.minimum)
        if len(line.tried) > 1 and not self._serves(length, line.minimum, workers):
            return None
        stage = replace(stage, kind=StageKind.SPECULATIVE, direction_seed=number, speculated=length)
        return self.open(stage, line.frame.place_of(point))

    def open(self, stage: Stage, anchor: Array) -> Gradient:
        """Return the gradient of a stage. Of two that begin at once, replicas keep the later."""
        if (gradient := self.gradients.get(stage.speculated)) is None:
            gradient = Gradient(stage, self.line.frame, anchor, self.curvatures)
            self.gradients[stage.speculated] = gradient
            self.share_centre(stage.speculated)
        gradient.stage = stage
        if self.newest is None or self.newest.stage.direction_seed < stage.direction_seed:
            self.newest = gradient
        return gradient

    def share_centre(self, length: float) -> None:
        """Give a gradient the line's result at its anchor."""
        if length in self.gradients and length in self.line.results:
            self.gradients[length].measured_centre = self.line.results[length][1]

    def serving(self, workers: float) -> Gradient | None:
        """Return the newest gradient, if it gives the slopes at the line's best point."""
        gradient, line = self.newest, self.line
        if gradient is None or line.best is None or line.is_restored:
            return None
        length = gradient.stage.speculated
        # Slopes need the value at their anchor, whose probe may be lost.
        is_awaited = (probe.offset == length for probe in line.in_flight.values())
        if gradient.finished and not (gradient.has_centre or any(is_awaited)):
            return None
        return gradient if self._serves(length, line.best.length, workers) else None

    def _serves(self, measured: float, wanted: float, workers: float) -> bool:
        waste = min(1.0, 2 * workers / self.line.frame.free.size)
        return self.drift(measured, wanted) < _MOST_DRIFT * waste

    def drift(self, measured: float, wanted: float) -> float:
        """Return the relative error of slopes that are interpolated from one length to another."""
        if (key := f"{measured} {wanted} {len(self.line.tried)}") not in self._drifts:
            self._drifts[key] = self._drift(measured, wanted)
        return self._drifts[key]

    @ignoring_overflow
    def _drift(self, measured: float, wanted: float) -> float:
        line, ratio = self.line, wanted / measured
        if (measured, math.inf) in line.tried or not _LEAST_RATIO < ratio < _MOST_RATIO:
            return math.inf
        there, here = (line.frame.step(line.anchor, line.place_at(t)) for t in (measured, wanted))
        if np.abs(here - ratio * there).max() > _STRAIGHT * np.abs(here).max():
            return math.inf
        first, misfit = _nearest(line.tried[1:], measured), line.stage.misfit
        if others := [s for s in line.tried[1:] if not 1 / _APART < s[0] / first[0] < _APART]:
            # On a parabola, any two samples give the same vertex.
            low, high = sorted(vertex(line.slope, *s)[0] for s in (first, _nearest(others, wanted)))
            misfit = 1 - low / high if 0 < high < math.inf else 1.0
        return abs(1 - ratio) * (line.stage.drift + misfit)


def _nearest(samples: Iterable[tuple[float, T]], length: float) -> tuple[float, T]:
    return min(samples, key=lambda sample: abs(math.log(sample[0]) - math.log(length)))
