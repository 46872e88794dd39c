"""Gauss-Newton as a strand: where a run begins, when it is checked, and how it ends."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ...events import (
    Cause,
    Event,
    JacobianMeasured,
    NoiseSeen,
    OptimumConfirmed,
    Progress,
    RunEnded,
)
from ...fit import USELESS
from ...proposal import Outside, Proposal
from ...restarts import descents
from ...results.view import Report, View
from ...stored import stored
from ...types import Array, Picks
from ..strand import IDLE, NO_EVENTS, Demand, Strand, Ticket
from .check import Check, noise_between
from .point import FitPoint, Kind, Sample, Start
from .regression import Regression
from .run import STEP_SHARE, Jacobian, Move, Run
from .secant import Secant
from .stencil import Stencil
from .verdict import Finding, finding_of

_LEAST_JOBS, _JOBS = 64, 8  # that it can use at once: in all, and for each parameter
_SAME = 1e-6  # of the value: a run that has converged so near the record has found nothing new
_MOVES = Kind.AXIS, Kind.PROBE, Kind.STEP
_HOPE = 5  # reviews, within which a run that is behind must catch up at its present pace


@stored(
    "gauss-newton",
    "jacobian run check is_running best first is_displaced is_exact is_owed ended_at rival jobs "
    "reviewed",
)
class GaussNewton(Strand):
    """It joins a search with the first residuals. Integers and choices stay fixed within a run."""

    name = FitPoint.strand
    proposals = (FitPoint,)
    keeps_a_seed = True
    is_running = False

    def __init__(self) -> None:
        self.jacobian: Jacobian | None = None
        self.run: Run | None = None  # the last, which another replica may still go on with
        self.check, self.is_running = Check(), False
        self.best: Sample | None = None  # the incumbent, if it has residuals
        self.first: Sample | None = None  # the result of x0
        self.is_displaced = False  # x0 has had its run, has failed, or outside results beat it
        self.is_exact = False  # a centre has repeated
        self.is_owed, self.ended_at = True, 0  # a run from the incumbent; evaluations
        self.rival = math.inf  # the lowest value from outside the run
        self.jobs, self.reviewed = 0, math.inf  # since the last review, and the merit then

    def reframe(self, results: View) -> None:
        self.is_displaced, self.is_owed = self.is_displaced or self.run is not None, True
        self.jacobian = self.run = self.best = self.first = None
        self.is_running = False

    def demand(self, results: View) -> Demand:
        size = results.space.continuous.size
        can_begin = not self.is_displaced or self.best is not None
        has_work = not results.ending.is_claimed or self._is_unpolished(results)
        if results.samples.is_paired:  # one seed's fit is a start for the rule, and no more
            has_work = results.noise.noisy and results.fit is None and not results.ending.is_claimed
        if size and (self.is_running or (can_begin and has_work)):
            return Demand(max(_LEAST_JOBS, _JOBS * size), 2 * size + 4)
        return IDLE

    def _is_unpolished(self, results: View) -> bool:
        changed_at = results.improved_at if results.noise.noisy else results.gained_at
        return (self.is_owed or changed_at > self.ended_at) and not results.is_fitted

    # Proposing

    def propose(self, ticket: Ticket, results: View) -> Proposal | None:
        if not self.is_running:
            point, picks, start = self._start(ticket, results)
            if not self._begin(ticket.number, start, point, picks, results):
                return FitPoint(point, ticket.number, start, Kind.CENTRE, picks=picks)
        run, check = self.run, self.check
        assert run is not None
        with np.errstate(all="ignore"):
            if check.is_active:
                move = check.next(results)
            elif not self.is_exact and check.is_repeat_due(run, results):
                move = Move(Kind.REPEAT, np.zeros(run.size))
            else:
                move = run.next(self.jacobian, ticket.generator(), results)
        if move is None or not np.isfinite(move.way).all():
            return None
        place = (old := run.place(results)).copy()
        place[results.space.continuous] += move.way
        point = np.where(place == old, run.point, results.space.box.encode(place))
        base = -1 if run.centre is None else run.centre.number
        own = move.slot, move.gain, run.is_reliable and not results.noise.noisy, run.picks
        return FitPoint(point, run.number, run.start, move.kind, base, *own)

    def _start(self, ticket: Ticket, results: View) -> tuple[Array, Picks, Start]:
        """The first run goes from x0, so that parameters move only as far as the data ask."""
        if results.samples.is_paired:
            return results.samples.mean, results.samples.picks, Start.ELSEWHERE
        if not self.is_displaced:
            return results.space.box.encode(results.origin), results.incumbent_picks, Start.ORIGIN
        assert self.best is not None
        if self._is_unpolished(results):
            return self.best.point, results.incumbent_picks, Start.INCUMBENT
        unit, rng = results.samples.first_steps[results.space.continuous], ticket.generator(2)
        new = descents.somewhere_new(self.best.point, unit, False, True, rng, results)
        return new.point, new.picks, Start.ELSEWHERE

    def _begin(self, number: int, start: Start, point: Array, picks: Picks, results: View) -> bool:
        """Return whether its centre has a result, or will get one anyway."""
        self.jacobian = None if results.samples.is_paired else self.jacobian  # of another seed
        last, jacobian = self.run, self.jacobian
        self.run = run = Run(number, start, point, picks, results)
        self.check, self.is_running, self.rival = Check(), True, results.record
        self.jobs, self.reviewed = 0, math.inf
        was_here = start == Start.INCUMBENT and last is not None and last.start != Start.ELSEWHERE
        if jacobian is not None and not (was_here and isinstance(jacobian, Secant)):
            jacobian.forget()
        if (known := {Start.ORIGIN: self.first, Start.INCUMBENT: self.best}.get(start)) is None:
            return start == Start.ORIGIN and results.options.evaluate_x0 and not picks
        run.move_to(known)
        if start == Start.INCUMBENT and isinstance(jacobian, Regression):
            reach = jacobian.reach(known, run.region, results)
            if reach is not None:  # the results that there are will do for a first step
                run.axes, run.region.radius = run.size, min(max(reach, 1e-6), 1.0)
                with np.errstate(all="ignore"):
                    run.refit(jacobian, results)
        return True

    def expect(self, proposal: Proposal, number: int, results: View) -> None:
        if not isinstance(proposal, FitPoint):
            return
        kind, base, slot = Kind(int(proposal.kind)), int(proposal.base), int(proposal.slot)
        if self.run is None or proposal.run > self.run.number:
            start, origin = Start(int(proposal.start)), results.space.box.encode(results.origin)
            point = origin if start == Start.ORIGIN else proposal.point
            self._begin(int(proposal.run), start, point, proposal.picks, results)
        if (run := self.run) is not None and proposal.run == run.number:
            run.expect(kind, slot)
            self.check.expect(run, kind, base, slot, number, results)
            self.is_running |= kind == Kind.STENCIL and self.check.stencil is not None

    # Results

    def observe(self, result: Report, results: View) -> Sequence[Event]:
        proposal, sample = result.proposal, self._keep(result, results)
        self.expect(proposal, result.number, results)
        if (run := self.run) is None:
            return NO_EVENTS
        own = proposal if isinstance(proposal, FitPoint) and proposal.run == run.number else None
        is_waiting = run.centre is not None and (self.check.is_active or not self.is_running)
        if is_waiting and own is not None and own.kind in _MOVES and sample is not None:
            run.remember(sample)
        if not self.is_running:
            return NO_EVENTS
        if own is None and result.is_best:
            self.rival = results.record
        is_centre = own.kind == Kind.CENTRE if own else proposal.is_start and not run.start
        if run.centre is None and is_centre and sample is not None:
            run.move_to(sample)
        is_lost = run.centre is None and (is_centre or run.number < results.workers.oldest)
        if is_lost or (isinstance(proposal, Outside) and result.gain):
            return self._end(run, Cause.FRUITLESS, results)
        if self.jacobian is None or not (own or is_centre):
            return NO_EVENTS
        with np.errstate(all="ignore"):
            if own is not None and own.kind == Kind.REPEAT:
                return self._after_repeat(run, run.base(int(own.base)), sample)
            if own is not None and self.check.is_active:
                return self._after_check(run, own, sample, results)
            gain, run.due = 0.0, run.due - 1
            if own is not None and own.kind in _MOVES:
                move = Move(Kind(int(own.kind)), own.point, gain=own.gain)
                gain = run.take(move, run.base(int(own.base)), sample, self.jacobian, results)
            has_converged = run.refit(self.jacobian, results) and run.has_converged
            return [*[Progress(gain)] * (gain > 0), *self._review(run, has_converged, results)]

    def _keep(self, result: Report, results: View) -> Sample | None:
        sample, proposal = Sample.of(result, results), result.proposal
        if sample and self.best and sample.outputs.size != self.best.outputs.size:
            sample = None
        is_origin = sample and not self.run and np.allclose(sample.place, results.origin, 1e-12, 0)
        if proposal.is_start or is_origin:
            self.first, self.is_displaced = sample, self.is_displaced or sample is None
        self.is_displaced |= isinstance(proposal, Outside) and result.is_best
        if sample is None or not (size := results.space.continuous.size):
            return None
        self.best = sample if result.is_best else self.best
        if self.jacobian is None:
            kind = Regression if Regression.suits(size, sample.outputs.size) else Secant
            self.jacobian = kind(size, sample.outputs.size)
        is_own = (
            self.run is not None
            and isinstance(proposal, FitPoint)
            and proposal.run == self.run.number
        )
        is_comparable = is_own or not results.samples.is_paired
        if isinstance(self.jacobian, Regression) and is_comparable and not proposal.is_twin:
            self.jacobian.add(sample, results)
        return sample

    def _review(self, run: Run, has_converged: bool, results: View) -> Sequence[Event]:
        if (centre := run.centre) is None:
            return NO_EVENTS
        size, workers = run.size, min(results.workers.average, self.demand(results).jobs)
        merit, patience = run.merit(run.bases[0]), size + 4 + 2 * workers
        is_stalled = run.misses > patience * (
            STEP_SHARE * 2 if isinstance(self.jacobian, Secant) else 1
        )
        is_known = results.is_fitted and self.check.last_stencil is None
        is_behind = is_known or merit > self.rival * (1 + _SAME) + 2 * run.region.luck(centre)
        is_behind = is_behind and not results.samples.is_paired  # other seeds' values say nothing
        if is_behind and (is_stalled or has_converged):
            return self._end(run, Cause.SMOOTH if has_converged else Cause.FRUITLESS, results)
        self.jobs += 1
        if self.jobs > 2 * patience:
            gain, self.jobs, self.reviewed = self.reviewed - merit, 0, merit
            if is_behind and _HOPE * gain < merit - self.rival:
                return self._end(run, Cause.FRUITLESS, results)
            is_stalled = is_stalled or run.path is None or gain <= 0
        # The error bars need a Jacobian, so the last jobs of a long budget measure one.
        needed = 4 * size + results.workers.average
        is_last = results.left <= needed < results.evaluations / 4 and not self.check.last_stencil
        if is_stalled or has_converged or (is_last and not is_behind and results.left > 3 * size):
            if isinstance(self.jacobian, Secant) and self.jacobian.columns.size < size:
                return self._end(run, Cause.FRUITLESS, results)
            self.check.begin(run, centre, results)
        return NO_EVENTS

    def _after_repeat(
        self, run: Run, first: Sample | None, second: Sample | None
    ) -> Sequence[Event]:
        if first is None or second is None or (noise := noise_between(first, second)) is None:
            return NO_EVENTS
        self.is_exact = not noise
        if noise:
            run.region.noise, run.misses = noise, 0
        return [NoiseSeen()] * bool(noise)

    def _after_check(
        self, run: Run, own: FitPoint, sample: Sample | None, results: View
    ) -> Sequence[Event]:
        check, stencil = self.check, self.check.stencil
        if check.finding is not None and own.kind == Kind.LAST_STEP:
            return self._conclude(run, check.finding, sample, results)
        if stencil is None or own.kind != Kind.STENCIL or own.base != stencil.centre.number:
            return NO_EVENTS
        stencil.record(int(own.slot), sample, results)
        if not stencil.is_done:
            return NO_EVENTS
        check.stencil, check.last_stencil, centre = None, stencil, stencil.centre
        if (finding := finding_of(stencil, results)) is None:
            return self._end(run, Cause.FRUITLESS, results)
        events: list[Event] = [] if centre.violation else [JacobianMeasured(finding.fit)]
        if finding.is_optimum and finding.last_step is None:
            return self._conclude(run, finding, None, results)
        if finding.is_optimum:
            check.finding = finding
            return events
        merit, is_rough = run.merit(centre), stencil.errors >= USELESS
        if is_rough.all() or not merit < check.merit - (centre.value - finding.fit.level):
            return [
                *events,
                *self._end(run, Cause.STUCK if is_rough.any() else Cause.FRUITLESS, results),
            ]
        check.merit, self.jobs = merit, 0
        self._go_on(run, stencil, results)
        return events

    def _go_on(self, run: Run, stencil: Stencil, results: View) -> None:
        """With what has been measured, and a radius that lets it show."""
        assert self.jacobian is not None
        region, steps = run.region, stencil.steps
        self.jacobian.adopt(stencil.centre, stencil.slopes, steps, results)
        run.misses, run.due, run.path, region.noise = 0, 0, None, stencil.noise
        region.resize(max(30 * region.radius, min(10 * float((steps / region.unit).max()), 0.2)))
        run.refit(self.jacobian, results)

    def _conclude(
        self, run: Run, finding: Finding, last: Sample | None, results: View
    ) -> Sequence[Event]:
        fit = finding.fit
        if last is not None and last.value < fit.value and not last.violation:
            own = {"residuals": last.residuals, "weights": last.weights}
            fit = replace(fit, x=last.x, value=last.value, estimate=last.x, **own)  # type: ignore[arg-type]
        events: list[Event] = [JacobianMeasured(fit)]
        if results.space.has_only_floats and fit.level <= results.record:
            events.append(OptimumConfirmed(fit.level))
        return [*events, *self._end(run, Cause.SMOOTH, results, fit.level)]

    def _end(self, run: Run, cause: Cause, results: View, level: float = math.inf) -> list[Event]:
        run.path = self.check.stencil = self.check.finding = None
        self.is_running, self.is_displaced, self.ended_at = False, True, results.evaluations
        # Another strand leads, at a point that no run has looked at.
        is_new = run.start == Start.ORIGIN or results.gained_at > run.began
        self.is_owed = is_new and self.rival <= results.record
        if (best := results.incumbent) is None:
            return []
        level = level if level <= results.record else math.inf
        return [RunEnded(cause, best.point, results.stride, level)]

    def estimate(self, results: View) -> Array | None:
        """The Jacobian at the incumbent, as far as the results so far show it."""
        best, jacobian, free = self.best, self.jacobian, results.space.continuous
        if best is None or jacobian is None:
            return None
        if isinstance(jacobian, Regression):
            with np.errstate(all="ignore"):
                return jacobian.estimate(best, results)
        is_here = results.leader == self.name and self.run and self.run.start != Start.ELSEWHERE
        return jacobian.estimate(best.count, free.size) if is_here else None
