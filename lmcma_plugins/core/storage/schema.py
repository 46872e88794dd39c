"""The stored state, declared. The names in quotes are the format, and the rest is only code.

To rename an attribute, keep its stored name and add ``stored_name="new_attribute"``. To add, drop
or reinterpret a field, raise VERSION and add a step to `migrations`.
"""

from __future__ import annotations

from typing import Any

from ..candidate import Errand
from ..descent.check import Check
from ..descent.descent import Descent
from ..descent.direction import Heading
from ..descent.frame import Frame
from ..descent.gradient import Gradient
from ..descent.line import Finding, Line
from ..descent.memory import Memory
from ..descent.probe import Probe, Stage
from ..evolution.ageing import AgeingRule
from ..evolution.archive import Archive
from ..evolution.crowd import Crowd
from ..evolution.draw import Draw
from ..evolution.elitist import ElitistRule
from ..evolution.factor import Factor
from ..evolution.injection import Injections
from ..evolution.paths import PathMemory
from ..evolution.repairs import Repairs
from ..evolution.scales import Scales
from ..evolution.shape import ShapeLearner
from ..evolution.sizes import Batches
from ..evolution.stall import StallWatch
from ..evolution.step_size import MeanPath
from ..evolution.window import Window
from ..options import Options
from ..pacing.budget import BudgetPace
from ..pacing.noise import NoisePace
from ..pacing.opening import Opening
from ..pacing.pace import Pace
from ..pacing.population import Population
from ..pacing.relief import Relief
from ..pacing.swaps import Swaps
from ..pacing.turns import Turns
from ..results.answer import Evaluation, Tallies, Tally
from ..results.average import Average, Segment
from ..results.gauge import Gauge
from ..results.judge import Judge
from ..results.prices import Prices
from ..search import Search
from ..space.box import Box
from ..space.choices import ChoiceModel
from ..space.space import Space
from ..space.visits import Visits
from ..tuning import Tuning

VERSION = 3


class Part:
    """A class, and the attribute behind each of its stored fields."""

    def __init__(self, cls: type[Any], fields: str, **renamed: str) -> None:
        self.cls = cls
        self.attributes = {name: name for name in fields.split()} | renamed

    def fields_of(self, instance: Any) -> dict[str, Any]:
        return {name: getattr(instance, attribute) for name, attribute in self.attributes.items()}

    def build(self, fields: dict[str, Any]) -> Any:
        """None of the class's code runs."""
        instance = object.__new__(self.cls)
        for name, attribute in self.attributes.items():
            object.__setattr__(instance, attribute, fields[name])
        return instance


_RULE = (
    "archive scales crowd factor log_sigma clock results answered unsettled epoch mirrored "
    "dimension unit batches pairs ready lost "
)
_BATCH = "stage frame anchor idle waits "

# Nothing but these classes is ever built from a file.
PARTS = {
    "search": Part(
        Search,
        "space options rng lineage",
        issued="_issued",
        calm="_calm",
        is_plain="_is_plain",
        judge="_judge",
        choices="_choices",
        visits="_visits",
        opening="_opening",
        rule="_rule",
        pace="_pace",
        turns="_turns",
    ),
    "options": Part(Options, "preset workers window restarts budget evaluate_x0 tuning"),
    "tuning": Part(
        Tuning,
        "mirrored parent_share window_per_worker step_rate length_weight diagonal_rate "
        "diagonal_path_rate rank_rate path_rate fade_rate dense_below dense_speed_up descent "
        "fresh_starts swaps population prices paced_by_noise paced_by_budget "
        "restarts_follow_workers averaging",
    ),
    "opening": Part(Opening, "start x0 start_due start_asked start_failed blind failures"),
    "errand": Part(Errand, "purpose point note picks"),
    "pace": Part(Pace, "tuning values noise budget relief"),
    "relief": Part(Relief, "population rests_until epoch record earlier futile mark"),
    "population": Part(
        Population, "began plan first_size ranked members former settings successes results"
    ),
    "noise pace": Part(NoisePace, "log_spread footing"),
    "budget pace": Part(BudgetPace, "epoch coarse_level unit_cost mark recent_mark"),
    "swaps": Part(Swaps, "failures largest_gain"),
    "turns": Part(
        Turns, "tuning descent swaps sharing polished settled_epoch leading_record next_try"
    ),
    # The space
    "space": Part(Space, "lower upper sigma0 rounded step logarithmic host_grain choices box"),
    "box": Part(Box, "lower upper unbounded margin"),
    "choices": Part(ChoiceModel, "counts record recent shares"),
    "visits": Part(Visits, "keys"),
    # The evolution strategy
    "ageing rule": Part(AgeingRule, _RULE + "tuning window repairs shape injections mean_path"),
    "elitist rule": Part(
        ElitistRule, _RULE + "memory stored_mean unstored typical_shift sigma_unit"
    ),
    "draw": Part(Draw, "ticket epoch results_seen point direction alignment rate references"),
    "archive": Part(Archive, "size parent_share anchor points ranked by_age cached_mean"),
    "scales": Part(Scales, "first least greatest"),
    "crowd": Part(Crowd, "size total_delay count"),
    "factor": Part(Factor, "diagonal axes stretch"),
    "batches": Part(Batches, "burst block settle_interval"),
    "window": Part(Window, "least restarts watch growth next_growth widening held given_up began"),
    "stall watch": Part(StallWatch, "reason medians stride blocks"),
    "repairs": Part(Repairs, "streak results draws"),
    "shape": Part(
        ShapeLearner, "tuning last_mean scores pairs directions path typical_shift dense rank block"
    ),
    "injections": Part(
        Injections, "record record_point has_own_results jump history narrowing regained probation"
    ),
    "mean path": Part(MeanPath, "last_mean path heading"),
    "path memory": Part(PathMemory, "sigma0 path vectors times"),
    # The descent
    "descent": Part(
        Descent,
        "frame stage check gradient line running memory last prices workers expected spent "
        "forgiven longest_run tried confirmed",
    ),
    "frame": Part(Frame, "free unit box"),
    "stage": Part(
        Stage,
        "kind serial opener run source width rival began forgiven iteration setbacks noise gain "
        "total_gain doubt crawl boost values picks",
    ),
    "probe": Part(Probe, "stage point offset index base edited"),
    "check": Part(Check, _BATCH + "issued failures offsets results lowest"),
    "gradient": Part(Gradient, _BATCH + "old_bends steps offsets rises failed load missing used"),
    "line": Part(Line, _BATCH + "heading level rises best issued in_round rounds"),
    "finding": Part(Finding, "rise length place values"),
    "heading": Part(Heading, "direction slopes prices stiffness margins"),
    "curvature": Part(Memory, "steps changes"),
    # Results
    "judge": Part(
        Judge,
        "evaluations best earlier best_is_smooth best_is_tried "
        "gauge average tallies uses_prices prices strict",
    ),
    "evaluation": Part(Evaluation, "x picks value score point"),
    "gauge": Part(
        Gauge,
        "measures_noise recent sample gap countdown suspicious noisy noise_share repeats "
        "failure_gap failure_countdown failure_rate chance_rate",
    ),
    "average": Part(Average, "epoch segments earlier"),
    "segment": Part(Segment, "count mean log_sigma level spread noise_share"),
    "tallies": Part(Tallies, "tallies"),
    "tally": Part(Tally, "x picks values"),
    "prices": Part(Prices, "prices stiffness signed rows"),
}
KINDS = {part.cls: kind for kind, part in PARTS.items()}
