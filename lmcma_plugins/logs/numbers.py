"""People and spreadsheets write numbers with their own signs, groups and decimal marks."""

from __future__ import annotations

import math
import re
import unicodedata

_MISSING = {"", "-", "--", "?", "none", "null", "fail", "failed", "#num!"}
_MISSING |= {"na", "n/a", "#n/a", "<na>", "nan"}
_SIGNS = str.maketrans({"\u2212": "-", "\u2013": "-", "\u2014": "-", "\u2019": "'"})
_EITHER = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")  # 1,234 is a thousand to some
_PLAIN = re.compile(r"[-+]?(?:(?:\d+\.?\d*|\.\d+)(?:e[-+]?\d+)?|inf|infinity)")
_GROUPS = {
    mark: re.compile(rf"[-+]?[1-9]\d{{0,2}}(?:[ '{other}]\d{{3}})+(?:[{mark}]\d*)?")
    for mark, other in (".,", ",.")
}


def _cleaned(cell: str) -> str:
    text = unicodedata.normalize("NFKC", cell).translate(_SIGNS).strip().lower().removeprefix("'")
    return f"-{text[1:-1]}" if text[:1] + text[-1:] == "()" else text.replace("\u221e", "inf")


def number_in(cell: str, decimal: str) -> float | None:
    """Return the cell's number with this decimal mark: NaN if it is missing, None for text."""
    if (text := _cleaned(cell)) in _MISSING:
        return math.nan
    other = "," if decimal == "." else "."
    if _GROUPS[decimal].fullmatch(text):
        text = re.sub(f"[ '{other}]", "", text)
    is_plain = other not in text and _PLAIN.fullmatch(text := text.replace(decimal, "."))
    return float(text) if is_plain else None


def is_number(cell: str) -> bool:
    return any(number_in(cell, mark) is not None for mark in ".,")


def is_ambiguous(cell: str) -> bool:
    return _EITHER.fullmatch(_cleaned(cell)) is not None


def decimal_mark(cell: str) -> str | None:
    """Return the decimal mark with which the cell is a number, if there is only one."""
    marks = [mark for mark in ".," if number_in(cell, mark) is not None]
    return marks[0] if len(marks) == 1 else None
