"""Sums each run's counts to weeks, before the runs are summarised: a sum of quantiles is no quantile of sums."""

import itertools
from collections.abc import Iterable, Iterator, Sequence

import numpy as np

from epitk.errors import EpitkError, UsageError
from epitk.tables.frame import Frame, concat, is_number, missing, sortable
from epitk.tables.numbers import numbers
from epitk.tables.periods import WEEK_ENDS
from epitk.tables.times import time_axis, to_dates


def observed_counts(first_row: Frame) -> list[str]:
    """What the simulators draw from a flow is missing on a run's first row, and nothing else is. Runs without
    a `time` come from no simulator, and end in their count."""
    names = [name for name in first_row if is_number(first_row[name]) and missing(first_row[name])[0]]
    if "time" not in first_row and list(first_row)[-4:-1] == ["run", "date", "reference_date"]:
        names = list(first_row)[-1:]
    if not names:
        raise UsageError("name the counts to use with --columns, such as a flow or an observation")
    return names


def _with_starts(runs: Frame) -> Frame:
    """Runs of counts alone, as a simulator would write them: with a `time`, and a first row that counts nothing."""
    days = time_axis(runs).values
    begins_run = np.r_[True, (np.diff(sortable(runs["run"])) != 0) | (np.diff(days) <= 0)]
    if len(steps := np.unique(np.diff(days)[~begins_run[1:]])) > 1:
        raise EpitkError("--period needs runs whose dates are evenly spaced")
    rows = np.repeat(np.arange(len(runs)), 1 + begins_run)
    is_added = np.r_[np.diff(rows) == 0, False]
    days = days[rows] - is_added * steps.max(initial=1)
    return runs.take(rows).assign({"time": days, "date": to_dates(days)})


def _weeks(runs: Frame, period: str, columns: Sequence[str]) -> Frame:
    """Only weeks that the rows cover exactly. A row counts what happened since the one before it."""
    if "time" not in runs:
        return _weeks(_with_starts(runs), period, columns).without(["time"])
    times, run = numbers(runs, "time"), sortable(runs["run"])
    part_of_day = (times + 1e-9) % 1 - 1e-9
    moments = time_axis(runs.select(["date"])).values + part_of_day
    days = np.ceil(moments - 1e-9)
    ends = days + (WEEK_ENDS[period] - days) % 7  # of each row's week
    begins_run = np.r_[True, (np.diff(run) != 0) | (np.diff(times) <= 0)]
    starts = np.flatnonzero(begins_run | np.r_[True, np.diff(ends) != 0])
    lasts = np.r_[starts[1:], len(runs)] - 1
    whole = (
        ~begins_run[starts]
        & (np.abs(moments[lasts] - ends[lasts]) < 1e-6)
        & (np.abs(moments[starts - 1] + 7 - ends[lasts]) < 1e-6)
    )
    sums = {name: np.add.reduceat(numbers(runs, name), starts) for name in columns}
    return runs.take(lasts).assign({**sums, "date": to_dates(ends[lasts])}).take(whole)


def weekly(chunks: Iterable[Frame], period: str, columns: Sequence[str]) -> Iterator[Frame]:
    held, found = list[Frame](), 0
    for chunk in itertools.chain(chunks, [None]):
        if chunk is not None and not {"run", "date"} <= set(chunk):
            raise EpitkError("--period needs runs with a `date`; give the simulator a --start date")
        runs = concat([*held, *([] if chunk is None else [chunk])])
        # The last run may go on in the next chunk.
        run = sortable(runs["run"])
        cut = len(runs) if chunk is None else int(np.flatnonzero(np.r_[True, np.diff(run) != 0])[-1])
        held = [runs.take(slice(cut, None))]
        if cut and len(weeks := _weeks(runs.take(slice(cut)), period, columns)):
            found += 1
            yield weeks
    if not found:
        raise EpitkError(f"the runs' rows cover no whole week of the kind {period}; simulate by day, with --every 1")
