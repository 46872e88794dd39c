"""A replica is one process's copy of a study's search, built from the trials alone."""

from __future__ import annotations

import math
import warnings
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from optuna.trial import FrozenTrial, TrialState

from ..core import (
    INFEASIBLE,
    WORST,
    Array,
    Candidate,
    Options,
    Outcome,
    ParetoSearch,
    Search,
    Value,
    may_be_small_study,
    storage,
)
from . import array_record, guesses, host, residual_record
from .array_record import StoredArray
from .blobs import DamagedRecordError
from .catalogue import Catalogue, CoordinateOrder
from .record import Record, from_attributes
from .space import Coordinates

Reader = Callable[[int], FrozenTrial | None]

# The optimum of a related task is taken to have moved by this share of sigma0.
TRANSFER_SPREAD = 0.3
_MOST_LAYOUTS = 64
_SINGLE_PRECISION = 1e-5  # Some storages round a value by up to this share.
# Up to this many trials try a related task's best parameters, until one is complete.
_TRANSFER_TRIES = 3
HELD_KEY = "lmcma:held"  # This attribute names the numbers that a wrapping sampler has fixed.


class Replica:
    def __init__(
        self, options: Options, x0: Mapping[str, Any], sigma0: float, seed: int, signs: Array
    ) -> None:
        self.x0, self.sigma0, self.signs = x0, sigma0, signs
        self.seed = seed
        self.seed_trial = math.inf  # All replicas adopt the seed of the earliest record.
        self.transferred: dict[str, Any] = {}  # These are a related task's best parameters.
        self.transfers: set[int] = set()  # These trials try them.
        self.has_transferred = False
        self.catalogue = Catalogue()
        self.coordinates = Coordinates(self.catalogue, x0, sigma0)
        self.search = Search(
            self.coordinates.space, np.zeros(0), options, np.random.default_rng(seed)
        )
        if signs.size > 1:
            self.search = ParetoSearch(self.search)
        self.best_params: dict[str, Any] = {}  # These belong to the best complete trial.
        self.best_score = WORST
        # These are the shapes of arrays whose elements are ordinary parameters.
        self.element_shapes: dict[str, list[int]] = {}
        # These trials were copied without the bounds of their arrays.
        self.unplaced: list[FrozenTrial] = []
        self.cursor = 0  # Trials below this number are applied, or in `unfinished`.
        self.unfinished: set[int] = set()
        self.expected: set[int] = set()  # The search knows these unfinished trials' candidates.
        # These are the open trials of this process.
        self.sampled: dict[int, tuple[Coordinates, Candidate]] = {}
        # Some of their parameters are to lie at these shares of whatever range they will have.
        self.shares: dict[int, dict[str, float]] = {}
        self.layouts: dict[tuple[int, ...], CoordinateOrder] = {}
        self.warned = False

    def has_applied(self, number: int) -> bool:
        return number < self.cursor and number not in self.unfinished

    def catch_up(self, read: Reader, newest: int) -> None:
        while self.cursor <= newest or read(self.cursor) is not None:
            self.unfinished.add(self.cursor)
            self.cursor += 1
        running = []
        for number in sorted(self.unfinished):
            trial = read(number)
            if trial is not None and trial.state.is_finished():
                self._apply(trial, read)
                self.unfinished.remove(number)
                self.expected.discard(number)
                self.sampled.pop(number, None)
                self.shares.pop(number, None)
            elif trial is not None and number not in self.expected:
                running.append(trial)
        for trial in running:
            self._expect(trial, read)

    def sample(self, number: int) -> tuple[dict[str, Any], Record]:
        if self._is_transfer_due:
            # The record has no coordinates, so that Optuna asks for each parameter.
            self.transfers.add(number)
            self.expected.add(number)
            return {}, Record(storage.Trace.of_nothing(number), np.zeros(0), self.seed, ())
        coordinates, candidate = self.coordinates, self.search.propose_numbered(number, self.seed)
        self.sampled[number] = coordinates, candidate
        self.expected.add(number)
        trace, n = storage.trace_of(candidate), len(coordinates.names)
        images = coordinates.space.image_of(trace.point)[n:] if coordinates.arrays else np.zeros(0)
        trace = replace(trace, point=trace.point[:n], direction=trace.direction[:n])
        record = Record(trace, images, self.seed, tuple(sorted(self.catalogue.sources)))
        params = coordinates.params(candidate.x, candidate.categories)
        # Optuna asks for a parameter that is left out, and then tells its range.
        names = [coordinates.names[index] for index in self.search.relative_numbers(candidate)]
        self.shares[number] = {
            name: guesses.share_of(self.catalogue.numeric[name], params.pop(name)) for name in names
        }
        return params, record

    @property
    def _is_transfer_due(self) -> bool:
        is_open = not self.has_transferred and len(self.transfers) < _TRANSFER_TRIES
        return bool(self.transferred) and is_open and not self.transfers & self.unfinished

    def is_first_try(self, number: int) -> bool:
        """Return whether a trial takes the start values as they are."""
        return number == 0 or number in self.transfers

    def drawn(self, number: int, name: str) -> Array | int | None:
        """Return the numbers or the category index that the search drew for a running trial."""
        if number not in self.sampled:
            return None
        coordinates, candidate = self.sampled[number]
        if name in coordinates.categorical:
            return candidate.categories[list(coordinates.categorical).index(name)]
        return candidate.x[coordinates.slices[name]] if name in coordinates.slices else None

    @property
    def best_violation(self) -> float:
        return self.best_score[1] if self.best_score[0] == INFEASIBLE else 0.0

    def recommendation(self) -> dict[str, Any] | None:
        answer, coordinates, params = self.search.recommendation, self.coordinates, self.best_params
        if self.best_score == WORST:
            return None
        if answer is not None and answer is not self.search.best:
            params = coordinates.params(answer.x, answer.categories) | coordinates.arrays_of(
                answer.x
            )
            params = self.catalogue.constants | params
        for name, shape in self.element_shapes.items():
            names = array_record.element_names(name, tuple(shape))
            if params.keys() >= set(names):
                params = params | {name: np.reshape([params[each] for each in names], shape)}
        return params

    def _apply(self, trial: FrozenTrial, read: Reader) -> None:
        record, arrays = self._read(trial, read)
        if self._is_transfer(record):
            self.transfers.add(trial.number)
        if trial.state == TrialState.FAIL and not (record and record.failed):
            return  # The trial's worker was lost, which says nothing about the point.
        values = {name: array.values for name, array in arrays.items()}
        self._keep_if_best(trial, values)
        if any(a.range is None and name not in self.catalogue for name, a in arrays.items()):
            self.unplaced.append(trial)
            return
        if self.catalogue.learn(trial, arrays):
            self._change_space()
            unplaced, self.unplaced = self.unplaced, []
            for earlier in unplaced:
                self._apply(earlier, read)
        if record is not None:
            self._follow_held(trial)
        if record is not None and trial.number < self.seed_trial:
            self.seed, self.seed_trial = record.seed, trial.number
        search, coordinates = self.search, self.coordinates
        x, categories = coordinates.read(trial.params, values), coordinates.categories(trial)
        # Trials that began before any had finished were drawn around the transferred parameters.
        is_early = record is not None and not record.sources and coordinates.layout.size
        is_transfer = self._is_transfer(record) or (self.transferred and is_early)
        if record is None or is_transfer:
            search.take_in(x, categories, *self._with_residuals(trial))
            if is_transfer:
                # Release 0.2.0 did not mark the trial that tried them.
                given = (trial.params | values).items()
                is_same = all(np.array_equal(self.transferred.get(k, v), v) for k, v in given)
                is_try = is_same or self._is_transfer(record)
                self.has_transferred |= is_try and trial.state == TrialState.COMPLETE
                search.narrow(TRANSFER_SPREAD)
        else:
            candidate = self._candidate(record, x, categories, read)
            candidate = search.as_evaluated(candidate, x, categories, coordinates.slack)
            search.report(candidate, *self._with_residuals(trial), record.solver)
        if may_be_small_study(coordinates.space.parameters, search.options):
            search.note_ranges(coordinates.ranges(trial, x))

    def _follow_held(self, trial: FrozenTrial) -> None:
        """Fix the numbers that a wrapper, such as `PartialFixedSampler`, took from the sampler."""
        numeric, params = self.catalogue.numeric, trial.params
        held = {
            name: params[name]
            for name in trial.system_attrs.get(HELD_KEY, ())
            if name in numeric and name in params and (params[name] > 0 or not numeric[name].log)
        }
        if held != self.catalogue.held:
            self.catalogue.held = held
            self._change_space()

    def _is_transfer(self, record: Record | None) -> bool:
        return record is not None and record.trace.is_nothing

    def _keep_if_best(self, trial: FrozenTrial, arrays: dict[str, Array]) -> None:
        self.element_shapes |= trial.system_attrs.get(array_record.ELEMENTS_KEY, {})
        value, constraints, _ = self._outcome(trial)
        if trial.state != TrialState.COMPLETE or not isinstance(value, float):
            return
        if (score := Outcome(value, constraints).score) < self.best_score:
            self.best_score = score
            self.best_params = trial.params | {name: array.copy() for name, array in arrays.items()}

    def _expect(self, trial: FrozenTrial, read: Reader) -> None:
        record, arrays = self._read(trial, read)
        coordinates = self.coordinates
        if self._is_transfer(record):
            self.transfers.add(trial.number)
            self.expected.add(trial.number)
        elif record is not None and arrays.keys() >= coordinates.arrays.keys():
            self.expected.add(trial.number)
            x = coordinates.read({}, {name: array.values for name, array in arrays.items()})
            self.search.expect(self._candidate(record, x, coordinates.categories(trial), read))

    def _outcome(self, trial: FrozenTrial) -> tuple[Value, Array | None, int | None]:
        """Return the value, the constraints, and the steps if the trial was pruned."""
        values, steps = trial.values, None
        if trial.state == TrialState.PRUNED:
            last = trial.last_step
            values, steps = (
                (None, 0) if last is None else ([trial.intermediate_values[last]], last + 1)
            )
        signed = self.signs * (math.nan if values is None else values)
        return signed if signed.size > 1 else signed.item(), host.constraints(trial), steps

    def _with_residuals(self, trial: FrozenTrial) -> tuple[Value, Array | None, int | None]:
        value, constraints, steps = self._outcome(trial)
        if trial.state == TrialState.COMPLETE and isinstance(value, float):
            try:
                squares = residual_record.from_attributes(trial.system_attrs, trial.number)
            except DamagedRecordError as error:
                squares = None
                self._warn_once(f"{error}. The sampler goes by the trial's value alone.")
            if squares is not None and math.isclose(squares, value, rel_tol=_SINGLE_PRECISION):
                return squares, constraints, steps
            if squares is not None and squares < math.inf:
                self._warn_once(
                    f"Trial {trial.number} is to minimise {value}, but the sum of its squared "
                    f"residuals is {float(squares)}, so the sampler cannot use them. "
                    "Return what set_residuals returns, and make any penalty another residual."
                )
        return value, constraints, steps

    def _warn_once(self, message: str) -> None:
        if not self.warned:
            self.warned = True
            warnings.warn(message, stacklevel=3)

    def _read(
        self, trial: FrozenTrial, read: Reader
    ) -> tuple[Record | None, dict[str, StoredArray]]:
        """Return the trial's own record, if it has one, and its arrays."""
        attributes, arrays = trial.system_attrs, {}
        try:
            for name in array_record.names_in(attributes):
                arrays[name] = array_record.from_attributes(attributes, name, trial.number)
            record = from_attributes(attributes, trial.number)
            # A record from another number was copied: by a retry, or along with another study.
            if record and record.trace.number in (trial.number, *host.retried_numbers(trial)):
                layout = self._layout(record.sources, read)
                if (len(layout.names), layout.size) != (
                    n := record.trace.point.size,
                    n + record.images.size,
                ):
                    raise DamagedRecordError(
                        f"the sampler's record of trial {trial.number} is damaged "
                        "(it does not match the study's parameters)"
                    )
                return record, arrays
        except DamagedRecordError as error:
            advice = "What is left of this trial, and of any like it, counts as an outside result."
            self._warn_once(f"{error}. {advice}")
        return None, arrays

    def _layout(self, sources: tuple[int, ...], read: Reader) -> CoordinateOrder:
        if sources not in self.layouts:
            if len(self.layouts) >= _MOST_LAYOUTS:
                self.layouts.clear()
            self.layouts[sources] = CoordinateOrder.of(filter(None, map(read, sources)))
        return self.layouts[sources]

    def _candidate(
        self, record: Record, x: Array, categories: tuple[int, ...], read: Reader
    ) -> Candidate:
        """Put a record and the trial's arrays together, in today's coordinates."""
        trace, ours, theirs = (
            record.trace,
            self.coordinates.layout,
            self._layout(record.sources, read),
        )
        source = None if theirs == ours else ours.indices_in(theirs)
        if theirs.arrays:
            n, images = trace.point.size, np.append(np.zeros(trace.point.size), record.images)
            from_arrays = self.search.point_of(
                x, images if source is None else images[source] * (source >= 0)
            )
            if source is not None:
                from_arrays = np.append(from_arrays, 0.0)[theirs.indices_in(ours)]
            trace = replace(trace, point=np.append(trace.point, from_arrays[n:]))
            trace.direction = trace.redrawn_direction(record.seed)
        return storage.candidate_of(trace, self.search, source, categories)

    def _change_space(self) -> None:
        old, new = self.coordinates, Coordinates(self.catalogue, self.x0, self.sigma0)
        self.coordinates = new
        rows = {name: index for index, name in enumerate(old.categorical)}
        choices = [rows.get(name, -1) for name in new.categorical]
        self.search.change_space(
            new.space, new.read(self.x0, self.x0), new.layout.indices_in(old.layout), choices
        )
