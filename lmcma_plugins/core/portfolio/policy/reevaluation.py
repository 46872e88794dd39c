"""Second tries of samples, which show noise and failures by chance."""

from __future__ import annotations

import math

import numpy as np

from ...problem.candidate import Proposal, scatter
from ...problem.evaluation import Evaluation
from ...problem.solver import Request
from ...problem.types import Array, Categories
from ..noise import Repeat
from ..state import SearchState

_NUDGE = 1e-9  # of a step: a repeat is a new point, but on an exact function not a new value
_BURST = 3  # failures in a row, as when all workers are pre-empted


class Reevaluation:
    def __init__(self, state: SearchState) -> None:
        self.state = state
        self.streak = 0  # of failures
        self.failed_point: tuple[Array, Categories] | None = (
            None  # the last that may have been chance
        )
        self.suspects, self.gap = 0, 1  # such failures since the last retry, and until the next

    def reset(self) -> None:
        self.failed_point = None

    @property
    def _is_retry_due(self) -> bool:
        """A good point's repeat would miss rare failures and bursts, so a failed one is tried."""
        return self.failed_point is not None and not self.streak and self.suspects >= self.gap

    @property
    def is_due(self) -> bool:
        noise = self.state.noise
        return bool(noise.due and noise.sample and self.state.space.dimension) or self._is_retry_due

    def propose(self, request: Request) -> Proposal | None:
        if self.failed_point is not None and self._is_retry_due:
            return Repeat(self.failed_point[0], math.nan, True, self.failed_point[1])
        if self.state.noise.sample is None:
            return None
        point, categories, value = self.state.noise.sample
        if self.state.noise.suspicious or not self.state.space.continuous.size:
            return Repeat(point, value, True, categories)
        nudge = _NUDGE * (1 + scatter(request.job)) * self.state.steps
        return Repeat(point + nudge, value, False, categories)

    def expect(self, repeat: Repeat) -> None:
        if math.isnan(repeat.first_value):
            self.failed_point, self.suspects = None, 0

    def tell(self, result: Evaluation) -> None:
        proposal, outcome = result.proposal, result.outcome
        if isinstance(proposal, Repeat) and math.isnan(proposal.first_value) and outcome.evaluated:
            if self.failed_point and np.allclose(self.failed_point[0], proposal.point, atol=0):
                self.expect(proposal)  # a replica may hear of it only now
            self.gap = 2 * self.gap if outcome.failed else 1
        elif outcome.failed and outcome.evaluated:
            self.streak += 1
            # A difference lies beside a point that gave a value, so its failure looks like chance.
            is_stray = proposal.is_difference and self.state.noise.blames_points
            is_doubtful = is_stray or self.streak == _BURST
            if is_doubtful and self.state.noise.sample and self.state.options.uses_values:
                self.failed_point, self.suspects = (
                    (proposal.point, result.categories),
                    self.suspects + 1,
                )
        elif outcome.evaluated:
            self.streak = 0


def avoids_duplicates(proposal: Proposal, state: SearchState) -> bool:
    """Return whether a proposal should move off a tried point. Under noise, a repeat has its use."""
    return proposal.must_be_new and not state.noise.is_noisy
