"""This policy evaluates samples again, which shows noise and failures by chance."""

from __future__ import annotations

import math

import numpy as np

from ...problem.candidate import Proposal, scatter
from ...problem.evaluation import Evaluation
from ...problem.solver import Request
from ...problem.types import Array, Categories
from ..noise import Repeat
from ..state import SearchState

# A repeat is offset by this share of a step. That makes it a new point, but gives no new value on
# an exact function.
_OFFSET = 1e-9
_BURST = 3  # This many failures in a row may be an outage, as when all workers are pre-empted.


class Reevaluation:
    def __init__(self, state: SearchState) -> None:
        self.state = state
        self.streak = 0  # This many evaluations in a row have failed.
        # This is the last point whose failure may have been chance.
        self.failed_point: tuple[Array, Categories] | None = None
        # These count such failures since the last retry, and how many the next retry waits for.
        self.doubtful_failures, self.gap = 0, 1

    def reset(self) -> None:
        self.failed_point = None

    @property
    def _is_retry_due(self) -> bool:
        """A failed point is retried, since a good one's repeat misses rare failures and bursts."""
        return (
            self.failed_point is not None and not self.streak and self.doubtful_failures >= self.gap
        )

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
        offset = _OFFSET * (1 + scatter(request.job)) * self.state.steps
        return Repeat(point + offset, value, False, categories)

    def expect(self, repeat: Repeat) -> None:
        if math.isnan(repeat.first_value):
            self.failed_point, self.doubtful_failures = None, 0

    def tell(self, result: Evaluation) -> None:
        proposal, outcome = result.proposal, result.outcome
        if isinstance(proposal, Repeat) and math.isnan(proposal.first_value) and outcome.evaluated:
            if self.failed_point and np.allclose(self.failed_point[0], proposal.point, atol=0):
                self.expect(proposal)  # A replica may hear of the retry only now.
            self.gap = 2 * self.gap if outcome.failed else 1
        elif outcome.failed and outcome.evaluated:
            self.streak += 1
            # A difference lies beside a point that gave a value, so its failure looks like chance.
            is_unexpected = proposal.is_difference and self.state.noise.blames_points
            is_doubtful = is_unexpected or self.streak == _BURST
            if is_doubtful and self.state.noise.sample and self.state.options.uses_values:
                self.failed_point = proposal.point, result.categories
                self.doubtful_failures += 1
        elif outcome.evaluated:
            self.streak = 0


def avoids_duplicates(proposal: Proposal, state: SearchState) -> bool:
    """Return whether a proposal should move off a tried point. Under noise, a repeat is useful."""
    return proposal.must_be_new and not state.noise.is_noisy
