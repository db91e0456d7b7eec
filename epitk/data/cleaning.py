"""Counts as people keep them, to a regular series for each location and window: the library's side of `epi-clean`."""

import math
import os
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from epitk.data import covariates
from epitk.data.audit import Audit
from epitk.data.coarsening import coarsen, coarsens, spacing_of_rows, warn_of_guesses
from epitk.data.counts import Rules, derive, repair_counts, warn_of_lost_rises
from epitk.data.merging import merge_rows
from epitk.data.reading.description import ADDITIVE, PERIOD_START, Findings, Reading, Role, Stated, role_option
from epitk.data.reading.understand import understand, with_carried
from epitk.data.regular import regularise
from epitk.data.stating import Assignments, assignments, stated_roles
from epitk.data.windows import Window, Windows
from epitk.engine.compute import Compute
from epitk.errors import EpitkError, PartialFailure, UsageError, choose, enumerate_names, log
from epitk.models.amend import Texts, option_sources
from epitk.tables.frame import Frame, concat, constant
from epitk.tables.groups import Failures, Group, group_columns, split_groups, split_names
from epitk.tables.numbers import numbers
from epitk.tables.periods import MONTHS_IN, WEEK_ENDS, Spacing
from epitk.tables.read import TableLike, read_frame
from epitk.tables.results import table_function
from epitk.tables.times import Axis, TimeLike, time_axis
from epitk.tables.write import write_file


@dataclass(frozen=True)
class _Cleaner:
    reading: Reading
    rules: Rules
    period: str | None
    audit: Audit

    def window(self, group: Group, axis: Axis, window: Window) -> Frame | None:
        """Rows after the window's last day are cut off before anything is repaired."""
        first = np.searchsorted(axis.values, window.first)
        stop = np.searchsorted(axis.values, window.last, side="right")
        if first >= stop:
            return None
        rows = group.rows.take(slice(stop))
        if window.name is not None:
            rows = rows.assign({"window": constant(window.name, len(rows))})
        rows = repair_counts(rows, self.reading.series, self.rules, self.audit, int(first))
        fine = rows.take(slice(first, None))
        if self.period not in (None, "day"):
            rows = coarsen(rows, self.reading, str(self.period), self.audit)
            first = np.searchsorted(time_axis(rows).values, window.first)
        if first >= len(rows):
            return None
        warn_of_lost_rises(fine, rows.take(slice(first, None)), self.reading.series, self.rules, self.audit)
        return derive(rows, self.reading.series, self.rules, self.audit, int(first)).take(slice(first, None))

    def check_period(self, rows: Frame) -> None:
        if self.period == "day" and "date" in rows:
            spacing = "periods" if PERIOD_START in rows else spacing_of_rows(rows, self.reading)
            if spacing != Spacing(1):
                raise EpitkError(f"the rows are {spacing}, and days cannot be had from them")

    def has_cases(self, rows: Frame, least: float | None) -> bool:
        if least is None:
            return True
        if not self.reading.series:
            raise UsageError("--min-cases: the table has no counts")
        totals = [s.total for s in self.reading.series]
        return bool((numbers(rows, "confirmed" if "confirmed" in totals else totals[0]) >= least).any())


def _ordered(table: Frame, given: Frame, groups: Sequence[str], axis: str) -> Frame:
    """The keys, the columns that came in, then totals and new counts that were added."""
    added = sorted(
        (name for name in table if name not in given),
        key=lambda n: (n.count("_per_"), n.endswith("_smoothed"), n.startswith("new_")),
    )
    return table.select(dict.fromkeys([*groups, axis, *(name for name in given if name in table), *added]))


def _regular(reading: Reading, stated: Stated, last: float, audit: Audit) -> tuple[Frame, Failures]:
    """A row for each group and step up to `last`, without the groups that fail."""
    times = time_axis(reading.table).values
    groups = split_groups(merge_rows(reading, times <= last, stated.duplicates, audit), reading.groups)
    span = times.min(), min(last, times.max())
    failures, regular = Failures(len(groups)), []
    for group in groups:
        try:
            regular.append(regularise(group, reading, stated.duplicates, stated.period, span, audit))
        except EpitkError as error:
            failures.add(group, error)
    if not regular:
        failures.finish()
    return concat(regular), failures


def _with_covariates(
    table: Frame, reading: Reading, others: Sequence[TableLike], fill: Texts, expected: Sequence[str], audit: Audit
) -> Frame:
    """--join, and then --fill. `expected` are columns that the other tables must bring."""
    counts = [column for series in reading.series for column in (series.total, series.new)]
    for other in others:
        table = covariates.join(table, read_frame(other), [*reading.groups, reading.axis], [*counts, "recovered"])
    if others:
        table.require(expected)
    for source in option_sources("--fill", fill, "="):
        table = covariates.fill(table, source.text, reading.groups, reading.axis, counts, audit)
    return table


def _cleaned_windows(
    groups: Sequence[Group], plan: Windows, cleaner: _Cleaner, first: float, min_cases: float | None, failures: Failures
) -> list[Frame]:
    """Each window of each group, from `first` on. Those that are left out are named in a warning for each reason."""
    cleaned = []
    left_out: dict[str, list[str]] = {}
    for group in groups:
        try:
            axis = time_axis(group.rows)
            cleaner.check_period(group.rows)
            windows = plan.of(group, axis)
            if not windows:
                why = f"where {plan.threshold} never holds" if plan.threshold else "with no window listed"
                left_out.setdefault(why, []).append(group.label)
            for window in windows:
                rows = cleaner.window(group, axis, Window(window.name, max(window.first, first), window.last))
                if rows is None or not cleaner.has_cases(rows, min_cases):
                    why = "with no rows in range" if rows is None else f"with under {min_cases:g} cases"
                    left_out.setdefault(why, []).append(" ".join(filter(None, [group.label, window.name])) or "all")
                else:
                    cleaned.append(rows)
        except EpitkError as error:
            failures.add(group, error)
    for why, labels in left_out.items():
        log.warning("left out %d %s: %s", len(labels), why, enumerate_names(labels, 30))
    return cleaned


def _check_not_only_rates(result: Frame, reading: Reading) -> None:
    rates = reading.having(Role.RATE)
    if rates and not any(name in result for name in [*rates, *reading.having(*ADDITIVE)]):
        raise EpitkError(
            f"`{rates[0]}` is a rate, which cannot be summed, and nothing else is left; "
            f"if its rows do add up, pass {role_option(rates[0], Role.CHANGE)}"
        )


def _explained(table: Frame, stated: Stated) -> Iterator[Frame]:
    """A reading that is refused is shown too, as far as it got."""
    findings = Findings()
    understand(table, stated, findings)
    yield findings.as_frame(list(table))
    if findings.refusals:
        raise PartialFailure(findings.refusals[0])


@table_function
def clean(
    table: TableLike,
    *,
    layout: str | None = None,
    date_column: str | None = None,
    place_column: str | None = None,
    cumulative: str | Sequence[str] = (),
    new: str | Sequence[str] = (),
    role: Assignments = (),
    total: Assignments = (),
    only: Assignments = (),
    absent: str | None = None,
    explain: bool = False,
    name: str | None = None,
    by: str | Sequence[str] = (),
    period: str | None = None,
    duplicates: str | None = None,
    negative: str = "earlier",
    gaps: str | None = None,
    zeros: bool = False,
    backlogs: bool = False,
    smooth: int | None = None,
    per: float | None = None,
    min_cases: float | None = None,
    join: TableLike = None,
    fill: Texts = (),
    start: TimeLike | None = None,
    until: TimeLike | None = None,
    window: Texts = (),
    windows: TableLike = None,
    threshold: str | None = None,
    lag: float = 0,
    report: str | os.PathLike[str] | None = None,
    shard: str | None = None,
) -> Iterator[Frame]:
    """Turn long or wide counts, or a line list, into a regular series with totals and new counts.

    Returns
    -------
    pyarrow.Table
        A row for each group and date. In the example:

        - `date`: or `time`, if the table has no dates
        - `confirmed`: each count, under its own name
        - `new_confirmed`: its counterpart; a total `x` gains `new_x`, and new `cases` gain `cumulative_cases`

        Any group columns, such as `location`, come first. Other columns are carried along. `explain` gives
        `column`, `role`, `evidence` and `options` instead.

    Examples
    --------
    A running total cannot tell what was new on its first day.

    >>> import epitk
    >>> totals = {"date": ["2020-03-01", "2020-03-02", "2020-03-03", "2020-03-04"], "confirmed": [1, 3, 7, 12]}
    >>> result = epitk.clean(totals, cumulative="confirmed")
    >>> result["new_confirmed"].to_pylist()
    [None, 2.0, 4.0, 5.0]
    """
    for option, value, choices in (
        ("--layout", layout, ("long", "wide", "line-list")),
        ("--period", period, ("day", *WEEK_ENDS, *MONTHS_IN)),
        ("--absent", absent, ("missing", "zero")),
        ("--duplicates", duplicates, ("sum", "first", "last", "max")),
    ):
        choose(option, value or choices[0], choices)
    rules = Rules(negative=negative, gaps=gaps or "missing", zeros=zeros, backlogs=backlogs, smooth=smooth, per=per)
    cumulative, new = split_names(cumulative), split_names(new)
    others = [] if join is None else join if isinstance(join, list | tuple) else [join]
    stated = Stated(
        layout=layout,
        date=date_column,
        place=place_column,
        roles=stated_roles(cumulative, new, role),
        counts=[*cumulative, *new],
        name=name,
        by=split_names(by),
        only=assignments("--only", only, "status=confirmed"),
        totals=assignments("--total", total, "sex=0"),
        period=period,
        duplicates=duplicates,
        absent=absent,
        gaps=gaps,
        joins=bool(others),
    )
    if explain:
        yield from _explained(read_frame(table), stated)
        return
    findings = Findings()
    found = understand(read_frame(table), stated, findings)
    findings.raise_refusal()
    axis = time_axis(found.table)
    first = -math.inf if start is None else axis.locate(start, "--start")
    last = math.inf if until is None else axis.locate(until, "--until")
    if not ((axis.values >= first) & (axis.values <= last)).any():
        raise EpitkError(
            f"no rows are left: the table runs from {axis.show(axis.values.min())} to {axis.show(axis.values.max())}"
        )
    audit = Audit([*dict.fromkeys([*found.groups, "window"]), axis.name], listing=report is not None)
    whole, failures = _regular(found, stated, last, audit)
    expected = [name for name in stated.roles if name not in findings.columns]
    whole = _with_covariates(whole, found, others, fill, expected, audit)
    if period not in (None, "day"):
        found = with_carried(found, whole, stated)
    if per and "population" not in whole:
        raise UsageError("--per needs a `population` column; --join adds one from a table of location and population")
    plan = Windows(whole, texts=window, listed=windows, threshold=threshold, lag=lag)
    groups = split_groups(whole, found.groups)
    compute = Compute.of(jobs=1, shard=shard)
    groups = [groups[k] for k in compute.part(len(groups), "groups")]
    cleaned = _cleaned_windows(groups, plan, _Cleaner(found, rules, period, audit), first, min_cases, failures)
    audit.tell()
    if period not in (None, "day") and cleaned and coarsens(found, str(period)):
        warn_of_guesses(found, str(period))
    if not cleaned:
        failures.finish()
        raise EpitkError("no rows are left")
    if report is not None:
        write_file(os.fspath(report), [audit.table()], format=None, stamp={})
    result = concat(cleaned)
    _check_not_only_rates(result, found)
    yield replace(_ordered(result, whole, group_columns(result, found.groups), axis.name), provenance=compute.stamp)
    failures.finish()
