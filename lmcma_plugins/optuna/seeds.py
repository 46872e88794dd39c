"""Each trial has a seed for its simulation."""

from __future__ import annotations

import zlib
from typing import Any

from optuna.trial import BaseTrial, Trial

from ..core import seed_from
from . import host

KEY = "lmcma:seed"


def trial_seed(trial: BaseTrial) -> int:
    """Return an integer below 2**31 to simulate with. A finished trial gives the one that it had.

    `AsyncLMCMASampler(stochastic=True)` chooses it. Under another sampler, each trial has its own.
    """
    own: Any = host.unwrapped(trial)
    if not isinstance(own, Trial):
        return int(host.attributes(own).get(KEY, seed_from(max(own.number, 0))))
    frozen = host.frozen(own, sampled=True)
    if (seed := host.attributes(own).get(KEY)) is None:
        seed = seed_from(zlib.crc32(own.study.study_name.encode()), own.number)
        host.write(own.study, frozen, KEY, seed)
    return int(seed)
