"""The Johns Hopkins CSSE COVID-19 time series: countries and provinces, or US states and counties."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from epitk.data.download import NotFound
from epitk.data.origin import Origin
from epitk.data.places import Place, country, state_code
from epitk.data.source import Loaded, Request
from epitk.errors import EpitkError, enumerate_names, log
from epitk.tables.dates import date_headers
from epitk.tables.frame import Frame, Text, as_text
from epitk.tables.numbers import numbers

# A row's country and province, or its state and county.
Key = tuple[str, str]
# What a place is the sum of: the rows of one key, or with None all rows of that country or state.
Area = tuple[str, str | None]
_NO_PLACES = ("Recovered", "Unknown", "Unassigned", "Repatriated Travellers")


@dataclass(frozen=True)
class _Sheet:
    keys: list[Key]
    days: np.ndarray
    counts: np.ndarray
    table: Frame


def _keys(table: Frame, whole: str, part: str) -> list[Key]:
    return list(zip(as_text(table[whole]).tolist(), as_text(table[part]).tolist(), strict=True))


def _sheet(origin: Origin, file: str, whole: str, part: str) -> _Sheet:
    def vet(table: Frame) -> Frame:
        table = table.adopt([whole, part, "Population", "FIPS"])
        table.require([whole, part])
        return table

    table = origin.read([f"csse_covid_19_time_series/time_series_covid19_{file}.csv"], vet)
    headers, days = date_headers(table)
    if not headers:
        raise EpitkError(f"{table.source} has no column for each date")
    counts = np.column_stack([numbers(table, name, counts=True) for name in headers])
    return _Sheet(_keys(table, whole, part), days, counts, table)


def _rows(
    sheets: Mapping[str, _Sheet], areas: Mapping[str, Area], population: Callable[[str], float]
) -> Callable[[Sequence[str]], Frame]:
    def rows(names: Sequence[str]) -> Frame:
        days = np.unique(np.concatenate([sheet.days for sheet in sheets.values()]))
        columns = {kind: np.full((len(names), len(days)), np.nan) for kind in ("confirmed", "deaths", "recovered")}
        for kind, sheet in sheets.items():
            members: dict[Area, list[int]] = {}
            for row, key in enumerate(sheet.keys):
                members.setdefault(key, []).append(row)
                members.setdefault((key[0], None), []).append(row)
            on_days = np.searchsorted(days, sheet.days)
            for k, name in enumerate(names):
                if own := members.get(areas[name]):
                    total = sheet.counts[own].sum(axis=0)
                    columns[kind][k, on_days] = total
                    mainland = members.get((areas[name][0], ""), [])
                    if kind == "recovered" and mainland and len(own) > 1:
                        # The overseas rows alone would pass for the whole country's recoveries.
                        only_overseas = (sheet.counts[mainland[0]] == 0) & (total > 0)
                        is_widespread = columns["confirmed"][k, on_days] > 1000
                        columns[kind][k, on_days[only_overseas & is_widespread]] = np.nan
        index = np.repeat(np.arange(len(names), dtype=np.int32), len(days))
        return Frame(
            {
                "location": Text(index, list(names)),
                "date": np.tile(days, len(names)),
                **{kind: values.ravel() for kind, values in columns.items()},
                "population": np.array([population(name) for name in names], float)[index],
            }
        )

    return rows


def _populations(origin: Origin) -> dict[Key, float]:
    try:
        table = origin.read(
            ["UID_ISO_FIPS_LookUp_Table.csv"],
            lambda t: t.select(["Admin2", "Province_State", "Country_Region", "Population"]),
        )
    except NotFound as error:
        log.warning("%s, so there are no populations", error)
        return {}
    rows = zip(
        _keys(table, "Country_Region", "Province_State"),
        as_text(table["Admin2"]).tolist(),
        numbers(table, "Population"),
        strict=True,
    )
    return {key: size for key, county, size in rows if not county and size > 0}


def _each_before_its_parts(places: Iterable[Place]) -> list[Place]:
    return sorted(places, key=lambda place: (place.parent or place.name, place.parent is not None))


def load_global(origin: Origin, request: Request) -> Loaded:
    kinds = ("confirmed", "deaths", "recovered")
    sheets = {kind: _sheet(origin, f"{kind}_global", "Country/Region", "Province/State") for kind in kinds}
    sizes = _populations(origin)
    provinces: dict[str, list[str]] = {}  # of each country; "" is the row of its mainland, or of all of it
    for whole, part in sheets["confirmed"].keys:
        provinces.setdefault(whole, []).append(part)
    places: list[Place] = []
    areas: dict[str, Area] = {}
    for whole, own in provinces.items():
        name = country(whole) or whole
        places.append(Place(name, aliases=[whole]))
        areas[name] = whole, "" if request.provinces and "" in own else None
        for part in own if own != [""] else []:
            territory = country(part) if "" in own or whole == "China" else None
            label = name if not part else territory or f"{part}, {name}"
            if part != "Recovered":
                places += [Place(label, name, [part])] if part or request.provinces else []
                areas.setdefault(label, (whole, part))

    def population(name: str) -> float:
        whole, part = areas[name]
        if part is not None or "" not in provinces[whole]:
            return sizes.get((whole, part or ""), np.nan)
        # Beside a mainland row, the table's figure for the country is the mainland's alone.
        unknown = [p for p in provinces[whole] if p and (whole, p) not in sizes and p not in _NO_PLACES]
        if unknown and (whole, "") in sizes:
            log.info("%s: the population table lacks %s, whose cases are counted", name, enumerate_names(unknown))
        return sizes.get((whole, ""), np.nan) + sum(sizes.get((whole, p), 0) for p in provinces[whole] if p)

    return Loaded(_each_before_its_parts(places), _rows(sheets, areas, population))


def load_us(origin: Origin, request: Request) -> Loaded:
    sheets = {kind: _sheet(origin, f"{kind}_US", "Province_State", "Admin2") for kind in ("confirmed", "deaths")}
    deaths = sheets["deaths"]  # only this file has the populations
    sizes: dict[Area, float] = {}
    for key, size in zip(deaths.keys, numbers(deaths.table, "Population"), strict=True):
        sizes[key] = size
        # Kansas City is reported apart, but its people are in its counties' figures already.
        sizes[key[0], None] = sizes.get((key[0], None), 0) + size * (key != ("Missouri", "Kansas City"))
    places: dict[str, Place] = {}
    areas: dict[str, Area] = {}
    for (state, county), fips in zip(sheets["confirmed"].keys, numbers(sheets["confirmed"].table, "FIPS"), strict=True):
        code = state_code(state)
        territory = None if code else country(state) or country(f"United States {state}")
        name = territory or f"{state}, US"
        places.setdefault(name, Place(name, aliases=[state, code] if code else [state]))
        areas[name] = state, None
        if county:
            label = f"{county}, {state}, US"
            aliases = [
                f"{county}{kind}{within}" for kind in ("", " County") for within in ("", f", {state}", f", {code}")
            ]
            places[label] = Place(label, name, aliases + ([f"{fips:05.0f}", f"{fips:.0f}"] if fips > 0 else []))
            areas[label] = state, county
    ordered = _each_before_its_parts(places.values())
    return Loaded(ordered, _rows(sheets, areas, lambda name: sizes.get(areas[name]) or np.nan))
