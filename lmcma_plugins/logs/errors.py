"""Callers treat these kinds of bad table differently."""

from __future__ import annotations


class RowError(ValueError):
    """The message of this error already names its line, which is not the header's."""


class TornLineError(RowError):
    """The text ends within a quoted cell of its last line, as a log may after a kill."""


class AmbiguityError(ValueError):
    """A table can be read in two ways. The message names the argument of `read_log` that decides.

    It is a ValueError.

    Examples:
        >>> from pathlib import Path
        >>> from lmcma_plugins import AmbiguityError, read_log
        >>> size = Path("table.csv").write_text("depth;value\\n1,500;2,250\\n")
        >>> try:
        ...     log = read_log("table.csv")
        ... except AmbiguityError:
        ...     log = read_log("table.csv", decimal=",")
        >>> log.fun.tolist()
        [2.25]
    """


def prefixed(prefix: str, error: ValueError) -> ValueError:
    return (AmbiguityError if isinstance(error, AmbiguityError) else ValueError)(f"{prefix}{error}")
