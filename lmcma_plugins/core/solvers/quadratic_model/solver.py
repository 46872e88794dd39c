"""This solver fits a quadratic to the nearest results, and proposes steps in a trust region."""

from __future__ import annotations

import contextlib
import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ...problem.candidate import Outside, Proposal
from ...problem.evaluation import Evaluation, ScoredPoint
from ...problem.solver import (
    NO_EVENTS,
    Cause,
    Conditions,
    Demand,
    Domain,
    Event,
    Pending,
    Request,
    RunEnded,
    Solver,
    Workers,
)
from ...problem.types import Plain
from .region import TrustRegion

MOST_COORDINATES = 40  # A quadratic in more coordinates has too many terms to fit.
PATIENCE = 5  # A run ends after this many job lengths without a decrease.
_RESULTS_PER_TERM, _MOST_FITTED = 2, 1000
_KEPT = 3  # This many times as many results are kept, since some may be far away.
_FITS = 4  # The model is fitted this often in each job length.
_AFFORDABLE = 300  # A fit to k results costs k^3, and at this k one may follow each result.
# A run asks for this many times its accuracy as its share of the workers, within these limits.
_SHARE, _LEAST_SHARE, _MOST_SHARE = 1.5, 0.15, 0.8
_SMALL = 1e-4  # A decrease within this many initial steps shows that small steps are reliable.


@dataclass(eq=False)
class ModelStep(Proposal):
    tag, solver = 13, "model"
    run: int
    workers: float  # A replica that replays a study cannot count the workers itself.
    radius: float

    @property
    def run_id(self) -> int:
        return int(self.run)

    @property
    def is_smooth(self) -> bool:
        return self.radius < _SMALL


class ModelStart(NamedTuple):
    centre: ScoredPoint
    job: int
    workers: float


class QuadraticModel(Solver[ModelStart]):
    """The model learns from every result, and needs a space of floats without constraints."""

    name = ModelStep.solver

    def __init__(self, domain: Domain) -> None:
        self.run, self.workers = -1, 1.0
        self.fitted_at = self.decreased_at = 0  # These count the evaluations of the whole search.
        super().__init__(domain)

    def reset(self) -> None:
        self.points, self.values = np.zeros((0, 0)), np.zeros(0)  # They form a ring buffer.
        self.count = self.checked = 0  # The model has been fitted to the checked results.
        self._stop()

    def _stop(self) -> None:
        self.region: TrustRegion | None = None
        self.is_running = False
        self.warm_start = 0  # This many results came before any job, and no run has used them.

    @property
    def run_id(self) -> int:
        return self.run

    @property
    def demand(self) -> Demand:
        size = self.domain.space.dimension
        if self.region is None or self.workers <= size + 4:
            return Demand(_fitted(size))
        # With a fixed number of jobs, other workers' results would push a run's own out of memory.
        share = min(max(_SHARE * self.region.accuracy, _LEAST_SHARE), _MOST_SHARE)
        return Demand(share * self.workers)

    def begin(self, start: ModelStart, conditions: Conditions) -> None:
        """Begin with a radius that holds enough results for the slopes."""
        self.run, self.workers = start.job, start.workers
        free = self.domain.space.continuous
        unit, centre = self.domain.initial_steps[free], start.centre.point[free]
        with np.errstate(all="ignore"):
            lengths = np.linalg.norm((self.points[: self.count] - centre) / unit, axis=1)
        radius = float(np.sort(lengths)[free.size + 1])
        self.region = TrustRegion(centre, start.centre.value, radius, unit)
        self.is_running, self.decreased_at = True, conditions.evaluations
        self._refit(self.region, conditions, 0)

    def ask(self, request: Request, conditions: Conditions, pending: Pending) -> Proposal | None:
        if (region := self.region) is None or conditions.best is None:
            return None
        point, workers = conditions.best.point.copy(), conditions.workers.count
        point[self.domain.space.continuous] = region.draw(request.generator(), workers)
        return ModelStep(point, self.run, workers, region.radius)

    def expect(self, proposal: Proposal, job: int, workers: Workers) -> None:
        assert isinstance(proposal, ModelStep)
        self.run, self.workers = max(self.run, proposal.run_id), proposal.workers

    def learn(self, result: Evaluation, conditions: Conditions) -> None:
        proposal = result.proposal
        # Differences crowd around one point, and would push out the results that show curvature.
        if not result.outcome.finite or proposal.is_near_duplicate or result.is_aside:
            return
        point = proposal.point[self.domain.space.continuous]
        if not self.values.size:
            rows = _KEPT * _fitted(point.size)
            self.points, self.values = np.zeros((rows, point.size)), np.zeros(rows)
        row, self.count = self.count % self.values.size, self.count + 1
        self.points[row], self.values[row] = point, result.outcome.value
        if isinstance(proposal, Outside) and not conditions.workers.next_job:
            self.warm_start += 1

    def tell(self, result: Evaluation, conditions: Conditions) -> Sequence[Event]:
        proposal, now = result.proposal, conditions.evaluations
        if is_own := isinstance(proposal, ModelStep):
            if proposal.run_id > self.run:
                self.expect(proposal, result.job, conditions.workers)
            if result.decrease > 0:
                self.decreased_at = now
        if (region := self.region) is None:
            return NO_EVENTS
        point, passed = proposal.point[self.domain.space.continuous], now - self.fitted_at
        is_foreign_decrease = result.decrease > 0 and not (is_own or proposal.is_smooth)
        is_overtaken = is_foreign_decrease and not region.reaches(point)
        if is_overtaken or now - self.decreased_at > PATIENCE * self.workers:
            self._stop()
        elif passed >= max(self.workers / _FITS, (_fitted(point.size) / _AFFORDABLE) ** 3):
            self._refit(region, conditions, passed)
        return NO_EVENTS if self.is_running else [RunEnded(Cause.FRUITLESS)]

    def _refit(self, region: TrustRegion, conditions: Conditions, new_results: int) -> None:
        best, time = conditions.best, min(new_results / self.workers, 1.0)
        points, values = self.points[: self.count], self.values[: self.count]
        lowest = values.argmin()
        self.fitted_at, is_fitted = conditions.evaluations, False
        if best is not None and math.isfinite(best.feasible_value) and 0 < region.radius < math.inf:
            with np.errstate(all="ignore"), contextlib.suppress(np.linalg.LinAlgError):
                if new := min(self.count - self.checked, values.size) if new_results else 0:
                    rows = np.arange(self.count - new, self.count) % values.size
                    region.check(points[rows], values[rows], time)
                region.follow(points[lowest], float(values[lowest]), time)
                if best.value < region.value:  # It is a difference, and no guide to the radius.
                    region.centre = best.point[self.domain.space.continuous]
                    region.value = best.value
                is_fitted = region.refit(points, values, _fitted(region.centre.size), time)
        self.checked = self.count
        if not is_fitted:
            self._stop()

    def to_record(self) -> Plain:
        """Return the results. The next run fits them again."""
        return {"points": self.points, "values": self.values, "count": self.count}

    def restore(self, record: Plain, conditions: Conditions) -> None:
        self.points, self.values, self.count = record["points"], record["values"], record["count"]


def _fitted(size: int) -> int:
    """Return how many results a fit uses."""
    return min(_RESULTS_PER_TERM * math.comb(size + 2, 2), _MOST_FITTED)
