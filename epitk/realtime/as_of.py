"""`--as-of` and `--until`: the days from which the data are looked at, and how far ahead."""

import re
from datetime import date

import numpy as np

from epitk.errors import UsageError
from epitk.tables.times import Axis, TimeLike, day_number, parse_time

_RANGE = re.compile(r"(?P<first>.+?)\.\.(?P<last>.+?)(?::\s*(?P<step>[1-9]\d{0,5}))?\s*")
_MOST_STEPS = 20_000


def day_of(value: TimeLike, option: str) -> float:
    if not isinstance(time := parse_time(value, option), date):
        raise UsageError(f"{option} takes a date such as 2021-10-01, not `{value}`")
    return day_number(time)


def as_of_days(as_of: TimeLike, usual_step: int, dated: bool = True) -> np.ndarray:
    """From `DATE`, or `FROM..TO:STEP` with both ends included and the step in days."""
    read = day_of if dated else Axis(np.zeros(0), False).locate
    if not (match := _RANGE.fullmatch(str(as_of))):
        return np.array([read(as_of, "--as-of")])
    first, last = read(match["first"], "--as-of"), read(match["last"], "--as-of")
    step = int(match["step"] or usual_step)
    if not 0 <= (last - first) / step < _MOST_STEPS:
        raise UsageError(f"--as-of {as_of}: FROM..TO:STEP must go forwards, in at most {_MOST_STEPS:,} steps")
    return np.arange(first, last + 1, step)


def until_day(until: TimeLike, origin: float, axis: Axis) -> float:
    """From a time on `axis`, or `+N` days after `origin`."""
    if str(until).startswith("+") and isinstance(days := parse_time(until, "--until"), float):
        return origin + days
    return axis.locate(until, "--until")
