"""How many workers the whole search has."""

from __future__ import annotations

from dataclasses import dataclass

from ..stored import stored

_MEMORY = 0.1  # for each result
_FADING = 0.25  # workers for each result
_LOST_AFTER = 8  # job lengths


@stored("workers", "average issued answered most")
@dataclass
class Workers:
    """By Little's law, as many tickets pass during one job as there are workers."""

    average: float
    issued: int = 0  # the next ticket
    answered: int = 0  # the same, at the last result
    most: float = 1.0  # of recent counts, which fall at the end of each batch that is told at once

    @property
    def count(self) -> float:
        """A sudden run of asks counts at once."""
        return max(self.average, self.issued - self.answered)

    @property
    def oldest(self) -> float:
        """Jobs with earlier tickets count as lost."""
        return self.issued - _LOST_AFTER * self.count

    def note_job(self, number: int) -> None:
        """A replica that catches up hears of jobs that have long been running."""
        self.average += self.issued - number > self.average
        self.issued = max(self.issued, number + 1)

    def note_result(self, number: int) -> None:
        self.issued = max(self.issued, number + 1)
        self.most = max(self.count, self.most - _FADING)
        self.average = self.count + _MEMORY * (self.issued - number - self.count)
        self.answered = self.issued
