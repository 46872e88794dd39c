"""The Optuna sampler."""

from .._hosts import require

require("optuna", extra="optuna")

from .sampler import AsyncLMCMASampler  # noqa: E402

__all__ = ["AsyncLMCMASampler"]
