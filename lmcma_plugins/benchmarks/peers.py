"""Other libraries' CMA-ES, each with its own way of handling integers and constraints."""

from __future__ import annotations

from typing import Any

import numpy as np

from .._hosts import require
from ..core import Array
from .interface import Generational, Setup


class Pycma(Generational):
    """With its usual restarts (IPOP), so that it meets our default on equal terms."""

    def __init__(self, start: Setup, diagonal: bool = False) -> None:
        self.diagonal = diagonal
        super().__init__(start)

    def create(self, size: int) -> Any:
        cma, task = require("cma", "bench"), self.start.task
        options: dict[str, Any] = {"popsize": size, "seed": 1000 * self.start.seed + size}
        options["CMA_diagonal"] = self.diagonal
        options |= {"verbose": -9, "tolfun": 0, "tolfunhist": 1e-14, "tolx": 1e-14}
        if task.bounds:
            options["bounds"] = [side.tolist() for side in self.start.box]
        if task.integrality is not None:
            options["integer_variables"] = np.flatnonzero(task.integrality).tolist()
        sigma0 = float(np.max(task.sigma0))
        if np.ndim(task.sigma0):
            options["CMA_stds"] = task.sigma0 / sigma0
        # It wants to call the functions itself, so it is shown the results that are in.
        self.shown = 0
        self.lagrangian = task.constraints and cma.ConstrainedFitnessAL(
            lambda x: self.values[self.shown], lambda x: self.constraints[self.shown], logging=0
        )
        return cma.CMAEvolutionStrategy(task.x0, sigma0, options)

    def update(self, values: list[float]) -> None:
        if self.lagrangian is not None:
            values = []
            for self.shown, point in enumerate(self.points):  # noqa: B020
                values.append(self.lagrangian(point))
        self.es.tell(self.points, values)
        if self.lagrangian is not None:
            self.lagrangian.update(self.es)
        if self.es.countiter % 10 == 0 and self.es.stop():
            self.es = self.create(2 * len(values))

    def answer(self) -> Array:
        return np.array(self.es.result.xfavorite)


class Cmaes(Generational):
    """The library inside Optuna's CmaEsSampler, which does not restart."""

    variant = "CMA"

    def __init__(self, start: Setup, size: int = 0, **options: Any) -> None:
        self.size, self.options = size, options
        super().__init__(start)

    def create(self, size: int) -> Any:
        task = self.start.task
        bounds = np.column_stack(self.start.box) if task.bounds else None
        options = {"seed": self.start.seed, "population_size": max(size, self.size), **self.options}
        factory = getattr(require("cmaes", "bench"), self.variant)
        return factory(task.x0.copy(), float(np.mean(task.sigma0)), bounds, **options)

    def generation(self) -> Any:
        return [self.es.ask() for _ in range(self.es.population_size)]

    def update(self, values: list[float]) -> None:
        self.es.tell(list(zip(self.points, values, strict=True)))

    def answer(self) -> Array:
        return np.array(self.es.mean)


class SepCma(Cmaes):
    variant = "SepCMA"


class CmaWithMargin(Generational):
    def create(self, size: int) -> Any:
        task, box = self.start.task, np.column_stack(self.start.box)
        steps = np.zeros(task.x0.size) if task.integrality is None else task.integrality * 1.0
        options = {"seed": self.start.seed, "population_size": size}
        options["cov"] = np.diag(np.full(task.x0.size, task.sigma0) ** 2)  # type: ignore[assignment]
        return require("cmaes", "bench").CMAwM(task.x0.copy(), 1.0, box, steps, **options)

    def generation(self) -> Any:
        points, self.tokens = zip(
            *(self.es.ask() for _ in range(self.es.population_size)), strict=True
        )
        return points

    def update(self, values: list[float]) -> None:
        self.es.tell(list(zip(self.tokens, values, strict=True)))


class CatCmaWithMargin(CmaWithMargin):
    """It takes the continuous coordinates first, and COCO has them last."""

    def create(self, size: int) -> Any:
        task, box = self.start.task, np.column_stack(self.start.box)
        whole = np.zeros(len(box), bool) if task.integrality is None else task.integrality
        self.order = np.argsort(whole, kind="stable")
        return require("cmaes", "bench").CatCMAwM(
            x_space=box[~whole].tolist(),
            z_space=[np.arange(low, high + 1).tolist() for low, high in box[whole]] or None,
            mean=task.x0[self.order],
            sigma=1.0,
            cov=np.diag(np.full(len(box), task.sigma0)[self.order] ** 2),
            seed=self.start.seed,
            population_size=size,
        )

    def generation(self) -> Any:
        self.tokens = tuple(self.es.ask() for _ in range(self.es.population_size))
        points = [np.append(token.x, () if token.z is None else token.z) for token in self.tokens]
        return np.array(points)[:, self.order.argsort()]


class Nsga2(Generational):
    """pymoo's, with its population of 100, or with a job for each worker if they are more."""

    def create(self, size: int) -> Any:
        task, (lower, upper) = self.start.task, self.start.box
        assert task.front is not None
        problem = require("pymoo.core.problem", "bench").Problem(
            n_var=task.x0.size, n_obj=task.front[0].size, xl=lower, xu=upper
        )
        algorithm = require("pymoo.algorithms.moo.nsga2", "bench").NSGA2(max(size, 100))
        return algorithm.setup(problem, seed=self.start.seed, termination=("n_gen", 2**31))

    def generation(self) -> Any:
        self.population = self.es.ask()
        return self.population.get("X")

    def update(self, values: list[float]) -> None:
        self.es.tell(infills=self.population.set("F", np.array(values)))
