"""Optimizers inside Optuna and Nevergrad, each through its host's public API."""

from __future__ import annotations

from typing import Any

import numpy as np

from .._hosts import require
from ..core import Array
from .interface import Contestant, Setup

_OURS = "AsyncLMCMASampler"


class Optuna(Contestant):
    def __init__(self, start: Setup, sampler: str = _OURS, **options: Any) -> None:
        optuna, self.task = require("optuna", "optuna"), start.task
        optuna.logging.set_verbosity(optuna.logging.ERROR)
        self.plugin = require("lmcma_plugins.optuna", "optuna")
        self.low, self.high = start.box
        self.names = [f"x{index}" for index in range(self.low.size)]
        if sampler == "GPSampler":
            require("torch", "gp")
        elif sampler in (_OURS, "CmaEsSampler"):
            options["x0"] = self._params(self.task.x0)
            options["sigma0"] = float(np.mean(self.task.sigma0 / (self.high - self.low)))
        if sampler == _OURS:
            options["budget"] = start.budget
        if self.task.constraints:
            options["constraints_func"] = lambda trial: trial.user_attrs["constraints"]
        self.sampler = getattr(self.plugin if sampler == _OURS else optuna.samplers, sampler)(
            seed=start.seed, **options
        )
        count = 1 if self.task.front is None else self.task.front[0].size
        self.study = optuna.create_study(sampler=self.sampler, directions=["minimize"] * count)

    def _params(self, x: Array) -> dict[str, Any]:
        return dict(zip(self.names, x.tolist(), strict=True))

    def _point(self, params: dict[str, Any]) -> Array:
        return np.array([params[name] for name in self.names], float)

    def _suggest(self, trial: Any, index: int, low: float, high: float) -> Any:
        name, whole = self.names[index], self.task.integrality
        if whole is None or not whole[index]:
            return trial.suggest_float(name, low, high)
        if index < len(self.names) - self.task.choices:
            return trial.suggest_int(name, int(low), int(high))
        return trial.suggest_categorical(name, list(range(int(high) + 1)))

    def ask(self) -> tuple[Any, Array]:
        trial, ranges = self.study.ask(), zip(self.low.tolist(), self.high.tolist(), strict=True)
        return trial, np.array(
            [self._suggest(trial, i, *ends) for i, ends in enumerate(ranges)], float
        )

    def tell(self, token: Any, value: float, constraints: Array | None = None) -> None:
        if constraints is not None:
            token.set_user_attr("constraints", constraints.tolist())
        self.study.tell(token, np.asarray(value).tolist())

    def answer(self) -> Array | None:
        ours = isinstance(self.sampler, self.plugin.AsyncLMCMASampler)
        return self._point(self.sampler.recommend(self.study)) if ours else None


class OptunaArray(Optuna):
    def _params(self, x: Array) -> dict[str, Any]:
        return {"x": x}

    def _point(self, params: dict[str, Any]) -> Array:
        return np.array(params["x"])

    def ask(self) -> tuple[Any, Array]:
        trial = self.study.ask()
        return trial, self.plugin.suggest_array(trial, "x", self.low, self.high)


class Nevergrad(Contestant):
    def __init__(self, start: Setup, name: str = "AsyncLMCMA", **options: Any) -> None:
        ng, task = require("nevergrad", "nevergrad"), start.task
        array = ng.p.Array(init=task.x0.copy()).set_mutation(sigma=task.sigma0)
        if task.bounds:
            array.set_bounds(*task.bounds)
        array.random_state = np.random.RandomState(start.seed)
        factory = ng.optimizers.registry[name]
        factory = type(factory)(**options) if options else factory
        self.optimizer = factory(array, budget=start.budget, num_workers=start.workers)
        self.whole = task.integrality

    def _point(self, candidate: Any) -> Array:
        x: Array = candidate.value
        return x if self.whole is None else np.where(self.whole, x.round(), x)

    def ask(self) -> tuple[Any, Array]:
        candidate = self.optimizer.ask()
        return candidate, self._point(candidate)

    def tell(self, token: Any, value: float, constraints: Array | None = None) -> None:
        self.optimizer.tell(token, value, constraints)

    def answer(self) -> Array:
        return self._point(self.optimizer.recommend())
