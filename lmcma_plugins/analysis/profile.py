"""A profile holds one parameter at a value, and fits the others again.

Its limits lie where the root of the cost's rise, in units of the residuals' variance, reaches
Student's t. That is the F-test. Each limit is a task of its own, and all share the workers.
"""

from __future__ import annotations

import contextlib
import math
import warnings
from dataclasses import dataclass, replace
from types import SimpleNamespace
from typing import Any

import numpy as np

from ..core import Array, Candidate, Polytope, Space
from ..inference.crossing import Crossing
from ..inference.quantiles import t_quantile
from ..optimizer import Driven
from ..report import FitReport
from .task import RunTasks

_MOST_JOBS = 150  # A refit takes at most this many evaluations for each parameter.
_STEPS = 3  # It begins with steps of this many standard errors.
_LOWER = 0.01  # A cost this many units of variance below the answer's shows a better fit.


@dataclass
class Profiles:
    """This is what all limits know of the fit."""

    report: FitReport
    space: Space
    cost: float  # This is the cost at the report's point.
    weight: float  # A squared residual that counts in full adds this much to the cost.
    polytope: Polytope | None = None
    rejects: bool = False  # If so, a point that breaks a constraint gets no value.

    def run(self, indices: list[int], level: float, run: RunTasks) -> FitReport:
        """Return the report with its profiles. A limit that has not been found is NaN."""
        report, errors = self.report, self.report.linearised
        limits = {report.names[index]: (math.nan, math.nan) for index in indices}
        if (
            errors is None
            or not (unit := self.weight * errors.scatter.variance * errors.scatter.slope) < math.inf
        ):
            return replace(report, profiles=limits)
        goal = t_quantile(level, errors.dof)
        tasks = [_Limit(self, index, side, unit, goal) for index in indices for side in (-1, 1)]
        with contextlib.suppress(KeyboardInterrupt):  # The fit itself must not be lost.
            run(tasks)
        for lower, upper in zip(tasks[::2], tasks[1::2], strict=True):
            limits[report.names[lower.index]] = lower.limit, upper.limit
        best = min(tasks, key=lambda task: task.lowest[0], default=None)
        if best is not None and best.lowest[0] < self.cost - _LOWER * unit:
            warnings.warn(
                f"a profile has found the cost {best.lowest[0]:.7g}, below the {self.cost:.7g} "
                f"that its limits refer to: fit again from x0={best.lowest[1].tolist()}",
                stacklevel=4,
            )
        return replace(report, profiles=limits)


class _Limit:
    """This task finds one limit of one parameter, by one refit after another."""

    def __init__(self, fit: Profiles, index: int, side: int, unit: float, goal: float) -> None:
        self.fit, self.index, self.side, self.unit = fit, index, side, unit
        space, report = fit.space, fit.report
        self.origin, self.lowest = space.place_of(report.x), (fit.cost, report.x)
        errors = report.stderr / np.where(space.is_logarithmic, report.x, 1.0)
        is_known = (errors > 0) & (errors < math.inf)
        self.steps = np.minimum(np.where(is_known, _STEPS * errors, math.inf), space.sigma0)
        self.bound = float((space.upper if side > 0 else space.lower)[index])
        room = abs(space.place_of(space.upper if side > 0 else space.lower) - self.origin)[index]
        first = min(goal * errors[index], space.sigma0[index]) if unit else 0.0
        self.crossing = Crossing(goal, first if first >= 0 else space.sigma0[index], float(room))
        # The others start on the line through the nearest refit, which is at first the linear one.
        slopes = np.zeros(space.dimension)
        if is_known[index] and (correlation := report.correlation) is not None:
            slopes = np.nan_to_num(correlation[index] * errors / errors[index], posinf=0, neginf=0)
        self.slopes = {0.0: side * slopes}
        self.search = self._next_search()

    @property
    def limit(self) -> float:
        distance = self.crossing.found
        if distance >= self.crossing.room:
            return self.bound
        return math.nan if math.isnan(distance) else float(self._at(distance)[self.index])

    def _at(self, distance: float) -> Array:
        space, nearest = self.fit.space, min(self.slopes, key=lambda d: abs(d - distance))
        place = self.origin + distance * self.slopes[nearest]
        place[self.index] = self.origin[self.index] + self.side * distance
        return space.at_place(place.clip(space.box.lower, space.box.upper))

    def _next_search(self) -> Driven | None:
        if (distance := self.crossing.wanted) is None:
            return None
        space, x = self.fit.space, self._at(distance)
        is_held = np.arange(x.size) == self.index
        lower, upper = np.where(is_held, x, space.lower), np.where(is_held, x, space.upper)
        search = Driven(
            x,
            (self.steps * np.where(space.is_logarithmic, x, 1.0)).clip(1e-150, 1e150),
            bounds=SimpleNamespace(lb=lower, ub=upper),
            integrality=np.isin(np.arange(x.size), space.rounded),
            log_scale=space.is_logarithmic,
            seed=0,
            restarts=False,
            evaluate_x0=True,
        )
        search.prepare(self.fit.polytope, self.fit.rejects)
        search.expect_residuals()
        self.asked = self.told = 0
        return search

    def ask(self) -> tuple[Any, Array] | None:
        if (search := self.search) is None:
            return None
        # More jobs than a Jacobian has columns would hardly speed a refit up.
        if self.asked - self.told > 2 * search.space.continuous.size:
            return None
        self.asked += 1
        candidate = search.ask()
        return (search, candidate), candidate.x

    def tell(
        self,
        key: tuple[Driven, Candidate],
        x: Array,
        value: float | None,
        constraints: Array | None,
    ) -> None:
        search, candidate = key
        if search is not self.search:
            return
        self.told += 1
        if value is None and constraints is not None:
            search.reject(candidate, constraints)
        elif value is not None:
            # A plain NaN, since the search would warn of residuals that fail at its start.
            search.tell(candidate, value if value < math.inf else math.nan, constraints)
        is_single = (search.space.lower == search.space.upper).all()
        if is_single or search.is_fitted or search.status or self.told >= _MOST_JOBS * x.size:
            self._after_refit(search)

    def _after_refit(self, search: Driven) -> None:
        distance, best, rise = self.crossing.wanted, search.best, math.inf
        assert distance is not None
        if best is not None and not search.violation and best.value < math.inf:
            rise = max(best.value - self.fit.cost, 0.0) / self.unit
            self.slopes[distance] = (
                self.fit.space.place_of(best.x.copy()) - self.origin
            ) / distance
            self.lowest = min(self.lowest, (best.value, best.x), key=lambda one: one[0])
        self.crossing.tell(math.sqrt(rise))
        self.search = self._next_search()
