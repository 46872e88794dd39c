"""The random generators that an objective holds. Its copies would all draw the same numbers."""

from __future__ import annotations

import io
import random
from collections.abc import Iterable
from typing import Any

import numpy as np

from .jobs import Objective


def is_generator(thing: object) -> bool:
    """By its type alone, since a lazy proxy would load to answer ``isinstance``."""
    kinds = np.random.Generator, np.random.RandomState, np.random.BitGenerator, random.Random
    return issubclass(type(thing), kinds) and not issubclass(type(thing), random.SystemRandom)


def _pickled_with_generators(f: Objective) -> tuple[bytes, list[Any]]:
    import cloudpickle

    found = []

    class Finder(cloudpickle.Pickler):  # type: ignore[misc]
        def reducer_override(self, thing: object) -> Any:
            if is_generator(thing):
                found.append(thing)
            return super().reducer_override(thing)

    Finder(file := io.BytesIO()).dump(f)
    return file.getvalue(), found


def split(generators: Iterable[Any], stream: int) -> None:
    """Move each to a stream that depends on its state and on that number."""
    for generator in generators:
        if isinstance(generator, random.Random):
            generator.seed(f"{generator.getrandbits(128)} {stream}")
        else:
            bits = getattr(generator, "_bit_generator", generator)
            seed = np.random.SeedSequence([*bits.random_raw(4).tolist(), stream])
            bits.state = type(bits)(seed).state


class OwnStreams:
    """For executors that we do not start: each copy of it that is unpickled has its own."""

    def __init__(self, f: Objective, generators: list[Any]) -> None:
        self.f, self.generators = f, generators

    def __call__(self, *args: Any) -> Any:
        return self.f(*args)

    def __repr__(self) -> str:
        return repr(self.f)

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        split(self.generators, np.random.SeedSequence().generate_state(1, np.uint64).item())


def with_own_streams(f: Objective) -> tuple[Objective, bytes | None]:
    """``f`` itself if it holds no generator, so that remote workers need not have this package.

    It then comes with its pickle, if it has one.
    """
    try:
        payload, generators = _pickled_with_generators(f)
    except Exception:  # an executor that needs it pickled will say why
        return f, None
    return (OwnStreams(f, generators), None) if generators else (f, payload)
