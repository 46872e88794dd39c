"""With several objectives, a share of the jobs goes to solvers that work on the whole front."""

from __future__ import annotations

from ..problem.candidate import scatter

_LEAST_SHARE, _MOST_SHARE = 0.15, 0.7  # Their share of the jobs stays in this range.
# A subproblem's hypervolume counts this many times for each job of a step, since its progress makes
# progress around it possible.
_LEVERAGE = 0.2


class FrontShare:
    """The share follows those solvers' added hypervolume per job, against the subproblems'."""

    def __init__(self) -> None:
        self.volume = self.subproblem_volume = 0.0
        self.jobs = self.subproblem_jobs = 1.0

    def share(self, step: float) -> float:
        own = self.volume / self.jobs
        both = own + _LEVERAGE * step * self.subproblem_volume / self.subproblem_jobs
        return min(max(own / both if both else 0.0, _LEAST_SHARE), _MOST_SHARE)

    def admits(self, job: int, step: float) -> bool:
        """Return whether the front gets a job. Jobs go in pairs, to keep mirrored samples whole."""
        return scatter(job // 2) <= self.share(step)

    def observe(self, is_own: bool, volume: float, fading: float) -> None:
        self.volume = fading * self.volume + (volume if is_own else 0.0)
        self.subproblem_volume = fading * self.subproblem_volume + (0.0 if is_own else volume)
        self.jobs = 1 + fading * (self.jobs - 1) + (1 if is_own else 0)
        self.subproblem_jobs = 1 + fading * (self.subproblem_jobs - 1) + (0 if is_own else 1)
