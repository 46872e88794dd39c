"""When a population takes over from the rule, which crawls or gains nothing by its restarts."""

from __future__ import annotations

import math

from ..candidate import TRIAL, Errand
from ..evolution.ageing import AgeingRule
from ..results.answer import Evaluation
from ..types import WORST, Score
from .population import Population, founder
from .scene import Scene

_COMMITTED = 0.03  # of the first step sizes: below it, an epoch has chosen its optimum
_WATCH = 50  # horizons over which the pace is taken
_SLOW = 0.015  # of ln sigma a horizon; a bowl has ten times that, and a pyramid a little more
_NOTABLE = 0.05  # of the value: an epoch that gains this much is left alone, however slow
_SAME = 1e-6  # of the value
_FUTILE_EPOCHS = 2  # in a row, which have set no record
_LEAST_PLAN, _USUAL_PLAN = 300, 1000  # evaluations for each number
_WITH_BUDGET, _WITHOUT = 10, 3  # the plan, over the evaluations so far
_REST = 0.5  # of a population's plan, for which the rule then has its turn
_JOINING = 0.8  # of the plan, after which the record is a member; sooner, all would follow it


class Relief:
    def __init__(self) -> None:
        self.population: Population | None = None
        self.rests_until = 0  # evaluations; the rule gets its turn after each population
        self.epoch = 0
        self.record = self.earlier = WORST  # of that epoch, and of those before it
        self.futile = 0  # epochs in a row
        self.mark = (0, math.inf, math.inf)  # results, ln sigma and the record's value back then

    def review(self, rule: AgeingRule, scene: Scene) -> None:
        is_stuck = self._repeats(rule, scene) | self._crawls(rule)
        judge = scene.judge
        if is_stuck and rule.window.restarts and not (self.population or judge.gauge.noisy):
            plan = _plan(scene)
            if judge.evaluations >= self.rests_until and plan >= _LEAST_PLAN * rule.dimension:
                self.population = Population(judge.evaluations, plan, rule.dimension)
        if (population := self.population) and 0 < scene.left < math.inf:  # budgets may be cut
            room = judge.evaluations - population.began + int(scene.left)
            population.plan = min(population.plan, room)

    def claim(self, number: int, best: Evaluation, scene: Scene) -> Errand | None:
        population, evaluations, box = self.population, scene.judge.evaluations, scene.space.box
        if population is None:
            return None
        if not population.is_founded(evaluations):
            name = number
            place = founder(box.decode(best.point), scene.rule.scales.first, box, scene.generator())
        else:
            name, place = population.trial(number, box, scene.generator())
        return Errand(TRIAL, box.encode(place), name, scene.choices.completed(best.picks))

    def take(self, errand: Errand, number: int, score: Score, scene: Scene) -> None:
        """Apply a trial's result. A replica that has no population yet follows the one that has."""
        evaluations, best, box = scene.judge.evaluations, scene.judge.best, scene.space.box
        if self.population is None and evaluations < self.rests_until:
            return
        if self.population is None:
            self.population = Population(evaluations, _plan(scene), scene.space.dimension)
        population = self.population
        population.record(int(errand.note), number, score, box.decode(errand.point), evaluations)
        if population.is_over(evaluations):
            self.population, self.futile = None, 0
            self.rests_until = evaluations + int(_REST * population.plan)
        elif (
            population.progress(evaluations) > _JOINING
            and best
            and best.score < population.ranked[0][0]
        ):
            population.admit(-evaluations, best.score, box.decode(best.point))

    def _repeats(self, rule: AgeingRule, scene: Scene) -> bool:
        """Whether wider windows have only found the same optimum again, or worse ones."""
        if rule.epoch != self.epoch and (best := scene.judge.best) is not None:
            if is_same(self.record[1], self.earlier[1]):
                self.futile = _FUTILE_EPOCHS
            else:
                leads = self.record <= best.score or is_same(self.record[1], best.score[1])
                self.futile = 0 if leads else self.futile + 1
            self.epoch, self.earlier = rule.epoch, min(self.earlier, self.record)
            self.mark = (0, math.inf, math.inf)
        self.record = rule.record
        return self.futile >= _FUTILE_EPOCHS

    def _crawls(self, rule: AgeingRule) -> bool:
        then, log_sigma, earlier = self.mark
        horizons, value = (rule.results - then) / rule.horizon, rule.record[1]
        if horizons < _WATCH and log_sigma < math.log(_COMMITTED):
            return False
        self.mark = rule.results, rule.log_sigma, value
        return (
            log_sigma < math.log(_COMMITTED)
            and log_sigma - rule.log_sigma < _SLOW * horizons
            and abs(earlier - value) < _NOTABLE * abs(value)
        )


def _plan(scene: Scene) -> int:
    """The rest of the budget, unless that is out of all proportion."""
    spent, size = scene.judge.evaluations, scene.space.dimension
    if scene.left == math.inf:
        return max(_WITHOUT * spent, _LEAST_PLAN * size)
    plan = max(_WITH_BUDGET * spent, _USUAL_PLAN * size)
    return max(int(scene.left if scene.left < 2 * plan else plan), 1)


def is_same(first: float, second: float) -> bool:
    return math.isclose(first, second, rel_tol=_SAME)
