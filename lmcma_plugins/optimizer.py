"""The public ask/tell state machine."""

from __future__ import annotations

import threading
import warnings
import zlib
from collections.abc import Iterable, Sequence
from contextlib import AbstractContextManager
from typing import Any, ClassVar, Literal, SupportsFloat

import numpy as np
from numpy.typing import ArrayLike

from .core import (
    Answer,
    Array,
    Best,
    Candidate,
    Fitted,
    Front,
    Options,
    Outcome,
    ParetoSearch,
    Polytope,
    Search,
    Space,
    SumOfSquares,
    TerminationStatus,
    Value,
    checked_length,
    checked_problem,
    checked_value,
    checked_values,
    checks,
    read_only,
    seed_from,
    storage,
    warn_of_failed_start,
)
from .ledger import Ledger
from .report import FitReport, report_of
from .summary import Summary, summary_of


class AsyncLMCMA:
    """An optimizer that you drive by `ask` and `tell`. It minimises one objective.

    It applies each result as it arrives, so results may come in any order, after any delay, or
    never. Every method may be called from any thread, and the optimizer can be pickled. Nevergrad's
    optimizer of the same name is `lmcma_plugins.nevergrad.AsyncLMCMA`.

    Args:
        x0: The start point, of shape (n,). The default is the middle of finite bounds.
        sigma0: The first step size, as a scalar or one for each parameter. Take about a third of
            the distance at which you expect the optimum. The default is a quarter of the range, or
            about half the size of ``x0`` where bounds are missing or far wider.
        bounds: ``(lower, upper)``, where each is a scalar or has a value for each parameter; a
            ``(lower, upper)`` pair for each parameter; or SciPy's ``Bounds``. None stands for no
            bound, and equal bounds fix a parameter.
        integrality: True, or a flag for each parameter, to allow only whole numbers.
        log_scale: True, or a flag for each parameter, to search by the logarithm. The lower bound
            must then be positive. Points and ``sigma0`` stay in your units.
        seed: An integer or a NumPy generator. The same seed and the same order of calls give the
            same points on one machine.
        workers: The number of candidates that you expect to have out at once. It is only a hint,
            since the optimizer measures that number.
        preset: ``"default"`` adds local solvers and the handling of noise to the evolution
            strategy. ``"ranks"`` uses only the order of the values. ``"paper"`` is the plain
            elitist rule of the original paper, which never restarts.
        window: The least number of recent results from which the evolution strategy selects its
            mean, like a population size. It is at least 4, and must be None with
            ``preset="paper"``.
        restarts: Whether a stalled search starts again with a larger window. If not, it checks its
            best point and sets `stop_reason`.
        budget: The number of evaluations that you plan. The search uses it to decide how long to
            explore, and it never stops the search.
        evaluate_x0: Whether ``x0`` is the first candidate, so that `best` is never worse than it.
        stochastic: Whether the objective takes a seed, which is then each candidate's ``seed``. The
            search minimises the expected value.

    Attributes:
        notes: A dict for your own numbers, text, lists and arrays, which checkpoints keep.

    Raises:
        TypeError: An argument has the wrong type.
        ValueError: An argument has a bad value, such as an ``x0`` outside the bounds.

    Examples:
        >>> from lmcma_plugins import AsyncLMCMA
        >>> es = AsyncLMCMA([0.0, 0.0], 1.0, seed=0)
        >>> for _ in range(200):
        ...     candidate = es.ask()
        ...     es.tell(candidate, ((candidate.x - [1, 2]) ** 2).sum())
        >>> es.best.x.round(3).tolist(), es.evaluations, es.violation
        ([1.0, 2.0], 200, 0.0)
    """

    _kind: ClassVar[type[Search]] = Search
    _chooses_scales: ClassVar[bool] = False

    def __init__(
        self,
        x0: ArrayLike | None = None,
        sigma0: ArrayLike | None = None,
        *,
        bounds: Any = None,
        integrality: ArrayLike | None = None,
        log_scale: ArrayLike | None = None,
        seed: int | np.random.Generator | None = None,
        workers: int | None = None,
        preset: Literal["default", "ranks", "paper"] = "default",
        window: int | None = None,
        restarts: bool = True,
        budget: float | None = None,
        evaluate_x0: bool = False,
        stochastic: bool = False,
    ) -> None:
        scales = False if log_scale is None and not self._chooses_scales else log_scale
        space, x = checked_problem(x0, sigma0, bounds, integrality, scales)
        count = checks.optional_count("budget", budget)
        options = Options(preset, workers, window, restarts, count, evaluate_x0, stochastic)
        search = Search(space, x, options, checks.generator(seed))
        # Copies, and optimizers built alike, are replicas: each accepts the others' candidates.
        problem = [
            space.encode(x),
            space.sigma0,
            *np.clip([space.lower, space.upper], -1e300, 1e300),
        ]
        content = np.array(problem).tobytes() + preset.encode() + space.rounded.tobytes()
        drawn = int(search.rng.integers(2**62))
        search.search_id = drawn ^ zlib.crc32(content)
        # A checkpoint without log scales has marked the plain middle of the bounds.
        middle = space.lower / 2 + space.upper / 2 if x0 is None else x
        start = {"x0": zlib.crc32(np.where(space.is_logarithmic, middle, x).tobytes())}
        start |= (
            {} if log_scale is None else {"log_scale": zlib.crc32(space.is_logarithmic.tobytes())}
        )
        # The default steps differ between releases, which is no reason for `resume` to warn.
        start |= {} if sigma0 is None else {"sigma0": zlib.crc32(space.sigma0.tobytes())}
        start |= {} if seed is None else {"seed": drawn}
        self._adopt({"optimizer": {"search": search, "told": bytearray(), "start": start}})

    def ask(self) -> Candidate:
        """Hand out a new point to evaluate. This never waits for a result.

        Returns:
            A `Candidate`, whose ``x`` is the point. Pass it to `tell` with its result.

        Examples:
            >>> from lmcma_plugins import AsyncLMCMA
            >>> AsyncLMCMA([1.0, 2.0], evaluate_x0=True).ask()
            Candidate(0, x=[1. 2.])
        """
        with self._lock:
            return self._told.hand_out(self._search.propose())

    def ask_many(self, count: int) -> list[Candidate]:
        """Hand out several new points, as that many calls of `ask` would.

        Args:
            count: The number of points.

        Returns:
            A list of ``count`` candidates.

        Raises:
            TypeError: ``count`` is not an integer.
            ValueError: ``count`` is negative.

        Examples:
            >>> from lmcma_plugins import AsyncLMCMA
            >>> [candidate.number for candidate in AsyncLMCMA([1.0, 2.0]).ask_many(3)]
            [0, 1, 2]
        """
        count = checks.integer("count", count, 0)
        with self._lock:
            return [self._told.hand_out(self._search.propose()) for _ in range(count)]

    @property
    def pending(self) -> dict[int, Candidate]:
        """The candidates that have not been told yet, by their ``number``. Checkpoints keep them.

        It holds the newest 1,024, or fewer if there are over 1,024 parameters. An older candidate
        can still be told.

        Examples:
            >>> from lmcma_plugins import AsyncLMCMA
            >>> es = AsyncLMCMA([1.0, 2.0])
            >>> first, second = es.ask_many(2)
            >>> es.tell(first, 5.0)
            >>> list(es.pending)
            [1]
        """
        with self._lock:
            return dict(self._told.pending)

    def tell(
        self,
        candidate: Candidate,
        value: SupportsFloat | None = None,
        constraints: ArrayLike | None = None,
        *,
        residuals: ArrayLike | None = None,
        x: ArrayLike | None = None,
    ) -> None:
        """Apply a candidate's result. If this raises an error, nothing has changed.

        Args:
            candidate: A candidate from `ask` of this optimizer, or of a copy of it.
            value: The value of the objective. NaN and +inf mark a failure, which ranks worst.
            constraints: The values of the constraints, which are feasible at zero or below. Give
                the same constraints every time, with their signs and without clipping.
            residuals: The residuals of a least-squares fit, in place of ``value``. The value is
                then the sum of their squares.
            x: The point that was really evaluated, if it differs from the candidate's own.

        Raises:
            TypeError: ``candidate`` is no candidate, ``value`` is no real number, or both ``value``
                and ``residuals`` are given.
            ValueError: The candidate has been told before or is from another optimizer, ``x`` lies
                outside the bounds, or the number of residuals has changed.

        Examples:
            >>> from lmcma_plugins import AsyncLMCMA
            >>> es = AsyncLMCMA([1.0, 2.0])
            >>> first, second = es.ask_many(2)
            >>> es.tell(second, 7.0, constraints=[-1.0])
            >>> es.tell(first, 5.0, constraints=[0.5])
            >>> es.best.value
            7.0
        """
        self._check_own([candidate])
        point = None if x is None else self._checked_point("x", x)
        number = self._value(value, residuals)
        limits = (
            None if constraints is None else checks.constraint_values("constraints", constraints)
        )
        with self._lock:
            self._check_lengths([number])
            _check_start([candidate], [number])
            self._told.claim([candidate])
            self._search.report(self._as_measured(candidate, point), number, limits)

    def tell_many(
        self,
        candidates: Sequence[Candidate],
        values: Iterable[SupportsFloat] | None = None,
        constraints: Iterable[ArrayLike] | None = None,
        *,
        residuals: Iterable[ArrayLike] | None = None,
        x: Iterable[ArrayLike] | None = None,
    ) -> None:
        """Apply the results of several candidates. If this raises an error, none is applied.

        Args:
            candidates: The candidates, in any order.
            values: A value for each candidate.
            constraints: A row of constraint values for each candidate.
            residuals: A row of residuals for each candidate, in place of ``values``.
            x: A row for each candidate with the point that was really evaluated.

        Raises:
            TypeError: An entry has the wrong type, as in `tell`.
            ValueError: An argument does not have one entry for each candidate, or `tell` would
                refuse an entry.

        Examples:
            >>> from lmcma_plugins import AsyncLMCMA
            >>> es = AsyncLMCMA([1.0, 2.0])
            >>> es.tell_many(es.ask_many(3), [5.0, 4.0, 6.0])
            >>> es.evaluations, es.best.value
            (3, 4.0)
        """
        candidates = checks.entries("candidates", candidates)
        self._check_own(candidates)
        points: list[Array | None] = [None] * len(candidates)
        if x is not None:
            rows = checks.entries("x", x, len(candidates))
            points = [self._checked_point("each row of x", row) for row in rows]
        if residuals is not None:
            _refuse_both("values", values)
            values = map(SumOfSquares, checks.entries("residuals", residuals, len(candidates)))
        numbers = self._each_checked(values, len(candidates))
        limits: list[Array | None] = [None] * len(candidates)
        if constraints is not None:
            rows = checks.entries("constraints", constraints, len(candidates))
            limits = [checks.constraint_values("constraints", row) for row in rows]
        with self._lock:
            self._check_lengths(numbers)
            _check_start(candidates, numbers)
            self._told.claim(candidates)
            for one, point, number, row in zip(candidates, points, numbers, limits, strict=True):
                self._search.report(self._as_measured(one, point), number, row)

    def inject(
        self,
        x: ArrayLike,
        value: SupportsFloat | None = None,
        constraints: ArrayLike | None = None,
        *,
        residuals: ArrayLike | None = None,
    ) -> None:
        """Apply a result that was never asked for. The search moves to a new best point.

        Args:
            x: The point.
            value: The value of the objective there.
            constraints: The values of the constraints there, which are feasible at zero or below.
            residuals: The residuals of a least-squares fit, in place of ``value``.

        Raises:
            TypeError: ``value`` is no real number, or both ``value`` and ``residuals`` are given.
            ValueError: ``x`` has the wrong length, lies outside the bounds or is not whole where
                ``integrality`` demands it, or the number of residuals has changed.

        Examples:
            >>> from lmcma_plugins import AsyncLMCMA
            >>> es = AsyncLMCMA([1.0, 2.0])
            >>> es.inject([3.0, 4.0], 0.5)
            >>> es.best
            Best(x=array([3., 4.]), value=0.5)
        """
        point = self._checked_point("x", x)
        number = self._value(value, residuals)
        limits = checks.constraint_values("constraints", constraints)
        with self._lock:
            self._check_lengths([number])
            self._search.take_in(point, (), number, limits)

    def _checked_point(self, name: str, x: ArrayLike) -> Array:
        space = self._search.space
        point = checks.point(name, x, space.dimension)
        checks.each(name, point, (point >= space.lower) & (point <= space.upper), "within bounds")
        whole = np.ones(point.size, bool)
        whole[space.rounded] = point[space.rounded] % 1 == 0
        checks.each(name, point, whole, "whole where integrality is set")
        return point

    def _as_measured(self, candidate: Candidate, x: Array | None) -> Candidate:
        return candidate if x is None else self._search.as_evaluated(candidate, x, (), slack=0.0)

    def _value(self, value: Any, vector: ArrayLike | None) -> Value:
        if vector is None:
            return self._checked("value", value)
        _refuse_both("value", value)
        return SumOfSquares(vector)

    def _check_lengths(self, values: Iterable[Value], name: str = "residuals") -> None:
        count = self._search.residual_count
        for value in values:
            count = checked_length(name, value, count)

    def _checked(self, name: str, value: Any) -> Value:
        return value if type(value) is float else checked_value(name, value)

    def _each_checked(self, values: Any, count: int) -> Sequence[Value]:
        return checked_values("values", values, count)

    def _check_own(self, candidates: list[Candidate]) -> None:
        for candidate in candidates:
            if not isinstance(candidate, Candidate):
                raise TypeError(
                    f"candidate must come from ask(), got {checks.show(candidate)}; "
                    "inject() takes other points"
                )
            if candidate.search_id != self._search.search_id:
                raise ValueError(
                    f"candidate {candidate!r} comes from another optimizer; "
                    "pass its x to inject() instead"
                )

    @property
    def best(self) -> Best | None:
        """The best point and its value, or None before the first result.

        It is feasible if any result was, and otherwise the least violating. Under noise it is only
        the luckiest result, so use `recommendation`.
        """
        best = self._search.best
        return None if best is None else Best(read_only(best.x), best.value)

    @property
    def violation(self) -> float:
        """The sum of the amounts by which `best` breaks the constraints, or inf without a value."""
        best = self._search.best
        return np.inf if best is None else best.violation

    @property
    def recommendation(self) -> Array:
        """The point to use: that of `best`, or under noise the best estimate of the optimum.

        Such an estimate may never have been evaluated. Until there is a value, this is `mean`.

        Examples:
            >>> from lmcma_plugins import AsyncLMCMA
            >>> es = AsyncLMCMA([1.0, 2.0])
            >>> es.inject([3.0, 4.0], 0.5)
            >>> es.recommendation.tolist()
            [3.0, 4.0]
        """
        with self._lock:
            answer = self._search.recommendation
            return (
                self.mean
                if answer is None or answer.value == np.inf
                else read_only(answer.x.copy())
            )

    def fit_report(
        self, names: Sequence[str] | None = None, absolute_sigma: bool = False
    ) -> FitReport:
        """Report the best fit so far with its uncertainty, if the results have had residuals.

        Args:
            names: A name for each parameter. The default is "x0", "x1" and so on.
            absolute_sigma: Whether the residuals are already divided by their standard deviations.
                Otherwise the covariance is scaled by their variance.

        Returns:
            A `FitReport`. Its errors are NaN until the search has measured the Jacobian at the best
            fit, which it does once it has converged.

        Raises:
            ValueError: The best result has no residuals, or ``names`` has the wrong length.

        Examples:
            >>> from lmcma_plugins import AsyncLMCMA
            >>> es = AsyncLMCMA([0.0], seed=0)
            >>> for _ in range(60):
            ...     candidate = es.ask()
            ...     es.tell(candidate, residuals=candidate.x[0] - [1, 2, 3])
            >>> es.fit_report().stderr.round(3).tolist()
            [0.577]
        """
        size = self._search.space.dimension
        given = [f"x{index}" for index in range(size)] if names is None else names
        with self._lock:
            fitted = self._search.fitted()
        return report_of(fitted, [*map(str, checks.entries("names", given, size))], absolute_sigma)

    def summary(self, names: Sequence[str] | None = None) -> Summary:
        """Say what the search has found so far.

        Args:
            names: A name for each parameter. The default is "x0", "x1" and so on.

        Returns:
            The kind of landscape, each solver's evaluations and gains, whether the value is still
            falling, and the parameters that are at a bound.

        Raises:
            ValueError: ``names`` does not have one entry for each parameter.

        Examples:
            >>> from lmcma_plugins import AsyncLMCMA
            >>> es = AsyncLMCMA([1.0, 2.0], seed=0)
            >>> for _ in range(200):
            ...     candidate = es.ask()
            ...     es.tell(candidate, 1 + candidate.x @ candidate.x)
            >>> es.summary().landscape, es.summary().is_improving
            ('smooth', False)
        """
        size = self._search.space.dimension
        given = () if names is None else [*map(str, checks.entries("names", names, size))]
        with self._lock:
            return summary_of(self._search, given)

    @property
    def mean(self) -> Array:
        """The centre of the samples, or the best point while a local solver leads.

        Examples:
            >>> from lmcma_plugins import AsyncLMCMA
            >>> AsyncLMCMA(bounds=[(0, 2), (1, 3), (2, 4)]).mean.tolist()
            [1.0, 2.0, 3.0]
        """
        with self._lock:
            return read_only(self._search.mean.copy())

    @property
    def sigma(self) -> float:
        """The overall step size of the samples. It starts at the geometric mean of ``sigma0``.

        Examples:
            >>> from lmcma_plugins import AsyncLMCMA
            >>> round(AsyncLMCMA([1.0, 2.0], [1.0, 4.0]).sigma, 6)
            2.0
        """
        return self._search.sigma

    def converged(
        self, xtol: float | None = None, ftol: float | None = None
    ) -> Literal["xtol", "ftol"] | None:
        """Say whether the search has settled to within a tolerance.

        This only measures, so a plateau meets the tolerances too. For an end that has been checked,
        pass ``restarts=False`` and read `stop_reason`.

        Args:
            xtol: The tolerance for the recent steps along every parameter.
            ftol: The tolerance for the differences between recent values.

        Returns:
            ``"xtol"`` or ``"ftol"`` for the first tolerance that is met, or None.

        Raises:
            ValueError: A tolerance is not positive.

        Examples:
            >>> from lmcma_plugins import AsyncLMCMA
            >>> es = AsyncLMCMA([1.0, 2.0], seed=0)
            >>> while not es.converged(xtol=1e-6):
            ...     candidate = es.ask()
            ...     es.tell(candidate, candidate.x @ candidate.x)
            >>> es.best.value < 1e-9
            True
        """
        limits: dict[Literal["xtol", "ftol"], float | None] = {"xtol": xtol, "ftol": ftol}
        checked = {name: checks.positive(name, v) for name, v in limits.items() if v is not None}
        with self._lock:
            changes = dict(zip(limits, self._search.recent_changes, strict=True))
        return next((name for name, limit in checked.items() if changes[name] <= limit), None)

    @property
    def evaluations(self) -> int:
        """The number of results that have been told or injected."""
        return self._search.evaluations

    @property
    def budget(self) -> int | None:
        """The number of evaluations that you plan in all, or None. You may set it at any time.

        Examples:
            >>> from lmcma_plugins import AsyncLMCMA
            >>> es = AsyncLMCMA([1.0, 2.0], budget=100)
            >>> es.budget += 400
            >>> es.budget
            500
        """
        return self._search.options.budget

    @budget.setter
    def budget(self, budget: float | None) -> None:
        count = checks.optional_count("budget", budget)
        with self._lock:
            self._search.change_limits(count, self._search.options.restarts)

    @property
    def stop_reason(self) -> str | None:
        """The reason why going on is futile, or None. `ask` and `tell` keep working regardless.

        Only ``restarts=False`` and ``preset="paper"`` ever set it.

        Examples:
            >>> from lmcma_plugins import AsyncLMCMA
            >>> es = AsyncLMCMA([1.0, 2.0], restarts=False, seed=0)
            >>> while es.stop_reason is None:
            ...     candidate = es.ask()
            ...     es.tell(candidate, candidate.x @ candidate.x)
            >>> es.best.value < 1e-9
            True
        """
        with self._lock:
            status = self._search.status
        return None if status is None else status.message

    def save(self, path: storage.PathLike) -> None:
        """Write a checkpoint. If that fails, an older file at the same path stays whole.

        Args:
            path: The file to write.

        Raises:
            OSError: The file cannot be written, as when its folder does not exist.
            TypeError: ``path`` is no path, or ``notes`` holds something that cannot be stored.

        Examples:
            >>> from lmcma_plugins import AsyncLMCMA
            >>> es = AsyncLMCMA([1.0, 2.0])
            >>> es.notes["batch"] = 7
            >>> es.save("search.ckpt")
            >>> AsyncLMCMA.load("search.ckpt").notes
            {'batch': 7}
        """
        with self._lock:
            storage.write_checkpoint(storage.checked_path("path", path), self._content())

    @classmethod
    def load(cls, path: storage.PathLike) -> AsyncLMCMA:
        """Read a checkpoint. Under the release that wrote it, the search goes on bit for bit.

        Args:
            path: A file that `save` or a run of `minimize` has written.

        Returns:
            The optimizer, which accepts the candidates that were out when it was saved.

        Raises:
            OSError: The file cannot be opened.
            ValueError: The file is damaged, is no checkpoint, has a newer format, or is from a run
                with several objectives.

        Examples:
            >>> from lmcma_plugins import AsyncLMCMA
            >>> es = AsyncLMCMA([1.0, 2.0])
            >>> candidate = es.ask()
            >>> es.save("search.ckpt")
            >>> later = AsyncLMCMA.load("search.ckpt")
            >>> later.tell(candidate, 5.0)
            >>> later.best.value
            5.0
        """
        optimizer = cls.__new__(cls)
        optimizer._adopt(storage.read_checkpoint(storage.checked_path("path", path)))
        if type(optimizer._search) is not cls._kind:
            theirs = "several objectives" if cls._kind is Search else "one objective"
            raise ValueError(f"checkpoint {str(path)!r} is from a run with {theirs}")
        return optimizer

    def resume(self, path: storage.PathLike) -> None:
        """Go on from a checkpoint of the same problem, but keep ``budget`` and ``restarts``.

        A checkpoint with another ``x0``, ``sigma0``, ``log_scale``, ``seed`` or ``window`` gives a
        warning, and goes on with its own.

        Args:
            path: A file that `save` has written.

        Raises:
            OSError: The file cannot be opened.
            ValueError: `load` refuses the file, or it differs in its dimension, ``bounds``,
                ``integrality``, ``preset`` or ``stochastic``.

        Examples:
            >>> from lmcma_plugins import AsyncLMCMA
            >>> es = AsyncLMCMA([1.0, 2.0], budget=100)
            >>> es.tell(es.ask(), 5.0)
            >>> es.save("search.ckpt")
            >>> longer = AsyncLMCMA([1.0, 2.0], budget=1000)
            >>> longer.resume("search.ckpt")
            >>> longer.evaluations, longer.budget
            (1, 1000)
        """
        saved = self.load(path)
        ours, theirs = self._search, saved._search
        for what, same in {
            "dimension": ours.space.dimension == theirs.space.dimension,
            "integrality": np.array_equal(ours.space.rounded, theirs.space.rounded),
            "bounds": np.array_equal(ours.space.lower, theirs.space.lower)
            and np.array_equal(ours.space.upper, theirs.space.upper),
            "stochastic": ours.options.stochastic == theirs.options.stochastic,
            "preset": ours.options.preset == theirs.options.preset,
        }.items():
            if not same:
                raise ValueError(
                    f"checkpoint {str(path)!r} is from a run that differs in its {what}: "
                    "pass the same arguments, or another path"
                )
        known = saved._start  # empty if an earlier release wrote it
        known = known and known | {"log_scale": zlib.crc32(theirs.space.is_logarithmic.tobytes())}
        ignored = [name for name, mark in self._start.items() if known and known.get(name) != mark]
        ignored += ["window"] * (ours.options.window != theirs.options.window)
        if ignored:
            warnings.warn(
                f"checkpoint {str(path)!r} is from a run with another {' and '.join(ignored)}. "
                "That run goes on as it was: use another path to start afresh.",
                stacklevel=2,
            )
        theirs.change_limits(ours.options.budget, ours.options.restarts)
        self._adopt(saved._content())

    def _content(self) -> dict[str, Any]:
        own = {"search": self._search, "told": self._told.bits, "start": self._start}
        own["pending"] = [storage.parts_of(one) for one in self.pending.values()]
        return {"optimizer": own, "notes": self.notes}

    def _adopt(self, state: dict[str, Any]) -> None:
        own = state.get("optimizer", state)  # pickles before version 3 had no wrapper
        self._search: Search = own["search"]
        self._search.watch_ending()
        self._told = Ledger(own["told"], (Candidate(*one) for one in own.get("pending", ())))
        self._start: dict[str, int] = own["start"]  # a mark of each argument that only starts it
        # Before version 3, `minimize` kept its notes beside the optimizer.
        beside = {key: state[key] for key in ("ended", "failed", "history") if key in state}
        self.notes: dict[str, Any] = state.get("notes", beside)
        self._lock = threading.RLock()

    def __getstate__(self) -> tuple[int, Any, list[Array]]:
        with self._lock:
            return storage.snapshot(self._content())

    def __setstate__(self, saved: tuple[int, Any, list[Array]]) -> None:
        self._adopt(storage.restore(*saved))


def _check_start(candidates: Sequence[Candidate], values: Sequence[Value]) -> None:
    if candidates and candidates[0].number == 0:
        warn_of_failed_start(values[0])


def _refuse_both(name: str, value: Any) -> None:
    if value is not None:
        raise TypeError(f"{name} must be left out beside residuals, got {checks.show(value)}")


class Driven(AsyncLMCMA):
    """With what only `minimize` needs, from its one thread. See `Search` for each."""

    @property
    def pending(self) -> dict[int, Candidate]:
        """A resumed run asks anew, so its checkpoint needs none."""
        return {}

    def prepare(
        self, polytope: Polytope | None, rejects: bool, xtol: float = 0.0, ftol: float = 0.0
    ) -> None:
        if (tied := self.logarithmic_in(polytope)).any():
            raise ValueError(
                f"log_scale must be False for x[{tied.argmax()}], which is in a linear constraint: "
                "or state that constraint as a function"
            )
        self._search.confine(polytope)
        self._search.stop_within(xtol, ftol)
        if rejects:
            self._search.expect_rejections(start_is_feasible=False)

    def logarithmic_in(self, polytope: Polytope | None) -> Array:
        """Mark the coordinates whose log scale would bend the linear constraints."""
        is_tied = polytope is not None and polytope.normals.any(axis=0)
        return np.asarray(self.space.is_logarithmic & is_tied)

    @property
    def space(self) -> Space:
        return self._search.space

    def summary_with(
        self,
        names: Sequence[str],
        points: Array,
        *,
        ended: int,
        checks: int,
        known: int,
        has_converged: bool,
    ) -> Summary:
        return summary_of(
            self._search,
            names,
            points=points,
            evaluations=ended + known,
            checks=checks,
            known=known,
            has_converged=has_converged,
        )

    def uncounted(self) -> AbstractContextManager[None]:
        return self._search.tally.uncounted()

    def unordered(self) -> AbstractContextManager[None]:
        return self._search.tally.unordered()

    def solver_of(self, candidate: Candidate) -> str:
        return self._search.solver_of(candidate)

    def inside(self, points: Array) -> tuple[Array, Array]:
        """The points without the error of a table's last digits, and which of them may be told."""
        space = self._search.space
        moved = points.clip(space.lower, space.upper)
        moved[:, space.rounded] = moved[:, space.rounded].round()
        is_close = np.isclose(moved, points, rtol=1e-12, atol=0) & np.isfinite(points)
        return moved, np.asarray(is_close.all(axis=1))

    @property
    def remembered(self) -> tuple[Array, Array, Array] | None:
        """The best point, its value and violation, and how much of each may be luck."""
        best, estimate = self._search.best, self._search.recommendation
        if best is None or estimate is None or not best.has_value:
            return None
        luck = 2 * abs(estimate.value - best.value) if estimate is not best else 0.0
        luck = max(luck, self._search.tied_range)
        return best.x.copy(), np.array([best.value, best.violation]), np.array([luck, 0.0])

    @property
    def answers(self) -> list[Answer]:
        return self._search.answers

    def expect_end(self, jobs: float, target: Value | None) -> None:
        self._search.expect_end(jobs, target)

    def has_reached_target(self, is_over: bool) -> bool:
        return self._search.has_reached_target(is_over)

    def expect_residuals(self) -> None:
        self._search.expect_residuals()

    def check_lengths(self, values: Iterable[Value]) -> None:
        self._check_lengths(values, "the residuals of f")

    def fitted(self, has_jacobian: bool) -> Fitted | None:
        return self._search.fitted(has_jacobian)

    @property
    def is_fitted(self) -> bool:
        """Whether a Jacobian has shown that the best result is at an optimum, with no integers."""
        fit, best = self._search.fit, self._search.best
        if fit is None or best is None or fit.estimate is None or self.space.is_partly_discrete:
            return False
        return fit.level <= best.value

    def lacks_residuals(self, x: Array) -> bool:
        """Return whether x is the best point, and was told without residuals."""
        best = self._search.best
        return best is not None and not best.residuals.size and np.array_equal(best.x, x)

    def note_repeats(
        self, x: Array, results: list[tuple[Value, Array]], matches_memory: bool
    ) -> None:
        outcomes = [
            Outcome(0.0, row, objectives=np.array(value, ndmin=1)) for value, row in results
        ]
        self._search.note_repeats(x, outcomes, matches_memory)

    @property
    def is_noisy(self) -> bool:
        return self._search.is_noisy

    @property
    def is_stochastic(self) -> bool:
        return self._search.options.stochastic

    def spare_seed(self, number: int) -> int | None:
        """For a job that has no candidate."""
        return seed_from(self._search.search_id, 1, number) if self.is_stochastic else None

    @property
    def whole(self) -> Array:
        """The indices of the integers."""
        return self._search.space.rounded

    @property
    def best_points(self) -> list[Array]:
        """Those that the run may yet report."""
        others = (self._search.best, self._search.fit)
        return [one.x for one in (*self.answers, *others) if one is not None]

    def ask_start_again(self) -> None:
        self._search.ask_start_again()

    def reject(self, candidate: Candidate, constraints: Array) -> None:
        self._search.reject(candidate, constraints)

    def way_inside(self, candidate: Candidate) -> Array:
        return self._search.way_inside(candidate)

    def moved(self, candidate: Candidate, x: Array) -> Candidate:
        return self._search.moved(candidate, x)

    @property
    def status(self) -> TerminationStatus | None:
        return self._search.status

    @property
    def divergence(self) -> str | None:
        return self._search.divergence


class DrivenFit(Driven):
    """For `least_squares`. Log scales speed fits up, but may slow other searches down."""

    _chooses_scales = True


class DrivenPareto(Driven):
    """For `minimize_pareto`: each value is one for every objective, or NaN."""

    _kind = ParetoSearch

    def __init__(self, *args: Any, **options: Any) -> None:
        super().__init__(*args, **options)
        self._search = ParetoSearch(self._search)

    @property
    def front(self) -> Front:
        assert isinstance(self._search, ParetoSearch)
        return self._search.front

    @property
    def violation(self) -> float:
        return self.front.violation

    @property
    def remembered(self) -> tuple[Array, Array, Array] | None:
        """An end of the front, where objectives in another order would show."""
        members = self.front.answer
        if not members:
            return None
        end, luck = members[0], np.ptp([one.values for one in members], axis=0) * self.is_noisy
        return end.x.copy(), np.append(end.values, self.front.violation), np.append(luck, 0.0)

    def _checked(self, name: str, value: Any) -> Value:
        return checks.objective_values(name, value, self.front.objectives)

    def _each_checked(self, values: Any, count: int) -> Sequence[Value]:
        return [self._checked("each of values", v) for v in checks.entries("values", values, count)]
