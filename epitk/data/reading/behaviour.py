"""How a column of numbers moves from row to row of each series. This is the evidence for its role."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

# The budget for repair. A total whose falls are more of its steps than this, or take back more of its sum, is none.
FEW_FALLS, LITTLE_LOST = 0.15, 0.1
# For Poisson counts, the median of (x[t+1] - 2 x[t] + x[t-1])^2 / (6 x[t]): that of a chi-squared variable.
_POISSON_ROUGHNESS = 0.455
_TRIFLE = 2  # so many cases may be withdrawn from any total, however small
_SAMPLE = 50_000  # the last rows, which are enough to judge smoothness by


@dataclass(frozen=True)
class Behaviour:
    """`values` are known and in time order within each of `series`, whose rows stand together."""

    values: np.ndarray
    series: np.ndarray

    @staticmethod
    def of(values: np.ndarray, series: np.ndarray | None = None) -> "Behaviour":
        known = ~np.isnan(values)
        return Behaviour(values[known], np.zeros(known.sum(), int) if series is None else series[known])

    @cached_property
    def _goes_on(self) -> np.ndarray:
        """For each row but the last, whether the next is of the same series."""
        return self.series[1:] == self.series[:-1]

    @cached_property
    def _steps(self) -> np.ndarray:
        return np.where(self._goes_on, np.diff(self.values), 0)

    @cached_property
    def _moved(self) -> np.ndarray:
        return np.flatnonzero(self._steps)

    @property
    def moves(self) -> int:
        """How many steps change it."""
        return len(self._moved)

    @cached_property
    def falls(self) -> int:
        return int((self._steps < 0).sum())

    @cached_property
    def chances(self) -> int:
        """The steps at which it could have fallen: all but those from zero to zero."""
        return int((self._goes_on & ((self._steps != 0) | (self.values[1:] != 0))).sum())

    @property
    def falling(self) -> float:
        """The share of those in which it did."""
        return self.falls / max(self.chances, 1)

    @cached_property
    def longest(self) -> int:
        """The most rows that any series has."""
        return int(np.bincount(self.series).max(initial=0))

    @cached_property
    def _revisions(self) -> np.ndarray:
        """The rows before each fall, without slips that the next or last move undoes, or a last drop to zero."""
        rows = self._moved
        steps, series = self._steps[rows], self.series[rows]
        is_last = np.r_[series[1:] != series[:-1], True][: len(rows)]
        is_first = np.roll(is_last, 1)
        collapses = self.values[rows + 1] < self.values[rows] / 2
        comes_back = ~is_last & (np.roll(steps, -1) >= -steps)
        was_spike = ~is_first & ~is_last & (np.roll(steps, 1) >= -steps) & (np.roll(steps, -1) > 0)
        stops = is_last & (self.values[rows + 1] == 0)
        is_slip = (collapses & (comes_back | was_spike)) | stops
        return rows[(steps < 0) & ~(is_slip & (self.falling <= FEW_FALLS or self.falls == 1))]

    @cached_property
    def lost(self) -> float:
        """The share of all that was ever counted which the falls take back."""
        if not self.falls:
            return 0.0
        counted = np.abs(self.values[np.r_[True, ~self._goes_on]]).sum() + self._steps[self._steps > 0].sum()
        return float(max(-self._steps[self._revisions].sum() - _TRIFLE, 0) / max(counted, 1))

    @property
    def fits_total(self) -> bool:
        return self.falling <= FEW_FALLS and self.lost <= LITTLE_LOST

    @property
    def declines(self) -> bool:
        """Whether its falls come in runs. A total's corrections come one at a time."""
        is_fall, series = self._steps[self._moved] < 0, self.series[self._moved]
        return int((is_fall[1:] & is_fall[:-1] & (series[1:] == series[:-1])).sum()) >= max(2, 0.4 * self.falls)

    @property
    def restarts(self) -> bool:
        """Whether it is a total that begins again from about zero, as with each new year."""
        rows = self._revisions
        drops = rows[self.values[rows + 1] <= 0.2 * self.values[rows]]
        mostly_drops = self._steps[drops].sum() <= 0.9 * self._steps[rows].sum()
        return self.moves >= 10 and self.falling <= FEW_FALLS and len(drops) > 0 and bool(mostly_drops)

    @cached_property
    def _bends(self) -> tuple[np.ndarray, np.ndarray]:
        """The second differences where there are a few to count, and the values there."""
        values, goes_on = self.values[-_SAMPLE:], self._goes_on[-(_SAMPLE - 1) :]
        used = goes_on[1:] & goes_on[:-1] & (values[1:-1] >= 3)
        return np.diff(values, 2)[used], values[1:-1][used]

    @property
    def is_smooth(self) -> bool:
        """Much smoother than chance lets counts of separate events be."""
        bends, values = self._bends
        return len(bends) >= 8 and float(np.median(bends**2 / (6 * values))) < _POISSON_ROUGHNESS / 3

    @property
    def is_surely_smooth(self) -> bool:
        """The same by the mean, which is 1 for Poisson counts, and over enough rows to rule out luck."""
        bends, values = self._bends
        return len(bends) >= 30 and float(np.mean(bends**2 / (6 * values))) < 0.3

    @property
    def has_noise(self) -> bool:
        """Whether it bends to and fro by more than rounding would, as a formula's values do not."""
        bends = self._bends[0]
        turns = (bends[1:] * bends[:-1] < 0) & (np.minimum(np.abs(bends[1:]), np.abs(bends[:-1])) >= 2)
        return turns.sum() >= max(2, 0.15 * (np.abs(bends) >= 2).sum())

    def _memory(self, without_trend: bool) -> float:
        """The correlation of one step with the next, each in units of its Poisson noise. NaN if there are few."""
        if self.moves < 12:
            return np.nan
        steps = (self._steps / np.sqrt(np.abs(self.values[1:]) + np.abs(self.values[:-1]) + 1))[-_SAMPLE:]
        if without_trend:
            steps = steps - np.convolve(steps, np.full(7, 1 / 7), "same")
        return float(steps[1:] @ steps[:-1] / max(steps @ steps, 1e-12))

    @property
    def jumps_back(self) -> bool:
        """After a high count of events comes a usual one, so successive steps have a correlation near -1/2."""
        return self._memory(without_trend=True) < -0.4 and not self.is_smooth

    @property
    def lingers(self) -> bool:
        """People who stay keep a level where it is. Counts with a weekly rhythm do not jump back, but do swing."""
        bends, values = self._bends
        is_calm = len(bends) > 0 and float(np.median(np.abs(bends) / values)) < 0.2
        return self.is_smooth or (is_calm and self._memory(without_trend=True) > -0.33)

    @property
    def keeps_direction(self) -> bool:
        """Whether it mostly goes on in the direction of its last step."""
        return self._memory(without_trend=False) > 0.3 and self.has_noise and self.lingers

    @property
    def is_surely_total(self) -> bool:
        """Counts that were new each time would have fallen often by now."""
        if self.falling > 0.05 or self.lost > LITTLE_LOST:
            return False
        if self.moves >= 200 or (self.has_noise and self.moves >= (10 if self.is_smooth else 30)):
            return True
        within_noise = self._goes_on & (self.values[:-1] >= 5) & (self._steps**2 < self.values[:-1] / 2)
        return self.moves >= 5 and self.longest >= 8 and int(within_noise.sum()) >= 15

    @property
    def cannot_be_counts(self) -> bool:
        """Strong enough to overrule a name. Large counts too can grow for weeks without a fall, but not so smoothly."""
        return self.is_surely_total and self.has_noise and (self.moves >= 100 or (self.is_smooth and self.moves >= 20))

    @property
    def is_often_negative(self) -> bool:
        """More so than corrections to counts would make it."""
        below, above = self.values[self.values < 0], self.values[self.values > 0]
        return len(below) > max(1, FEW_FALLS * (len(below) + len(above))) and -below.sum() > LITTLE_LOST * above.sum()

    def series_that_only_rise(self) -> int:
        """How many series are long and never fall."""
        moved = self.series[self._moved]
        falls = np.bincount(moved, self._steps[self._moved] < 0)
        return int(((np.bincount(moved) >= 40) & (falls == 0)).sum())

    def __str__(self) -> str:
        if not self.falls:
            return f"never falls in {self.chances:,} steps" if self.moves else "never moves"
        return f"falls in {self.falls:,} of {self.chances:,} steps, by {self.lost:.0%} of its sum"
