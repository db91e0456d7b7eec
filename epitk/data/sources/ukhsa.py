"""One metric of the UK Health Security Agency's data dashboard, for England or its regions."""

import json
import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from epitk.data import paging
from epitk.data.download import NotFound
from epitk.data.origin import Origin, read_file
from epitk.data.paging import Record
from epitk.data.places import Place, listed
from epitk.data.source import Loaded, Request, by_label, extra_columns, from_long, refuse_repeats, require, with_extra
from epitk.data.sources import ukhsa_api
from epitk.errors import EpitkError, UsageError, enumerate_names, log
from epitk.tables.dates import dates
from epitk.tables.frame import Column, Dialect, Frame, Text, as_text, cell
from epitk.tables.numbers import numbers
from epitk.tables.periods import period_end
from epitk.tables.read import parse_bytes
from epitk.tables.times import to_dates, to_days

_DEFAULT_METRIC = "COVID-19_cases_casesByDay"
_TOTALS = {"age": "all", "sex": "all", "stratum": "default"}  # the label of everyone, in each breakdown
_INCOMPLETE = "in_reporting_delay_period"
_SHORT = {"covid-19": "covid", "influenza": "flu", "admission": "admissions"}
_SILENT_GROUPS = ("testing", "healthcare", "syndromic")  # which add nothing to the rest of a name


def _areas() -> dict[str, dict[str, str]]:
    """By epitk's name for each."""
    return {row["name"] + ", England" * (row["kind"] != "Nation"): row for row in listed("uk_areas.csv")}


def _place(name: str, area: dict[str, str]) -> Place:
    """The dashboard is England's, so the other nations come only when named."""
    is_nation = area["kind"] == "Nation"
    return Place(
        name,
        parent=None if is_nation else "England",
        aliases=[area["name"], area["code"]],
        aggregate=is_nation and name != "England",
    )


def column_name(metric: str) -> str:
    """`COVID-19_cases_casesByDay` is `covid_cases`, and `influenza_testing_positivityByWeek` is `flu_positivity`."""
    topic, _, rest = metric.partition("_")
    rest = re.sub(r"By\w*(Day|Week|Month)$", "", rest)
    words = [topic, *re.findall(r"[A-Z]{2,}|[A-Z]?[a-z]+|\d+", rest)]
    short = (_SHORT.get(word.casefold(), word.casefold()) for word in words)
    return "_".join(dict.fromkeys(word for word in short if word not in _SILENT_GROUPS)).replace("-", "_")


def _period_ends(table: Frame, metric: str) -> np.ndarray:
    """The dashboard dates a week by its Monday."""
    days = to_days(dates(table, "date"))
    if re.search(r"By\w*Month", metric):
        return to_dates(period_end(days, "month"))
    if re.search(r"By\w*Week", metric):
        sundays = period_end(days, "isoweek")
        if (sundays - days == 6).all():
            return to_dates(sundays)
        if (sundays != days).any():
            log.warning("%s: not all weeks are dated by a Monday, so the dates stay, and are taken to end them", metric)
    elif re.search(r"By\w*(Quarter|Year)", metric):
        log.warning("%s: the dates are as published, and may not be the last days of their periods", metric)
    return to_dates(days)


def _one_metric(table: Frame, wanted: str | None, is_saved: bool) -> Frame:
    """Unless one is asked for, a copy that has just one gives that."""
    metrics = as_text(table["metric"])
    metric = wanted or _DEFAULT_METRIC
    if wanted is None and metric not in metrics.labels and len(metrics.labels) == 1:
        (log.info if is_saved else log.warning)("%s has %s, and not %s", table.source, metrics.labels[0], metric)
        return table
    if metric not in metrics.labels:
        raise EpitkError(f"{table.source} has no {metric}; --dataset can name {enumerate_names(metrics.labels)}")
    return table.take(metrics.codes == metrics.labels.index(metric))


def _locations(table: Frame) -> Text:
    """A geography that is not listed keeps its type, since the NHS's London is not the government's."""
    known = {(area["kind"], area["name"]): name for name, area in _areas().items()}
    pairs = zip(as_text(table["geography_type"]).tolist(), as_text(table["geography"]).tolist(), strict=True)
    return Text.of(known.get((kind, name), f"{name} ({kind})") for kind, name in pairs)


def _is_incomplete(table: Frame) -> np.ndarray:
    flags = as_text(table[_INCOMPLETE]).compact()
    if odd := [label for label in flags.labels if label.casefold() not in ("true", "false")]:
        raise EpitkError(f"{table.source}: `{_INCOMPLETE}` has `{odd[0]}`, which is neither true nor false")
    return by_label(flags, lambda label: label.casefold() == "true") == 1


def _tidy(data: bytes, source: str, request: Request, is_saved: bool) -> Frame:
    table = parse_bytes(data, source, Dialect(decimal="point"))
    require(table, ["metric", "geography_type", "geography", "date", *_TOTALS], ["metric_value", _INCOMPLETE])
    table = _one_metric(table, request.dataset, is_saved)
    metric, areas, locations = cell(table["metric"], 0), _areas(), _locations(table)
    is_everyone = {name: np.array(as_text(table[name]).tolist()) == total for name, total in _TOTALS.items()}
    strata = {name: as_text(table[name]) for name in _TOTALS if not is_everyone[name].all()}
    people = by_label(locations, lambda name: float(areas[name]["population"]) if name in areas else np.nan)
    columns: dict[str, Column] = {
        "location": locations,
        "date": _period_ends(table, metric),
        **strata,
        column_name(metric): numbers(table, "metric_value"),
        "population": np.where(np.all(list(is_everyone.values()), axis=0), people, np.nan),
    }
    extra = extra_columns(request.columns)
    tidy = with_extra(Frame(columns, source), table, extra)
    refuse_repeats(tidy, ["location", "date", *strata])
    incomplete = _is_incomplete(table)
    if not incomplete.any() or _INCOMPLETE in extra.values():
        return tidy
    which = (
        f"{incomplete.sum():,} rows from {dates(tidy, 'date')[incomplete].min()} on, which UKHSA marks as incomplete"
    )
    if incomplete.all():
        raise EpitkError(f"{source} has only {which}; --columns {_INCOMPLETE} keeps them")
    log.warning("left out %s; --columns %s keeps them", which, _INCOMPLETE)
    return tidy.take(~incomplete)


def _saved_page(data: bytes, source: str) -> ukhsa_api.Envelope:
    try:
        return ukhsa_api.envelope(json.loads(data), source)
    except (ValueError, RecursionError):
        raise EpitkError(f"{source} is not JSON, or is cut off") from None


def _saved_rows(origin: Origin) -> list[Record]:
    """Of the files of a local mirror. Pages that were saved with their count must all be there."""
    if origin.local and origin.is_one_file:
        files = [origin.local]
    else:
        files = [file for file in origin.matching("*.json") if _is_ours(file.name, file.parent.name)]
    pages = {file: read_file(file, _saved_page) for file in files}
    rows = [row for page in pages.values() for row in page.rows]
    if not rows:
        raise NotFound(f"the mirror {origin.local} has no rows of ukhsa, in files such as ukhsa_cases.json")

    def series(row: Record) -> str:
        return str([row.get(name) for name in ("metric", "geography_type", "geography")])

    found = Counter(map(series, rows))
    for file, page in pages.items():
        there = found[series(page.rows[0])] if page.rows else 0
        if there < (page.count or 0) or (page.next and there == len(page.rows)):
            raise EpitkError(f"{file} is one page of several, and only {there:,} rows are there; save all its pages")
        if page.count is None and there == len(page.rows) == ukhsa_api.PAGE_SIZE:
            log.warning("%s has just the %d rows of one full page, and no count; is it cut short?", file, there)
    return rows


def _is_ours(file: str, folder: str) -> bool:
    """Named for the source or for a metric, or in the source's folder."""
    return file.startswith("ukhsa") or folder.startswith("ukhsa") or bool(re.match(r"[\w-]+_[a-z]+_\w+By[A-Z]", file))


def _download(origin: Origin, request: Request, names: Sequence[str]) -> Frame:
    """All the places are one entry of the cache, so that they are of one day."""
    named = ukhsa_api.metric_at(origin.mirror or "")
    request = replace(request, dataset=request.dataset or named)
    metric, areas = request.dataset or _DEFAULT_METRIC, _areas()
    if not named:
        paths = {name: ukhsa_api.metric_path(metric, areas[name]["kind"], areas[name]["name"]) for name in names}
        endpoints = {name: origin.urls(path, [path], alone=True) for name, path in paths.items()}
    elif len(names) == 1:
        endpoints = {names[0]: [str(origin.mirror)]}
    else:
        raise UsageError("--from names the metric of one place; for several, name only the server")

    def collect() -> list[Record]:
        rows = []
        for name in names:
            if not (own := ukhsa_api.all_rows(endpoints[name], name, origin.timeout)):
                raise EpitkError(
                    f"ukhsa has no {metric} for {name}; the dashboard's metrics documentation has the names"
                )
            rows += own
        return rows

    def parse(data: bytes, source: str) -> Frame:
        table = _tidy(data, source, request, is_saved=False)
        if absent := [name for name in names if name not in as_text(table["location"]).labels]:
            raise EpitkError(f"{source} has no rows for {absent[0]}, but for {cell(table['location'], 0)}")
        return table

    others = "".join(f"#{areas[name]['code']}" for name in names[1:])
    return paging.whole(origin, endpoints[names[0]][0] + others, collect, parse)


def load(origin: Origin, request: Request) -> Loaded:
    known = {name: _place(name, area) for name, area in _areas().items()}
    if origin.local is None:
        return Loaded(list(known.values()), lambda names: from_long(_download(origin, request, names)).rows(names))
    rows = json.dumps(_saved_rows(origin)).encode()
    saved = from_long(_tidy(rows, str(origin.local), request, is_saved=True))
    places = [
        known.get(place.name) or replace(place, aliases=[place.name.partition(" (")[0]]) for place in saved.places
    ]
    if all(place.name != "England" for place in places):
        places = [replace(place, parent=None, aggregate=False) for place in places]
    elif request.provinces and not any(place.parent for place in places):
        raise UsageError(f"--provinces: {origin.local} has no regions of England")
    return Loaded(places, saved.rows)
