"""Optuna's sampler hooks."""

from __future__ import annotations

import math
import secrets
import threading
import weakref
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
import optuna
from optuna import Study
from optuna.distributions import BaseDistribution
from optuna.samplers import BaseSampler
from optuna.storages import BaseStorage
from optuna.study import StudyDirection
from optuna.trial import FrozenTrial, TrialState

from ..core import checks
from ..core.options import Options
from . import host, record, space
from .replica import Replica

_PICKLE_VERSION = 1
_logger = optuna.logging.get_logger("optuna.samplers.lmcma")


class AsyncLMCMASampler(BaseSampler):
    """Asynchronous limited-memory CMA-ES. All workers on a storage advance one search.

    Args:
        x0: Start values by parameter name, which trial 0 uses as they are. Other parameters
            start from the middle of their range.
        sigma0: The first step size, as a share of each parameter's range. By default 1/6.
        seed: Makes a sequential run reproducible. Workers may share it: no point repeats.
        independent_sampler: Draws a parameter until some finished trial has used it. By default
            it is drawn around its start value.
        warn_independent_sampling: Log a warning, once for each name, when a parameter first
            appears after the search has begun.
        constraints_func: Returns a trial's constraint values, feasible at zero or below. From
            Optuna 5, ``trial.set_constraint`` works without it.
        preset: As in `AsyncLMCMA`, like ``window`` and ``restarts``. Give every worker the same.
    """

    def __init__(
        self,
        *,
        x0: Mapping[str, Any] | None = None,
        sigma0: float | None = None,
        seed: int | None = None,
        independent_sampler: BaseSampler | None = None,
        warn_independent_sampling: bool = True,
        constraints_func: Callable[[FrozenTrial], Sequence[float]] | None = None,
        preset: str = "default",
        window: int | None = None,
        restarts: bool = True,
    ) -> None:
        if not isinstance(x0, Mapping | None):
            raise TypeError(f"x0 must map parameter names to values, got {checks.show(x0)}")
        if not isinstance(independent_sampler, BaseSampler | None):
            raise TypeError(
                f"independent_sampler must be a sampler, got {checks.show(independent_sampler)}"
            )
        if constraints_func is not None and not callable(constraints_func):
            raise TypeError(
                f"constraints_func must be callable, got {checks.show(constraints_func)}"
            )
        self._x0 = {
            name: value.item() if isinstance(value, np.generic) else value
            for name, value in (x0 or {}).items()
        }
        self._sigma0 = 1 / 6 if sigma0 is None else checks.positive("sigma0", sigma0)
        seed = checks.optional_integer("seed", seed, 0)
        self._seed = secrets.randbits(64) if seed is None else seed % 2**64
        self._independent_sampler = independent_sampler
        self._warn = checks.flag("warn_independent_sampling", warn_independent_sampling)
        self._constraints_func = constraints_func
        self._options = Options(preset, None, window, restarts)
        self._forget_studies()

    def _forget_studies(self) -> None:
        self._lock = threading.Lock()
        self._replicas: weakref.WeakKeyDictionary[BaseStorage, dict[tuple[int, str], Replica]] = (
            weakref.WeakKeyDictionary()
        )
        self._warned_names: set[str] = set()

    def __getstate__(self) -> dict[str, Any]:
        # The search lives in the storage, so a pickle holds the arguments alone.
        arguments = {
            "x0": self._x0,
            "sigma0": self._sigma0,
            "seed": self._seed,
            "independent_sampler": self._independent_sampler,
            "warn_independent_sampling": self._warn,
            "constraints_func": self._constraints_func,
            "preset": self._options.preset,
            "window": self._options.window,
            "restarts": self._options.restarts,
        }
        return {"version": _PICKLE_VERSION, "arguments": arguments}

    def __setstate__(self, state: dict[str, Any]) -> None:
        checks.readable("the pickled sampler", state["version"], _PICKLE_VERSION)
        AsyncLMCMASampler.__init__(self, **state["arguments"])

    def reseed_rng(self) -> None:
        # Our own draws are keyed by trial number, so workers differ without it.
        if self._independent_sampler is not None:
            self._independent_sampler.reseed_rng()

    def _replica(self, study: Study, trial: FrozenTrial, catch_up: bool = False) -> Replica:
        host.require_one_objective(self, study)
        storage, key = host.identity(study)
        replicas = self._replicas.setdefault(storage, {})
        replica = replicas.get(key)
        # A running trial that was applied before belongs to a new study under an old name.
        if replica is None or replica.has_applied(trial.number):
            sign = -1.0 if study.direction == StudyDirection.MAXIMIZE else 1.0
            replica = Replica(self._options, self._x0, self._sigma0, self._seed, sign)
            replicas[key] = replica
        if catch_up or trial.number >= replica.cursor:
            replica.catch_up(host.trial_reader(study), trial.number)
        return replica

    def infer_relative_search_space(
        self, study: Study, trial: FrozenTrial
    ) -> dict[str, BaseDistribution]:
        with self._lock:
            return self._replica(study, trial, catch_up=True).catalogue.distributions.copy()

    def sample_relative(
        self, study: Study, trial: FrozenTrial, search_space: dict[str, BaseDistribution]
    ) -> dict[str, Any]:
        with self._lock:
            replica = self._replica(study, trial)
            params, drawn = replica.sample(trial.number)
        for key, value in record.to_attributes(drawn).items():
            host.write(study, trial, key, value)
        if params.keys() == search_space.keys():
            return params
        return {name: params[name] for name in search_space if name in params}

    def sample_independent(
        self,
        study: Study,
        trial: FrozenTrial,
        param_name: str,
        param_distribution: BaseDistribution,
    ) -> Any:
        with self._lock:
            replica = self._replica(study, trial)
            drawn = replica.drawn_value(trial.number, param_name)
        if drawn is not None and isinstance(param_distribution, space.Numeric):
            return space.nearest_value(param_distribution, drawn)  # its range has changed

        start = None
        if param_name in self._x0:
            start = space.check_start(param_name, param_distribution, self._x0[param_name])
            if trial.number == 0:
                return start
        known = replica.catalogue.distributions
        if (
            self._warn
            and known
            and param_name not in known
            and param_name not in self._warned_names
        ):
            self._warned_names.add(param_name)
            _logger.warning(
                f"The parameter {param_name!r} is new in trial {trial.number}. It is sampled "
                "independently until a trial with it has finished, and then joins the search. "
                "Set warn_independent_sampling=False to hide this."
            )
        if self._independent_sampler is not None:
            return self._independent_sampler.sample_independent(
                study, trial, param_name, param_distribution
            )
        key = f"{self._seed}/{trial.number}/{param_name}"
        return space.first_guess(param_distribution, start, self._sigma0, key)

    def before_trial(self, study: Study, trial: FrozenTrial) -> None:
        if self._independent_sampler is not None:
            self._independent_sampler.before_trial(study, trial)

    def after_trial(
        self, study: Study, trial: FrozenTrial, state: TrialState, values: Sequence[float] | None
    ) -> None:
        if state == TrialState.FAIL:
            # No hook runs for a lost worker, so this mark tells the two kinds of failure apart.
            marked = record.marked_failed(trial.system_attrs)
            if marked is not None:
                host.write(study, trial, record.KEY, marked)
        elif self._constraints_func is not None and state == TrialState.COMPLETE:
            self._store_constraints(study, trial, self._constraints_func)
        if self._independent_sampler is not None:
            self._independent_sampler.after_trial(study, trial, state, values)

    @staticmethod
    def _store_constraints(
        study: Study, trial: FrozenTrial, function: Callable[[FrozenTrial], Sequence[float]]
    ) -> None:
        checked = None
        try:
            values = [checks.real("each value of constraints_func", v) for v in function(trial)]
            if any(map(math.isnan, values)):
                raise ValueError(f"constraints_func must not return NaN, got {values}")
            checked = values
        finally:
            host.write_constraints(study, trial, checked)
