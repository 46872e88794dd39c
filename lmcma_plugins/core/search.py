"""The one search that every front end wraps."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import cast

import numpy as np

from .candidate import (
    START,
    SWAP,
    TRIAL,
    Candidate,
    Errand,
    Origin,
    moved,
)
from .descent.probe import Probe, scatter
from .evolution.ageing import AgeingRule
from .evolution.draw import Draw
from .evolution.elitist import ElitistRule
from .evolution.rule import Rule
from .evolution.scales import Scales
from .evolution.window import Window
from .options import Options
from .pacing import errands
from .pacing.opening import Opening
from .pacing.pace import Pace
from .pacing.relief import Relief
from .pacing.scene import Scene
from .pacing.turns import Turns
from .results.answer import Evaluation
from .results.gauge import RECENT
from .results.judge import Judge
from .results.scores import Outcome
from .space.choices import ChoiceModel
from .space.space import Space
from .space.visits import Identify, Visits
from .types import FEASIBLE, Array, Picks, carried_over

_RETRY_SHARE = 0.9  # of the samples that fail by chance; not all, in case the point is to blame
_LAST_DIGITS = 1e-13  # some storages round there
_KEPT_SHARE = 1e-2  # of the first step sizes, around a descent's best point in a changed space
_NO_POINT = np.zeros(0)


class Search:
    """Proposes points of a `Space`, and applies each result as it arrives. It minimises.

    It trusts its arguments and takes no lock: both are the front end's job. Searches with the same
    space and options are replicas, and may be given each other's candidates in any order.
    """

    def __init__(self, space: Space, x0: Array, options: Options, rng: np.random.Generator) -> None:
        """Where ``x0`` is NaN, the search starts from the middle of the range."""
        self.space, self.options, self.rng = space, options, rng
        self.lineage = 0  # marks its candidates
        self._issued = 0
        self._calm = False  # nothing went before the last sample
        self._judge = Judge(options)
        self._choices = ChoiceModel(space.choices)
        self._visits = None if space.continuous.size else Visits()
        self._opening = Opening(space, x0, options.evaluate_x0)
        self._rule = self._new_rule() if space.dimension else None
        self._pace = Pace(options.tuning) if options.uses_values else None
        self._turns = Turns(space, options.tuning)
        self._reframe()

    # What it knows

    @property
    def evaluations(self) -> int:
        return self._judge.evaluations

    @property
    def best(self) -> Evaluation | None:
        """The best feasible result, or else the least violating one."""
        return self._judge.overall_best

    @property
    def recommendation(self) -> Evaluation | None:
        """`best` on an exact function; on a noisy one, an estimate with its typical value."""
        return self._judge.recommendation(self.space, self._choices.favourites)

    @property
    def mean(self) -> Array:
        """The centre of the strand that leads."""
        judge = self._judge
        return (
            judge.best.x if judge.best and judge.best_is_smooth else self.space.decode(self._centre)
        )

    def point_of(self, x: Array, images: Array) -> Array:
        """The point behind ``x``, given `Space.image_of` it. Where ``x`` is NaN, the centre."""
        point = self.space.encode(x)
        return np.where(
            np.isnan(x),
            self._centre,
            self.space.box.on_image(point, images) if images.any() else point,
        )

    @property
    def sigma(self) -> float:
        return 0.0 if self._rule is None else self._rule.sigma

    @property
    def steps(self) -> Array:
        """About how far samples now lie from the mean along each coordinate."""
        rule = self._rule
        return _NO_POINT if rule is None else rule.relative_sigma * rule.factor.diagonal

    @property
    def recent_changes(self) -> tuple[float, float]:
        """The largest recent step and difference of value. Both are zero at a confirmed optimum."""
        recent = self._judge.gauge.recent
        if self._is_confirmed:
            return 0.0, 0.0
        if self._turns.descent.running or len(recent) < RECENT:
            return math.inf, math.inf
        steps, free = self.steps, self.space.continuous
        longest = float(steps[free].max() if free.size else steps.max(initial=0))
        return longest, max(recent) - min(recent)

    @property
    def _is_confirmed(self) -> bool:
        """Whether two descents from different starts have found the same optimum of all numbers."""
        return self._turns.settled_epoch >= 0

    @property
    def stop_reason(self) -> str | None:
        if self._opening.hopeless and not self.options.restarts:
            return "no evaluation has given a value"
        if not self.options.restarts and self._is_confirmed:
            return "two descents have found the same optimum"
        if self._rule is None or self._turns.descent.running:
            return None
        return self._rule.stop_reason

    @property
    def _centre(self) -> Array:
        return _NO_POINT if self._rule is None else self._rule.archive.mean()

    # Proposing

    def propose(self, identify: Identify = np.ndarray.tobytes) -> Candidate:
        """The next candidate by the search's own count. It never waits.

        Where a host rounds the numbers, ``identify`` tells which values are then the same.
        """
        number, rule = self._issued, self._rule
        if self._calm and rule is not None and rule.ready:  # the rest of a burst of samples
            self._issued, draw = number + 1, rule.ask(self.rng)
            return Candidate(self.space.decode(draw.point), (), number, draw, self.lineage)
        special = self._special(number, None)
        self._calm = special is None and self._is_plain and not self._turns.is_busy
        return self._hand_out(number, special or self._draw(number, None), None, identify)

    def propose_many(self, count: int) -> list[Candidate]:
        """As many calls of `propose`, at a lower cost."""
        rule, candidates = self._rule, list[Candidate]()
        while len(candidates) < count and not (candidates and self._calm):
            candidates.append(self.propose())
        if rule is not None and len(candidates) < count:
            draws = rule.ask_many(self.rng, count - len(candidates))
            rows = self.space.decode_all([draw.point for draw in draws])
            for number, (x, draw) in enumerate(zip(rows, draws, strict=True), self._issued):
                candidates.append(Candidate(x, (), number, draw, self.lineage))
            self._issued += len(draws)
        return candidates

    def propose_numbered(self, number: int, seed: int) -> Candidate:
        """The candidate for a number that a host assigns. Replicas should share the seed."""
        special = self._special(number, seed)
        if special is not None and self._rule is not None:
            self._rule.pass_over(number)
        return self._hand_out(number, special or self._draw(number, seed), seed, np.ndarray.tobytes)

    def expect(self, candidate: Candidate) -> None:
        """Learn that another replica has handed a candidate out, so as not to repeat its work."""
        self._issued = max(self._issued, candidate.number + 1)
        self._expect(candidate._origin, candidate.number)
        if self._visits is not None:
            self._visits.add(candidate.x.tobytes(), candidate.picks)

    def _special(self, number: int, seed: int | None) -> Errand | Probe | None:
        """What goes before a sample, if anything."""
        if self._rule is None:
            return None
        scene = self._scene(self._rule, number, seed)
        errand = errands.due(number, scene, can_nudge=self._visits is None)
        return errand or (
            self._turns.claim(number, scene, self._pace.relief) if self._pace else None
        )

    def _scene(self, rule: Rule, number: int, seed: int | None = None) -> Scene:
        left = (self.options.budget or math.inf) - self._judge.evaluations
        generator = partial(self._generator, number, seed)
        return Scene(self.space, rule, self._choices, self._judge, self._opening, left, generator)

    def _draw(self, number: int, seed: int | None) -> Draw:
        rule = self._rule
        if rule is None:
            return Draw(number, 0, 0, _NO_POINT, _NO_POINT, 0.0, 0.0, ())
        if self.space.grain_varies:
            rule.scales.least = self._scales(self._centre).least
        epoch = rule.epoch
        draw = rule.ask(self.rng) if seed is None else rule.ask_numbered(number, seed)
        if rule.epoch != epoch:
            self._choices.restart()
        return draw

    def _hand_out(
        self, number: int, origin: Origin, seed: int | None, identify: Identify
    ) -> Candidate:
        self._issued = max(self._issued, number + 1)
        picks: Picks = ()
        if not isinstance(origin, Draw):
            self._expect(origin, number)
            picks = origin.picks
        if self.space.choices and not picks:
            picks = self._choices.pick(self._generator(number, seed))
        if self._visits is not None and isinstance(origin, Draw) and not self._judge.gauge.noisy:
            rng = self._generator(-number - 1, seed)
            origin.point, picks = self._visits.claim_nearby(
                self.space, origin.point, picks, rng, identify
            )
        is_start = isinstance(origin, Errand) and origin.purpose == START
        x = self._opening.x0 if is_start else self.space.decode(origin.point)
        return Candidate(x, picks, number, origin, self.lineage)

    def _expect(self, origin: Origin, number: int) -> None:
        if isinstance(origin, Probe):
            self._turns.descent.expect(origin, number)
        elif isinstance(origin, Errand) and self._rule is not None:
            errands.expect(origin, self._scene(self._rule, number), self._turns)

    def _generator(self, key: int, seed: int | None) -> np.random.Generator:
        return self.rng if seed is None else np.random.default_rng([seed, abs(key), 1 + (key < 0)])

    # Taking results

    def report(
        self,
        candidate: Candidate,
        value: float,
        constraints: Array | None = None,
        steps: int | None = None,
    ) -> None:
        """Apply a candidate's result. NaN is a failure, and constraints hold at zero or below.

        ``steps`` is how far an evaluation got that was stopped early, and ``value`` then its last.
        """
        origin, judge = candidate._origin, self._judge
        if (
            constraints is None
            and steps is None
            and self._rule
            and self._is_routine(candidate, value)
        ):
            self._rule.tell(cast(Draw, origin), (FEASIBLE, value))
            self._note_samples([candidate], [value], self._rule)
            return
        self._calm = False
        if candidate.number >= self._issued or self._visits is not None:
            self.expect(candidate)
        result = Outcome(value, constraints, steps)
        record, smooth = judge.record, isinstance(origin, Probe) and bool(origin.stage.values)
        judge.evaluations += 1
        judge.offer(candidate.x, candidate.picks, result, origin.point, smooth)
        if isinstance(origin, Draw):
            self._apply_sample(origin, candidate.picks, result)
        elif isinstance(origin, Probe):
            judge.gauge.failure_countdown -= result.failed
            lost = result.failed and not judge.gauge.blames_points
            self._turns.descent.record(origin, candidate.number, result.numbers, lost, self._issued)
        elif self._rule is not None:
            scene, gain = self._scene(self._rule, candidate.number), record - judge.record
            errands.apply(origin, candidate, result, gain, scene, self._turns, self._pace)
        if self._opening.blind:
            self._opening.note(result.failed)
        if not isinstance(origin, Probe):
            self._turns.descent.wait()

    def report_many(
        self,
        candidates: Sequence[Candidate],
        values: Sequence[float],
        constraints: Sequence[Array | None] | None = None,
    ) -> None:
        """As many calls of `report`, at a lower cost."""
        routine, numbers = [], []
        for index, (candidate, value) in enumerate(zip(candidates, values, strict=True)):
            if constraints is None and self._is_routine(candidate, value):
                routine.append(candidate)
                numbers.append(value)
            else:
                self.report(candidate, value, constraints[index] if constraints else None)
        if routine and self._rule is not None:
            draws = cast("list[Draw]", [candidate._origin for candidate in routine])
            self._rule.tell_many(draws, [(FEASIBLE, value) for value in numbers])
            self._note_samples(routine, numbers, self._rule)

    def _is_routine(self, candidate: Candidate, value: float) -> bool:
        """Most results are a sample's plain value, and skip what the other kinds need."""
        return (
            type(candidate._origin) is Draw
            and self._is_plain
            and -math.inf < value < math.inf
            and candidate.number < self._issued
        )

    def _note_samples(self, candidates: list[Candidate], values: list[float], rule: Rule) -> None:
        judge, lowest = self._judge, min(values)
        if judge.best is None or (FEASIBLE, lowest) < judge.best.score:
            best = candidates[values.index(lowest)]
            judge.offer(best.x, (), Outcome(lowest), best._origin.point, smooth=False)
        judge.evaluations += len(values)
        judge.gauge.observe(candidates[-1]._origin.point, (), values)
        self._opening.blind = False
        if self._pace is not None:
            if self._pace.collect(values, rule):
                self._pace.review(self._scene(rule, self._issued))
            if self._turns.descent.running:
                self._turns.descent.wait(len(values))

    def reject(self, candidate: Candidate, constraints: Array) -> None:
        """A candidate breaks constraints that are known beforehand, and will not be evaluated."""
        origin = candidate._origin
        if isinstance(origin, Probe):
            self._turns.descent.record(origin, candidate.number, None, False, self._issued)
        elif isinstance(origin, Errand) and origin.purpose == SWAP:
            self._turns.swaps.record(0.0)
        elif isinstance(origin, Errand) and origin.purpose == TRIAL and self._pace and self._rule:
            scene = self._scene(self._rule, candidate.number)
            self._pace.relief.take(origin, candidate.number, Outcome(0.0, constraints).score, scene)
        elif isinstance(origin, Draw) and self._rule is not None:
            self._rule.tell_uncounted(origin, Outcome(0.0, constraints).score)

    def take_in(
        self,
        x: Array,
        picks: Picks,
        value: float,
        constraints: Array | None = None,
        steps: int | None = None,
    ) -> None:
        """Apply a result that no replica proposed. ``x`` is NaN where it says nothing."""
        self._calm = False
        point, result = self.space.encode(x, self._centre), Outcome(value, constraints, steps)
        known = ~np.isnan(x)
        x = x if known.all() else np.where(known, x, self.space.decode(point))
        self._judge.tally(x, picks, result)
        self._judge.evaluations += 1
        record = self._judge.record
        self._judge.offer(x, picks, result, point, smooth=False)
        if self._judge.record < record:
            self._turns.reopen()
        self._opening.blind &= result.failed
        if self._visits is not None:
            self._visits.add(x.tobytes(), picks)
        if picks:
            self._choices.take_in(picks, result.score)
        if self._rule is not None and known.any():
            self._rule.inject(point, self._judge.priced(result))
        self._turns.descent.wait()

    def as_evaluated(
        self, candidate: Candidate, x: Array, picks: Picks, slack: Array | float
    ) -> Candidate:
        """The candidate, moved to where a host evaluated it. ``x`` is NaN where it went unused.

        A difference within ``slack``, or in the last digits, is only the host's rounding.
        """
        origin = candidate._origin
        kept = np.abs(x - candidate.x) <= slack + _LAST_DIGITS * np.abs(x)
        if not kept.all():
            origin = moved(origin, kept, np.isnan(x), self.space.encode(x, self._centre))
            x = np.where(np.isnan(x), candidate.x, x)
        return Candidate(x, picks, candidate.number, origin, candidate.lineage)

    def _apply_sample(self, draw: Draw, picks: Picks, result: Outcome) -> None:
        rule, judge = self._rule, self._judge
        if result.finite:
            judge.gauge.observe(draw.point, picks, [result.value])
        elif result.failed:
            judge.gauge.observe_failure()
        if result.failed and (self._opening.blind or not judge.gauge.blames_points):
            if rule is not None:
                rule.tell_lost(
                    draw, again=not self._opening.blind and scatter(self._issued) < _RETRY_SHARE
                )
            return
        score = judge.priced(result)
        if rule is not None:
            epoch = rule.epoch
            rule.tell(draw, score)
            if rule.epoch != epoch:
                self._choices.restart()
            if self._pace is not None and result.finite:
                if self._pace.collect([result.value], rule):
                    self._pace.review(self._scene(rule, self._issued))
                self._pace.adjust_prices(rule, judge, result)
        if picks:
            self._choices.tell(picks, score)

    # Changing the problem

    def expect_rejections(self, start_is_feasible: bool) -> None:
        """Some constraints are checked before an evaluation: see `reject`."""
        self._judge.strict = True
        if start_is_feasible and self._rule is not None:
            # Otherwise a small feasible region around the start would be sought further away.
            self._rule.compare_start(self._opening.start, (FEASIBLE, math.inf))

    def assume_noise(self) -> None:
        """The user says that values are noisy, so the search need not find out."""
        self._judge.gauge.assume_noise()

    def trust_ranks_only(self) -> None:
        """Values from different times do not compare, so go on as the preset "ranks"."""
        if self.options.uses_values:
            self.options, self._pace = replace(self.options, preset="ranks"), None
            self._judge.gauge.measures_noise = self._judge.uses_prices = False
            self._turns = Turns(self.space, self.options.tuning)

    def narrow(self, share: float) -> None:
        """Trust the results that were taken in to lie within this share of the first step sizes.

        The start is still tried, and the steps grow back if they prove too short.
        """
        self._opening.start_due = True
        if self._rule is not None:
            self._rule.narrow(share)

    def change_limits(self, budget: int | None, restarts: bool) -> None:
        self.options = replace(self.options, budget=budget, restarts=restarts)
        if isinstance(self._rule, AgeingRule):
            self._rule.window.restarts = restarts

    def change_grain(self, grain: Array) -> None:
        """The gaps between a host's rounded values have changed around the mean."""
        if self._rule is not None:
            self._rule.scales.least = Scales.of(self.space.sigma0, None, grain).least

    def change_space(self, space: Space, x0: Array, numbers: Array, choices: Sequence[int]) -> None:
        """Go on in another space. Each of its numbers and choices gives its old index, or -1.

        New numbers start from ``x0``. The others keep their progress, unless their range has
        changed near the search.
        """
        if self._rule is not None and self._judge.best_is_smooth and (best := self._judge.best):
            self._rule.settle_on(
                best.point, best.score, min(_KEPT_SHARE, self._rule.relative_sigma)
            )
        old, centre = self.space, self._centre
        self.space = space
        self._choices.reshape(space.choices, choices)
        self._visits = None if space.continuous.size else Visits()
        self._opening.place(space, x0)
        start = space.encode(carried_over(old.decode(centre), numbers, x0))
        self._judge.change_space(numbers, space.decode(start), choices)
        if self._rule is not None:
            source = np.where(space.unsettled(old, centre, numbers), -1, numbers)
            self._rule.reshape(source, start, self._scales(start))
        elif space.dimension:
            self._rule = self._new_rule()
        self._reframe()

    def _reframe(self) -> None:
        # Samples then need neither picks nor a look at earlier points, which allows short cuts.
        self._is_plain = self._visits is None and not self.space.choices
        self._calm = False
        if self._rule is not None and self.options.uses_values:
            self._turns.reframe(self.space, self._rule)
        if self._pace is not None:
            self._pace.relief = Relief()

    def _scales(self, point: Array) -> Scales:
        space = self.space
        return Scales.of(space.sigma0, space.box.widest_step(), space.grain(point))

    def _new_rule(self) -> Rule:
        options, start = self.options, self._opening.start
        if options.preset == "paper":
            return ElitistRule(start, self._scales(start), options.workers)
        window = Window(options.window, options.restarts)
        return AgeingRule(start, self._scales(start), options.workers, window, options.tuning)
