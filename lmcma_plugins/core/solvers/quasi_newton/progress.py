"""Each step updates a run's pace, and the evidence that the function is too rough to go on."""

from __future__ import annotations

import math

from .line import LinePoint, LineSearch
from .probe import Stage, StageKind

# A parabola falls by half of slope * length. A fall below this share shows a wrong slope.
_LEAST_DECREASE = 0.25
# BFGS soon corrects steps that are too long, and hardly those that are too short.
_USUAL_LENGTH, _MOST_STEP_FACTOR = 0.6, 1e6
_SHORT_STEP = 0.02  # Over this many units, a smooth function is about a parabola.
# A kink changes the slope by this many times what the curvatures allow, over a short step or any.
_KINK, _SHARP_KINK = 10, 1e4
# A run may take 100 (n + 10) iterations. A smooth function needs about 5 (n + 10).
_MOST_ITERATIONS = 100
_KINK_WEIGHT, _MOST_KINK_SHARE = 0.25, 0.5  # With these, three kinks in a row end a run.
# A step into failing points adds this slowness, so two end a run: it cannot follow their edge.
_BLOCKED = 5
# A curved valley is no parabola either, but there a line leaves little of its slope.
_SLOPE_LEFT, _SMOOTH_LINE = 0.3, -0.1
_MOST_SLOWNESS = 8  # Chance adds up to less than this in a run that converges.


def after_step(line: LineSearch, found: LinePoint, excess: float, slope_left: float) -> Stage:
    """Return the stage of the next gradient. `CurvaturePairs` gives the last two arguments."""
    stage, is_short = line.stage, line.step < _SHORT_STEP
    kinked = excess > (_KINK if is_short else _SHARP_KINK)
    is_misled = found.change > _LEAST_DECREASE * line.slope * found.length
    refresh = kinked or is_misled or stage.is_central_due
    decrease = max(-found.change, stage.decrease / 2)
    roughness = (line.misfit if slope_left > _SLOPE_LEFT else _SMOOTH_LINE) * is_short
    slowness = (
        stage.slowness + roughness + math.log(min(decrease / (stage.decrease or decrease), 2))
    )
    # Each step has its own merit, so steps among broken constraints could go round in circles.
    violation = found.outputs.violation
    if violation > stage.at_anchor.violation:
        slowness += 1
    if line.is_blocked:
        slowness += _BLOCKED
    # A line along active constraints seldom looks beyond the full step.
    usual = 1.0 if line.direction.multipliers.any() else _USUAL_LENGTH
    step_factor = stage.step_factor * math.sqrt(found.length / usual) if stage.iteration else 1.0
    return stage.next(
        StageKind.CENTRAL if refresh else StageKind.FORWARD,
        iteration=stage.iteration + 1,
        failed_lines=0,
        step_factor=min(max(step_factor, 1.0), _MOST_STEP_FACTOR),
        # Noise that comes from rounding shrinks with the value.
        noise=stage.noise
        * min(1.0, abs(found.outputs.value) / (abs(stage.at_anchor.value) or math.inf)),
        decrease=decrease,
        total_decrease=stage.total_decrease - found.change,
        kink_share=stage.kink_share + _KINK_WEIGHT * ((1.0 if kinked else 0.0) - stage.kink_share),
        slowness=max(slowness, 0.0)
        if is_short or violation or line.is_blocked
        else stage.slowness / 2,
        misfit=line.misfit,
        failures=stage.failures + (1 if line.has_failed else 0),
        length=found.length,
        speculated=0.0,
        drift=0.0,
        outputs=found.outputs,
    )


def is_rough(stage: Stage, coordinates: int, must_converge: bool) -> bool:
    """Return whether the function has proved too rough for the run to go on."""
    if not must_converge and stage.iteration > _MOST_ITERATIONS * (coordinates + 10):
        return True
    return stage.kink_share > _MOST_KINK_SHARE or stage.slowness > _MOST_SLOWNESS
