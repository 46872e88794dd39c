"""The quadratic that explains some results with the least change of a known Hessian."""

from __future__ import annotations

import numpy as np

from ...problem.types import Array

# The prior variances of the terms, against that of the cubic ones. A round bowl is likelier than
# any other, since the steps are in the shape of the last Hessians.
_LINEAR, _ROUND, _QUADRATIC, _ROUGH = 1e5, 1e3, 1e2, 0.03
_ROUNDING = 1e-12


def fit_quadratic(steps: Array, changes: Array, hessian: Array) -> tuple[Array, Array]:
    """The slopes and the Hessian at zero, from the changes of value after steps of about length 1.

    It is a Gaussian process with a polynomial kernel. So a few results give the slopes and a round
    bowl, more give a correction of low rank, and more than there are terms give a regression. The
    cubic terms, and a roughness that grows as they do, keep far results from bending the quadratic.
    """
    products = steps @ steps.T
    squares = products.diagonal()
    kernel = products * (_LINEAR + products * (_QUADRATIC + products))
    kernel += np.outer(_ROUND * squares, squares)
    diagonal = kernel.diagonal() * (1 + _ROUNDING) + _ROUGH * squares**3
    np.fill_diagonal(kernel, diagonal)
    scales = diagonal**-0.5
    kernel *= scales
    kernel *= scales[:, None]
    unexplained = changes - ((steps @ hessian) * steps).sum(axis=1) / 2
    weights = scales * np.linalg.solve(kernel, scales * unexplained)
    change = _QUADRATIC * (steps.T * weights) @ steps
    change += _ROUND * (weights @ squares) * np.eye(len(hessian))
    return _LINEAR * weights @ steps, hessian + 2 * change
