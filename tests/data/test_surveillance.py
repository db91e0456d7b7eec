"""nhsn, erviss, ukhsa and opendengue from saved answers. The expected numbers are read off those files."""

import json

import numpy as np
import pandas as pd
import pytest
from support import frame

import epitk
from epitk import EpitkError, UsageError

NHSN, UKHSA, DENGUE = "nhsn_ua7e-t2fy.json", "ukhsa_influenza_results.json", "National_extract_SEARO_V1_3.zip"
RATES, SARI = "erviss_ILIARIRates_sample.csv", "erviss_SARITestsDetectionsPositivity_sample.csv"


def fetch(source, mirror, **options):
    return frame(epitk.fetch(source, mirror=mirror, **options))


@pytest.fixture
def sample(data):
    def read(name):
        file = data / "sources" / name
        return pd.DataFrame(json.loads(file.read_text())) if name.endswith(".json") else pd.read_csv(file)

    return read


@pytest.fixture
def saved(tmp_path):
    """Writes a table as a publisher would. In JSON, a missing value is an absent key."""

    def write(table, name):
        file = tmp_path / name
        file.parent.mkdir(exist_ok=True)
        if name.endswith(".json"):
            file.write_text(json.dumps([{k: v for k, v in row.items() if v == v} for row in table.to_dict("records")]))
        else:
            table.to_csv(file, index=False)
        return file

    return write


@pytest.mark.parametrize("source, file", [("nhsn", NHSN), ("erviss", RATES), ("ukhsa", UKHSA), ("opendengue", DENGUE)])
def test_a_mirror_is_the_file_or_a_folder_above_it(data, source, file):
    table = epitk.fetch(source, mirror=data / "sources" / file)
    assert table.equals(epitk.fetch(source, mirror=data / "sources")) and table.equals(epitk.fetch(source, mirror=data))
    assert table.column_names[:2] == ["location", "date"] and table.column_names[-1] == "population"


@pytest.mark.parametrize(
    "source, options, words",
    [
        ("nhsn", {"as_of": "2024-01-05"}, "--as-of does not apply to nhsn, only to erviss"),
        ("nhsn", {"provinces": True}, "--provinces does not apply"),
        ("nhsn", {"dataset": "newest"}, "final and preliminary"),
        ("nhsn", {"columns": "date=numinptbeds"}, "`date` already"),
        ("erviss", {"ages": "0+"}, "only to contacts"),
        ("erviss", {"dataset": "SARIRate"}, "did you mean `SARIRates`"),
        ("erviss", {"as_of": "2999-01-01"}, "not in the future"),
        ("opendengue", {"dataset": "x"}, "--dataset does not apply"),
        ("jhu", {"pyramid": True}, "--pyramid does not apply"),
    ],
)
def test_an_option_that_cannot_apply_is_refused(data, source, options, words):
    with pytest.raises(UsageError, match=words):
        fetch(source, data, **options)


@pytest.mark.parametrize(
    "source, file, spoil, words",
    [
        ("nhsn", NHSN, lambda t: t.drop(columns="totalconfrsvnewadm"), "no column `totalconfrsvnewadm`"),
        ("nhsn", NHSN, lambda t: pd.concat([t, t[:1]]), "more than one row for weekendingdate 2024-01-06, jurisd"),
        ("nhsn", NHSN, lambda t: t.replace({"2024-01-06T00:00:00.000": "2024-01-07"}), "not the Saturday"),
        ("nhsn", NHSN, lambda t: t.replace({"1470.0": "<5"}), "`<5` is not a number"),
        ("nhsn", NHSN, lambda t: t.replace({"TX": np.nan}), "`jurisdiction` is empty"),
        ("erviss", RATES, lambda t: t.rename(columns={"value": "rate"}), "no column `value`"),
        ("erviss", RATES, lambda t: pd.concat([t, t[:1]]), "more than one row for location Belgium, yearweek 2026-W18"),
        ("erviss", RATES, lambda t: t.replace({"2025-W52": "2025-W53"}), "`2025-W53`, which is no ISO week"),
        ("erviss", SARI, lambda t: t.rename(columns={"pathogen": "virus"}), "no column `pathogen`"),
        ("ukhsa", UKHSA, lambda t: t.drop(columns="in_reporting_delay_period"), "no column `in_reporting_delay_"),
        ("ukhsa", UKHSA, lambda t: pd.concat([t, t[:1]]), "more than one row for location England, date 2024-01-07"),
        ("opendengue", DENGUE, lambda t: t.drop(columns="dengue_total"), "no column `dengue_total`"),
        ("opendengue", DENGUE, lambda t: pd.concat([t, t[:1]]), "more than one row for location Bangladesh"),
        ("opendengue", DENGUE, lambda t: t.assign(S_res="Admin1"), "parts of countries"),
    ],
)
def test_a_changed_layout_is_named(sample, saved, source, file, spoil, words):
    with pytest.raises(EpitkError, match=words):
        fetch(source, saved(spoil(sample(file)), file.replace(".zip", ".csv")))


def test_nhsn_values_names_and_populations(data, warned):
    table = fetch("nhsn", data, columns="beds=numinptbeds")
    assert list(table)[2:] == ["flu_admissions", "covid_admissions", "rsv_admissions", "population", "beds"]
    assert list(table.iloc[0]) == ["California, US", pd.Timestamp("2024-01-06"), 1470, 3847, 38, 39431263, 62024.14]
    for name in ("Texas", "tx", "48", "Texas, US"):
        assert set(fetch("nhsn", data, location=name).location) == {"Texas, US"}
    cleaned = frame(epitk.clean(fetch("nhsn", data)))
    assert cleaned.flu_admissions.equals(table.flu_admissions) and not warned()


def test_nhsn_has_every_place_of_the_flusight_hub_and_sums_only_when_named(data, sample, saved):
    hub = pd.read_csv(data / "flusight" / "locations.csv", dtype={"location": str})
    codes = [*hub.abbreviation.replace("US", "USA"), "GU", *(f"Region {k}" for k in range(1, 11))]
    file = saved(sample(NHSN).iloc[[0] * len(codes)].assign(jurisdiction=codes), NHSN)
    assert list(fetch("nhsn", file, location=list(hub.location)).population) == list(hub.population)
    names = list(fetch("nhsn", file).location)
    assert len(names) == 53 and {"Georgia, US", "Puerto Rico", "Guam"} < set(names)
    assert list(fetch("nhsn", file, location="all,US").location) == [*names, "United States"]
    region = fetch("nhsn", file, location="Region 10").iloc[0]
    assert region.location == "HHS Region 10"
    assert region.population == hub[hub.abbreviation.isin(["AK", "ID", "OR", "WA"])].population.sum()


def test_nhsn_absent_keys_are_missing_and_not_zero(data, warned):
    with pytest.raises(EpitkError, match="nhsn_mpgq-jmmr_selected.json has no column `totalconfflunewadm`"):
        fetch("nhsn", data, dataset="preliminary")
    table = fetch("nhsn", data, dataset="preliminary", columns="children=totalconfc19newadmped").set_index("location")
    np.testing.assert_equal(list(table.children[["Alaska, US", "Alabama, US", "American Samoa"]]), [0, 74, np.nan])
    assert "none of the admissions" in warned()


def test_nhsn_warns_of_a_column_that_stops_and_of_a_table_that_looks_cut_short(sample, saved, warned):
    table = sample(NHSN)
    table.loc[table.weekendingdate > "2024-02", "totalconfrsvnewadm"] = np.nan
    assert fetch("nhsn", saved(table, NHSN)).rsv_admissions.isna().sum() == 2
    assert "no place has `rsv_admissions` after 2024-01-27" in warned()
    fetch("nhsn", saved(sample(NHSN).sort_values(["weekendingdate", "jurisdiction"])[:-1], NHSN))
    assert "2024-02-03, has no row for TX" in warned()
    weeks = pd.date_range("2005-01-01", periods=1000, freq="7D").astype(str)
    fetch("nhsn", saved(table.filter(regex="newadm$|^juris").iloc[[0] * 1000].assign(weekendingdate=weeks), "a.csv"))
    assert "cut short" in warned()


def test_a_local_copy_that_is_cut_in_its_last_line(data, tmp_path, warned):
    whole, file = b"".join((data / "sources" / RATES).read_bytes().splitlines(True)[:20]).rstrip(), tmp_path / "a.csv"
    file.write_bytes(whole[: whole.rfind(b"consultationrate")])  # which reads like a footnote
    with pytest.raises(EpitkError, match="cut off: its last line has 4 of 6 cells"):
        fetch("erviss", file)
    file.write_bytes(whole[:-1])
    fetch("erviss", file)
    assert "without a line break" in warned()
    file.write_bytes(whole + b"\n")
    fetch("erviss", file)
    assert "line break" not in warned()


def test_erviss_rates_by_age_and_their_total(data, sample, warned):
    table, raw = fetch("erviss", data), sample(RATES)
    raw["date"] = pd.to_datetime(raw.yearweek + "-7", format="%G-W%V-%u")
    for indicator, name in (("ILIconsultationrate", "ili_rate"), ("ARIconsultationrate", "ari_rate")):
        expected = raw[raw.indicator == indicator].set_index(["countryname", "date", "age"]).value
        assert table.set_index(["location", "date", "age"])[name].dropna().to_dict() == expected.to_dict()
    assert table.population.notna().equals(table.age == "total")
    last = frame(epitk.clean(table)).set_index(["location", "date"]).loc["Belgium", "2026-05-03"]
    assert (last.ari_rate, last.population) == (415.4, 11589616) and not warned()


def test_erviss_a_week_without_its_total_is_missing(sample, saved, warned):
    raw = sample(RATES).query("countryname == 'Belgium' and not (yearweek == '2026-W17' and age == 'total')")
    cleaned = frame(epitk.clean(fetch("erviss", saved(raw, RATES))))
    np.testing.assert_equal(list(cleaned.ari_rate[-3:]), [691.1, np.nan, 415.4])
    assert not warned()


def test_a_total_whose_rates_lie_outside_the_others_is_still_warned_of(data, warned):
    table = fetch("erviss", data, location="BE")
    table.loc[table.age == "total", ["ili_rate", "ari_rate"]] *= 100
    epitk.clean(table)
    assert "as the total over `age`" in warned()


def test_erviss_viruses_are_never_added_to_their_subtypes(data):
    table = frame(epitk.clean(fetch("erviss", data, dataset="SARITestsDetectionsPositivity")))
    sums = {"flu_detections": 1179, "flu_a_h3_detections": 576, "rsv_b_detections": 238, "covid_tests": 7694}
    assert table[list(sums)].sum().to_dict() == sums and table.flu_a_h3_detections.count() == 82


def test_erviss_counts_by_age_are_not_added_to_their_total(saved):
    weeks, rng = [f"2023-W{week:02}" for week in range(1, 31)], np.random.default_rng(1)
    counts = pd.DataFrame(rng.poisson([1, 9, 40], (30, 3)), pd.Index(weeks, name="yearweek"), ["0-14", "15-64", "65+"])
    counts["total"] = counts.sum(axis=1) + rng.poisson(1, 30)  # some ages are unknown
    long = counts.reset_index().melt("yearweek", var_name="age").query("value > 0")
    long = long.assign(countryname="Austria", pathogen="SARS-CoV-2", indicator="hospitaladmissions")
    table = fetch("erviss", saved(long, "nonSentinelSeverity.csv").parent, dataset="nonSentinelSeverity")
    assert list(frame(epitk.clean(table)).covid_admissions) == list(counts.total)


def test_erviss_denominators_and_the_union(sample, saved, warned):
    raw = sample(RATES).query("countryname == 'Belgium'")[:10]
    file = saved(pd.concat(raw.assign(countryname=name) for name in ("Czech Republic", "Malta", "EU/EEA")), RATES)
    table = fetch("erviss", file).groupby("location").denominator.first()
    assert table.to_dict() == {"Czechia": "100000 people", "Malta": "100 consultations"}
    assert "Malta (per 100 consultations)" in warned()
    assert 445e6 < fetch("erviss", file, location="EU/EEA").population.max() < 455e6 and not warned()


def test_erviss_as_of_takes_the_last_snapshot_up_to_that_day(sample, saved, warned):
    raw = sample(RATES).query("'2023-W48' <= yearweek <= '2024-W01'")
    mirror = saved(raw, "snapshots/2024-01-12_ILIARIRates.csv").parent.parent
    saved(raw.query("yearweek < '2024'"), "snapshots/2024-01-05_ILIARIRates.csv")
    for day, last in (("2024-01-11", "2023-12-31"), ("2024-01-12", "2024-01-07")):
        assert fetch("erviss", mirror, as_of=day).date.max() == pd.Timestamp(last) and not warned()
    fetch("erviss", mirror, as_of="2024-01-25")
    assert "2024-01-12, 13 days before" in warned()
    with pytest.raises(EpitkError, match="no snapshot"):
        fetch("erviss", mirror, as_of="2024-01-04")
    with pytest.raises(EpitkError, match="has no ILIARIRates.csv"):
        fetch("erviss", mirror / "snapshots")


def test_ukhsa_weeks_end_on_the_sunday_of_their_epiweek(data, sample, warned):
    table, raw = fetch("ukhsa", data, location="E92000001"), sample(UKHSA)
    assert list(table.iloc[0]) == ["England", pd.Timestamp("2024-01-07"), 9.7, 56536419]
    assert list(table.date.dt.isocalendar().week) == list(raw.epiweek) and set(table.date.dt.day_name()) == {"Sunday"}
    assert list(frame(epitk.clean(table)).flu_positivity) == list(raw.metric_value) and not warned()


@pytest.mark.parametrize(
    "metric, name, date",
    [
        ("COVID-19_cases_casesByDay", "covid_cases", "2024-01-01"),
        ("COVID-19_healthcare_admissionByDay", "covid_admissions", "2024-01-01"),
        ("COVID-19_testing_PCRcountByDay", "covid_pcr_count", "2024-01-01"),
        ("influenza_healthcare_ICUHDUadmissionRateByWeek", "flu_icuhdu_admissions_rate", "2024-01-07"),
        ("iGAS_cases_rateByMonth", "igas_cases_rate", "2024-01-31"),
    ],
)
def test_ukhsa_names_and_dates_a_metric(sample, saved, metric, name, date):
    table = fetch("ukhsa", saved(sample(UKHSA)[:1].assign(metric=metric), UKHSA), dataset=metric)
    assert (table[name][0], table.date[0]) == (9.7, pd.Timestamp(date))


def test_ukhsa_incomplete_days_and_strata(sample, saved, warned):
    raw = sample(UKHSA).assign(metric="COVID-19_cases_casesByDay", in_reporting_delay_period=np.arange(47) >= 44)
    raw["date"] = pd.date_range("2024-01-01", periods=47).astype(str)
    women, men = np.random.default_rng(1).poisson(300, (2, 47))
    parts = {"f": women, "m": men, "all": women + men}
    file = saved(pd.concat(raw.assign(sex=sex, metric_value=counts) for sex, counts in parts.items()), UKHSA)
    table = fetch("ukhsa", file)
    assert "left out 9 rows from 2024-02-14" in warned() and table.population.notna().equals(table.sex == "all")
    assert list(frame(epitk.clean(table)).covid_cases) == list(parts["all"][:44])
    kept = fetch("ukhsa", file, columns="in_reporting_delay_period")
    assert len(kept) == 3 * 47 and not warned()


def test_ukhsa_saved_pages_must_all_be_there(data, tmp_path):
    rows = json.loads((data / "sources" / UKHSA).read_text())
    (tmp_path / "ukhsa_1.json").write_text(json.dumps({"count": 47, "next": "?page=2", "results": rows[:40]}))
    with pytest.raises(EpitkError, match="one page of several"):
        fetch("ukhsa", tmp_path)
    (tmp_path / "ukhsa_2.json").write_text(json.dumps({"count": 47, "next": None, "results": rows[40:]}))
    assert len(fetch("ukhsa", tmp_path)) == 47


@pytest.mark.parametrize("days", [365, 366])
def test_ukhsa_warns_of_one_full_page_saved_without_its_count(sample, saved, warned, days):
    table = sample(UKHSA).iloc[[0] * days]
    table = table.assign(metric="COVID-19_cases_casesByDay", date=pd.date_range("2021-01-01", periods=days).astype(str))
    assert len(fetch("ukhsa", saved(table, UKHSA))) == days and ("cut short" in warned()) == (days == 365)


def test_opendengue_keeps_each_period_but_one_that_overlaps(data, sample, warned):
    table, raw = fetch("opendengue", data), sample(DENGUE)
    assert "Sri Lanka 2017-12-31 to 2018-01-06" in warned()
    assert (len(table), table.dengue_cases.sum()) == (len(raw) - 1, raw.dengue_total.sum() - 2032)
    row = table.set_index(["location", "date"]).loc["Bangladesh", "2020-08-31"]
    assert list(row) == [pd.Timestamp("2020-08-01"), 68, "Confirmed", 164689383]
    assert "Timor-Leste" in set(table.location) and table.population.notna().equals(table.date >= "2010")
    years = frame(epitk.clean(table[table.location == "Thailand"], period="year"))
    expected = raw.query("ISO_A0 == 'THA' and Year < 2025").groupby("Year").dengue_total.sum()
    assert list(years.dengue_cases.dropna()) == list(expected)


@pytest.mark.parametrize("months, rows", [(12, 12), (11, 1)])
def test_opendengue_a_year_gives_way_only_to_months_that_fill_it(sample, saved, warned, months, rows):
    parts = sample(DENGUE).query("ISO_A0 == 'THA' and Year == 2009")
    year = {"calendar_start_date": "2009-01-01", "calendar_end_date": "2009-12-31", "dengue_total": 25194}
    table = fetch("opendengue", saved(pd.concat([parts[:months], parts[:1].assign(**year)]), "dengue.csv"))
    assert (len(table), table.dengue_cases.sum()) == (rows, 25194) and "overlap" in warned()


def test_opendengue_islands_that_share_a_code_stay_apart(sample, saved):
    raw = sample(DENGUE).iloc[[0, 0]].assign(adm_0_name=["BONAIRE", "SABA"], ISO_A0="BES")
    table = fetch("opendengue", saved(raw, "dengue.csv"))
    assert list(table.location) == ["Bonaire", "Saba"] and table.population.isna().all()
