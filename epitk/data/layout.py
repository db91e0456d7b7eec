"""Finds the date, place and count columns of a table as people keep it, and makes it long."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from epitk.data.places import country, fold
from epitk.data.roles import CountSeries, find_series, is_count_name, is_level_name
from epitk.data.source import renamed
from epitk.data.week_numbers import numbered_weeks
from epitk.errors import EpitkError, enumerate_names, log
from epitk.tables.dates import dates, looks_like_date, parse_dates
from epitk.tables.frame import Frame, Text, as_text, is_date, is_number, missing, plain_name
from epitk.tables.groups import group_columns, group_index
from epitk.tables.numbers import mostly_numbers, numbers

# In order of preference.
_PLACES = ["location", "combined_key", "country", "country_region", "countriesandterritories", "country_name", "entity"]
_PLACES += ["place", "region", "state", "province_state", "province", "county", "district", "area", "areaname", "city"]
_CODES = ("country_code", "iso_code", "iso2", "iso3", "geoid", "countryterritorycode")
_NUMERIC_IDS = re.compile(
    r"u?id|.*_id|.*code\d?|fips|zip|lat|latitude|lon|long_?|longitude|year|month|week|day|column_\d+"
)
_TOTAL_ROW = re.compile(r"(grand )?totals?:?|sum|gesamt|summe", re.IGNORECASE)


@dataclass(frozen=True)
class Hints:
    """What the user has said. The rest is worked out."""

    layout: str | None = None
    date: str | None = None
    place: str | None = None
    cumulative: Sequence[str] = ()
    new: Sequence[str] = ()
    name: str | None = None
    by: Sequence[str] = ()
    period: str | None = None


@dataclass(frozen=True)
class Tidy:
    table: Frame  # the group columns, `date` or `time`, and the rest
    groups: list[str]
    series: list[CountSeries]
    is_line_list: bool = False
    finer: list[str] = field(default_factory=list)  # place columns that tell rows of one location and date apart


def date_headers(table: Frame) -> tuple[list[str], np.ndarray]:
    headers = [name for name in table if looks_like_date(name)]
    days = parse_dates(headers, table.dialect.date_order, f"{table.source}, header")
    if len(np.unique(days)) < len(days):
        raise EpitkError(
            f"{table.source} has two columns for one date; if day and month are mixed up, pass --date-order"
        )
    return headers, days


def _value_name(table: Frame, hints: Hints) -> str:
    """What a wide table counts: as told, or as its file's name says."""
    found = re.search("confirmed|deaths|recovered", table.source.rsplit("/", 1)[-1].casefold())
    return hints.name or next(iter([*hints.cumulative, *hints.new]), found[0] if found else "cases")


def _melt_dates(table: Frame, headers: list[str], days: np.ndarray, name: str) -> Frame:
    between = list(table)[list(table).index(headers[0]) : list(table).index(headers[-1])]
    if odd := [other for other in between if other not in set(headers) and not _TOTAL_ROW.fullmatch(other)]:
        raise EpitkError(f"{table.source}: the header `{odd[0]}` stands among dates but is not one")
    log.info("took the table to be wide: a column for each date from %s to %s, as `%s`", days.min(), days.max(), name)
    values = np.column_stack([numbers(table, header, counts=True) for header in headers])
    rest = table.without([*headers, *(other for other in table if _TOTAL_ROW.fullmatch(other))])
    rest = rest.take(np.repeat(np.arange(len(table)), len(headers)))
    return rest.assign({"date": np.tile(days, len(table)), name: values.ravel()})


def _melt_places(table: Frame, axis: str, places: list[str], name: str) -> Frame:
    log.info("took the table to be wide: a column for each place (%s), as `%s`", enumerate_names(places, 3), name)
    values = np.concatenate([numbers(table, place, counts=True) for place in places])
    rest = table.without(places).take(np.tile(np.arange(len(table)), len(places)))
    location = Text.of(country(place) or place for place in places)[np.repeat(np.arange(len(places)), len(table))]
    return rest.assign({"location": location, name: values})


def _holds_dates(table: Frame, name: str) -> bool:
    column = table[name]
    named = re.search(r"(^|_)(date|datum|fecha|data|day|week|onset)|date$", plain_name(name)) is not None
    if is_date(column) or (is_number(column) and not named):
        return is_date(column)
    labels = [label for label in as_text(column[:200]).compact().labels if label]
    return 2 * sum(map(looks_like_date, labels)) > len(labels) and (named or not mostly_numbers(Text.of(labels)))


def _total_rows(column: Text) -> np.ndarray:
    return np.array([bool(_TOTAL_ROW.fullmatch(label)) for label in column.labels])[column.codes]


def _with_axis(table: Frame, told: str | None) -> tuple[Frame, str]:
    candidates = (
        [told] if told else ["date"] if "date" in table else [name for name in table if _holds_dates(table, name)]
    )
    candidates.sort(key=lambda name: "onset" not in name.casefold())
    candidates = candidates or [name for name in table if plain_name(name) in ("time", "t", "day", "days", "week")]
    if not candidates:
        raise EpitkError(
            f"{table.source}: found no column of dates among {enumerate_names(table)}; name it with --date-column"
        )
    name, column = candidates[0], table[candidates[0]]
    if isinstance(column, Text) and (totals := _total_rows(column)).any():
        log.info("left out the row `%s`", column[totals].tolist()[0])
        table = table.take(~totals)
    axis = "time" if is_number(column) and not _holds_dates(table, name) else "date"
    others = f" (not {enumerate_names(candidates[1:])}; --date-column chooses)" if candidates[1:] else ""
    if name != axis or others:
        log.info("took `%s` as the %s%s", name, axis, others)
    values = dates(table, name) if axis == "date" else numbers(table, name)
    return table.without([name, axis]).assign({axis: values}), axis


def _with_location(table: Frame, name: str) -> Frame:
    """Spellings that differ only in case or punctuation are one place. Countries get their usual names."""
    places, codes = (as_text(table[name]), next((c for c in table if plain_name(c) in _CODES and c != name), None))
    if name != "location":
        log.info("took `%s` as the location", name)
    if re.match("countr|entity|iso", plain_name(name)) or (codes and name == "location"):
        code = as_text(table[codes]) if codes else places
        places = renamed(places, code, lambda label, code: country(label, code) or label)
    if (totals := _total_rows(places)).any() and not totals.all():
        log.info("left out the rows of `%s`", places[totals].tolist()[0])
        table, places = table.take(~totals), places[~totals]
    first: dict[str, str] = {}
    places = places.relabel(first.setdefault(fold(label) or label, label) for label in places.labels)
    return table.without([name, "location"]).assign({"location": places})


def _repeats(table: Frame, names: Sequence[str]) -> int:
    return len(table) - len(group_index(table, names)[1])


def tidy(table: Frame, hints: Hints) -> Tidy:
    table = table.adopt(
        filter(None, [hints.date, hints.place, hints.name, "population", *hints.cumulative, *hints.new, *hints.by])
    )
    headers, days = date_headers(table) if hints.layout in (None, "wide") and not hints.date else ([], np.zeros(0))
    wide = len(headers) > 1
    table, axis = (
        (_melt_dates(table, headers, days, _value_name(table, hints)), "date")
        if wide
        else _with_axis(numbered_weeks(table, hints.date, hints.period), hints.date)
    )
    place_like = sorted((n for n in table if plain_name(n) in _PLACES), key=lambda n: _PLACES.index(plain_name(n)))
    numeric = [
        name
        for name, column in table.columns.items()
        if name not in (axis, "population", hints.place, *place_like, *group_columns(table, hints.by))
        and not _NUMERIC_IDS.fullmatch(plain_name(name))
        and (is_number(column) or (isinstance(column, Text) and mostly_numbers(column)))
    ]
    named = bool(hints.cumulative or hints.new or wide) or any(map(is_count_name, numeric))
    keys = [axis, *group_columns(table, hints.by)]
    if hints.layout == "line-list" or (
        hints.layout is None and not named and (not numeric or _is_line_list(table, keys, place_like, numeric))
    ):
        return _line_list(_with_location(table, hints.place) if hints.place else table, axis, hints)
    place = hints.place or next(iter(place_like), None)
    if place is None and _repeats(table, keys):
        texts = [n for n, c in table.columns.items() if isinstance(c, Text) and n not in [*numeric, *keys]]
        place = next((name for name in texts if not _repeats(table, [*keys, name])), None)
    if place:
        table = _with_location(table, place)
    elif not wide and (hints.layout == "wide" or (hints.layout is None and _are_places(numeric, named))):
        numeric = [name for name in numeric if not _TOTAL_ROW.fullmatch(name)]
        table = _melt_places(
            table.without(n for n in table if _TOTAL_ROW.fullmatch(n)), axis, numeric, _value_name(table, hints)
        )
        wide = True
    if wide:
        numeric = [_value_name(table, hints)]
    groups = group_columns(table, hints.by)
    table = _without_gaps_in_keys(table, axis, groups)
    table, series = find_series(
        table, [name for name in numeric if name != place], groups, axis, hints.cumulative, hints.new, wide
    )
    finer = [name for name in place_like if name in table and name not in groups]
    return Tidy(table.select(dict.fromkeys([*groups, axis, *table])), groups, series, finer=finer)


def _is_line_list(table: Frame, keys: list[str], place_like: list[str], numeric: list[str]) -> bool:
    """Dates come many times over, or the only numbers are such as a person has."""
    personal = all(re.search(r"(^|_)(age|weight|height|ct|number|no)(_|$)", plain_name(name)) for name in numeric)
    texts = [
        name
        for name, column in table.columns.items()
        if isinstance(column, Text) and 2 * len(column.labels) <= len(table)
    ]
    return (
        personal
        or min(_repeats(table, [*keys, *place_like, *extra]) for extra in [[], *([n] for n in texts)]) > len(table) / 10
    )


def _are_places(numeric: list[str], named: bool) -> bool:
    if len(numeric) < 2:
        return False
    return 2 * sum(bool(country(name)) for name in numeric) > len(numeric) or not (
        named or any(map(is_level_name, numeric))
    )


def _without_gaps_in_keys(table: Frame, axis: str, groups: list[str]) -> Frame:
    if (undated := missing(table[axis])).any():
        if undated.all():
            raise EpitkError(f"{table.source}: no row has a {axis}")
        log.warning("left out %d rows that have no %s", undated.sum(), axis)
        table = table.take(~undated)
    if "location" in groups and (nameless := missing(table["location"])).any():
        log.warning("%d rows have no location, and are kept as `unknown`", nameless.sum())
        places = as_text(table["location"])
        table = table.assign({"location": places.relabel(label or "unknown" for label in places.labels)})
    return table


def _line_list(table: Frame, axis: str, hints: Hints) -> Tidy:
    groups, name = group_columns(table, hints.by), hints.name or "cases"
    table = _without_gaps_in_keys(table.select([*groups, axis]), axis, groups)
    log.info("took the table to be a line list of %d cases, and counted them as new `%s`", len(table), name)
    index, firsts = group_index(table, [*groups, axis])
    series = CountSeries.of_new(name)
    return Tidy(
        table.take(firsts).assign({name: np.bincount(index).astype(float)}), groups, [series], is_line_list=True
    )
