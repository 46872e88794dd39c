"""The model as a strand: which results it keeps, and when a run begins and ends."""

from __future__ import annotations

import contextlib
import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ...events import Cause, Event, RunEnded
from ...proposal import Outside, Proposal
from ...results.view import Report, View
from ...sizes import MODEL_COORDINATES
from ...space.space import Space
from ...stored import stored
from ...types import Array
from ..strand import IDLE, NO_EVENTS, Demand, Strand, Ticket
from .region import TrustRegion

_FITTED, _MOST_FITTED = 2, 1000  # results for each term of the model, and in all
_KEPT = 3  # times as many, since those of other strands may be far away
_FITS = 4  # for each job length
_AFFORDABLE = 300  # results whose fit may follow each result; the cost is the cube of their number
_PATIENCE = 5  # job lengths without a gain
_SMALL = 1e-4  # of the first step sizes: a gain at this radius shows small steps to be reliable


@stored("model step", "point run workers radius")
@dataclass(eq=False)
class ModelStep(Proposal):
    tag, strand = 13, "model"
    run: int  # the ticket that began it
    workers: float  # a replica that replays a study cannot count them
    radius: float

    @property
    def is_smooth(self) -> bool:
        return self.radius < _SMALL


@stored("model", "points values count history region run workers fitted_at gained_at ended_at")
class Model(Strand):
    name = ModelStep.strand
    proposals = (ModelStep,)

    def __init__(self) -> None:
        self.points, self.values = np.zeros((0, 0)), np.zeros(0)  # a ring of recent results
        self.count = 0
        self.history = 0  # outside results from before the first job, until a run has used them
        self.region: TrustRegion | None = None
        self.run, self.workers = -1, 1.0
        self.fitted_at = self.gained_at = self.ended_at = 0  # evaluations

    def reframe(self, results: View) -> None:
        self.points, self.values, self.count = np.zeros((0, 0)), np.zeros(0), 0
        self._end(results)

    @property
    def is_running(self) -> bool:
        return self.region is not None

    def demand(self, results: View) -> Demand:
        if not self.count:
            return IDLE
        workers, size = results.workers.count, results.space.dimension
        if workers <= size + 4:
            # The descent makes better use of so few, unless the results for a fit are a gift.
            is_due = self.history > size + 1
        else:
            is_recent = results.evaluations - results.gained_at <= _PATIENCE * workers
            is_new = results.gained_at >= self.ended_at and (is_recent or not results.is_smooth)
            is_due = self.is_running or (is_new and not results.ending.is_claimed)
        return Demand(_fitted(size)) if is_due and self._can_begin(results) else IDLE

    def propose(self, ticket: Ticket, results: View) -> Proposal | None:
        if self.region is None:
            self.run = ticket.number
            self._begin(results)
        if (region := self.region) is None or (best := results.incumbent) is None:
            return None
        point = best.point.copy()
        point[results.space.continuous] = region.draw(ticket.generator(), results.workers.count)
        return ModelStep(point, self.run, results.workers.count, region.radius)

    def expect(self, proposal: Proposal, number: int, results: View) -> None:
        if isinstance(proposal, ModelStep):
            if proposal.run > self.run and self.region is None and self._can_begin(results):
                self._begin(results)
            self.run, self.workers = max(self.run, int(proposal.run)), proposal.workers

    def observe(self, result: Report, results: View) -> Sequence[Event]:
        if not _suits(results.space):
            return NO_EVENTS
        was_running = self.is_running
        self._take_in(result, results)
        if self.is_running or not was_running or (best := results.incumbent) is None:
            return NO_EVENTS
        return [RunEnded(Cause.FRUITLESS, best.point, results.stride)]

    def _take_in(self, result: Report, results: View) -> None:
        outcome, proposal = result.outcome, result.proposal
        if results.noise.noisy or outcome.has_constraints:
            self.reframe(results)
            return
        point = proposal.point[results.space.continuous]
        # Differences crowd around one point, and would push out the results that show curvature.
        if outcome.finite and not (proposal.is_twin or result.is_aside):
            self._keep(point, outcome.value)
            self.history += isinstance(proposal, Outside) and not results.workers.issued
        if isinstance(proposal, ModelStep):
            if proposal.run > self.run:
                self.expect(proposal, result.number, results)
            if result.gain > 0:
                self.gained_at = results.evaluations
        if (region := self.region) is None:
            return
        passed = results.evaluations - self.fitted_at
        is_overtaken = (
            result.gain > 0
            and not (isinstance(proposal, ModelStep) or proposal.is_smooth)
            and not region.reaches(point)
        )
        if is_overtaken or results.evaluations - self.gained_at > _PATIENCE * self.workers:
            self._end(results)
        elif passed >= max(self.workers / _FITS, (_fitted(point.size) / _AFFORDABLE) ** 3):
            self._update(region, results, passed)

    def _keep(self, point: Array, value: float) -> None:
        if not self.values.size:
            rows = _KEPT * _fitted(point.size)
            self.points, self.values = np.zeros((rows, point.size)), np.zeros(rows)
        row, self.count = self.count % self.values.size, self.count + 1
        self.points[row], self.values[row] = point, value

    def _can_begin(self, results: View) -> bool:
        return self.count > results.space.dimension + 1 and math.isfinite(results.record)

    def _begin(self, results: View) -> None:
        """Around the incumbent, with a radius that holds enough results for the slopes."""
        free, best = results.space.continuous, results.incumbent
        assert best is not None
        unit, centre = results.samples.first_steps[free], best.point[free]
        with np.errstate(all="ignore"):
            lengths = np.linalg.norm((self.points[: self.count] - centre) / unit, axis=1)
        radius = float(np.sort(lengths)[free.size + 1])
        self.region = TrustRegion(centre, best.value, radius, unit)
        self.gained_at = results.evaluations
        self._update(self.region, results, 0)

    def _update(self, region: TrustRegion, results: View, passed: int) -> None:
        """After so many results."""
        best, time = results.incumbent, min(passed / self.workers, 1.0)
        points, values = self.points[: self.count], self.values[: self.count]
        lowest = values.argmin()
        self.fitted_at, is_fitted = results.evaluations, False
        if best is not None and math.isfinite(results.record) and 0 < region.radius < math.inf:
            with np.errstate(all="ignore"), contextlib.suppress(np.linalg.LinAlgError):
                region.follow(points[lowest], float(values[lowest]), time)
                if best.value < region.value:  # a difference, whose step is no guide to the radius
                    region.centre, region.value = best.point[results.space.continuous], best.value
                is_fitted = region.refit(points, values, _fitted(region.centre.size), time)
        if not is_fitted:
            self._end(results)

    def _end(self, results: View) -> None:
        self.region, self.ended_at, self.history = None, results.evaluations, 0


def _fitted(size: int) -> int:
    return min(_FITTED * math.comb(size + 2, 2), _MOST_FITTED)


def _suits(space: Space) -> bool:
    return 0 < space.continuous.size <= MODEL_COORDINATES and space.has_only_floats
