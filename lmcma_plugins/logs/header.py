"""A table's header may stand below titles, be a comment, or be missing."""

from __future__ import annotations

from collections.abc import Callable

from .columns import default_names
from .errors import AmbiguityError
from .numbers import is_number
from .sheet import Line, Sheet, Uncalculated

_LONGEST_QUOTE = 200


def is_comment(cells: list[str]) -> bool:
    return cells[0].startswith("# ") or (cells[0] == "#" and not is_number(cells[-1]))


def find_header(
    sheets: list[Sheet], names_value: Callable[[str], bool], has_header: bool | None
) -> tuple[Sheet, Line, bool]:
    """Find the first line that names the value, above numbers, and whether it has real names.

    Numbers alone need none: the last column is then the value.
    """
    for sheet in sheets if has_header is not False else ():
        for number, cells in _candidates(sheet):
            if any(map(names_value, cells)):
                return sheet, (number, cells), True
    for sheet in sheets:  # a bad line may have hidden the numbers below a header
        top = sheet.top()
        if sheet.error and any(len(cells) > 1 and any(map(names_value, cells)) for _, cells in top):
            raise sheet.error
    for sheet in reversed(sheets):  # the comma last, since it may be a decimal one
        top = sheet.top()
        number, cells = next((line for line in top if not is_comment(line[1])), (0, []))
        if len(cells) < 2 or not all(map(is_number, cells)):
            continue
        if has_header is not False and any(line < number for line, _ in _candidates(sheet)):
            break  # a comment names the columns, but none as the value
        labels = [cell.strip() for cell in cells[not cells[0].strip() :]]
        if has_header is None and labels == [*map(str, range(len(labels)))]:
            raise AmbiguityError(
                f"line {number} counts from 0, as pandas heads columns without names: pass "
                "header=True to read_log, or header=False if it is a result"
            )
        index = [""] * (len(cells) - len(labels))
        header = [*index, *default_names(len(labels) - 1), "value"]
        return sheet, (number if has_header else number - 1, header), False
    first = ",".join(next((cells for _, cells in sheets[0].top()), []))
    raise AmbiguityError(
        'no line heads the numbers with a column "value". Give that name to the column of values, '
        f"or pass its name to read_log as value=. The first line is {first[:_LONGEST_QUOTE]!r}"
    )


def _candidates(sheet: Sheet) -> list[Line]:
    """Return the lines of several words above a row of numbers, NumPy's comments among them."""
    top, found = sheet.top(), []
    for number, cells in top:
        below = next((row for line, row in top if line > number and not is_comment(row)), [])
        if cells[0].startswith("#") and cells[0] != "#":
            bare = [cells[0][1:].strip(), *cells[1:]]
            if is_comment(cells) and len(bare) != len(below):
                continue
            cells = bare
        elif cells[0] == "#" and sheet.separator == " " and len(cells) != len(below):
            cells = cells[1:] * (len(cells) - 1 == len(below))
        filled = [cell for cell in cells if cell.strip()]
        if len(filled) > 1 and not all(map(is_number, filled)) and _is_data(below):
            found.append((number, cells))
    return found


def _is_data(cells: list[str]) -> bool:
    """An export may have any number of labels and dates beside its numbers."""
    filled = [cell for cell in cells if cell.strip()]
    numbers = sum(isinstance(cell, Uncalculated) or is_number(cell) for cell in filled)
    return numbers >= min(2, len(filled) / 2)
