"""An objective may ask for the job that it runs in, and add to that job's row of the log."""

from __future__ import annotations

import contextlib
import math
from collections.abc import Iterator
from contextvars import ContextVar
from numbers import Real
from typing import Any

import numpy as np

from .core import checks

Outputs = dict[str, "float | str"]

NUMBER = "job"  # among the outputs, once the objective has read it
FOLDER = "output: folder"  # among the outputs of a `Program`
MOST_OUTPUTS = 100  # beside those two
_ON_ERRORS = "job_outputs"  # the attribute in which an error carries them
_CURRENT: ContextVar[Job | None] = ContextVar("job", default=None)


class Job:
    """A job is one call of the objective.

    Attributes:
        seed: The seed that a stochastic objective is given, and otherwise None.
        seconds: The time that the job may take, by ``evaluation_timeout``.
    """

    def __init__(
        self, number: int | None = None, seed: Any = None, seconds: float = math.inf
    ) -> None:
        self._number, self.seed, self.seconds = number, seed, seconds
        self.outputs: Outputs = {}

    @property
    def number(self) -> int | None:
        """Jobs count from 1, in the order in which they start. Outside a run this is None."""
        if self._number is not None:
            self.outputs[NUMBER] = self._number
        return self._number

    def log(self, /, **outputs: object) -> None:
        """Add numbers or text to the job's row of the log. Each gets a column "output: NAME"."""
        checked = {f"output: {name}": _checked(name, value) for name, value in outputs.items()}
        if (count := len({*self.outputs, *checked} - {NUMBER, FOLDER})) > MOST_OUTPUTS:
            raise ValueError(f"a job may have {MOST_OUTPUTS} outputs, got {count}")
        self.outputs.update(checked)


def _checked(name: str, value: Any) -> float | str:
    if not name.isidentifier():
        raise ValueError(f"an output's name must be an identifier, got {name!r}")
    if isinstance(value, (np.generic, np.ndarray)) and value.size == 1:
        value = value.item() if value.dtype.kind in "bOSU" else value
    is_time = isinstance(value, (np.datetime64, np.timedelta64))
    if is_time or not (isinstance(value, Real) or hasattr(value, "shape")):
        return str(value)
    return float(value) if isinstance(value, bool) else checks.real(f"output {name}", value)


def current_job() -> Job:
    """Return the job that this thread evaluates. Outside a run, its outputs go nowhere."""
    return _CURRENT.get() or Job()


@contextlib.contextmanager
def running(job: Job) -> Iterator[None]:
    token = _CURRENT.set(job)
    try:
        yield
    except Exception as error:
        if job.outputs:
            vars(error)[_ON_ERRORS] = job.outputs
        raise
    finally:
        _CURRENT.reset(token)


def outputs_of(error: BaseException) -> Outputs:
    outputs: Outputs = vars(error).get(_ON_ERRORS, {})
    return outputs
