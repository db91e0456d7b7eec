"""The reports as they stood on one day. Nothing that came later is looked at."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from epitk.realtime.nowcasting.reports import Reports, Series
from epitk.realtime.nowcasting.triangle import LOOKS, MEMORY, Triangle
from epitk.tables.periods import WEEK_ENDS

LONGEST = {1: 150, 7: 52}  # the most delays that are allowed for unless the user asks, by the step
_NEGLIGIBLE = 0.005  # of a count, that may still change after the last delay allowed for
_NOTABLE_IN_ONE = 0.03  # likewise in a single group, which may be slower than the rest
_USUALLY_IN = 10  # cases, whose absence is no chance
_SLIPS = 0.02  # reports that may come before their date by mistake, over those in the week from it
_SATURDAY = WEEK_ENDS["mmwr"]


def _last_to_move(moved: np.ndarray, standing: np.ndarray, share: float) -> int:
    """The delay after which counts change by under `share`, given how far they `moved` and stood at each delay."""
    # The longest delays are seen only of the first dates, which may have a mere handful of cases.
    relative_to = np.maximum(standing, standing.max() / 5) + 20
    still_to_move = np.cumsum((moved / relative_to)[::-1])[::-1]
    return int((still_to_move > share).sum())


@dataclass(frozen=True)
class View:
    """Delays are counted in whole steps back from `as_of`, so that each past step is like the present one."""

    reports: Reports
    as_of: float
    max_delay: int | None  # in days; later reports do not count

    @cached_property
    def _spans(self) -> dict[int, tuple[float, float]]:
        """The first and last date of each group that has reports, by its place."""
        known = (series.known(self.as_of, max_delay=self.max_delay).dates for series in self.reports.series)
        return {place: (dates[0], dates[-1]) for place, dates in enumerate(known) if len(dates)}

    @property
    def places(self) -> Sequence[int]:
        """The groups that have reports by now, as indices into `Reports.series`."""
        return list(self._spans)

    @cached_property
    def first_date(self) -> float:
        return min(first for first, _ in self._spans.values())

    @cached_property
    def last_seen(self) -> float:
        """The last date that has a report."""
        return max(last for _, last in self._spans.values())

    @cached_property
    def today(self) -> float:
        """Vintages say nothing of the days since the last one."""
        days = self.reports.days
        return days[days <= self.as_of][-1] if self.reports.are_vintages else self.as_of

    @cached_property
    def last_date(self) -> float:
        """The last date of the triangle. Except in vintages, it goes on past `last_seen` with dates of no cases yet."""
        since = 0 if self.reports.are_vintages else self.as_of - self.last_seen
        return self.last_seen + since - since % self.reports.step

    @cached_property
    def weeks_end_on_date(self) -> bool:
        """Whether weeks are dated by their last day: they are Saturdays, or reports often come before them."""
        if self.reports.step == 1:
            return False
        early = prompt = 0.0
        for series in self.reports.series:
            known = series.known(self.as_of)
            early += known.values[known.delays < 0].sum()
            prompt += known.values[known.delays < 7].sum()
        return bool(self.last_seen % 7 == _SATURDAY or early > max(2, _SLIPS * prompt))

    def _in_steps(self, delays: np.ndarray) -> np.ndarray:
        """A vintage that comes a few days off its usual one is still that week's."""
        steps = (delays - (self.today - self.last_date)) / self.reports.step
        return np.maximum(np.round(steps) if self.reports.are_vintages else np.ceil(steps), 0).astype(np.int64)

    def _opening(self, series: Series) -> float:
        """The day from which a group's reports are seen. One that starts with many at once has only then joined."""
        first = series.reported.min()
        has_joined = not self.reports.are_vintages and series.values[series.reported == first].sum() >= _USUALLY_IN
        return first if has_joined else self.reports.days[0]

    def _triangle(self, series: Series, longest: int, rows: int) -> Triangle:
        step = self.reports.step
        rows = min(rows, int(self.last_date - self.first_date) // step + 1)
        first = self.last_date - step * (rows - 1)
        known = series.known(self.as_of, first, self.max_delay)
        width = longest + 2  # the delays from 0, and one more column for all that came later
        row = ((known.dates - first) // step).astype(np.int64)
        cells = row * width + np.minimum(self._in_steps(known.delays), width - 1)
        if self.reports.are_vintages:
            # Each cell takes the newest vintage up to its delay. Where there is none yet, -1 picks the NaN.
            newest = np.full(rows * width, -1)
            np.maximum.at(newest, cells, np.arange(len(cells)))
            newest = np.maximum.accumulate(newest.reshape(rows, width), axis=1)
            counts = np.r_[known.values, np.nan][newest]
        else:
            added = np.bincount(cells, known.values, rows * width).reshape(rows, width)
            counts = added.cumsum(axis=1, dtype=float)
        counts = np.maximum(counts, 0)
        steps_ago = np.arange(rows)[::-1, None] - np.arange(longest + 1)  # since each cell's report
        is_seen = (steps_ago >= 0) & (self.today - step * steps_ago > self._opening(series) - step)
        return Triangle(self.last_date, step, np.where(is_seen, counts[:, :-1], np.nan), so_far=counts[:, -1].copy())

    @cached_property
    def longest(self) -> int:
        """The last delay that is allowed for, in steps."""
        if self.max_delay is not None:
            return max(int(self._in_steps(np.array([self.max_delay]))[0]), 1)
        most = LONGEST[self.reports.step]
        moved, standing = np.zeros((2, len(self.places), most))
        for k, place in enumerate(self.places):
            counts = self._triangle(self.reports.series[place], most, rows=most + MEMORY).counts
            moved[k] = np.nansum(np.abs(np.diff(counts)), axis=0)
            standing[k] = np.nansum(counts[:, 1:], axis=0)
        of_each = max(_last_to_move(*own, _NOTABLE_IN_ONE) for own in zip(moved, standing, strict=True))
        of_all = _last_to_move(moved.sum(axis=0), standing.sum(axis=0), _NEGLIGIBLE)
        return max(of_all, of_each, 2)

    @cached_property
    def rows(self) -> int:
        """How many the method looks at."""
        return LOOKS + MEMORY + self.longest

    @cached_property
    def is_cut_off(self) -> bool:
        """Whether the dates stop short of today because the table does, and not because the cases do."""
        step = self.reports.step
        empty_rows = int(self.last_date - self.last_seen) // step
        if not empty_rows:
            return False
        # How many cases were in for dates as young as those, on each of the seven days or three weeks before them.
        ages = np.arange(min(empty_rows, self.longest))
        looks = np.arange(1, 8 if step == 1 else 4)[:, None]
        usual = np.zeros(len(looks))
        for place in self.places:
            triangle = self._triangle(self.reports.series[place], self.longest, rows=empty_rows + self.rows)
            rows = len(triangle.counts) - empty_rows - looks - ages
            usual += np.nansum(triangle.at(rows, ages), axis=1)
        return bool(usual.min() >= _USUALLY_IN)

    def triangle(self, place: int, first: float = np.inf) -> Triangle:
        """It has the rows that the method looks at, and reaches further back to `first`, if the dates do."""
        first = max(min(first, self.last_date), self.first_date)
        wanted = (self.last_date - first) / self.reports.step + 1
        triangle = self._triangle(self.reports.series[place], self.longest, max(self.rows, math.floor(wanted)))
        if self.is_cut_off:
            absent = triangle.dates > self.last_seen
            triangle.counts[absent], triangle.so_far[absent] = np.nan, np.nan
        return triangle
