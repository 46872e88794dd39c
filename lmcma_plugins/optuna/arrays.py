"""An array parameter holds many floats, and costs Optuna only one attribute."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from optuna.trial import BaseTrial, FrozenTrial, Trial

from ..core import Array, checks
from . import array_record, host
from .array_record import ArrayRange
from .sampler import AsyncLMCMASampler

_SHOWN = 8  # A summary shows this many elements.


def suggest_array(
    trial: BaseTrial,
    name: str,
    low: ArrayLike,
    high: ArrayLike,
    *,
    shape: int | tuple[int, ...] | None = None,
) -> Array:
    """Suggest floats between ``low`` and ``high``, which are broadcast to ``shape``.

    Under another sampler, each element is an ordinary parameter such as ``name[0,1]``, and it
    stays one if the study goes on with ours.
    """
    if not isinstance(name, str):
        raise TypeError(f"name must be a string, got {checks.show(name)}")
    limits = ArrayRange.checked(name, low, high, shape)
    own: Any = host.unwrapped(trial)
    attributes = host.attributes(own)
    if array_record.key_of(name) in attributes:  # This is a second call, or a retry.
        values = array_record.from_attributes(attributes, name, trial.number).values
        if values.shape != limits.shape:
            raise ValueError(f"shape of {name!r} must stay {values.shape}, got {limits.shape}")
        return values.copy()
    fixed = host.fixed_params(own)
    wanted = {**host.fixed_by_sampler(own), **fixed}
    given = limits.flat(f"the fixed value of {name!r}", wanted[name]) if name in wanted else None
    sampler = own.study.sampler if isinstance(own, Trial) else None
    if isinstance(sampler, AsyncLMCMASampler):
        is_direct = isinstance(trial, Trial)
        # A proxy of the trial may collect what is suggested through it, so it gets the elements.
        flat = sampler._sample_array(own, name, limits, given) if is_direct else None
        if flat is not None:
            own.set_user_attr(f"{name} (array)", _summary(flat, limits.shape))
            return flat.reshape(limits.shape).copy()
        shapes = {**attributes.get(array_record.ELEMENTS_KEY, {}), name: list(limits.shape)}
        host.write(own.study, host.frozen(own, sampled=False), array_record.ELEMENTS_KEY, shapes)

    names = array_record.element_names(name, limits.shape)
    if given is not None:
        fixed.update(zip(names, given.tolist(), strict=True))
    sides = (np.broadcast_to(side, limits.size).tolist() for side in (limits.low, limits.high))
    return np.reshape(list(map(trial.suggest_float, names, *sides)), limits.shape)


def _summary(flat: Array, shape: tuple[int, ...]) -> str:
    """Return a summary for dashboards and tables, which show no system attribute."""
    first = ", ".join(f"{value:.4g}" for value in flat[:_SHOWN])
    if flat.size > _SHOWN:
        first += ", ..."
    return f"{' x '.join(map(str, shape))} from {flat.min():.4g} to {flat.max():.4g}: {first}"


def trial_array(trial: FrozenTrial | Trial, name: str) -> Array:
    """Return the array that `suggest_array` returned in a trial. This needs no sampler."""
    attributes = host.attributes(trial)
    if array_record.key_of(name) in attributes:
        return array_record.from_attributes(attributes, name, trial.number).values.copy()
    elements: dict[tuple[int, ...], Any] = {}
    for key, value in trial.params.items():
        index = key.removeprefix(f"{name}[").removesuffix("]").split(",")
        if key.startswith(f"{name}[") and all(map(str.isdecimal, index)):
            elements[tuple(map(int, index))] = value
    if not elements:
        known = array_record.names_in(attributes)
        raise KeyError(
            f"name must be an array of trial {trial.number}, which has {known}, got {name!r}"
        )
    shape = [last + 1 for last in max(elements)]
    return np.reshape([elements[index] for index in sorted(elements)], shape)
