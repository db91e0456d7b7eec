"""Weekly counts of all places on a logarithmic scale, which is all that the forecasters see."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

OFFSET = 3.0  # is added to a count before its logarithm is taken
MOST_STALE = 4  # weeks without a count, after which a place is not forecast


def shifted(values: np.ndarray, weeks: int) -> np.ndarray:
    """By place and week: the value of so many weeks before, or after if that is negative."""
    padded = np.pad(values, ((0, 0), (abs(weeks), abs(weeks))), constant_values=np.nan)
    return padded[:, abs(weeks) - weeks :][:, : values.shape[1]]


def fading_mean(values: np.ndarray, span: float) -> np.ndarray:
    """Of the values up to each week, each worth 1 - 1/span of the next. NaN until there is one."""
    sums = np.array([np.nan_to_num(values), ~np.isnan(values)], float)
    for week in range(1, values.shape[1]):
        sums[..., week] += (1 - 1 / span) * sums[..., week - 1]
    totals, weights = sums
    return totals / np.where(weights > 0, weights, np.nan)


def filled(levels: np.ndarray) -> np.ndarray:
    """Straight across the gaps between values. Those at either end stay NaN."""
    levels, weeks = levels.copy(), np.arange(levels.shape[1])
    for own in levels:
        if (known := ~np.isnan(own)).any():
            own[:] = np.interp(weeks, weeks[known], own[known], left=np.nan, right=np.nan)
    return levels


@dataclass(frozen=True)
class Weeks:
    """The arrays are by place and week."""

    counts: np.ndarray
    last_day: float | None  # of the last week, if the table has dates
    leader: np.ndarray | None = None
    population: np.ndarray | None = None

    @cached_property
    def levels(self) -> np.ndarray:
        return np.log(self.counts + OFFSET)

    @cached_property
    def growth(self) -> np.ndarray:
        """Since the week before."""
        return np.where(np.isnan(self.counts), np.nan, np.diff(filled(self.levels), prepend=np.nan))

    @cached_property
    def usual(self) -> np.ndarray:
        """The count, smoothed a little."""
        return fading_mean(self.counts, 2)

    @cached_property
    def height(self) -> np.ndarray:
        """Above the last year or so, in the logarithm."""
        return np.clip(np.log((self.usual + OFFSET) / (fading_mean(self.counts, 52) + OFFSET)), -3, 3)

    @cached_property
    def weights(self) -> np.ndarray:
        """What an error from each week matters: more in a place's busy weeks, and little among a handful of cases."""
        size = self.usual + 1
        share = size / fading_mean(size, np.inf)[:, -1:]  # of the place's mean over all weeks
        return np.where(np.isnan(self.counts), 0, np.minimum(share, 10) ** 0.4 * size / (size + 20))

    @cached_property
    def stale(self) -> np.ndarray:
        """For each place: the weeks since its last count, or all of them if it has none."""
        return np.argmax(np.c_[~np.isnan(self.counts[:, ::-1]), np.ones(len(self.counts))], axis=1)

    @property
    def last_counted(self) -> np.ndarray:
        """For each place: the week of its last count."""
        return self.counts.shape[1] - 1 - self.stale

    def changes(self, horizons: int) -> np.ndarray:
        """By place, week and horizon, as they came out."""
        return np.stack([shifted(self.levels, -ahead) - self.levels for ahead in range(1, horizons + 1)], axis=-1)

    def of_all(self, values: np.ndarray) -> np.ndarray:
        """Each week's mean over the places, for each place. Those with few cases count little."""
        weights = np.where(np.isnan(values), 0, np.nan_to_num(self.usual / (self.usual + 30)) + 1e-3)
        return np.broadcast_to(np.nansum(values * weights, axis=0) / (weights.sum(axis=0) + 1e-12), values.shape)
