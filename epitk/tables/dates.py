"""Dates as people and spreadsheets write them.

Cells are sorted by shape (`1/22/20` and `01/02/2020` differ), and each shape is read one way throughout.
Where that leaves a choice, the run of dates decides: a daily or weekly series has no month-long jumps.
"""

import functools
import itertools
import re
from collections.abc import Sequence
from datetime import date, timedelta
from typing import Any

import numpy as np

from epitk.errors import EpitkError, log
from epitk.tables.frame import DATE, Frame, as_text, is_date
from epitk.tables.numbers import MISSING

_MONTHS = {
    name: number
    for number, names in enumerate(
        [
            "jan january januar janvier janv enero ene gennaio gen janeiro januari jänner",
            "feb february februar février févr fév febrero febbraio fevereiro fev februari",
            "mar march märz mär mrz mars marzo março maart mrt",
            "apr april avril avr abril abr aprile",
            "may mai mayo maggio mag maio mei maj",
            "jun june juni juin junio giugno giu junho",
            "jul july juli juillet juil julio luglio lug julho",
            "aug august août agosto ago augustus augusti",
            "sep sept september septembre septiembre settembre set setembro",
            "oct october oktober okt octobre octubre ottobre ott outubro out",
            "nov november novembre noviembre novembro",
            "dec december dezember dez décembre déc diciembre dic dicembre dezembro",
        ],
        start=1,
    )
    for name in names.split()
}
_CLOCK = re.compile(r"[t ,]+\d{1,2}:\d\d(:\d\d(\.\d+)?)?\s*([ap]m)?\s*(z|utc|gmt|[+-]\d\d(:?\d\d)?)?$")
_WEEKDAY = re.compile(r"^(mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,?\s+")
_THREE = re.compile(r"x?(\d{1,4})([-/._ ]) ?(\d{1,2})\2 ?(\d{1,4})\.?")
_MOST_WAYS = 3  # of reading, in one column
_SERIAL_ZERO = date(1899, 12, 30)  # the day 0 of spreadsheets

# The shape of a cell, and its date under each way to read that shape.
Readings = tuple[str, dict[str, date | None]]


def full_year(year: int) -> int:
    """Two digits stand for 1969 to 2068, as in POSIX."""
    if year > 99:
        return year
    return year + (2000 if year < 69 else 1900)


def _date(year: int, month: int, day: int) -> date | None:
    try:
        return date(full_year(year), month, day)
    except ValueError:
        return None


def _certain(day: date | None) -> Readings | None:
    # A spreadsheet that took 2/1/20 for 2 January writes a date that looks certain, and is swapped.
    return ("certain", {"as written": day, "swapped": _date(day.year, day.day, day.month)}) if day else None


@functools.lru_cache(1 << 14)
def _readings(label: str) -> Readings | None:
    text = _WEEKDAY.sub("", _CLOCK.sub("", label.strip().casefold()[:60]))
    if match := _THREE.fullmatch(text):
        first, mark, second, third = match.groups()
        a, b, c = int(first), int(second), int(third)
        if len(first) == 4:
            return _certain(_date(a, b, c))
        if len(first) > 2 or len(third) not in (2, 4):
            return None
        ways = {"dmy": _date(c, b, a), "mdy": _date(c, a, b), "ymd": _date(a, b, c) if c < 100 else None}
        shape = f"{mark}{len(third)}"
        return (shape, ways) if any(ways.values()) else None
    if re.fullmatch(r"(1[6-9]|2[01])\d{6}", text):
        return _certain(_date(int(text[:4]), int(text[4:6]), int(text[6:])))
    if re.fullmatch(r"[2-6]\d{4}([.,]\d+)?", text):
        return _certain(_SERIAL_ZERO + timedelta(int(text[:5])))
    if match := re.fullmatch(r"(\d{4})-?w(\d\d?)(?:-?([1-7]))?", text):
        try:
            return _certain(date.fromisocalendar(int(match[1]), int(match[2]), int(match[3] or 7)))
        except ValueError:
            return None
    if match := re.fullmatch(r"(\d{4})\s?[年년]\s?(\d\d?)\s?[月월]\s?(\d\d?)\s?[日일]", text):
        return _certain(_date(*map(int, match.groups())))
    words = [w for w in re.findall(r"[^\W\d_]+", text) if w not in ("st", "nd", "rd", "th", "of", "de")]
    digits = re.findall(r"\d+", text)
    if len(words) == 1 and words[0] in _MONTHS and len(digits) == 2:
        year, day = digits if len(digits[0]) == 4 else digits[::-1]
        if len(year) in (2, 4) and len(day) <= 2:
            return _certain(_date(int(year), _MONTHS[words[0]], int(day)))
    return None


def month_number(name: str) -> int | None:
    return _MONTHS.get(name.casefold())


def looks_like_date(label: str) -> bool:
    return _readings(label) is not None


def _longest_gap(days: Sequence[date]) -> int:
    return max(((b - a).days for a, b in itertools.pairwise(sorted(days))), default=0)


def _ways(shape: str, cells: list[dict[str, date | None]], order: str | None) -> list[str]:
    """The ways to read a shape that fit all its cells."""
    possible = [way for way in cells[0] if all(cell[way] for cell in cells)]
    if shape == "certain":
        return possible
    if order:
        return [way for way in possible if way == order]
    if shape[0] == "." and "dmy" in possible:  # no convention puts the month first between dots
        return ["dmy"]
    return [way for way in possible if way != "ymd"] or possible


def _resolve(cells: list[Readings], labels: Sequence[str], order: str | None, where: str) -> list[date]:
    shapes = list(dict.fromkeys(shape for shape, _ in cells))
    if shapes in ([], ["certain"]):
        return [ways["as written"] for _, ways in cells]  # type: ignore[misc]
    options = [_ways(shape, [ways for s, ways in cells if s == shape], order) for shape in shapes]
    example = next(label for label, (shape, _) in zip(labels, cells, strict=True) if shape != "certain")
    if not all(options) or len(shapes) > 6:
        asked = f"--date-order {order} does not fit" if order else "no one order of day and month fits"
        raise EpitkError(f"{where}: {asked} all dates like `{example}`; write them one way, best as 2020-03-25")
    # Each run of dates that the cells could be, with the fewest ways of reading that give it.
    runs: dict[tuple[Any, ...], set[str]] = {}
    for choice in itertools.product(*options):
        days = tuple(ways[choice[shapes.index(shape)]] for shape, ways in cells)
        used = set(choice) - {"as written"}
        if len(used) <= _MOST_WAYS and (days not in runs or len(used) < len(runs[days])):
            runs[days] = used
    best, *others = sorted(runs, key=_longest_gap)
    if not others:
        return list(best)
    monthly = any(all(day.day == 1 for day in days) for days in others)
    gap = _longest_gap(best)
    if len(set(best)) > 2 and gap <= 14 and _longest_gap(others[0]) > 2 * gap and not monthly:
        log.info("%s: told day from month by the run of dates, %s to %s", where, min(best), max(best))
        return list(best)
    uniform = [days for days, used in runs.items() if len(used) == 1]
    if len(uniform) == 1 and (order or _longest_gap(uniform[0]) <= 2 * gap):
        return list(uniform[0])
    raise EpitkError(f"{where}: cannot tell day from month in dates like `{example}`; pass --date-order dmy|mdy")


def parse_dates(labels: Sequence[str], order: str | None, where: str) -> np.ndarray:
    """Each label's date; NaT for one that is missing or no date."""
    readings = [_readings(label) for label in labels]
    rows = [k for k, reading in enumerate(readings) if reading]
    days = np.full(len(labels), np.datetime64("NaT"), DATE)
    days[rows] = _resolve([r for r in readings if r], [labels[k] for k in rows], order, where)
    return days


def dates(frame: Frame, name: str) -> np.ndarray:
    """A column as dates, or an error that names the first cell that is not one."""
    column = frame[name]
    if isinstance(column, np.ndarray) and is_date(column):
        return column
    text, where = as_text(column).compact(), f"{frame.source}, column `{name}`"
    days = parse_dates(text.labels, frame.dialect.date_order, where)
    for code in np.flatnonzero(np.isnat(days)).tolist():
        if (label := text.labels[code]).casefold() not in MISSING:
            row = int(np.argmax(text.codes == code)) + 1
            advice = "write it as 2020-03-25" + ", or empty the cell if the row has none" * label[0].isalpha()
            raise EpitkError(f"{where}, row {row}: `{label[:60]}` is not a date; {advice}")
    return days[text.codes]


def date_headers(table: Frame) -> tuple[list[str], np.ndarray]:
    headers = [name for name in table if looks_like_date(name)]
    days = parse_dates(headers, table.dialect.date_order, f"{table.source}, header")
    if len(np.unique(days)) < len(days):
        raise EpitkError(
            f"{table.source} has two columns for one date; if day and month are mixed up, pass --date-order"
        )
    return headers, days
