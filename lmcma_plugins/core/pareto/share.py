"""With several objectives: the share of the strands that work on the whole front."""

from __future__ import annotations

from ..problem.candidate import scatter

_LEAST_SHARE, _MOST_SHARE = 0.15, 0.7  # of the jobs
_LEVERAGE = 0.2  # for each job of a step: a subproblem's gain makes those around it possible


class FrontShare:
    """It follows their speed in hypervolume, against that of the subproblems."""

    def __init__(self) -> None:
        self.gain = self.rival_gain = 0.0
        self.jobs = self.rival_jobs = 1.0

    def share(self, step: float) -> float:
        own = self.gain / self.jobs
        both = own + _LEVERAGE * step * self.rival_gain / self.rival_jobs
        return min(max(own / both if both else 0.0, _LEAST_SHARE), _MOST_SHARE)

    def admits(self, job: int, step: float) -> bool:
        """By pairs of jobs, which leaves the samples their mirrored twins."""
        return scatter(job // 2) <= self.share(step)

    def observe(self, is_own: bool, gain: float, fading: float) -> None:
        self.gain = fading * self.gain + gain * is_own
        self.rival_gain = fading * self.rival_gain + gain * (not is_own)
        self.jobs = 1 + fading * (self.jobs - 1) + is_own
        self.rival_jobs = 1 + fading * (self.rival_jobs - 1) + (not is_own)
