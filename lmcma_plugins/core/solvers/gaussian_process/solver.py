"""This solver makes an initial design, and then picks trials by their expected improvement."""

from __future__ import annotations

import math
import zlib
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import compress

import numpy as np

from ...problem.candidate import Proposal, scatter
from ...problem.evaluation import Evaluation
from ...problem.solver import NO_EVENTS, Conditions, Event, Pending, RegionFound, Request, Solver
from ...problem.space import Space
from ...problem.types import WORST, Array, Categories
from .acquisition import Acquisition, challenge, design_point, expected_improvement, promising_point
from .cube import UnitCube
from .posterior import Posterior, fitted_settings
from .targets import Observation, outliers, targets_of

_DESIGN = 5  # results before the process is asked
MOST_POINTS = 256  # told or in flight; each guess costs the cube of their number
_DESIGN_PER_PARAMETER, _LEAST_DESIGN = 3, 32
_DESIGN_PER_OPTION = 10  # Each further option gets more trials, since it may need other numbers.
_LEADERS = 5
_REFIT = 1.15  # the growth of the results after which the length scales are fitted again
_MARGIN = 1e-9  # of a range: objectives may divide by an end, and replicas pick the same corner
_AMBITION = 0.5  # the least gain that a bold guess seeks, where the median result's would be 1
_FIRST_CHALLENGE, _CHALLENGE_SHARE = 16, 0.5  # results before it, and the share of trials after
_NARROWEST = 0.03  # of the first step sizes


@dataclass(eq=False)
class Guess(Proposal):
    tag, solver = 12, "surrogate"
    must_be_new = True
    spread: float  # of the best results around it, in first step sizes
    categories: Categories = ()


class GaussianProcess(Solver[list[Observation]]):
    """Its start is the list of all results so far, which it is given anew for each request."""

    name = Guess.solver

    def reset(self) -> None:
        self.observations: list[Observation] = []
        # These two are only a cache, since the settings follow from the first so many results.
        self.settings: list[Array] = []  # Each objective has its own.
        self.fitted_to = 0, 0

    def begin(self, start: list[Observation], conditions: Conditions) -> None:
        self.observations = start

    def ask(self, request: Request, conditions: Conditions, pending: Pending) -> Proposal | None:
        space = self.domain.space
        cube, rng = UnitCube(space), request.generator()
        seen = self._without_chance(cube, conditions)
        pairs = [(o.x, o.categories) for o in seen]
        pairs += [(space.decode(guess.point), guess.categories) for guess in pending.values()]
        taken = cube.rows_of([x for x, _ in pairs], [categories for _, categories in pairs])
        leaders = taken[self._leaders(seen)]
        targets = self._targets(seen) if len(seen) >= _DESIGN else []
        if not any(columns[:, 0].any() for columns in targets):
            row = design_point(cube, taken, rng)
        else:
            features = cube.features(taken)
            self._fit(features, cube.groups, seen, len(targets))
            fits = zip(targets, self.settings, strict=True)
            processes = [Posterior(features, cube.groups, *fit) for fit in fits]
            row = None
            if self._is_challenge_due(request, conditions):
                ranked = taken[sorted(range(len(seen)), key=lambda row: seen[row].score)]
                row = challenge(processes[0], cube, taken, ranked, request.generator(5))
            if row is None:
                acquisition = self._acquisition(processes, cube, taken, request, conditions)
                row = promising_point(cube, acquisition, taken, leaders, rng)
        if row is None:
            return None
        point, categories = cube.point_and_categories(row, _MARGIN * (1 + scatter(request.job)))
        steps = (leaders - row)[:, : cube.size] * cube.width / space.sigma0
        spread = math.sqrt(np.mean(steps**2)) if steps.size else 1.0
        return Guess(point, min(max(spread, _NARROWEST), 1.0), categories)

    def _is_challenge_due(self, request: Request, conditions: Conditions) -> bool:
        space, is_turn = self.domain.space, scatter(request.job) < _CHALLENGE_SHARE
        has_rivals = space.has_few_options and space.dimension > 0
        return has_rivals and is_turn and conditions.evaluations >= _FIRST_CHALLENGE

    def _targets(self, seen: list[Observation]) -> list[Array]:
        """For each objective."""
        return [targets_of(seen)]

    def _leaders(self, seen: list[Observation]) -> list[int]:
        return sorted(range(len(seen)), key=lambda row: seen[row].score)[:_LEADERS]

    def _acquisition(
        self,
        processes: list[Posterior],
        cube: UnitCube,
        taken: Array,
        request: Request,
        conditions: Conditions,
    ) -> Acquisition:
        is_bold = (
            conditions.evaluations >= initial_design_size(self.domain.space) and request.job % 2
        )
        return expected_improvement(cube, processes[0], taken, _AMBITION if is_bold else 0.0)

    def _fit(
        self, features: Array, groups: Array, seen: list[Observation], objectives: int
    ) -> None:
        count = _DESIGN
        while (more := math.ceil(count * _REFIT)) <= len(seen):
            count = more
        # Failures and outliers may come to count as chance, which changes the first results.
        mark = zlib.crc32(features[:count].tobytes())
        if (count, mark) != self.fitted_to:
            # Where the first results all failed, they do not show how many objectives there are.
            firsts = self._targets(seen[:count]) or [np.zeros((count, 1))] * objectives
            self.settings = [fitted_settings(features[:count], groups, t[:, 0]) for t in firsts]
            self.fitted_to = count, mark

    def _without_chance(self, cube: UnitCube, conditions: Conditions) -> list[Observation]:
        """Return the results, less the failures and outliers that are not their points' fault."""
        seen = self.observations
        if conditions.failures_are_chance:
            seen = [o for o in seen if o.score != WORST]
        if len(seen) < _DESIGN:
            return seen
        features = cube.features(cube.rows_of([o.x for o in seen], [o.categories for o in seen]))
        is_outlier = np.any([outliers(features, values) for values in self._values(seen).T], axis=0)
        return list(compress(seen, np.broadcast_to(~is_outlier, len(seen))))

    def _values(self, seen: list[Observation]) -> Array:
        """Return a row for each result, with a column for each objective."""
        return np.array([[o.value] for o in seen])

    def tell(self, result: Evaluation, conditions: Conditions) -> Sequence[Event]:
        if result.is_best and isinstance(result.proposal, Guess) and not result.outcome.failed:
            return [RegionFound(result.proposal.spread)]
        return NO_EVENTS


def initial_design_size(space: Space) -> int:
    """Return how many trials of a small study are spent on a map of the whole space."""
    further_options = sum(space.choices) - len(space.choices) if space.has_few_options else 0
    numbers = max(_DESIGN_PER_PARAMETER * (space.parameters + 4), _LEAST_DESIGN)
    return numbers + _DESIGN_PER_OPTION * further_options
