"""The sampler implements Optuna's hooks, and keeps a replica of the search for each study."""

from __future__ import annotations

import contextlib
import copy
import secrets
import threading
import warnings
import weakref
from collections.abc import Callable, Mapping, Sequence
from typing import Any, Literal

import numpy as np
import optuna
from optuna import Study
from optuna.distributions import BaseDistribution, CategoricalDistribution
from optuna.samplers import BaseSampler
from optuna.storages import BaseStorage
from optuna.study import StudyDirection
from optuna.trial import FrozenTrial, Trial, TrialState

from ..core import Array, Options, SumOfSquares, checked_length, checks, may_be_small_study
from ..report import FitReport, report_of
from ..summary import Summary
from . import array_record, guesses, host, record, seeds
from .array_record import ArrayRange
from .catalogue import Catalogue, Numeric
from .replica import HELD_KEY, TRANSFER_SPREAD, Replica
from .summary import study_summary
from .transfer import extremes_of, params_of

_PICKLE_VERSION = 3
# A pickle holds these under the names of their arguments, or not at all. Any other attribute is a
# subclass's.
_OWN_ATTRIBUTES = (
    *("_x0", "_sigma0", "_seed", "_independent_sampler", "_warn", "_constraints_func"),
    *("_options", "_source_trials", "_lock", "_replicas", "_warned_names"),
)
_logger = optuna.logging.get_logger("optuna.samplers.lmcma")


class AsyncLMCMASampler(BaseSampler):
    """An Optuna sampler that runs asynchronous limited-memory CMA-ES with local solvers.

    All workers on a storage advance one search, which each rebuilds from the trials, so any may
    join, die or resume. Give all workers the same arguments, apart from the seed. The sampler
    handles floats, integers, categorical and conditional parameters, pruning and constraints. In a
    study with several directions, it searches for the Pareto front.

    Args:
        x0: Start values by parameter name, which trial 0 uses as they are. Other parameters start
            from the middle of their range.
        sigma0: The first step size, as a share of each parameter's range. The default is 1/6, or
            half the size of a start value in ``x0`` whose range is hundreds of times wider.
        seed: An integer that makes a sequential study repeatable. Workers may share it, since each
            trial draws by its own number.
        independent_sampler: The sampler that draws a parameter until a finished trial has used it.
            By default the parameter is spread over its range if there are few parameters and the
            budget may be short, and otherwise it is drawn around its start value.
        warn_independent_sampling: Whether to log a warning, once for each name, when a parameter
            first appears after the search has begun.
        constraints_func: A function that takes a trial and returns its constraint values, which are
            feasible at zero or below. From Optuna 5, ``trial.set_constraint`` works without it.
        preset: ``"default"`` adds local solvers and the handling of noise to the evolution
            strategy. ``"ranks"`` uses only the order of the values, and so has no nearly identical
            trials for finite differences. ``"paper"`` is the plain elitist rule of the original
            paper.
        window: The least number of recent trials from which the evolution strategy selects its
            mean, like ``popsize`` in ``CmaEsSampler``. It is at least 4, and must be None with
            ``preset="paper"``.
        restarts: Whether a stalled search starts again with a larger window.
        source_trials: The trials of a related task with one objective, in the study's first
            direction. The search starts around the best of them, and none of their values counts.
        budget: The number of trials that you plan for the study, over all workers. The search uses
            it to decide how long to explore, and it never stops the study.
        stochastic: Whether the objective takes its seed from `trial_seed`. The search then chooses
            the seeds, and minimises or maximises the expected value.

    Raises:
        TypeError: An argument has the wrong type.
        ValueError: An argument has a bad value.

    Examples:
        >>> import optuna
        >>> from lmcma_plugins import AsyncLMCMASampler
        >>> study = optuna.create_study(sampler=AsyncLMCMASampler(seed=0))
        >>> study.optimize(lambda trial: (trial.suggest_float("x", -5, 5) - 2) ** 2, n_trials=30)
        >>> round(study.best_params["x"])
        2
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
        preset: Literal["default", "ranks", "paper"] = "default",
        window: int | None = None,
        restarts: bool = True,
        source_trials: Sequence[FrozenTrial] | None = None,
        budget: float | None = None,
        stochastic: bool = False,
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
        self._sigma0 = (
            guesses.DEFAULT_SIGMA0 if sigma0 is None else checks.positive("sigma0", sigma0)
        )
        seed = checks.optional_integer("seed", seed, 0)
        self._seed = None if seed is None else seed % 2**64
        self._independent_sampler = independent_sampler
        self._warn = checks.flag("warn_independent_sampling", warn_independent_sampling)
        self._constraints_func = constraints_func
        self._options = Options(
            preset,
            None,
            window,
            restarts,
            checks.optional_count("budget", budget),
            stochastic=stochastic,
        )
        self._source_trials = None if source_trials is None else extremes_of(source_trials)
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
            "source_trials": self._source_trials,
            "budget": self._options.budget,
            "stochastic": self._options.stochastic,
        }
        others = {name: v for name, v in vars(self).items() if name not in _OWN_ATTRIBUTES}
        return {"version": _PICKLE_VERSION, "arguments": arguments, "others": others}

    def __setstate__(self, state: dict[str, Any]) -> None:
        checks.readable("the pickled sampler", state["version"], _PICKLE_VERSION)
        AsyncLMCMASampler.__init__(self, **state["arguments"])
        vars(self).update(state.get("others", {}))

    def reseed_rng(self) -> None:
        # Our own draws are keyed by trial number, so workers differ without it.
        if self._independent_sampler is not None:
            self._independent_sampler.reseed_rng()

    def recommend(self, study: Study) -> dict[str, Any]:
        """Return the parameters to use, which under noise are better than ``study.best_params``.

        If no trial is feasible, this warns and returns those of the least violating one.

        Args:
            study: A study with one direction.

        Returns:
            The parameters by name, including arrays. They are those of the best trial, or under
            noise the best estimate of the optimum, which no trial need have had.

        Raises:
            ValueError: The study has several directions, or no complete trial.

        Examples:
            >>> import optuna
            >>> from lmcma_plugins import AsyncLMCMASampler
            >>> sampler = AsyncLMCMASampler(seed=0)
            >>> study = optuna.create_study(sampler=sampler)
            >>> study.optimize(lambda trial: abs(trial.suggest_int("depth", 1, 4) - 3), n_trials=8)
            >>> sampler.recommend(study)
            {'depth': 3}
        """
        if len(study.directions) > 1:
            raise ValueError(
                f"study must have one direction, and {study.study_name!r} has "
                f"{len(study.directions)}: its front is study.best_trials"
            )
        with self._lock:
            replica = self._replica(study, None)
            params, violation = replica.recommendation(), replica.best_violation
        if params is None:
            raise ValueError(f"study must have a complete trial, and {study.study_name!r} has none")
        if violation:
            message = f"No trial is feasible. The least violating one is off by {violation:.3g}."
            warnings.warn(message, stacklevel=2)
        return copy.deepcopy(params)

    def fit_report(self, study: Study, absolute_sigma: bool = False) -> FitReport:
        """Report the best fit of a study that uses `set_residuals`, with its uncertainty.

        Args:
            study: The study. If another process has run it, give this sampler the same ``x0`` and
                ``sigma0``.
            absolute_sigma: Whether the residuals are already divided by their standard deviations.
                Otherwise the covariance is scaled by their variance.

        Returns:
            A `FitReport` of the numeric parameters in alphabetical order, and then of the arrays'
            elements. Its errors are NaN until the search has measured the Jacobian at the best fit.

        Raises:
            ValueError: The best trial has no residuals.

        Examples:
            >>> import optuna
            >>> from lmcma_plugins.optuna import AsyncLMCMASampler, set_residuals
            >>> def objective(trial):
            ...     mean = trial.suggest_float("mean", 0, 5)
            ...     return set_residuals(trial, [mean - 1, mean - 2, mean - 3])
            >>> study = optuna.create_study(sampler=AsyncLMCMASampler(seed=0))
            >>> study.optimize(objective, n_trials=40)
            >>> study.sampler.fit_report(study).stderr.round(3).tolist()
            [0.577]
        """
        with self._lock:
            replica = self._replica(study, None)
            fitted, names = replica.search.fitted(), replica.coordinates.element_names
        return report_of(fitted, names, absolute_sigma)

    def summary(self, study: Study) -> Summary:
        """Say what the search has found in a study.

        It reads the trials, so a new sampler can summarise a stored study. Give that sampler the
        same ``preset`` and ``stochastic`` as the one that ran it.

        Args:
            study: The study. Trials of other samplers count under the name ``"outside"``.

        Returns:
            The kind of landscape, each solver's trials and gains, whether the value is still
            improving, and the parameters that are at a bound. Gains are positive in either
            direction.

        Raises:
            TypeError: ``study`` is not a study.

        Examples:
            >>> import optuna
            >>> from lmcma_plugins import AsyncLMCMASampler
            >>> sampler = AsyncLMCMASampler(seed=0)
            >>> study = optuna.create_study(sampler=sampler, direction="maximize")
            >>> study.optimize(lambda trial: trial.suggest_int("depth", 1, 4), n_trials=10)
            >>> sampler.summary(study).at_bounds
            {'depth': 'upper'}
        """
        if not isinstance(study, Study):
            raise TypeError(f"study must be an Optuna study, got {checks.show(study)}")
        with self._lock:
            return study_summary(self._replica(study, None), study.get_trials(deepcopy=False))

    def _check_residuals(self, study: Study, squares: SumOfSquares) -> None:
        storage, key = host.identity(study)
        if (replica := self._replicas.get(storage, {}).get(key)) is not None:
            checked_length("residuals", squares, replica.search.residual_count)

    def _replica(self, study: Study, trial: FrozenTrial | None, catch_up: bool = False) -> Replica:
        storage, key = host.identity(study)
        replicas = self._replicas.setdefault(storage, {})
        replica, number = replicas.get(key), -1 if trial is None else trial.number
        # A running trial that was applied before belongs to a new study under an old name.
        if replica is None or (trial is not None and replica.has_applied(number)):
            replica = replicas[key] = self._new_replica(study)
        if catch_up or not 0 <= number < replica.cursor:
            replica.catch_up(host.trial_reader(study), number)
        return replica

    def _new_replica(self, study: Study) -> Replica:
        checks.objective_count("study", len(study.directions))
        signs = np.array([-1.0 if d == StudyDirection.MAXIMIZE else 1.0 for d in study.directions])
        seed = secrets.randbits(64) if self._seed is None else self._seed
        replica = Replica(self._options, self._x0, self._sigma0, seed, signs)
        if self._source_trials is not None:
            replica.transferred = params_of(self._source_trials[bool(signs[0] < 0)])
        return replica

    def infer_relative_search_space(
        self, study: Study, trial: FrozenTrial
    ) -> dict[str, BaseDistribution]:
        with self._lock:
            return self._replica(study, trial, catch_up=True).catalogue.relative_space()

    def sample_relative(
        self, study: Study, trial: FrozenTrial, search_space: dict[str, BaseDistribution]
    ) -> dict[str, Any]:
        with self._lock:
            replica = self._replica(study, trial)
            params, drawn = replica.sample(trial.number)
            seed = (
                replica.sampled[trial.number][1].seed if trial.number in replica.sampled else None
            )
        if not host.retried_numbers(trial) or record.KEY not in trial.system_attrs:
            host.write_all(study, trial, record.to_attributes(drawn))
            if seed is not None:
                host.write(study, trial, seeds.KEY, seed)
        if params.keys() == search_space.keys():
            return params
        if held := sorted(params.keys() & replica.catalogue.numeric.keys() - search_space.keys()):
            host.write(study, trial, HELD_KEY, held)
        return {name: params[name] for name in search_space if name in params}

    def sample_independent(
        self,
        study: Study,
        trial: FrozenTrial,
        param_name: str,
        param_distribution: BaseDistribution,
    ) -> Any:
        name, distribution = param_name, param_distribution
        with self._lock:
            replica = self._replica(study, trial)
            drawn = replica.drawn(trial.number, name)
            share = replica.shares.get(trial.number, {}).get(name)
        if share is not None and isinstance(distribution, Numeric):
            return guesses.inside_at(distribution, share)
        if isinstance(drawn, np.ndarray) and isinstance(distribution, Numeric):
            # The parameter's range has changed.
            return guesses.brought_inside(distribution, float(drawn[0]))
        if isinstance(drawn, int) and isinstance(distribution, CategoricalDistribution):
            return distribution.choices[drawn % len(distribution.choices)]

        start, sigma0 = None, self._sigma0
        if name in self._x0:
            start = self._start(trial, name, distribution)
        elif name in replica.transferred:
            start = guesses.borrowed_start(distribution, replica.transferred[name])
            sigma0 *= TRANSFER_SPREAD
        if replica.is_first_try(trial.number) and (start is not None or name in self._x0):
            return start
        self._warn_if_new(replica, trial, name)
        if self._independent_sampler is not None:
            return self._independent_sampler.sample_independent(study, trial, name, distribution)
        if self._covers_range(replica, trial, guesses.first_share(distribution, start, sigma0)):
            return guesses.opening_guess(distribution, f"{replica.seed}/{name}", trial.number)
        return guesses.first_guess(
            distribution, start, sigma0, f"{replica.seed}/{trial.number}/{name}"
        )

    def _start(self, trial: FrozenTrial, name: str, distribution: BaseDistribution) -> Any:
        """Return the entry of x0, or the nearest value if earlier draws may have excluded it."""
        value = self._x0[name]
        if not (guesses.is_outside(distribution, value) and self._has_left_x0(trial)):
            return guesses.check_start(name, distribution, value)
        if trial.number == 0:
            message = f"x0[{name!r}] is {value!r}, so trial 0 takes the nearest value in its range."
            warnings.warn(message, stacklevel=2)
        return guesses.borrowed_start(distribution, value)

    def _has_left_x0(self, trial: FrozenTrial) -> bool:
        """Return whether the trial has a value so far that x0 does not give."""
        given, has_arrays = self._x0, any(array_record.names_in(trial.system_attrs))
        return (has_arrays and trial.number > 0) or any(
            name not in given or given[name] != value for name, value in trial.params.items()
        )

    def _covers_range(self, replica: Replica, trial: FrozenTrial, step_share: float) -> bool:
        """Return whether a new parameter is spread over its range, as far as the study is known."""
        parameters = max(len(trial.params) + 1, replica.coordinates.space.parameters, len(self._x0))
        is_small = may_be_small_study(parameters, self._options, step_share)
        return is_small and trial.number > 0 and not replica.transferred

    def _sample_array(
        self, trial: Trial, name: str, limits: ArrayRange, fixed: Array | None
    ) -> Array | None:
        """Choose the values for `suggest_array` unless they are fixed, and store them.

        Return None if the study has the array's elements as ordinary parameters.
        """
        study, frozen = trial.study, host.frozen(trial, sampled=fixed is None)
        with self._lock:
            replica = self._replica(study, frozen)
            drawn, known = replica.drawn(trial.number, name), replica.catalogue.arrays.get(name)
            first = array_record.element_names(name, (1,) * len(limits.shape))[0]
            if known is None and first in replica.catalogue:
                return None
        if known is not None and known.shape != limits.shape:
            raise ValueError(
                f"shape of {name!r} must stay {known.shape} within a study, got {limits.shape}: "
                "use another name"
            )
        if fixed is not None:
            values = fixed
        elif isinstance(drawn, np.ndarray) and known is not None:
            values = guesses.array_brought_inside(limits, drawn)
        else:
            start, sigma0 = None, self._sigma0
            if name in self._x0:
                start = guesses.check_array_start(
                    name, limits, self._x0[name], self._has_left_x0(frozen)
                )
            elif np.shape(replica.transferred.get(name, 0.0)) == limits.shape:
                start = replica.transferred[name].ravel().clip(limits.low, limits.high)
                sigma0 *= TRANSFER_SPREAD
            values = guesses.first_array_guess(
                limits, start, sigma0, f"{replica.seed}/{trial.number}/{name}"
            )
            values = start if replica.is_first_try(trial.number) and start is not None else values
        host.write_all(
            study, frozen, array_record.to_attributes(name, values, limits, known == limits)
        )
        return values

    def _warn_if_new(self, replica: Replica, trial: FrozenTrial, name: str) -> None:
        has_begun = replica.catalogue.distributions or replica.catalogue.arrays
        if (
            self._warn
            and has_begun
            and name not in replica.catalogue
            and name not in self._warned_names
        ):
            self._warned_names.add(name)
            _logger.warning(
                f"The parameter {name!r} is new in trial {trial.number}. It is sampled "
                "independently until a trial with it has finished, and then joins the search. "
                "Set warn_independent_sampling=False to hide this."
            )

    def _warn_of_unknown_x0(self, study: Study, trial: FrozenTrial) -> None:
        storage, key = host.identity(study)
        replica = self._replicas.get(storage, {}).get(key)
        known = replica.catalogue if replica else Catalogue()
        stray = {name for name in self._x0.keys() - trial.params.keys() if name not in known}
        stray -= {*self._warned_names, *array_record.names_in(trial.system_attrs)}
        if stray:
            self._warned_names |= stray
            message = f"x0 has the keys {sorted(stray)}, but no trial so far has such a parameter."
            warnings.warn(message, stacklevel=2)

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
        elif state == TrialState.COMPLETE:
            self._store_constraints(study, trial)
            if self._x0:
                self._warn_of_unknown_x0(study, trial)
        elif self._constraints_func is not None:
            # A pruned trial may have stopped before what the function reads was there.
            with contextlib.suppress(Exception):
                host.write_constraints(study, trial, _checked(self._constraints_func(trial)))
        if self._independent_sampler is not None:
            self._independent_sampler.after_trial(study, trial, state, values)

    def _store_constraints(self, study: Study, trial: FrozenTrial) -> None:
        if self._constraints_func is not None:
            values = None
            try:
                values = _checked(self._constraints_func(trial))
            finally:
                host.write_constraints(study, trial, values)


def _checked(constraints: Any) -> list[float]:
    what = "the values of constraints_func"
    values = checks.constraint_values(what, checks.entries(what, constraints))
    if values is not None and np.isnan(values).any():
        raise ValueError(f"constraints_func must not return NaN, got {values.tolist()}")
    return [] if values is None else values.tolist()
