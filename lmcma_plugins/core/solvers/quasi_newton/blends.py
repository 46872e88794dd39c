"""A blend is a probe along all missing coordinates at once, which can stand in for any of them.

So a gradient is whole after the first n results or so, whichever they are, and waits for no
particular job. It is the idea of an erasure code.
"""

from __future__ import annotations

import numpy as np

from ...problem.types import Array

SPARE_BLENDS = 3  # This many more blends than missing slopes show the error.
# A blend has this share of a difference's length, since no curvature corrects its cross terms.
_LENGTH = 0.05
_MOST_ERROR = 0.03  # The slopes that blends give may be off by this share of the gradient.


def blend_step(steps: Array, missing: Array, job: int) -> Array:
    """Return a random step along the missing coordinates, in proportion to their own ``steps``."""
    shares = np.zeros(steps.size)
    shares[missing] = np.random.default_rng(job).standard_normal(np.count_nonzero(missing))
    step: Array = _LENGTH / np.linalg.norm(shares) * shares * steps
    return step


def missing_slopes(steps: Array, rises: Array, slopes: Array, missing: Array) -> Array | None:
    """Return the missing rows of ``slopes`` from steps @ slopes = rises, or None if in doubt."""
    matrix, wanted = steps[:, missing], rises - steps[:, ~missing] @ slopes[~missing]
    if not np.isfinite(wanted).all():
        return None
    found, squares, rank, singular = np.linalg.lstsq(matrix, wanted, rcond=None)
    if rank < matrix.shape[1]:
        return None
    errors = squares / (len(matrix) - rank) * np.sum(singular**-2.0)
    sizes = np.sum(slopes[~missing] ** 2, axis=0) + np.sum(found**2, axis=0)
    return found if (errors <= _MOST_ERROR**2 * sizes).all() else None
