"""Sums a regular series to weeks, months or years, each under its last day."""

import numpy as np

from epitk.data.audit import Audit
from epitk.data.reading.description import FLOWS, PERIOD_START, Reading, Role
from epitk.data.reading.words import says
from epitk.errors import EpitkError, enumerate_names, log
from epitk.tables.frame import Column, Frame, missing, pick, varies
from epitk.tables.numbers import numbers
from epitk.tables.periods import MONTHS_IN, WEEK_ENDS, Spacing, period_end, period_start, usual_step
from epitk.tables.times import Axis, time_axis, to_dates, to_days

_MOST_DAYS = {"isoweek": 7, "mmwr": 7, "month": 31, "year": 366}


def spacing_of_rows(rows: Frame, reading: Reading) -> Spacing:
    return reading.spacing or Spacing(usual_step(time_axis(rows)))


def _flows(rows: Frame, reading: Reading) -> list[str]:
    return [name for name in dict.fromkeys([*(s.new for s in reading.series), *reading.having(*FLOWS)]) if name in rows]


def _as_days(rows: Frame, first: np.ndarray, last: np.ndarray, reading: Reading, period: str, audit: Audit) -> Frame:
    """Each row's counts shared evenly among its days. Those of a row longer than `period` are not known by day."""
    lengths = (last - first + 1).astype(int)
    is_too_long = lengths > _MOST_DAYS[period]
    if is_too_long.all():
        raise EpitkError(f"the rows are longer than --period {period}, and cannot be split")
    flows = _flows(rows, reading)
    has_counts = np.logical_or.reduce([~missing(rows[name]) for name in flows], initial=False)
    if (is_too_long & has_counts).any():
        audit.warn(rows, f"rows that are longer than --period {period} give no counts", "a longer period keeps them")
    if (~is_too_long & has_counts & (period_end(first, period) < last)).any():
        audit.warn(rows, "some rows lie across two periods", "they are shared between them by their days")
    row = np.repeat(np.arange(len(rows)), lengths)
    day = np.arange(len(row)) - np.repeat(np.cumsum(lengths) - lengths, lengths) + 1  # within its row, from 1
    on_last_day = np.where(day == lengths[row], row, -1)
    columns = {name: pick(c, on_last_day) if varies(c) else c[row] for name, c in rows.columns.items()}
    to_come = {}
    for name in flows:
        values = np.where(is_too_long, np.nan, numbers(rows, name, counts=True))[row]
        so_far, before = (np.floor(values * days / lengths[row] + 0.5) for days in (day, day - 1))
        columns[name] = so_far - before
        to_come[name] = np.where(day == lengths[row], 0, values - so_far)  # on the row's later days
    for series in reading.series:
        columns[series.total] = numbers(rows, series.total)[row] - to_come[series.new]
    return Frame({**columns, "date": to_dates(first[row] + day - 1)}, rows.source).without([PERIOD_START])


def _rises(total: np.ndarray) -> np.ndarray:
    rises = np.diff(total, prepend=np.nan)
    return np.where(rises >= 0, rises, np.nan)


def _sum_days(days: Frame, reading: Reading, period: str) -> Frame:
    """A period that the rows cover only in part is missing at the start, and left out at the end."""
    times = time_axis(days).values
    ends = period_end(times, period)
    starts = np.flatnonzero(np.diff(ends, prepend=-np.inf))
    lasts = np.r_[starts[1:], len(days)] - 1  # as `starts`, a row for each period
    ends = ends[starts]
    is_whole = lasts - starts == ends - period_start(ends, period)
    columns: dict[str, Column] = {}
    for name, column in days.columns.items():  # whatever is not a count keeps its last known value
        known = np.maximum.reduceat(np.where(missing(column), -1, np.arange(len(days))), starts)
        columns[name] = pick(column, known)
    for name in _flows(days, reading):
        sums = np.add.reduceat(numbers(days, name, counts=True), starts)
        columns[name] = np.where(is_whole | reading.is_line_list, sums, np.nan)
    for series in reading.series:
        total, new = numbers(days, series.total)[lasts], np.asarray(columns[series.new])
        # Totals at both ends give a period whose days are partly missing; a sum of reported days does not.
        columns[series.total] = total
        columns[series.new] = new if series.total_is_sum else np.where(np.isnan(new), _rises(total), new)
    if reading.is_line_list and times[-1] < ends[-1]:
        log.warning("the last period, to %s, has cases only up to %s", *to_dates(np.array([ends[-1], times[-1]])))
    periods = Frame({**columns, "date": to_dates(ends)}, days.source).without(_rates_of_flows(reading))
    return periods.take((times[lasts] == ends) | reading.is_line_list)


def _rates_of_flows(reading: Reading) -> list[str]:
    """The last day's rate of new cases is not the period's. A rate of a total or level, or an average, holds."""
    stocks = ("cumulative", "total", "level", "ward", "mean", "rolling")
    names = [
        name
        for name in reading.having(Role.RATE)
        if (says(name, "new") and not says(name, "mean")) or not says(name, *stocks)
    ]
    return [name for name in names if name in reading.moving_rates]


def coarsens(reading: Reading, period: str) -> bool:
    """Whether the rows are shorter than `period`."""
    axis = time_axis(reading.table)
    spacing = reading.spacing or Spacing(usual_step(Axis(np.unique(axis.values), axis.dated)))
    return spacing.days < 0.9 * _MOST_DAYS[period]


def warn_of_guesses(reading: Reading, period: str) -> None:
    if dropped := _rates_of_flows(reading):
        log.warning("left out %s, which do not hold for a sum of rows; --per adds rates", enumerate_names(dropped, 6))
    for role, treated, other in ((Role.NEW, "are summed", Role.LEVEL), (Role.LEVEL, "keep their last value", Role.NEW)):
        if names := [name for name in reading.guessed if reading.roles[name] == role]:
            log.warning(
                "for --period %s, %s %s, which is a guess; --role COLUMN=%s says otherwise",
                *(period, enumerate_names(names, 6), treated, other),
            )


def coarsen(rows: Frame, reading: Reading, period: str, audit: Audit) -> Frame:
    axis = time_axis(rows)
    if not axis.dated:
        raise EpitkError(f"--period {period} needs dates, and the table has only times")
    last, spacing = axis.values, spacing_of_rows(rows, reading)
    if PERIOD_START in rows:
        first = np.maximum(to_days(np.asarray(rows[PERIOD_START])), np.r_[-np.inf, last[:-1] + 1])
    elif spacing == Spacing(1):
        return _sum_days(rows, reading, period)
    elif spacing.in_months and spacing.step == MONTHS_IN.get(period):
        return rows
    elif spacing == Spacing(7) and period in WEEK_ENDS:
        if (period_end(last, period) != last).any():
            raise EpitkError(f"the rows are weekly already, and {axis.show(last[0])} does not end a week of that kind")
        return rows
    else:
        first = spacing.after(last, -1) + 1
    return _sum_days(_as_days(rows, first, last, reading, period, audit), reading, period)
