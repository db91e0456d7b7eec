"""The counts of all places as they were known on one day, from a plain table or from reports and their nowcast."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from epitk.engine.streams import generator
from epitk.errors import EpitkError
from epitk.realtime.nowcasting.reports import Reports
from epitk.realtime.nowcasting.tables import last_counts, shared_pace
from epitk.realtime.nowcasting.view import View
from epitk.tables.groups import Group
from epitk.tables.periods import spacing_of
from epitk.tables.times import Axis

_NOWCAST_RUNS = 400
_MOST_YEARS = 30


@dataclass(frozen=True, kw_only=True)
class Known:
    """The arrays are by place and then by row. NaN is a row without a count."""

    places: Sequence[Group]
    reference: float  # the day of looking
    axis: Axis  # of the rows, which are a day or a week apart
    step: int
    counts: np.ndarray
    published: np.ndarray  # the same without any nowcast
    late: np.ndarray  # by place and run: how many of the last week's cases `counts` may lack
    leader: np.ndarray | None = None  # counts that may run ahead of these, as cases do of deaths
    population: np.ndarray | None = None  # by place alone


@dataclass(frozen=True)
class Place:
    """Its rows of a plain table, in order."""

    group: Group  # with one row
    times: np.ndarray
    counts: np.ndarray
    leader: np.ndarray  # this and the next are NaN if the table has none
    population: np.ndarray


def _step(times: Axis) -> int:
    spacing = spacing_of(times)
    if spacing.in_months or spacing.step not in (1, 7):
        raise EpitkError(f"the rows are {spacing}, and a forecast needs them by day or by week")
    return int(spacing.step)


@dataclass(frozen=True)
class Plain:
    """A table whose counts were known on their own dates."""

    places: Sequence[Place]
    dated: bool

    @property
    def last_day(self) -> float:
        return max(place.times[~np.isnan(place.counts)].max(initial=-np.inf) for place in self.places)

    def known(self, day: float, seed: int) -> Known | None:
        seen = [(place, (place.times <= day) & ~np.isnan(place.counts)) for place in self.places]
        seen = [(place, rows) for place, rows in seen if rows.any()]
        if not seen:
            return None
        times = np.unique(np.concatenate([place.times[rows] for place, rows in seen]))
        step = _step(Axis(times, self.dated))
        for place, rows in seen:
            if step == 1 and rows.sum() > 2 and np.median(np.diff(place.times[rows])) >= 7:
                raise EpitkError(
                    f"{place.group.prefix}the counts are weekly, but not all dates are whole weeks apart; "
                    "epi-clean --period puts them on one kind of week"
                )
        first = max(times[0], times[-1] - 365 * _MOST_YEARS)
        axis = np.arange(times[-1], first - 0.5, -step)[::-1]
        counts, leader, people = np.full((3, len(seen), len(axis)), np.nan)
        for k, (place, rows) in enumerate(seen):
            rows = rows & (place.times >= axis[0])
            on_axis = np.round((place.times[rows] - axis[0]) / step).astype(int)
            counts[k, on_axis] = place.counts[rows]
            leader[k, on_axis] = place.leader[rows]
            people[k, on_axis] = place.population[rows]
        return Known(
            places=[place.group for place, _ in seen],
            reference=day,
            axis=Axis(axis, self.dated),
            step=step,
            counts=counts,
            published=counts,
            late=np.zeros((len(seen), 1)),
            leader=None if np.isnan(leader).all() else leader,
            population=None if np.isnan(people).all() else np.fmax.reduce(people, axis=1),
        )


@dataclass(frozen=True)
class Revised:
    """Vintages, or other reports that come late."""

    reports: Reports
    dated = True

    @property
    def last_day(self) -> float:
        return self.reports.last_day

    def known(self, day: float, seed: int) -> Known | None:
        view = View(self.reports, day, max_delay=None)
        if not view.places:
            return None
        pace, step = shared_pace(view), self.reports.step
        first_incomplete = view.last_date - step * view.longest
        counts, published, late = [], [], []
        for place in view.places:
            rng = generator(seed, "nowcast", self.reports.series[place].group.label, day)
            triangle = view.triangle(place, view.first_date)
            _, draws = last_counts(view, triangle, first_incomplete, pace, _NOWCAST_RUNS, rng)
            medians = np.median(draws, axis=0)
            last_week = np.nansum(draws[:, -triangle.week :], axis=1)
            counts.append(np.r_[triangle.so_far[: -len(medians)], medians])
            published.append(triangle.so_far)
            late.append(last_week - np.median(last_week))
        return Known(
            places=[self.reports.series[place].group for place in view.places],
            reference=day,
            axis=Axis(triangle.dates, dated=True),
            step=step,
            counts=np.array(counts),
            published=np.array(published),
            late=np.array(late),
        )


Source = Plain | Revised
