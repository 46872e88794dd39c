"""This module says which stage of a quasi-Newton run follows which, and when the run ends."""

from __future__ import annotations

import copy
import math
from dataclasses import replace
from functools import partial

import numpy as np

from ...problem.evaluation import Evaluation, Outcome, Outputs
from ...problem.solver import Conditions, Domain
from ...problem.types import Array, Plain
from .batch import Batch, Frame
from .direction import search_direction
from .gradient import Gradient, rounding_noise
from .hessian import Hessian, is_worthwhile
from .line import LineSearch
from .memory import CurvaturePairs
from .probe import Probe, Source, Stage, StageKind
from .progress import after_step, is_rough
from .restoration import ConstrainedLineSearch
from .smoothness import SmoothnessCheck, direction_of

# A smoothness check that fails is tried again 30 times as wide, up to 0.1 units.
_WIDENING, _WIDEST = 30, 0.1
# No step is long enough to give a signal above this share of recent values' spread.
_HOPELESS = 0.1
_WIDTH_FACTOR = 9  # Differences are this many times the width at which curvature clears the noise.
# A noise that differs from the assumed one by this factor is worth a new gradient.
_NOISE_CHANGE = 10
_NOTICEABLE = 4  # A decrease counts if it is more than this many times the noise.
_CATCH_UP = 30  # A run that is behind gets at least this many iterations at its pace to catch up.
_ENOUGH = 1e-4  # With few integers, a run ends at a step below this share of its total decrease.
_NEGLIGIBLE_STEP = 1e-14  # A step of this many units is near the precision of a float.
# With more than these, a step takes seconds or hundreds of megabytes.
_MOST_CONSTRAINTS, _MOST_SLOPES = 1024, 2**22
_FEW_INTEGERS = 3  # With more, a run for each neighbour is slower than the evolution strategy.
_PATIENCE = 2  # A probe is overdue after this many job lengths.

Successor = tuple[Stage, Array] | None  # This is the next stage and its anchor, or None at the end.


class Stages:
    """This is the state of the newest run that any replica has begun."""

    def __init__(self, domain: Domain, uses_hessians: bool, stage: Stage | None = None) -> None:
        self.domain, self.uses_hessians = domain, uses_hessians
        free, polytope = domain.space.continuous, domain.polytope
        self.frame = Frame(free, domain.initial_steps[free], domain.space.box)
        normals = np.zeros((0, free.size)) if polytope is None else polytope.normals[:, free]
        # The first constraints are linear, so their slopes are known.
        self.linear_slopes = (normals * self.frame.unit).T
        self.stage = stage
        self.check: SmoothnessCheck | None = None
        self.gradient: Gradient | None = None
        self.line: LineSearch | None = None
        self.is_active = False
        self.was_rough = False  # The run has ended because small steps were of no use.
        self.memory = CurvaturePairs()
        # These are the anchor and the slopes of the last gradient.
        self.last: tuple[Array, Outputs] | None = None
        self.multipliers = np.zeros(0)
        self.longest_run = 0  # A run that beat the best value took up to this many iterations.

    @property
    def batch(self) -> Batch | None:
        return self._newest(self.stage.kind) if self.stage and self.is_active else None

    def _newest(self, kind: StageKind) -> Batch | None:
        if kind == StageKind.LINE:
            return self.line
        return self.check if kind == StageKind.CHECK else self.gradient

    def rescale(self, unit: Array) -> None:
        """Change the unit of length. That ends the run, whose lengths are all in the old unit."""
        self.linear_slopes = self.linear_slopes * (unit / self.frame.unit)[:, None]
        self.frame = replace(self.frame, unit=unit)
        self.check, self.gradient, self.line, self.is_active = None, None, None, False

    def advance(self, conditions: Conditions) -> None:
        """Go on from a stage that is over, to the next one or to the end of the run."""
        while (batch := self.batch) is not None and (batch.finished or batch.abandoned):
            with np.errstate(all="ignore"):  # Values may be near overflow. A line checks its slope.
                if (successor := self._after(batch, conditions)) is None:
                    self.is_active = False
                else:
                    self.open(*successor, self.domain.is_strict)

    def pass_time(self, result: Evaluation, conditions: Conditions) -> None:
        """Note any result of the search, and end the run if it is over.

        Only a replica that proposes opens a stage, so the next stages are tried on a copy.
        """
        is_own, workers = isinstance(result.proposal, Probe), conditions.workers.average
        if (batch := self.batch) is None or not (is_own or batch.in_flight):
            return
        if result.outcome.evaluated:
            if isinstance(batch, LineSearch):
                batch.pass_time(workers)
            if result.proposal.solver != Probe.solver:
                batch.wait(_PATIENCE * (workers + 1))
        if batch.abandoned or ((is_own or isinstance(batch, LineSearch)) and batch.finished):
            trial = copy.copy(self)
            trial.memory, trial.gradient = copy.copy(self.memory), copy.copy(self.gradient)
            trial.advance(conditions)
            if not trial.is_active:
                vars(self).update(vars(trial))

    def expect(self, probe: Probe, number: int) -> None:
        """Count a probe as in flight, whichever replica has handed it out."""
        stage = self.stage
        if stage is None or (
            probe.stage is not stage and probe.stage.precedence > stage.precedence
        ):
            with np.errstate(all="ignore"):
                self._follow(probe)
        if (batch := self._batch_of(probe)) is not None:
            batch.hand_out(number, probe)

    def record(self, probe: Probe, number: int, outcome: Outcome, is_lost: bool) -> float:
        """Take in a probe's result, and return by how much it has lowered a line's merit.

        A result is lost if it says nothing about the point. Another probe then replaces it.
        """
        if (batch := self._batch_of(probe)) is None:
            return 0.0
        batch.take_back(number)
        before = batch.decrease
        if outcome.stopped:
            batch.record_stopped(probe)
            batch.stopped += 1
        elif not is_lost:
            batch.idle = batch.waits = batch.stopped = 0
            if outcome.evaluated or outcome.constraints is None:
                batch.record(probe, outcome.outputs)
            else:
                batch.record_rejected(probe, outcome.constraints)
        decrease = batch.decrease - before
        if batch is self.gradient and batch is not self.batch:
            self._update_line_slopes()
        return decrease

    def _batch_of(self, probe: Probe) -> Batch | None:
        stage = probe.stage
        batch = self._newest(stage.kind)
        if batch is not None and (
            batch.stage is stage or batch.stage.precedence == stage.precedence
        ):
            return batch
        return None

    def _follow(self, probe: Probe) -> None:
        """Join a stage that another replica has opened."""
        stage, anchor = probe.stage, self.frame.place_of(probe.point).copy()
        if stage.kind == StageKind.CHECK:
            anchor = self.frame.moved(anchor, -probe.offset * direction_of(stage, self.frame))
        elif stage.kind == StageKind.HESSIAN and probe.index >= self.frame.free.size:
            return  # A corner of a Hessian does not show its anchor, but the other probes do.
        elif stage.kind != StageKind.LINE:
            anchor[self.frame.free[probe.index]] = probe.base
        elif self.gradient is not None and np.array_equal(
            self.gradient.stage.at_anchor.packed, stage.at_anchor.packed
        ):
            anchor = self.gradient.anchor
        else:  # Without the line's gradient, this replica can only wait for the next stage.
            self.stage, self.line, self.is_active = stage, None, False
            return
        self.open(stage, anchor)
        if stage.kind == StageKind.LINE and self.line is not None and not probe.index:
            step = self.frame.step(anchor, self.frame.place_of(probe.point))
            self.line.direction.vector = step / probe.offset

    def _update_line_slopes(self) -> None:
        """Update the slopes of a line that this replica joined before its gradient was whole."""
        line, gradient = self.batch, self.gradient
        if (
            isinstance(line, LineSearch)
            and gradient
            and gradient.finished
            and not gradient.is_learned
        ):
            with np.errstate(all="ignore"):
                line.direction.slopes = self._new_line(line.stage, gradient, False).direction.slopes

    def open(self, stage: Stage, anchor: Array, strict: bool = False) -> None:
        gradient = self.gradient
        if self.stage is None or stage.run != self.stage.run:
            gradient = self.gradient = self.last = None
            self.memory, self.multipliers = CurvaturePairs(), np.zeros(0)
            if self.stage is not None and self.stage.has_beaten_best:
                self.longest_run = max(self.longest_run, self.stage.iteration)
        is_again = stage.failed_lines and stage.kind == StageKind.CENTRAL
        if is_again and (self.multipliers.any() or (self.line is not None and self.line.slope > 0)):
            self.memory = CurvaturePairs()  # Nearly singular pairs make the step inaccurate.
        self.stage, self.is_active, self.was_rough = stage, True, stage.outputs is None
        kind = Hessian if stage.kind == StageKind.HESSIAN else Gradient
        if stage.kind == StageKind.CHECK:
            self.check = SmoothnessCheck(stage, self.frame, anchor)
        elif gradient is None or gradient.stage.at_anchor.count != stage.at_anchor.count:
            self.gradient = kind(stage, self.frame, anchor, None)
        elif stage.kind == StageKind.LINE:
            self.line = self._new_line(stage, gradient, strict)
        else:
            self.gradient = kind(stage, self.frame, anchor, self._learn(gradient)[1])

    def _learn(self, gradient: Gradient) -> tuple[Outputs, Outputs]:
        """Add a gradient to the memory, once it is whole. Return its slopes and curvatures."""
        slopes, curvatures = gradient.slopes_and_curvatures(self.linear_slopes)
        if self.multipliers.size != (count := slopes.constraints.shape[1]):
            self.multipliers, self.last = np.zeros(count), None
        if gradient.finished and not gradient.is_learned:
            gradient.is_learned = True
            if isinstance(gradient, Hessian):
                self.memory = CurvaturePairs(
                    gradient.inverse(slopes.objective, curvatures.objective)
                )
            elif self.last is not None:
                change = Outputs(slopes.packed - self.last[1].packed).lagrangian(self.multipliers)
                self.memory.add(self.frame.step(self.last[0], gradient.anchor), change)
            self.last = gradient.anchor, slopes
        return slopes, curvatures

    def _new_line(self, stage: Stage, gradient: Gradient, strict: bool) -> LineSearch:
        slopes, curvatures = self._learn(gradient)
        clearance = 2 * gradient.steps if strict else np.zeros(gradient.steps.size)
        distances = self.frame.bound_distances(gradient.anchor)
        # The curvature is that of the Lagrangian, so the first step needs multipliers beforehand.
        for _ in range(2 if self.multipliers.size and not stage.iteration else 1):
            diagonal = curvatures.lagrangian(self.multipliers)
            guess = stage.step_factor * self.memory.initial_diagonal(slopes.objective, diagonal)
            solve = partial(self.memory.solve, guess)
            direction = search_direction(stage.at_anchor, slopes, solve, distances, clearance)
            self.multipliers = direction.multipliers
        floor = rounding_noise(stage.at_anchor, slopes, self.frame, gradient.anchor).value
        kind = ConstrainedLineSearch if self.multipliers.size else LineSearch
        return kind(
            replace(stage, noise=max(stage.noise, floor)), self.frame, gradient.anchor, direction
        )

    def _after(self, batch: Batch, conditions: Conditions) -> Successor:
        if not batch.finished:
            return None
        if isinstance(batch, SmoothnessCheck):
            return self._after_check(batch, conditions)
        if isinstance(batch, LineSearch):
            return self._after_line(batch, conditions)
        return batch.stage.next(StageKind.LINE), batch.anchor

    def _after_check(self, check: SmoothnessCheck, conditions: Conditions) -> Successor:
        stage = check.stage
        noise, least_signal, signal = check.signal_and_noise()
        if not signal > least_signal:
            width = stage.width * _WIDENING
            if (
                width > _WIDEST
                or check.failures > len(check.results)
                or least_signal > _HOPELESS * conditions.value_spread > 0
            ):
                return None
            return stage.next(
                StageKind.CHECK, direction_seed=conditions.workers.next_job, width=width
            ), check.anchor
        count = check.results[0].count
        if count > _MOST_CONSTRAINTS or count * check.anchor.size > _MOST_SLOPES:
            return None
        if stage.outputs is None:
            # Until it is measured, take the curvature to be the slope divided by one unit.
            width = min(_WIDTH_FACTOR * math.sqrt(stage.width * least_signal / signal), _WIDEST)
            # Steps must clear strict constraints by this width, so there it stays small.
            if not self.domain.is_strict:
                width = max(width, stage.width)
            stage = stage.next(
                StageKind.CENTRAL, noise=noise, width=width, outputs=check.lowest_outputs
            )
            return stage, check.lowest
        if (
            self.gradient is None
            or stage.noise / _NOISE_CHANGE < noise < stage.noise * _NOISE_CHANGE
        ):
            return None
        return stage.next(StageKind.CENTRAL, noise=noise), self.gradient.anchor

    def _after_line(self, line: LineSearch, conditions: Conditions) -> Successor:
        if (
            line.best is None
            or -line.best.change <= _NOTICEABLE * line.stage.noise
            or not self.gradient
        ):
            return self._after_failed_line(line, conditions)
        excess = 0.0
        if not self.multipliers.any():
            curvatures = self.gradient.slopes_and_curvatures(self.linear_slopes)[1]
            excess = self.memory.excess_over(curvatures.objective)
        stage = after_step(line, line.best, excess, self.memory.slope_left(line.direction.slopes))
        lag = line.level + line.best.change - conditions.best_value
        behind = lag > max(_CATCH_UP, 2 * self.longest_run) * stage.decrease
        behind = behind and conditions.values_compare
        self.was_rough = is_rough(stage, self.frame.free.size, conditions.must_converge)
        # Until the integers are settled, changing them is worth more than the floats' last digits.
        is_enough = (
            -line.best.change < _ENOUGH * stage.total_decrease
            and not stage.at_anchor.violation
            and stage.source != Source.POLISH
            and has_few_integers(self.domain.space.integer_steps(line.anchor))
        )
        if self.was_rough or behind or is_enough or line.step < _NEGLIGIBLE_STEP:
            return None
        if self.uses_hessians and is_worthwhile(stage, line, self.memory, conditions):
            stage = replace(stage, kind=StageKind.HESSIAN)
        return stage, line.best.place

    def _after_failed_line(self, line: LineSearch, conditions: Conditions) -> Successor:
        """Suspect the forward differences first, and then the estimate of the noise."""
        stage = replace(line.stage, failed_lines=line.stage.failed_lines + 1)
        gradient = self.gradient
        if gradient is None or stage.failed_lines > 2 or line.is_exhausted:
            return None
        if gradient.stage.kind == StageKind.FORWARD:
            return stage.next(StageKind.CENTRAL), line.anchor
        width, direction_seed = float(np.median(gradient.steps)), conditions.workers.next_job
        return stage.next(
            StageKind.CHECK, direction_seed=direction_seed, width=width, failed_lines=2
        ), line.anchor

    def to_record(self) -> Plain:
        """Return the newest stage, the curvature pairs and the finished probes of differences."""
        batch, check = self.batch, self.check if self.batch is self.check else None
        last_anchor, last_slopes = self.last or (None, None)
        return {
            "unit": self.frame.unit,
            "stage": self.stage and self.stage.notes(),
            "anchor": batch and batch.anchor,
            "check": check and check.to_record(),
            "gradient": self.gradient and self.gradient.to_record(),
            "steps": self.memory.steps,
            "slope_changes": self.memory.changes,
            "inverse_hessian": self.memory.inverse,
            "last_anchor": last_anchor,
            "last_slopes": last_slopes and last_slopes.packed,
            "multipliers": self.multipliers,
        }

    def restore(self, record: Plain) -> None:
        """Go on at the recorded stage. A line search begins again, in the same direction."""
        self.rescale(record["unit"])
        self.stage = stage = record["stage"] and Stage.from_notes(record["stage"])
        self.memory = CurvaturePairs(record["inverse_hessian"])
        self.multipliers = record["multipliers"]
        self.memory.steps, self.memory.changes = record["steps"], record["slope_changes"]
        if record["last_anchor"] is not None:
            self.last = record["last_anchor"], Outputs(record["last_slopes"])
        if (saved := record["gradient"]) is not None:
            own = Stage.from_notes(saved["stage"])
            kind = Hessian if own.kind == StageKind.HESSIAN else Gradient
            self.gradient = kind(own, self.frame, saved["anchor"], Outputs(saved["curvatures"]))
            self.gradient.restore(saved)
        if stage is None:
            return
        self.is_active, self.was_rough = record["anchor"] is not None, stage.outputs is None
        if self.is_active and stage.kind == StageKind.CHECK:
            self.check = SmoothnessCheck(stage, self.frame, record["anchor"])
            self.check.restore(record["check"])
        elif self.is_active and stage.kind == StageKind.LINE and self.gradient is not None:
            self.line = self._new_line(stage, self.gradient, self.domain.is_strict)


def has_few_integers(integer_steps: Array | None) -> bool:
    """Return whether there are integers, and few enough to try each neighbour with a run."""
    return integer_steps is not None and int(np.count_nonzero(integer_steps)) <= _FEW_INTEGERS
