"""The switch between the ageing rule and the paired one, and what passes between them."""

from __future__ import annotations

import math

import numpy as np

from ....proposal import Outside
from ....restarts.epochs import GROWTH, Restart
from ....results.view import Report, View
from ....stored import stored
from ....types import FEASIBLE, WORST, Array
from ..rule import Rule
from .approximation import SEEDED_WIDTH, Approximation
from .evidence import SeedEvidence, SkewWatch
from .rule import PairedRule
from .twin import Twin

_PATIENCE = 4  # times as long before pairs get another try
_SEEDED_PATIENCE = 120  # samples for each parameter
_WIDENING = 4  # of the samples' steps, which noise has shrunk


@stored(
    "pairing",
    "is_on is_seeded is_noisy looks_exact is_smooth has_yielded rule watch found has_settled point",
)
class Pairing:
    """With seeds it is on from the start, until they prove to be of no help."""

    def __init__(self, is_seeded: bool) -> None:
        self.is_on = self.is_seeded = is_seeded
        self.is_noisy = self.looks_exact = False  # so far, no seed has changed a value
        self.is_smooth = False  # a run on one seed has ended in a smooth basin
        self.has_yielded = False  # to ranks, while the noise was small
        self.rule: PairedRule | None = None  # from its first twin
        self.point = np.zeros(0)  # that rule's mean, in the search space
        self.watch, self.has_settled = SkewWatch(), False
        self.found: tuple[int, float, Array] | None = None  # a run's seed, lowest value and point

    @property
    def has_seen_noise(self) -> bool:
        return self.is_noisy or bool(self.rule and self.rule.evidence and self.rule.evidence.other)

    def begun(self, ranks: Rule, results: View) -> PairedRule:
        """From where the ageing rule is."""
        if self.rule is None:
            share, place = ranks.relative_sigma, results.space.box.decode(ranks.archive.mean())
            unit = ranks.factor.diagonal * min(_WIDENING * share, max(share, 1.0))
            width = SEEDED_WIDTH if self.is_seeded else 1.0
            self.point = ranks.archive.mean()
            evidence = SeedEvidence() if self.is_seeded else None
            self.rule = PairedRule(Approximation(place, unit, width), evidence)
        return self.rule

    def end(self) -> None:
        """It begins again, from wherever the ageing rule is then."""
        self.rule, self.has_settled = None, False

    def observe(self, result: Report, ranks: Rule, results: View) -> None:
        proposal, outcome, noise = result.proposal, result.outcome, results.noise
        if not self.is_on:
            is_due = False
            if noise.noisy and proposal.is_sample and outcome.finite:
                is_due = self.watch.misleads(outcome.value, results.space.dimension, noise)
            # Another replica may have seen it first.
            is_first = not (results.options.stochastic or self.point.size)
            is_followed = isinstance(proposal, Twin) and bool(proposal.is_shared) and is_first
            self.is_on = is_due or is_followed or (self.looks_exact and noise.noisy)
        elif isinstance(proposal, Twin):
            rule = self.begun(ranks, results)
            rule.observe(proposal, result, results)
            state, workers = rule.approximation, results.workers.average
            self.point = results.space.box.encode(state.mean)
            self.has_settled = not results.options.restarts and state.has_settled(workers)
            if rule.evidence is None and state.has_calmed:
                # The noise falls with the value, so it has the same optimum, and ranks are quicker.
                ranks.settle_on(self.point, WORST, ranks.relative_sigma * state.calming**0.5)
                self.is_on, self.watch = False, SkewWatch(_PATIENCE * self.watch.patience)
                self.end()
            if (evidence := rule.evidence) is not None:
                self.looks_exact = evidence.other == 0 and not noise.noisy
                self.is_seeded = not evidence.is_ignored
                if self.looks_exact or not self.is_seeded:
                    self.is_on, self.rule, self.is_noisy = False, None, bool(evidence.other)
        elif isinstance(proposal, Outside) and result.is_best and self.rule is not None:
            self.rule.challenge(proposal.point)
        elif (key := proposal.seed_key) is not None and outcome.score[0] == FEASIBLE:
            lowest = self.found[1] if self.found and self.found[0] == key else math.inf
            if outcome.value < lowest:
                self.found = key, outcome.value, proposal.point

    def go_on(self) -> None:
        """For half as long again. A new start would lose the average."""
        self.has_settled = False
        if self.rule is not None:
            self.rule.approximation.age /= 2

    @property
    def may_yield(self) -> bool:
        if self.rule is None or self.rule.evidence is None or self.has_yielded or self.is_smooth:
            return False
        return self.rule.evidence.is_quiet(math.sqrt(self.rule.approximation.square))

    def yield_to_ranks(self, is_kinked: bool) -> Restart:
        """Until noise stalls them. Ranks learn a shape, and leave shallow basins."""
        self.is_on, self.has_yielded, self.is_noisy = False, True, True
        self.watch = SkewWatch(_SEEDED_PATIENCE, needs_skew=False)
        return Restart(self.point, window=GROWTH if is_kinked else None)  # few parents stick there

    def after_run(self, is_smooth: bool) -> None:
        self.is_smooth |= is_smooth
        if self.rule is not None and self.found is not None:
            self.rule.challenge(self.found[2])
        self.found = None
