"""One row for each step of a series: duplicates settled, and gaps made visible."""

import numpy as np

from epitk.data.audit import Audit
from epitk.data.reading.description import ADDITIVE, PERIOD_START, Reading, Role
from epitk.errors import EpitkError, enumerate_names, log
from epitk.tables.dates import dates
from epitk.tables.frame import Column, Frame, is_number, missing, pick, varies
from epitk.tables.groups import Group
from epitk.tables.numbers import numbers
from epitk.tables.periods import Spacing, usual_step
from epitk.tables.times import Axis, time_axis, to_dates, to_days

MAX_ROWS = 1_000_000
_LONGEST_GAP = 3650  # steps between two rows, beyond which a date is taken to be mistyped


def _duplicate_error(rows: Frame, axis: Axis, reading: Reading) -> EpitkError:
    twice = axis.values[np.argmax(np.diff(axis.values) == 0)]
    same_day = rows.take(axis.values == twice)
    labels = [name for name in rows if reading.roles.get(name) is None and varies(same_day[name])]
    differing = f", which differ in {enumerate_names(labels, 4)}" if labels else ""
    return EpitkError(
        f"{rows.source} has different rows for {axis.show(twice)}{differing}; pass --duplicates sum if they count "
        "different cases, --duplicates last (or first, or max) if one corrects another, or --by COLUMN if one "
        "tells them apart"
    )


def _one_of_each(rows: Frame, axis: Axis, reading: Reading, rule: str | None, audit: Audit) -> tuple[Frame, Axis]:
    """`rows` are in time order."""
    starts = np.flatnonzero(np.diff(axis.values, prepend=-np.inf))
    if len(starts) == len(rows):
        return rows, axis
    if rule is None:
        raise _duplicate_error(rows, axis, reading)
    chosen = np.r_[starts[1:], len(rows)] - 1 if rule == "last" else starts
    counts, merged = reading.count_columns(rows), rows.take(chosen)
    if rule == "max":
        merged = merged.assign({name: np.fmax.reduceat(numbers(rows, name), starts) for name in counts})
    index = np.searchsorted(starts, np.arange(len(rows)), side="right") - 1
    extra = np.flatnonzero(np.arange(len(rows)) != chosen[index])
    for name in counts:
        old, new = numbers(rows, name)[extra], numbers(merged, name)[index[extra]]
        audit.note(rows, extra, name, old, new, "duplicate rows merged")
    return merged, Axis(axis.values[starts], axis.dated)


def _in_order(group: Group, reading: Reading) -> tuple[Frame, Axis]:
    """By time, and the rows of one time by when they were published."""
    axis = time_axis(group.rows)
    vintages = [to_days(dates(group.rows, name)) for name in reading.vintages if name in group.rows]
    order = np.lexsort([*vintages, axis.values])
    return group.rows.take(order), Axis(axis.values[order], axis.dated)


def _with_gaps(rows: Frame, source: np.ndarray, times: Column, group: Group, reading: Reading, audit: Audit) -> Frame:
    """`source` gives the row for each of `times`, or -1."""
    counts = reading.count_columns(rows)
    is_absent = source < 0
    columns: dict[str, Column] = {}
    for name, column in rows.columns.items():
        is_label = name in group.names or name == "population" or not is_number(column)
        is_lasting = name not in counts and is_label and not varies(column)
        columns[name] = column[np.zeros(len(source), int)] if is_lasting else pick(column, source)
    result = Frame({**columns, reading.axis: times}, rows.source, rows.dialect)
    if not reading.absent_is_zero:
        audit.note_rows(result, np.flatnonzero(is_absent), reading.axis, "absent rows added as missing")
        return result
    last_listed = np.maximum.accumulate(source)
    for name in (name for name in reading.having(*ADDITIVE) if name in rows and not missing(rows[name]).all()):
        filling = numbers(rows, name, counts=True)[last_listed] if reading.roles[name] == Role.CUMULATIVE else 0
        result = result.assign({name: np.where(is_absent, filling, numbers(result, name, counts=True))})
    if not reading.is_line_list:
        audit.note_rows(result, np.flatnonzero(is_absent), reading.axis, "absent rows added as zero")
    return result


def _check_spacing(group: Group, steps: np.ndarray, spacing: Spacing, reading: Reading, period: str | None) -> None:
    if np.abs(steps - np.round(steps)).max() > 1e-6:
        raise EpitkError(f"the times are not steps of {spacing.step:g}, so they make no regular series")
    if spacing != Spacing(1) or reading.absent_is_zero or period == "day" or len(steps) <= 3:
        return
    if (usual := np.median(np.diff(steps))) > 3:
        uneven = f"the rows are mostly {usual:g} days apart, but not evenly"
        if any(series.total_is_sum for series in reading.series):
            raise EpitkError(
                f"{uneven}; correct the odd dates or, if each row counts a single day, pass --period day, "
                "with --absent zero if the other days had none"
            )
        log.warning("%s%s, so the days between are missing; --gaps spread fills them", group.prefix, uneven)


def _uneven_periods(group: Group, reading: Reading, audit: Audit) -> Frame:
    """Rows with a start and an end. Of a year and its months, the months count if they cover it, and else the year."""
    first, last = to_days(np.asarray(group.rows[PERIOD_START])), time_axis(group.rows).values
    order = np.lexsort((-last, first))
    rows, first, last = group.rows.take(order), first[order], last[order]
    if (twice := (np.diff(first) == 0) & (np.diff(last) == 0)).any():
        raise EpitkError(f"{rows.source} has different rows for the period to {to_dates(last[1:][twice])[0]}")
    kept = np.ones(len(rows), bool)
    for outer in np.flatnonzero(last[:-1] >= last[1:]):
        inner = kept & (first >= first[outer]) & (last <= last[outer]) & (np.arange(len(rows)) != outer)
        days = np.unique(np.concatenate([[], *map(np.arange, first[inner], last[inner] + 1)]))
        is_covered = len(days) > last[outer] - first[outer]
        if kept[outer]:
            kept[outer if is_covered else inner] = False
    audit.note_rows(rows, np.flatnonzero(~kept), "date", "rows left out because others cover their days")
    rows, first, last = rows.take(kept), first[kept], last[kept]
    if (shared := np.flatnonzero(first[1:] <= last[:-1])).size:
        log.warning(
            "%sthe periods that end on %s and %s overlap", group.prefix, *to_dates(last[shared[0] : shared[0] + 2])
        )
    gaps = np.flatnonzero(first[1:] > last[:-1] + 1) + 1
    source = np.insert(np.arange(len(rows)), gaps, -1)
    result = _with_gaps(rows, source, to_dates(np.insert(last, gaps, first[gaps] - 1)), group, reading, audit)
    return result.assign({PERIOD_START: to_dates(np.insert(first, gaps, last[gaps - 1] + 1))})


def regularise(
    group: Group, reading: Reading, duplicates: str | None, period: str | None, span: tuple[float, float], audit: Audit
) -> Frame:
    """Where an absent row is zero, each series covers the whole table's `span`."""
    if PERIOD_START in group.rows:
        return _uneven_periods(group, reading, audit)
    rows, axis = _in_order(group, reading)
    rows, axis = _one_of_each(rows, axis, reading, duplicates, audit)
    covers_span = reading.absent_is_zero and not reading.having(Role.CUMULATIVE)
    first, last = span if covers_span else axis.values[[0, -1]]
    spacing = reading.spacing or Spacing(usual_step(axis))
    steps = spacing.steps(first, axis.values)
    size = int(spacing.steps(first, np.array(last)) + 1e-6) + 1
    if size > MAX_ROWS or np.diff(steps).max(initial=0) > _LONGEST_GAP:
        raise EpitkError(
            f"the rows span {axis.show(first)} to {axis.show(last)} with a long gap; is one of them mistyped?"
        )
    _check_spacing(group, steps, spacing, reading, period)
    if size == len(rows):
        return rows
    source = np.full(size, -1)
    source[np.round(steps).astype(int)] = np.arange(len(rows))
    times = np.where(source < 0, spacing.after(first, np.arange(size)), axis.values[source])
    return _with_gaps(rows, source, axis.column(times), group, reading, audit)
