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
    """Suggest an array of floats, which is far quicker than ``suggest_float`` for each element.

    The array is not in ``trial.params``, so read it with `trial_array`. Under another sampler, each
    element is an ordinary parameter such as ``name[0,1]``, and it stays one if the study goes on
    with `AsyncLMCMASampler`.

    Args:
        trial: The trial that the objective has been given.
        name: The name of the array. It is also its key in ``x0`` and ``study.enqueue_trial``.
        low: The finite lower bound, as a scalar or an array that is broadcast to ``shape``.
        high: The finite upper bound, in the same form.
        shape: The shape, with at most 100,000 elements. The default is that of the bounds.

    Returns:
        The array. A second call with the same name in one trial returns the same values.

    Raises:
        TypeError: ``name`` is not a string, or a bound is not numeric.
        ValueError: The bounds are not finite, are in the wrong order or do not fit the shape, or
            the shape is missing, is too large or has changed within the study.

    Examples:
        >>> import optuna
        >>> from lmcma_plugins.optuna import AsyncLMCMASampler, suggest_array
        >>> trial = optuna.create_study(sampler=AsyncLMCMASampler()).ask()
        >>> suggest_array(trial, "weights", -1, 1, shape=(20, 50)).shape
        (20, 50)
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
    """Return the array that `suggest_array` returned in a trial, under any sampler.

    Args:
        trial: A running or finished trial, such as ``study.best_trial``.
        name: The name of the array.

    Returns:
        A copy of the array, exactly as the objective saw it.

    Raises:
        KeyError: The trial has no array of that name.
        ValueError: The stored array is damaged, or has a newer format.

    Examples:
        >>> import optuna
        >>> from lmcma_plugins.optuna import AsyncLMCMASampler, suggest_array, trial_array
        >>> study = optuna.create_study(sampler=AsyncLMCMASampler(x0={"w": [0.25, 0.5]}))
        >>> study.optimize(lambda trial: suggest_array(trial, "w", 0, 1, shape=2).sum(), n_trials=1)
        >>> trial_array(study.best_trial, "w").tolist()
        [0.25, 0.5]
    """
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
