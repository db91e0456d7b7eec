"""The paged sources against stand-ins on loopback, made from the publishers' docs and serving their real rows."""

import json
import re

import pandas as pd
import pytest
from support import frame

import epitk
from epitk import EpitkError

FLU = "influenza_testing_positivityByWeek"
UKHSA_PATH = (
    "/themes/infectious_disease/sub_themes/respiratory/topics/Influenza/geography_types/Nation/geographies/England"
    f"/metrics/{FLU}"
)


class Socrata:
    """Three rows a page, whatever is asked. `meddle(offset, page)` may give another answer."""

    def __init__(self, data):
        self.rows = json.loads((data / "sources" / "nhsn_ua7e-t2fy.json").read_text())
        self.counts, self.meddle = True, lambda offset, page: page

    def __call__(self, path, query):
        if path != "/resource/ua7e-t2fy.json":
            return 404, {}, {}
        if counted := re.fullmatch(r"count\((.+)\)", query["$select"]):
            count = sum(counted[1] in ("*", *row) for row in self.rows)
            return [{"count": str(count)}] if self.counts else (400, {}, {})
        fields, offset = query["$select"].split(","), int(query["$offset"])
        if unknown := [name for name in fields if not any(name in row for row in self.rows)]:
            return 400, {}, {"message": f"No such column: {unknown[0]}"}
        keys = query["$order"].replace(" DESC", "").split(",")
        rows = sorted(self.rows, key=lambda row: [row[key] for key in keys], reverse="DESC" in query["$order"])
        page = rows[offset:][: min(3, int(query["$limit"]))]
        return self.meddle(offset, [{name: row[name] for name in fields if name in row} for row in page])


class Dashboard:
    """Twenty rows a page. `meddle(number, page)` may give another answer."""

    def __init__(self, data):
        self.rows = json.loads((data / "sources" / "ukhsa_influenza_results.json").read_text())
        self.host, self.meddle = "", lambda number, page: page

    def __call__(self, path, query):
        rows, number = self.rows if path == UKHSA_PATH else [], int(query.get("page", 1))
        link = f"{self.host}{path}?page={number + 1}&page_size=365" if 20 * number < len(rows) else None
        page = {"count": len(rows), "next": link, "previous": None, "results": rows[20 * (number - 1) :][:20]}
        return self.meddle(number, page)


@pytest.fixture
def cdc(api, data):
    return api(Socrata(data))


@pytest.fixture
def dashboard(api, data):
    return api(Dashboard(data))


def nhsn(server, **options):
    return frame(epitk.fetch("nhsn", mirror=server.url, **options))


def ukhsa(server, **options):
    return frame(epitk.fetch("ukhsa", mirror=server.url, **{"dataset": FLU, **options}))


def once(answers):
    """A `meddle` that gives each of these answers the first time that its page is asked for."""
    return lambda key, page: answers.pop(key, page)


def test_nhsn_in_pages_is_the_saved_answer(cdc, data, warned):
    table = nhsn(cdc)
    assert table.equals(frame(epitk.fetch("nhsn", mirror=data / "sources"))) and len(table) == 10
    assert re.findall(r"offset=(\d+)", " ".join(cdc.requests)) == ["0", "3", "6", "9", "0"]
    assert not warned() and len(cdc.cached()) == 1


def test_nhsn_without_a_count_goes_on_to_an_empty_page(cdc, warned):
    cdc.answer.counts = False
    assert len(nhsn(cdc)) == 10 and "gives no count" in warned()


def test_nhsn_from_a_mirror_that_has_only_csv(api, data, tmp_path, warned):
    def as_csv(rows):
        return pd.DataFrame(rows).to_csv(index=False).encode()

    def paged(path, query):
        return as_csv(socrata("/resource/ua7e-t2fy.json", query)) if path.endswith(".csv") else (404, {}, {})

    socrata, expected = Socrata(data), frame(epitk.fetch("nhsn", mirror=data / "sources"))
    assert nhsn(api(paged)).equals(expected) and not warned()
    file = tmp_path / "resource" / "ua7e-t2fy.csv"
    file.parent.mkdir()
    file.write_bytes(as_csv(socrata.rows))
    assert frame(epitk.fetch("nhsn", mirror=tmp_path)).equals(expected)
    files = api(lambda path, query: (200 if path == "/ua7e-t2fy.csv" else 404, {"ETag": "1"}, file.read_bytes()))
    assert nhsn(files).equals(expected) and "plain file" in warned()
    file.write_bytes(file.read_bytes()[:-200] + b"\n")
    with pytest.raises(EpitkError, match="not CSV, or is cut off"):
        nhsn(files)


def renamed(page):
    return [{name.replace("flunewadm", "fluadm"): value for name, value in row.items()} for row in page]


@pytest.mark.parametrize("counts", [True, False])
@pytest.mark.parametrize(
    "meddle, words",
    [
        (lambda offset, page: [], "first page is empty"),
        (lambda offset, page: [] if offset == 3 else page, "pages hold 3|has later rows"),
        (lambda offset, page: [] if offset >= 6 else page, "pages hold 6|has later rows"),
        (lambda offset, page: (503, {}, {}) if offset == 6 else page, "4 tries.*503"),
        (lambda offset, page: (429, {}, {}) if offset == 6 else page, "4 tries.*429"),
        (lambda offset, page: (403, {}, {}) if offset == 6 else page, "403"),
        (lambda offset, page: json.dumps(page).encode()[:-1] if offset == 3 else page, "cut off"),
        (lambda offset, page: {"error": True} if offset == 3 else page, "no list of rows"),
        (lambda offset, page: renamed(page) if offset else page, "from totalconfflunewadm to totalconffluadm"),
        (lambda offset, page: renamed(page), "no column `totalconfflunewadm`"),
        (lambda offset, page: (200, {"Last-Modified": str(offset > 3)}, page), "changed between pages"),
    ],
)
def test_nhsn_cut_short_is_an_error_and_is_not_cached(cdc, counts, meddle, words):
    cdc.answer.counts, cdc.answer.meddle = counts, meddle
    with pytest.raises(EpitkError, match=words):
        nhsn(cdc)
    assert not cdc.cached()


def without_flu(rows):
    return [{name: value for name, value in row.items() if name != "totalconfflunewadm"} for row in rows]


@pytest.mark.parametrize("lacking", [0, 3])
def test_a_page_that_loses_a_field_is_an_error_or_without_counts_a_warning(cdc, warned, lacking):
    cdc.answer.meddle = lambda offset, page: without_flu(page) if offset == lacking and len(page) == 3 else page
    with pytest.raises(EpitkError, match="counts 10 values of `totalconfflunewadm`, but its pages hold 7"):
        nhsn(cdc)
    assert not cdc.cached()
    cdc.answer.counts = False
    assert nhsn(cdc).flu_admissions.isna().sum() == 3 and "page has no `totalconfflunewadm`" in warned()


def test_a_page_may_lack_a_field_whose_values_are_all_null(cdc, warned):
    rows = sorted(cdc.answer.rows, key=lambda row: (row["weekendingdate"], row["jurisdiction"]))
    cdc.answer.rows = rows[:3] + without_flu(rows[3:6]) + rows[6:]
    assert nhsn(cdc).flu_admissions.isna().sum() == 3 and not warned()


def test_a_server_that_ignores_the_offset_is_refused_unless_it_serves_a_file(api, data, warned):
    rows = Socrata(data).rows
    with pytest.raises(EpitkError, match="page 2 repeats 4 rows"):
        nhsn(api(lambda path, query: rows[:4]))
    dated = {"Last-Modified": "Tue, 24 Feb 2015 18:51:22 GMT"}
    with pytest.raises(EpitkError, match="page 2 repeats 4 rows"):
        nhsn(api(lambda path, query: (200, dated, rows[: min(4, int(query.get("$limit", 4)))])))
    assert len(nhsn(api(lambda path, query: (200, dated, rows)))) == 10 and "plain file" in warned()


def test_an_update_between_pages_starts_the_download_again(cdc):
    def revise(offset, page):
        if offset == 3:
            for row in cdc.answer.rows:
                row["totalconfflunewadm"] = "7.0"
        return page

    cdc.answer.meddle = revise
    assert list(nhsn(cdc).flu_admissions) == [7] * 10


def test_a_week_that_is_added_between_pages_comes_whole(cdc):
    new = [
        {**row, "weekendingdate": "2024-02-10T00:00:00.000"}
        for row in cdc.answer.rows
        if "02-03" in row["weekendingdate"]
    ]

    def add(offset, page):
        if offset == 3 and len(cdc.answer.rows) == 10:
            cdc.answer.rows += new
        return page

    cdc.answer.meddle = add
    assert len(nhsn(cdc)) == 12


def test_rate_limits_and_passing_faults_are_waited_out(cdc):
    cdc.answer.meddle = once({3: (429, {"Retry-After": "45"}, {}), 6: (202, {}, {}), 9: []})
    assert len(nhsn(cdc)) == 10 and cdc.pauses == [45, 0.5]


def test_a_wait_of_an_hour_is_not_cut_short(cdc):
    cdc.answer.meddle = once({3: (429, {"Retry-After": "3600"}, {})})
    with pytest.raises(EpitkError, match="wait of 3600 s"):
        nhsn(cdc)
    cdc.answer.meddle = once({3: (429, {"Retry-After": "3600"}, {})})
    assert len(nhsn(cdc, timeout=3600)) == 10 and cdc.pauses == [3600]


def test_the_cache_gives_one_whole_version(cdc, warned):
    with pytest.raises(EpitkError, match="not in the cache"):
        nhsn(cdc, offline=True)
    first = nhsn(cdc)
    for row in cdc.answer.rows:
        row["totalconfflunewadm"] = "7.0"
    cdc.answer.meddle = lambda offset, page: (503, {}, {}) if offset else page
    assert nhsn(cdc).equals(first) and "may be out of date" in warned()
    cdc.requests.clear()
    assert nhsn(cdc, offline=True).equals(first) and not cdc.requests


def test_the_servers_complaint_names_a_column_that_is_gone(cdc):
    cdc.answer.rows = renamed(cdc.answer.rows)
    with pytest.raises(EpitkError, match="No such column: totalconfflunewadm"):
        nhsn(cdc)


def test_ukhsa_in_pages_is_the_saved_answer(dashboard, data, warned):
    dashboard.answer.host = dashboard.url
    dashboard.answer.meddle = once({2: (429, {"Retry-After": "3"}, {})})
    table = ukhsa(dashboard)
    assert table.equals(frame(epitk.fetch("ukhsa", mirror=data / "sources"))) and len(table) == 47
    assert dashboard.requests[0] == f"{UKHSA_PATH}?page_size=365" and dashboard.pauses == [3] and not warned()
    assert ukhsa(dashboard, offline=True).equals(table)


@pytest.mark.parametrize("query", ["", "?page_size=365"])
def test_ukhsa_from_the_whole_address_of_a_metric(dashboard, warned, query):
    mirror = dashboard.url + UKHSA_PATH + query
    assert frame(epitk.fetch("ukhsa", mirror=mirror)).equals(ukhsa(dashboard)) and not warned()
    with pytest.raises(EpitkError, match="pages hold 27"):
        epitk.fetch("ukhsa", mirror=f"{dashboard.url}{UKHSA_PATH}?page=2")
    with pytest.raises(EpitkError, match="one place"):
        epitk.fetch("ukhsa", mirror=mirror, provinces=True)


def test_a_link_to_another_server_is_not_followed(dashboard, api):
    other = api(lambda path, query: [])
    dashboard.answer.host = other.url
    assert len(ukhsa(dashboard)) == 47 and not other.requests


@pytest.mark.parametrize(
    "on_page_2, words",
    [
        (lambda page: {**page, "results": []}, "page 2 is empty"),
        (lambda page: {**page, "next": None}, "counts 47 rows, but its pages hold 40"),
        (lambda page: {**page, "results": page["results"][1:]}, "pages hold 46"),
        (lambda page: {**page, "next": "?page=1"}, "page 3 repeats 20 rows"),
        (lambda page: {**page, "count": 48}, "from 47 to 48"),
        (lambda page: {"detail": "Invalid page."}, "no list of rows"),
        (lambda page: (404, {}, {}), "404"),
        (lambda page: (429, {}, {}), "4 tries"),
        (lambda page: json.dumps(page).replace("metric_value", "value").encode(), "no `metric_value`"),
    ],
)
def test_ukhsa_cut_short_is_an_error_and_is_not_cached(dashboard, on_page_2, words):
    dashboard.answer.meddle = lambda number, page: on_page_2(page) if number == 2 else page
    with pytest.raises(EpitkError, match=words):
        ukhsa(dashboard)
    assert not dashboard.cached()


def test_ukhsa_revised_between_pages_starts_again(dashboard):
    def revise(number, page):
        if number == 1:
            dashboard.answer.rows = [{**row, "metric_value": 1.5} for row in dashboard.answer.rows]
        return page

    dashboard.answer.meddle = revise
    assert set(ukhsa(dashboard).flu_positivity) == {1.5}


def test_ukhsa_answers_an_unknown_metric_with_no_rows(dashboard):
    with pytest.raises(EpitkError, match="no Measles_cases_casesByOnsetWeek for England"):
        ukhsa(dashboard, dataset="Measles_cases_casesByOnsetWeek")
    assert "/sub_themes/vaccine_preventable/topics/Measles/" in dashboard.requests[0]


def test_ukhsa_regions_are_one_download(api, data):
    row = Dashboard(data).rows[0]

    def answer(path, query):
        kind, name = (part.replace("%20", " ") for part in path.split("/")[8:11:2])
        return {"count": 1, "next": None, "results": [{**row, "geography_type": kind, "geography": name}]}

    server = api(answer)
    regions = ukhsa(server, provinces=True)
    assert len(regions) == 9 and "London, England" in set(regions.location) and len(server.cached()) == 1
    assert regions.population.sum() == ukhsa(server).population[0]


def test_ukhsa_must_answer_for_what_was_asked(api, data):
    rows = Dashboard(data).rows
    server = api(lambda path, query: {"count": 47, "next": None, "results": rows})
    with pytest.raises(EpitkError, match="no rows for London, England"):
        ukhsa(server, location="London")
    with pytest.raises(EpitkError, match="has no RSV_testing_positivityByWeek"):
        ukhsa(server, dataset="RSV_testing_positivityByWeek")


@pytest.mark.parametrize(
    "source, path, file, options",
    [
        ("erviss", "/ILIARIRates.csv", "erviss_ILIARIRates_sample.csv", {}),
        (
            "erviss",
            "/data/snapshots/2026-05-08_ILIARIRates.csv",
            "erviss_ILIARIRates_sample.csv",
            {"as_of": "2026-05-09"},
        ),
        (
            "opendengue",
            "/OpenDengue/master-repo/raw/main/data/releases/V1.3/National_extract_V1_3.zip",
            "National_extract_SEARO_V1_3.zip",
            {},
        ),
    ],
)
def test_the_sources_that_are_files_come_from_a_server_too(api, data, source, path, file, options):
    file = data / "sources" / file
    server = api(lambda asked, query: file.read_bytes() if asked == path else (404, {}, {}))
    table = epitk.fetch(source, mirror=server.url, **options)
    assert table.equals(epitk.fetch(source, mirror=file))
    assert table.equals(epitk.fetch(source, mirror=server.url, offline=True, **options))
