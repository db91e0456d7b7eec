"""What a user must be told of the reports, since a nowcast would not show it."""

import numpy as np

from epitk.errors import enumerate_names, log
from epitk.realtime.nowcasting.reports import Reports, Series, show
from epitk.realtime.nowcasting.view import LONGEST, View

_LEAST_HISTORY = {1: 14, 7: 6}  # in steps
_NOTABLE = 0.05  # of all cases
_RECENT_GAPS = 30  # between days of report, which show how long a wait is usual
_LONGEST_LULL = 28  # the days in which a lull is looked for
_MANY = 30  # reports in a span, below which a lull in it may be chance
# The share of the usual reports that makes a lull. Over more than a week, an outbreak itself may fall by much.
_FEW_IN_A_WEEK, _FEW_IN_LONGER = 1 / 3, 0.02


def _of_the_day(reports: Reports, as_of: float, has_as_of: bool) -> None:
    gaps = np.diff(reports.days)[-_RECENT_GAPS:]
    last = show(reports.last_day)
    if has_as_of and not reports.are_vintages and as_of - reports.last_day >= gaps.max(initial=reports.step):
        log.warning(
            "the last report is of %s, so none is taken to have come from then to %s; if the table just ends there, "
            "leave out --as-of",
            last,
            show(as_of),
        )
    if not has_as_of and len(gaps) > 3 and gaps[-1] > max(28, 5 * gaps[:-1].max()):
        log.warning(
            "the last report is of %s, long after the one before; if that is a slip, pass --as-of %s",
            last,
            show(reports.days[-2]),
        )


def _of_late_reports(view: View) -> None:
    longest = view.max_delay if view.max_delay is not None else LONGEST[view.reports.step] * view.reports.step
    known = [series.known(view.as_of) for series in view.reports.series]
    late = sum(own.values[own.delays > longest].sum() for own in known)
    if (share := late / max(sum(own.values.sum() for own in known), 1)) > _NOTABLE:
        outcome = "are left out" if view.max_delay is not None else "those still to come are not allowed for"
        log.warning(
            "%.0f%% of the cases came after over %d days, and %s; see --max-delay", 100 * share, longest, outcome
        )


def _lull(series: Series, reports: Reports, today: float) -> int:
    """For how many days a group's reports have been far fewer than in each of three like spans before, if at all."""
    cells = series.known(today).new_reports(reports.are_vintages)
    ages = (today - cells.reported).astype(np.int64)
    in_last = np.r_[0, np.cumsum(np.bincount(ages, np.abs(cells.values), 4 * _LONGEST_LULL))]  # by a number of days
    spans = np.arange(reports.step, _LONGEST_LULL + 1, reports.step)
    whole_weeks = spans + -spans % 7  # so that the earlier spans have the same weekdays
    starts = np.arange(1, 4)[:, None] * whole_weeks
    usual = (in_last[starts + spans] - in_last[starts]).min(axis=0)
    few = usual * np.where(spans > 7, _FEW_IN_LONGER, _FEW_IN_A_WEEK)
    lack = np.where(usual >= _MANY, few - in_last[spans], 0)
    return int(spans[lack.argmax()]) if lack.max() > 0 else 0


def _of_lulls(view: View) -> None:
    reports = view.reports
    lulls = {place: days for place in view.places if (days := _lull(reports.series[place], reports, view.today))}
    if lulls:
        named = [reports.series[place].group.label for place in lulls if reports.series[place].group.names]
        log.warning(
            "%sfar fewer reports than usual came after %s. If they are held up, or the last day or week is not all "
            "in, the nowcast is too low; --as-of sets the day",
            *(f"{enumerate_names(named)}: " if named else "", show(view.today - max(lulls.values()))),
        )


def caution_delay(view: View, start: float | None) -> None:
    """Of the law of the delay, on the last day of a back-test."""
    reports = view.reports
    known = [series.known(view.as_of, start or -np.inf) for series in reports.series]
    if reports.step == 7 and any((own.delays % 7).any() for own in known):
        if view.weeks_end_on_date:
            log.info("taking each date as the last day of its week")
        else:
            log.warning("taking each date as the first day of its week; if it is the last, move the dates 6 days back")
    older = sum(own.values[own.dates + reports.step <= reports.days[0]].sum() for own in known)
    if (share := older / max(sum(own.values.sum() for own in known), 1)) > _NOTABLE:
        log.warning(
            "%.0f%% of the cases are dated before the first report; if earlier reports were cut from the table, the "
            "delay comes out too long, so pass --start %s",
            *(100 * share, show(reports.days[0])),
        )


def caution(first: View, last: View, has_as_of: bool) -> None:
    """Of the first and the last day of a back-test, which are one in a single nowcast."""
    reports = last.reports
    _of_the_day(reports, last.as_of, has_as_of)
    if not reports.are_vintages:
        _of_late_reports(last)
    _of_lulls(last)
    if last.is_cut_off:
        log.warning(
            "no date after %s has a report, though dates so recent usually have; the table seems to stop there, and so "
            "does the nowcast",
            show(last.last_seen),
        )
    steps = int(first.as_of - reports.days[0]) // reports.step + 1
    if steps < _LEAST_HISTORY[reports.step]:
        unit = ("day" if reports.step == 1 else "week") + "s" * (steps > 1)
        log.warning(
            "by %s there were reports of only %d %s, so the delays are partly a guess and the intervals may be narrow",
            *(show(first.as_of), steps, unit),
        )
