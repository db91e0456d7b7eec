"""Weekly hospital admissions by US state, from the CDC's National Healthcare Safety Network."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from epitk.data import paging, socrata
from epitk.data.origin import Origin
from epitk.data.places import Place, country_population, listed
from epitk.data.source import Loaded, Request, by_label, extra_columns, from_long, refuse_repeats, require, with_extra
from epitk.errors import EpitkError, UsageError, enumerate_names, log
from epitk.tables.dates import dates
from epitk.tables.frame import Column, Frame, as_text
from epitk.tables.numbers import numbers
from epitk.tables.periods import period_end
from epitk.tables.read import parse_bytes
from epitk.tables.times import to_days

_DATASETS = {"final": "ua7e-t2fy", "preliminary": "mpgq-jmmr"}
_KEYS = ("weekendingdate", "jurisdiction")
_ADMISSIONS = {
    "flu_admissions": "totalconfflunewadm",
    "covid_admissions": "totalconfc19newadm",
    "rsv_admissions": "totalconfrsvnewadm",
}
# By postal code: the name, the FIPS code and the HHS region.
_TERRITORIES = {
    "AS": ("American Samoa", "60", "9"),
    "GU": ("Guam", "66", "9"),
    "MP": ("Northern Mariana Islands", "69", "9"),
    "PR": ("Puerto Rico", "72", "2"),
    "VI": ("United States Virgin Islands", "78", "2"),
}
_VOLUNTARY = (np.datetime64("2024-05-01"), np.datetime64("2024-10-31"))


@dataclass(frozen=True)
class _Jurisdiction:
    place: Place
    population: float = np.nan
    region: str = ""


def _jurisdictions() -> dict[str, _Jurisdiction]:
    """By the NHSN's name for each. A state is named as in `jhu-us`."""
    known = {}
    for row in listed("us_states.csv"):
        place = Place(f"{row['name']}, US", aliases=[row["name"], row["code"], row["fips"], row["fips"].lstrip("0")])
        known[row["code"]] = _Jurisdiction(place, float(row["population"]), row["hhs_region"])
    for code, (name, fips, region) in _TERRITORIES.items():
        known[code] = _Jurisdiction(Place(name, aliases=[code, fips]), country_population(name), region)
    for region in map(str, range(1, 11)):
        place = Place(f"HHS Region {region}", aliases=[f"Region {region}"], aggregate=True)
        known[f"Region {region}"] = _Jurisdiction(
            place, sum(j.population for j in known.values() if j.region == region)
        )
    known["USA"] = _Jurisdiction(Place("United States", aggregate=True), country_population("United States"))
    return known


def _identifier(dataset: str | None) -> str:
    if dataset in _DATASETS.values():
        return str(dataset)
    if dataset is not None and dataset not in _DATASETS:
        raise UsageError(f"--dataset: nhsn has final and preliminary, not `{dataset}`")
    return _DATASETS[dataset or "final"]


def _week_ends(table: Frame) -> np.ndarray:
    ends = dates(table, "weekendingdate")
    if (odd := period_end(to_days(ends), "mmwr") != to_days(ends)).any():
        raise EpitkError(
            f"{table.source}: `weekendingdate` has {ends[odd][0]}, which is not the Saturday that ends a week"
        )
    return ends


def _tidy(table: Frame, extra: Mapping[str, str]) -> Frame:
    """With the NHSN's own names for places."""
    admissions = _ADMISSIONS
    if extra and not any(field in table for field in admissions.values()):
        log.warning("%s has none of the admissions, so only --columns are given", table.source)
        admissions = {}
    require(table, _KEYS, [*admissions.values(), *extra.values()])
    table = table.assign({"weekendingdate": _week_ends(table)})
    refuse_repeats(table, _KEYS)
    tidy = {
        "location": as_text(table["jurisdiction"]),
        "date": table["weekendingdate"],
        **{name: numbers(table, field) for name, field in admissions.items()},
        "population": np.full(len(table), np.nan),
    }
    return with_extra(Frame(tidy, table.source), table, extra)


def _read(origin: Origin, identifier: str, extra: Mapping[str, str]) -> Frame:
    dialect = replace(origin.dialect, decimal=origin.dialect.decimal or "point")

    def parse(data: bytes, source: str) -> Frame:
        return _tidy(parse_bytes(data, source, dialect), extra)

    file = f"{identifier}.json"
    if origin.local is not None:
        names = [f"{folder}{identifier}.{suffix}" for folder in ("", "resource/") for suffix in ("json", "csv")]
        table = origin.load(names, parse, copies=f"*{identifier}*", alone=True)
        if len(table) == socrata.DEFAULT_LIMIT:
            log.warning("%s has just the 1,000 rows that a query without $limit gets; is it cut short?", table.source)
        return table
    fields = list(dict.fromkeys([*_KEYS, *_ADMISSIONS.values(), *extra.values()]))
    query = socrata.Query(fields, _KEYS, origin.timeout)
    endpoints = origin.urls(file, [f"resource/{file}", file, f"nhsn_{file}"], alone=True)
    # The API gives either format, but a mirror may have only one.
    either = (re.sub(r"\.(csv|json)$", suffix, endpoint) for suffix in (".json", ".csv") for endpoint in endpoints)
    endpoints = list(dict.fromkeys(either))
    return paging.whole(origin, query.url(endpoints[0]), lambda: socrata.all_rows(query, endpoints), parse)


def _tell_of_gaps(table: Frame) -> None:
    days = dates(table, "date")
    if ((days >= _VOLUNTARY[0]) & (days <= _VOLUNTARY[1])).any():
        log.info("from May to October 2024 hospitals did not have to report, so those counts are too low")
    places, last = as_text(table["location"]), days.max()
    if absent := sorted(set(places[days == last - 7].tolist()) - set(places[days == last].tolist())):
        log.warning("the last week, to %s, has no row for %s; is the table cut short?", last, enumerate_names(absent))
    for name, field in _ADMISSIONS.items():
        reported = days[np.isfinite(numbers(table, name))] if name in table else days
        if len(reported) and reported.max() < last:
            log.warning("no place has `%s` after %s; has the CDC dropped or renamed `%s`?", name, reported.max(), field)


def load(origin: Origin, request: Request) -> Loaded:
    identifier, extra = _identifier(request.dataset), extra_columns(request.columns)
    if odd := [field for field in extra.values() if not re.fullmatch(r"\w+", field, re.ASCII)]:
        raise UsageError(
            f"--columns takes the API's names of fields, such as totalconfflunewadmperchosprep, not `{odd[0]}`"
        )
    if request.dataset is not None:
        origin.warn_unless_named(identifier)
    table = _read(origin, identifier, extra)
    _tell_of_gaps(table)
    codes, known = as_text(table["location"]).compact(), _jurisdictions()
    if unknown := [code for code in codes.labels if code not in known]:
        log.warning("kept as published, without a population, and perhaps sums of others: %s", enumerate_names(unknown))
        known |= {code: _Jurisdiction(Place(code)) for code in unknown}
    named: dict[str, Column] = {
        "location": codes.relabel(known[code].place.name for code in codes.labels),
        "population": by_label(codes, lambda code: known[code].population),
    }
    places = sorted((known[code].place for code in codes.labels), key=lambda place: place.name)
    return Loaded(places, from_long(table.assign(named)).rows)
