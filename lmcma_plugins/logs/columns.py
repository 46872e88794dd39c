"""These are the columns of a log and their names. docs/formats.md gives the format."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from types import MappingProxyType
from typing import Any, Literal, NamedTuple

import numpy as np

from ..core import Array, Value, checks, feasible_front, residuals
from ..job import NUMBER

# A log has the lowest version that holds it: 2 adds residuals and extra columns, 3 quoted text.
VERSION = 3
SEED, OUTPUT = "seed", "output: "
PRUNED = "pruned"  # This is the failure of a study's trial that was stopped early.
FIRST_COLUMNS = ("number", "start", "end", "value", "failure", "strand", "step size")
RUN_COLUMN = "run (lmcma log {})"  # the last, so that a torn row shows
RUN = re.compile(r"r[0-9a-f]{12}", re.IGNORECASE)  # a letter first, or a spreadsheet sees a number
_RUN_COLUMN = re.compile(r"run \(lmcma log (\d+)\)")
_OBJECTIVE = re.compile(r"value ?\d+")
_CONSTRAINT = re.compile(r"constraint ?\d*")


class Row(NamedTuple):
    number: int
    start: float
    end: float
    value: Value
    failure: str
    strand: str
    step_size: float
    constraints: Array
    x: Array
    residuals: Array = residuals.NO_RESIDUALS
    outputs: Mapping[str, float | str] = MappingProxyType({})  # by the title of their extra column


@dataclass(frozen=True, eq=False, repr=False)
class Log:
    """The evaluations of a run, a table or a study, as `read_log` returns them.

    Each array has one entry or row for each evaluation, and ``len(log)`` is their number. What the
    source lacks is NaN or empty.

    Attributes:
        x: The points, one in each row. In a study, a categorical parameter has the index of its
            option, an array has a column for each element, and an unused parameter is NaN.
        fun: The values, with a column for each objective if there are several. A failure or a
            pruned trial has NaN. A maximised value keeps its sign.
        constraints: The values of the constraints, with a column for each. They are feasible at
            zero or below.
        names: The names of the columns of ``x``.
        number: The count of evaluations when this one ended. In a study it counts the finished
            trials from 1.
        start: The time when the evaluation began, in seconds since 1970.
        end: The time when it ended.
        failure: The error, or "" if there was none. In a study it is "failed", "pruned" or "".
        strand: The part of the search that proposed the point. The solvers are "evolution" (the
            evolution strategy), "descent" (quasi-Newton), "gauss-newton", "model" (a quadratic
            model), "surrogate" (a Gaussian process) and "variation" (mutation). "start" is x0,
            "re-evaluation" and "assessment" measure noise, "certificate" and "poll" check an
            optimum, and "check" verifies a stored result. Other samplers' trials have "".
        step_size: The step size of the evolution strategy at that time.
        residuals: The residuals, with a column for each. Only the binary log of a fit and a study
            with ``set_residuals`` have them.
        seed: The seed that a stochastic objective was given, or -1.
        job: The number of the job, or -1 unless the objective has read it or added outputs. In a
            study it is the trial's number.
        outputs: A column for each name that the objective has passed to `Job.log`, or for each user
            attribute of a study's trials.
        directions: "minimize" or "maximize" for each objective. Only a study can be maximised.
        choices: The options of each categorical parameter of a study, by name.

    Examples:
        >>> from lmcma_plugins import minimize, read_log
        >>> options = {"constraints": lambda x: x[0] - 2, "log": "run.csv"}
        >>> result = minimize(lambda x: x @ x, [3.0], max_evaluations=10, **options)
        >>> log = read_log("run.csv")
        >>> len(log), float(log.fun[0]), log.strand[0], float(log.violation[0])
        (10, 9.0, 'start', 1.0)
    """

    x: Array
    fun: Array
    constraints: Array
    names: tuple[str, ...]
    number: Array
    start: Array
    end: Array
    failure: Array
    strand: Array
    step_size: Array
    residuals: Array
    seed: Array
    job: Array
    outputs: dict[str, Array]
    directions: tuple[Literal["minimize", "maximize"], ...] = ()
    choices: dict[str, tuple[Any, ...]] = field(default_factory=dict)

    def __post_init__(self) -> None:
        if not self.directions:
            count = self.fun.shape[1] if self.fun.ndim > 1 else 1
            object.__setattr__(self, "directions", ("minimize",) * count)

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update({"choices": {}} | state)  # Release 0.4.0 had no choices or directions.
        self.__post_init__()

    def __len__(self) -> int:
        return len(self.fun)

    def __repr__(self) -> str:
        return f"Log({len(self)} evaluations of {checks.show(self.names)})"

    @property
    def violation(self) -> Array:
        """For each row, the sum of the amounts by which it breaks the constraints."""
        violation: Array = np.maximum(self.constraints, 0.0).sum(axis=1)
        return violation

    @property
    def front(self) -> Array:
        """The indices of the feasible rows that no other row dominates, by `directions`.

        They are sorted from the best value of the first objective. With one objective, this is the
        best row.

        Examples:
            >>> from lmcma_plugins import minimize, read_log
            >>> result = minimize(lambda x: x @ x, [3.0], max_evaluations=10, log="run.csv")
            >>> log = read_log("run.csv")
            >>> log.fun[log.front].tolist() == [result.fun]
            True
        """
        losses = losses_of(self)
        return feasible_front(losses if losses.ndim > 1 else losses[:, None], self.violation)


def losses_of(log: Log) -> Array:
    """Return the values with the sign at which lower is better."""
    if "maximize" not in log.directions:
        return log.fun
    return np.where([way == "maximize" for way in log.directions], -log.fun, log.fun)


def folded(name: str) -> str:
    """Normalise a name's case and spacing, which people and spreadsheets change."""
    return " ".join(unicodedata.normalize("NFKC", name).casefold().replace("_", " ").split())


def is_run_column(name: str, path: object) -> bool:
    if (found := _RUN_COLUMN.fullmatch(folded(name))) is not None:
        checks.readable(f"the log {str(path)!r}", int(found[1]), VERSION)
    return found is not None


def version_of(run_column: str) -> int:
    """Return a log's version. In version 1, a column such as "seed" is a parameter's."""
    return int(re.sub(r"\D", "", run_column))


def is_extra(name: str) -> bool:
    return folded(name) in (SEED, NUMBER) or folded(name).startswith(OUTPUT.strip())


def check_free(names: Sequence[str], extras: Iterable[str]) -> None:
    if (taken := [*filter(is_extra, names)]) and [*extras]:
        raise ValueError(f"names must differ from this log's own columns, got {taken[0]!r}")


def extra_fields(columns: Mapping[str, Array], count: int) -> dict[str, Any]:
    """Return the fields of a `Log` that come from the extra columns, given by their titles."""
    numbers = {folded(title): column for title, column in columns.items()}
    fields: dict[str, Any] = {
        name: np.nan_to_num(numbers.get(name, np.full(count, -1)), nan=-1).astype(int)
        for name in (SEED, NUMBER)
    }
    named = {title.partition(":")[2].strip(): column for title, column in columns.items()}
    return fields | {"outputs": {name: column for name, column in named.items() if name}}


def first_columns(objectives: int) -> tuple[str, ...]:
    """Several objectives have a numbered column each."""
    values = [f"value {index}" for index in range(objectives)] if objectives > 1 else ["value"]
    return (*FIRST_COLUMNS[:3], *values, *FIRST_COLUMNS[4:])


def is_objective(name: str) -> bool:
    return _OBJECTIVE.fullmatch(folded(name)) is not None


def is_constraint(name: str) -> bool:
    return _CONSTRAINT.fullmatch(folded(name)) is not None


def default_names(count: int) -> tuple[str, ...]:
    return tuple(f"x{index}" for index in range(count))


def checked_names(names: Any, count: int | None) -> tuple[str, ...]:
    if names is None:
        return default_names(count or 0)
    if isinstance(names, str):
        raise TypeError(f"names must be a sequence of strings, got {checks.show(names)}")
    taken = {*FIRST_COLUMNS}
    for name in (listed := checks.entries("names", names, count)):
        if not isinstance(name, str):
            raise TypeError(f"names must be strings, got {checks.show(name)}")
        if not (name.isprintable() and name.strip()) or re.search(r"(^|;)\s*[-=+@]", name):
            raise ValueError(f"names must be text that is no spreadsheet's formula, got {name!r}")
        is_own = is_constraint(name) or is_objective(name) or _RUN_COLUMN.fullmatch(folded(name))
        if folded(name) in taken or is_own:
            raise ValueError(
                f"names must differ from each other and from the log's own columns, got {name!r}"
            )
        taken.add(folded(name))
    return tuple(str(name).strip() for name in listed)
