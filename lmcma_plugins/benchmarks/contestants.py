"""Every optimizer behind one ask/tell interface, each through its host's public API."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from .._hosts import require
from ..core.generational import LMCMA
from ..core.optimizer import AsyncLMCMA
from ..core.ranks import base_size
from ..core.tuning import Tuning
from ..core.types import Array

OPTUNA_RANGE = 10.0  # Optuna needs a box


@dataclass(frozen=True)
class Start:
    x0: Array
    sigma0: float
    bounds: tuple[float, float] | None
    seed: int
    workers: int
    budget: int

    @property
    def generation_size(self) -> int:
        """The usual size, rounded up so that it gives every worker the same number of jobs."""
        return self.workers * math.ceil(base_size(self.x0.size) / self.workers)


class Contestant(ABC):
    stop_reason: str | None = None

    @abstractmethod
    def ask(self) -> tuple[Any, Array] | None:
        """Return a token and a point, or None while waiting for the end of a generation."""

    @abstractmethod
    def tell(self, token: Any, value: float) -> None: ...


class Core(Contestant):
    def __init__(self, start: Start, tuning: Tuning | None = None, **options: Any) -> None:
        tuned = type("Ablated", (AsyncLMCMA,), {"_tuning": tuning}) if tuning else AsyncLMCMA
        self.es = tuned(start.x0, start.sigma0, bounds=start.bounds, seed=start.seed, **options)

    def ask(self) -> tuple[Any, Array]:
        candidate = self.es.ask()
        return candidate, candidate.x

    def tell(self, token: Any, value: float) -> None:
        self.es.tell(token, value)
        self.stop_reason = self.es.stop_reason


class Generational(Contestant):
    def __init__(self, start: Start) -> None:
        self.start = start
        self.points: Any = []
        self.values: dict[int, float] = {}
        self.handed_out = 0
        self.es = self.create(start.generation_size)

    @abstractmethod
    def create(self, size: int) -> Any: ...

    def generation(self) -> Any:
        return self.es.ask()

    @abstractmethod
    def update(self, values: list[float]) -> None: ...

    def ask(self) -> tuple[Any, Array] | None:
        if not len(self.points):
            self.points, self.values, self.handed_out = self.generation(), {}, 0
        if self.handed_out == len(self.points):
            return None
        self.handed_out += 1
        return self.handed_out - 1, self.points[self.handed_out - 1]

    def tell(self, token: Any, value: float) -> None:
        self.values[token] = value
        if len(self.values) == len(self.points):
            self.update([self.values[index] for index in range(len(self.points))])
            self.points = []


class Baseline(Generational):
    def create(self, size: int) -> Any:
        s = self.start
        return LMCMA(s.x0, s.sigma0, bounds=s.bounds, seed=s.seed, population_size=size)

    def update(self, values: list[float]) -> None:
        self.es.tell(values)


class Pycma(Generational):
    """With its usual restarts (IPOP), so that it meets our default on equal terms."""

    def __init__(self, start: Start, diagonal: bool = False) -> None:
        self.diagonal = diagonal
        super().__init__(start)

    def create(self, size: int) -> Any:
        s = self.start
        options: dict[str, Any] = {"popsize": size, "seed": 1000 * s.seed + size}
        options["CMA_diagonal"] = self.diagonal
        options |= {"verbose": -9, "tolfun": 0, "tolfunhist": 1e-14, "tolx": 1e-14}
        limits = {"bounds": list(s.bounds)} if s.bounds else {}
        return require("cma", "bench").CMAEvolutionStrategy(s.x0, s.sigma0, options | limits)

    def update(self, values: list[float]) -> None:
        self.es.tell(self.points, values)
        if self.es.countiter % 10 == 0 and self.es.stop():
            self.es = self.create(2 * len(values))


class Cmaes(Generational):
    """The library inside Optuna's CmaEsSampler, which does not restart."""

    def create(self, size: int) -> Any:
        s = self.start
        bounds = np.tile(s.bounds, (s.x0.size, 1)) if s.bounds else None
        library = require("cmaes", "bench")
        return library.CMA(s.x0.copy(), s.sigma0, bounds, seed=s.seed, population_size=size)

    def generation(self) -> Any:
        return [self.es.ask() for _ in range(self.es.population_size)]

    def update(self, values: list[float]) -> None:
        self.es.tell(list(zip(self.points, values, strict=True)))


class Optuna(Contestant):
    def __init__(self, start: Start, sampler: str, **options: Any) -> None:
        optuna = require("optuna", "optuna")
        optuna.logging.set_verbosity(optuna.logging.ERROR)
        self.low, self.high = start.bounds or (-OPTUNA_RANGE, OPTUNA_RANGE)
        self.names = [f"x{index}" for index in range(start.x0.size)]
        if sampler != "TPESampler":
            options["x0"] = dict(zip(self.names, start.x0.tolist(), strict=True))
            options["sigma0"] = start.sigma0 / (self.high - self.low)
        ours = sampler == "AsyncLMCMASampler"
        module = require("lmcma_plugins.optuna", "optuna") if ours else optuna.samplers
        chosen = getattr(module, sampler)(seed=start.seed, **options)
        self.study = optuna.create_study(sampler=chosen)

    def ask(self) -> tuple[Any, Array]:
        trial = self.study.ask()
        return trial, np.array([trial.suggest_float(n, self.low, self.high) for n in self.names])

    def tell(self, token: Any, value: float) -> None:
        self.study.tell(token, value)


class Nevergrad(Contestant):
    def __init__(self, start: Start, name: str = "AsyncLMCMA", **options: Any) -> None:
        ng = require("nevergrad", "nevergrad")
        array = ng.p.Array(init=start.x0.copy()).set_mutation(sigma=start.sigma0)
        if start.bounds:
            array.set_bounds(*start.bounds)
        array.random_state = np.random.RandomState(start.seed)
        factory = ng.optimizers.registry[name]
        factory = type(factory)(**options) if options else factory
        self.optimizer = factory(array, budget=start.budget, num_workers=start.workers)

    def ask(self) -> tuple[Any, Array]:
        candidate = self.optimizer.ask()
        return candidate, candidate.value

    def tell(self, token: Any, value: float) -> None:
        self.optimizer.tell(token, value)


Factory = Callable[[Start], Contestant]

ABLATIONS: dict[str, Factory] = {
    "no-mirroring": partial(Core, tuning=Tuning(mirrored=False)),
    "no-diagonal": partial(Core, tuning=Tuning(diagonal_rate=0, diagonal_path_rate=0)),
    "no-short-axes": partial(Core, tuning=Tuning(rank_rate=0)),
    "no-path": partial(Core, tuning=Tuning(path_rate=0, diagonal_path_rate=0)),
    "no-dense": partial(Core, tuning=Tuning(dense_below=0)),
    "fixed-window": partial(Core, tuning=Tuning(window_per_worker=0)),
    "no-length-term": partial(Core, tuning=Tuning(length_weight=0)),
    "no-fading": partial(Core, tuning=Tuning(fade_rate=0)),
    "no-restarts": partial(Core, restarts=False),
}

CONTESTANTS: dict[str, dict[str, Factory]] = {
    "core": {
        "default": Core,
        "paper": partial(Core, preset="paper"),
        "baseline": Baseline,
        "pycma": Pycma,
        "pycma-diagonal": partial(Pycma, diagonal=True),
        "cmaes": Cmaes,
        **ABLATIONS,
    },
    "optuna": {
        "default": partial(Optuna, sampler="AsyncLMCMASampler"),
        "paper": partial(Optuna, sampler="AsyncLMCMASampler", preset="paper"),
        "CmaEsSampler": partial(Optuna, sampler="CmaEsSampler"),
        "CmaEsSampler-separable": partial(Optuna, sampler="CmaEsSampler", use_separable_cma=True),
        "TPE": partial(Optuna, sampler="TPESampler"),
    },
    "nevergrad": {
        "default": Nevergrad,
        "paper": partial(Nevergrad, preset="paper"),
        **{name: partial(Nevergrad, name=name) for name in ("CMA", "DiagonalCMA", "OnePlusOne")},
    },
}


def budget_cap(host: str, algorithm: str, n: int) -> float:
    """Optuna keeps 300 to 400 bytes a parameter a trial, and TPE slows with every trial."""
    if host != "optuna":
        return math.inf
    return 500 if algorithm == "TPE" else 2_000_000 // n
