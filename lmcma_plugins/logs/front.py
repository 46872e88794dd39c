"""The picture of a run with several objectives shows their Pareto front."""

from __future__ import annotations

from itertools import combinations, islice
from typing import Any

import numpy as np

from ..core import Array
from .columns import Log

_MOST_DOTS, _MOST_PAIRS, _ACROSS = 4000, 6, 3
_MARGINS = np.array([-0.05, 1.3])  # of the front's range; most other results lie far beyond
HUGE = 1e150  # beyond it, the axes' own arithmetic overflows


def thinned(rows: Array, most: int) -> Array:
    """Pick at most ``most`` evenly spaced rows, with the first and the last."""
    return np.take(rows, np.linspace(0, rows.size - 1, min(rows.size, most)).round().astype(int))


def draw_front(figure: Any, cell: Any, log: Log) -> None:
    """Draw a panel for each pair of objectives, with the front coloured by when it was found."""
    pairs = list(islice(combinations(range(log.fun.shape[1]), 2), _MOST_PAIRS))
    grid = cell.subgridspec(-(-len(pairs) // _ACROSS), min(len(pairs), _ACROSS))
    is_shown, front = np.abs(log.fun).max(axis=1) < HUGE, log.front
    label, front = f"front: {front.size:,}", thinned(front[is_shown[front]], _MOST_DOTS)
    others = thinned(np.flatnonzero(is_shown & (log.violation == 0)), _MOST_DOTS)
    panels = [figure.add_subplot(grid[index]) for index in range(len(pairs))]
    for axes, pair in zip(panels, pairs, strict=True):
        values = log.fun[:, pair]
        axes.scatter(*values[others].T, 4, "0.75", linewidths=0, label="other feasible")
        size = 30 if front.size < 100 else 8
        dots = axes.scatter(*values[front].T, size, log.number[front], linewidths=0, label=label)
        for index, set_limits in zip(pair, (axes.set_xlim, axes.set_ylim), strict=True):
            column = log.fun[front, index]
            if column.size and (extent := np.ptp(column)) > 1e-9 * np.abs(column).max():
                low, high = column.min() + _MARGINS * extent
                if log.directions[index] == "maximize":  # Dominated results then lie below.
                    high, low = column.max() - _MARGINS * extent
                set_limits(low, high)
        axes.set(xlabel=f"value {pair[0]}", ylabel=f"value {pair[1]}")
        axes.grid(alpha=0.3)
    panels[0].legend(loc="upper right", fontsize="small")
    figure.colorbar(dots, ax=panels, label="evaluations")
