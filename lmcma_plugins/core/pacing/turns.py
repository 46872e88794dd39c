"""Which strand gets an evaluation, and what passes between them."""

from __future__ import annotations

import math

import numpy as np

from ..candidate import HANDOVER, Errand
from ..descent.descent import Descent, Situation, Start
from ..descent.frame import Frame
from ..descent.probe import FROM_BEST, FROM_EVOLUTION, FROM_KICK, Probe
from ..evolution.rule import Rule
from ..results.answer import Evaluation
from ..space.choices import ChoiceModel
from ..space.space import Space
from ..tuning import Tuning
from ..types import Picks
from .population import founder
from .relief import Relief, is_same
from .scene import Scene
from .swaps import MOST_OPTIONS, Swaps, branched, jump_length, swapped, wants_branch

_EVOLUTION_TURN = 20  # during a run, one mirrored pair in so many still goes to the evolution
# The share of all evaluations that may go to runs that set no record: as a rule, while an epoch of
# the evolution has failed to beat them, and while there are options that no run has tried.
_DEBT_SHARE, _LEADING_SHARE, _BRANCH_SHARE = 0.04, 0.3, 0.5
_MOST_BRANCHES = 8
_LINE_COST = 4  # evaluations
_SHORTEST_RUN, _POLISH = 3, 12  # iterations: for a run to be worth it, and for the end of a budget
_HANDOVER_SHARE = 1e-6  # of the first step sizes
_COMMITTED = 0.03  # of the first step sizes: below it, a later epoch has chosen its optimum
_NARROW = 0.5  # the same: below it, samples no longer reach the numbers of another option
_BACK_OFF = 1.3  # so that such tries cost next to nothing in a long noisy run
_FRESH_SHARE = 0.75  # of the runs, while they lead, start anywhere
_KICK_SHARE = 0.3  # of new runs start from the best point after a kick, and the rest from the mean
_KICKED_COORDINATES = 1 / 8  # half of the kicks move only this share of them
_KICKED_INTEGERS = 1.5  # that go to a neighbouring value, on average


class Turns:
    def __init__(self, space: Space, tuning: Tuning) -> None:
        self.tuning = tuning
        self.descent = Descent(Frame(np.zeros(0, int), np.zeros(0), space.box))
        self.swaps = Swaps()
        self.sharing = False  # swaps or a population have a large part of the turns
        self.polished = False  # a run has begun near the end of the budget
        self.next_try = 0.0  # evaluations, after a run at whose start small steps said nothing
        self.settled_epoch = -1  # in which the evolution strategy was handed an optimum
        self.leading_record = math.inf  # the last one that a run set without the evolution's help

    @property
    def is_busy(self) -> bool:
        return self.descent.running or self.sharing

    def reframe(self, space: Space, rule: Rule) -> None:
        free = space.continuous if self.tuning.descent else np.zeros(0, int)
        self.descent.reframe(Frame(free, rule.scales.first[free], space.box))
        self.swaps, self.settled_epoch, self.next_try = Swaps(), -1, 0.0

    def claim(self, number: int, scene: Scene, relief: Relief) -> Probe | Errand | None:
        """What a ticket goes to, unless it is the evolution strategy's."""
        descent, rule, judge, best = self.descent, scene.rule, scene.judge, scene.judge.best
        if best is None or best.value == math.inf or rule.epoch == self.settled_epoch:
            return None
        if number // 2 % _EVOLUTION_TURN == _EVOLUTION_TURN - 1:
            return None
        if not descent.running and (start := self._next_start(best, scene)) is not None:
            descent.begin(start, number, rule.relative_sigma, judge.record, rule.in_flight)
        if descent.running:
            probe = descent.propose(
                number, lambda: Situation(judge.record, judge.gauge.spread, judge.strict)
            )
            if not descent.running:
                return self._after_run(best, scene)
            if probe is not None:
                return probe
        return self._errand(number, best, scene, relief)

    def _errand(self, number: int, best: Evaluation, scene: Scene, relief: Relief) -> Errand | None:
        """Also during a run: with many workers, one is nearly always waiting for its probes."""
        rule, judge = scene.rule, scene.judge
        if (
            self.tuning.swaps
            and rule.relative_sigma < _NARROW
            and wants_branch(number, scene.space)
        ):
            picks = scene.choices.completed(best.picks)
            return branched(scene.space, best.point, picks, rule.scales.first, scene.generator())
        # Only from a local optimum: before that, the other strands gain more.
        is_local = judge.best_is_smooth or rule.epoch > 0 or self.swaps.largest_gain > 0
        is_stuck = (
            is_local and best.score < rule.record and self.tuning.swaps and not judge.gauge.noisy
        )
        has_credit = is_stuck and self.swaps.has_credit(best.x.size + len(best.picks))
        self.sharing = has_credit or relief.population is not None
        if is_stuck and self.swaps.wants(number, has_credit):
            picks = scene.choices.completed(best.picks)
            return swapped(scene.space, best.point, picks, rule.scales.first, scene.generator())
        return relief.claim(number, best, scene)

    def note_handover(self, epoch: int) -> None:
        self.settled_epoch, self.descent.running, self.sharing = epoch, False, False

    def reopen(self) -> None:
        """An outside result has beaten the record. If that was settled, a new run is due."""
        if self.settled_epoch >= 0:
            self.settled_epoch, self.descent.forgiven = -1, self.descent.spent

    def _after_run(self, best: Evaluation, scene: Scene) -> Errand | None:
        """Hand the optimum over if the evolution strategy is only on its way there."""
        stage, rule = self.descent.stage, scene.rule
        if stage is not None and not stage.values:
            self.next_try = _BACK_OFF * scene.judge.evaluations
        if stage is None or not scene.judge.best_is_smooth:
            return None
        was_free = self.descent.forgiven > stage.forgiven
        if was_free and (stage.source == FROM_KICK or not stage.began):
            self.leading_record = scene.judge.record
        is_known = self.descent.confirmed and stage.source == FROM_EVOLUTION
        is_bound = rule.epoch == 0 or rule.relative_sigma < _COMMITTED
        if is_known and is_bound and not (scene.space.choices or scene.space.is_partly_discrete):
            return Errand(HANDOVER, best.point, min(_HANDOVER_SHARE, rule.relative_sigma))
        return None

    def _next_start(self, best: Evaluation, scene: Scene) -> Start | None:
        """The best point if no run has been there; else an untried option; else somewhere new."""
        descent, rule, choices = self.descent, scene.rule, scene.choices
        judge, left = scene.judge, scene.left
        size = descent.frame.free.size
        # A short budget gains more from samples than from the first half of a gradient.
        if (
            not size
            or judge.evaluations < max(rule.unit, size // 2, self.next_try)
            or left < _SHORTEST_RUN * (size + _LINE_COST)
        ):
            return None
        is_mixed = scene.space.is_partly_discrete and judge.best_is_smooth
        leads = rule.epoch > 0 and (is_mixed or is_same(judge.record, self.leading_record))
        due = descent.debt <= (_LEADING_SHARE if leads else _DEBT_SHARE) * judge.evaluations
        ending = (
            left < _POLISH * (size + _LINE_COST)
            and not self.polished
            and self.tuning.paced_by_budget
        )
        if (due or ending) and not (judge.best_is_tried or judge.gauge.noisy):
            judge.best_is_tried, self.polished = True, ending
            return Start(best.point, choices.completed(best.picks), FROM_BEST)
        may_branch = (
            best.picks and descent.forgiven and descent.debt <= _BRANCH_SHARE * judge.evaluations
        )
        if may_branch and (picks := _untried(descent.tried, choices, best.picks)):
            return Start(rule.archive.mean(), picks, FROM_EVOLUTION)
        return self._new_start(best, scene, leads) if due else None

    def _new_start(self, best: Evaluation, scene: Scene, leads: bool) -> Start:
        rule, frame, rng = scene.rule, self.descent.frame, scene.generator()
        steps = np.zeros(best.x.size)
        steps[frame.free] = frame.unit * rng.standard_normal(frame.free.size)
        if not (self.descent.debt or leads):  # the mean has hardly moved during a run that was free
            sample = rule.archive.mean() + min(rule.relative_sigma, 1.0) * steps
            return Start(sample, scene.choices.favourites, FROM_EVOLUTION)
        if scene.judge.gauge.noisy or not (leads or rng.random() < _KICK_SHARE):
            return Start(rule.archive.mean(), scene.choices.favourites, FROM_EVOLUTION)
        may_leave = leads and self.tuning.fresh_starts and not scene.space.is_partly_discrete
        if may_leave and rng.random() < _FRESH_SHARE:
            box = scene.space.box
            place = founder(box.decode(best.point), rule.scales.first, box, rng)
            return Start(box.encode(place), scene.choices.favourites, FROM_KICK)
        if rng.random() < 0.5:
            steps *= rng.permutation(steps.size) < 1 + _KICKED_COORDINATES * steps.size
        kicked = best.point + jump_length(rng) * steps
        if (grain := scene.space.grain(best.point)) is not None and grain.any():
            # The descent holds integers fixed, so a kick is its only way to try their neighbours.
            kicked += (
                grain
                * rng.choice((-1, 1), grain.size)
                * (rng.random(grain.size) * np.count_nonzero(grain) < _KICKED_INTEGERS)
            )
        return Start(kicked, scene.choices.completed(best.picks), FROM_KICK)


def _untried(tried: list[Picks], choices: ChoiceModel, picks: Picks) -> Picks | None:
    """The numbers suit the leading option, so another is judged only by a run of its own."""
    if len(tried) >= _MOST_BRANCHES or choices.counts.sum() > MOST_OPTIONS:
        return None
    picks = choices.completed(picks)
    for index, count in enumerate(choices.counts.tolist()):
        for option in range(count):
            if all(earlier[index] != option for earlier in tried):
                return (*picks[:index], option, *picks[index + 1 :])
    return None
