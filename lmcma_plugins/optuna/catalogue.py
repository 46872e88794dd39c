"""The union of all parameters that finished trials have used."""

from __future__ import annotations

import copy
from collections import Counter

from optuna.distributions import BaseDistribution, CategoricalDistribution
from optuna.trial import FrozenTrial

from .space import Numeric, is_searchable_number

_CHANGES_TO_FOLLOW = 2  # a range that changes more often depends on other parameters


def numeric_names(trial: FrozenTrial) -> set[str]:
    return {name for name, d in trial.distributions.items() if is_searchable_number(d)}


class Catalogue:
    def __init__(self) -> None:
        self.distributions: dict[str, BaseDistribution] = {}
        self.numeric: dict[str, Numeric] = {}
        self.categorical: dict[str, CategoricalDistribution] = {}
        self.sources: dict[int, set[str]] = {}  # trials that together name all of `numeric`
        self.defined_by: dict[str, int] = {}
        self.changes: Counter[str] = Counter()

    def learn(self, trial: FrozenTrial) -> set[str]:
        """Take in a trial's distributions. Return the names that are new or have a new range."""
        if trial.distributions == self.distributions:
            return set()
        count = len(self.numeric)
        changed = {
            name
            for name, distribution in trial.distributions.items()
            if distribution != self.distributions.get(name)
            and not distribution.single()
            and self._define(name, distribution, trial.number)
        }
        if len(self.numeric) > count:
            names = numeric_names(trial)
            self.sources = {n: known for n, known in self.sources.items() if not known <= names}
            self.sources[trial.number] = names
        return changed

    def is_settled(self, name: str) -> bool:
        """Whether the range has changed so often that it now only ever widens."""
        return self.changes[name] > _CHANGES_TO_FOLLOW

    def _define(self, name: str, new: BaseDistribution, number: int) -> bool:
        if name in self.distributions:
            old = self.numeric.get(name)
            if old is None or not is_searchable_number(new) or number < self.defined_by[name]:
                return False
            if (type(old), old.log) != (type(new), new.log):
                return False
            self.changes[name] += 1
            if self.is_settled(name):
                if old.low <= new.low and new.high <= old.high:
                    return False
                new = _hull(old, new)
        if is_searchable_number(new):
            self.numeric[name] = new
        elif isinstance(new, CategoricalDistribution):
            self.categorical[name] = new
        self.distributions[name] = new
        self.defined_by[name] = number
        return True


def _hull(old: Numeric, new: Numeric) -> Numeric:
    hull = copy.copy(new)
    vars(hull).update(low=min(old.low, new.low), high=max(old.high, new.high))
    return hull
