"""One process's copy of a study's search, built from the finished trials alone."""

from __future__ import annotations

import dataclasses
import math
import random
import warnings
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from optuna.trial import FrozenTrial, TrialState

from ..core.choices import ChoiceModel
from ..core.options import Options
from ..core.rule import Rule
from ..core.types import UNFINISHED, WORST, Array, Draw, Score, score_of
from . import host
from .catalogue import Catalogue, numeric_names
from .record import DamagedRecordError, Record, from_attributes
from .space import Coordinates

Reader = Callable[[int], FrozenTrial | None]


def score_of_trial(trial: FrozenTrial, sign: float) -> Score:
    if trial.state == TrialState.COMPLETE and trial.value is not None:
        return score_of(sign * trial.value, host.violation(trial))
    if trial.state != TrialState.PRUNED:
        return WORST
    # Values from different steps do not compare: the longer a trial lasted, the better.
    step = trial.last_step
    if step is None:
        return UNFINISHED + 0.75, 0.0
    return UNFINISHED + 1 / (2 + step), score_of(sign * trial.intermediate_values[step])[1]


class Replica:
    def __init__(
        self, options: Options, x0: Mapping[str, Any], sigma0: float, seed: int, sign: float
    ) -> None:
        self.options, self.x0, self.sigma0, self.sign = options, x0, sigma0, sign
        self.seed = seed
        self.seed_trial = math.inf  # all replicas adopt the seed of the earliest record
        self.catalogue = Catalogue()
        self.coordinates = Coordinates({}, sigma0)
        self.rule: Rule | None = None  # until a numeric parameter is known
        self.choices = ChoiceModel()
        self.epoch = 0
        self.cursor = 0  # trials below it are applied, or in `unfinished`
        self.unfinished: set[int] = set()
        self.layouts: dict[tuple[int, ...], list[str]] = {}
        self.sampled: dict[int, tuple[Coordinates, Array]] = {}  # this process's open trials
        self.warned = False

    def has_applied(self, number: int) -> bool:
        return number < self.cursor and number not in self.unfinished

    def catch_up(self, read: Reader, newest: int) -> None:
        while self.cursor <= newest or read(self.cursor) is not None:
            self.unfinished.add(self.cursor)
            self.cursor += 1
        for number in sorted(self.unfinished):
            trial = read(number)
            if trial is not None and trial.state.is_finished():
                self._apply(trial, read)
                self.unfinished.remove(number)
                self.sampled.pop(number, None)

    def sample(self, number: int) -> tuple[dict[str, Any], Record]:
        params: dict[str, Any] = {}
        if self.rule is None:
            draw = Draw(number, 0, 0, np.zeros(0), np.zeros(0), 0.0, 0.0, ())
        else:
            if self.coordinates.grain_varies:
                self.rule.scales.least = self.coordinates.scales(self.rule.archive.mean()).least
            draw = self.rule.ask_numbered(number, self.seed)
            self._follow_epoch(self.rule)
            values = self.coordinates.values(draw.point)
            self.sampled[number] = self.coordinates, values
            params = self.coordinates.params(values)
        if self.catalogue.categorical:
            rng = random.Random(f"{self.seed}/{number}")
            for name, distribution in self.catalogue.categorical.items():
                params[name] = distribution.choices[self.choices.pick(name, rng.random())]
        return params, Record(draw, self.seed, tuple(sorted(self.catalogue.sources)))

    def drawn_value(self, number: int, name: str) -> float | None:
        """What the search drew for a parameter of a running trial, if anything."""
        coordinates, values = self.sampled.get(number, (None, None))
        if coordinates is None or values is None or name not in coordinates.index:
            return None
        return float(values[coordinates.index[name]])

    def _apply(self, trial: FrozenTrial, read: Reader) -> None:
        record, names = self._read_record(trial, read)
        if trial.state == TrialState.FAIL and not (record and record.failed):
            return  # its worker was lost, which says nothing about the point
        self._extend(trial)
        score = score_of_trial(trial, self.sign)
        if record is not None and trial.number < self.seed_trial:
            self.seed, self.seed_trial = record.seed, trial.number
        if self.rule is not None:
            values = self.coordinates.read(trial.params)
            if record is not None:
                self.rule.tell(self._as_evaluated(self.rule, record.draw, names, values), score)
                self._follow_epoch(self.rule)
            elif not np.isnan(values).all():
                mean = self.rule.archive.mean()
                point = np.where(np.isnan(values), mean, self.coordinates.point(values, mean))
                self.rule.inject(point, score)
        picks = {
            name: int(distribution.to_internal_repr(trial.params[name]))
            for name, distribution in self.catalogue.categorical.items()
            if name in trial.params and host.contains(distribution, trial.params[name])
        }
        self.choices.tell(picks, score, injected=record is None)

    def _follow_epoch(self, rule: Rule) -> None:
        if rule.epoch != self.epoch:
            self.epoch = rule.epoch
            self.choices.restart()

    def _read_record(self, trial: FrozenTrial, read: Reader) -> tuple[Record | None, list[str]]:
        """Return the trial's own record, if it has one, and the names of its coordinates."""
        try:
            record = from_attributes(trial.system_attrs, trial.number)
            # A record from another number was copied: by a retry, or along with another study.
            if record and record.draw.ticket in (trial.number, *host.retried_numbers(trial)):
                names = self._layout(record.sources, read)
                if len(names) != record.draw.point.size:
                    raise DamagedRecordError("it does not match the study's parameters")
                return record, names
        except DamagedRecordError as error:
            if not self.warned:
                self.warned = True
                warnings.warn(
                    f"The sampler's record of trial {trial.number} is damaged ({error}). This "
                    "trial, and any other like it, counts as an outside result.",
                    stacklevel=2,
                )
        return None, []

    def _layout(self, sources: tuple[int, ...], read: Reader) -> list[str]:
        if sources not in self.layouts:
            if len(self.layouts) >= 64:
                self.layouts.clear()
            trials = filter(None, map(read, sources))
            self.layouts[sources] = sorted(set().union(*map(numeric_names, trials)))
        return self.layouts[sources]

    def _as_evaluated(self, rule: Rule, draw: Draw, names: list[str], values: Array) -> Draw:
        """Fit a recorded draw to today's coordinates and to the values that the trial used."""
        coordinates = self.coordinates
        point, direction = draw.point, draw.direction.astype(rule.factor.axes.dtype)
        if names != coordinates.names:
            recorded = {name: i for i, name in enumerate(names)}
            source = np.array([recorded.get(name, -1) for name in coordinates.names])
            point = np.where(source >= 0, np.append(point, 0.0)[source], rule.archive.mean())
            direction = np.append(direction, np.zeros(1, direction.dtype))[source]
        drawn_in, drawn = self.sampled.get(draw.ticket, (None, point))
        if drawn_in is not coordinates:
            drawn = coordinates.values(point)
        # Some storages round in the last digits.
        kept = np.abs(values - drawn) <= 1e-13 * np.abs(drawn)
        if not kept.all():
            mean = rule.archive.mean()
            actual = np.where(np.isnan(values), mean, coordinates.point(values, mean))
            point, direction = np.where(kept, point, actual), direction * kept
        return dataclasses.replace(draw, point=point, direction=direction)

    def _extend(self, trial: FrozenTrial) -> None:
        """Make room for the trial's parameters, and keep the progress on all others."""
        changed = self.catalogue.learn(trial)
        for name in sorted(changed & self.catalogue.categorical.keys()):
            self.choices.add_variable(name, len(self.catalogue.categorical[name].choices))
        if not changed & self.catalogue.numeric.keys():
            return
        old, new = self.coordinates, Coordinates(self.catalogue.numeric, self.sigma0)
        self.coordinates = new
        if self.rule is None:
            start = new.point(new.read(self.x0))
            self.rule = self.options.rule(start, new.scales(start))
            return
        mean = old.params(old.values(self.rule.archive.mean()))
        start = new.point(new.read({**self.x0, **mean}))
        source = np.array([old.index.get(name, -1) for name in new.names])
        for name in changed & old.index.keys():
            if not self.catalogue.is_settled(name) and self._unsettles(name, old, self.rule):
                source[new.index[name]] = -1
        self.rule.reshape(source, start, new.scales(start))

    def _unsettles(self, name: str, old: Coordinates, rule: Rule) -> bool:
        """Whether a new range matters where the search is: near an old or a new bound."""
        position = rule.archive.mean()[old.index[name]]
        for coordinates in (old, self.coordinates):
            box, i = coordinates.box, coordinates.index[name]
            if not box.lower[i] + box.margin[i] < position < box.upper[i] - box.margin[i]:
                return True
        return False
