"""New cases by group, checked, as the estimators that work from counts need them."""

import functools
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from epitk.data.reading.description import PERIOD_START
from epitk.data.regular import MAX_ROWS
from epitk.engine.compute import Compute
from epitk.errors import EpitkError, UsageError, enumerate_names, log
from epitk.reproduction.case_column import USUAL, case_column
from epitk.tables.dates import dates
from epitk.tables.frame import Frame, concat
from epitk.tables.groups import Failures, Group, group_columns, split_groups
from epitk.tables.numbers import numbers
from epitk.tables.periods import Spacing, spacing_of
from epitk.tables.read import TableLike, read_frame
from epitk.tables.times import Axis, in_time_order, to_days


@dataclass(frozen=True)
class Incidence:
    """A row for each step, from the first known count to the last. An absent row is NaN, not zero."""

    label: str
    axis: Axis  # where each row ends
    lengths: np.ndarray  # the time that it counts
    cases: np.ndarray
    imported: np.ndarray

    @property
    def prefix(self) -> str:
        """For a message."""
        return f"{self.label}: " if self.label else ""

    @property
    def step(self) -> float:
        return float(self.lengths.mean())

    def require_days(self, least: int) -> None:
        if self.step != 1:
            raise EpitkError(
                f"the counts are {self.step:.3g} days apart, and this method needs them daily; "
                "`epi-r0 renewal` gives Rt from weekly counts, and `epi-r0 growth` one R from weekly or monthly ones"
            )
        if len(self.cases) < least:
            raise EpitkError(
                f"{len(self.cases)} days are too few: the first estimate needs {least}; lower --window-size"
            )


def incidence(group: Group, column: str, imported: str | None) -> Incidence:
    rows, axis = in_time_order(group.rows)
    counts = np.array(
        [numbers(rows, name, counts=True) if name else np.zeros(len(rows)) for name in (column, imported)]
    )
    for k, row in np.argwhere((counts < 0) | np.isinf(counts))[:1]:
        where = f"`{(column, imported)[k]}` is {counts[k, row]:g} at {axis.show(axis.values[row])}"
        raise EpitkError(f"{where}; epi-clean repairs negative counts")
    known = ~np.isnan(counts[0])
    if not known.any():
        raise EpitkError(f"`{column}` is missing throughout")
    times = axis.values[known]
    if PERIOD_START in rows:
        lengths = times - to_days(dates(rows, PERIOD_START))[known] + 1
        return Incidence(group.label, Axis(times, True), lengths, *counts[:, known])
    spacing = spacing_of(Axis(times, axis.dated))
    places = spacing.steps(times[0], times)
    if np.abs(places - places.round()).max() > 1e-6 or places[-1] > MAX_ROWS:
        raise EpitkError("the times are not evenly spaced; epi-clean makes a regular series")
    regular = np.full((2, round(places[-1]) + 1), np.nan)
    regular[:, places.round().astype(int)] = counts[:, known]
    edges = _edges(spacing, times[0], regular.shape[1])
    lengths = np.diff(edges) if spacing.in_months else np.full(regular.shape[1], spacing.step)
    return Incidence(group.label, Axis(edges[1:], axis.dated), lengths, *regular)


def _edges(spacing: Spacing, first: float, rows: int) -> np.ndarray:
    """Where the row before the first would end, then where each does. The first of a month stands for the month."""
    if spacing.day_of_month == 1:
        return spacing.after(first, np.arange(rows + 1)) - 1
    steps = np.arange(-1, rows)
    return spacing.after(first, steps) if spacing.in_months else first + spacing.step * steps


def _warn_of_gaps(group: Group, column: str, result: Frame) -> None:
    """An estimate rests on the counts of the weeks before it, so one missing day blanks many."""
    series = incidence(group, column, None)
    gaps = series.axis.values[np.isnan(series.cases)]
    is_empty = np.isnan(numbers(result, "mean"))
    if len(gaps) and is_empty.any():
        days = enumerate_names(map(series.axis.show, gaps[:4])) + (", ..." if len(gaps) > 4 else "")
        log.warning(
            "%s`%s` is missing on %s, and %d of %d estimates are empty; pass the table through "
            "epi-clean --gaps interpolate, or --gaps zero if those cases were reported later",
            *(group.prefix, column, days, is_empty.sum(), len(is_empty)),
        )


def _apply(estimate: Callable[[Incidence], Frame], column: str, imported: str | None, group: Group) -> Frame:
    with np.errstate(all="ignore"):
        return estimate(incidence(group, column, imported))


def case_groups(
    table: TableLike, column: str | None, imported: str | None, by: str | Sequence[str]
) -> tuple[str, list[Group]]:
    """The column of new cases, and the table's series."""
    frame = read_frame(table).adopt(filter(None, [column, imported, *USUAL]))
    names = list(dict.fromkeys([*group_columns(frame, by), *["run"] * ("run" in frame)]))
    column = case_column(frame, column, names, imported)
    if imported == column:
        raise UsageError(f"--imported and --column both name `{column}`; --column is the local cases alone")
    if imported:
        log.info("taking `%s` as local cases, with `%s` on top of them", column, imported)
        local, brought = (numbers(frame, name, counts=True) for name in (column, imported))
        if lost := np.nansum(brought[np.isnan(local)]):
            log.warning("left out %g imported cases on rows where `%s` is empty; write 0 if it had none", lost, column)
    timing = [name for name in ("date", "time", PERIOD_START) if name in frame]
    frame = frame.select(dict.fromkeys([*names, *timing, column, *filter(None, [imported])]))
    return column, split_groups(frame, names)


def by_group(
    table: TableLike,
    column: str | None,
    imported: str | None,
    by: str | Sequence[str],
    compute: Compute,
    estimate: Callable[[Incidence], Frame],
    caution: Callable[[Incidence], str | None] | None = None,
) -> Iterator[Frame]:
    """`caution` says what is amiss with a series. Only the first group's is told, with how many more have one."""
    column, groups = case_groups(table, column, imported, by)
    failures, groups = Failures(len(groups)), [groups[k] for k in compute.part(len(groups), "groups")]
    results = compute.map(functools.partial(_apply, estimate, column, imported), groups)
    frames, cautions = [], []
    for group, result in zip(groups, results, strict=True):
        if isinstance(result, EpitkError):
            failures.add(group, result)
            continue
        if "mean" in result:
            _warn_of_gaps(group, column, result)
        if "mean" in result and np.isnan(numbers(result, "mean")).all():
            log.warning(
                "%sthere are no earlier cases to cause later ones, or too many gaps, so there is no estimate",
                group.prefix,
            )
        if caution and (text := caution(incidence(group, column, None))):
            cautions.append(group.prefix + text)
        frames.append(group.labelled(result))
    if cautions:
        log.warning("%s%s", cautions[0], f" (and likewise in {len(cautions) - 1} more groups)" * (len(cautions) > 1))
    if frames:
        yield replace(concat(frames), provenance=compute.stamp)
    failures.finish()
