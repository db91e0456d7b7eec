"""To one row for each date and series, from a column for each date or place or a row for each measure."""

import re
from collections.abc import Sequence

import numpy as np

from epitk.data.places import country
from epitk.data.reading.behaviour import Behaviour
from epitk.data.reading.cells import holds_numbers, is_plain_total, is_whole
from epitk.data.reading.description import Findings, Role, Stated
from epitk.data.reading.keys import Columns
from epitk.data.reading.measures import Rows
from epitk.data.reading.naming import is_count_name
from epitk.data.reading.pairs import find_pairs
from epitk.data.reading.places import is_place
from epitk.data.reading.words import COUNTED, says, says_only
from epitk.errors import EpitkError, enumerate_names, log
from epitk.tables.dates import date_headers, month_number
from epitk.tables.frame import Frame, Text, as_text, is_number, pick, plain_name, sortable
from epitk.tables.groups import group_columns, group_index
from epitk.tables.numbers import numbers

ALIKE = "no column is named as a measure, and all move alike"
_MOST_INDICATORS = 2000
_MEASURE_WORDS = (*COUNTED, "level", "ward", "rate", "cumulative")


def value_name(table: Frame, stated: Stated) -> str:
    """What a wide table counts: as told, or as its file's name says."""
    found = re.search("confirmed|deaths|recovered", table.source.rsplit("/", 1)[-1].casefold())
    return stated.name or next(iter(stated.counts), found[0] if found else "cases")


def _melted(table: Frame, headers: Sequence[str], name: str) -> Frame:
    """Each row once for each of `headers`, with that cell under `name`."""
    values = np.column_stack([numbers(table, header, counts=True) for header in headers])
    rest = table.without([*headers, *(other for other in table if is_plain_total(other))])
    return rest.take(np.repeat(np.arange(len(table)), len(headers))).assign({name: values.ravel()})


def _check_among(table: Frame, headers: Sequence[str]) -> None:
    between = list(table)[list(table).index(headers[0]) : list(table).index(headers[-1])]
    if odd := [other for other in between if other not in set(headers) and not is_plain_total(other)]:
        raise EpitkError(f"{table.source}: the header `{odd[0]}` stands among dates but is not one")


def _sums_of(table: Frame, headers: Sequence[str]) -> list[str]:
    """The other columns that hold each row's sum, whatever they are called."""
    sums = np.nansum([numbers(table, header, counts=True) for header in headers], axis=0)
    others = [name for name in table if name not in headers and is_number(table[name])]
    return [name for name in others if sums.any() and (numbers(table, name) == sums).all()]


def melt_dates(table: Frame, name: str, findings: Findings) -> Frame | None:
    """None unless there is a column for each date."""
    headers, days = date_headers(table)
    if len(headers) < 2:
        return None
    _check_among(table, headers)
    log.info("took the table to be wide: a column for each date from %s to %s, as `%s`", days.min(), days.max(), name)
    findings.table("layout", f"a column for each date from {days.min()} to {days.max()}", "--layout wide")
    return _melted(table, headers, name).assign({"date": np.tile(days, len(table))})


def melt_periods(table: Frame, name: str, findings: Findings) -> Frame | None:
    """A column for each year, for each month such as 2020-03, or for each month of the row's year."""
    kinds = {
        "year": lambda header: re.fullmatch(r"(19|20)\d\d", header),
        "month": lambda header: re.fullmatch(r"(19|20)\d\d[-/mM](0\d|1[0-2])", header) or month_number(header),
    }
    for unit, fits in kinds.items():
        headers = [header for header in table if fits(header)]
        if len(headers) > 2 and not any(says(other, "date", "day", "week", "month", unit) for other in table):
            _check_among(table, headers)
            log.info("took the table to be wide: a column for each %s, as `%s`", unit, name)
            findings.table("layout", f"a column for each {unit}", "--layout wide")
            periods = Text(np.tile(np.arange(len(headers), dtype=np.int32), len(table)), headers)
            sums = _sums_of(table, headers) if unit == "month" else []  # a year's sum is no count of each month
            return _melted(table.without(sums), headers, name).assign({unit: periods})
    return None


def _behave_alike(table: Frame, names: Sequence[str], rows: Rows) -> bool:
    """Places count the same thing, so their columns are all totals or none, and none is another's rises."""
    values = {name: numbers(table, name, counts=True)[rows.order] for name in names}
    everything = np.nansum(list(values.values()), axis=0)
    if len(names) > 2 and everything.any() and any((2 * column == everything).all() for column in values.values()):
        return True  # one is the total of the others
    moving = [Behaviour.of(column, rows.series) for column in values.values()]
    whole = [is_whole(column) for column in values.values()]
    # How many columns are of each kind. Of two kinds that exclude each other, the fewer are the odd ones.
    rising = sum(m.is_surely_total for m in moving)
    wavering = sum(m.falling > 0.25 and m.falls > 3 for m in moving)
    sticky = sum(m.is_surely_smooth and m.has_noise and not m.fits_total for m in moving)
    jumpy = sum(m.jumps_back for m in moving)
    odd_ones = max(min(rising, wavering), min(sticky, jumpy), min(sum(whole), len(whole) - sum(whole)))
    return odd_ones <= 0.1 * len(names) and 10 * len(find_pairs(values, rows.follows)) <= len(names)


def place_columns(table: Frame, columns: Columns, rows: Rows, stated: Stated) -> tuple[list[str], str] | None:
    """The columns of a table that has one for each place, and the evidence."""
    names = [name for name in columns.numeric if name != "population" and name not in stated.roles]
    initials = [n for n in table if re.fullmatch("[A-Z]{2,3}", n) and holds_numbers(table[n]) and n not in columns.keys]
    if len(initials) >= 5 and len(initials) > len(names) / 2:  # among them ID is Idaho, and TX is no rate
        names = [name for name in table if name in (*names, *initials) and name not in stated.roles]
    else:
        initials = []
    if stated.layout == "wide":
        return names, "stated"
    if len(names) < 2 or stated.layout:
        return None
    if 2 * sum(bool(country(name)) for name in names) > len(names):
        return names, "the columns are named as countries"
    if "imported" in map(plain_name, names):
        return None  # beside the local cases, as EpiEstim has them
    if any(is_plain_total(name) and is_count_name(name) for name in names):
        return None  # that column is the count, and its parts are carried along
    others = [name for name in names if name not in initials and not is_plain_total(name)]
    measures = [n for n in others if says(n, *_MEASURE_WORDS, "covariate", "population") or is_count_name(n)]
    is_one_among_many = len(names) >= 8 and not any(says(n, "cases", "outcome") for n in measures)
    if len(measures) > (0.15 * len(names) if is_one_among_many else 0) or set(stated.roles) & set(columns.numeric):
        return None
    if len(initials) + len(others) < 2 or not _behave_alike(table, names, rows):
        return None
    return names, ALIKE


def melt_places(table: Frame, places: Sequence[str], name: str) -> Frame:
    places = [place for place in places if not is_plain_total(place)]
    log.info("took the table to be wide: a column for each place (%s), as `%s`", enumerate_names(places, 3), name)
    location = Text.of(country(place) or place for place in places)[np.tile(np.arange(len(places)), len(table))]
    melted = _melted(table, places, "#value").assign({"location": location})
    return melted.without([name]).rename({"#value": name})


def indicator_column(table: Frame, columns: Columns, stated: Stated) -> tuple[str, str] | None:
    """The column whose labels say what each row measures, and the evidence."""
    if told := stated.having(Role.INDICATOR):
        return told[0], "stated"
    if set(columns.numeric) & set(stated.roles):
        return None
    is_one_value = len(columns.numeric) == 1 and says_only(columns.numeric[0], "value", "tally", "indicator")
    for name in columns.keys:
        if name in (*group_columns(table, stated.by), *stated.roles) or not isinstance(table[name], Text):
            continue
        labels = as_text(table[name]).compact().labels
        if is_place(table, name, stated) or len(labels) > _MOST_INDICATORS:
            continue
        if 2 * sum(says(label, *_MEASURE_WORDS, "new") for label in labels) > len(labels):
            kinds = {frozenset(hint for hint in (*_MEASURE_WORDS, "new") if says(label, hint)) for label in labels}
            if len(kinds) > 1 or (is_one_value and not says(name, "stratum")):
                return name, "its labels name measures"
        if says(name, "indicator") and is_one_value:
            return name, "named as an indicator, beside one column of values"
    return None


def pivot(table: Frame, axis: Sequence[str], columns: Columns, indicator: str) -> Frame:
    """A column for each indicator. Labels that differ between them, such as a unit, are left out."""
    values = columns.numeric
    labels = as_text(table[indicator]).compact()
    cells = group_index(table, [*axis, *(key for key in columns.keys if key != indicator)])[0]
    # Where a measure comes twice for one date, the second gets a row of its own, to be settled as a duplicate.
    slots = cells * len(labels.labels) + labels.codes
    order = np.argsort(slots, kind="stable")
    turn = np.empty(len(table), np.int64)
    turn[order] = np.arange(len(table)) - np.searchsorted(slots[order], slots[order])
    cells, firsts = group_index(Frame({"cell": cells, "turn": turn}), ["cell", "turn"])

    def holds(name: str) -> bool:
        column = sortable(table[name])
        return bool(((column == column[firsts[cells]]) | (column != column)).all())

    wide = table.select(name for name in table if name not in (indicator, *values) and holds(name)).take(firsts)
    for code, label in enumerate(labels.labels):
        source, own = np.full(len(firsts), -1), np.flatnonzero(labels.codes == code)
        source[cells[own]] = own
        for value in values:
            is_whole_name = label and len(values) == 1 and not says_only(label, "new", "cumulative")
            if (name := label if is_whole_name else f"{label}_{value}".lstrip("_")) in wide:
                raise EpitkError(f"{table.source}: the indicator `{name}` is also the name of a column; rename one")
            wide = wide.assign({name: pick(table[value], source)})
    log.info("took `%s` as an indicator, and made a column of each: %s", indicator, enumerate_names(labels.labels, 4))
    return wide
