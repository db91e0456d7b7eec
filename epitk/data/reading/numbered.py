"""Weeks, months, quarters and years given by number or name, turned into the dates of their last days."""

import contextlib
import re
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from epitk.data.reading.cells import holds_dates
from epitk.data.reading.description import Findings, Role, Stated, option
from epitk.data.reading.words import MEASURED, says, says_only, words
from epitk.errors import EpitkError, log
from epitk.tables.dates import dates, full_year, month_number
from epitk.tables.frame import Frame, Text, as_text, cell, plain_name
from epitk.tables.groups import count_groups
from epitk.tables.numbers import MISSING
from epitk.tables.periods import LAST_DAY, WEEK_ENDS, Spacing, first_day, last_day
from epitk.tables.times import to_days

_PLAIN_WEEK = re.compile(r"(epi|iso|mmwr|year)?_?week")
_YEAR_FIRST = re.compile(r"(1[6-9]\d\d|2[01]\d\d)\D{0,5}(\d\d?)\D{0,2}")
_YEAR_LAST = re.compile(r"\D{0,8}(\d\d?)\D{1,4}(1[6-9]\d\d|2[01]\d\d)")
_QUARTER = re.compile(r"(\d{4})\W?[qt]([1-4])|[qt]([1-4])\W?(\d{4})")
_WEEK_MARK = re.compile(r"\d\W?(w|s|kw|se|ew)\W?\d|^(w|s|kw|se|ew)\W?\d", re.IGNORECASE)
_NO_EVIDENCE = "by default"
_SYSTEMS = {"isoweek": "ISO", "mmwr": "MMWR"}


class Numbered(NamedTuple):
    days: np.ndarray
    columns: list[str]  # that they were made from, with the finest period last
    spacing: Spacing


# Reads one column as a kind of period, or gives None if it is not that.
_Reader = Callable[[Frame, str, Stated, Findings], Numbered | None]


def _year_and_number(label: str) -> tuple[float, float] | None:
    """From 202053, 2020-W53, 53/2020 or Mar 2020. The year is NaN for 53, W53 or March."""
    text = label.casefold()
    if match := _YEAR_FIRST.fullmatch(text):
        return int(match[1]), int(match[2])
    if match := _YEAR_LAST.fullmatch(text):
        return int(match[2]), int(match[1])
    parts = re.findall(r"[^\W\d_]+|\d+", text)
    digits, letters = [p for p in parts if p.isdecimal()], [p for p in parts if not p.isdecimal() and p != "de"]
    if len(letters) == 1 and (month := month_number(letters[0])) and [len(d) for d in digits] in ([], [2], [4]):
        return full_year(int(digits[0])) if digits else np.nan, month
    if sorted(map(len, digits)) in ([1, 4], [2, 4]) and any(says(word, "week") for word in letters):
        return max(map(int, digits)), min(map(int, digits))
    return (np.nan, int(digits[0])) if len(digits) == 1 and len(digits[0]) <= 2 and len(letters) <= 1 else None


def _parsed(table: Frame, name: str) -> tuple[np.ndarray, np.ndarray] | None:
    """Each row's year and number, if every cell has at least the number."""
    text = as_text(table[name]).compact()
    found = []
    for label in text.labels:
        if (pair := (np.nan, np.nan) if label.casefold() in MISSING else _year_and_number(label)) is None:
            return None
        found.append(pair)
    years, numbers = np.array(found, float)[text.codes].T
    return None if np.isnan(numbers).all() else (years, numbers)


def _years(table: Frame, name: str) -> np.ndarray | None:
    text = as_text(table[name]).compact()
    if not any(text.labels) or not all(re.fullmatch(r"(1[6-9]|2[01])\d\d|", label) for label in text.labels):
        return None
    return np.array([float(label or "nan") for label in text.labels])[text.codes]


def _named(table: Frame, unit: str) -> list[str]:
    """The columns named for this unit. `cases_per_week` is none of them."""
    counted = [hint for hint in MEASURED if hint not in ("event", "tally", "new")]
    return [name for name in table if says(name, unit) and not says(name, *counted)]


def _over_new_year(name: str, years: np.ndarray, weeks: np.ndarray) -> np.ndarray:
    """A season runs from week 40, say, through 52 and on from 1. Its later weeks are in the year after."""
    same_year, begins = years[1:] == years[:-1], np.nan
    if (same_year & (weeks[:-1] >= 52) & (weeks[1:] == 1)).any():
        begins = weeks[0]
    elif (same_year & (weeks[1:] >= 52) & (weeks[:-1] == 1)).any():
        begins = weeks[-1]
    turns = years[1:][~same_year & (np.abs(np.diff(weeks)) >= 51)]  # as the calendar's years do
    if not 20 < begins < 52 or len(turns):
        return years
    log.warning("`%s` runs over New Year, so the weeks before %g are taken to be in the year after", name, begins)
    return years + (weeks < begins)


def _with_year(table: Frame, name: str) -> tuple[np.ndarray, np.ndarray, list[str]] | None:
    """The years and numbers of a column of weeks or months, and the columns that give them."""
    if (parsed := _parsed(table, name)) is None:
        return None
    years, numbers = parsed
    if not np.isnan(years).all():
        return years, numbers, [name]
    # A week belongs to the year of its own system, which around New Year is not the calendar's.
    for year in sorted(_named(table, "year"), key=lambda year: not {"epi", "iso", "mmwr"} & set(words(year))):
        if year != name and (given := _years(table, year)) is not None:
            return _over_new_year(name, given, numbers), numbers, [year, name]
    for season in (other for other in table if isinstance(table[other], Text) and other != name):
        text = as_text(table[season]).compact()
        if all(re.fullmatch(r"(19|20)\d\d[-/–](\d\d)?\d\d", label) for label in text.labels):
            first_years = np.array([float(label[:4]) for label in text.labels])[text.codes]
            if (years := _over_new_year(name, first_years, numbers)) is not first_years:
                return years, numbers, [season, name]
    return None


def _week_ends(years: np.ndarray, weeks: np.ndarray, system: str) -> np.ndarray:
    """In both systems week 1 is the one that holds 4 January."""
    fourth = first_day(12 * (np.nan_to_num(years, nan=1970) - 1970)) + 3
    return np.where(years == years, fourth + (WEEK_ENDS[system] - fourth) % 7 + 7 * (weeks - 1), np.nan)


def _impossible_weeks(years: np.ndarray, weeks: np.ndarray, system: str) -> np.ndarray:
    return (weeks < 1) | (_week_ends(years, weeks, system) >= _week_ends(years + 1, np.ones(len(years)), system))


def _holds_each_date(ends: np.ndarray, days: np.ndarray) -> bool:
    return bool(((days <= ends) & (days > ends - 7)).all())


def _week_system(table: Frame, name: str, years: np.ndarray, weeks: np.ndarray, stated: Stated) -> tuple[str, str]:
    """ISO or MMWR, and why. The two give a week 53 to different years."""
    if stated.period in WEEK_ENDS:
        return stated.period, "stated"
    for other in (other for other in table if other != name and holds_dates(table, other)):
        with contextlib.suppress(EpitkError):  # a column that is only carried along may have its faults
            days = to_days(dates(table, other))
            if len(fits := [s for s in _SYSTEMS if _holds_each_date(_week_ends(years, weeks, s), days)]) == 1:
                return fits[0], f"they hold the dates in `{other}`"
    for system, word in (("mmwr", "mmwr"), ("isoweek", "iso")):
        if word in name.casefold():
            return system, "by its name"
    if _impossible_weeks(years, weeks, "isoweek").any() and not _impossible_weeks(years, weeks, "mmwr").any():
        return "mmwr", "it has a week 53 that ISO lacks"
    if _impossible_weeks(years, weeks, "mmwr").any():
        return "isoweek", "it has a week 53 that MMWR lacks"
    iso, mmwr = (np.diff(np.unique(_week_ends(years, weeks, system)[weeks > 0])) for system in _SYSTEMS)
    if (mmwr == 7).all() and not (iso == 7).all():
        return "mmwr", "it lacks a week 53 that ISO has"
    return "isoweek", _NO_EVIDENCE


def _weeks(table: Frame, name: str, stated: Stated, findings: Findings) -> Numbered | None:
    if (found := _with_year(table, name)) is None:
        return None
    years, weeks, used = found
    system, why = _week_system(table, name, years, weeks, stated)
    if (wrong := _impossible_weeks(years, weeks, system)).any():
        row = np.argmax(wrong)
        other = "isoweek" if system == "mmwr" else "mmwr"
        fits = not _impossible_weeks(years, weeks, other).any()
        raise EpitkError(
            f"{table.source}, row {row + 1}: {years[row]:g} has no week {weeks[row]:g}; "
            + (f"--period {other} reads {_SYSTEMS[other]} weeks" if fits else "correct it, or the row's year")
        )
    if why == _NO_EVIDENCE:
        log.warning("took `%s` as ISO weeks, which end on Sunday; if they end on Saturday, pass --period mmwr", name)
    else:
        log.info("took `%s` as %s weeks (%s), each dated by its last day", name, _SYSTEMS[system], why)
    pin = option("--date-column", name, *([] if stated.period else ["--period", system]))
    findings.column(name, Role.DATE, f"{_SYSTEMS[system]} weeks: {why}", pin)
    return Numbered(_week_ends(years, weeks, system), used, Spacing(7))


def _month_ends(years: np.ndarray, months: np.ndarray) -> np.ndarray:
    count = 12 * (years - 1970) + months - 1
    return np.where(count == count, last_day(np.nan_to_num(count)), np.nan)


def _months(table: Frame, name: str, stated: Stated, findings: Findings) -> Numbered | None:
    """With a column of days beside them, they make whole dates."""
    if (found := _with_year(table, name)) is None:
        return None
    years, months, used = found
    if ((months < 1) | (months > 12)).any():
        return None
    ends, pin = _month_ends(years, months), option("--date-column", name)
    for day in (other for other in table if says_only(other, "day")):
        if (parsed := _parsed(table, day)) is not None:
            _, day_of_month = parsed
            days = _month_ends(years, months - 1) + day_of_month
            if (wrong := (day_of_month < 1) | (days > ends)).any():
                row = np.argmax(wrong)
                raise EpitkError(f"{table.source}, row {row + 1}: that month has no day {day_of_month[row]:g}")
            log.info("made the dates of %s", ", ".join(f"`{part}`" for part in [*used, day]))
            findings.column(name, Role.DATE, f"months, with the days in `{day}`", pin)
            return Numbered(days, [day, *used], Spacing(1))
    log.info("took `%s` as months, each dated by its last day", name)
    findings.column(name, Role.DATE, "months", pin)
    return Numbered(ends, used, Spacing(1, LAST_DAY))


def _quarters(table: Frame, name: str, stated: Stated, findings: Findings) -> Numbered | None:
    text = as_text(table[name]).compact()
    matches = [match for label in text.labels if (match := _QUARTER.fullmatch(label.casefold()))]
    if len(matches) < len(text.labels):
        return None
    years, quarters = np.array([(m[1] or m[4], m[2] or m[3]) for m in matches], float)[text.codes].T
    log.info("took `%s` as quarters, each dated by its last day", name)
    findings.column(name, Role.DATE, "quarters", option("--date-column", name))
    return Numbered(_month_ends(years, 3 * quarters), [name], Spacing(3, LAST_DAY))


def _whole_years(table: Frame, name: str, stated: Stated, findings: Findings) -> Numbered | None:
    if (years := _years(table, name)) is None:
        return None
    log.info("took `%s` as years, each dated by its last day", name)
    findings.column(name, Role.DATE, "years")
    return Numbered(_month_ends(years, np.full(len(years), 12)), [name], Spacing(12, LAST_DAY))


def _carry_their_year(table: Frame, marked_as_weeks: bool) -> list[str]:
    """Text such as 2020-03 or 2020-S12 tells what it is under any name."""
    return [
        name
        for name, column in table.columns.items()
        if isinstance(column, Text)
        and re.search(r"\d{4}\D|\D\d{4}", first := next(filter(None, column.labels), ""))
        and bool(_WEEK_MARK.search(first) or says(first, "week")) == marked_as_weeks
        and (marked_as_weeks or not says(name, "week", "code", "stratum"))
    ]


def _rival_weeks(table: Frame, dated: Sequence[str], stated: Stated) -> list[str]:
    """Beside a column of dates, week numbers serve only if they tell as much. MMWR's are written like ISO's."""
    could_be_mmwr = stated.period == "mmwr" or re.search("epi|mmwr", dated[0], re.IGNORECASE)
    if could_be_mmwr and dated[0] in _carry_their_year(table, marked_as_weeks=True):
        return [dated[0]]
    if "date" in table:
        return []
    most = max(count_groups(table, [name]) for name in dated)
    weeks = [name for name in table if _PLAIN_WEEK.fullmatch(plain_name(name)) and name not in dated]
    return [name for name in weeks[:1] if count_groups(table, [name, *_named(table, "year")]) >= most]


def _attempts(table: Frame, told: str | None, stated: Stated) -> list[tuple[_Reader, str]]:
    """Without a column of dates: each way to read a column as periods, the likeliest first."""
    weeks = list(dict.fromkeys([*_carry_their_year(table, marked_as_weeks=True), *_named(table, "week")]))
    months = list(dict.fromkeys([*_named(table, "month"), *_carry_their_year(table, marked_as_weeks=False)]))
    unnamed = told or next((name for name in table if plain_name(name) == "period"), None)
    if unnamed and unnamed not in weeks and re.fullmatch(r"\d{6}", cell(table[unnamed], 0)):
        # 202103 under a name that does not say: months if no number is over 12.
        labels = as_text(table[unnamed]).labels
        if not all(int(label[-2:]) <= 12 for label in labels if label.isdecimal()):
            weeks.append(unnamed)
        elif unnamed not in months:
            months.append(unnamed)

    if told:  # --date-column alone keeps years as plain times, for models whose unit is the year
        years = stated.having(Role.DATE) + ([told] if stated.period == "year" else [])
    elif any(plain_name(name) in ("time", "t", "day", "days") or name in weeks for name in table):
        years = []  # there is something finer
    else:
        years = _named(table, "year") + (["date"] if "date" in table else [])

    by_week: list[tuple[_Reader, str]] = [(_weeks, name) for name in weeks]
    longer: list[tuple[_Reader, str]] = []
    if told or "time" not in table:
        longer += [(read, name) for read in (_quarters, _months) for name in months]
    longer += [(_whole_years, name) for name in years]
    makes_dates = bool(months) and any(says_only(name, "day") for name in table)
    return longer + by_week if makes_dates else by_week + longer


def numbered_periods(table: Frame, dated: Sequence[str], stated: Stated, findings: Findings) -> Numbered | None:
    """None where a column of dates, one of `dated`, serves better or no column gives periods."""
    told = stated.date or next(iter(stated.having(Role.DATE)), None)
    attempts: list[tuple[_Reader, str]]
    if told in dated or (dated and not told):
        attempts = [(_weeks, name) for name in _rival_weeks(table, [told] if told else dated, stated)]
    else:
        attempts = _attempts(table, told, stated)
    for read, name in attempts:
        if told in (None, name) and (found := read(table, name, stated, findings)):
            for other in found.columns[:-1]:
                findings.column(other, Role.DATE, f"a part of the date, with `{name}`", pin="")
            return found
    return None
