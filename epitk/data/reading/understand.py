"""From a table as it was published to a `Reading` of it.

The questions come in this order: when is each row; which columns are labels, and which of those make a row unique;
is it a line list; is it wide, or a row for each indicator; what does each number count; which rows are totals of
others; what is kept apart and what summed; and what does an absent row mean.
"""

from dataclasses import replace

import numpy as np

from epitk.data.reading import line_lists, places, reshape
from epitk.data.reading.absences import absent_is_zero
from epitk.data.reading.cells import holds_dates, holds_numbers, rows_where, without_placeholders
from epitk.data.reading.description import (
    ADDITIVE,
    COUNTS,
    PERIOD_START,
    CountSeries,
    Findings,
    Reading,
    Role,
    Stated,
    option,
    time_columns,
)
from epitk.data.reading.grouping import group_rows
from epitk.data.reading.keys import Columns, copies, sort_columns, without_key
from epitk.data.reading.measures import Measures, Rows, carried_measures, find_measures
from epitk.data.reading.timing import Timed, find_time
from epitk.errors import EpitkError, enumerate_names, log, suggest
from epitk.tables.frame import Frame, as_text, missing, plain_name
from epitk.tables.groups import group_columns
from epitk.tables.numbers import not_whole, numbers
from epitk.tables.periods import LAST_DAY, Spacing, last_day, month_of, spacing_of
from epitk.tables.times import Axis, time_axis, to_dates


def _adopted(table: Frame, stated: Stated) -> Frame:
    """With the columns spelt as the options spell them."""
    named = [
        stated.date,
        stated.place,
        stated.name,
        "population",
        *stated.roles,
        *stated.by,
        *stated.only,
        *stated.totals,
    ]
    return table.adopt(filter(None, named))


def _chosen_rows(table: Frame, stated: Stated, findings: Findings) -> Frame:
    for name, wanted in stated.only.items():
        column = as_text(table[name]).compact()
        for label in wanted:
            if label not in column.labels:
                raise EpitkError(f"--only: `{name}` is never `{label}`{suggest(label, column.labels, 'it has')}")
            findings.table("rows", "stated", option("--only", f"{name}={label}"), name)
        table = table.take(rows_where(column, [label in wanted for label in column.labels]))
    return table


def _dated_rows(timed: Timed) -> Frame:
    if not (undated := missing(timed.table[timed.axis])).any():
        return timed.table
    log.warning("left out %d of %d rows that have no %s", undated.sum(), len(undated), timed.axis)
    return timed.table.take(~undated)


def _line_list(timed: Timed, table: Frame, columns: Columns, stated: Stated, findings: Findings) -> Reading:
    line_lists.check_dates(timed, findings)
    line_lists.warn_of_non_cases(table, [*columns.keys, *columns.labels], stated)
    line_lists.warn_of_repeated_cases(table)
    weights = line_lists.weights(table, columns, stated)
    counts = {stated.name or "cases": numbers(table, weights[0], counts=True) if weights else np.ones(len(table))}
    counts |= {plain_name(name): numbers(table, name, counts=True) for name in weights[1:]}
    for name, values in zip(weights, counts.values(), strict=False):
        findings.column(name, Role.WEIGHT, "whole numbers under a name for a count")
        if (odd := not_whole(values)).any() or np.isnan(values).all():
            raise EpitkError(f"{table.source}: the weight `{name}` is not a whole number in row {np.argmax(odd) + 1}")
        if (unknown := np.isnan(values)).any():
            log.warning("%d rows have no `%s`, and add nothing to it", unknown.sum(), name)
    if not weights:
        line_lists.warn_of_weights(table, columns, stated)
    place = stated.place or ("location" if "location" in table else None)
    if place:
        findings.column(place, Role.PLACE, "the location", option("--place-column", place))
        table = table.without([place]).assign({"location": places.location_labels(table, place, [])})
    groups = group_columns(table, [name for name in stated.by if name != place])
    for name in (name for name in timed.table if name not in (timed.axis, *findings.columns)):
        if name in groups:
            findings.column(name, Role.STRATUM, "a group column", option("--by", name))
        else:
            findings.column(name, Role.OTHER, "describes a case", pin="")
    first = next(iter(counts))
    is_guess = weights and not (stated.layout or stated.having(Role.WEIGHT))
    (log.warning if is_guess else log.info)(
        "took the table to be a line list of %d cases, and counted them as new `%s`%s",
        np.nansum(counts[first]),
        first,
        f", each row by its `{weights[0]}`; --layout long reads it as counts" if weights else "",
    )
    series = [
        CountSeries(
            name.removeprefix("new_") if name.startswith("new_") else f"cumulative_{name}", name, total_is_sum=True
        )
        for name in counts
    ]
    table = table.select([*groups, timed.axis]).assign({name: np.nan_to_num(count) for name, count in counts.items()})
    return Reading(
        table=table,
        groups=groups,
        roles=dict.fromkeys(counts, Role.NEW),
        series=series,
        spacing=timed.spacing or _spacing_of_cases(time_axis(table), stated),
        is_line_list=True,
        absent_is_zero=True,
    )


def _spacing_of_cases(axis: Axis, stated: Stated) -> Spacing:
    """Cases that are all dated on Mondays were counted by the week."""
    times = np.unique(axis.values)
    if not axis.dated or stated.period or len(times) < 6:
        return Spacing(1)
    if (spacing := spacing_of(Axis(times, True))) != Spacing(1):
        log.info("the dates are %s, and so are the counts; --period day counts by day", spacing)
    return spacing


def _by_place(timed: Timed, table: Frame, columns: Columns, stated: Stated, findings: Findings) -> Frame | None:
    """The table made long, if it has a column for each place."""
    indicator = reshape.indicator_column(table, columns, stated)
    keys = [key for key in columns.keys if not (indicator and key == indicator[0])]
    has_lone_key = len(keys) == 1 and keys[0] not in group_columns(table, stated.by)
    if any(places.is_place(table, key, stated) for key in keys) or (has_lone_key and stated.layout != "wide"):
        return None
    is_of_one_place = any(places.is_place(table, name, stated) for name in columns.labels)
    if not (found := reshape.place_columns(table, columns, Rows.of(table, columns.keys, timed.spacing), stated)):
        return None
    names, evidence = found
    if evidence == reshape.ALIKE and is_of_one_place and any("_" in name for name in names):
        return None
    findings.table("layout", f"a column for each place ({enumerate_names(names, 3)}): {evidence}", "--layout wide")
    if evidence == reshape.ALIKE:
        log.warning(
            "took %s as places that count the same thing (--layout wide); "
            "if they are different measures, pass --layout long",
            enumerate_names(names, 3),
        )
    return reshape.melt_places(table, names, reshape.value_name(table, stated))


def _by_indicator(table: Frame, axis: str, columns: Columns, stated: Stated, findings: Findings) -> Frame | None:
    """The table with a column for each measure, if it has a row for each."""
    if not (indicator := reshape.indicator_column(table, columns, stated)):
        return None
    name, evidence = indicator
    findings.column(name, Role.INDICATOR, evidence)
    return _adopted(reshape.pivot(table, time_columns(table, axis), columns, name), stated)


def _on_month_ends(reading: Reading) -> Reading:
    """New counts that are dated on the first of each month are that month's, and a row is dated by its last day."""
    spacing = reading.spacing
    if spacing is None or spacing.day_of_month != 1 or not reading.having(Role.NEW):
        return reading
    log.info("took the rows to be %s from their dates on, and dated each by its last day", spacing)
    ends = last_day(month_of(time_axis(reading.table).values) + round(spacing.step) - 1)
    table = reading.table.assign({"date": to_dates(ends)})
    return replace(reading, table=table, spacing=Spacing(spacing.step, LAST_DAY))


def _fullest(measures: Measures) -> list[str]:
    """The two columns by which to look for total rows: of the first few that add up, those with the most values."""
    additive = [name for name, role in measures.roles.items() if role in ADDITIVE]
    additive.sort(key=lambda name: measures.roles[name] not in COUNTS)
    return sorted(additive[:8], key=lambda name: -np.count_nonzero(numbers(measures.table, name, counts=True) > 0))[:2]


def _counts(
    timed: Timed, table: Frame, columns: Columns, value: str | None, stated: Stated, findings: Findings
) -> Reading:
    table.require(stated.totals)
    if not stated.joins:
        table.require(name for name in stated.roles if name not in findings.columns)
    if copied := copies(table, timed.axis, columns, stated):
        key, kept = copied
        log.info("rows that differ only in `%s` have the same numbers, so one of each is kept", key)
        findings.column(key, Role.OTHER, "lists the same numbers twice", pin="")
        table, columns = table.take(kept), without_key(columns, key)
    rows = Rows.of(table, columns.keys, timed.spacing)
    measures = find_measures(table, columns.numeric, rows, stated, findings, value)
    grouping = group_rows(measures.table, timed.axis, columns, _fullest(measures), stated, findings)
    table = grouping.table.rename(measures.renames)
    roles = {measures.renames.get(name, name): role for name, role in measures.roles.items()}
    roles |= {name: Role.PLACE for name in grouping.parts if places.is_place(table, name, stated)}
    counted = table if grouping.kept.all() else table.take(grouping.kept)
    if len(counted) < len(rows.order):
        rows = Rows.of(counted, [*grouping.groups, *grouping.parts], timed.spacing)
    is_zero = absent_is_zero(counted, {} if PERIOD_START in table else roles, rows, stated, findings)
    # Totals taken on one day of each month can still be spread over the days between.
    as_days = stated.period == "day" or (stated.gaps in ("spread", "zero") and Role.NEW not in roles.values())
    spacing = rows.spacing if (rows.spacing.in_months and not as_days) or is_zero else None
    reading = Reading(
        table=table.select(dict.fromkeys([*grouping.groups, timed.axis, *table])),
        groups=grouping.groups,
        roles=roles,
        series=measures.series,
        spacing=timed.spacing if timed.has_periods else spacing,
        absent_is_zero=is_zero,
        parts=grouping.parts,
        kept=grouping.kept,
        guessed=measures.guessed,
        moving_rates=measures.moving_rates,
        vintages=[name for name in grouping.parts if holds_dates(table, name)],
    )
    return _on_month_ends(reading)


def understand(table: Frame, stated: Stated, findings: Findings) -> Reading:
    """What stands in the way of a sound reading is left in `findings.refusals`, for the caller to raise."""
    table = without_placeholders(_chosen_rows(_adopted(table, stated), stated, findings))
    if stated.place and stated.place != "location":
        table.require([stated.place])
        table = (
            table.without(["location"]) if stated.layout == "line-list" else table.rename({"location": "place_given"})
        )
    value, melted = reshape.value_name(table, stated), None
    if stated.layout in (None, "wide"):
        melted = None if stated.date else reshape.melt_dates(table, value, findings)
        melted = melted or reshape.melt_periods(table, value, findings)
    timed = find_time(melted or table, stated, findings)
    if melted and not timed.has_periods:
        del findings.columns["date"]
    table = _dated_rows(timed)
    columns = sort_columns(table, timed.axis, stated)
    if not melted and (why := line_lists.why_line_list(table, timed.axis, columns, stated, findings)):
        findings.table("layout", f"a line list: {why}", "--layout line-list")
        return _line_list(timed, table, columns, stated, findings)
    if not melted and (melted := _by_place(timed, table, columns, stated, findings)):
        table, columns = melted, sort_columns(melted, timed.axis, stated)
    if not melted:
        findings.table("layout", f"a row for each {timed.axis} and series", "--layout long")
    values = replace(columns, numeric=[value]) if melted else columns
    if pivoted := _by_indicator(table, timed.axis, values, stated, findings):
        return _counts(timed, pivoted, sort_columns(pivoted, timed.axis, stated), None, stated, findings)
    return _counts(timed, table, columns, value if melted else None, stated, findings)


def with_carried(reading: Reading, table: Frame, stated: Stated) -> Reading:
    """The reading of `table`, which is the regular one with further columns of numbers joined to it."""
    joined = [name for name in table if name not in reading.table and holds_numbers(table[name])]
    if not joined:
        return reading
    found = carried_measures(table, joined, Rows.of(table, reading.groups, reading.spacing), stated)
    return replace(
        reading,
        roles={**reading.roles, **found.roles},
        guessed=[*reading.guessed, *found.guessed],
        moving_rates=[*reading.moving_rates, *found.moving_rates],
    )
