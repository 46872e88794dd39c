"""An objective passes its residuals to the sampler through the trial."""

from __future__ import annotations

from numpy.typing import ArrayLike
from optuna.trial import BaseTrial, Trial

from ..core import SumOfSquares, warn_of_failed_start
from . import host, residual_record
from .sampler import AsyncLMCMASampler


def set_residuals(trial: BaseTrial, residuals: ArrayLike) -> float:
    """Store the residuals of a least-squares fit with a trial, so that the sampler can use each.

    Other samplers see only the sum of their squares.

    Args:
        trial: The trial that the objective has been given.
        residuals: An array of the same size in each trial. Masked entries are left out.

    Returns:
        The sum of the squared residuals, which the objective must return unchanged.

    Raises:
        TypeError: The residuals are not real numbers.
        ValueError: There are no residuals, or their number differs from that of earlier trials.

    Examples:
        >>> import optuna
        >>> from lmcma_plugins.optuna import AsyncLMCMASampler, set_residuals
        >>> trial = optuna.create_study(sampler=AsyncLMCMASampler()).ask()
        >>> set_residuals(trial, [3.0, 4.0])
        25.0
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
