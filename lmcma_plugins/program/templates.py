"""A template is an input file or an argument with `{{name}}` for each parameter."""

from __future__ import annotations

import re
from collections.abc import Collection, Mapping
from functools import cache, lru_cache
from pathlib import Path
from typing import Any

import numpy as np

from .fixed_width import width

_LARGEST = 2**26  # bytes
# Bytes that are no UTF-8, as in an old comment, pass through unchanged.
_CODEC = {"encoding": "utf-8", "errors": "surrogateescape"}
# These braces are the simulator's: those that open a matrix of numbers, as in C or Modelica, and
# all but the last two of a longer row.
_OWN_BRACES = re.compile(
    r"\{\{+(?=\s*(?:[-+]?(?:\d+(?:\.\d*)?|\.\d+)(?:[ed][-+]?\d+)?\s*[,}]|\}))|\{+(?=\{\{)",
    re.IGNORECASE,
)
# Jinja would take a sign at either end of a placeholder as an order to strip white space.
_BESIDE_SIGN = re.compile(r"(?<=\{\{)(?=[-+])|(?<=[-+])(?=\}\})")
_RARE_SPACES = "\x1c\x1d\x1e\x1f" + "".join(map(chr, range(0x2000, 0x200B)))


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
    """Write an array in full, since NumPy would print few digits and leave out its middle."""
    return " ".join(map(str, value.ravel().tolist())) if isinstance(value, np.ndarray) else value


@cache
def _environment() -> Any:
    from jinja2 import StrictUndefined
    from jinja2.sandbox import SandboxedEnvironment

    environment = SandboxedEnvironment(
        # A simulator's own syntax may have "{%", but hardly this.
        block_start_string="{{%",
        block_end_string="%}}",
        comment_start_string="\ud800",  # no text has it, so nothing is dropped as a comment
        undefined=StrictUndefined,
        finalize=_spelled,
        keep_trailing_newline=True,
    )
    environment.globals.clear()  # or a parameter named "range" would count as known
    environment.filters["width"] = width
    return environment


def _parsed(text: str) -> Any:
    """Parse with stand-ins for what Jinja's lexer would change, and put the originals back."""
    from jinja2 import nodes

    carriage_return, gap, *_ = (space for space in _RARE_SPACES if space not in text)
    source = _OWN_BRACES.sub(lambda braces: "\0" * len(braces[0]), text)
    tree = _environment().parse(_BESIDE_SIGN.sub(gap, source).replace("\r", carriage_return))
    originals = str.maketrans({"\0": "{", gap: None, carriage_return: "\r"})
    for node in tree.find_all((nodes.TemplateData, nodes.Const)):
        if isinstance(node, nodes.TemplateData):
            node.data = node.data.translate(originals)
        elif isinstance(node.value, str):
            node.value = node.value.translate(originals)
    return tree


def _check_placeholders(tree: Any) -> None:
    """Refuse what Jinja would evaluate, though it is more likely the simulator's own text."""
    from jinja2 import TemplateSyntaxError, nodes

    for node in (child for output in tree.find_all(nodes.Output) for child in output.nodes):
        is_escape = isinstance(node, nodes.Const) and bool({"{", "}"} & {*str(node.value)})
        is_text = is_escape or isinstance(node, nodes.TemplateData)
        has_name = isinstance(node, nodes.Name) or node.find(nodes.Name) is not None
        if isinstance(node, nodes.Tuple) or not (is_text or has_name):
            raise TemplateSyntaxError(
                "a placeholder must be one expression with a parameter in it. Put the program's "
                "own double braces between {{% raw %}} and {{% endraw %}}",
                node.lineno,
            )
    for product in tree.find_all(nodes.Mul):  # 2 * r | width(8) would write r twice
        if isinstance(product.right, nodes.Filter) and product.right.name == "width":
            message = "width takes only the last factor: write (2 * r) | width(8)"
            raise TemplateSyntaxError(message, product.lineno)


@lru_cache(maxsize=256)
def _compiled(text: str) -> tuple[Any, frozenset[str]]:
    from jinja2 import meta

    _check_placeholders(tree := _parsed(text))
    names = frozenset(meta.find_undeclared_variables(tree))
    return _environment().from_string(tree), names


def names_in(what: str, text: str) -> frozenset[str]:
    from jinja2 import TemplateSyntaxError

    try:
        return _compiled(text)[1]
    except TemplateSyntaxError as error:
        raise ValueError(f"{what} has a mistake in line {error.lineno}: {error.message}") from None


def check_names(texts: Mapping[str, str], given: Collection[str], needed: Collection[str]) -> None:
    """Raise unless the texts use only ``given`` names, and all ``needed`` ones.

    The keys of ``texts`` are what a message calls them.
    """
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
