"""Importing this package registers an optimizer for each preset with Nevergrad."""

from .._hosts import require

_nevergrad = require("nevergrad", extra="nevergrad")

from .optimizer import ParametrizedAsyncLMCMA  # noqa: E402

__all__ = ["AsyncLMCMA", "AsyncLMCMAPaper", "AsyncLMCMARanks", "ParametrizedAsyncLMCMA"]


def _registered(name: str, optimizer: ParametrizedAsyncLMCMA) -> ParametrizedAsyncLMCMA:
    optimizer.set_name(name, register=name not in _nevergrad.optimizers.registry)
    setattr(_nevergrad.optimizers, name, optimizer)
    return optimizer


AsyncLMCMA = _registered("AsyncLMCMA", ParametrizedAsyncLMCMA())
AsyncLMCMARanks = _registered("AsyncLMCMARanks", ParametrizedAsyncLMCMA(preset="ranks"))
AsyncLMCMAPaper = _registered("AsyncLMCMAPaper", ParametrizedAsyncLMCMA(preset="paper"))
