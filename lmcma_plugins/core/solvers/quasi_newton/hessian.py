"""Measuring the whole Hessian by differences turns spare workers into fewer iterations."""

from __future__ import annotations

import numpy as np

from ...problem.candidate import scatter
from ...problem.evaluation import Outputs
from ...problem.solver import Conditions
from ...problem.types import Array, Plain
from .batch import Frame
from .gradient import MOST_JITTER, PARABOLIC, Gradient
from .line import LineSearch
from .memory import CurvaturePairs
from .probe import Probe, Stage

_LEAST_COORDINATES = 41  # With fewer, fitting a quadratic to the results is quicker.
_MOST_COORDINATES = 128  # With more, it would take more evaluations than most whole runs.
# A gradient and a line take this many job lengths with any number of workers.
_ITERATION_TIME = 3.5
_LEAST_STEPS = 3  # Quasi-Newton steps get this long to show that they need no Hessian.
_FAST = 0.1  # They show it if each decrease is at most this share of the one before.
_SHARE_OF_BUDGET = 0.5
_STRETCH = 300  # With steps this many times a gradient's, the curvatures are good to 1e-7.
# A zero curvature counts as this share of the least one, so that its slope leads to a bound.
_STRAIGHT = 0.01
_FLATTEST = 1e-7  # An eigenvalue below this share of the diagonal is the error of the differences.


def is_worthwhile(
    stage: Stage, line: LineSearch, memory: CurvaturePairs, conditions: Conditions
) -> bool:
    """Return whether the stage that follows a line should measure the Hessian.

    The first is due when the decreases shrink slowly, and a further one when as much time has
    passed as it would take. Where lines are no parabolas, a Hessian would hold at one point only.
    """
    size, workers = line.frame.free.size, conditions.workers.peak
    probes = size * (size - 1) / 2
    if not (
        _LEAST_COORDINATES <= size <= min(2 * workers, _MOST_COORDINATES)
        and not stage.at_anchor.has_constraints
        and probes < _SHARE_OF_BUDGET * conditions.budget_left
        and max(stage.misfit, line.stage.misfit) < PARABOLIC
    ):
        return False
    if memory.inverse is not None:
        return len(memory.steps) >= max(probes / (_ITERATION_TIME * workers + size), _LEAST_STEPS)
    return (
        stage.iteration >= _LEAST_STEPS
        and stage.decrease > _FAST**_LEAST_STEPS * stage.total_decrease
    )


class Hessian(Gradient):
    """This is a central gradient with a *corner* for each two coordinates: a probe along both."""

    stretch = _STRETCH

    def __init__(
        self, stage: Stage, frame: Frame, anchor: Array, curvatures: Outputs | None
    ) -> None:
        super().__init__(stage, frame, anchor, curvatures)
        # A corner has two offsets and a value, which is NaN while missing and inf if it failed.
        self.corners = np.full((3, frame.free.size, frame.free.size), np.inf)
        self.corners[2][np.triu_indices(frame.free.size, 1)] = np.nan

    def _missing(self) -> Array:
        """Return the corners still needed. One is of no use without both coordinates' curvature."""
        missing: Array = np.isnan(self.corners[2])
        if np.count_nonzero(self.failed):
            is_open = ~(self.failed[0] | self.failed[1])
            missing &= is_open & is_open[:, None]
        return missing

    @property
    def finished(self) -> bool:
        return super().finished and not np.count_nonzero(self._missing())

    def next_probe(self, number: int, workers: float) -> Probe | None:
        """Hand out every probe once, and then those that are late once more."""
        if (probe := self._side_probe(number, racers=0)) is not None:
            return probe
        size, missing = self.steps.size, self._missing().ravel()
        jobs = [probe.index - size for probe in self.in_flight.values() if probe.index >= size]
        is_new = missing.copy()
        is_new[jobs] = False
        if not (pairs := np.flatnonzero(is_new)).size:
            load = np.bincount(np.array(jobs, int), minlength=missing.size)
            pairs = np.flatnonzero(missing & (load == 1))
        if not pairs.size:
            return self._side_probe(number, racers=1)
        pair = int(pairs[number % pairs.size])
        step, both = np.zeros(size), list(divmod(pair, size))
        step[both] = self.steps[both] * MOST_JITTER ** scatter(number)
        point = self.frame.point_of(self.frame.moved(self.anchor, step))
        return Probe(point, self.stage, 1.0, size + pair)

    def record(self, probe: Probe, outputs: Outputs | None) -> None:
        if (pair := probe.index - self.steps.size) < 0:
            super().record(probe, outputs)
            return
        row, column = divmod(pair, self.steps.size)
        step = self.frame.step(self.anchor, self.frame.place_of(probe.point))
        is_usable = probe.edited is None and step[row] * step[column] > 0
        if outputs is not None and is_usable:
            self.corners[:, row, column] = step[row], step[column], outputs.value
        elif np.isnan(self.corners[2, row, column]):  # One failure may be chance.
            is_first = self.corners[0, row, column] == np.inf
            self.corners[:, row, column] = 0.0, 0.0, np.nan if is_first else np.inf

    def record_stopped(self, probe: Probe) -> None:
        if probe.index < self.steps.size:
            super().record_stopped(probe)
        else:
            self.record(probe, None)

    def inverse(self, slopes: Array, curvatures: Array) -> Array | None:
        """Return the inverse Hessian, with its eigenvalues made positive.

        The arguments are the first and second derivatives along each coordinate.
        """
        first, second, values = self.corners
        along_rows = first * (slopes[:, None] + first * curvatures[:, None] / 2)
        along_columns = second * (slopes + second * curvatures / 2)
        mixed = (values - self.stage.at_anchor.value - along_rows - along_columns) / (
            first * second
        )
        mixed = np.where(np.isfinite(mixed), mixed, 0.0)
        if not ((sizes := np.abs(curvatures)) > 0).any():
            return None
        scales = np.where(sizes > 0, sizes, _STRAIGHT * sizes[sizes > 0].min()) ** -0.5
        scaled = (mixed + mixed.T) * scales * scales[:, None] + np.diag(np.copysign(1, curvatures))
        if not np.isfinite(scaled).all():
            return None
        eigenvalues, axes = np.linalg.eigh(scaled)
        roots = scales[:, None] * axes / np.sqrt(np.maximum(np.abs(eigenvalues), _FLATTEST))
        inverse: Array = roots @ roots.T
        return inverse

    def to_record(self) -> Plain:
        return super().to_record() | {"corners": self.corners}

    def restore(self, record: Plain) -> None:
        super().restore(record)
        self.corners = record["corners"]
