"""Finds when each row is: a date, a numbered week, month or year, a period with a start and an end, or a plain time."""

import re
from dataclasses import dataclass

import numpy as np

from epitk.data.reading.cells import holds_dates, in_range_of_dates, is_plain_total, rows_where
from epitk.data.reading.description import PERIOD_START, Findings, Role, Stated, option, role_option
from epitk.data.reading.margins import without_margins, without_rows
from epitk.data.reading.numbered import numbered_periods
from epitk.data.reading.words import label_says, says, says_only, words
from epitk.errors import EpitkError, enumerate_names, log
from epitk.tables.dates import dates
from epitk.tables.frame import Frame, Text, is_date, is_number, missing, plain_name, varies
from epitk.tables.groups import count_groups
from epitk.tables.numbers import numbers
from epitk.tables.periods import (
    LAST_DAY,
    MONTHS_IN,
    Spacing,
    first_day,
    last_day,
    month_of,
    spacing_of,
)
from epitk.tables.times import Axis, to_dates, to_days

_TIMES = ("time", "t", "day", "days", "week")
# The days of a day, a week, two weeks, a month, a quarter or a year. Some count the next period's first day too.
_PERIOD_LENGTHS = (1, 2, 7, 8, 14, 28, 29, 30, 31, 32, 90, 91, 92, 365, 366)


@dataclass(frozen=True)
class Timed:
    table: Frame  # with a column `date` or `time`
    axis: str
    source: str = "date"  # the column that it came from
    rivals: tuple[str, ...] = ()  # other columns of dates that could have served
    has_periods: bool = False  # the table itself says how long each row is, as it does with a column of months
    spacing: Spacing | None = None


def _without_total_rows(table: Frame) -> Frame:
    """Rows that say `Total` or `All weeks` where the others say when."""
    for name, column in table.columns.items():
        if isinstance(column, Text) and len(column.labels) < 20_000 and _says_when(table, name, column):
            is_total = [
                (label[:1].isalpha() and label_says(words(label)[0], "total")) or is_plain_total(label)
                for label in column.labels
            ]
            if (totals := rows_where(column, is_total)).any() and not totals.all():
                log.info("left out the row `%s`", column[totals].tolist()[0])
                return without_rows(table, totals, [name])
    return table


def _without_unknown(column: Text) -> Text:
    """`Date unknown` is a missing date."""
    return column.relabel(
        "" if label[:1].isalpha() and label_says(label, "unknown") else label for label in column.labels
    )


def _says_when(table: Frame, name: str, column: Text) -> bool:
    sample = column.labels[:20]
    has_years = sum(bool(re.search(r"(19|20)\d\d", label)) for label in sample) > 0.7 * len(sample)
    is_named = says(name, "date", "day", "week", "month", "year") and not says(name, "stratum", "area_kind")
    return has_years or is_named or plain_name(name) in _TIMES or holds_dates(table, name)


def _start_and_end(table: Frame, dated: list[str], stated: Stated) -> tuple[str, str] | None:
    if starts := stated.having(Role.START):
        ends = [stated.date] if stated.date else [name for name in dated if name not in starts]
        return (starts[0], ends[0]) if ends and ends[0] != starts[0] else None
    if PERIOD_START in dated and "date" in dated and stated.date in (None, "date"):
        return PERIOD_START, "date"
    starts, ends = ([name for name in dated if says(name, hint)] for hint in ("start", "end"))
    if stated.date or "date" in table or not starts or not ends or starts[0] == ends[-1]:
        return None
    # A case's illness also starts and ends, but periods are shared by many rows or follow one another.
    first, last = (to_days(dates(table, name)) for name in (starts[0], ends[-1]))
    lengths = last - first + 1
    usual = np.isin(lengths, _PERIOD_LENGTHS)
    return (starts[0], ends[-1]) if usual.mean() > 0.9 else None


def _periods(table: Frame, start: str, end: str, stated: Stated, findings: Findings) -> Timed | None:
    """Rows dated by their last day. None for plain days or weeks, whose first column of dates serves."""
    first, last = (to_days(dates(table, name)) for name in (start, end))
    known = ~np.isnan(last)
    if (wrong := known & ~(last >= first)).any():
        raise EpitkError(f"{table.source}, row {np.argmax(wrong) + 1}: `{start}` is missing, or after `{end}`")
    lengths = np.unique((last - first + 1)[known])
    if lengths[0] > 1 and lengths[0] != 7 and np.isin(last, first).mean() > 0.5:  # each ends as the next starts
        last, lengths = last - 1, lengths - 1
    ends = np.unique(last[known])
    if len(ends) > 3 and np.median(np.diff(ends)) == 1 and lengths[0] > 1:
        raise EpitkError(
            f"{table.source}: the periods from `{start}` to `{end}` overlap, so their counts do not add up; to carry "
            f"them along, pass {option('--date-column', end)}, and --role COLUMN=level for each count"
        )
    if list(lengths) in ([1], [7]) and not stated.period and not stated.having(Role.START):
        return None
    spacing = Spacing(float(lengths[0])) if len(lengths) == 1 and not (np.diff(ends) % lengths[0]).any() else None
    months = np.unique(month_of(last[known]) - month_of(first[known]) + 1)
    whole_months = (first == first_day(month_of(first)))[known] & (last == last_day(month_of(last)))[known]
    if whole_months.all() and len(months) == 1 and months[0] in (1, 3, 12):
        spacing = Spacing(int(months[0]), LAST_DAY)
    columns = {"date": to_dates(last)}
    if spacing is None:
        columns[PERIOD_START] = to_dates(first)
        if stated.period is None:
            log.warning(
                "the rows are %d to %d days long, so their counts do not compare; each is dated by its last day, "
                "with its first in `%s`; --period month or year makes them even",
                *(lengths[0], lengths[-1], PERIOD_START),
            )
    else:
        log.info("took the rows to be %s, from `%s` to `%s`, and dated each by its last day", spacing, start, end)
    findings.column(start, Role.START, "dates, each before the row's end")
    findings.column(end, Role.DATE, f"ends periods that are {spacing or 'uneven'}", option("--date-column", end))
    return Timed(
        table.without({start, end} - set(columns)).assign(columns), "date", end, has_periods=True, spacing=spacing
    )


def _ranked(table: Frame, dated: list[str]) -> list[str]:
    """`date`, then the onset, then the order of the file. A birthday or a stamp of publication comes last."""

    def is_aside(name: str) -> bool:
        is_stamp = says(name, "vintage") or count_groups(table, [name]) == 1
        return says(name, "birth") or is_stamp

    return sorted(dated, key=lambda name: (name != "date", is_aside(name), "onset" not in name.casefold()))


def _fallback(table: Frame, stated: Stated, findings: Findings) -> Timed:
    """Without dates: a plain time, or numbers such as 20200325 under any name."""
    times = [name for name in table if plain_name(name) in _TIMES]
    times = times or [name for name in table if says_only(name, "day", "week", "month") and is_number(table[name])]
    compact = [n for n in table if is_number(table[n]) and in_range_of_dates(numbers(table, n))]
    if not times and not compact:
        raise EpitkError(
            f"{table.source}: found no column of dates among {enumerate_names(table)}; name it with --date-column"
        )
    return _by_column(table, (times or compact)[0], stated, findings, dated=not times)


def _last_days(name: str, days: np.ndarray, stated: Stated, findings: Findings) -> np.ndarray:
    """Weeks keep their dates. But to be summed to other periods, they must be known to start or end on them."""
    is_start = stated.roles.get(name) == Role.START
    if not is_start and stated.period in (None, "day"):
        return days
    times = to_days(days)
    spacing = spacing_of(Axis(np.unique(times[~np.isnan(times)]), True))
    if is_start or (spacing == Spacing(7) and says(name, "start")):
        log.info("took the rows to be %s from `%s` on, and dated each by its last day", spacing, name)
        findings.column(name, Role.START, f"starts periods that are {spacing}")
        return to_dates(np.where(~np.isnan(times), spacing.after(np.nan_to_num(times), 1) - 1, np.nan))
    if spacing == Spacing(7) and stated.period in MONTHS_IN and not says(name, "end"):
        log.warning("each week is taken to end on its date; if it starts then, pass %s", role_option(name, Role.START))
    return days


def _by_column(
    table: Frame, name: str, stated: Stated, findings: Findings, *, dated: bool, rivals: tuple[str, ...] = ()
) -> Timed:
    """Unless it is known to be `dated`, a column of numbers holds plain times."""
    axis = "date" if dated or not is_number(table[name]) else "time"
    if name != axis or rivals:
        others = f" (not {enumerate_names(rivals)}; --date-column NAME chooses)" if rivals else ""
        log.info("took `%s` as the %s%s", name, axis, others)
    values = dates(table, name) if axis == "date" else numbers(table, name)
    if missing(values).all():
        raise EpitkError(f"{table.source}: no row has a {axis}")
    known = values[~missing(values)]
    evidence = "stated" if stated.date else f"{'dates' if is_date(known) else 'times'} {known.min()} to {known.max()}"
    findings.column(name, Role.DATE, evidence, option("--date-column", name))
    if axis == "date":
        values = _last_days(name, values, stated, findings)
    elif says(name, "week") and ((values[:-1] >= 52) & (values[1:] == 1)).any() and np.nanmin(values) < values[0]:
        raise EpitkError(
            f"{table.source}: `{name}` starts again from 1, so it does not order the rows; add a column `year`"
        )
    return Timed(table.without([name, axis]).assign({axis: values}), axis, name, rivals)


def find_time(table: Frame, stated: Stated, findings: Findings) -> Timed:
    table = without_margins(_without_total_rows(table), stated)
    written = {name: c for name, c in table.columns.items() if isinstance(c, Text) and holds_dates(table, name)}
    table = table.assign({name: _without_unknown(column) for name, column in written.items()})
    dated = [name for name in table if holds_dates(table, name) or (name == "date" and not is_number(table[name]))]
    dated = [name for name in dated if stated.roles.get(name, Role.DATE) in (Role.DATE, Role.START)]
    if (pair := _start_and_end(table, dated, stated)) and (timed := _periods(table, *pair, stated, findings)):
        return timed
    if numbered := numbered_periods(table, dated, stated, findings):
        days, used, spacing = numbered
        table = table.without([*used, "date"]).assign({"date": to_dates(days)})
        return Timed(table, "date", used[-1], has_periods=spacing.step > 1 or spacing.in_months, spacing=spacing)
    if told := stated.date or next(iter(stated.having(Role.DATE, Role.START)), None):
        return _by_column(table, told, stated, findings, dated=told in dated)
    if "date" in table and "date" not in dated:
        return _by_column(table, "date", stated, findings, dated=False)
    if not dated:
        return _fallback(table, stated, findings)
    best, *others = _ranked(table, dated)
    rivals = tuple(name for name in others if varies(table[name]) and not says(name, "birth"))
    return _by_column(table, best, stated, findings, dated=True, rivals=rivals)
