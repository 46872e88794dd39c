"""Text in a CSV log must read back unchanged, and be no formula or number to a spreadsheet."""

from __future__ import annotations

import re

from .numbers import is_number

_FORMULA = re.compile(r'(^|;)(?=[\s"]*[-=+@])')  # a spreadsheet may split cells at semicolons
# A spreadsheet turns text such as "1/2", "$5", ".5%" or "Mar-3" into a number or a date.
_CONVERTED = re.compile(r"[\s'\"($\u20ac\u00a3]|\.?\d|[a-z]{3,9}[- /]\d{1,4}$|(true|false)$", re.I)
_ESCAPE = re.compile(r"\\(?:[\\nrt]|x[0-9a-f]{2}|u[0-9a-f]{4}|U000[0-9a-f]{5}|U0010[0-9a-f]{4})")


def _printable(text: str) -> str:
    return "".join(char if char.isprintable() else ascii(char)[1:-1] for char in text)


def inert(text: str) -> str:
    """Make an error's text one line that is no formula. It need not read back exactly."""
    return _FORMULA.sub(r"\1'", _printable(text))


def needs_quoting(text: str) -> bool:
    is_altered = text != inert(text).strip() or _CONVERTED.match(text) is not None
    return is_altered or is_number(text)


def quoted(text: str) -> str:
    """Put an apostrophe before the text, and escape what a cell could lose as Python would."""
    escaped = _printable(text.replace("\\", "\\\\")).replace(";", r"\x3b")
    return "'" + re.sub(" $", r"\\x20", escaped)


def unquoted(cell: str) -> str:
    """Undo `quoted`. A cell with no apostrophe before it is its own text."""
    if not cell.startswith("'"):
        return cell
    return _ESCAPE.sub(lambda found: found[0].encode().decode("unicode_escape"), cell[1:])
