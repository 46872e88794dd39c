"""A state is stored as a JSON tree and a list of arrays.

A search is stored twice, and both forms share their arrays. Its *record* has what evaluations have
paid for, and is the versioned format. Its *objects* have every attribute, bookkeeping included, and
are read only by the code that wrote them.
"""

from __future__ import annotations

import base64
import zlib
from collections.abc import Callable
from enum import Enum, IntEnum
from typing import Any, TypeAlias

import numpy as np

from ..problem import checks
from ..problem.candidate import Proposal
from ..problem.types import Array
from ..search import Search
from . import release
from .old_versions.trees import old_object, upgraded
from .records import proposal_of, record_of, search_of

VERSION = 6  # A change to any record raises it, and adds a reader to `old_versions`.
_FIRST_WITH_RECORDS = 6
_MOST_UNPACKED_BYTES = 2**27  # The only compressed content has a bit for each of a billion asks.

Snapshot: TypeAlias = tuple[int, Any, list[Array]]


def capture(value: Any) -> tuple[Any, list[Array]]:
    """Return the tree and the arrays that it refers to. The arrays are not copied."""
    encoder = _Encoder()
    return encoder.plain(value), encoder.arrays


def snapshot(value: Any) -> Snapshot:
    """Return the arguments of `restore`, which are safe to pickle while a thread searches on."""
    tree, arrays = capture(value)
    return VERSION, tree, [array.copy(order="K") for array in arrays]


def restore(version: int, tree: Any, arrays: list[Array]) -> Any:
    checks.readable("the saved optimizer", version, VERSION)
    value = _Decoder(arrays).decode(tree)
    if version < _FIRST_WITH_RECORDS:
        return upgraded(version, value, search_of, proposal_of)
    return value


class _Encoder:
    def __init__(self) -> None:
        self.arrays: list[Array] = []
        self.array_indices: dict[int, int] = {}
        self.object_indices: dict[int, int] = {}

    def plain(self, item: Any) -> Any:
        if isinstance(item, Search):
            objects = {"release": release.FINGERPRINT, "objects": self.exact(item)}
            return {"search": objects | {"record": self.plain(item.to_record())}}
        if isinstance(item, Proposal):
            return {"proposal": self.plain(record_of(item))}
        return self._data(item, self.plain)

    def exact(self, item: Any) -> Any:
        if (
            item is None
            or (kind := type(item)) in (float, int, bool)
            or not release.is_core_class(kind)
        ):
            return self._data(item, self.exact)
        if isinstance(item, Enum):
            return {"member": [kind.__name__, item.value]}
        if isinstance(item, tuple):
            return {"named": [kind.__name__, self.exact(list(item))]}
        if id(item) in self.object_indices:
            return {"same": self.object_indices[id(item)]}
        self.object_indices[id(item)] = len(self.object_indices)
        names = getattr(item, "__dict__", None) or getattr(item, "__slots__", ())
        return {
            "instance": [kind.__name__, {name: self.exact(getattr(item, name)) for name in names}]
        }

    def _data(self, item: Any, encode: Callable[[Any], Any]) -> Any:
        if isinstance(item, np.generic):
            return item.item()
        if isinstance(item, IntEnum):
            return int(item)
        if item is None or isinstance(item, (bool, int, float, str)):
            return item
        if isinstance(item, list):
            return [encode(part) for part in item]
        if isinstance(item, tuple):
            return {"tuple": [encode(part) for part in item]}
        if isinstance(item, set):
            return {"set": sorted(item)}
        if isinstance(item, dict):
            return {"dict": [[key, encode(part)] for key, part in item.items()]}
        if isinstance(item, np.ndarray):
            if id(item) not in self.array_indices:
                self.array_indices[id(item)] = len(self.arrays)
                self.arrays.append(item)
            return {"array": self.array_indices[id(item)]}
        if isinstance(item, bytearray):
            return {"bytes": base64.b64encode(zlib.compress(item)).decode()}
        if isinstance(item, np.random.Generator):
            return {"generator": item.bit_generator.state}
        raise TypeError(f"cannot store {checks.show(item)}, which is a {type(item).__name__}")


class _Decoder:
    def __init__(self, arrays: list[Array]) -> None:
        self.arrays = [np.require(array, requirements="W") for array in arrays]
        self.objects: list[Any] = []
        self.bytes_left = _MOST_UNPACKED_BYTES

    def decode(self, item: Any) -> Any:
        if isinstance(item, list):
            return [self.decode(part) for part in item]
        if not isinstance(item, dict):
            return item
        ((form, content),) = item.items()
        match form:
            case "tuple" | "set":
                return (tuple if form == "tuple" else set)(self.decode(content))
            case "dict":
                return {key: self.decode(part) for key, part in content}
            case "array":
                return self.arrays[content]
            case "bytes":
                return self._unpacked(content)
            case "generator":
                generator = np.random.Generator(np.random.PCG64(0))
                generator.bit_generator.state = content
                return generator
            case "proposal":
                return proposal_of(self.decode(content))
            case "search" if release.is_this_release(content["release"]):
                return self.decode(content["objects"])
            case "search":
                return search_of(self.decode(content["record"]))
            case "object":
                kind, fields = content
                return old_object(kind, {name: self.decode(part) for name, part in fields.items()})
        return self._core_object(form, content)

    def _core_object(self, form: str, content: Any) -> Any:
        if form == "same":
            return self.objects[content]
        kind, parts = release.core_classes()[content[0]], content[1]
        if form == "member" and issubclass(kind, Enum):
            return kind(parts)
        if form == "named":
            return tuple.__new__(kind, self.decode(parts))
        self.objects.append(instance := object.__new__(kind))  # None of the class's code runs.
        for name, part in parts.items():
            object.__setattr__(instance, name, self.decode(part))
        return instance

    def _unpacked(self, text: str) -> bytearray:
        content = zlib.decompressobj().decompress(base64.b64decode(text), self.bytes_left + 1)
        self.bytes_left -= len(content)
        if self.bytes_left < 0:
            raise ValueError(f"it expands beyond the limit of {_MOST_UNPACKED_BYTES >> 20} MB")
        return bytearray(content)
