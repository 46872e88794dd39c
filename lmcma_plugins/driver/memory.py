"""What a run is given to remember, from a checkpoint, a log or a table, as claims to check."""

from __future__ import annotations

import warnings
from collections.abc import Iterator
from functools import partial

import numpy as np

from .claims import Claim
from .lesson import Lesson
from .tally import Tally

# Of the first value, and as a violation: near zero, another processor's rounding is all there is.
_NOTHING = 1e-12


def claims(tally: Tally, source: str, lesson: Lesson | None) -> Iterator[Claim]:
    """Each is made when the one before it is settled. ``source`` names what the run resumes."""
    is_noisy = tally.optimizer.is_noisy or tally.optimizer.is_stochastic
    if (remembered := tally.optimizer.remembered) is not None:
        x, outputs, luck = remembered
        start = abs(tally.history[0][1]) if tally.history else 0.0
        sizes = np.append(np.full(outputs.size - 1, start), 1.0)
        settle, slack = partial(_settle_resumed, source), luck + _NOTHING * sizes
        yield Claim(x, outputs, settle, slack, is_noisy=is_noisy)
    if lesson is None:
        return
    if (row := lesson.best_row) is None:
        lesson.teach(tally)
        return
    outputs = np.append(lesson.values[row], lesson.violations[row])
    settle = partial(_settle_known, tally, lesson, row)
    yield Claim(
        lesson.x[row],
        outputs,
        settle,
        lesson.rounding(row),
        lesson.limits.shape[1],
        tally.optimizer.is_stochastic,
    )


def _settle_resumed(source: str, claim: Claim) -> None:
    if not claim.holds:
        raise ValueError(
            f"{source} {claim.difference}. Resume with the f, args and constraints of its run, "
            "or start a new run: with other paths, and that x as x0"
        )


def _settle_known(tally: Tally, lesson: Lesson, row: int, claim: Claim) -> None:
    if claim.holds:
        lesson.teach(tally, claim.last and (row, *claim.last))
        return
    warnings.warn(
        f"evaluated {claim.difference}. Its values are left out, and only that point is kept",
        stacklevel=2,
    )
    lesson.finish(tally)
    if claim.last is not None:
        tally.take_in(claim.x, *claim.last)
