"""How the rows of a series are spaced: so many days or units of time apart, or so many calendar months."""

from dataclasses import dataclass

import numpy as np

from epitk.tables.frame import DATE
from epitk.tables.times import Axis

# The day that ends each kind of week, as days since Thursday 1970-01-01, modulo 7.
WEEK_ENDS = {"isoweek": 3, "mmwr": 2}
MONTHS_IN = {"month": 1, "year": 12}
LAST_DAY = 31  # as a day of the month: the last, however long the month is


def month_of(days: np.ndarray) -> np.ndarray:
    """Months since January 1970, from days since its first."""
    return np.asarray(days).astype(np.int64).astype(DATE).astype("datetime64[M]").astype(np.int64)


def first_day(months: np.ndarray) -> np.ndarray:
    return np.asarray(months).astype(np.int64).astype("datetime64[M]").astype(DATE).astype(np.int64).astype(float)


def last_day(months: np.ndarray) -> np.ndarray:
    return first_day(months + 1) - 1


def period_end(days: np.ndarray, period: str) -> np.ndarray:
    """The last day of the week, month or year that holds each day."""
    if period in WEEK_ENDS:
        return days + (WEEK_ENDS[period] - days) % 7
    length = MONTHS_IN[period]
    return last_day(month_of(days) // length * length + length - 1)


def period_start(days: np.ndarray, period: str) -> np.ndarray:
    if period in WEEK_ENDS:
        return period_end(days, period) - 6
    length = MONTHS_IN[period]
    return first_day(month_of(days) // length * length)


@dataclass(frozen=True)
class Spacing:
    """Rows `step` apart. With a `day_of_month`, the step is in months and each row falls on that day."""

    step: float
    day_of_month: int | None = None

    @property
    def in_months(self) -> bool:
        return self.day_of_month is not None

    @property
    def days(self) -> float:
        """The mean length of a step."""
        return self.step * 365.25 / 12 if self.in_months else self.step

    def __str__(self) -> str:
        if self.in_months:
            return {1: "monthly", 3: "quarterly", 12: "yearly"}[round(self.step)]
        return {1.0: "daily", 7.0: "weekly"}.get(self.step, f"{self.step:g} apart")

    def steps(self, first: float, times: np.ndarray) -> np.ndarray:
        """How many steps each of `times` lies after `first`."""
        if self.in_months:
            return (month_of(times) - month_of(np.array(first))) / self.step
        return (times - first) / self.step

    def after(self, times: np.ndarray | float, steps: np.ndarray | int) -> np.ndarray:
        """The times that lie `steps` after `times`."""
        if self.day_of_month is None:
            return np.round(times + self.step * np.asarray(steps), 10)
        months = month_of(np.asarray(times)) + round(self.step) * steps
        return np.minimum(first_day(months) + self.day_of_month - 1, last_day(months))


def usual_step(axis: Axis) -> float:
    """Of times in order: a day or a week if they are dates, and otherwise the step that fits them."""
    gaps = np.diff(axis.values)
    if axis.dated:
        is_weekly = (len(gaps) > 1 and not (gaps % 7).any()) or list(gaps) == [7]
        return 7.0 if is_weekly else 1.0
    if not (axis.values % 1).any():
        return float(np.gcd.reduce(gaps.astype(np.int64))) or 1.0
    return float(gaps.min()) if len(gaps) else 1.0


def monthly_spacing(days: np.ndarray) -> Spacing | None:
    """Of distinct dates in order, if each ends a month or all fall on one day of the month."""
    if len(days) < 2 or np.diff(days).min() < 28:
        return None
    months = month_of(days)
    day_of_month = days - first_day(months) + 1
    if (days == last_day(months)).all():
        day = LAST_DAY
    elif len(days) > 2 and (day_of_month == day_of_month[0]).all():
        day = int(day_of_month[0])
    else:
        return None
    gaps = np.diff(months)
    if not (gaps % 12).any():
        return Spacing(12, day)
    return Spacing(3 if len(gaps) > 1 and not (gaps % 3).any() else 1, day)


def spacing_of(axis: Axis) -> Spacing:
    """Of distinct times in order."""
    return (monthly_spacing(axis.values) if axis.dated else None) or Spacing(usual_step(axis))
