"""The lengths of a search's last steps show how close it has come to a smooth optimum."""

from __future__ import annotations

import numpy as np

from ..portfolio.state import SearchState
from ..problem.evaluation import Evaluation, ScoredPoint

# A step changes next to nothing if it is this share of each coordinate's initial step, or changes
# the value by this share.
NO_MOVE, NO_CHANGE = 1e-6, 1e-11
_SHORT = 100 * NO_MOVE  # Longer steps say nothing of the distance that is left.


class Approach:
    def __init__(self, state: SearchState) -> None:
        self.state = state
        self.best: ScoredPoint | None = None  # This was the incumbent before the newest result.
        self.moved_at = 0  # The incumbent last made a noticeable move at this many evaluations.
        self.last_move = 0.0  # That move was this many initial steps long.

    def observe(self, result: Evaluation, share: float) -> bool:
        """Take in any result, and return whether it shows the incumbent to have arrived.

        It has if a new step is below ``share * NO_MOVE``, or gains below ``share * NO_CHANGE``.
        """
        state, proposal, best = self.state, result.proposal, self.best
        self.best = state.incumbent
        is_wide = proposal.is_sample and state.es.relative_sigma > _SHORT
        if best is None or proposal.is_near_duplicate or not result.outcome.finite:
            return False
        if is_wide and not result.is_best:
            return False
        offset = state.space.place_of(result.x) - state.space.place_of(best.x)
        way = move = float(np.abs(offset / state.es.initial_steps).max())
        if result.is_best and proposal.is_smooth and move < min(self.last_move, _SHORT):
            way *= move / self.last_move  # The next step will shrink by as much again.
        change = abs(result.outcome.value - best.value)
        is_level = proposal.is_smooth and change <= share * NO_CHANGE * abs(best.value)
        # The probes of one line also end close together, so a gradient must lie in between.
        is_new_step = state.evaluations - self.moved_at >= offset.size
        if is_level or (way <= share * NO_MOVE and not is_wide):
            return is_new_step
        if result.is_best:
            self.last_move = move if is_new_step else max(move, self.last_move)
            self.moved_at = state.evaluations
        return False
