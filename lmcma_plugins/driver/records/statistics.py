"""The run statistics count evaluations, keep the history of best values, and build the result."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from itertools import compress
from pathlib import Path
from typing import Any, Generic

import numpy as np

from ...core import Array, Candidate, Value, checks, residuals
from ...optimizer import Driven, DrivenPareto
from ...report import report_of, report_of_point
from ..options import R
from ..problem.losses import WEIGHT, Loss
from ..problem.objective import JobResult
from ..result import FitResult, ParetoResult, Result

_KINDS = ("used", "failed", "outside")  # of known results
RUNNING = "running"  # the message of a result for a callback


class RunStatistics(ABC, Generic[R]):
    """Every result goes through here to the optimizer, and is counted on the way."""

    def __init__(self, optimizer: Driven, names: tuple[str, ...]) -> None:
        self.optimizer, self.names = optimizer, names
        self.rejected = 0  # points in a row at which the objective could not be called
        notes = optimizer.notes
        self.ended: int = notes.get("ended", optimizer.evaluations)
        self.jobs: int = notes.get("jobs", self.ended)  # that have been started
        self.failed: int = notes.get("failed", 0)
        self.checks: int = notes.get("checks", 0)  # These evaluations have verified stored results.
        self.known = dict.fromkeys((*_KINDS, "taught"), 0) | notes.get("known", {})
        self.has_start: bool = notes.get("has start", bool(self.ended))
        self.history = [(int(count), float(value)) for count, value in notes.get("history", ())]
        if "history" not in notes and optimizer.best is not None and not optimizer.violation:
            self.history = [(self.ended, optimizer.best.value)]

    @property
    def best_value(self) -> float:
        """Return the lowest value of a feasible point, or inf."""
        return self.history[-1][1] if self.history else math.inf

    @property
    def has_answer(self) -> bool:
        """Return whether a feasible point has had a value."""
        return bool(self.history)

    @property
    def status(self) -> str:
        return f"best {self.best_value:.6g}"

    def check_target(self, target: Value | None) -> None:
        """Raise if the target has another number of objectives than the results."""

    def check(self, result: JobResult) -> None:
        """Raise if the result has another length than the earlier ones."""
        self.optimizer.check_lengths(result.values)

    def _note(self, value: Any, is_feasible: bool) -> None:
        if is_feasible and value < self.best_value:
            # Known results all come before the first evaluation, so only their best counts.
            if self.history and self.history[-1][0] == self.ended:
                self.history.pop()
            self.history.append((self.ended, float(value)))

    def add(self, candidates: list[Candidate], result: JobResult) -> None:
        values, constraints, evaluated = result.values, result.constraints, result.evaluated
        self.has_start |= any(candidate.is_start for candidate in candidates)
        self.rejected = 0 if values else self.rejected + len(candidates)
        if constraints is not None and not all(evaluated):
            for candidate, row, was_called in zip(candidates, constraints, evaluated, strict=True):
                if not was_called:
                    self.optimizer.reject(candidate, row)
            candidates = list(compress(candidates, evaluated))
            constraints = list(compress(constraints, evaluated))
        self.optimizer.tell_many(candidates, values, constraints)
        for index, value in enumerate(values):
            self.ended += 1
            self._note(value, constraints is None or bool((constraints[index] <= 0).all()))

    def count(self, has_failed: bool) -> None:
        """Count an evaluation that answers no candidate."""
        self.ended += 1
        if has_failed:
            self.failed += 1

    def count_check(self, has_failed: bool) -> None:
        self.count(has_failed)
        self.checks += 1

    def tell_again(self, candidate: Candidate, value: Any, constraints: Array) -> None:
        """Tell a candidate a result at the same point, which has already been counted."""
        self.has_start |= candidate.is_start
        with self.optimizer.uncounted():
            self.optimizer.tell(candidate, value, constraints)

    def take_in_check(self, x: Array, value: Any, constraints: Array) -> None:
        """Inject what a check has found, whose evaluation has already been counted."""
        with self.optimizer.uncounted():
            self.take_in(x, value, constraints)

    def take_in(self, x: Array, value: Any, constraints: Array) -> None:
        """Inject a result that the search has not asked for."""
        self.optimizer.inject(x, value, constraints)
        self._note(value, bool((constraints <= 0).all()))

    def add_failure(self, candidates: list[Candidate], blame_points: bool) -> None:
        if blame_points:
            self.has_start |= any(candidate.is_start for candidate in candidates)
            self.optimizer.tell_many(candidates, [math.nan] * len(candidates))
        self.ended += len(candidates)
        self.failed += len(candidates)

    def save(self, path: Path) -> None:
        notes = {"ended": self.ended, "failed": self.failed, "history": np.array(self.history)}
        self.optimizer.notes.update(
            notes,
            jobs=self.jobs,
            checks=self.checks,
            known=self.known,
            **{"has start": self.has_start},
        )
        self.optimizer.save(path)

    @abstractmethod
    def result(self, success: bool, message: str, converged: bool = False) -> R: ...

    def _scalar_result(self, success: bool, message: str, converged: bool) -> Result:
        mean = self.optimizer.mean.copy()
        x, value, error, violation = mean, math.inf, 0.0, 0.0
        for answer in (answers := self.optimizer.answers):
            x, violation = answer.x, answer.violation
            value, error = answer.values.item(), answer.stderr.item()
        return Result(
            x=x.copy(),
            fun=value,
            fun_stderr=error,
            mean=mean,
            history=self.history.copy(),
            recommendation=x.copy(),
            violation=violation,
            **self._common(success, message, converged, x[None][: len(answers)]),
        )

    def _common(
        self, success: bool, message: str, converged: bool, points: Array
    ) -> dict[str, Any]:
        """The ``points`` are the rows of the answer. A run without any value has none."""
        known = {kind: self.known[kind] for kind in _KINDS}
        counts = {"nfev": self.ended, "nfail": self.failed, "known": known}
        counts["_summary"] = self.optimizer.summary_with(
            self.names,
            points,
            ended=self.ended,
            checks=self.checks,
            known=self.known["taught"],
            has_converged=converged,
        )
        return {"success": success, "message": message, "converged": converged, **counts}


class ScalarStatistics(RunStatistics[Result]):
    def result(self, success: bool, message: str, converged: bool = False) -> Result:
        return self._scalar_result(success, message, converged)


class FitStatistics(RunStatistics[FitResult]):
    def __init__(
        self, optimizer: Driven, names: tuple[str, ...], absolute_sigma: bool, loss: Loss
    ) -> None:
        super().__init__(optimizer, names)
        self.absolute_sigma, self.loss = absolute_sigma, loss
        self.fault_of_start = ""

    def add(self, candidates: list[Candidate], result: JobResult) -> None:
        super().add(candidates, result)
        if candidates[0].is_start and result.evaluated[0]:
            self.fault_of_start = residuals.not_finite(result.values[0])

    def result(self, success: bool, message: str, converged: bool = False) -> FitResult:
        if self.fault_of_start and not (self.has_answer or message == RUNNING):
            message += f"; at x0, {self.fault_of_start}"
        plain = self._scalar_result(success, message, converged)
        if (fitted := self.optimizer.fitted(has_jacobian=message != RUNNING)) is None:
            cost, report = plain.fun, report_of_point(self.names, plain.x)
        else:
            cost = fitted.answer.values.item()
            fitted, psi = fitted._replace(weight=WEIGHT), self.loss.influence
            report = report_of(fitted, self.names, self.absolute_sigma, psi=psi)
        points = np.array([report.x] if cost < math.inf else [])
        return FitResult(
            x=report.x,
            cost=cost,
            cost_stderr=plain.fun_stderr,
            fun=report.residuals,
            jac=report.jac,
            covariance=report.covariance,
            stderr=report.stderr,
            active_mask=report.active_mask,
            report=report,
            history=plain.history,
            violation=plain.violation,
            **self._common(success, message, converged, points),
        )


class ParetoStatistics(RunStatistics[ParetoResult]):
    """The search keeps the front, so there is no history."""

    def __init__(self, optimizer: Driven, names: tuple[str, ...]) -> None:
        assert isinstance(optimizer, DrivenPareto)
        super().__init__(optimizer, names)
        self.front, self.history = optimizer.front, []

    @property
    def has_answer(self) -> bool:
        return bool(self.front.members)

    @property
    def status(self) -> str:
        return f"front of {len(self.front.members)}"

    def check_target(self, target: Value | None) -> None:
        if target is not None and self.front.objectives:
            checks.objective_values("target", target, self.front.objectives)

    def check(self, result: JobResult) -> None:
        count = self.front.objectives
        for values in result.values:
            if np.size(values) > 1:  # or else it is a failure
                count = checks.objective_values("the values of f", values, count).size

    def _note(self, value: Any, is_feasible: bool) -> None:
        pass

    def result(self, success: bool, message: str, converged: bool = False) -> ParetoResult:
        answers = self.optimizer.answers
        x = np.reshape([each.x for each in answers], (len(answers), self.optimizer.mean.size))
        shape = len(answers), self.front.objectives
        values = np.reshape([each.values for each in answers], shape)
        errors = np.reshape([each.stderr for each in answers], shape)
        violation = answers[0].violation if answers else 0.0
        common = self._common(success, message, converged, x)
        return ParetoResult(x=x, fun=values, fun_stderr=errors, violation=violation, **common)
