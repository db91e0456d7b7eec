"""Which columns of a table of reports hold the two dates, the count and the groups."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from epitk.data.reading.cells import holds_dates, holds_numbers
from epitk.data.reading.words import COUNTED, says, says_only
from epitk.errors import EpitkError, UsageError, enumerate_names, log
from epitk.tables.dates import dates
from epitk.tables.frame import Frame, varies
from epitk.tables.groups import count_groups, group_columns
from epitk.tables.numbers import numbers

DELAY = "delay"
_DATES, _REPORTS = ("date", "reference_date"), ("report_date", "as_of", DELAY)
_WIDE_DELAY = re.compile(r"(?:d|delay|lag|x)?[_ .]?(\d{1,3})", re.IGNORECASE)
_OPEN_DELAY = re.compile(r"(?:d|delay|lag|x)?[_ .]?(?:\d{1,3}[_ ]?(?:\+|plus)|(?:>=?|≥) ?\d{1,3})", re.IGNORECASE)


@dataclass(frozen=True)
class Columns:
    date: str
    report: str  # of dates, or of delays
    count: str | None  # a line list has none
    groups: Sequence[str]


def lengthened(table: Frame, name: str) -> Frame:
    """A triangle with a column for each delay, such as 0, 1, 2 or d0, d1, d2, as one with a row for each."""
    delays = {column: int(match[1]) for column in table if (match := _WIDE_DELAY.fullmatch(column))}
    if (len(delays) < 3 and set(delays.values()) != {0, 1}) or any(report in table for report in _REPORTS):
        return table
    if rest := next(filter(_OPEN_DELAY.fullmatch, table), None):
        raise EpitkError(
            f"{table.source}: `{rest}` does not say when its cases were reported; give each delay a column, or drop it "
            "to count only the earlier reports"
        )
    log.info("taking the columns %s as the delays", enumerate_names(delays, 3))
    counts = np.column_stack([numbers(table, column, counts=True) for column in delays])
    rows = table.without(delays).take(np.repeat(np.arange(len(table)), len(delays)))
    return rows.assign({DELAY: np.tile(list(delays.values()), len(table)), name: counts.ravel()})


def _two_dates(table: Frame, date: str | None, report: str | None) -> tuple[str, str]:
    date = date or next((name for name in _DATES if name in table and name != report), None)
    report = report or next((name for name in _REPORTS if name in table and name != date), None)
    if date and report:
        return date, report
    others = [name for name in table if name not in (date, report) and holds_dates(table, name)]
    others = [name for name in others if not says(name, "birth")]
    if len(others) != (1 if date or report else 2):
        raise EpitkError(
            f"{table.source} needs a `date`, and one of `report_date`, `delay` and `as_of`; or name the two with "
            "--date-column and --report-column" + f". It has dates in {enumerate_names(others)}" * bool(others)
        )
    if len(others) == 2:  # the one that mostly comes later is the report
        first, second = (dates(table, name) for name in others)
        others = others if (first < second).sum() >= (first > second).sum() else others[::-1]
    date, report = date or others[0], report or others[-1]
    log.info("counting by `%s`, as reported on `%s`", date, report)
    return date, report


def _count(table: Frame, taken: Sequence[str], is_told: bool) -> str | None:
    """`is_told` is whether the table is known to have one."""
    numeric = [name for name in table if name not in taken and holds_numbers(table[name])]
    numeric = [name for name in numeric if not says(name, "stratum", "population", "code", "year", "week", "month")]
    named = [name for name in numeric if says(name, *COUNTED, "tally", "value", "new", "cumulative")]
    choices = named or (numeric if is_told else [])
    if len(choices) == 1:
        return choices[0]
    if choices or is_told:
        there = f"; there are {enumerate_names(choices)}" * bool(choices)
        raise EpitkError(
            f"{table.source}: name the column of counts with --column{there}. "
            "If each row is one case, pass --layout line-list"
        )
    if numeric:
        keys = [name for name in taken if name in table]
        looks_tallied = len(table) > 20 and count_groups(table, keys) == len(table)  # a line list would have repeats
        say = log.warning if looks_tallied else log.info
        say("taking each row as one case; if `%s` counts them, name it with --column", numeric[0])
    return None


def _strata(table: Frame, keys: Sequence[str], count: str) -> list[str]:
    """The labels that tell apart the rows of one date and report. To sum them might add a total to its parts."""
    labels = [name for name in table if name not in (*keys, count, DELAY) and varies(table[name])]
    labels = [name for name in labels if not holds_dates(table, name)]
    labels = [name for name in labels if not holds_numbers(table[name]) or says(name, "stratum", "place", "code")]
    cells = count_groups(table, keys)
    labels = [name for name in labels if 2 * count_groups(table, [name]) <= len(table)]
    return [name for name in labels if cells < len(table) and count_groups(table, [*keys, name]) > cells]


def _check_guess(table: Frame, keys: Sequence[str], count: str) -> None:
    """A line list may have numbers such as `case_number` or `ct_value`. Unlike a triangle's, its rows repeat."""
    is_plain = says_only(count, "tally", "value") or count.casefold() == "cases"
    repeats = len(table) - count_groups(table, keys)
    if repeats <= 0.1 * len(table):
        if not is_plain:
            log.info("taking `%s` as the counts", count)
    elif is_plain:
        log.warning("adding up %d rows that have the date and report of another; --by keeps them apart", repeats)
    else:
        raise EpitkError(
            f"{table.source}: many rows have the same date and report. If each is one case, pass --layout line-list; "
            f"to add up `{count}`, name it with --column"
        )


def find_columns(
    table: Frame,
    *,
    date: str | None,
    report: str | None,
    count: str | None,
    layout: str | None,
    by: str | Sequence[str],
) -> Columns:
    date, report = _two_dates(table, date, report)
    if date == report:
        raise UsageError("--date-column and --report-column must differ")
    groups = group_columns(table, by)
    is_guessed = not (count or layout or report == "as_of")
    if layout != "line-list":
        count = count or _count(table, [date, report, DELAY, *groups], is_told=bool(layout) or report == "as_of")
    if count and (strata := _strata(table, [*groups, date, report], count)):
        log.info("nowcasting each %s apart", enumerate_names(strata))
        groups += strata
    table.require(filter(None, [date, report, count]))
    if count and is_guessed:
        _check_guess(table, [*groups, date, report], count)
    return Columns(date, report, count, groups)
