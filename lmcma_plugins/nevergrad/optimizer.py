"""This module has Nevergrad's optimizer hooks, and every use of its optimizer's private state."""

from __future__ import annotations

import math
import threading
import uuid
import warnings
from collections.abc import Sequence
from typing import Any, Literal

import numpy as np
from nevergrad.common import errors
from nevergrad.optimization import base, utils

from ..core import (
    Array,
    Categories,
    Options,
    ParetoSearch,
    Search,
    SumOfSquares,
    Value,
    checked_length,
    checks,
    seed_from,
    storage,
)
from ..report import FitReport, HostUnits, report_of
from ..summary import Summary, answer_points, summary_of
from . import front, layers
from .jobs import FinishedJob, Seeding, ask_dead_jobs_again, has_result, without_futures
from .layout import Layout

_PICKLE_VERSION = 3
_CLIPPED_LOSS = 5.0e20  # The host turns NaN and +inf into this loss.
_INTEGER_STEPS_INTERVAL = 16  # The integer steps are measured again after this many asks.
_ROUNDING = 1e-12  # A round trip through the host may change standardized data by this much.
_DIFFERENCE_STEP = 1e-5  # Finite differences take this step in the standardized data.
_SEED = "lmcma:seed"  # A candidate's `_meta` holds its seed under this key.
_DRIFT = 1e-9  # The loss falls by this with each comparison, so that of equal ranks the newer wins.
_LAYOUT_FIELDS = ("numbers", "squashed", "logits", "reference", "sigma")
# The rest of the attributes are the host's.
_OWN = (
    "_search",
    "_layout",
    "_was_interrupted",
    "_seeded",
    "_meta_key",
    "_best",
    "_members",
    "_offered",
    "_limits",
    "_last_seed",
    "_squares",
    "_lock",
    "compare",
)


_FinishedJob = FinishedJob  # Dumps of release 0.1.0 look for the class here.


class AsyncLMCMAOptimizer(base.Optimizer):  # type: ignore[misc]
    """The Nevergrad optimizer that each configuration builds. You do not create one yourself.

    It has all the methods of Nevergrad's ``Optimizer``. Its first candidate is the
    parametrization's own value. To seed it, seed ``parametrization.random_state`` before the first
    `ask`. Its ``archive`` holds only the best point.

    Examples:
        >>> import nevergrad as ng
        >>> import lmcma_plugins
        >>> optimizer = ng.optimizers.registry["AsyncLMCMA"](2, budget=100, num_workers=4)
        >>> isinstance(optimizer, lmcma_plugins.nevergrad.AsyncLMCMAOptimizer)
        True
    """

    def __init__(
        self,
        parametrization: Any,
        budget: int | None = None,
        num_workers: int = 1,
        *,
        scale: float = 1.0,
        preset: Literal["default", "ranks", "paper"] = "default",
        window: int | None = None,
        restarts: bool = True,
        stochastic: bool = False,
    ) -> None:
        super().__init__(parametrization, budget=budget, num_workers=num_workers)
        workers = checks.optional_count("num_workers", num_workers)
        options = Options(
            preset, workers, window, restarts, evaluate_x0=True, stochastic=stochastic
        )
        self._layout = Layout.of(self.parametrization)
        space, start = self._layout.space(self.parametrization, checks.positive("scale", scale))
        self._search = Search(space, start, options, np.random.default_rng(0))
        self._seeded = False
        # A Portfolio shows each member its siblings' candidates, so each has its own key.
        self._meta_key = f"lmcma:{uuid.uuid4().hex}"
        self._best: Any = None  # This is the candidate of the search's best result.
        self._members: dict[int, Any] = {}  # These are the front's candidates, by result number.
        self._set_transient()

    def _set_transient(self) -> None:
        self._offered: Any = None  # This lasts for one `ask`.
        self._limits: Array | None = None  # This lasts for one `tell`.
        # This also lasts for one `tell`, since the host makes a plain float of the loss.
        self._squares: SumOfSquares | None = None
        self._last_seed = 0  # This is the seed of the newest candidate.
        self._was_interrupted = False
        self._lock = threading.RLock()
        # The method is set on the instance, since `addCompare` overwrites the class's.
        self.compare = self._compare

    def ask(self) -> Any:
        """Hand out a new candidate. This never waits for a result.

        Returns:
            A Nevergrad parameter, whose ``value``, ``args`` and ``kwargs`` hold the point.

        Examples:
            >>> from lmcma_plugins.nevergrad import AsyncLMCMA
            >>> AsyncLMCMA(2, budget=100).ask().value.tolist()
            [0.0, 0.0]
        """
        with self._lock:
            try:
                candidate = super().ask()
            finally:
                self._offered = None
            if self._search.options.stochastic:
                asked = candidate._meta.get(self._meta_key)  # A suggested candidate has no entry.
                own = seed_from(self._search.search_id, 1, self.num_ask)
                candidate._meta[_SEED] = self._last_seed = own if asked is None else asked.seed
            return candidate

    def seed_of(self, candidate: Any) -> int:
        """Return the seed that a stochastic function should use for a candidate.

        Args:
            candidate: A candidate from `ask`.

        Returns:
            An integer from 0 to 2**31 - 1.

        Raises:
            ValueError: The candidate is not from `ask` of an optimizer with ``stochastic=True``.

        Examples:
            >>> from lmcma_plugins.nevergrad import ParametrizedAsyncLMCMA
            >>> optimizer = ParametrizedAsyncLMCMA(stochastic=True)(2, budget=100)
            >>> 0 <= optimizer.seed_of(optimizer.ask()) < 2**31
            True
        """
        if _SEED not in getattr(candidate, "_meta", ()):
            raise ValueError(
                "candidate must come from ask() of an optimizer with stochastic=True, "
                f"got {checks.show(candidate)}"
            )
        return int(candidate._meta[_SEED])

    def _internal_ask_candidate(self) -> Any:
        search = self._search
        if not self._seeded:
            self._begin()
        budget = max(int(self.budget), 1) if self.budget and self.budget < math.inf else None
        if budget != search.options.budget:
            search.change_limits(budget, search.options.restarts)
        if self._offered is not None:
            self._learn_from_rejection(self._offered)
        # An optimizer that is asked past its budget is being used without one.
        search.expect_end(budget - self.num_ask if budget and budget > self.num_ask else math.inf)
        if search.space.is_rounded_by_host and self.num_ask % _INTEGER_STEPS_INTERVAL == 0:
            data = self._layout.data(search.mean, (0,) * len(search.space.choices))
            search.change_integer_steps(
                layers.integer_steps(self.parametrization, data)[self._layout.numbers]
            )
        asked = search.propose(self._fingerprint)
        candidate = (
            self.parametrization.spawn_child()
            if asked.is_start
            else self._spawn(asked.x, asked.categories)
        )
        # The candidate carries all that the search needs, so one that the host drops leaks nothing.
        candidate._meta[self._meta_key] = asked
        self._offered = candidate
        return candidate

    def _begin(self) -> None:
        """Finish the setup at the first ask, since users seed and constrain after construction."""
        self._seeded = True
        self._search.rng = np.random.default_rng(self._rng.randint(2**31, size=4))
        if self._search.options.stochastic:
            self._search.search_id = int(self._search.rng.integers(2**62))
        elif not self.parametrization.function.deterministic:
            self._search.assume_noise()
        if cheap := layers.cheap_constraints(self.parametrization.spawn_child()):
            self._search.expect_rejections(start_is_feasible=max(cheap) <= 0)

    def _spawn(self, x: Array, categories: Categories) -> Any:
        return self.parametrization.spawn_child().set_standardized_data(
            self._layout.data(x, categories)
        )

    def _fingerprint(self, x: Array) -> bytes:
        return layers.fingerprint(self._spawn(x, (0,) * len(self._search.space.choices)))

    def _learn_from_rejection(self, candidate: Any) -> None:
        """Report a rejected candidate to the search.

        The host asks again within one `ask` when a cheap constraint or its tabu list rejects one.
        """
        asked, cheap = (
            candidate._meta.pop(self._meta_key, None),
            layers.cheap_constraints(candidate),
        )
        if asked is not None and max(cheap, default=0) > 0:
            self._search.reject(asked, np.array(cheap))

    def tell(
        self, candidate: Any, loss: Any, constraint_violation: Any = None, penalty_style: Any = None
    ) -> None:
        """Apply a candidate's result, in any order and after any delay.

        Args:
            candidate: A candidate from `ask`, or any other child of the parametrization.
            loss: The loss, a `SumOfSquares` for a fit, or a list with a loss for each objective.
                NaN and losses from 5e20 up rank worst.
            constraint_violation: The signed values of the constraints, which are feasible at zero
                or below.
            penalty_style: Nevergrad's settings for its penalty, which this search does not use.

        Raises:
            TypeError: ``candidate`` is no Nevergrad parameter, or ``loss`` is not numeric.
            ValueError: The number of objectives or of residuals has changed.

        Examples:
            >>> from lmcma_plugins.nevergrad import AsyncLMCMA
            >>> optimizer = AsyncLMCMA(2, budget=100)
            >>> optimizer.tell(optimizer.ask(), 5.0, constraint_violation=[-1.0])
            >>> optimizer.num_tell
            1
        """
        with self._lock:
            self._limits = checks.constraint_values("constraint_violation", constraint_violation)
            checked_length("the residuals of loss", loss, self._search.residual_count)
            self._squares = loss if isinstance(loss, SumOfSquares) else None
            loss = math.nan if loss is np.ma.masked else loss
            known: int = self._num_objectives
            checks.objective_count(
                "loss", len(loss) if isinstance(loss, (list, tuple)) else np.size(loss)
            )
            # One NaN stands for all objectives, so it says nothing about their number.
            is_void = isinstance(loss, (float, np.floating)) and math.isnan(loss)
            loss = np.full(known, math.nan) if is_void and known > 1 else loss
            super().tell(candidate, loss, constraint_violation, penalty_style)
            if is_void:
                self._num_objectives: int = known

    def _internal_tell_candidate(self, candidate: Any, loss: float) -> None:
        cheap = [] if self.skip_constraints else layers.cheap_constraints(candidate)
        limits = (
            np.append(cheap, () if self._limits is None else self._limits)
            if cheap
            else self._limits
        )
        if self.num_objectives > 1:
            self._report_losses(candidate, limits)
            return
        # `loss` holds a penalty that grows with time, so old and new ones would not compare.
        value, best = loss if candidate.loss is None else candidate.loss, self._search.best
        told = value if self._squares is None else self._squares
        self._report(candidate, told if value < _CLIPPED_LOSS else math.nan, limits)
        if (new := self._search.best) is not best and new is not None:
            self._best = candidate
            if not new.violation:
                # The host would keep a thousand points, gigabytes at large n.
                self.archive = utils.Archive()
                super()._update_archive_and_bests(candidate, value)

    def _report_losses(self, candidate: Any, limits: Array | None) -> None:
        if not isinstance(search := self._search, ParetoSearch):
            self._search = search = ParetoSearch(search)
            for earlier in front.taken_over(self):
                self._report_losses(earlier, None)
        number = search.evaluations
        self._report(candidate, candidate.losses, limits)
        front.remember(self._members, number, candidate, search.front)

    def _preprocess_multiobjective(self, candidate: Any) -> float:
        """Skip the host's hypervolume, which is slow, and wrong beyond its reference."""
        return 0.0

    def pareto_front(
        self, size: int | None = None, subset: str = "random", subset_tentatives: int = 12
    ) -> list[Any]:
        """Return the feasible candidates that no other beats in every objective.

        If no candidate is feasible, this warns and returns the least violating one.

        Args:
            size: The most candidates to return. The default is all.
            subset: Nevergrad's rule for choosing so many, such as ``"random"`` or
                ``"hypervolume"``.
            subset_tentatives: The number of random subsets that such a rule compares.

        Returns:
            The candidates with their ``losses``, which under noise are the means of fresh
            evaluations. The list is empty while every result has failed.

        Raises:
            ValueError: ``subset`` is unknown, and the front has over ``size`` candidates.

        Examples:
            >>> from lmcma_plugins.nevergrad import AsyncLMCMA
            >>> optimizer = AsyncLMCMA(2, budget=100)
            >>> for losses in [1.0, 4.0], [2.0, 3.0], [5.0, 5.0]:
            ...     optimizer.tell(optimizer.ask(), losses)
            >>> sorted(candidate.losses.tolist() for candidate in optimizer.pareto_front())
            [[1.0, 4.0], [2.0, 3.0]]
        """
        with self._lock:
            if not isinstance(search := self._search, ParetoSearch):
                return list(super().pareto_front(size, subset, subset_tentatives))
            if not (answers := search.answers):
                return []
            candidates = [self._members[member.number] for member in search.front.answer]
            if search.is_noisy:
                candidates = [
                    front.with_losses(self._spawn(a.x, a.categories), a.values) for a in answers
                ]
            if violation := answers[0].violation:
                self._warn_of(violation)
            return front.selection(self, candidates, search.front, size, subset, subset_tentatives)

    def _warn_of(self, violation: float) -> None:
        message = f"No candidate is feasible. The nearest is off by {violation:.3g}."
        self._warn(message, errors.FailedConstraintWarning)

    def _report(self, candidate: Any, value: Value, limits: Array | None) -> None:
        search, asked = self._search, candidate._meta.pop(self._meta_key, None)
        x, categories = self._layout.read(candidate, self.parametrization)
        if asked is not None:
            search.report(search.as_evaluated(asked, x, categories, _ROUNDING), value, limits)
        elif not np.isnan(x).any():
            search.take_in(x, categories, value, limits)

    def _update_archive_and_bests(self, candidate: Any, loss: float) -> None:
        """Leave this to `_internal_tell_candidate`, as the host skips points on its tabu list."""

    def _compare(self, winners: Sequence[Any], losers: Sequence[Any]) -> None:
        """Tell the search both sides, where the host's `compare` tells the winners alone."""
        with self._lock:
            self._search.trust_ranks_only()
            self._search.change_limits(self._search.options.budget, restarts=False)
            level = -_DRIFT * self.num_tell
            for rank, winner in enumerate(winners):
                self.tell(winner, level - 1 + rank / len(winners))
            for loser in losers:
                if self._meta_key in loser._meta:
                    self._asked.discard(loser.uid)
                    self._report(loser, level, None)

    def recommend(self) -> Any:
        """Return the candidate to use.

        If no candidate is feasible, this warns and returns the least violating one.

        Returns:
            The best feasible candidate with its ``loss``. Under noise it is the best estimate of
            the optimum, which may never have been evaluated.

        Raises:
            RuntimeError: There are several objectives, for which `pareto_front` has the answer.

        Examples:
            >>> from lmcma_plugins.nevergrad import AsyncLMCMA
            >>> optimizer = AsyncLMCMA(2, budget=100)
            >>> for loss in 5.0, 3.0, 4.0:
            ...     optimizer.tell(optimizer.ask(), loss)
            >>> optimizer.recommend().loss
            3.0
        """
        with self._lock:
            answer = self._search.recommendation
            if self.num_objectives > 1 or answer is None or answer.value == math.inf:
                return super().recommend()
            if answer is not self._search.best:
                candidate = self._spawn(answer.x, answer.categories)
                candidate.loss = answer.value
                return candidate
            if answer.violation:
                self._warn_of(answer.violation)
            return self._best

    def fit_report(self, absolute_sigma: bool = False) -> FitReport:
        """Report the best fit with its uncertainty, if each loss was a `SumOfSquares`.

        Args:
            absolute_sigma: Whether the residuals are already divided by their standard deviations.
                Otherwise the covariance is scaled by their variance.

        Returns:
            A `FitReport`, with the names and units of the parametrization. Its errors are NaN until
            the search has measured the Jacobian at the best fit.

        Raises:
            ValueError: The best result has no residuals.

        Examples:
            >>> from lmcma_plugins import SumOfSquares
            >>> from lmcma_plugins.nevergrad import AsyncLMCMA
            >>> optimizer = AsyncLMCMA(1, budget=60)
            >>> optimizer.parametrization.random_state.seed(0)
            >>> best = optimizer.minimize(lambda p: SumOfSquares(p[0] - [1, 2, 3]))
            >>> optimizer.fit_report().stderr.round(3).tolist()
            [0.577]
        """
        with self._lock:
            if (fitted := self._search.fitted()) is None:
                return report_of(None, (), absolute_sigma)
            x, categories, space = fitted.answer.x, fitted.answer.categories, fitted.space
            # The host's layers act on each number by itself, so one difference gives all slopes.
            ends = [
                (x + side * _DIFFERENCE_STEP).clip(space.lower, space.upper) for side in (-1, 1)
            ]
            below, above = (layers.numbers(self._spawn(end, categories)) for end in ends)
            slopes = (above - below) / np.maximum(ends[1] - ends[0], math.ulp(0.0))
            units = HostUnits(lambda *point: layers.numbers(self._spawn(*point)), slopes)
            return report_of(fitted, layers.names(self.parametrization), absolute_sigma, units)

    def summary(self) -> Summary:
        """Say what the search has found so far.

        Returns:
            The kind of landscape, each solver's evaluations and gains, whether the loss is still
            falling, and the parameters that are at a bound, by their names in the parametrization.

        Examples:
            >>> import nevergrad as ng
            >>> from lmcma_plugins.nevergrad import AsyncLMCMA
            >>> optimizer = AsyncLMCMA(ng.p.Dict(rate=ng.p.Scalar(lower=0, upper=1)), budget=100)
            >>> optimizer.parametrization.random_state.seed(0)
            >>> best = optimizer.minimize(lambda p: (p["rate"] - 2) ** 2)
            >>> optimizer.summary().at_bounds
            {'rate': 'upper'}
        """
        with self._lock:
            search, names = self._search, layers.names(self.parametrization)
            if len(names) != search.space.dimension:  # Release 0.1.0 had logits among its numbers.
                return summary_of(search)
            points = answer_points(search)
            if search.space.is_rounded_by_host and len(points):
                points = self._snapped_to_bounds(points)
            for point, answer in zip(points, search.answers, strict=True):
                point[~layers.is_used(self._spawn(answer.x, answer.categories))] = np.nan
            return summary_of(search, names, points=points)

    def _snapped_to_bounds(self, points: Array) -> Array:
        """Put a number at a bound if the host rounds both to the same integer."""
        space = self._search.space

        def values(x: Array) -> Array:
            return layers.numbers(self._spawn(x, (0,) * len(space.choices)))

        own = np.array([values(x) for x in points])
        for bound in (space.lower, space.upper):
            is_finite = np.isfinite(bound)
            is_same = own == values(np.where(is_finite, bound, points[0]))
            points = np.where(is_same & is_finite, bound, points)
        return points

    def minimize(
        self, objective_function: Any, executor: Any = None, *args: Any, **kwargs: Any
    ) -> Any:
        """Evaluate a function until the budget is spent. After an error, a later call goes on.

        Args:
            objective_function: The function, which gets a candidate's ``args`` and ``kwargs``, and
                with ``stochastic=True`` also a keyword ``seed``.
            executor: An object with a method ``submit``, such as a ``ThreadPoolExecutor``. By
                default the evaluations run one after another.
            *args: The further arguments of Nevergrad's ``minimize``.
            **kwargs: The same by name. Leave ``batch_mode`` off, since it makes workers wait.

        Returns:
            The candidate that `recommend` gives. With several objectives, read `pareto_front`.

        Raises:
            ValueError: The optimizer has no budget.
            Exception: Any error of the function is passed on, once.

        Examples:
            >>> from lmcma_plugins.nevergrad import AsyncLMCMA
            >>> optimizer = AsyncLMCMA(1, budget=60)
            >>> optimizer.parametrization.random_state.seed(0)
            >>> optimizer.minimize(lambda x: (x[0] - 3) ** 2).value.round(3).tolist()
            [3.0]
        """
        if self._search.options.stochastic:
            executor = Seeding(executor or utils.SequentialExecutor(), lambda: self._last_seed)
        if self._was_interrupted:  # Ctrl-C has reached the pool too, and its jobs hold nothing.
            ask_dead_jobs_again(self)
            self._was_interrupted = False
        try:
            with warnings.catch_warnings():
                # In batch mode the host's loop trips over its own timer, which is harmless.
                warnings.filterwarnings("ignore", "Ignoring since timer was stopped")
                return super().minimize(objective_function, executor, *args, **kwargs)
        except KeyboardInterrupt:
            self._was_interrupted = True
            raise
        except Exception:
            # The host would raise a failed job's error again on every later call.
            if self._finished_jobs and not has_result(self._finished_jobs[0][1]):
                self._asked.discard(self._finished_jobs.popleft()[0].uid)
            raise

    def dump(self, filepath: storage.PathLike) -> None:
        """Pickle the optimizer to a file. If that fails, an older file at the path stays whole.

        This works from a callback during a parallel `minimize`. Jobs that are still running are
        asked again after ``load``.

        Args:
            filepath: The file to write.

        Raises:
            OSError: The file cannot be written, as when its folder does not exist.

        Examples:
            >>> from lmcma_plugins.nevergrad import AsyncLMCMA
            >>> optimizer = AsyncLMCMA(2, budget=100)
            >>> optimizer.tell(optimizer.ask(), 5.0)
            >>> optimizer.dump("run.pkl")
            >>> AsyncLMCMA.load("run.pkl").num_tell
            1
        """
        import cloudpickle

        with self._lock, storage.atomic_write(storage.checked_path("filepath", filepath)) as file:
            cloudpickle.dump(self, file)

    def __getstate__(self) -> dict[str, Any]:
        with self._lock:
            host = {name: value for name, value in vars(self).items() if name not in _OWN}
            layout = {name: getattr(self._layout, name) for name in _LAYOUT_FIELDS}
            own = {"search": self._search, "seeded": self._seeded, "layout": layout}
            host |= without_futures(self)
            marks = {"key": self._meta_key, "best": self._best, "members": self._members}
            return {
                "version": _PICKLE_VERSION,
                "host": host,
                "search": storage.snapshot(own),
                **marks,
            }

    def __setstate__(self, saved: dict[str, Any]) -> None:
        checks.readable("the pickled optimizer", saved["version"], _PICKLE_VERSION)
        self.__dict__.update(saved["host"])
        own = storage.restore(*saved["search"])
        self._search, self._seeded = own["search"], own["seeded"]
        self._members = saved.get("members", {})  # Before version 3, the host had the front.
        self._set_transient()
        if saved["version"] == 1:
            self._upgrade_version_1()
        else:
            self._layout, self._meta_key, self._best = (
                Layout(**own["layout"]),
                saved["key"],
                saved["best"],
            )

    def _upgrade_version_1(self) -> None:
        """Upgrade a search that had all data as numbers, and left the best result to the host."""
        self._layout = Layout(np.arange(self.__dict__.pop("_sigma0").size))
        del self._violation
        if any(map(layers.options, layers.leaves(self.parametrization))):
            # The host samples from the logits, which would look like noise.
            self._search.trust_ranks_only()
        best = self.current_bests["minimum"]
        self._best = best.parameter
        if best.mean < _CLIPPED_LOSS:
            self._search.take_in(*self._layout.read(self._best, self.parametrization), best.mean)


_AsyncLMCMA = AsyncLMCMAOptimizer  # Dumps of release 0.4.0 and earlier have this name.


class ParametrizedAsyncLMCMA(base.ConfiguredOptimizer):  # type: ignore[misc]
    """A configuration of asynchronous limited-memory CMA-ES for Nevergrad.

    Call it with a parametrization, a budget and a number of workers, like any of Nevergrad's
    optimizers, to get an `AsyncLMCMAOptimizer`.

    Args:
        scale: The first step size, in units of the parametrization's sigma.
        preset: ``"default"`` adds local solvers and the handling of noise to the evolution
            strategy. ``"ranks"`` uses only the order of the losses. ``"paper"`` is the plain
            elitist rule of the original paper, which never restarts.
        window: The least number of recent results from which the evolution strategy selects its
            mean, like a population size. It is at least 4, and must be None with
            ``preset="paper"``.
        restarts: Whether a stalled search starts again with a larger window.
        stochastic: Whether the function takes a keyword ``seed``. The optimizer's ``minimize``
            passes it, and after ``ask`` its ``seed_of`` returns it. The search minimises the
            expected loss.

    Raises:
        TypeError: An argument has the wrong type.
        ValueError: An argument has a bad value.

    Examples:
        >>> from lmcma_plugins.nevergrad import ParametrizedAsyncLMCMA
        >>> optimizer = ParametrizedAsyncLMCMA(scale=0.5)(2, budget=100)
        >>> optimizer.parametrization.random_state.seed(0)
        >>> optimizer.minimize(lambda x: ((x - [1, 2]) ** 2).sum()).value.round(3).tolist()
        [1.0, 2.0]
    """

    def __init__(
        self,
        *,
        scale: float = 1.0,
        preset: Literal["default", "ranks", "paper"] = "default",
        window: int | None = None,
        restarts: bool = True,
        stochastic: bool = False,
    ) -> None:
        config = {"scale": scale, "preset": preset, "window": window, "restarts": restarts}
        super().__init__(AsyncLMCMAOptimizer, config | {"stochastic": stochastic})
