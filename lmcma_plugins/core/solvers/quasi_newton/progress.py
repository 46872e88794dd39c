"""What a step says about a run: its pace, and whether the function is smooth enough to go on."""

from __future__ import annotations

import math

from .line import LinePoint, LineSearch
from .probe import Stage, StageKind

_CENTRAL_EVERY = 16  # iterations, to keep the curvatures up to date
_KEPT_PROMISE = 0.25  # of what the slope promised; a parabola gains half, so the slope was wrong
# BFGS soon corrects steps that are too long, and hardly those that are too short.
_USUAL_LENGTH, _MOST_BOOST = 0.6, 1e6
_SHORT_STEP = 0.02  # in first step sizes: over it, a smooth function is about a parabola
_KINK, _SHEER_KINK = 10, 1e4  # times what the curvatures allow, over a short step and over any
_MOST_ITERATIONS = 100  # times the coordinates and ten more; a smooth function needs about five
_DOUBT_MEMORY, _MOST_DOUBT = 0.25, 0.5  # three kinks in a row end a run
_BLOCKED = 5  # the crawl of a step into a wall, which the descent cannot follow: two end a run
# A curved valley is no parabola either, but there a line leaves little of its slope.
_SLOPE_LEFT, _SMOOTH_LINE = 0.3, -0.1
_LONGEST_CRAWL = 8  # more than chance adds up to in a run that converges


def after_step(line: LineSearch, found: LinePoint, excess: float, slope_left: float) -> Stage:
    """The stage of the next gradient. The last two arguments are measures of `CurvaturePairs`."""
    stage, is_short = line.stage, line.step < _SHORT_STEP
    kinked = excess > (_KINK if is_short else _SHEER_KINK)
    is_misled = found.change > _KEPT_PROMISE * line.slope * found.length
    refresh = kinked or is_misled or (stage.iteration + 1) % _CENTRAL_EVERY == 0
    gain = max(-found.change, stage.gain / 2)
    roughness = (line.misfit if slope_left > _SLOPE_LEFT else _SMOOTH_LINE) * is_short
    crawl = stage.crawl + roughness + math.log(min(gain / (stage.gain or gain), 2))
    # Each step has its own merit, so steps among broken constraints could go round in circles.
    violation = found.outputs.violation
    crawl += violation > stage.at_anchor.violation
    crawl += _BLOCKED * line.is_blocked
    usual = (
        1.0 if line.direction.multipliers.any() else _USUAL_LENGTH
    )  # their lines seldom look further
    boost = stage.boost * math.sqrt(found.length / usual) if stage.iteration else 1.0
    return stage.next(
        StageKind.CENTRAL if refresh else StageKind.FORWARD,
        iteration=stage.iteration + 1,
        setbacks=0,
        boost=min(max(boost, 1.0), _MOST_BOOST),
        # Noise that comes from rounding shrinks with the value.
        noise=stage.noise
        * min(1.0, abs(found.outputs.value) / (abs(stage.at_anchor.value) or math.inf)),
        gain=gain,
        total_gain=stage.total_gain - found.change,
        doubt=stage.doubt + _DOUBT_MEMORY * (kinked - stage.doubt),
        crawl=max(crawl, 0.0) if is_short or violation or line.is_blocked else stage.crawl / 2,
        misfit=line.misfit,
        outputs=found.outputs,
    )


def is_rough(stage: Stage, coordinates: int, must_converge: bool) -> bool:
    """Return whether the function has proved too rough for the run to go on."""
    if not must_converge and stage.iteration > _MOST_ITERATIONS * (coordinates + 10):
        return True
    return stage.doubt > _MOST_DOUBT or stage.crawl > _LONGEST_CRAWL
