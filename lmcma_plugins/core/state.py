"""The versioned state of an optimizer, as a JSON tree and a list of arrays.

Attribute names are part of the format. To change one, raise VERSION and add a step to `migrations`.
"""

from __future__ import annotations

import base64
import dataclasses
import zlib
from typing import Any

import numpy as np

from . import checks
from .ageing import AgeingRule
from .archive import Archive
from .box import Box
from .candidate import Ledger
from .elitist import ElitistRule
from .factor import Factor
from .migrations import migrate
from .paths import PathMemory
from .repairs import Repairs
from .rule import Crowd, Scales
from .shape import ShapeLearner
from .stall import StallWatch
from .tuning import Tuning
from .types import Array, Draw

VERSION = 2

# Nothing but these classes is ever built from a file, and none of their code runs on the way.
_CLASSES: dict[str, type[Any]] = {
    cls.__name__: cls
    for cls in (
        *(AgeingRule, ElitistRule, Archive, Box, Crowd, Draw, Factor, Ledger, PathMemory),
        *(Repairs, Scales, ShapeLearner, StallWatch, Tuning),
    )
}


def capture(value: Any) -> tuple[Any, list[Array]]:
    """Return the tree and the arrays that it refers to. The arrays are not copied."""
    arrays: list[Array] = []

    def encode(item: Any) -> Any:
        if item is None or isinstance(item, (bool, int, float, str)):
            return item
        if isinstance(item, list):
            return [encode(part) for part in item]
        if isinstance(item, tuple):
            return {"tuple": encode(list(item))}
        if isinstance(item, dict):
            return {"dict": [[key, encode(part)] for key, part in item.items()]}
        if isinstance(item, np.ndarray):
            arrays.append(item)
            return {"array": len(arrays) - 1}
        if isinstance(item, bytearray):
            return {"bytes": base64.b64encode(zlib.compress(item)).decode()}
        if isinstance(item, np.random.Generator):
            return {"generator": item.bit_generator.state}
        names = [f.name for f in dataclasses.fields(item)] if type(item) is Draw else vars(item)
        attributes = {name: encode(getattr(item, name)) for name in names}
        return {"object": [_CLASSES[type(item).__name__].__name__, attributes]}

    return encode(value), arrays


def restore(version: int, tree: Any, arrays: list[Array]) -> Any:
    checks.readable("the saved optimizer", version, VERSION)

    def decode(item: Any) -> Any:
        if isinstance(item, list):
            return [decode(part) for part in item]
        if not isinstance(item, dict):
            return item
        ((kind, content),) = item.items()
        if kind == "tuple":
            return tuple(decode(content))
        if kind == "dict":
            return {key: decode(part) for key, part in content}
        if kind == "array":
            return np.require(arrays[content], requirements="W")
        if kind == "bytes":
            return bytearray(zlib.decompress(base64.b64decode(content)))
        if kind == "generator":
            generator = np.random.Generator(np.random.PCG64(0))
            generator.bit_generator.state = content
            return generator
        instance = object.__new__(_CLASSES[content[0]])
        attributes = {name: decode(part) for name, part in content[1].items()}
        migrate(version, content[0], attributes)
        for name, value in attributes.items():
            object.__setattr__(instance, name, value)
        return instance

    return decode(tree)


def snapshot(value: Any) -> tuple[int, Any, list[Array]]:
    """The arguments for `restore`, safe to pickle while another thread goes on searching."""
    tree, arrays = capture(value)
    return VERSION, tree, [array.copy(order="K") for array in arrays]
