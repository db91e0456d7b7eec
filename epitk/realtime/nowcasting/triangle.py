"""The reporting triangle of one series: each date's count as it stood after each delay."""

from dataclasses import dataclass, replace

import numpy as np

# A nowcast is tried on so many past days or weeks, each of which looks back over so many more.
LOOKS, MEMORY = 70, 180


@dataclass(frozen=True)
class Triangle:
    """Rows and delays are in steps of a day or a week. The last row is at delay 0 now."""

    last_date: float
    step: int
    counts: np.ndarray  # dates by delays; NaN where that is still to come, or the date had not been published
    so_far: np.ndarray  # each date's count now

    @property
    def dates(self) -> np.ndarray:
        return self.last_date - self.step * np.arange(len(self.counts))[::-1]

    @property
    def longest(self) -> int:
        return self.counts.shape[1] - 1

    @property
    def week(self) -> int:
        """How many rows a weekly pattern has."""
        return 7 // self.step

    def last_rows(self, rows: int) -> "Triangle":
        return replace(self, counts=self.counts[-rows:], so_far=self.so_far[-rows:])

    def at(self, rows: np.ndarray, delays: np.ndarray) -> np.ndarray:
        """Rows before the first are unknown, and a count stands still after the longest delay."""
        return np.where(rows >= 0, self.counts[np.maximum(rows, 0), np.minimum(delays, self.longest)], np.nan)
