"""Nevergrad's optimizer hooks, and every use of its optimizer's private state."""

from __future__ import annotations

import dataclasses
import threading
import uuid
import warnings
from collections import deque
from typing import Any

import numpy as np
from nevergrad.optimization import base, utils

from ..core import checks, files, state
from ..core.candidate import Candidate
from ..core.options import Options
from ..core.rule import Scales
from ..core.types import FEASIBLE, WORST, Array, Draw, score_of
from . import layers

_PICKLE_VERSION = 1
_CLIPPED_LOSS = 5.0e20  # what the host makes of NaN and +inf
_GRAIN_INTERVAL = 16  # asks


class _FinishedJob:
    """Stands in for a future, which does not pickle."""

    def __init__(self, loss: Any) -> None:
        self.loss = loss

    def done(self) -> bool:
        return True

    def result(self) -> Any:
        return self.loss


def _has_result(job: Any) -> bool:
    if isinstance(job, utils.DelayedJob):  # it claims to be done, and runs when asked
        return bool(job._computed)
    try:
        return bool(job.done()) and job.result() is not None
    except BaseException:  # whatever the job raised
        return False


class _AsyncLMCMA(base.Optimizer):  # type: ignore[misc]
    def __init__(
        self,
        parametrization: Any,
        budget: int | None = None,
        num_workers: int = 1,
        *,
        scale: float = 1.0,
        preset: str = "default",
        window: int | None = None,
        restarts: bool = True,
    ) -> None:
        super().__init__(parametrization, budget=budget, num_workers=num_workers)
        options = Options(preset, checks.integer("num_workers", num_workers, 1), window, restarts)
        self._sigma0 = np.full(self.dimension, checks.positive("scale", scale))
        origin = np.zeros(self.dimension)
        grain = layers.grain(self.parametrization, origin)
        self._box = layers.box(self.parametrization, self._sigma0, grain)
        scales = Scales.of(self._sigma0, self._box.widest_step(), grain)
        self._rule = options.rule(self._box.encode(origin), scales)
        self._generator: np.random.Generator | None = None
        # A Portfolio shows each member its siblings' candidates, so each has its own key.
        self._meta_key = f"lmcma:{uuid.uuid4().hex}"
        self._offered: Any = None
        self._violation = 0.0
        self._lock = threading.RLock()

    def ask(self) -> Any:
        with self._lock:
            try:
                return super().ask()
            finally:
                self._offered = None

    def _internal_ask_candidate(self) -> Any:
        if self._generator is None:  # users seed the parametrization after construction
            self._generator = np.random.default_rng(self._rng.randint(2**31, size=4))
            self._note_feasible_start()
        if self._offered is not None:
            self._learn_from_rejection(self._offered)
        rule = self._rule
        if rule.scales.least is not None and rule.clock % _GRAIN_INTERVAL == 0:
            grain = layers.grain(self.parametrization, self._box.decode(rule.archive.mean()))
            rule.scales.least = Scales.of(self._sigma0, None, grain).least
        draw = rule.ask(self._generator)
        data = self._box.decode(draw.point)
        candidate = self.parametrization.spawn_child().set_standardized_data(data)
        # The candidate carries its draw, so one that the host drops leaks nothing.
        candidate._meta[self._meta_key] = Candidate(data, draw, 0)
        self._offered = candidate
        return candidate

    def _note_feasible_start(self) -> None:
        """Without this, a small feasible region around the start would be sought further away."""
        start = self.parametrization.spawn_child()
        if not (self.num_tell or start.can_skip_constraints() or layers.cheap_violation(start)):
            self._rule.inject(self._rule.archive.mean(), (FEASIBLE, np.inf))

    def _learn_from_rejection(self, candidate: Any) -> None:
        """The host asks again within one `ask` only when a cheap constraint was broken."""
        asked = candidate._meta.pop(self._meta_key, None)
        violation = layers.cheap_violation(candidate)
        if asked is not None and violation > 0:
            self._rule.tell_uncounted(asked._draw, score_of(0.0, violation))

    def tell(
        self, candidate: Any, loss: Any, constraint_violation: Any = None, penalty_style: Any = None
    ) -> None:
        with self._lock:
            self._violation = 0.0
            if constraint_violation is not None:
                self._violation = float(np.maximum(constraint_violation, 0.0).sum())
            super().tell(candidate, loss, constraint_violation, penalty_style)

    def _total_violation(self, candidate: Any) -> float:
        return self._violation + (0 if self.skip_constraints else layers.cheap_violation(candidate))

    def _internal_tell_candidate(self, candidate: Any, loss: float) -> None:
        # `loss` holds a penalty that grows with time, so old and new ones would not compare.
        value = loss if candidate.loss is None else candidate.loss
        score = WORST
        if value < _CLIPPED_LOSS:
            score = score_of(value, self._total_violation(candidate))
        asked = candidate._meta.pop(self._meta_key, None)
        data = candidate.get_standardized_data(reference=self.parametrization)
        if asked is not None:
            self._rule.tell(self._as_evaluated(asked, data), score)
        elif np.isfinite(data).all():
            self._rule.inject(self._box.encode(data, self._rule.archive.mean()), score)

    def _as_evaluated(self, asked: Candidate, data: Array) -> Draw:
        """Follow what the host or the user changed, but not the last bits of a round trip."""
        draw, error = asked._draw, np.abs(data - asked.x)
        if error.max() <= 1e-12:
            return draw
        moved = (error > 1e-12 * (1 + np.abs(asked.x))) & np.isfinite(data)
        actual = self._box.encode(np.where(moved, data, asked.x), self._rule.archive.mean())
        return dataclasses.replace(draw, point=np.where(moved, actual, draw.point))

    def _update_archive_and_bests(self, candidate: Any, loss: float) -> None:
        # The host would keep a thousand points, gigabytes at large n. Only the best is needed.
        best = self.current_bests["minimum"].get_estimation("minimum")
        if loss < best and not self._total_violation(candidate):
            self.archive = utils.Archive()
            super()._update_archive_and_bests(candidate, loss)

    def minimize(self, *args: Any, **kwargs: Any) -> Any:
        try:
            with warnings.catch_warnings():
                # In batch mode the host's loop trips over its own timer, which is harmless.
                warnings.filterwarnings("ignore", "Ignoring since timer was stopped")
                return super().minimize(*args, **kwargs)
        except Exception:
            # The host would raise a failed job's error again on every later call.
            if self._finished_jobs and not _has_result(self._finished_jobs[0][1]):
                self._asked.discard(self._finished_jobs.popleft()[0].uid)
            raise

    def dump(self, filepath: files.PathLike) -> None:
        """Pickle the optimizer atomically. Jobs that are still running are asked again later."""
        import cloudpickle

        with self._lock, files.atomic_write(files.checked_path("filepath", filepath)) as file:
            cloudpickle.dump(self, file)

    def __getstate__(self) -> dict[str, Any]:
        with self._lock:
            host = dict(vars(self))
            del host["_lock"]
            search = {name: host.pop(name) for name in ("_rule", "_box", "_generator")}
            jobs = {c.uid: (c, job) for c, job in (*self._finished_jobs, *self._running_jobs)}
            finished = {
                uid: (candidate, _FinishedJob(job.result()))
                for uid, (candidate, job) in jobs.items()
                if _has_result(job)
            }
            unfinished = [candidate for uid, (candidate, _) in jobs.items() if uid not in finished]
            host.update(
                _running_jobs=[],
                _finished_jobs=deque(finished.values()),
                _suggestions=deque([*self._suggestions, *unfinished]),
                _num_ask=self._num_ask - len(unfinished),
            )
            return {"version": _PICKLE_VERSION, "host": host, "search": state.snapshot(search)}

    def __setstate__(self, saved: dict[str, Any]) -> None:
        checks.readable("the pickled optimizer", saved["version"], _PICKLE_VERSION)
        self.__dict__.update(saved["host"], **state.restore(*saved["search"]))
        self._lock = threading.RLock()


class ParametrizedAsyncLMCMA(base.ConfiguredOptimizer):  # type: ignore[misc]
    """Asynchronous limited-memory CMA-ES.

    Parameters
    ----------
    scale: float
        the first step size, in units of the parametrization's sigma
    preset: str
        "default", or "paper" for the plain elitist rule
    window: int or None
        the least number of recent results that the mean is selected from
    restarts: bool
        whether a stalled search starts again with twice the window
    """

    def __init__(
        self,
        *,
        scale: float = 1.0,
        preset: str = "default",
        window: int | None = None,
        restarts: bool = True,
    ) -> None:
        config = {"scale": scale, "preset": preset, "window": window, "restarts": restarts}
        super().__init__(_AsyncLMCMA, config)
