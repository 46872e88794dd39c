"""This solver takes Levenberg-Marquardt steps, and measures the Jacobian to confirm its optimum."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ...problem.candidate import Outside, Proposal
from ...problem.evaluation import Evaluation
from ...problem.jacobian import USELESS, Fit
from ...problem.solver import (
    NO_EVENTS,
    Cause,
    Conditions,
    Demand,
    Domain,
    Event,
    JacobianMeasured,
    NoiseSeen,
    OptimumConfirmed,
    Pending,
    Progress,
    Request,
    RunEnded,
    Solver,
    Workers,
)
from ...problem.types import Array, Categories, Plain
from .check import FitCheck, noise_between
from .optimality import Optimality, optimality_of
from .point import FitPoint, FitSample, FitSource, MoveKind
from .regression import Regression
from .run import STEP_SHARE, FitMove, FitRun, Jacobian
from .secant import Secant
from .stencil import Stencil

_LEAST_JOBS, _JOBS_PER_PARAMETER = 64, 8
_SAME = 1e-6  # A run that converges within this share of the value to beat has found nothing new.
_MOVES = MoveKind.AXIS, MoveKind.PROBE, MoveKind.STEP
# A decrease within the first share of its prediction shows a linear model. So does one within the
# second share, if its step has more units than the trust region would soon allow.
_EXACTLY, _AS_PREDICTED, _FAR = 1e-6, 0.01, 10
_WIDENING = 30  # A measured Jacobian widens the trust region so many times.
_ABOUT_AS_PREDICTED = 0.1  # Within this share, about a hundredth of the decrease is left.
_MOST_OPTIMA, _SAME_POINT = 32, 1e-3  # Optima within this share of each coordinate count as one.
_CATCH_UP = 5  # A run that is behind must be able to catch up within this many reviews.


class FitStart(NamedTuple):
    point: Array
    categories: Categories = ()
    source: FitSource = FitSource.ORIGIN
    job: int = 0
    needs_result: bool = True  # Nobody else will evaluate the point, if it has no result yet.


class GaussNewton(Solver[FitStart]):
    """The solver uses every result with residuals. Integers and categories are fixed in a run."""

    name = FitPoint.solver

    def __init__(self, domain: Domain) -> None:
        self.residual_count = 0
        self.check = FitCheck()
        self.is_exact = False  # A centre has given the same residuals twice.
        self.owes_centre = False
        self.value_to_beat = math.inf  # This is the best value from outside the run.
        self.results_since_review, self.merit_at_review = 0, math.inf
        super().__init__(domain)

    def reset(self) -> None:
        self.jacobian: Jacobian | None = None
        self.run: FitRun | None = None  # Another replica may go on with it after it has ended here.
        self.best: FitSample | None = None
        self.first: FitSample | None = None  # This is the result of x0.
        self.newest: FitSample | None = None
        self.optima: tuple[tuple[float, Array], ...] = ()  # See `Fit`.
        self.is_running = False

    @property
    def run_id(self) -> int:
        return -1 if self.run is None else self.run.number

    @property
    def demand(self) -> Demand:
        size = self.domain.space.continuous.size
        return Demand(max(_LEAST_JOBS, _JOBS_PER_PARAMETER * size), 2 * size + 4)

    # Proposing

    def begin(self, start: FitStart, conditions: Conditions) -> None:
        if not conditions.values_compare:
            self.jacobian = None
        last, jacobian, source = self.run, self.jacobian, start.source
        run = self._open_run(start, conditions)
        is_at_best = source == FitSource.INCUMBENT
        was_here = is_at_best and last is not None and last.start != FitSource.ELSEWHERE
        if jacobian is not None and not (was_here and isinstance(jacobian, Secant)):
            jacobian.forget()
        known = {FitSource.ORIGIN: self.first, FitSource.INCUMBENT: self.best}.get(source)
        self.owes_centre = known is None and start.needs_result
        if known is None:
            return
        run.move_to(known)
        if is_at_best and isinstance(jacobian, Regression):
            reach = jacobian.reach(known, run.region, conditions.workers.average)
            # Outside results may all lie on a bound that has since been widened.
            if known.number < 0 and jacobian.is_flat(known, run.region, conditions.workers.average):
                jacobian.clear()  # They are nearer than the probes, and would crowd those out.
                jacobian.add(known)
                return
            if reach is not None:  # The results so far will do for a first step.
                # Outside results may crowd at the optimum of another problem, and be far from ours.
                least = run.region.radius if known.number < 0 else 1e-6
                run.axes, run.region.radius = run.size, min(max(reach, least), 1.0)
                with np.errstate(all="ignore"):
                    run.refit(jacobian, conditions)

    def _open_run(self, start: FitStart, conditions: Conditions) -> FitRun:
        where = start.source, start.point, start.categories
        self.run = FitRun(start.job, *where, self.domain, conditions.evaluations)
        self.check, self.is_running, self.value_to_beat = FitCheck(), True, conditions.best_value
        self.results_since_review, self.merit_at_review = 0, math.inf
        return self.run

    def ask(self, request: Request, conditions: Conditions, pending: Pending) -> Proposal | None:
        run, check, space = self.run, self.check, self.domain.space
        assert run is not None
        if self.owes_centre:
            self.owes_centre = False
            return FitPoint(
                run.point, run.number, run.start, MoveKind.CENTRE, categories=run.categories
            )
        with np.errstate(all="ignore"):
            if check.is_active:
                move = check.next(run, pending)
            elif not self.is_exact and check.is_repeat_due(run, conditions.workers.average):
                move = FitMove(MoveKind.REPEAT, np.zeros(run.size))
            else:
                move = run.next(self.jacobian, request.generator(), conditions)
        if move is None or not np.isfinite(move.displacement).all():
            return None
        place = (old := run.place).copy()
        place[space.continuous] += move.displacement
        point = np.where(place == old, run.point, space.box.encode(place))
        base = -1 if run.centre is None else run.centre.number
        own = move.slot, move.decrease, run.is_reliable and conditions.is_exact, run.categories
        return FitPoint(point, run.number, run.start, move.kind, base, *own)

    def expect(self, proposal: Proposal, job: int, workers: Workers) -> None:
        if (run := self.run) is None or (own := self._own(proposal)) is None:
            return
        kind, slot = MoveKind(int(own.kind)), int(own.slot)
        run.expect(kind, slot)
        self.check.expect(run, kind, int(own.base), slot)
        self.is_running |= kind == MoveKind.STENCIL and self.check.stencil is not None

    def _own(self, proposal: Proposal) -> FitPoint | None:
        """Return the proposal if it belongs to the newest run."""
        return proposal if isinstance(proposal, FitPoint) and proposal.run == self.run_id else None

    def _is_stale(self, proposal: Proposal, job: int) -> bool:
        """Return whether the proposal is a move from a place that its run has leapt away from."""
        own, run = self._own(proposal), self.run
        return bool(own and run and own.kind in _MOVES and job < run.first_job)

    # Results

    def learn(self, result: Evaluation, conditions: Conditions) -> None:
        proposal, outcome, free = result.proposal, result.outcome, self.domain.space.continuous
        if not self.residual_count and outcome.finite and outcome.squares is not None:
            self.residual_count = outcome.squares.residuals.size
        sample = FitSample.of(result, self.domain.space, self.residual_count)
        if sample and self.best and sample.outputs.size != self.best.outputs.size:
            sample = None
        is_origin = (
            sample and not self.run and np.allclose(sample.place, self.domain.origin, 1e-12, 0)
        )
        if proposal.is_start or is_origin:
            self.first = sample
        self.newest = sample = sample if free.size else None
        if sample is None:
            return
        # The best result may have been told without residuals, as a text log tells it.
        is_tie = sample.value == conditions.best_value and not sample.violation
        if result.is_best or (is_tie and (self.best is None or sample.value < self.best.value)):
            self.best = sample
        if self.jacobian is None:
            self.jacobian = _new_jacobian(free, sample.outputs.size)
        compares = conditions.values_compare or self._own(proposal) is not None
        is_new = not (proposal.is_near_duplicate or self._is_stale(proposal, result.job))
        if isinstance(self.jacobian, Regression) and compares and is_new:
            self.jacobian.add(sample)

    def tell(self, result: Evaluation, conditions: Conditions) -> Sequence[Event]:
        proposal, sample = result.proposal, self.newest
        if self._is_stale(proposal, result.job):
            return NO_EVENTS
        self.expect(proposal, result.job, conditions.workers)
        if (run := self.run) is None:
            return NO_EVENTS
        own = self._own(proposal)
        is_waiting = run.centre is not None and (self.check.is_active or not self.is_running)
        if is_waiting and own is not None and own.kind in _MOVES and sample is not None:
            run.remember(sample)
        if not self.is_running:
            return NO_EVENTS
        if own is None and result.is_best:
            self.value_to_beat = conditions.best_value
        is_x0 = proposal.is_start and run.start == FitSource.ORIGIN
        is_centre = own.kind == MoveKind.CENTRE if own else is_x0
        if run.centre is None and is_centre and sample is not None:
            run.move_to(sample)
        is_lost = run.centre is None and (is_centre or run.number < conditions.workers.oldest_job)
        if is_lost or (isinstance(proposal, Outside) and result.decrease):
            return self._end(run, Cause.FRUITLESS)
        if self.jacobian is None or not (own or is_centre):
            return NO_EVENTS
        with np.errstate(all="ignore"):
            if own is not None and own.kind == MoveKind.REPEAT:
                return self._after_repeat(run, run.base(int(own.base)), sample)
            if own is not None and self.check.is_active:
                return self._after_check(run, own, sample, conditions)
            decrease, run.due = 0.0, run.due - 1
            if own is not None and own.kind in _MOVES:
                move = FitMove(MoveKind(int(own.kind)), own.point, int(own.slot), own.decrease)
                decrease = run.record_move(
                    move, run.base(int(own.base)), sample, self.jacobian, conditions
                )
            has_converged = run.refit(self.jacobian, conditions) and run.has_converged
            progress = [Progress(decrease)] if decrease > 0 else []
            return [*progress, *self._review(run, has_converged, conditions)]

    def _review(self, run: FitRun, has_converged: bool, conditions: Conditions) -> Sequence[Event]:
        """End a run that is hopelessly behind, and check one that has converged or stalled."""
        if (centre := run.centre) is None:
            return NO_EVENTS
        size, workers = run.size, conditions.workers.average
        merit, patience = run.merit(run.bases[0]), size + 4 + 2 * min(workers, self.demand.jobs)
        steps_share = STEP_SHARE * 2 if isinstance(self.jacobian, Secant) else 1
        is_stalled = run.failed_steps > patience * steps_share
        is_known = conditions.is_fitted and self.check.last_stencil is None
        is_higher = merit > self.value_to_beat * (1 + _SAME) + 2 * run.region.value_noise(centre)
        is_behind = (is_known or is_higher) and conditions.values_compare
        if is_behind and (is_stalled or has_converged):
            if has_converged and not centre.violation:
                self._note_optimum(centre.value, centre.x)
            return self._end(run, Cause.SMOOTH if has_converged else Cause.FRUITLESS)
        self.results_since_review += not run.is_in_round(self.jacobian)
        if self.results_since_review > 2 * patience:
            decrease = self.merit_at_review - merit
            self.results_since_review, self.merit_at_review = 0, merit
            if is_behind and _CATCH_UP * decrease < merit - self.value_to_beat:
                return self._end(run, Cause.FRUITLESS)
            is_stalled = is_stalled or run.path is None or decrease <= 0
        # Standard errors need a Jacobian, so the last jobs of a long budget measure one.
        is_last = (
            3 * size < conditions.budget_left <= 4 * size + workers < conditions.evaluations / 4
        )
        if is_stalled or has_converged or (is_last and not (is_behind or self.check.last_stencil)):
            if isinstance(self.jacobian, Secant) and self.jacobian.columns.size < size:
                return self._end(run, Cause.FRUITLESS)
            self.check.begin(run, centre)
        return NO_EVENTS

    def _after_repeat(
        self, run: FitRun, first: FitSample | None, second: FitSample | None
    ) -> Sequence[Event]:
        if first is None or second is None or (noise := noise_between(first, second)) is None:
            return NO_EVENTS
        self.is_exact = not noise
        if not noise:
            return NO_EVENTS
        run.region.noise, run.failed_steps = noise, 0
        return [NoiseSeen()]

    def _after_check(
        self, run: FitRun, own: FitPoint, sample: FitSample | None, conditions: Conditions
    ) -> Sequence[Event]:
        check, stencil = self.check, self.check.stencil
        if check.optimality is not None and own.kind == MoveKind.LAST_STEP:
            if check.optimality.is_optimum:
                return self._conclude(run, check.optimality.fit, sample, conditions)
            return self._after_full_step(run, check.optimality, sample, conditions)
        if stencil is None or own.kind != MoveKind.STENCIL or own.base != stencil.centre.number:
            return NO_EVENTS
        stencil.record(int(own.slot), sample)
        if not stencil.is_done:
            return NO_EVENTS
        check.stencil, check.last_stencil, centre = None, stencil, stencil.centre
        if (optimality := optimality_of(stencil, self.domain, conditions.is_exact)) is None:
            return self._end(run, Cause.FRUITLESS)
        events: list[Event] = [] if centre.violation else [self._measured(optimality.fit)]
        if optimality.is_optimum and optimality.last_step is None:
            return self._conclude(run, optimality.fit, None, conditions)
        if optimality.last_step is not None:
            check.optimality = optimality
            return events
        return [*events, *self._go_on(run, optimality.fit, conditions)]

    def _after_full_step(
        self, run: FitRun, optimality: Optimality, sample: FitSample | None, conditions: Conditions
    ) -> Sequence[Event]:
        """Measure again if the undamped step did as predicted, however ill-conditioned it was."""
        self.check.optimality = None
        decrease = 0.0 if sample is None else run.merit(run.bases[0]) - run.merit(sample)
        miss, fit = abs(decrease / optimality.decrease - 1), optimality.fit
        if optimality.is_near and miss < _ABOUT_AS_PREDICTED:
            return self._conclude(run, replace(fit, level=fit.level - decrease), sample, conditions)
        assert optimality.last_step is not None
        length = float(np.linalg.norm(optimality.last_step / run.region.unit))
        if sample is not None and miss < (_AS_PREDICTED if length > _FAR else _EXACTLY):
            self.check.begin(run, sample)
            return [Progress(decrease)]
        if miss < _ABOUT_AS_PREDICTED:
            run.region.resize(max(run.region.radius, min(length, 1.0) / _WIDENING))
        return self._go_on(run, fit, conditions, sample if decrease > 0 else None)

    def _go_on(
        self, run: FitRun, fit: Fit, conditions: Conditions, lower: FitSample | None = None
    ) -> Sequence[Event]:
        """Go on with the measured Jacobian, unless the run has gained nothing since the last."""
        check, stencil = self.check, self.check.last_stencil
        assert self.jacobian is not None
        assert stencil is not None
        merit, is_rough = run.merit(lower or stencil.centre), stencil.errors >= USELESS
        if is_rough.all() or not merit < check.merit - (fit.value - fit.level):
            return self._end(run, Cause.STUCK if is_rough.any() else Cause.FRUITLESS)
        check.merit, self.results_since_review, run.leaps.is_due = merit, 0, True
        region, steps = run.region, stencil.steps
        if region.shorten(stencil.reaches):
            run.start_afresh(lower or stencil.centre, self.jacobian, conditions)
            return NO_EVENTS
        if lower is not None:
            run.move_to(lower)
        self.jacobian.adopt(stencil.centre, stencil.slopes, steps)
        run.failed_steps, run.due, run.path, region.noise = 0, 0, None, stencil.noise
        region.resize(
            max(_WIDENING * region.radius, min(10 * float((steps / region.unit).max()), 0.2))
        )
        run.refit(self.jacobian, conditions)
        return NO_EVENTS

    def _conclude(
        self, run: FitRun, fit: Fit, last: FitSample | None, conditions: Conditions
    ) -> Sequence[Event]:
        """End at an optimum. ``last`` is the result of one more step from there, if any."""
        if last is not None and last.value < fit.value and not last.violation:
            fit = replace(
                fit,
                x=last.x,
                value=last.value,
                estimate=last.x,
                residuals=last.residuals,
                weights=last.weights,
            )
        if conditions.values_compare:
            self._note_optimum(fit.value, fit.x)
        events: list[Event] = [self._measured(fit)]
        if not fit.level <= conditions.best_value:
            return [*events, *self._end(run, Cause.SMOOTH)]
        if self.domain.space.has_only_floats:
            events.append(OptimumConfirmed(fit.level))
        return [*events, *self._end(run, Cause.SMOOTH, fit.level)]

    def _measured(self, fit: Fit) -> JacobianMeasured:
        return JacobianMeasured(replace(fit, optima=self.optima))

    def _note_optimum(self, value: float, x: Array) -> None:
        """Keep the lowest optima. Of those at one point, the lowest is enough."""
        kept: list[tuple[float, Array]] = []
        for one in sorted([*self.optima, (value, x)], key=lambda one: one[0]):
            if not any(np.allclose(one[1], other, _SAME_POINT, 0) for _, other in kept):
                kept.append(one)
        self.optima = tuple(kept[:_MOST_OPTIMA])

    def _end(self, run: FitRun, cause: Cause, level: float = math.inf) -> list[Event]:
        run.path = self.check.stencil = self.check.optimality = None
        self.is_running = False
        return [RunEnded(cause, level)]

    def estimate(self, workers: float, has_found_best: bool) -> Array | None:
        """Return the Jacobian at the best point, as far as the results so far show it."""
        best, jacobian, free = self.best, self.jacobian, self.domain.space.continuous
        if best is None or jacobian is None:
            return None
        if isinstance(jacobian, Regression):
            with np.errstate(all="ignore"):
                return jacobian.estimate(best, self.domain.initial_steps[free], workers)
        is_here = has_found_best and self.run and self.run.start != FitSource.ELSEWHERE
        return jacobian.estimate(best.count, free.size) if is_here else None

    # Storing

    def to_record(self) -> Plain:
        run, check, jacobian = self.run, self.check, self.jacobian
        return {
            "best": self.best and dict(vars(self.best)),
            "first": self.first and dict(vars(self.first)),
            "regression": jacobian.to_record() if isinstance(jacobian, Regression) else None,
            "secant": jacobian.to_record() if isinstance(jacobian, Secant) else None,
            "run": run and run.to_record(),
            "is_running": self.is_running,
            "stencil": check.stencil and check.stencil.to_record(),
            "last_stencil": check.last_stencil and check.last_stencil.to_record(),
            "owes_last_step": check.optimality is not None,
        }

    def restore(self, record: Plain, conditions: Conditions) -> None:
        self.best, self.first = (record[k] and FitSample(**record[k]) for k in ("best", "first"))
        free = self.domain.space.continuous
        if (saved := record["regression"]) is not None:
            self.jacobian = Regression(free, saved["outputs"].shape[1])
            self.jacobian.restore(saved)
        elif (saved := record["secant"]) is not None:
            self.jacobian = Secant(free.size, saved["slopes"].shape[1])
            self.jacobian.restore(saved)
        if (saved := record["run"]) is None:
            return
        start = FitStart(
            saved["point"], saved["categories"], FitSource(saved["source"]), saved["id"]
        )
        run, check = self._open_run(start, conditions), self.check
        run.restore(saved)
        self.is_running = record["is_running"]
        check.stencil, check.last_stencil = (
            record[k] and Stencil.from_record(record[k], self.domain)
            for k in ("stencil", "last_stencil")
        )
        with np.errstate(all="ignore"):
            if record["owes_last_step"] and check.last_stencil is not None:
                optimality = optimality_of(check.last_stencil, self.domain, conditions.is_exact)
                check.optimality = (
                    optimality if optimality and optimality.last_step is not None else None
                )
            if self.is_running and self.jacobian is not None:
                run.refit(self.jacobian, conditions)


def _new_jacobian(free: Array, outputs: int) -> Jacobian:
    return (
        Regression(free, outputs)
        if Regression.suits(free.size, outputs)
        else Secant(free.size, outputs)
    )
