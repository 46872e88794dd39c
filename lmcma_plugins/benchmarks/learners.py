"""Real tuning tasks: scikit-learn's models on its bundled data. The seed picks the folds."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from .._hosts import require
from ..core import Array
from .task import Task


def sklearn(part: str) -> Any:
    return require(f"sklearn.{part}", "bench")


def _task(
    model_of: Callable[[Array], Any], ranges: list[tuple[float, float]], rng: np.random.Generator
) -> Task:
    """The unexplained share of the variance in the diabetes data, over two folds.

    Ranges with whole ends are integers, and the last is a choice.
    """
    inputs, outputs = sklearn("datasets").load_diabetes(return_X_y=True)
    inputs, outputs = inputs / inputs.std(axis=0), (outputs - outputs.mean()) / outputs.std()
    first = rng.permutation(outputs.size) < outputs.size // 2

    def loss(x: Array) -> float:
        errors = [
            model_of(x).fit(inputs[fold], outputs[fold]).predict(inputs[~fold]) - outputs[~fold]
            for fold in (first, ~first)
        ]
        return float(np.mean(np.concatenate(errors) ** 2))

    lower, upper = np.array(ranges, float).T
    whole = np.array([isinstance(low, int) for low, _ in ranges])
    start = np.where(whole, (lower + upper) // 2, (lower + upper) / 2)
    return Task(loss, start, (upper - lower) / 6, (lower, upper), whole, choices=1)


def support_vectors(n: int, rng: np.random.Generator) -> Task:
    def model_of(x: Array) -> Any:
        cost, width, tube = 10 ** x[:3]
        kernel = ("rbf", "sigmoid", "poly")[int(x[5])]
        options = {"coef0": x[3], "degree": int(x[4]), "max_iter": 3000}
        return sklearn("svm").SVR(kernel=kernel, C=cost, gamma=width, epsilon=tube, **options)

    return _task(
        model_of, [(-3.0, 3.0), (-5.0, 1.0), (-3.0, 0.0), (-1.0, 1.0), (1, 4), (0, 2)], rng
    )


def boosting(n: int, rng: np.random.Generator) -> Task:
    def model_of(x: Array) -> Any:
        return sklearn("ensemble").GradientBoostingRegressor(
            learning_rate=10 ** x[0],
            subsample=x[1],
            n_estimators=int(x[2]),
            max_depth=int(x[3]),
            min_samples_leaf=int(x[4]),
            max_features=(None, "sqrt", 1)[int(x[5])],
            random_state=0,
        )

    return _task(model_of, [(-3.0, 0.0), (0.2, 1.0), (2, 30), (1, 8), (1, 60), (0, 2)], rng)
