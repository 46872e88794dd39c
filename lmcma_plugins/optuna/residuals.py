"""An objective passes its residuals to the sampler through the trial."""

from __future__ import annotations

from numpy.typing import ArrayLike
from optuna.trial import BaseTrial, Trial

from ..core import SumOfSquares, warn_of_failed_start
from . import host, residual_record
from .sampler import AsyncLMCMASampler


def set_residuals(trial: BaseTrial, residuals: ArrayLike) -> float:
    """Store a trial's residuals, and return their sum of squares, which the objective must return.

    Other samplers see only that sum.
    """
    squares, own = SumOfSquares(residuals), host.unwrapped(trial)
    if isinstance(own, Trial):
        study, frozen = own.study, host.frozen(own, sampled=False)
        if isinstance(study.sampler, AsyncLMCMASampler):
            study.sampler._check_residuals(study, squares)
        if frozen.number == 0:
            warn_of_failed_start(squares)
        host.write_all(study, frozen, residual_record.to_attributes(squares))
    return float(squares)
