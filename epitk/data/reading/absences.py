"""What it means that a date has no row: nothing happened, or nothing is known."""

from collections.abc import Mapping

import numpy as np

from epitk.data.reading.description import Findings, Role, Stated
from epitk.data.reading.measures import Rows
from epitk.errors import log
from epitk.tables.frame import Frame
from epitk.tables.numbers import numbers

# No day of none comes by chance between two days of this many.
_MANY = 40


def absent_is_zero(table: Frame, roles: Mapping[str, Role], rows: Rows, stated: Stated, findings: Findings) -> bool:
    """A table that lists only dates with events has many rows of 1, none of 0, and its gaps where counts are low."""
    if stated.absent or stated.gaps or Role.NEW not in roles.values():
        if stated.absent:
            findings.table("absent rows", "stated", f"--absent {stated.absent}")
        return stated.absent == "zero"
    after = np.flatnonzero(rows.gaps > 1)
    if not len(after):
        findings.table("absent rows", "there are none within a series", "--absent missing")
        return False
    names = [name for name, role in roles.items() if role in (Role.NEW, Role.LEVEL)]
    counts = np.array([numbers(table, name, counts=True)[rows.order] for name in names])
    events = np.fmax.reduce(np.abs(counts), axis=0)
    absent = int((rows.gaps[after] - 1).sum())
    zeros, ones = int((events == 0).sum()), int((events == 1).sum())
    beside = np.fmin(events[after], events[after - 1])  # the smaller count at the two ends of each gap
    is_weekly = rows.spacing.days == 1 and (rows.gaps == 7).sum() > 0.5 * np.isfinite(rows.gaps).sum()
    could_be = zeros <= 0.02 * min(absent, ones) and np.median(beside) <= 10 and not is_weekly
    is_zero = bool(could_be and min(absent, ones) >= 3 and np.median(beside) <= 5 and (beside < _MANY).all())
    evidence = f"{absent:,} are absent, {zeros:,} rows are 0 and {ones:,} are 1"
    findings.table("absent rows", evidence, f"--absent {'zero' if is_zero else 'missing'}")
    if is_zero:
        tell = log.info if min(absent, ones) >= 30 else log.warning
        tell("the table lists only dates with events (%s), so an absent one is 0; or pass --absent missing", evidence)
    elif could_be:
        log.warning("absent dates are taken as missing; if the table lists only dates with events, pass --absent zero")
    return is_zero
