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
    """One call of the objective, as `current_job` returns it. You do not create one yourself.

    Attributes:
        seed: The seed that a stochastic objective is given, or a list of them if it is vectorized.
            Otherwise it is None.
        seconds: The time that the call may take by ``evaluation_timeout``, or inf.
        outputs: What the job's row of the log will get, by the title of its column. Add to it with
            `log`.

    Examples:
        >>> from lmcma_plugins import current_job, minimize
        >>> seen = []
        >>> def f(x):
        ...     seen.append((current_job().number, current_job().seconds))
        ...     return x @ x
        >>> result = minimize(f, [1.0], max_evaluations=2)
        >>> seen
        [(1, inf), (2, inf)]
    """

    def __init__(
        self, number: int | None = None, seed: Any = None, seconds: float = math.inf
    ) -> None:
        self._number, self.seed, self.seconds = number, seed, seconds
        self.outputs: Outputs = {}

    @property
    def number(self) -> int | None:
        """The job's number, counted from 1 in the order of starting, or None outside a run.

        Once the objective has read it, the log gets a column "job".
        """
        if self._number is not None:
            self.outputs[NUMBER] = self._number
        return self._number

    def log(self, /, **outputs: object) -> None:
        """Add values of your own to the job's row of the log, even if the objective then raises.

        Args:
            **outputs: Numbers or text by name. Each gets a column "output: NAME", and any other
                object is converted to text.

        Raises:
            TypeError: An output is an array with several elements.
            ValueError: A name is not an identifier, or the job has over 100 outputs.

        Examples:
            >>> from lmcma_plugins import current_job
            >>> job = current_job()
            >>> job.log(mass=3.2, solver="sparse")
            >>> job.outputs
            {'output: mass': 3.2, 'output: solver': 'sparse'}
        """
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
    """Return the job that this thread evaluates. Call it within the objective.

    Returns:
        The `Job`. Outside a run of `minimize`, `least_squares` or `minimize_pareto`, it has no
        number and its outputs go nowhere, so that the objective still works by itself.

    Examples:
        >>> from lmcma_plugins import current_job, minimize, read_log
        >>> def f(x):
        ...     current_job().log(double=2 * x[0])
        ...     return x @ x
        >>> result = minimize(f, [3.0], max_evaluations=1, log="run.csv")
        >>> read_log("run.csv").outputs["double"].tolist()
        [6.0]
    """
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
