"""This package has the sampler for Optuna, and helpers for arrays, residuals and seeds."""

from .._hosts import require

require("optuna", extra="optuna")

from .arrays import suggest_array, trial_array  # noqa: E402
from .residuals import set_residuals  # noqa: E402
from .sampler import AsyncLMCMASampler  # noqa: E402
from .seeds import trial_seed  # noqa: E402

__all__ = ["AsyncLMCMASampler", "set_residuals", "suggest_array", "trial_array", "trial_seed"]
