"""The kinds of bad table that a caller treats differently."""

from __future__ import annotations


class RowError(ValueError):
    """It names its own line, which is not the header's."""


class AmbiguityError(ValueError):
    """An argument of `read_log` would settle it."""


def prefixed(prefix: str, error: ValueError) -> ValueError:
    return (AmbiguityError if isinstance(error, AmbiguityError) else ValueError)(f"{prefix}{error}")
