"""Functions with the same arguments share their descriptions, so that each stands once."""

from __future__ import annotations

import inspect
import re
from collections.abc import Callable
from typing import TypeVar

F = TypeVar("F", bound=Callable[..., object])

_SECTION = re.compile(r"^Args:\n((?: +.*\n)+)", re.MULTILINE)
_ENTRY = re.compile(r"^ {4}(\w+): .*\n(?: {8}.*\n)*", re.MULTILINE)


def _entries(function: Callable[..., object]) -> dict[str, str]:
    section = _SECTION.search(inspect.getdoc(function) or "")
    return {entry[1]: entry[0] for entry in _ENTRY.finditer(section[1] if section else "")}


def with_arguments_of(source: Callable[..., object]) -> Callable[[F], F]:
    """Describe each argument that a function's docstring leaves out as ``source`` does."""

    def complete(function: F) -> F:
        if doc := inspect.getdoc(function):  # Python's option -OO removes all docstrings.
            entries = _entries(source) | _entries(function)
            listed = "".join(
                entries.get(name, "") for name in inspect.signature(function).parameters
            )
            function.__doc__ = _SECTION.sub(lambda _: f"Args:\n{listed}", doc)
        return function

    return complete
