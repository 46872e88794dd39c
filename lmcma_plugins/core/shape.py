"""How the default search learns its factor: a diagonal, and a few long and short axes."""

from __future__ import annotations

import math

import numpy as np

from .archive import carried_over
from .factor import Factor
from .ranks import base_size, merits
from .tuning import Tuning
from .types import Array, Score

_LOG_STRETCH_LIMIT = math.log(1e6)


class ShapeLearner:
    """Collects results, and turns each block of them into one update of the factor."""

    def __init__(self, dimension: int, tuning: Tuning) -> None:
        self.tuning = tuning
        self.results: list[tuple[Score, int]] = []  # with the number of their mirrored pair
        self.directions: dict[int, Array] = {}
        self.path = np.zeros(dimension)
        self.typical_shift = 0.0
        self._set_sizes(dimension)

    def _set_sizes(self, dimension: int) -> None:
        unit = base_size(dimension)
        self.dense = dimension <= self.tuning.dense_below * unit
        self.rank = dimension if self.dense else min(unit, dimension - 1)
        # Learning slows as 1/n, so at large n a longer block loses nothing and costs less.
        block = min(max(dimension // 5, 3 * unit), 8 * unit, 2**23 // dimension)
        self.block = unit if self.dense else max(block, unit)

    def reshape(self, source: Array) -> None:
        self.results, self.directions = [], {}
        self.path = carried_over(self.path, source, 0.0)
        self._set_sizes(source.size)

    def update(self, factor: Factor, shift: Array, window: int, crowd: float) -> None:
        """Apply the results so far. ``shift`` is how far the mean moved meanwhile, over sigma."""
        tuning, n, count = self.tuning, shift.size, len(self.results)
        if self.dense and len(factor.axes) < n:
            factor.axes, factor.stretch = np.eye(n), np.ones(n)
        path = self._cumulate(factor, shift, min(0.8, 0.5 * count / (n + window)))
        rows, weights = self._take_block(path)
        directions = rows[:-1]

        weights = weights.astype(rows.dtype)
        squared_path = path * path
        gradient = tuning.diagonal_rate * np.einsum("i,ij,ij->j", weights, directions, directions)
        gradient += tuning.diagonal_path_rate * count * (squared_path - squared_path.sum() / n)
        self._rescale(factor, gradient / (n + 2 + count + crowd))

        # The model has about n * rank free parameters, and each result tells little about each.
        freedom = (n + 2) * (self.rank + 2) + 1.5 * count + crowd
        if self.dense:
            freedom /= tuning.dense_speed_up
        rates = np.append(tuning.rank_rate * weights, tuning.path_rate * count) / freedom
        self._restretch(factor, rows, rates)

    def _cumulate(self, factor: Factor, shift: Array, rate: float) -> Array:
        """Add the shift to the evolution path, and return that path whitened."""
        white_shift, white_path = factor.invert(np.array([shift, self.path]))
        size = float(white_shift @ white_shift) / shift.size + 1e-30
        self.typical_shift += (0.1 if self.typical_shift else 1.0) * (size - self.typical_shift)
        gain = math.sqrt(rate * (2 - rate) / self.typical_shift)
        self.path = (1 - rate) * self.path + gain * shift
        path: Array = (1 - rate) * white_path + gain * white_shift
        # A jump of the mean must not pass for evidence of a long axis.
        path /= max(1.0, math.sqrt(float(path @ path) / (100 * shift.size)))
        return path

    def _take_block(self, path: Array) -> tuple[Array, Array]:
        """Return a row for each pair, then the path; and the pairs' merits.

        Adding the merits of twins cancels the slope and leaves the curvature.
        """
        self.results.sort()
        scores, pairs = zip(*self.results, strict=True)
        row_of = {pair: row for row, pair in enumerate(sorted(self.directions))}
        weights = np.bincount([row_of[pair] for pair in pairs], merits(list(scores)))
        rows = np.array([*(self.directions.pop(pair) for pair in row_of), path])
        self.results = []
        return rows, weights

    def _rescale(self, factor: Factor, gradient: Array) -> None:
        if self.dense:
            # A full set of axes has no room to give way, so correlated coordinates go slowly.
            coupling = factor.marginal_variances() * factor.marginal_variances(-1.0)
            gradient = gradient / coupling**1.5
        gradient -= gradient.sum() / gradient.size
        change = np.exp(np.minimum(np.maximum(gradient, -0.5), 0.5))
        factor.diagonal = factor.diagonal * change
        if not self.dense:
            # Otherwise D would turn the axes: long ones are vectors, short ones are normals.
            inverse = 1 / change
            for axis, stretch in zip(factor.axes, factor.stretch.tolist(), strict=True):
                axis *= inverse if stretch > 1 else change

    def _restretch(self, factor: Factor, rows: Array, rates: Array) -> None:
        """C <- A exp(sum of rate z z') A, cut back to the axes that differ most from the rest."""
        known, n = factor.axes.shape
        if self.dense:
            span, to_basis = factor.axes, None
            projected = rows @ span.T
        else:
            span, products = self._subspace(factor, rows, rates)
            to_basis = _orthonormaliser(span, factor.stretch)
            projected = products @ to_basis.T
        exponent = (projected.T * (rates / 2)) @ projected
        exponent /= max(1.0, math.sqrt(float(np.vdot(exponent, exponent))))
        root = exponent + exponent @ exponent / 2
        root.flat[:: len(root) + 1] += 1
        root[:known] *= factor.stretch[:, None]
        variances, vectors = np.linalg.eigh(root @ root.T)
        logs = np.log(np.maximum(variances, 1e-14 * variances[-1])) / 2

        order = np.argsort(-np.abs(logs))
        kept = order[: self.rank]
        # The overall size belongs to sigma.
        level = logs.sum() / n if self.dense else logs[order[self.rank :]].sum() / (n - self.rank)
        mix = vectors.T[kept] if to_basis is None else vectors.T[kept] @ to_basis
        factor.axes = mix.astype(span.dtype, copy=False) @ span
        logs = np.minimum(np.maximum(logs[kept] - level, -_LOG_STRETCH_LIMIT), _LOG_STRETCH_LIMIT)
        factor.stretch = np.exp(logs)

    def _subspace(self, factor: Factor, rows: Array, rates: Array) -> tuple[Array, Array]:
        """Return the axes and some rows that span the update, and each row's products with them."""
        axes = factor.axes
        along = rows @ axes.T
        new = rows[-self.rank - 1 :]
        if len(axes) and len(new) < len(rows):
            # Only what turns the present axes matters, which bounds the cost of a long block.
            span = np.empty((2 * len(axes) + 1, axes.shape[1]), axes.dtype)
            new = span[len(axes) :]
            np.matmul(along[:-1].T * rates[:-1].astype(rows.dtype), rows[:-1], out=new[:-1])
            span[: len(axes)], span[-1] = axes, rows[-1]
        else:
            span = np.concatenate([axes, new])
        factor.axes = span[:0]  # frees their memory; `_restretch` sets the new ones
        return span, np.concatenate([along, rows @ new.T], axis=1)


def _orthonormaliser(span: Array, stretch: Array) -> Array:
    """Gram-Schmidt as a matrix. The strongest axes come first, and so are disturbed least."""
    gram = (span @ span.T).astype(np.float64, copy=False)
    # Slack lets rows be dependent. Strong axes never are, and they need the precision.
    strong = int(np.count_nonzero(np.abs(np.log(stretch)) > 0.5))
    diagonal = np.einsum("ii->i", gram)
    diagonal[strong:] += 1e-4 * diagonal[strong:] + 1e-12
    return np.linalg.inv(np.linalg.cholesky(gram))
