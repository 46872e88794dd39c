"""A table's names and cells decide which columns are parameters, and which rows are results."""

from __future__ import annotations

import math
import re
from collections.abc import Iterable, Sequence

from ..core import checks
from .columns import default_names, folded
from .errors import AmbiguityError
from .numbers import is_number, number_in
from .sheet import calculated

OWN_VALUES = ("value", "fun")
OTHER_VALUES = ("values", "loss", "objective", "cost", "error", "result", "f(x)", "f", "y")
COUNTERS = ("", "#", "number", "no", "no.", "id", "index", "trial", "trial index", "run")
_REMARKS = ("note", "notes", "comment", "comments", "remark", "remarks")
_MONTH = r"(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*\.?"
_DATE = re.compile(  # as spreadsheets save one, always with its year, and perhaps with a time
    rf"""( \d{{4}}([-/.])\d\d?\2\d\d? | \d\d?([-/])\d\d?\3(\d\d){{1,2}}
         | \d\d?\.\ ?\d\d?\.\ ?\d{{4}} | \d\d\.\d\d\.\d\d
         | ([a-z]+,\ )?(\d\d?\.?[-\ ]{_MONTH}|{_MONTH}\ \d\d?,?)[-\ ](\d\d){{1,2}} )
        (,?[\ T]\d[\d:.,+Z-]*(\ ?[ap]m|\ UTC)?)?""",
    re.IGNORECASE | re.VERBOSE,
)
OPTUNA = "params "  # before each parameter's name in an export

# A row is no result if its trial has not finished, or if it is a summary.
STATE_COLUMNS = ("state", "status", "trial state", "trial status")
FAILED = frozenset(["fail", "failed", "failure", "error", "crashed", "timeout"])
UNFINISHED = frozenset(
    [
        *("pruned", "running", "waiting"),  # Optuna's
        *("abandoned", "early stopped", "candidate", "staged", "stale"),  # Ax's
        *("pending", "queued", "new", "paused", "suspended", "stopped", "planned"),
        *("cancelled", "canceled", "aborted", "killed", "incomplete", "in progress"),
    ]
)
SUMMARIES = frozenset(
    [
        *("mean", "average", "avg", "median", "sum", "total", "totals", "grand total", "count"),
        *("std", "stdev", "stddev", "std dev", "sd", "standard deviation", "var", "variance"),
        *("min", "minimum", "max", "maximum"),
    ]
)


def is_date(cell: str) -> bool:
    return _DATE.fullmatch(" ".join(cell.split())) is not None


def is_numbered(key: str) -> bool:
    """Return whether the name is that of one of several objectives. "f1" may be a parameter."""
    return re.fullmatch(r"(values?|objective|loss) ?\d+", key) is not None


def value_columns(keys: list[str], given: list[str]) -> list[int]:
    """Return the columns of the values. In ``keys``, those that cannot be one are blank."""
    if missing := [key for key in given if key not in keys]:
        raise ValueError(f"has no column {missing[0]!r}")
    if given:
        return [keys.index(key) for key in given]
    numbered = [key for key in keys if is_numbered(key)]
    wanted: tuple[str, ...] = (*OWN_VALUES, *OTHER_VALUES)
    # Beside "value 0", a column such as "cost" is a parameter.
    if own := [key for key in numbered if key.startswith("value")]:
        numbered, wanted = own, OWN_VALUES
    named = [key for key in keys if key in wanted]
    found = [key for key in named if key in OWN_VALUES] or [key for key in named if len(key) > 1]
    if numbered and not found:
        return [keys.index(k) for k in sorted(numbered, key=lambda k: int(re.sub(r"\D", "", k)))]
    # A single letter is the value only at the end, and not where x and y may be two coordinates.
    filled = [*filter(None, keys)]
    is_clear = named == filled[-1:] and not (named == ["y"] and "x" in keys and len(filled) > 2)
    if len(found := found or named * is_clear) != 1:
        raise AmbiguityError(
            f"does not tell which of these is the value, {found or filled}: "
            "pass its name to read_log as value="
        )
    return [keys.index(found[0])]


def matched(columns: Sequence[str], names: Sequence[str]) -> list[int]:
    """Return the column of each name. Without those names, columns x0, x1, ... go by order."""
    found = {folded(name).removeprefix(OPTUNA): index for index, name in enumerate(columns)}
    found |= {folded(name): index for index, name in enumerate(columns)}
    if not (missing := [name for name in names if folded(name) not in found]):
        return [found[folded(name)] for name in names]
    unnamed = default_names(len(names))
    if {key for key in found if re.fullmatch(r"x\d+", key)} == {*unnamed}:
        return [found[name] for name in unnamed]
    raise ValueError(f"has no column {missing[0]!r}, but {checks.show(list(columns))}")


def is_parameter(name: str, cells: Iterable[str]) -> bool:
    """Return whether a column is a parameter, which words, dates and row numbers are not."""
    key, texts, numbers = folded(name), [], []
    for cell in cells if key in _REMARKS or key in COUNTERS else map(calculated, cells):
        if (number := number_in(cell, ".")) is not None and math.isnan(number):
            continue
        if not is_number(cell):
            texts.append(cell)
        elif key in COUNTERS or key in _REMARKS or key == "date":  # a date may be saved as 46085
            numbers.append(math.nan if number is None else number)
        else:
            return True
    if key in _REMARKS and (texts or not numbers):
        return False
    if key in COUNTERS and not all(number % 1 == 0 for number in numbers) and not texts:
        return True
    if key in COUNTERS and (not key or len({*numbers}) == len(numbers)):
        return False
    # A digit may belong to a label, or to a number with its unit.
    odd = [text for text in texts if re.search(r"\d", text) and not is_date(text)]
    if odd or numbers:
        raise ValueError(
            f"has a column {name!r}, with {(odd or numbers)[0]!r}, which may or may not be a "
            "parameter: pass the parameters' names as names="
        )
    return False
