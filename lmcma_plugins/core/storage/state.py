"""A state as a JSON tree and a list of arrays, and back."""

from __future__ import annotations

import base64
import zlib
from enum import IntEnum
from typing import Any

import numpy as np

from .. import checks
from ..stored import KINDS, PARTS, VERSION
from ..types import Array
from . import migrations

Snapshot = tuple[int, Any, list[Array]]

# The only compressed content has a bit for each ask, and this is room for a billion.
_MOST_UNPACKED_BYTES = 2**27


def capture(value: Any) -> tuple[Any, list[Array]]:
    """Return the tree and the arrays that it refers to. The arrays are not copied."""
    arrays: list[Array] = []

    def encode(item: Any) -> Any:
        if isinstance(item, np.generic):
            return item.item()
        if isinstance(item, IntEnum):
            return int(item)
        if item is None or isinstance(item, (bool, int, float, str)):
            return item
        if isinstance(item, list):
            return [encode(part) for part in item]
        if isinstance(item, tuple):
            return {"tuple": encode(list(item))}
        if isinstance(item, set):
            return {"set": sorted(item)}
        if isinstance(item, dict):
            return {"dict": [[key, encode(part)] for key, part in item.items()]}
        if isinstance(item, np.ndarray):
            arrays.append(item)
            return {"array": len(arrays) - 1}
        if isinstance(item, bytearray):
            return {"bytes": base64.b64encode(zlib.compress(item)).decode()}
        if isinstance(item, np.random.Generator):
            return {"generator": item.bit_generator.state}
        if type(item) not in KINDS:
            raise TypeError(f"cannot store {checks.show(item)}, which is a {type(item).__name__}")
        kind = KINDS[type(item)]
        fields = PARTS[kind].fields_of(item)
        return {"object": [kind, {name: encode(part) for name, part in fields.items()}]}

    return encode(value), arrays


def restore(version: int, tree: Any, arrays: list[Array]) -> Any:
    checks.readable("the saved optimizer", version, VERSION)
    arrays = [np.require(array, requirements="W") for array in arrays]
    room = _MOST_UNPACKED_BYTES

    def unpack(text: str) -> bytearray:
        nonlocal room
        content = zlib.decompressobj().decompress(base64.b64decode(text), room + 1)
        room -= len(content)
        if room < 0:
            raise ValueError(f"it expands beyond the limit of {_MOST_UNPACKED_BYTES >> 20} MB")
        return bytearray(content)

    def decode(item: Any) -> Any:
        if isinstance(item, list):
            return [decode(part) for part in item]
        if not isinstance(item, dict):
            return item
        ((form, content),) = item.items()
        if form in ("tuple", "set"):
            return (tuple if form == "tuple" else set)(decode(content))
        if form == "dict":
            return migrations.mapping(version, {key: decode(part) for key, part in content})
        if form == "array":
            return arrays[content]
        if form == "bytes":
            return unpack(content)
        if form == "generator":
            generator = np.random.Generator(np.random.PCG64(0))
            generator.bit_generator.state = content
            return generator
        kind, fields = content
        return migrations.part(version, kind, {name: decode(part) for name, part in fields.items()})

    return decode(tree)


def snapshot(value: Any) -> Snapshot:
    """The arguments for `restore`, safe to pickle while another thread goes on searching."""
    tree, arrays = capture(value)
    return VERSION, tree, [array.copy(order="K") for array in arrays]
