"""A line list, a reporting triangle or vintages, as the same thing: what changed in each date's count, and when."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from epitk.data.reading.cells import holds_dates, holds_numbers
from epitk.errors import EpitkError, UsageError, log
from epitk.realtime.nowcasting.columns import DELAY, Columns, find_columns, lengthened
from epitk.tables.dates import dates
from epitk.tables.frame import Frame, cell_text
from epitk.tables.groups import Group, group_index
from epitk.tables.numbers import not_whole, numbers
from epitk.tables.periods import spacing_of
from epitk.tables.read import TableLike, read_frame
from epitk.tables.times import Axis, to_dates, to_days

LAYOUTS = ("line-list", "triangle", "vintages")


@dataclass(frozen=True)
class Series:
    """The reports of one group, in order of date and then of report."""

    group: Group  # with one row
    dates: np.ndarray
    reported: np.ndarray
    values: np.ndarray  # what each adds; in vintages the whole count, or NaN where it is withdrawn

    def known(self, as_of: float, first: float = -np.inf, max_delay: float | None = None) -> "Series":
        """Those that had come by then, of the dates from `first` on."""
        rows = slice(np.searchsorted(self.dates, first), np.searchsorted(self.dates, as_of, "right"))
        dates, reported = self.dates[rows], self.reported[rows]
        kept = reported <= (as_of if max_delay is None else np.minimum(as_of, dates + max_delay))
        return Series(self.group, dates[kept], reported[kept], self.values[rows][kept])

    @property
    def delays(self) -> np.ndarray:
        """In days."""
        return self.reported - self.dates

    def new_reports(self, are_vintages: bool) -> "Series":
        """The cells of the reporting triangle: one for each date and day of report, with what that added."""
        values = self.values
        is_new_date = np.diff(self.dates, prepend=-np.inf) > 0
        if are_vintages:
            values = np.nan_to_num(values)
            values = np.where(is_new_date, values, np.diff(values, prepend=0))
        starts = np.flatnonzero(is_new_date | (np.diff(self.reported, prepend=0) != 0))
        added = np.add.reduceat(values, starts) if len(starts) else values
        return Series(self.group, self.dates[starts], self.reported[starts], added)


@dataclass(frozen=True)
class Reports:
    name: str
    step: int  # the days between dates
    are_vintages: bool
    series: Sequence[Series]
    days: np.ndarray  # on which any came, in order

    @property
    def last_day(self) -> float:
        return self.days[-1]


def show(day: float) -> str:
    return str(to_dates(np.array([day]))[0])


def _step(days: np.ndarray, name: str) -> int:
    distinct = np.unique(days)
    spacing, gaps = spacing_of(Axis(distinct, True)), np.diff(distinct)
    if spacing.in_months or (len(gaps) > 5 and gaps.min() == gaps.max() != spacing.step):
        apart = spacing if spacing.in_months else f"{gaps[0]:g} days apart"
        raise EpitkError(f"the dates in `{name}` are {apart}, and a nowcast needs them by day or by week")
    weekday = np.bincount((days % 7).astype(np.int64)).argmax()
    strays = days[days % 7 != weekday]
    if 0 < len(strays) < 0.1 * len(days) and (distinct % 7 == weekday).sum() > 3:
        raise EpitkError(
            f"the dates in `{name}` are weekly, but {show(strays[0])} is on another weekday; date each week by one day"
        )
    return int(spacing.step)


def _report_days(table: Frame, name: str, days: np.ndarray, step: int) -> np.ndarray:
    if holds_dates(table, name) or (name != DELAY and not holds_numbers(table[name])):
        return to_days(dates(table, name))
    delays = numbers(table, name)
    if (broken := not_whole(delays)).any():
        raise EpitkError(f"{table.source}, row {np.argmax(broken) + 1}: `{name}` is not a whole number of days")
    if step == 7 and len(np.unique(delays[~np.isnan(delays)] % 7)) > 1:
        log.warning("the dates are weekly, so `%s` is taken in weeks; if it is in days, give `report_date`", name)
        return days + 7 * delays
    return days + delays


def _counts(table: Frame, name: str | None) -> np.ndarray:
    values = numbers(table, name, counts=True) if name else np.ones(len(table))
    if (broken := not_whole(values)).any():
        raise EpitkError(
            f"{table.source}: `{name}` is {cell_text(values[broken][0])} in row {np.argmax(broken) + 1}, so these are "
            "not counts; the intervals depend on how many cases there were, so name the counts with --column"
        )
    return values


def _usable(columns: Columns, days: np.ndarray, reported: np.ndarray, values: np.ndarray, step: int) -> np.ndarray:
    """A week that is dated by its last day may have reports before that."""
    sizes = np.abs(np.nan_to_num(values))
    undated, early = np.isnan(days + reported), reported <= days - step
    if sizes[early].sum() > 0.2 * sizes.sum():
        raise EpitkError(
            f"`{columns.report}` often comes before `{columns.date}`; name the earlier with --date-column, and the "
            "later with --report-column"
        )
    reasons = {f"lack `{columns.date}` or `{columns.report}`": undated, "were reported before their date": early}
    for reason, rows in reasons.items():
        if sizes[rows].any():
            log.warning("left out %d of %d cases, which %s", sizes[rows].sum(), sizes.sum(), reason)
    return ~undated & ~early


def _check_layout(columns: Columns, follows: np.ndarray, values: np.ndarray, are_vintages: bool) -> None:
    """`follows` marks the rows that have the same date as the row before. New reports die away, and totals grow."""
    moves = np.diff(values)[follows[1:]]
    rises, falls = int((moves > 0).sum()), int((moves < 0).sum())
    is_followed = np.r_[follows[1:], False]
    # The sums of the first and of the last row of each date that has several.
    firsts = np.nansum(values[is_followed & ~follows])
    lasts = np.nansum(values[follows & ~is_followed])
    if not are_vintages and rises >= 10 and falls < 0.1 * rises and lasts >= firsts > 0:
        raise EpitkError(
            f"`{columns.count}` hardly ever falls from one report of a date to the next, so it seems to be the count "
            "so far; pass --layout vintages, or --layout triangle if each row holds only the new reports"
        )
    if are_vintages and falls >= 10 and lasts < 0.3 * firsts:
        raise EpitkError(
            f"`{columns.count}` dies away from one vintage to the next, so it seems to hold only the new reports; "
            "pass --layout triangle, or --layout vintages if each row is the whole count"
        )


def _without_padding(days: np.ndarray, reported: np.ndarray, values: np.ndarray) -> np.ndarray:
    """A triangle may be filled out with zeros where the reports are still to come."""
    last = max(days.max(), reported[values != 0].max(initial=-np.inf))
    if (reported > last).any():
        log.warning("the rows after %s are all 0, and are taken to be still to come; --as-of sets the day", show(last))
    return reported <= last


def read_reports(
    table: TableLike,
    *,
    date: str | None = None,
    report: str | None = None,
    count: str | None = None,
    layout: str | None = None,
    by: str | Sequence[str] = (),
) -> Reports:
    if layout == "line-list" and count:
        raise UsageError("--layout line-list takes each row as one case, and has no --column")
    frame = read_frame(table).adopt(filter(None, [date, report, count, "date", "report_date", "as_of", DELAY]))
    frame = lengthened(frame, count or "count")
    columns = find_columns(frame, date=date, report=report, count=count, layout=layout, by=by)
    are_vintages = layout == "vintages" or (layout is None and columns.report == "as_of")
    days = to_days(dates(frame, columns.date))
    values = _counts(frame, columns.count)
    if np.isnan(days).all():
        raise EpitkError(f"{frame.source} has no dates in `{columns.date}`")
    step = _step(days[~np.isnan(days)], columns.date)
    reported = _report_days(frame, columns.report, days, step)
    kept = _usable(columns, days, reported, values, step)
    # An empty cell of a triangle is still to come, but an empty vintage withdraws the one before.
    kept &= ~np.isnan(values) | (columns.report == "as_of" and are_vintages)
    if not (values[kept] > 0).any():
        raise EpitkError(f"{frame.source} has no cases with both dates")
    if columns.count and not are_vintages:
        kept[kept] = _without_padding(days[kept], reported[kept], values[kept])

    group, _ = group_index(frame, columns.groups)
    rows = np.flatnonzero(kept)
    rows = rows[np.lexsort((reported[rows], days[rows], group[rows]))]
    follows = np.r_[False, (np.diff(days[rows]) == 0) & (np.diff(group[rows]) == 0)]
    if are_vintages and (twice := follows & (np.diff(reported[rows], prepend=0) == 0)).any():
        row = rows[np.argmax(twice)]
        raise EpitkError(
            f"{frame.source}, row {row + 1}: {show(days[row])} comes twice in the vintage of {show(reported[row])}; "
            "name the column that tells the series apart with --by"
        )
    if columns.count and not layout:
        _check_layout(columns, follows, values[rows], are_vintages)
    labels = frame.select([*columns.groups, columns.date])
    series = [
        Series(Group(columns.groups, labels.take(own[:1])), days[own], reported[own], values[own])
        for own in np.split(rows, np.flatnonzero(np.diff(group[rows])) + 1)
    ]
    series.sort(key=lambda own: own.group.label)  # for the order of first rows may depend on later reports
    return Reports(columns.count or "cases", step, are_vintages, series, np.unique(reported[rows]))
