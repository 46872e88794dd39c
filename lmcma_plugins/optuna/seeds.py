"""Each trial has a seed for its simulation."""

from __future__ import annotations

import zlib
from typing import Any

from optuna.trial import BaseTrial, Trial

from ..core import seed_from
from . import host

KEY = "lmcma:seed"


def trial_seed(trial: BaseTrial) -> int:
    """Return the seed that a trial's simulation should use.

    ``AsyncLMCMASampler(stochastic=True)`` gives the same seed to trials that it compares. Under
    another sampler, each trial has its own.

    Args:
        trial: A running trial, or a finished one, which gives the seed that it had.

    Returns:
        An integer from 0 to 2**31 - 1.

    Examples:
        >>> import optuna
        >>> from lmcma_plugins.optuna import AsyncLMCMASampler, trial_seed
        >>> study = optuna.create_study(sampler=AsyncLMCMASampler(stochastic=True))
        >>> trial = study.ask()
        >>> seed = trial_seed(trial)
        >>> trial_seed(study.tell(trial, 1.0)) == seed
        True
    """
    own: Any = host.unwrapped(trial)
    if not isinstance(own, Trial):
        return int(host.attributes(own).get(KEY, seed_from(max(own.number, 0))))
    frozen = host.frozen(own, sampled=True)
    if (seed := host.attributes(own).get(KEY)) is None:
        seed = seed_from(zlib.crc32(own.study.study_name.encode()), own.number)
        host.write(own.study, frozen, KEY, seed)
    return int(seed)
