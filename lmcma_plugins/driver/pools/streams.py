"""Each copy of an objective gets its own random streams, or all would draw the same numbers."""

from __future__ import annotations

import io
import random
from collections.abc import Iterable
from typing import Any

import numpy as np

from ..problem.objective import Objective


def is_generator(thing: object) -> bool:
    """Go by the type alone, since a lazy proxy would load to answer ``isinstance``."""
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
    """Move each generator to a stream that depends on its state and on ``stream``."""
    for generator in generators:
        if isinstance(generator, random.Random):
            generator.seed(f"{generator.getrandbits(128)} {stream}")
        else:
            bits = getattr(generator, "_bit_generator", generator)
            seed = np.random.SeedSequence([*bits.random_raw(4).tolist(), stream])
            bits.state = type(bits)(seed).state


class OwnStreams:
    """This wrapper reseeds the generators whenever a user's executor unpickles a copy of it."""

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
    """Wrap ``f`` if it holds a generator. Otherwise return it as it is, with its pickle if any.

    Remote workers need this package only for the wrapper.
    """
    try:
        payload, generators = _pickled_with_generators(f)
    except Exception:  # an executor that needs it pickled will say why
        return f, None
    return (OwnStreams(f, generators), None) if generators else (f, payload)
