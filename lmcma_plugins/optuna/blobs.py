"""Bytes go into a trial's system attributes as text with a checksum, in parts that fit anywhere."""

from __future__ import annotations

import base64
import zlib
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any

from ..core import checks

_PART = 56_000  # An attribute has at most this many characters, since MySQL's TEXT holds 64 KB.


class DamagedRecordError(ValueError):
    pass


def to_attributes(key: str, version: int, fields: dict[str, Any], content: bytes) -> dict[str, Any]:
    """Return the attributes. The main one comes last, so that it never points to a missing part."""
    data = base64.b64encode(content).decode()
    parts = [data[start : start + _PART] for start in range(0, len(data), _PART)]
    main = {"version": version, **fields, "parts": len(parts), "data": parts[0]}
    main["crc"] = _checksum(list(fields.values()), data)
    return {**{f"{key}:{i}": parts[i] for i in range(1, len(parts))}, key: main}


def content_of(attributes: Mapping[str, Any], key: str, fields: tuple[str, ...]) -> bytes:
    main = attributes[key]
    data = main["data"] + "".join(attributes[f"{key}:{i}"] for i in range(1, main["parts"]))
    if main["crc"] != _checksum([main[name] for name in fields], data):
        raise ValueError("its checksum is wrong")
    return base64.b64decode(data)


def _checksum(fields: list[Any], data: str) -> int:
    return zlib.crc32("".join([*map(str, fields), data]).encode())


@contextmanager
def reading(what: str, main: Any, newest: int) -> Iterator[int]:
    """Yield the version, and report any error within the block as damage."""
    version = main.get("version") if isinstance(main, dict) else None
    if type(version) is not int or version < 1:
        raise DamagedRecordError(f"{what} is damaged (it has no version: {checks.show(main)})")
    checks.readable(what, version, newest)
    try:
        yield version
    except Exception as error:
        # The error may come from JSON's types, base64, struct, zlib or NumPy.
        raise DamagedRecordError(f"{what} is damaged ({error!r})") from error
