"""`plot` draws the picture of a run from its log."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from .._hosts import require
from ..core import Array
from .columns import PRUNED, Log, losses_of
from .front import HUGE, draw_front, thinned
from .reading import read_log

_MOST_DOTS, _MOST_STEPS, _MOST_LINES, _MOST_NAMED = 6000, 600, 100, 10
_WIDE = 100  # the ratio of sizes from which a scale is logarithmic
_STRANDS = ("evolution", "descent", "model", "surrogate", "variation", "gauss-newton")
_COLOURS = dict(zip(_STRANDS, ("C0", "C1", "C2", "C4", "C8", "C9"), strict=True))


def plot(log: Any) -> Any:
    """Draw the course of a run or of an Optuna study, which may still be going on.

    The figure shows the values, coloured by solver, and the parameters of the best point. With
    several objectives it shows the Pareto front instead. Further panels show what the log has of
    the step size, the constraints, the busy workers and the residuals.

    Args:
        log: A `Log`, a study, the path of a log, or anything else that `read_log` takes.

    Returns:
        A matplotlib figure. Save it with its ``savefig``, or show it with ``pyplot.show()``.

    Raises:
        ImportError: matplotlib is not installed. The extra "plot" has it.
        OSError: The file cannot be opened.
        ValueError: `read_log` cannot read ``log``.

    Examples:
        >>> from lmcma_plugins import minimize, plot
        >>> result = minimize(lambda x: x @ x, [3.0, 1.0], max_evaluations=30, log="run.csv")
        >>> figure = plot("run.csv")
        >>> figure.axes[0].get_xlabel()
        'evaluations'
    """
    pyplot = require("matplotlib.pyplot", "plot")
    log = log if isinstance(log, Log) else read_log(log)
    has_several = log.fun.ndim > 1
    is_shown = {
        _objectives: has_several,
        _values: not has_several,
        _parameters: not has_several and len(log.names) > 0,
        _step_size: (log.step_size > 0).any(),
        _violation: log.constraints.size > 0,
        _workers: (log.end > log.start).any(),
        _residuals: log.residuals.size > 0 and _records(log).size > 0,
    }
    panels = [panel for panel, shown in is_shown.items() if shown]
    heights = [3, 1] if has_several else [2]
    heights += [1] * (len(panels) - 1)
    figure = pyplot.figure(figsize=(9, 1.7 * sum(heights)), layout="constrained")
    grid = figure.add_gridspec(len(heights), height_ratios=heights)
    if has_several:
        draw_front(figure, grid[0], log)
    for row, panel in enumerate(panels, 1 if has_several else 0):
        with np.errstate(all="ignore"):
            panel(axes := figure.add_subplot(grid[row]), log)
        axes.grid(alpha=0.3)
        if panel not in (_workers, _residuals):
            axes.set_xlabel("evaluations")
            axes.set_xlim(log.number.min(initial=1) - 1, 1.01 * log.number.max(initial=1))
        if axes.get_legend_handles_labels()[0]:
            axes.legend(loc="upper left", bbox_to_anchor=(1, 1), fontsize="small", frameon=False)
    return figure


def _records(log: Log) -> Array:
    """Return the rows with a finite, feasible value below all earlier ones."""
    values = np.where((log.violation == 0) & np.isfinite(log.fun), losses_of(log), np.inf)
    return np.flatnonzero(values < np.minimum.accumulate(np.append(np.inf, values))[:-1])


def _steps(log: Log) -> tuple[Array, Array]:
    """Return the rows and evaluation numbers of some improvements, with the last one repeated."""
    rows = thinned(_records(log), _MOST_STEPS)
    return np.append(rows, rows[-1:]), np.append(log.number[rows], log.number[-1:][: rows.size])


def _values(axes: Any, log: Log) -> None:
    finite, (records, numbers) = np.isfinite(log.fun), _steps(log)
    losses, is_maximised = losses_of(log), log.directions[0] == "maximize"
    lowest = losses[finite].min(initial=np.inf)
    # Around a large or a negative value, only the distance from it shows convergence.
    is_plain = not finite.any() or 0 <= _WIDE * lowest < np.median(losses[finite])
    is_plain &= not is_maximised
    heights = (losses - (0 if is_plain else lowest)).clip(max=HUGE)
    floor = max(heights[finite & (heights > 0)].min(initial=1.0), 1 / HUGE)
    heights = np.where(heights > 0, heights.clip(min=floor), floor / 2)
    shown = thinned(np.flatnonzero(finite), _MOST_DOTS)
    size = 12 if shown.size < _MOST_STEPS else 3
    for strand in dict.fromkeys((*_STRANDS, "others")):
        is_own = log.strand[shown] == strand
        rows = shown[is_own if strand in _STRANDS else ~np.isin(log.strand[shown], _STRANDS)]
        if rows.size:
            style = {"color": _COLOURS.get(strand, "C7"), "linewidths": 0, "label": strand}
            axes.scatter(log.number[rows], heights[rows], size, **style)
    if records.size:
        label = f"best: {log.fun[records[-1]]:.7g}"
        axes.step(numbers, heights[records], "k", where="post", linewidth=1, label=label)
    worst, best, bad = ("-inf", "inf", 0.03) if is_maximised else ("inf", "-inf", 0.97)
    is_pruned = log.failure == PRUNED
    for label, marker, edge, rows in (
        (f"failed or {worst}", "x", bad, np.flatnonzero(~(losses < np.inf) & ~is_pruned)),
        (PRUNED, "|", bad, np.flatnonzero(is_pruned)),
        (best, "^" if is_maximised else "v", 1 - bad, np.flatnonzero(losses == -np.inf)),
    ):
        if (rows := thinned(rows, _MOST_STEPS)).size:
            style = {"transform": axes.get_xaxis_transform(), "label": label}
            axes.plot(log.number[rows], np.full(rows.size, edge), f"C3{marker}", ms=4, **style)
    axes.set(yscale="log" if finite.any() else "linear")
    if is_maximised and finite.any():
        axes.invert_yaxis()  # Better values are then higher, as the reader expects.
        axes.set_ylabel(f"value below {-lowest:.7g}")
    else:
        axes.set_ylabel("value" if is_plain or is_maximised else f"value above {lowest:.7g}")


def _objectives(axes: Any, log: Log) -> None:
    """Plot (lowest so far - lowest of all) / (range in the front) for each objective."""
    ranges = np.ptp(log.fun[front], axis=0) if (front := log.front).size else np.zeros(0)
    losses = losses_of(log)
    for index, extent in enumerate(ranges.tolist()):
        rows, numbers = _steps(single := replace(log, fun=losses[:, index], directions=()))
        heights = (single.fun[rows] - single.fun[rows[-1:]]) / (extent or 1.0)
        axes.step(numbers, heights.clip(max=HUGE), where="post", label=f"value {index}")
    axes.set_yscale("symlog", linthresh=0.01)
    word = "best" if "maximize" in log.directions else "lowest"
    axes.set_ylabel(f"{word} so far,\nin the front's range")


def _parameters(axes: Any, log: Log) -> None:
    (rows, numbers), count = _steps(log), len(log.names)
    columns = thinned(np.arange(count), _MOST_LINES)
    x = log.x[np.ix_(rows, columns)].clip(-HUGE, HUGE)
    lines = axes.step(numbers, x, where="post", linewidth=1 if count <= _MOST_NAMED else 0.5)
    for line, name in zip(lines, log.names, strict=False) if count <= _MOST_NAMED else ():
        name += " (index)" if name in log.choices else ""
        line.set_label(" " + name.replace("$", r"\$"))  # matplotlib hides one that starts with _
    sizes = np.abs(np.nan_to_num(x)).max(axis=0, initial=0)  # NaN is an unused parameter.
    least = sizes[sizes > 0].min(initial=np.inf)
    if count <= _MOST_NAMED and sizes.max() > _WIDE * least:  # among many, some are small by chance
        axes.set_yscale("symlog", linthresh=max(least, sizes.max() * 1e-15))
        axes.yaxis.get_major_locator().set_params(numticks=5)
    axes.set_ylabel("best point" + f"\n{columns.size} of {count}" * (columns.size < count))


def _residuals(axes: Any, log: Log) -> None:
    residuals = log.residuals[_records(log)[-1]]
    shown = thinned(np.arange(residuals.size), _MOST_DOTS)
    axes.axhline(0, color="k", linewidth=0.5)
    style = {"color": _COLOURS["gauss-newton"], "ms": 4 if shown.size < _MOST_STEPS else 2}
    axes.plot(shown, residuals[shown].clip(-HUGE, HUGE), ".", **style)
    axes.set(xlabel="index of the residual", ylabel="residuals of\nthe best point")


def _step_size(axes: Any, log: Log) -> None:
    rows = thinned(np.flatnonzero(log.step_size > 0), _MOST_DOTS)
    axes.semilogy(log.number[rows], log.step_size[rows].clip(1 / HUGE, HUGE), linewidth=1)
    axes.set_ylabel("step size")
    if np.ptp(np.log10(axes.get_ylim())) > 1:  # then the powers of ten are enough
        axes.tick_params(axis="y", which="minor", labelleft=False)


def _violation(axes: Any, log: Log) -> None:
    violation = log.violation
    if (rows := thinned(np.flatnonzero(violation > 0), _MOST_DOTS)).size:
        axes.semilogy(log.number[rows], violation[rows].clip(1 / HUGE, HUGE), "C3.", ms=2)
    axes.set_ylabel(f"violation\n{np.mean(violation == 0):.0%} feasible")


def _workers(axes: Any, log: Log) -> None:
    """Plot the mean number of busy workers in each interval, as d(total job time) / dt."""
    is_timed = log.end > log.start
    times = np.concatenate([log.start[is_timed], log.end[is_timed]]) - log.start[is_timed].min()
    order = times.argsort()
    busy = np.where(order < is_timed.sum(), 1, -1).cumsum()
    worked = np.append(0, (busy[:-1] * np.diff(times[order])).cumsum())
    edges = np.linspace(0, times.max(), _MOST_STEPS // 3 + 1)
    averages = np.diff(np.interp(edges, times[order], worked)) / np.diff(edges)
    axes.stairs(averages, edges, fill=True)
    axes.set(xlabel="seconds", ylabel="busy workers", xlim=(0, edges[-1]))
