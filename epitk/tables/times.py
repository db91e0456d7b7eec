"""Times in options and tables: a number on the model's own axis, or a calendar date."""

import math
import re
from dataclasses import dataclass
from datetime import date, datetime

import numpy as np

from epitk.errors import EpitkError, UsageError
from epitk.tables.dates import dates
from epitk.tables.frame import DATE, Column, Frame, cell_text
from epitk.tables.numbers import numbers

Time = float | date
TimeLike = float | date | str
ISO_DATE = re.compile(r"\d{4}-\d\d?-\d\d?", re.ASCII)
_EPOCH = date(1970, 1, 1)


def parse_time(value: TimeLike, option: str) -> Time:
    if isinstance(value, date):
        return value.date() if isinstance(value, datetime) else value
    text = str(value).strip()
    try:
        if ISO_DATE.fullmatch(text):
            return date(*map(int, text.split("-")))
        if math.isfinite(number := float(text)):
            return number
    except ValueError:
        pass
    raise UsageError(f"{option}: `{text[:60]}` is neither a number nor a date such as 2020-03-25")


def day_number(day: date) -> float:
    return float((day - _EPOCH).days)


@dataclass(frozen=True)
class Axis:
    """The rows of a table in time. Dates are held as days since 1970."""

    values: np.ndarray
    dated: bool

    @property
    def name(self) -> str:
        return "date" if self.dated else "time"

    def column(self, values: np.ndarray) -> Column:
        return to_dates(values) if self.dated else values

    def show(self, value: float) -> str:
        return str(to_dates(np.array([value]))[0]) if self.dated else f"time {cell_text(value)}"

    def locate(self, value: TimeLike, option: str) -> float:
        time = parse_time(value, option)
        if isinstance(time, date) != self.dated:
            kind = "dates" if self.dated else "numbers"
            raise UsageError(f"{option} {value}: the table's times are {kind}, so give {kind} here too")
        return day_number(time) if isinstance(time, date) else time


def to_dates(days: np.ndarray) -> np.ndarray:
    known = np.isfinite(days)
    whole = np.floor(np.where(known, days, 0) + 1e-9).astype(np.int64)
    return np.where(known, whole.astype(DATE), np.datetime64("NaT"))


def to_days(column: np.ndarray) -> np.ndarray:
    return np.where(np.isnat(column), np.nan, column.astype(np.int64))


def time_axis(frame: Frame) -> Axis:
    """The `date` column, or else `time`."""
    if "date" in frame:
        axis = Axis(to_days(dates(frame, "date")), True)
    elif "time" in frame:
        axis = Axis(numbers(frame, "time"), False)
    else:
        raise EpitkError(f"{frame.source} has no `date` or `time` column; rename one, or pass it through epi-clean")
    if not np.isfinite(axis.values).all():
        row = int(np.argmin(np.isfinite(axis.values))) + 1
        raise EpitkError(f"{frame.source}, row {row}: the {axis.name} is missing")
    return axis


def in_time_order(frame: Frame) -> tuple[Frame, Axis]:
    """One series, sorted, with no time twice."""
    axis = time_axis(frame)
    order = np.argsort(axis.values, kind="stable")
    values = axis.values[order]
    if (twice := np.flatnonzero(np.diff(values) == 0)).size:
        raise EpitkError(
            f"{frame.source} has more than one row for {axis.show(values[twice[0]])}; "
            "name the column that tells the series apart with --by"
        )
    return frame.take(order), Axis(values, axis.dated)
