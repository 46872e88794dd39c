"""This solver is L-BFGS on finite differences, and SQP where there are constraints."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ...problem.candidate import Proposal
from ...problem.evaluation import Evaluation
from ...problem.solver import (
    Cause,
    Conditions,
    Demand,
    Domain,
    Event,
    Pending,
    Progress,
    Request,
    RunEnded,
    Solver,
    Workers,
)
from ...problem.types import Array, Categories, Plain
from .gradient import LONG_GRADIENT, Gradient
from .hessian import Hessian
from .partial import PartialStep, PartialSteps
from .probe import Probe, Source, Stage, StageKind
from .stages import Stages
from .unit import grown_unit

LINE_COST = 4  # A line search takes about this many evaluations.
SHORTEST_RUN = 3  # A run needs this many iterations to be worth its cost.
_FIRST_WIDTH = 1e-4  # The first test of smoothness spans this share of the scale.


class DescentStart(NamedTuple):
    point: Array | None  # It is None for a run that another replica has begun.
    categories: Categories = ()
    source: Source = Source.INCUMBENT
    job: int = 0
    scale: float = 1.0  # The function is expected to be smooth over this share of the unit.
    unit: Array | None = None  # This replaces the solver's unit of length, for this run alone.


class QuasiNewton(Solver[DescentStart]):
    """A run goes through `Stages`, with the integers and categories held fixed."""

    name = Probe.solver

    def __init__(self, domain: Domain, hessians: bool = True, partial_steps: bool = True) -> None:
        self.partial_steps = PartialSteps() if partial_steps else None
        self.stages = Stages(domain, hessians)
        super().__init__(domain)

    def reset(self) -> None:
        # Later runs need higher ids than the probes that are still in flight.
        last = self.stages.stage if self.domain.space.continuous.size else None
        self.stages = Stages(self.domain, self.stages.uses_hessians, last)
        self.unit, self.is_running = self.stages.frame.unit, False

    def set_domain(self, domain: Domain) -> None:
        self.domain = self.stages.domain = domain

    @property
    def size(self) -> int:
        return len(self.unit)

    @property
    def run_id(self) -> int:
        return -1 if self.stages.stage is None else self.stages.stage.run

    @property
    def demand(self) -> Demand:
        size, stages = self.size, self.stages
        if isinstance(stages.gradient, Hessian) and stages.gradient is stages.batch:
            return Demand(size * (size + 3), batch=size * (size + 3) / 2)
        iteration = size + LINE_COST
        is_first = stages.stage is None or not stages.stage.iteration
        iterations = 1 if size > LONG_GRADIENT and is_first else SHORTEST_RUN
        return Demand(4 * iteration, iterations * iteration)

    def begin(self, start: DescentStart, conditions: Conditions) -> None:
        self.stages.rescale(self.unit if start.unit is None else start.unit)
        self.is_running = True
        if start.point is None:
            return
        last = self.stages.stage
        serial = 0 if last is None else last.serial + 2  # This outranks the last run's next stage.
        width = _FIRST_WIDTH * min(max(start.scale, _FIRST_WIDTH), 1.0)
        ids = serial, start.job, serial, start.source
        before = conditions.best_value, conditions.evaluations
        stage = Stage(StageKind.CHECK, *ids, width, *before, categories=start.categories)
        self.stages.open(stage, self.stages.frame.place_of(start.point))

    def ask(self, request: Request, conditions: Conditions, pending: Pending) -> Proposal | None:
        if (batch := self.stages.advance(conditions)) is None:
            return None
        step = None
        if isinstance(batch, Gradient) and self.partial_steps and conditions.values_compare:
            step = self.partial_steps.propose(batch)
        return step or self.stages.next_probe(batch, request.job, conditions)

    def expect(self, proposal: Proposal, job: int, workers: Workers) -> None:
        if isinstance(proposal, Probe):
            self.stages.expect(proposal, job)
            self.is_running |= self.stages.is_active
        elif isinstance(proposal, PartialStep) and self.partial_steps:
            self.partial_steps.expect(proposal)

    def tell(self, result: Evaluation, conditions: Conditions) -> Sequence[Event]:
        proposal, outcome, stages = result.proposal, result.outcome, self.stages
        events: list[Event] = []
        if isinstance(proposal, Probe):
            is_lost = outcome.failed and conditions.failures_are_chance
            if decrease := stages.record(proposal, result.job, outcome, is_lost):
                events.append(Progress(decrease))
            self.is_running |= stages.is_active
        elif isinstance(proposal, PartialStep) and self.partial_steps:
            self.partial_steps.observe(proposal, outcome)
        if result.decrease:
            self._grow_unit(result.x)
        if self.is_running:
            stages.pass_time(result, conditions)
            if not stages.is_active:
                self.is_running = False
                events.append(RunEnded(self._cause()))
        return events

    def stop(self) -> None:
        """Make the run end with the next result."""
        self.stages.is_active = False

    def _grow_unit(self, x: Array) -> None:
        """Drop the run if the best point is far from x0, since its lengths are then too short."""
        space = self.domain.space
        unit = grown_unit(self.unit, (space.place_of(x) - self.domain.origin)[space.continuous])
        if unit is not None:
            self.stages.rescale(unit)
            self.unit, self.is_running = unit, False

    def _cause(self) -> Cause:
        stage = self.stages.stage
        assert stage is not None
        if not self.stages.was_rough:
            return Cause.SMOOTH if stage.iteration else Cause.FRUITLESS
        is_at_best = stage.source == Source.INCUMBENT or stage.has_beaten_best
        return Cause.STUCK if is_at_best else Cause.FRUITLESS

    def to_record(self) -> Plain:
        return {"unit": self.unit, "run": self.stages.to_record()}

    def restore(self, record: Plain, conditions: Conditions) -> None:
        self.unit = record["unit"]
        with np.errstate(all="ignore"):
            self.stages.restore(record["run"])
        self.is_running = self.stages.is_active
