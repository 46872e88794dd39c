"""A search's objects resume exactly, but only under the code that stored them."""

from __future__ import annotations

import hashlib
import inspect
import sys
from functools import cache
from pathlib import Path
from typing import Any

_CORE = __name__.rpartition(".storage.")[0]


def _fingerprint() -> str | None:
    """Return a hash of the core's source, or None if the source is not there to read."""
    sources = [path.read_bytes() for path in sorted(Path(__file__).parents[1].rglob("*.py"))]
    return hashlib.sha256(b"".join(sources)).hexdigest() if sources else None


# It is read at import, since an upgrade may replace the files during a long run.
FINGERPRINT = _fingerprint()


def is_this_release(fingerprint: str | None) -> bool:
    return fingerprint is not None and fingerprint == FINGERPRINT


def is_core_class(kind: type[Any]) -> bool:
    return kind.__module__.startswith(f"{_CORE}.")


@cache
def core_classes() -> dict[str, type[Any]]:
    """Return the core's classes by name. Nothing else is ever built from a file."""
    modules = [
        module for name, module in sys.modules.copy().items() if name.startswith(f"{_CORE}.")
    ]
    values = (value for module in modules for value in vars(module).values())
    return {kind.__name__: kind for kind in values if inspect.isclass(kind) and is_core_class(kind)}
