"""A reader gets what a program has printed. The default one takes the last number, or refuses."""

from __future__ import annotations

import re
from pathlib import Path

from .launching import MOST_OUTPUT, Tail

_COLOUR = re.compile(r"\x1b\[[\d;:]*m|\x1b\(B")
_CURSOR = re.compile(r"\x1b\[[\d;?]*[A-Za-z]")
_FIELD = re.compile(r"[^ \t]+")  # a no-break space may group thousands, so it parts no fields
# A program writes these where it has no number, as Fortran writes asterisks for an overflow.
_NO_NUMBER = re.compile(
    r"[*\u221e]|##|\?\?|NaN|Infinity|\b(?:NA|N/A|n/a)\b"
    r"|(?i:\b(?:nan[qs]?|inf|infinity|none|null|nil|undefined)\b)"
    r"|(?i:\b(?:overflow|diverged|failed|infeasible)\b)"
)
_NO_VALUE = re.compile(r"\w ?[=:]\s*(?:$|error\b)", re.IGNORECASE)  # after a label
_NAME = re.compile(
    r"['\"(]?(?:[A-Za-z_./~][\w./\\:~-]*\.(?:[A-Za-z]{2,}\d?|h5)|v\d+(?:\.\d+){2,})\W*"
)
_NUMBER = re.compile(
    r"""(?:
        .*[=;|]  # a label or a cell's border
      | .*[^\d:]:  # but not the hours of a time
      | [a-z_]\w*:
      | [a-z_]*\.{2,}(?=[-+]|\d+\.\d)  # a row of dots, none of which can be the decimal point
      | .*[^\d,],  # a comma after a digit may be decimal
      | [a-z_][\w.]*(?=\()  # a type, as in np.float64(0.5)
    )?
    [(\[{"']*
    (?P<number>[-+]?(?:
        (?:\d+(?:\.\d*)?|\.\d+)(?:[ed][-+]?\d+)?
      | \d?\.\d+\+[1-3]\d\d  # Fortran drops the E of an exponent with three digits
      | nan | inf(?:inity)?
    ))
    [)\]}"',;|]*\.?""",
    re.IGNORECASE | re.VERBOSE | re.ASCII,
)
_FIRST_PART = re.compile(r"(?:(?<!\S)[-\u2212]|\.\d*[ED][-+]?)[ \t]+$")  # of "- 3" or "0.12E 03"
_SHOWN = 60  # characters of a line in an error


class ProgramRun:
    """What a `Program` passes to ``read`` after status 0. You do not create one yourself.

    Attributes:
        folder: The folder in which the program ran, as a ``Path``.

    Examples:
        >>> import sys
        >>> from lmcma_plugins import Program
        >>> command = [sys.executable, "-S", "-c", "print(1, 2)"]
        >>> Program(command, read=lambda run: run.stdout.split())()
        ['1', '2']
    """

    def __init__(self, folder: Path, stdout: Tail) -> None:
        self.folder, self._stdout = folder, stdout

    @property
    def stdout(self) -> str:
        """All that the program has printed. Beyond 16 MB, reading it raises a ValueError."""
        if self._stdout.is_cut:
            raise ValueError(f"it printed over {MOST_OUTPUT >> 20} MB: let it write to a file")
        return self._stdout.text


def last_number(run: ProgramRun) -> float:
    text = run._stdout.text
    # The first line of a stream that has been cut may begin in the middle of a number.
    return last_number_in(text.partition("\n")[2] if run._stdout.is_cut else text)


def _may_be_result(field: str) -> bool:
    has_number = re.search(r"\d", field) and not _NAME.fullmatch(field)
    return bool(has_number or _NO_NUMBER.search(field))


def last_number_in(text: str) -> float:
    """Return the last field that could be a result, or raise if it is not a number by itself.

    Words, file names and versions after it are passed over.
    """
    for printed in reversed(text.splitlines()):
        line = _CURSOR.sub(" ", _COLOUR.sub("", printed))
        fields = reversed([*_FIELD.finditer(line)])
        last = next((field for field in fields if _may_be_result(field[0])), None)
        if _NO_VALUE.search(line, last.end() - 2 if last else 0):
            raise ValueError(f"its line {line[-_SHOWN:]!r} has a label with no value: pass read=")
        if last is None:
            continue
        found = _NUMBER.fullmatch(last[0].replace("\u2212", "-"))
        if found is None or _FIRST_PART.search(line, 0, last.start()):
            raise ValueError(
                f"its last result is not a number by itself, in {line[: last.end()][-_SHOWN:]!r}: "
                "print the value last and by itself, or pass read="
            )
        return float(re.sub(r"[dD]|(?<=\d)(?=\+)", "e", found["number"]))
    raise ValueError("it printed no number")
