"""The counts that the renewal model is fitted to, with how complete each one is."""

from dataclasses import dataclass, replace

import numpy as np

from epitk.errors import EpitkError
from epitk.reproduction.incidence import Incidence

_MOST_DAYS = 5000
_MOST_ERRORS = 6  # axes of the rows' joint error, each of which is a parameter
_LEAST_ERROR = 0.01  # the sd along an axis that is worth one


@dataclass(frozen=True)
class Counts:
    """The rows that have a count. Days count from the first that they cover."""

    first_day: float
    starts: np.ndarray
    ends: np.ndarray  # the day after each row's last
    values: np.ndarray
    imported: np.ndarray
    shares: np.ndarray  # these three are as in `kernel.Rows`
    doubts: np.ndarray
    errors: np.ndarray

    @staticmethod
    def of(series: Incidence, shares: np.ndarray) -> "Counts":
        known = ~np.isnan(series.cases)
        ends, lengths = series.axis.values[known] + 1, series.lengths[known]
        if (lengths % 1).any() or (np.diff(ends) % 1).any() or (ends[1:] - lengths[1:] < ends[:-1]).any():
            raise EpitkError("each row must count whole days of its own; epi-clean makes a regular series")
        first = ends[0] - lengths[0]
        if ends[-1] - first > _MOST_DAYS:
            raise EpitkError(f"the counts span over {_MOST_DAYS:,} days; choose a part with epi-clean --start")
        starts, ends = (np.round(days - first).astype(np.int64) for days in (ends - lengths, ends))
        return Counts(
            first_day=first,
            starts=starts,
            ends=ends,
            values=series.cases[known],
            imported=np.nan_to_num(series.imported[known]),
            shares=shares[known],
            doubts=np.zeros(len(ends)),
            errors=np.zeros((0, 0)),
        )

    @property
    def days(self) -> int:
        return int(self.ends[-1])

    @property
    def lengths(self) -> np.ndarray:
        return self.ends - self.starts

    def by_day(self, values: np.ndarray) -> np.ndarray:
        """Each row's value, shared out over its days. Days without a row have 0."""
        row = np.searchsorted(self.starts, np.arange(self.days), "right") - 1
        return np.where(np.arange(self.days) < self.ends[row], (values / self.lengths)[row], 0.0)

    def uncertain(self, logarithms: np.ndarray) -> "Counts":
        """Given draws of the log of each row's count or share: their main axes, and what those leave to each row."""
        varying = np.flatnonzero(np.ptp(logarithms, axis=0) > 1e-9)
        if not len(varying):
            return self
        moves = (logarithms - logarithms.mean(axis=0))[:, varying[0] :] / np.sqrt(len(logarithms) - 1)
        _, sizes, axes = np.linalg.svd(moves, full_matrices=False)
        errors = (sizes[:, None] * axes)[:_MOST_ERRORS][sizes[:_MOST_ERRORS] > _LEAST_ERROR]
        rest = np.maximum((moves**2).sum(axis=0) - (errors**2).sum(axis=0), 0)
        return replace(self, doubts=np.r_[np.zeros(varying[0]), rest], errors=errors)
