"""A model's input series, from a table or the model file."""

from typing import NamedTuple

import numpy as np

from epitk.engine.dynamics import input_slots, running_input
from epitk.engine.timeline import Inputs
from epitk.errors import EpitkError, UsageError, log
from epitk.models.expression import evaluate
from epitk.models.inputs import first_inputs
from epitk.models.model import InputForm, Model
from epitk.tables.frame import Frame, cell
from epitk.tables.groups import group_columns, row_keys, split_groups
from epitk.tables.numbers import numbers
from epitk.tables.read import TableLike, read_frame
from epitk.tables.times import Axis, in_time_order, to_dates

NO_INPUTS = Inputs(np.array([-np.inf, np.inf]), np.zeros((1, 0)))
MAX_ROWS = 5_000_000


class _Rows(NamedTuple):
    times: np.ndarray
    values: np.ndarray


class InputSeries:
    """A table of inputs, which may hold a series for each group."""

    def __init__(self, table: TableLike) -> None:
        self.table = read_frame(table)
        self.keys = group_columns(self.table)
        self._series = {row_keys(g.rows, self.keys)[0]: g.rows for g in split_groups(self.table, self.keys)}

    def of(self, rows: Frame, row: int = 0) -> Frame:
        """The series for the group that a row of another table is in."""
        series = self._series.get(tuple(cell(rows[name], row) for name in self.keys))
        if series is None:
            raise EpitkError("the inputs table has no rows for this group")
        return series


def _check_start(axis: Axis, first: float, start: float, shift: float) -> None:
    if first > start:
        raise EpitkError(f"the inputs begin at {axis.show(first + shift)}, after the start; add a row, or start later")


def _warn_of_phase(name: str, form: InputForm, origin: float | None) -> None:
    """For rows without dates, which are probably days of the year."""
    if origin is not None and form.period and 364 <= form.period <= 366:
        day = to_dates(np.array(origin))
        if not str(day).endswith(("01-01", "12-31")):
            log.warning("the year of the input `%s` begins at the start, %s; give its times as dates", name, day)


def _own_rows(name: str, form: InputForm, origin: float | None, start: float) -> _Rows:
    """Those in the model file."""
    if not form.is_dated:
        shift = 0.0
        _warn_of_phase(name, form, origin)
    elif origin is None:
        raise UsageError(f"the input `{name}` has dates, so the run needs a start date; pass --start")
    else:
        shift = origin
    times = np.array(form.times)
    if not form.period:
        _check_start(Axis(times, dated=form.is_dated), times[0] - shift, start, shift)
    return _Rows(times - shift, np.array(form.values))


def _rows_of(table: Frame, name: str, form: InputForm, origin: float | None, start: float) -> _Rows:
    if origin is None and "time" in table:
        table = table.without(["date"])
    table, axis = in_time_order(table.adopt([name]))
    if axis.dated and origin is None:
        raise EpitkError(f"{table.source} has dates, so the run needs a start date; pass --start")
    if not axis.dated:
        _warn_of_phase(name, form, origin)
    shift = origin if origin is not None and axis.dated else 0.0
    times, values = axis.values - shift, numbers(table, name)
    # A line bridges a gap, and a cycle may end before the table does.
    is_kept = np.isfinite(values) if form.is_linear or form.period else np.ones(len(times), bool)
    if not is_kept.any():
        raise EpitkError(f"the input `{name}` is missing in every row")
    times, values = times[is_kept], values[is_kept]
    if not form.period:
        _check_start(axis, times[0], start, shift)
        first = np.searchsorted(times, start, side="right") - 1
        times, values = times[first:], values[first:]
    if len(gaps := np.flatnonzero(~np.isfinite(values))):
        raise EpitkError(
            f"the input `{name}` is missing at {axis.show(times[gaps[0]] + shift)}; "
            f"fill it with epi-clean --fill {name}=previous"
        )
    return _Rows(times, values)


def _repeated(name: str, rows: _Rows, period: float, start: float, end: float) -> _Rows:
    """From before `start` to after `end`. A row one period after the first is that row again."""
    first, span = rows.times[0], rows.times[-1] - rows.times[0]
    if span > period * (1 + 1e-9) or (span >= period * (1 - 1e-9) and not np.isclose(rows.values[0], rows.values[-1])):
        raise EpitkError(f"the input `{name}` repeats every {period:g}, but its rows span {span:g}; give one period")
    once = rows.times < first + period * (1 - 1e-9)
    if not (end - start) / period * once.sum() < MAX_ROWS:
        raise UsageError(f"the input `{name}` would repeat for over {MAX_ROWS:,} rows; pass an earlier --until")
    cycles = np.arange(np.floor((start - first) / period) - 1, np.floor((end - first) / period) + 2)
    return _Rows((period * cycles[:, None] + rows.times[once]).ravel(), np.tile(rows.values[once], len(cycles)))


def read_inputs(model: Model, table: Frame | None, origin: float | None, start: float, end: float) -> Inputs:
    """One series, with a column for each of `input_slots`. `origin` is the day number of time 0, if there is one."""
    if not model.inputs:
        return NO_INPUTS
    series = []
    for name, form in model.inputs.items():
        if form.times or table is None:
            rows = _own_rows(name, form, origin, start)
        else:
            rows = _rows_of(table, name, form, origin, start)
        series.append(_repeated(name, rows, form.period, start, end) if form.period else rows)
    times = np.unique(np.concatenate([rows.times for rows in series]))
    times = times[np.searchsorted(times, start, side="right") - 1 :]
    levels, lines = [], []
    for rows, form in zip(series, model.inputs.values(), strict=True):
        row = np.searchsorted(rows.times, times, side="right") - 1
        levels.append(rows.values[row])
        if form.is_linear:
            lines += [np.r_[np.diff(rows.values) / np.diff(rows.times), 0.0][row], rows.times[row]]
    values = np.column_stack([*levels, *lines])
    # A row that repeats the one before it is no step, and need not stop the integrator.
    steps = np.flatnonzero(np.r_[True, (np.diff(values, axis=0) != 0).any(axis=1)])
    return Inputs(np.r_[times[steps], np.inf], np.ascontiguousarray(values[steps]))


def inputs_at(model: Model, inputs: Inputs, times: np.ndarray | float) -> dict[str, np.ndarray | float]:
    """For evaluating the rates in Python. Each input is as at those times, whatever `t` is said to be."""
    rows = np.searchsorted(inputs.times, times, side="right") - 1
    known = {name: inputs.values[rows, k] for k, name in enumerate(input_slots(model))}
    levels = evaluate([running_input(name, form) for name, form in model.inputs.items()], {**known, "t": times})
    return dict.fromkeys(known, 0.0) | dict(zip(model.inputs, levels, strict=True))


def first_values(model: Model, inputs: Inputs, begin: float) -> dict[str, np.ndarray]:
    """Of the parameters that stand for inputs in the initial values."""
    wanted = first_inputs(model)
    found = inputs_at(model, inputs, begin) if wanted else {}
    return {stand_in: np.full(1, found[name]) for name, stand_in in wanted.items()}
