"""The catalogue is the union of all parameters that finished trials have used."""

from __future__ import annotations

import copy
from collections import Counter
from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple, TypeAlias, TypeGuard

import numpy as np
from optuna.distributions import (
    BaseDistribution,
    CategoricalDistribution,
    FloatDistribution,
    IntDistribution,
)
from optuna.trial import FrozenTrial

from ..core import Array
from . import array_record
from .array_record import ArrayRange, StoredArray

Numeric: TypeAlias = FloatDistribution | IntDistribution

_CHANGES_TO_FOLLOW = 2  # A range that changes more often than this depends on other parameters.
_STORED_AS_THEY_ARE = (type(None), bool, int, float, str)


def is_searchable_number(distribution: BaseDistribution) -> TypeGuard[Numeric]:
    return isinstance(distribution, Numeric) and not distribution.single()


def _numeric_names(trial: FrozenTrial) -> set[str]:
    return {name for name, d in trial.distributions.items() if is_searchable_number(d)}


class CoordinateOrder(NamedTuple):
    """A point's coordinates are the ordinary parameters, and then the arrays' elements."""

    names: tuple[str, ...]  # These name the ordinary parameters.
    arrays: tuple[tuple[str, int], ...]  # Each array has its name and its size.

    @classmethod
    def of(cls, trials: Iterable[FrozenTrial]) -> CoordinateOrder:
        names: set[str] = set()
        sizes: dict[str, int] = {}
        for trial in trials:
            names |= _numeric_names(trial)
            for name in array_record.names_in(trial.system_attrs):
                stored = array_record.from_attributes(trial.system_attrs, name, trial.number)
                sizes.setdefault(name, stored.values.size)
        return cls(tuple(sorted(names)), tuple(sorted(sizes.items())))

    @property
    def size(self) -> int:
        return len(self.names) + sum(size for _, size in self.arrays)

    def slices(self) -> dict[str, slice]:
        slices, start = {}, 0
        for name, size in (*((name, 1) for name in self.names), *self.arrays):
            slices[name], start = slice(start, start + size), start + size
        return slices

    def indices_in(self, other: CoordinateOrder) -> Array:
        """Return the index of each coordinate in the other order, or -1."""
        indices, theirs = np.full(self.size, -1), other.slices()
        for name, here in self.slices().items():
            there = theirs.get(name, slice(0, 0))
            if there.stop - there.start == here.stop - here.start:
                indices[here] = range(there.start, there.stop)
        return indices


class Catalogue:
    def __init__(self) -> None:
        self.distributions: dict[str, BaseDistribution] = {}
        self.numeric: dict[str, Numeric] = {}
        self.categorical: dict[str, CategoricalDistribution] = {}
        self.arrays: dict[str, ArrayRange] = {}
        self.constants: dict[str, Any] = {}  # These parameters have only one possible value.
        self.held: dict[str, float] = {}  # A wrapping sampler holds these numbers at these values.
        # Choices such as tuples come back from a storage as something else.
        self.by_index: set[str] = set()
        self.sources: dict[int, set[str]] = {}  # These trials together name all coordinates.
        self.defined_by: dict[str, int] = {}
        self.changes: Counter[str] = Counter()

    def __contains__(self, name: str) -> bool:
        return name in self.distributions or name in self.arrays or name in self.constants

    def relative_space(self) -> dict[str, BaseDistribution]:
        """Return the search space as a copy, since some of Optuna's wrappers edit it."""
        if not self.by_index:
            return self.distributions.copy()
        return {name: d for name, d in self.distributions.items() if name not in self.by_index}

    def learn(self, trial: FrozenTrial, arrays: Mapping[str, StoredArray]) -> bool:
        """Take in a trial's ranges. Return whether any is new or has changed."""
        count, changed = len(self.numeric) + len(self.arrays), False
        for name, array in arrays.items():
            changed |= array.range is not None and self._define_array(
                name, array.range, trial.number
            )
        if trial.distributions != self.distributions:
            for name, distribution in trial.distributions.items():
                if distribution.single():
                    self.constants[name] = trial.params[name]
                elif distribution != self.distributions.get(name):
                    changed |= self._define(name, distribution, trial.number)
        if len(self.numeric) + len(self.arrays) > count:
            names = _numeric_names(trial) | arrays.keys()
            self.sources = {n: known for n, known in self.sources.items() if not known <= names}
            self.sources[trial.number] = names
        return changed

    def _define_array(self, name: str, new: ArrayRange, number: int) -> bool:
        old = self.arrays.get(name)
        if old is not None:
            if old == new or old.shape != new.shape or number < self.defined_by[name]:
                return False
            self.changes[name] += 1
            if self.changes[name] > _CHANGES_TO_FOLLOW and (new := old.hull(new)) == old:
                return False
        self.arrays[name], self.defined_by[name] = new, number
        return True

    def _define(self, name: str, new: BaseDistribution, number: int) -> bool:
        if name in self.distributions:
            old = self.numeric.get(name)
            if old is None or not is_searchable_number(new) or number < self.defined_by[name]:
                return False
            if (type(old), old.log) != (type(new), new.log):
                return False
            self.changes[name] += 1
            if self.changes[name] > _CHANGES_TO_FOLLOW:  # From now on the range only widens.
                if old.low <= new.low and new.high <= old.high:
                    return False
                new = _hull(old, new)
        if is_searchable_number(new):
            self.numeric[name] = new
        elif isinstance(new, CategoricalDistribution):
            self.categorical[name] = new
            if not all(isinstance(choice, _STORED_AS_THEY_ARE) for choice in new.choices):
                self.by_index.add(name)
        self.distributions[name] = new
        self.defined_by[name] = number
        return True


def _hull(old: Numeric, new: Numeric) -> Numeric:
    hull = copy.copy(new)
    vars(hull).update(low=min(old.low, new.low), high=max(old.high, new.high))
    return hull
