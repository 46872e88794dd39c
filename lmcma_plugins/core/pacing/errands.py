"""Evaluations that belong to neither strand: when one is due, and what its result does."""

from __future__ import annotations

from ..candidate import (
    EXACT_REPEAT,
    HANDOVER,
    NUDGED_REPEAT,
    SCOUT,
    START,
    SWAP,
    TRIAL,
    Candidate,
    Errand,
)
from ..descent.probe import scatter
from ..results.scores import Outcome
from ..types import Picks
from .pace import Pace
from .scene import Scene
from .turns import Turns

_NUDGE = 1e-9  # of a step: a repeat is a new point, but on an exact function not a new value


def due(number: int, scene: Scene, can_nudge: bool) -> Errand | None:
    """The errands that go before both strands. `Turns` hands out the others."""
    rule, opening, gauge = scene.rule, scene.opening, scene.judge.gauge
    if opening.wants_start(rule.displaced):
        return Errand(START, opening.start)
    if opening.scouting:
        return opening.scout(number, rule.scales, scene.generator())
    if not gauge.due or gauge.sample is None:
        return None
    point, picks, value = gauge.sample
    if gauge.suspicious or not can_nudge:
        return Errand(EXACT_REPEAT, point, value, picks)
    nudge = _NUDGE * (1 + scatter(number)) * (rule.relative_sigma * rule.factor.diagonal)
    return Errand(NUDGED_REPEAT, point + nudge, value, picks)


def expect(errand: Errand, scene: Scene, turns: Turns) -> None:
    """One replica has handed it out, so no other need."""
    if errand.purpose == START:
        scene.opening.start_asked = True
    elif errand.purpose in (NUDGED_REPEAT, EXACT_REPEAT):
        scene.judge.gauge.expect_repeat()
    elif errand.purpose == HANDOVER:
        turns.note_handover(scene.rule.epoch)


def apply(
    errand: Errand,
    candidate: Candidate,
    outcome: Outcome,
    gain: float,
    scene: Scene,
    turns: Turns,
    pace: Pace | None,
) -> None:
    """``gain`` is by how much the result has beaten the record."""
    rule, judge, purpose, picks = scene.rule, scene.judge, errand.purpose, candidate.picks
    if purpose in (NUDGED_REPEAT, EXACT_REPEAT):
        share = judge.gauge.compare(errand.note, outcome, purpose == EXACT_REPEAT)
        if share is not None and pace is not None:
            pace.after_repeat(rule, judge, share)
    elif purpose == START:
        _apply_start(errand, picks, outcome, scene)
    elif purpose == SCOUT and not outcome.failed:
        rule.inject(errand.point, judge.priced(outcome))
        if scene.opening.blind:
            rule.narrow(errand.note)
    elif purpose == HANDOVER:
        turns.note_handover(rule.epoch)
        if not outcome.failed:
            rule.settle_on(errand.point, judge.priced(outcome), errand.note)
    elif purpose == TRIAL and pace is not None:
        pace.relief.take(errand, candidate.number, outcome.score, scene)
    elif purpose == SWAP:
        turns.swaps.record(gain)
        if picks and gain > 0:
            scene.choices.take_in(picks, outcome.score)
            if errand.note:  # the samples' numbers suit the old option
                rule.settle_on(errand.point, judge.priced(outcome), errand.note)


def _apply_start(errand: Errand, picks: Picks, outcome: Outcome, scene: Scene) -> None:
    opening, gauge = scene.opening, scene.judge.gauge
    if opening.start_failed and not outcome.failed:
        scene.rule.narrow(1.0)  # the failures were chance, so a scout's short step means nothing
    opening.start_asked, opening.start_failed = True, outcome.failed
    if not outcome.failed:
        scene.rule.compare_start(errand.point, scene.judge.priced(outcome))
    if outcome.finite and gauge.sample is None:
        gauge.sample = errand.point, picks, outcome.value
