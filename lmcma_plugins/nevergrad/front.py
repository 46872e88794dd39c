"""This module keeps a Pareto front's candidates, and has every use of the host's private front."""

from __future__ import annotations

from typing import Any

import numpy as np
from nevergrad.optimization.multiobjective import core, hypervolume

from ..core import Array, Front


def remember(kept: dict[int, Any], number: int, candidate: Any, front: Front) -> None:
    """Keep the candidate of result ``number`` for as long as it may be in the front."""
    kept[number] = candidate
    if len(kept) > 1.1 * len(front.members) + 1:
        for gone in kept.keys() - {member.number for member in front.answer}:
            del kept[gone]


def with_losses(candidate: Any, losses: Array) -> Any:
    candidate.loss, candidate._losses = 0.0, losses.copy()
    return candidate


def taken_over(optimizer: Any) -> list[Any]:
    """Take over the front of an old dump, which the host kept within bounds that it had guessed."""
    hosts = optimizer._hypervolume_pareto
    candidates = [] if hosts is None else list(hosts.pareto_front())
    if candidates:
        optimizer._hypervolume_pareto = None
    return candidates


def selection(optimizer: Any, candidates: list[Any], front: Front, *subset: Any) -> list[Any]:
    """Return a subset by the host's rules, of the candidates within the user's reference.

    If none is within that reference, all of them count.
    """
    if (given := optimizer._hypervolume_pareto) is not None:
        candidates = [
            c for c in candidates if (c.losses <= given._upper_bounds).all()
        ] or candidates
    chooser = core.ParetoFront(seed=optimizer._rng)
    chooser._pareto = candidates
    reference = np.max([c.losses for c in candidates], axis=0) + front.scale / 10
    chooser._hypervolume = hypervolume.HypervolumeIndicator(reference)
    return list(chooser.get_front(*subset))
