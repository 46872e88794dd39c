"""This policy says when SPSA takes the place of the evolution strategy, and who shares a seed.

Ranks lead to the lowest median, and skewed noise puts the lowest mean elsewhere. So SPSA runs from
the start if the objective takes a seed, and otherwise once skewed noise has stalled the ranks.
"""

from __future__ import annotations

import math

import numpy as np

from ...es.window import GROWTH
from ...problem.candidate import Outside, Proposal, seed_from
from ...problem.evaluation import Evaluation
from ...problem.solver import Cause, Request, RunEnded
from ...problem.types import FEASIBLE, WORST, Array, Plain
from ...solvers.spsa.pairs import MirroredPoint
from ...solvers.spsa.solver import Spsa, SpsaStart
from ..evolution.opening import Scout
from ..evolution.strategy import Restart
from ..noise import NoiseEstimate
from ..state import Pairs, SearchState

_WIDENING = 4  # SPSA's unit is up to this many of the samples' steps, which noise has shrunk.
# A stall lasts this many samples for each parameter, without and with seeds.
_PATIENCE, _SEEDED_PATIENCE = 240, 120
_BACK_OFF = 4  # After ranks have taken over again, SPSA waits this many times as long.
_DOMINANT = 0.55  # Above this share of noise, a stall is due to the noise.
_BLOCK, _MOST_BLOCKS = 60, 16
# These are shares of the range between the deciles: Kelly's skew, twice its error, and a fall.
_SKEW, _CHANCE, _STALLED = 0.15, 0.25, 0.05


class SpsaPolicy:
    def __init__(self, state: SearchState) -> None:
        self.state = state
        self.is_enabled = state.options.uses_values
        state.pairs.is_on = state.pairs.is_seeded = self.is_enabled and state.options.stochastic
        self.has_run = False
        self.looks_exact = False  # So far, no seed has changed a value.
        self.is_smooth = False  # A run on one seed has ended in a smooth basin.
        self.has_kinks = False  # Such a run has ended at a kink or a step.
        self.has_yielded = False  # Ranks have taken over once, while the noise was small.
        self.watch = SkewWatch()
        # This holds the seed, the best value and the best point of a run.
        self.found: tuple[int, float, Array] | None = None

    def disable(self) -> None:
        self.is_enabled, self.state.pairs = False, Pairs()

    def end(self) -> None:
        """End the present run. The next one begins wherever the evolution strategy is then."""
        self.state.pairs.solver, self.state.pairs.has_settled = None, False

    def _solver(self) -> Spsa:
        state, pairs = self.state, self.state.pairs
        if pairs.solver is None:
            sigma = state.es.relative_sigma
            unit = state.es.diagonal * min(_WIDENING * sigma, max(sigma, 1.0))
            start = SpsaStart(state.es.mean, unit, pairs.is_seeded)
            pairs.solver, self.has_run = Spsa(state.domain), True
            pairs.solver.begin(start, state.conditions)
        return pairs.solver

    # Proposing

    def propose(self, request: Request) -> Proposal | None:
        """Return a point of a pair, or None while the evolution strategy samples."""
        state = self.state
        if not state.is_paired:
            return None
        categories = state.es.draw_categories(request) if state.space.choices else ()
        point = self._solver().ask(request, state.conditions, {})
        point.categories = point.categories or categories  # A pair's second point has the first's.
        return point

    def expect(self, proposal: Proposal, job: int) -> None:
        if proposal.is_paired and self.state.is_paired:
            self._solver().expect(proposal, job, self.state.workers)

    def seed_of(self, proposal: Proposal, request: Request, search_id: int) -> int | None:
        """Return the seed of a job. Points that are compared with each other share one."""
        if not self.state.options.stochastic:
            return None
        key = proposal.seed_key if self.state.shares_seeds else None
        words = (0, request.job) if key is None else (proposal.seed_stream, key)
        return seed_from(search_id if request.seed is None else request.seed, *words)

    # Results

    def tell(self, result: Evaluation) -> bool:
        """Take in any solver's result. Return whether SPSA has ended, or jumped to a new mean."""
        state, pairs, proposal, outcome = (
            self.state,
            self.state.pairs,
            result.proposal,
            result.outcome,
        )
        if not (self.is_enabled and state.es.has_numbers):
            return False
        before = pairs.solver and pairs.solver.approximation
        if not pairs.is_on:
            pairs.is_on = self._is_due(result)
        elif isinstance(proposal, MirroredPoint):
            self._tell_pair(result)
        elif isinstance(proposal, Outside) and result.is_best and pairs.solver is not None:
            pairs.solver.challenge(proposal.point)
        elif isinstance(proposal, Scout) and state.es.opening.lacks_value:
            if outcome.evaluated and not outcome.failed:
                self.end()  # The evolution strategy moves to this first value.
        elif (key := proposal.seed_key) is not None and outcome.score[0] == FEASIBLE:
            lowest = self.found[1] if self.found and self.found[0] == key else math.inf
            if outcome.value < lowest:
                self.found = key, outcome.value, proposal.point
        return before is not None and (
            pairs.solver is None or pairs.solver.approximation is not before
        )

    def _is_due(self, result: Evaluation) -> bool:
        state, proposal, noise = self.state, result.proposal, self.state.noise
        if (
            noise.has_noisy_values
            and proposal.is_sample
            and result.outcome.finite
            and self.watch.misleads(result.outcome.value, state.space.dimension, noise)
        ):
            return True
        if (
            isinstance(proposal, MirroredPoint)
            and proposal.is_shared
            and not (state.options.stochastic or self.has_run)
        ):
            return True  # Another replica has seen it first.
        return self.looks_exact and noise.is_noisy

    def _tell_pair(self, result: Evaluation) -> None:
        state, pairs, spsa = self.state, self.state.pairs, self._solver()
        spsa.tell(result, state.conditions)
        self._review_settling(spsa)
        if (tests := spsa.seed_tests) is None:
            if spsa.approximation.has_calmed:
                # Noise that falls with the value has the same optimum, and ranks are quicker.
                sigma = state.es.relative_sigma * spsa.approximation.calming**0.5
                state.es.move_to(spsa.mean, WORST, sigma)
                pairs.is_on, self.watch = False, SkewWatch(_BACK_OFF * self.watch.patience)
                self.end()
            return
        self.looks_exact = tests.other == 0 and not state.noise.is_noisy
        pairs.is_seeded = not tests.is_ignored
        if tests.other:
            state.noise.confirm_noise()
        if self.looks_exact or not pairs.is_seeded:
            pairs.is_on = False
            self.end()

    def _review_settling(self, spsa: Spsa) -> None:
        state = self.state
        state.pairs.has_settled = not state.options.restarts and spsa.approximation.has_settled(
            state.workers.average
        )

    def run_ended(self, end: RunEnded) -> None:
        """Let the best point of a run on one seed challenge SPSA's mean."""
        if not self.state.is_paired:
            return
        self.is_smooth |= end.cause is Cause.SMOOTH
        self.has_kinks |= end.cause is Cause.STUCK
        if (spsa := self.state.pairs.solver) is not None and self.found is not None:
            spsa.challenge(self.found[2])
        self.found = None

    # Handing back to the evolution strategy

    @property
    def may_yield(self) -> bool:
        """This is true if the seed changes values far less than the points of a pair differ."""
        spsa = self.state.pairs.solver
        if spsa is None or spsa.seed_tests is None or self.has_yielded or self.is_smooth:
            return False
        return spsa.seed_tests.is_quiet(math.sqrt(spsa.approximation.square))

    def yield_to_ranks(self, is_kinked: bool) -> Restart:
        """Hand over until noise stalls the ranks, which learn a shape and leave shallow basins."""
        self.state.pairs.is_on, self.has_yielded = False, True
        self.watch = SkewWatch(_SEEDED_PATIENCE, needs_skew=False)
        # A mean of few parents would stick on a kink.
        return Restart(self.state.mean, window_growth=GROWTH if is_kinked else None)

    def prolong(self) -> bool:
        """Let SPSA go on for longer. Return False if the evolution strategy is sampling instead."""
        pairs = self.state.pairs
        if self.state.is_paired:
            pairs.has_settled = False
            if pairs.solver is not None:
                pairs.solver.prolong()
        return self.state.is_paired

    # Storing

    def to_record(self) -> Plain:
        pairs = self.state.pairs
        return {
            "is_on": pairs.is_on,
            "is_seeded": pairs.is_seeded,
            "looks_exact": self.looks_exact,
            "solver": pairs.solver and pairs.solver.to_record(),
        }

    def restore(self, record: Plain) -> None:
        pairs = self.state.pairs
        pairs.is_on, pairs.is_seeded = record["is_on"], record["is_seeded"]
        self.looks_exact = record["looks_exact"]
        if pairs.is_seeded and not (pairs.is_on or self.looks_exact):
            self.yield_to_ranks(is_kinked=False)
        if record["solver"] is not None:
            spsa = self._solver()
            spsa.restore(record["solver"], self.state.conditions)
            self._review_settling(spsa)


class SkewWatch:
    """This detects a stall under skewed noise, where ranks seek the median and miss the mean."""

    def __init__(self, patience: int = _PATIENCE, needs_skew: bool = True) -> None:
        self.values: list[float] = []
        # Each block of values has its median, its range between the deciles and its skew.
        self.blocks: list[tuple[float, float, float]] = []
        self.patience = patience  # Progress would show within this many samples for each parameter.
        self.needs_skew = needs_skew  # With seeds, any stall under noise is a reason for SPSA.

    def misleads(self, value: float, size: int, noise: NoiseEstimate) -> bool:
        self.values.append(value)
        span = self.patience * size
        if len(self.values) < max(_BLOCK, span // _MOST_BLOCKS):
            return False
        values, self.values, count = self.values, [], span // len(self.values)
        with np.errstate(all="ignore"):
            low, middle, high = np.quantile(values, (0.1, 0.5, 0.9)).tolist()
        skew = (high + low - 2 * middle) / (high - low) if high > low else 0.0
        self.blocks = [*self.blocks, (middle, high - low, skew)][-count:]
        if len(self.blocks) < count or noise.noise_share < _DOMINANT:
            return False
        levels, ranges, skews = zip(*self.blocks, strict=True)
        fall = np.mean(levels[: count // 2]) - np.mean(levels[count // 2 :])
        # A restart makes the values rise far beyond their range, which is no stall.
        is_stalled = -min(ranges) < fall < _STALLED * min(ranges)
        is_skewed = abs(sum(skews)) > _SKEW * count + _CHANCE * count**0.5
        return bool(is_stalled and (is_skewed or not self.needs_skew))
