"""One group's rows as a likelihood needs them, with each way that data and model can fail to match."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass

import numpy as np

from epitk.errors import EpitkError, UsageError, log
from epitk.inference.setup.misreadings import warn_of_counts
from epitk.models.model import Law, Model
from epitk.simulate.lags.looks import covers
from epitk.tables.frame import Frame, cell_text
from epitk.tables.groups import Group
from epitk.tables.numbers import numbers
from epitk.tables.periods import monthly_spacing
from epitk.tables.times import Axis, TimeLike


@dataclass(frozen=True)
class Observed:
    axis: Axis  # of the rows, the first being the start of the run
    origin: float | None  # the day number of time 0
    values: np.ndarray  # a column for each observation
    columns: np.ndarray  # and for each of the model's `columns`
    added: int  # how many rows at the top are not the data's

    @property
    def times(self) -> np.ndarray:
        return self.axis.values - (self.origin or 0)


def _checked_column(rows: Frame, axis: Axis, name: str, law: Law) -> np.ndarray:
    family = law.distribution
    values = numbers(rows, name, counts=family.counts).copy()
    rules = [(np.isinf(values), "a finite number", "")]
    if family.counts:
        rules += [
            (values < 0, "a count of 0 or more", "; epi-clean repairs falling totals"),
            (values % 1 > 0, "a whole number", "; fit the counts before smoothing or scaling them"),
        ]
    elif family.support[0] == 0:
        rules.append((values <= 0, "a value above 0", "; for counts use negbin"))
    for wrong, need, hint in rules:
        if wrong.any():
            row = int(np.argmax(wrong))
            raise EpitkError(
                f"`{name}` is {cell_text(values[row])} at {axis.show(axis.values[row])}, "
                f"but {law.family} needs {need}{hint}"
            )
    return values


def _used_columns(model: Model, group: Group, axis: Axis, values: np.ndarray) -> np.ndarray:
    """Those that observations use. One of `values` that lacks its own is made missing."""
    columns = {name: numbers(group.rows, name) for name in model.columns}
    for (observed, law), own in zip(model.observations.items(), values.T, strict=True):
        for name in sorted(model.uses(law.arguments).intersection(columns)):
            if (lacking := np.isnan(columns[name]) & ~np.isnan(own)).any():
                log.warning(
                    "%s`%s` is missing in %d of the rows that have `%s`, first at %s; those are left out",
                    *(group.prefix, name, lacking.sum(), observed, axis.show(axis.values[np.argmax(lacking)])),
                )
                own[lacking] = np.nan
    return np.column_stack([np.zeros((len(values), 0)), *columns.values()])


def _lead_in(group: Group, axis: Axis, start: float, counts_flows: bool) -> list[float]:
    """Rows to put before the data: the start, and where the first row's interval begins if that is later."""
    first, gaps = axis.values[0], np.diff(axis.values)
    if start >= first:
        return []
    if not (counts_flows and len(gaps)):
        return [start]
    months = monthly_spacing(axis.values) if axis.dated else None
    if months:
        before = float(months.after(first, -1))
        longest = first - before
    else:
        before = first - gaps[0]
        longest = gaps.max()
    if first - start > longest * (1 + 1e-9):
        log.info("%sthe first row is taken to count from %s, like the rows after it", group.prefix, axis.show(before))
        return [start, before]
    return [start]


def read_observed(model: Model, group: Group, axis: Axis, start: TimeLike | None) -> Observed:
    """`group.rows` are in time order."""
    begin = axis.values[0] if start is None else axis.locate(start, "--start")
    if begin > axis.values[0]:
        raise EpitkError(
            f"--start {start} is after the first row, {axis.show(axis.values[0])}; "
            "to leave rows out, pass the data through epi-clean --start"
        )
    if begin < axis.values[0] and model.restart:
        raise UsageError("--start cannot be before the data when each interval restarts from the data")
    laws = list(model.observations.values())
    values = np.column_stack([_checked_column(group.rows, axis, *item) for item in model.observations.items()])
    columns = _used_columns(model, group, axis, values)
    counts = [(law, values[:, k]) for k, law in enumerate(laws) if model.counts_flows(law)]
    warn_of_counts(group, axis, counts, None if model.restart else begin, is_chosen=start is not None)
    by_row = np.array([model.counts_flows(law) and not law.window for law in laws])
    lead = _lead_in(group, axis, begin, bool(np.isfinite(values[0, by_row]).any()))
    values, columns = (np.pad(table, [(len(lead), 0), (0, 0)], constant_values=np.nan) for table in (values, columns))
    times = np.r_[lead, axis.values]
    values[0, by_row | model.restart] = np.nan  # no interval ends at the first row
    for k, law in enumerate(laws):
        values[~covers(times, law.window or 0.0), k] = np.nan
    origin = begin if axis.dated else None
    return Observed(axis=Axis(times, axis.dated), origin=origin, values=values, columns=columns, added=len(lead))


def check_coverage(
    model: Model, observed: Observed, restarts: Mapping[str, np.ndarray], spared: Collection[str]
) -> None:
    """Drop the terms of intervals that have no state to start from, and see that each series keeps some.

    One that is `spared` need not, so long as another does.
    """
    for name, column in restarts.items():
        if np.isnan(column[:-1]).all():
            raise EpitkError(f"`{name}` is missing throughout, so no interval can start from the data")
        observed.values[1:][np.isnan(column[:-1])] = np.nan
    filled = zip(model.observations.values(), observed.values.T, strict=True)
    with_values = {law.column for law, column in filled if not np.isnan(column).all()}
    if with_values:
        with_values.update(spared)
    for law in model.observations.values():
        if law.column not in with_values:
            where = " after the first row" if len(observed.values) == 1 else ""
            raise EpitkError(f"`{law.column}` has no values to fit{where}")
