"""Input files and arguments, with `{{name}}` for each parameter."""

from __future__ import annotations

from collections.abc import Collection, Mapping
from functools import lru_cache
from pathlib import Path
from typing import Any

import numpy as np

_LARGEST = 2**26  # bytes
# Bytes that are no UTF-8, as in an old comment, pass through unchanged.
_CODEC = {"encoding": "utf-8", "errors": "surrogateescape"}


def text_of(path: Path) -> str:
    if (size := path.stat().st_size) > _LARGEST:
        raise ValueError(f"template {str(path)!r} must be at most 64 MB, got {size} bytes")
    text = path.read_bytes().decode(**_CODEC).removeprefix("\ufeff")
    if "\0" in text:
        raise ValueError(f"template {str(path)!r} is binary or UTF-16: save it as UTF-8")
    return text


def encoded(text: str) -> bytes:
    return text.encode(**_CODEC)


def _spelled(value: Any) -> Any:
    """NumPy would print an array with few digits, and leave out its middle."""
    return " ".join(map(str, value.ravel().tolist())) if isinstance(value, np.ndarray) else value


@lru_cache(maxsize=256)
def _compiled(text: str) -> tuple[Any, frozenset[str]]:
    from jinja2 import StrictUndefined, meta
    from jinja2.sandbox import SandboxedEnvironment

    environment = SandboxedEnvironment(
        # A simulator's own syntax may have "{%" or "{#", but hardly these.
        block_start_string="{{%",
        block_end_string="%}}",
        comment_start_string="{{#",
        comment_end_string="#}}",
        undefined=StrictUndefined,
        finalize=_spelled,
        keep_trailing_newline=True,
        newline_sequence="\r\n" if "\r\n" in text else "\n",
    )
    environment.globals.clear()  # or a parameter named "range" would count as known
    names = meta.find_undeclared_variables(environment.parse(text))
    return environment.from_string(text), frozenset(names)


def names_in(what: str, text: str) -> frozenset[str]:
    from jinja2 import TemplateSyntaxError

    try:
        return _compiled(text)[1]
    except TemplateSyntaxError as error:
        raise ValueError(f"{what} has a mistake in line {error.lineno}: {error.message}") from None


def check_names(texts: Mapping[str, str], given: Collection[str], needed: Collection[str]) -> None:
    """``texts`` are by what a message calls them. Each may use the ``given`` names."""
    used: set[str] = set()
    for what, text in texts.items():
        if unknown := sorted((names := names_in(what, text)) - {*given}):
            raise ValueError(f"{what} has the name {unknown[0]!r}, which is not among {[*given]}")
        used |= names
    if unused := [name for name in needed if name not in used]:
        raise ValueError(
            f"no template or argument uses {unused[0]!r}: write {{{{{unused[0]}}}}} in one"
        )


def filled(text: str, values: Mapping[str, Any]) -> str:
    return str(_compiled(text)[0].render(values))
