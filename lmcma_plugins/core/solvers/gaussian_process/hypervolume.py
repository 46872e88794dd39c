"""With several objectives, trials are chosen by their expected hypervolume improvement."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from ...problem.dominance import ideal_and_range, non_dominated, volumes
from ...problem.solver import Conditions, Request
from ...problem.types import FEASIBLE, Array
from .acquisition import Acquisition, chance_of_feasibility
from .cube import UnitCube
from .posterior import Posterior
from .solver import GaussianProcess
from .targets import Observation, targets_of

_DRAWS, _EVERY_RAY = 12, 8
# Draws use this share of the standard deviations. A low draw in any one objective adds hypervolume,
# which would overrate unexplored regions.
_DEVIATION_SHARE = 0.5
_TIES, _TIE = 3, 0.01  # Three trials tie if their targets lie within 0.01.
_TIE_BREAK = 1e-9
_LEAST_RANGE = 0.1  # This is on the scale of the targets, whose median is 1 above their lowest.


class HypervolumeProcess(GaussianProcess):
    """Each objective has a Gaussian process of its own."""

    def _is_trailing_option_due(self, request: Request, conditions: Conditions) -> bool:
        return False

    def _values(self, seen: list[Observation]) -> Array:
        blank = np.full(max(o.values.size for o in seen), math.nan)
        return np.array([o.values if o.values.size else blank for o in seen])

    def _targets(self, seen: list[Observation]) -> list[Array]:
        count = max(observation.values.size for observation in seen)
        return [
            targets_of([replace(o, value=o.values[k]) if o.values.size else o for o in seen])
            for k in range(count)
        ]

    def _best_rows(self, seen: list[Observation]) -> list[int]:
        rows = [row for row, o in enumerate(seen) if o.values.size and o.score[0] == FEASIBLE]
        if not rows:
            return super()._best_rows(seen)
        return [rows[k] for k in non_dominated(np.array([seen[row].values for row in rows]))]

    def _acquisition(
        self,
        processes: list[Posterior],
        cube: UnitCube,
        taken: Array,
        request: Request,
        conditions: Conditions,
    ) -> Acquisition:
        """Return the expected increase of hypervolume over the predictions at the taken rows."""

        def predict(rows: Array) -> tuple[Array, Array, Array]:
            pairs = [process.predict(cube.features(rows)) for process in processes]
            means, deviations = np.array(pairs)[:, :, :, 0].transpose(1, 2, 0)
            return means, deviations, chance_of_feasibility(*pairs[0])

        known, _, chance = predict(taken)
        # An objective that several trials have brought equally low is at its floor.
        lowest = np.sort(known[: len(processes[0].whitened)], axis=0)[:_TIES]
        floors = np.where(np.ptp(lowest, axis=0) < _TIE, lowest[-1], -np.inf)
        known = np.maximum(known, floors)
        if not len(known := known[chance >= 0.5]):
            return lambda rows: predict(rows)[2]
        ideal, scale = ideal_and_range(known := known[non_dominated(known)])
        scale = np.maximum(scale, _LEAST_RANGE)
        covered = volumes((known - ideal) / scale, _EVERY_RAY).max(axis=0)
        half = _DEVIATION_SHARE * request.generator(3).standard_normal((_DRAWS // 2, 1, scale.size))
        draws = np.vstack([half, -half])

        def acquisition(rows: Array) -> Array:
            means, deviations, chance = predict(rows)
            outcomes = (np.maximum(means + draws * deviations, floors) - ideal) / scale
            increases = volumes(outcomes.reshape(-1, scale.size), _EVERY_RAY) - covered
            expected = np.maximum(increases, 0.0).reshape(_DRAWS, len(rows), -1).mean(axis=(0, 2))
            # Where no draw adds hypervolume, the most uncertain point is chosen.
            total: Array = (expected + _TIE_BREAK * deviations.sum(axis=1)) * chance
            return total

        return acquisition
