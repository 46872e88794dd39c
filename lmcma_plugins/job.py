"""An objective may ask for the job that it runs in, and add to that job's row of the log."""

from __future__ import annotations

import contextlib
import math
from collections.abc import Iterator
from contextvars import ContextVar
from numbers import Real
from typing import Any

from .core import checks

Outputs = dict[str, "float | str"]

NUMBER = "job"  # among the outputs, once the objective has read it
MOST_OUTPUTS = 100
_ON_ERRORS = "job_outputs"  # the attribute in which an error carries them
_CURRENT: ContextVar[Job | None] = ContextVar("job", default=None)


class Job:
    """A job is one call of the objective.

    Attributes:
        seed: What a stochastic objective is given, and otherwise None.
        seconds: That it may take, by ``evaluation_timeout``.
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

    def log(self, **outputs: object) -> None:
        """Add numbers or text to the job's row of the log. Each gets a column "output: NAME"."""
        for name, value in outputs.items():
            if not name.isidentifier():
                raise ValueError(f"an output's name must be an identifier, got {name!r}")
            is_number = isinstance(value, Real) or hasattr(value, "shape")
            checked = checks.real(f"output {name}", value + 0.0) if is_number else str(value)  # type: ignore[operator]
            self.outputs[f"output: {name}"] = checked
        if len(self.outputs) > MOST_OUTPUTS:
            raise ValueError(f"a job may have {MOST_OUTPUTS} outputs, got {len(self.outputs)}")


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
