"""Callers treat these kinds of bad table differently."""

from __future__ import annotations


class RowError(ValueError):
    """The message of this error already names its line, which is not the header's."""


class AmbiguityError(ValueError):
    """The table can be read in two ways, and an argument of `read_log` would settle which."""


def prefixed(prefix: str, error: ValueError) -> ValueError:
    return (AmbiguityError if isinstance(error, AmbiguityError) else ValueError)(f"{prefix}{error}")
