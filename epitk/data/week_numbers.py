"""Weeks given by number, as `year` and `week` or as 202053, turned into the dates of their last days."""

import re

import numpy as np

from epitk.errors import EpitkError, log
from epitk.tables.frame import Frame, is_number, plain_name
from epitk.tables.numbers import numbers
from epitk.tables.times import to_dates


def _end_of_first_week(years: np.ndarray, last_day: int) -> np.ndarray:
    """In both systems week 1 is the one that holds 4 January."""
    fourth = (years.astype(np.int64) - 1970).astype("datetime64[Y]").astype("datetime64[D]").astype(np.int64) + 3
    return fourth + (last_day - fourth) % 7


def numbered_weeks(table: Frame, told: str | None, period: str | None) -> Frame:
    """Any other table stays as it is."""
    names = [n for n in table if re.fullmatch(r"(epi|iso|mmwr|year)?_?week", plain_name(n)) and is_number(table[n])]
    if not names or told not in (None, names[0]) or "date" in table:
        return table
    year = next((n for n in table if re.fullmatch(r"(epi|iso|mmwr)?_?year", plain_name(n))), None)
    weeks = numbers(table, names[0])
    if (weeks > 150_000).all() and (weeks < 250_000).all():
        years, weeks = np.divmod(weeks, 100)
    elif year:
        years = np.nan_to_num(numbers(table, year))
    else:
        return table
    mmwr = period == "mmwr" or "mmwr" in names[0].casefold()
    days = _end_of_first_week(years, 2 if mmwr else 3) + 7 * (weeks - 1)
    for row in np.flatnonzero(
        ~((weeks >= 1) & (weeks % 1 == 0) & (years > 1000) & (days < _end_of_first_week(years + 1, 2 if mmwr else 3)))
    )[:1]:
        raise EpitkError(
            f"{table.source}, row {row + 1}: {years[row]:g} has no week {weeks[row]:g}; --period mmwr reads MMWR weeks"
        )
    log.info("took `%s` as %s", names[0], "MMWR weeks" if mmwr else "ISO weeks; --period mmwr reads MMWR weeks")
    return table.without([year or "", names[0]]).assign({told or "date": to_dates(days)})
