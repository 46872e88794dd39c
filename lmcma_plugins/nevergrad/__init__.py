"""Importing this package registers the optimizer with Nevergrad as "AsyncLMCMA"."""

from .._hosts import require

_nevergrad = require("nevergrad", extra="nevergrad")

from .optimizer import ParametrizedAsyncLMCMA  # noqa: E402

__all__ = ["AsyncLMCMA", "ParametrizedAsyncLMCMA"]

AsyncLMCMA = ParametrizedAsyncLMCMA()
AsyncLMCMA.set_name("AsyncLMCMA", register="AsyncLMCMA" not in _nevergrad.optimizers.registry)
_nevergrad.optimizers.AsyncLMCMA = AsyncLMCMA
