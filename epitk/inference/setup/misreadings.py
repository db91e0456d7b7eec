"""Warnings where a fit may take its data to mean something else than they do."""

from collections.abc import Sequence

import numpy as np

from epitk.data.reading.description import PERIOD_START
from epitk.errors import EpitkError, enumerate_names, log
from epitk.models.model import Law, Model
from epitk.models.strata import suffix
from epitk.tables.frame import Frame, as_text, cell_text, plain_name
from epitk.tables.groups import Group
from epitk.tables.numbers import numbers
from epitk.tables.periods import Spacing, monthly_spacing
from epitk.tables.times import Axis

_LONGEST_ILLNESS = 60  # days


def spacing_of_rows(axis: Axis) -> Spacing:
    """Months, or else the commonest gap. There are at least two rows."""
    gaps, counts = np.unique(np.diff(axis.values).round(9), return_counts=True)
    return (monthly_spacing(axis.values) if axis.dated else None) or Spacing(float(gaps[counts.argmax()]))


def _warn_of_spacing(group: Group, axis: Axis, spacing: Spacing) -> None:
    steps = np.diff(spacing.steps(axis.values[0], axis.values))
    if spacing.day_of_month == 1:
        log.warning(
            "each row is taken to count the time up to its date; if it counts the month that starts then, "
            "pass the table through epi-clean"
        )
    if steps.max() <= 1.5 * steps.min() or PERIOD_START in group.rows:
        return
    row = int(np.argmax(steps > 1.5))
    if steps[row] > 1.5 and np.abs(steps - steps.round()).max() < 1e-3:
        others = int((steps.round() - 1).sum()) - 1
        log.warning(
            "%sthere is no row for %s%s, so the next is taken to count that time too; "
            "if its count is just missing, pass the table through epi-clean, which marks it so",
            group.prefix,
            axis.show(float(spacing.after(axis.values[row], 1))),
            f" (nor for {others} more)" if others > 0 else "",
        )
    else:
        gaps = np.diff(axis.values)
        log.warning(
            "%sthe rows are %g to %g apart, and each is taken to count all since the row before; "
            "if days are just missing, epi-clean marks them so",
            *(group.prefix, gaps.min(), gaps.max()),
        )


def _seldom_filled(name: str, values: np.ndarray, spacing: float) -> str | None:
    gaps = np.diff(np.flatnonzero(~np.isnan(values)))
    is_seldom = len(gaps) >= 2 and (gaps > 1).mean() >= 0.8
    if not is_seldom and len(filled := np.flatnonzero(values > 0)) >= 4:
        # Zeros between, where chance would not leave them.
        gaps = np.diff(filled)
        is_seldom = np.median(gaps) > 2 and (gaps == np.median(gaps)).mean() >= 0.7 and np.median(values[filled]) >= 4
    if not is_seldom:
        return None
    rows = np.median(gaps).round()
    return (
        f"`{name}` is filled only every {cell_text(rows)} rows, and each value is taken to count its own row alone; "
        f"if it counts all since the value before, end its observation with `over {rows * spacing:g}`"
    )


def _overlap(name: str, axis: Axis, values: np.ndarray, window: float) -> str | None:
    gaps = np.diff(axis.values[~np.isnan(values)])
    if not len(gaps) or np.median(gaps) >= 0.9 * window:
        return None
    return (
        f"the values of `{name}` are {np.median(gaps):g} apart and each counts {window:g}, so they share their cases "
        "and the fit will be too sure; keep only values that do not overlap"
    )


def _as_option(axis: Axis, time: float) -> str:
    return axis.show(time) if axis.dated else cell_text(time)


def _window_before_start(law: Law, axis: Axis, values: np.ndarray, window: float, begin: float) -> str | None:
    starts = (axis.values - window)[values > 0]
    if not len(starts) or starts[0] >= begin - 1e-9:
        return None
    return (
        f"the first `{law.column}` counts time before the start, and is left out; "
        f"--start {_as_option(axis, starts[0])} takes it in"
    )


def _first_row_dropped(law: Law, axis: Axis, values: np.ndarray, spacing: Spacing, begin: float) -> str | None:
    row_before = float(spacing.after(axis.values[0], -1))
    if not values[0] > 0 or row_before >= begin - 1e-9:
        return None
    return (
        f"the first row's `{law.column}` is left out, for the model starts there; "
        f"--start {_as_option(axis, row_before)} starts it a row earlier"
    )


def warn_of_counts(
    group: Group, axis: Axis, counts: Sequence[tuple[Law, np.ndarray]], begin: float | None, is_chosen: bool
) -> None:
    """`counts` are the observed columns that count a flow. `begin` is the start of the run, unless it restarts.

    A user who has chosen the first row for the start needs no telling that it counts nothing.
    """
    if not counts or len(axis.values) < 2:
        return
    spacing, doubts = spacing_of_rows(axis), []
    if not all(law.window for law, _ in counts):
        _warn_of_spacing(group, axis, spacing)
    for law, values in counts:
        if law.window:
            doubts.append(_overlap(law.column, axis, values, law.window))
            if begin is not None:
                doubts.append(_window_before_start(law, axis, values, law.window, begin))
        else:
            doubts.append(_seldom_filled(law.column, values, float(np.median(np.diff(axis.values)))))
            if begin is not None and not is_chosen:
                doubts.append(_first_row_dropped(law, axis, values, spacing, begin))
    for doubt in filter(None, dict.fromkeys(doubts)):
        log.warning("%s", doubt)


def _strata_among(model: Model, table: Frame, columns: Sequence[str]) -> list[str]:
    """The `columns` that are named as one of the model's strata, or hold its labels."""
    labels = [set(map(suffix, own)) for own in model.strata.values()]

    def is_stratum(name: str) -> bool:
        cells = set(map(suffix, as_text(table[name]).compact().labels))
        return plain_name(name) in map(plain_name, model.strata) or (
            len(cells) > 1 and any(cells <= own for own in labels)
        )

    return list(filter(is_stratum, columns)) if model.strata else []


def warn_of_strata_as_groups(model: Model, data: Frame, groups: Sequence[str]) -> None:
    if named := _strata_among(model, data, groups):
        log.warning(
            "the groups by %s are the model's own strata, yet each is fitted alone to the whole model, whose "
            "observations are totals; for one fit, name each column like its stratum (%s) and leave it out of --by",
            *(enumerate_names(named), enumerate_names(model.strata)),
        )


def check_recoveries(model: Model, group: Group, axis: Axis) -> None:
    """Where recoveries go unreported, `removed` counts deaths alone, and R0 would come out tens of times too high."""
    rows = group.rows
    if "recoveries" not in model.checks or not ("recovered" in rows and "active" in rows):
        return
    if not {"removed", "new_removed"} & set(model.observations):
        return
    recovered, active = numbers(rows, "recovered"), numbers(rows, "active")
    if not (np.diff(recovered[~np.isnan(recovered)]) > 0).any():
        raise EpitkError("no recoveries are reported in these rows, so they cannot tell how long people are infectious")
    if "new_removed" in rows:
        removals = numbers(rows, "new_removed")[1:]
        both = np.isfinite(removals + active[:-1])
        days_ill = (active[:-1] * np.diff(axis.values))[both].sum()
        days = days_ill / max(removals[both].sum(), 1)
        if days > _LONGEST_ILLNESS:
            log.warning(
                "%sby these counts a case stays active for %.0f days; recoveries lag, which inflates R0",
                group.prefix,
                days,
            )
