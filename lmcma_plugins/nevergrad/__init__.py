"""Importing this package registers an optimizer for each preset with Nevergrad."""

from typing import Literal

from .._hosts import require

_nevergrad = require("nevergrad", extra="nevergrad")

from .optimizer import AsyncLMCMAOptimizer, ParametrizedAsyncLMCMA  # noqa: E402

__all__ = [
    "AsyncLMCMA",
    "AsyncLMCMAOptimizer",
    "AsyncLMCMAPaper",
    "AsyncLMCMARanks",
    "ParametrizedAsyncLMCMA",
]

_DOCSTRING = """Nevergrad's optimizer "{name}", which is ``ParametrizedAsyncLMCMA({arguments})``.

{purpose}

Args:
    parametrization: A Nevergrad parameter, or the number of unbounded floats.
    budget: The number of evaluations that ``minimize`` spends. The search also uses it to decide
        how long to explore.
    num_workers: The number of evaluations that run at once.

Returns:
    An `AsyncLMCMAOptimizer`.

Raises:
    ValueError: The parametrization has nothing to optimize, or ``num_workers`` is below 1.

Examples:
    >>> from lmcma_plugins.nevergrad import {name}
    >>> optimizer = {name}(2, budget=300)
    >>> optimizer.parametrization.random_state.seed(0)
    >>> optimizer.minimize(lambda x: ((x - [1, 2]) ** 2).sum()).value.round(1).tolist()
    [1.0, 2.0]
"""


def _registered(
    name: str, preset: Literal["default", "ranks", "paper"], purpose: str
) -> ParametrizedAsyncLMCMA:
    optimizer = ParametrizedAsyncLMCMA(preset=preset)
    optimizer.__doc__ = _DOCSTRING.format(
        name=name, arguments=f'preset="{preset}"', purpose=purpose
    )
    optimizer.set_name(name, register=name not in _nevergrad.optimizers.registry)
    setattr(_nevergrad.optimizers, name, optimizer)
    return optimizer


AsyncLMCMA = _registered(
    "AsyncLMCMA",
    "default",
    "It adds local solvers and the handling of noise to the evolution strategy.",
)
AsyncLMCMARanks = _registered("AsyncLMCMARanks", "ranks", "It uses only the order of the losses.")
AsyncLMCMAPaper = _registered(
    "AsyncLMCMAPaper",
    "paper",
    "It is the plain elitist rule of the original paper, which never restarts.",
)
