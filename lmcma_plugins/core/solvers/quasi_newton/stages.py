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
from .model import Model
from .probe import Probe, Source, Stage, StageKind
from .progress import after_step, is_rough
from .restoration import ConstrainedLineSearch
from .smoothness import SmoothnessCheck, direction_of
from .speculation import Speculation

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
# Each probe asks for these many times, and Python 3.11 is slow to look up a member of an enum.
_CHECK, _LINE, _SPECULATIVE = StageKind.CHECK, StageKind.LINE, StageKind.SPECULATIVE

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
        # These belong to the newest line and to the one before, by their serial numbers.
        self.speculations: dict[int, Speculation] = {}
        self.is_active = False
        self.was_rough = False  # The run has ended because small steps were of no use.
        self.model = Model()
        # This is the model without the newest gradient, with the multipliers that go with it.
        self.before: tuple[Model, Array] | None = None
        self.multipliers = np.zeros(0)
        self.goes_on_after = (
            -1,
            0.0,
        )  # The stage of this serial number and decrease has a successor.
        self.longest_run = 0  # A run that beat the best value took up to this many iterations.

    @property
    def batch(self) -> Batch | None:
        return self._newest(self.stage.kind) if self.stage and self.is_active else None

    def _newest(self, kind: StageKind) -> Batch | None:
        if kind == _LINE:
            return self.line
        return self.check if kind == _CHECK else self.gradient

    def rescale(self, unit: Array) -> None:
        """Change the unit of length. That ends the run, whose lengths are all in the old unit."""
        self.linear_slopes = self.linear_slopes * (unit / self.frame.unit)[:, None]
        self.frame = replace(self.frame, unit=unit)
        self.check, self.gradient, self.line, self.is_active = None, None, None, False
        self.speculations = {}

    def _speculation_of(self, batch: Batch | None) -> Speculation | None:
        line = self.line
        return self.speculations.get(line.stage.serial) if line and line is batch else None

    def advance(self, conditions: Conditions) -> Batch | None:
        """Go on from a stage that is over. Return the batch to probe, or None at the run's end."""
        while (batch := self.batch) is not None and self._is_over(batch, conditions.workers.count):
            with np.errstate(all="ignore"):  # Values may be near overflow. A line checks its slope.
                if (successor := self._after(batch, conditions)) is None:
                    self.is_active = False
                else:
                    self.open(*successor, self.domain.is_strict)
        return batch

    def _is_over(self, batch: Batch, workers: float) -> bool:
        if isinstance(batch, Gradient):
            return batch.abandoned or batch.gives_slopes
        speculation = self._speculation_of(batch)
        if speculation is None or (gradient := speculation.serving(workers)) is None:
            return batch.abandoned or batch.finished
        if not batch.finished:
            return batch.abandoned
        return gradient.abandoned or gradient.gives_slopes

    def next_probe(self, batch: Batch, number: int, conditions: Conditions) -> Probe | None:
        """Return a probe of the stage, or of the next gradient if its line can use no more."""
        workers = conditions.workers.count
        if not batch.finished and (probe := batch.next_probe(number, workers)):
            return probe
        speculation = self._speculation_of(batch)
        # A run on one seed of many is not worth the workers that a wrong guess would waste.
        if speculation is None or self.domain.is_strict or not conditions.values_compare:
            return None
        return speculation.next_probe(number, workers)

    def pass_time(self, result: Evaluation, conditions: Conditions) -> None:
        """Note any result of the search, and end the run if it is over."""
        proposal, workers, batch = result.proposal, conditions.workers, self.batch
        ahead = speculation.newest if (speculation := self._speculation_of(batch)) else None
        is_own = isinstance(proposal, Probe)
        if batch is None or not (is_own or batch.in_flight or (ahead and ahead.in_flight)):
            return
        if result.outcome.evaluated:
            if isinstance(batch, LineSearch):
                batch.pass_time(workers.average)
            patience, is_foreign = (
                _PATIENCE * (workers.average + 1),
                proposal.solver != Probe.solver,
            )
            if ahead and ahead.in_flight and is_foreign:
                ahead.wait(patience)
            # The next gradient may keep all workers busy while a probe of the line is lost.
            if batch.in_flight and (is_foreign or (ahead and proposal.is_difference)):
                batch.wait(patience)
        is_whole = (is_own or isinstance(batch, LineSearch)) and batch.finished
        if batch.abandoned or (
            is_whole and self.goes_on_after != (batch.stage.serial, batch.decrease)
        ):
            self._end_if_last(batch, conditions)

    def _end_if_last(self, batch: Batch, conditions: Conditions) -> None:
        """Try the next stages on a copy, since only a replica that proposes opens one."""
        if not self._is_over(batch, conditions.workers.count):
            return
        trial = copy.copy(self)
        trial.gradient = copy.copy(self.gradient)
        trial.advance(conditions)
        if trial.is_active:
            self.goes_on_after = batch.stage.serial, batch.decrease
        else:
            vars(self).update(vars(trial))

    def expect(self, probe: Probe, number: int) -> None:
        """Count a probe as in flight, whichever replica has handed it out."""
        if batch := self._batch_of(probe) or self._join(probe):
            batch.hand_out(number, probe)

    def record(self, probe: Probe, number: int, outcome: Outcome, is_lost: bool) -> float:
        """Take in a probe's result, and return by how much it has lowered a line's merit.

        A result is lost if it says nothing about the point. Another probe then replaces it.
        """
        # A replica may hear of a stage only by a result.
        if (batch := self._batch_of(probe) or self._join(probe)) is None:
            return 0.0
        before, gradient = batch.decrease, self.gradient
        was_whole = gradient is None or gradient.finished
        if outcome.stopped:
            batch.record_stopped(probe)
            batch.stopped += 1
        elif not is_lost:
            batch.idle = batch.waits = batch.stopped = 0
            if outcome.evaluated or outcome.constraints is None:
                batch.record(probe, outcome.outputs)
            else:
                batch.record_rejected(probe, outcome.constraints)
        batch.take_back(number)
        if isinstance(batch, LineSearch) and (
            speculation := self.speculations.get(batch.stage.serial)
        ):
            speculation.share_centre(probe.offset)
        elif gradient is not None and batch is gradient and batch is not self.batch:
            self._note_late_probe(gradient, gradient.finished and not was_whole)
        return batch.decrease - before

    def _batch_of(self, probe: Probe) -> Batch | None:
        stage = probe.stage
        if stage.kind == _SPECULATIVE:
            speculation = self.speculations.get(stage.serial)
            return speculation.gradients.get(stage.speculated) if speculation else None
        batch = self._newest(stage.kind)
        if batch is not None and (
            batch.stage is stage or batch.stage.precedence == stage.precedence
        ):
            return batch
        return None

    def _join(self, probe: Probe) -> Batch | None:
        with np.errstate(all="ignore"):
            self._follow(probe)
        return self._batch_of(probe)

    def _follow(self, probe: Probe) -> None:
        """Join a stage that another replica has opened, unless a later one is known."""
        stage, anchor = probe.stage, self.frame.place_of(probe.point).copy()
        if stage.kind not in (StageKind.CHECK, StageKind.LINE):
            if probe.index >= self.frame.free.size:
                return  # A blend or a corner does not show its anchor, but the other probes do.
            anchor[self.frame.free[probe.index]] = probe.base
        if stage.kind == StageKind.SPECULATIVE:
            self._follow_speculation(stage, anchor)
        elif self.stage is not None and stage.precedence <= self.stage.precedence:
            return
        elif stage.kind == StageKind.LINE:
            self._follow_line(stage)
            if self.line is not None and not probe.index:
                step = self.frame.step(self.line.anchor, self.frame.place_of(probe.point))
                self.line.redirect(vector=step / probe.offset)
        elif stage.kind == StageKind.CHECK:
            step = -probe.offset * direction_of(stage, self.frame)
            self.open(stage, self.frame.moved(anchor, step))
        else:
            self.open(stage, anchor)

    def _follow_speculation(self, stage: Stage, anchor: Array) -> None:
        """Join a speculative gradient, and first its line if no probe of that has been heard of."""
        if self.stage is not None and self.stage.serial < stage.serial:
            last = self.speculations.get(stage.serial - 1)
            length = last.newest.stage.speculated if last and last.newest else 0.0
            self._follow_line(
                replace(stage, kind=StageKind.LINE, direction_seed=0, speculated=length)
            )
        if speculation := self.speculations.get(stage.serial):
            speculation.open(stage, anchor)

    def _follow_line(self, stage: Stage) -> None:
        gradient = self.gradient
        speculation = self.speculations.get(stage.serial - 1)
        if speculation is not None and stage.speculated in speculation.gradients:
            anchor = speculation.line.place_of(stage.length)
        elif (
            gradient is not None
            and not stage.speculated
            and np.array_equal(gradient.stage.at_anchor.packed, stage.at_anchor.packed)
        ):
            anchor = gradient.anchor
        else:  # Without the line's gradient, this replica can only wait for the next stage.
            self.stage, self.line, self.is_active = stage, None, False
            return
        self.open(stage, anchor)

    def _note_late_probe(self, gradient: Gradient, was_last: bool) -> None:
        """Have the model take the gradient in again. After the last probe, so does the line."""
        if self.before is None:
            return
        gradient.is_learned = False
        if was_last and isinstance(line := self.batch, LineSearch):
            with np.errstate(all="ignore"):
                whole = self._new_line(line.stage, line.anchor, False)[0]
            line.redirect(slopes=whole.direction.slopes)

    def open(self, stage: Stage, anchor: Array, strict: bool = False) -> None:
        if self.stage is None or stage.run != self.stage.run:
            self.gradient, self.before, self.speculations = None, None, {}
            self.model, self.multipliers = Model(), np.zeros(0)
            if self.stage is not None and self.stage.has_beaten_best:
                self.longest_run = max(self.longest_run, self.stage.iteration)
        if stage.kind == StageKind.CHECK:
            self.check = SmoothnessCheck(stage, self.frame, anchor)
        elif stage.kind != StageKind.LINE:
            kind = Hessian if stage.kind == StageKind.HESSIAN else Gradient
            self.gradient = kind(stage, self.frame, anchor, self._retire_gradient(stage))
        else:
            kept = {k: old for k, old in self.speculations.items() if k == stage.serial - 1}
            if stage.speculated:
                self._retire_gradient(stage)
                self.gradient = kept[stage.serial - 1].gradients[stage.speculated]
                self.gradient.is_learned = False  # A trial on a copy may have marked it.
            self.line, curvatures = self._new_line(stage, anchor, strict)
            self.speculations = kept | {stage.serial: Speculation(self.line, curvatures)}
        self.stage, self.is_active, self.was_rough = stage, True, stage.outputs is None

    def _retire_gradient(self, stage: Stage) -> Outputs | None:
        """Prepare the model for the gradient of a new stage. Return the curvatures known so far."""
        gradient, curvatures = self.gradient, None
        if gradient is not None and gradient.stage.at_anchor.count == stage.at_anchor.count:
            curvatures = self._learn(gradient)[1]
        if self.before is not None and self.stage is not None and self.stage.serial == stage.serial:
            self.model = self.before[0]  # Another replica's choice replaces that of this one.
        is_again = stage.failed_lines and stage.kind == StageKind.CENTRAL
        if is_again and (self.multipliers.any() or (self.line is not None and self.line.slope > 0)):
            # Nearly singular pairs make the step inaccurate.
            self.model = replace(self.model, memory=CurvaturePairs())
        self.before = self.model, self.multipliers
        return curvatures

    def _learn(self, gradient: Gradient, anchor: Array | None = None) -> tuple[Outputs, Outputs]:
        """Add the newest gradient to the model if it can be. Return the slopes and curvatures.

        The slopes are those at ``anchor``, or else where they were last wanted.
        """
        slopes, curvatures = gradient.slopes_and_curvatures(self.linear_slopes)
        if self.multipliers.size != (count := slopes.constraints.shape[1]):
            self.multipliers = np.zeros(count)
            self.before = Model(self.model.memory), self.multipliers
        if anchor is not None:
            gradient.serves = anchor
        if not gradient.is_learned and self.before and gradient.gives_slopes:
            model, multipliers = self.before
            self.model = model.updated(gradient, slopes, curvatures, gradient.serves, multipliers)
            gradient.is_learned = True
        return (self.model.slopes if gradient.is_learned else None) or slopes, curvatures

    def _new_line(self, stage: Stage, anchor: Array, strict: bool) -> tuple[LineSearch, Outputs]:
        """Return the line that the newest gradient gives, and that gradient's curvatures."""
        gradient = self.gradient
        assert gradient is not None
        slopes, curvatures = self._learn(gradient, anchor)
        clearance = 2 * gradient.steps if strict else np.zeros(gradient.steps.size)
        distances, memory = self.frame.bound_distances(anchor), self.model.memory
        # The curvature is that of the Lagrangian, so the first step needs multipliers beforehand.
        for _ in range(2 if self.multipliers.size and not stage.iteration else 1):
            diagonal = curvatures.lagrangian(self.multipliers)
            guess = stage.step_factor * memory.initial_diagonal(slopes.objective, diagonal)
            solve = partial(memory.solve, guess)
            direction = search_direction(stage.at_anchor, slopes, solve, distances, clearance)
            self.multipliers = direction.multipliers
        floor = rounding_noise(stage.at_anchor, slopes, self.frame, anchor).value
        kind = ConstrainedLineSearch if self.multipliers.size else LineSearch
        stage = replace(stage, noise=max(stage.noise, floor))
        line = kind(stage, self.frame, anchor, direction)
        line.is_measured = gradient.finished and not (stage.drift or gradient.is_inferred.any())
        return line, curvatures

    def _after(self, batch: Batch, conditions: Conditions) -> Successor:
        if batch.abandoned and not batch.finished:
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
                or least_signal > _HOPELESS * conditions.value_spread() > 0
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
        curvatures, memory = self._learn(self.gradient)[1], self.model.memory
        excess = 0.0 if self.multipliers.any() else memory.excess_over(curvatures.objective)
        stage = after_step(line, line.best, excess, memory.slope_left(line.direction.slopes))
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
        if self.uses_hessians and is_worthwhile(stage, line, memory, conditions):
            stage = replace(stage, kind=StageKind.HESSIAN)
        elif (speculation := self._speculation_of(line)) and (
            gradient := speculation.serving(conditions.workers.count)
        ):
            if gradient.abandoned:
                return None
            length = gradient.stage.speculated
            drift = speculation.drift(length, line.best.length)
            stage = replace(stage, kind=StageKind.LINE, speculated=length, drift=drift)
        return stage, line.best.place

    def _after_failed_line(self, line: LineSearch, conditions: Conditions) -> Successor:
        """Suspect the forward differences first, and then the estimate of the noise."""
        failed, gradient = line.stage.failed_lines + 1, self.gradient
        stage = replace(line.stage, failed_lines=failed, speculated=0.0, drift=0.0)
        if gradient is None or failed > 2 or (line.is_exhausted and line.is_measured):
            return None
        if gradient.stage.kind in (StageKind.FORWARD, StageKind.SPECULATIVE):
            return stage.next(StageKind.CENTRAL), line.anchor
        width, direction_seed = float(np.median(gradient.steps)), conditions.workers.next_job
        return stage.next(
            StageKind.CHECK, direction_seed=direction_seed, width=width, failed_lines=2
        ), line.anchor

    def to_record(self) -> Plain:
        """Return the newest stage, the curvature pairs and the finished probes."""
        batch, check = self.batch, self.check if self.batch is self.check else None
        gradient, speculation = self.gradient, self._speculation_of(batch)
        # The newest gradient is added to the model again, since it may yet get late probes.
        model, multipliers = self.before or (self.model, self.multipliers)
        return {
            "unit": self.frame.unit,
            "stage": self.stage and self.stage.notes(),
            "anchor": batch and batch.anchor,
            "check": check and check.to_record(),
            "gradient": gradient and gradient.to_record(),
            "is_gradient_learned": gradient is not None and self.before is None,
            "line": speculation and speculation.line.to_record(),
            "next_gradient": speculation and speculation.newest and speculation.newest.to_record(),
            "steps": model.memory.steps,
            "slope_changes": model.memory.changes,
            "inverse_hessian": model.memory.inverse,
            "last_anchor": model.anchor,
            "last_slopes": model.slopes and model.slopes.packed,
            "multipliers": multipliers,
        }

    def restore(self, record: Plain) -> None:
        """Go on at the recorded stage. The line of an old record begins again."""
        self.rescale(record["unit"])
        self.stage = stage = record["stage"] and Stage.from_notes(record["stage"])
        memory, slopes = CurvaturePairs(record["inverse_hessian"]), record["last_slopes"]
        memory.steps, memory.changes = record["steps"], record["slope_changes"]
        self.model = Model(
            memory, record["last_anchor"], None if slopes is None else Outputs(slopes)
        )
        self.multipliers, self.before = record["multipliers"], None
        if (saved := record["gradient"]) is not None:
            own = Stage.from_notes(saved["stage"])
            kind = Hessian if own.kind == StageKind.HESSIAN else Gradient
            self.gradient = kind(own, self.frame, saved["anchor"], Outputs(saved["curvatures"]))
            self.gradient.restore(saved)
            self.gradient.is_learned = record["is_gradient_learned"]
            self.before = None if self.gradient.is_learned else (self.model, self.multipliers)
        if stage is None:
            return
        self.is_active, self.was_rough = record["anchor"] is not None, stage.outputs is None
        if self.is_active and stage.kind == StageKind.CHECK:
            self.check = SmoothnessCheck(stage, self.frame, record["anchor"])
            self.check.restore(record["check"])
        elif self.is_active and stage.kind == StageKind.LINE and self.gradient is not None:
            self.line, curvatures = self._new_line(stage, record["anchor"], self.domain.is_strict)
            if record["line"] is not None:
                self.line.restore(record["line"])
            saved = record["next_gradient"]
            speculation = Speculation(
                self.line, Outputs(saved["curvatures"]) if saved else curvatures
            )
            self.speculations = {stage.serial: speculation}
            if saved is not None:
                speculation.open(Stage.from_notes(saved["stage"]), saved["anchor"]).restore(saved)


def has_few_integers(integer_steps: Array | None) -> bool:
    """Return whether there are integers, and few enough to try each neighbour with a run."""
    return integer_steps is not None and int(np.count_nonzero(integer_steps)) <= _FEW_INTEGERS
