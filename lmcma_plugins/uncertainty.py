"""This module inverts J'J, and finds the parameters that the data do not determine."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from .core import USELESS, Array, Spectrum

_EXACT = 1e-4  # With a greater error, a direction that seems flat may only be hidden by noise.
_NOISY = 0.3  # Under noise, a column with a greater error gives no estimate in any case.
_LEAST_SHARE = 1e-6  # A parameter with more than this share in the flat directions is undetermined.


class Uncertainty(NamedTuple):
    root: Array  # root' root is the pseudo-inverse of J'J.
    marks: Array  # A parameter has inf if it is undetermined, NaN if it has no estimate, else 0.
    sizes: Array  # These are the norms of the columns.
    basis: Array  # These are the orthonormal columns of J root'.


def uncertainty(jacobian: Array, errors: Array) -> Uncertainty:
    """Return the pseudo-inverse of J'J, which is right for each parameter that is determined."""
    # A rough column gives its own parameter no error. Beside an exact one it shows steps, and its
    # parameter is held. Under noise it stays in, and widens the errors of those that act like it.
    is_rough = errors >= USELESS
    if errors.min() < _EXACT:
        jacobian = jacobian * ~is_rough
    elif is_rough.any():
        # Noise adds only its square to J'J, so a fair column will do unless others resemble it.
        is_lost = errors >= _NOISY
        if Spectrum.of(jacobian, np.where(is_lost, 0.0, errors)).is_seen.all():
            is_rough = is_lost
    spectrum = Spectrum.of(jacobian, np.where(is_rough, 0.0, errors))
    seen, norms = spectrum.is_seen, np.where(spectrum.norms > 0, spectrum.norms, 1.0)
    root = spectrum.right[seen] / spectrum.sizes[seen, None]
    outside = np.sqrt(np.maximum(1 - np.square(spectrum.right[seen]).sum(axis=0), 0.0))
    # An error e of the Jacobian turns a flat direction towards each other one by e / its size.
    flat_error = spectrum.errors[~seen].max(initial=0.0)
    leak = np.minimum(3 * flat_error * np.linalg.norm(root, axis=0), 0.1)
    is_undetermined = outside > _LEAST_SHARE + leak
    is_hidden = np.linalg.norm(spectrum.right[~seen & (spectrum.errors > _EXACT)], axis=0) > leak
    marks = np.where(is_undetermined, np.inf, 0.0)
    marks[is_rough | (is_undetermined & is_hidden)] = np.nan
    return Uncertainty(root / norms, marks, spectrum.norms, spectrum.left[:, seen])
