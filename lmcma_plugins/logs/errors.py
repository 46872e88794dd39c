"""Callers treat these kinds of bad table differently."""

from __future__ import annotations


class RowError(ValueError):
    """The message of this error already names its line, which is not the header's."""


class TornLineError(RowError):
    """The text ends within a quoted cell of its last line, as a log may after a kill."""


class AmbiguityError(ValueError):
    """The table can be read in two ways, and an argument of `read_log` would settle which."""


def prefixed(prefix: str, error: ValueError) -> ValueError:
    return (AmbiguityError if isinstance(error, AmbiguityError) else ValueError)(f"{prefix}{error}")
