"""How a class declares its stored state.

The names in quotes are the format, and the rest is only code. To rename an attribute, keep its
stored name and add ``stored_name="new_attribute"``. To add, drop or reinterpret a field, raise
VERSION and add a step to `storage.migrations`.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, TypeVar

VERSION = 5

T = TypeVar("T")


class Part:
    """A class, and the attribute behind each of its stored fields."""

    def __init__(self, cls: type[Any], fields: str, **renamed: str) -> None:
        self.cls = cls
        self.attributes = {name: name for name in fields.split()} | renamed

    def fields_of(self, instance: Any) -> dict[str, Any]:
        return {name: getattr(instance, attribute) for name, attribute in self.attributes.items()}

    def build(self, fields: dict[str, Any]) -> Any:
        """None of the class's code runs."""
        instance = object.__new__(self.cls)
        for name, attribute in self.attributes.items():
            object.__setattr__(instance, attribute, fields[name])
        return instance


PARTS: dict[str, Part] = {}  # nothing but these classes is ever built from a file
KINDS: dict[type[Any], str] = {}


def stored(kind: str, fields: str, **renamed: str) -> Callable[[type[T]], type[T]]:
    def declare(cls: type[T]) -> type[T]:
        PARTS[kind], KINDS[cls] = Part(cls, fields, **renamed), kind
        return cls

    return declare
