"""This solver makes an initial design, and then chooses trials by their expected improvement."""

from __future__ import annotations

import math
import random
import zlib
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import compress

import numpy as np

from ...problem.candidate import Proposal, scatter
from ...problem.evaluation import Evaluation
from ...problem.solver import (
    NO_EVENTS,
    Conditions,
    Demand,
    Event,
    Pending,
    RegionFound,
    Request,
    Solver,
)
from ...problem.space import Space
from ...problem.types import WORST, Array, Categories
from .acquisition import (
    Acquisition,
    design_point,
    expected_improvement,
    promising_point,
    sparse_branches,
    trailing_option_point,
)
from .cube import UnitCube
from .posterior import Posterior, fit_hyperparameters
from .targets import Observation, outliers, targets_of

_DESIGN = 5  # The process is first fitted to this many results.
# This limits the points told or in flight, since a proposal costs their number cubed.
MOST_POINTS = 256
_DESIGN_PER_PARAMETER, _LEAST_DESIGN = 3, 48
_DESIGN_PER_OPTION = 10  # Each further option gets more trials, since it may need other numbers.
_OPENING_STRATA = 8
_BEST_ROWS = 5
_REFIT = 1.15  # The length scales are fitted again when the results have grown by this factor.
# Points stay about this share of a range inside the bounds, since an objective may divide by a
# bound, and replicas would choose the same corner.
_MARGIN = 1e-9
# An exploring trial seeks this much improvement, where the median is 1 above the best.
_MIN_IMPROVEMENT = 0.5
# From result 16 on, half of the trials may go to an option that the best result lacks.
_TRAILING_FROM, _TRAILING_SHARE = 16, 0.5
_NARROWEST = 0.03  # The spread of a `Guess` is at least this many initial steps.


@dataclass(eq=False)
class Guess(Proposal):
    tag, solver = 12, "surrogate"
    must_be_new = True
    spread: float  # The best results lie about this many initial steps from it.
    categories: Categories = ()


class GaussianProcess(Solver[list[Observation]]):
    """The start of this solver is the list of all results, given anew for each request."""

    name = Guess.solver

    def reset(self) -> None:
        self.observations: list[Observation] = []
        # These two are only a cache, since the hyperparameters follow from the first results.
        self.log_parameters: list[Array] = []  # Each objective has its own.
        self.fitted_to = 0, 0

    @property
    def demand(self) -> Demand:
        return Demand(math.inf, initial_design_size(self.domain.space))

    def begin(self, start: list[Observation], conditions: Conditions) -> None:
        self.observations = start

    def ask(self, request: Request, conditions: Conditions, pending: Pending) -> Proposal | None:
        space = self.domain.space
        cube, rng = UnitCube(space, self.observations), request.generator()
        seen, guesses = self._without_chance(cube, conditions), pending.values()
        running = cube.rows_of(
            [space.decode(guess.point) for guess in guesses], [g.categories for g in guesses]
        )
        taken = np.vstack([cube.rows_of_results(seen), running])
        best_rows = taken[self._best_rows(seen)]
        targets = self._targets(seen) if len(seen) >= _DESIGN else []
        # A host may hold an option fixed, so that the other branches never fill.
        is_opening = conditions.evaluations < initial_design_size(space)
        branches = sparse_branches(cube, taken) if is_opening else []
        designs = (design_point(cube, taken, rng, branch) for branch in branches)
        row = next((row for row in designs if row is not None), None)
        if row is None and not any(columns[:, 0].any() for columns in targets):
            row = design_point(cube, taken, rng)
        elif row is None:
            features = cube.features(taken)
            self._fit(features, cube.groups, seen, len(targets))
            fits = zip(targets, self.log_parameters, strict=True)
            processes = [Posterior(features, cube.groups, *fit) for fit in fits]
            if self._is_trailing_option_due(request, conditions):
                ranked = taken[sorted(range(len(seen)), key=lambda row: seen[row].score)]
                row = trailing_option_point(processes[0], cube, taken, ranked, request.generator(5))
            if row is None:
                acquisition = self._acquisition(processes, cube, taken, request, conditions)
                row = promising_point(cube, acquisition, taken, best_rows, rng)
        if row is None:
            return None
        point, categories = cube.point_and_categories(row, _MARGIN * (1 + scatter(request.job)))
        steps = (best_rows - row)[:, : cube.size] * cube.width / space.sigma0
        spread = math.sqrt(np.mean(steps**2)) if steps.size else 1.0
        return Guess(point, min(max(spread, _NARROWEST), 1.0), categories)

    def _is_trailing_option_due(self, request: Request, conditions: Conditions) -> bool:
        space, is_turn = self.domain.space, scatter(request.job) < _TRAILING_SHARE
        has_options = space.has_few_options and space.dimension > 0
        return has_options and is_turn and conditions.evaluations >= _TRAILING_FROM

    def _targets(self, seen: list[Observation]) -> list[Array]:
        """Return the targets of each objective."""
        return [targets_of(seen)]

    def _best_rows(self, seen: list[Observation]) -> list[int]:
        return sorted(range(len(seen)), key=lambda row: seen[row].score)[:_BEST_ROWS]

    def _acquisition(
        self,
        processes: list[Posterior],
        cube: UnitCube,
        taken: Array,
        request: Request,
        conditions: Conditions,
    ) -> Acquisition:
        explores = (
            conditions.evaluations >= initial_design_size(self.domain.space) and request.job % 2
        )
        return expected_improvement(
            cube, processes[0], taken, _MIN_IMPROVEMENT if explores else 0.0
        )

    def _fit(
        self, features: Array, groups: Array, seen: list[Observation], objectives: int
    ) -> None:
        count = _DESIGN
        while (more := math.ceil(count * _REFIT)) <= len(seen):
            count = more
        # Failures and outliers may come to count as chance, which changes the first results.
        checksum = zlib.crc32(features[:count].tobytes())
        if (count, checksum) != self.fitted_to:
            # Where the first results all failed, they do not show how many objectives there are.
            firsts = self._targets(seen[:count]) or [np.zeros((count, 1))] * objectives
            self.log_parameters = [
                fit_hyperparameters(features[:count], groups, t[:, 0]) for t in firsts
            ]
            self.fitted_to = count, checksum

    def _without_chance(self, cube: UnitCube, conditions: Conditions) -> list[Observation]:
        """Return the results, less the failures and outliers that are not their points' fault."""
        seen = self.observations
        if conditions.failures_are_chance:
            seen = [o for o in seen if o.score != WORST]
        if len(seen) < _DESIGN:
            return seen
        features = cube.features(cube.rows_of_results(seen))
        is_outlier = np.any([outliers(features, values) for values in self._values(seen).T], axis=0)
        return list(compress(seen, np.broadcast_to(~is_outlier, len(seen))))

    def _values(self, seen: list[Observation]) -> Array:
        """Return a row for each result, with a column for each objective."""
        return np.array([[o.value] for o in seen])

    def tell(self, result: Evaluation, conditions: Conditions) -> Sequence[Event]:
        if result.is_best and isinstance(result.proposal, Guess) and not result.outcome.failed:
            return [RegionFound(result.proposal.spread)]
        return NO_EVENTS


def opening_share(key: str, job: int, strata: int = _OPENING_STRATA) -> float:
    """Return a share of the range of the parameter named by ``key``, while the space is unknown.

    Each block of ``strata`` jobs is a Latin hypercube, whichever workers draw its points.
    """
    block, place = divmod(job, strata)
    order = random.Random(f"{key}/block {block}").sample(range(strata), strata)
    return (order[place] + random.Random(f"{key}/job {job}").random()) / strata


def initial_design_size(space: Space) -> int:
    """Return how many trials of a small study are spent on a map of the whole space."""
    further_options = sum(space.choices) - len(space.choices) if space.has_few_options else 0
    numbers = max(_DESIGN_PER_PARAMETER * (space.parameters + 4), _LEAST_DESIGN)
    return numbers + _DESIGN_PER_OPTION * further_options
