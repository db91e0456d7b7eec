import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support import frame

import epitk

NAN = np.nan


def days(count, step=1):
    return pd.date_range("2020-03-02", periods=count, freq=f"{step}D")


def cleaned(values, column="confirmed", **options):
    return frame(epitk.clean(pd.DataFrame({"date": days(len(values)), column: values}), **options))


@pytest.mark.parametrize(
    "totals, options, new",
    [
        ([0, 10, 30, 25, 40], {}, [0, 10, 15, 0, 15]),
        ([0, 20, 60, 80, 40, 50], {}, [0, 10, 20, 10, 0, 10]),
        ([0, 500, 900, 90, 950], {}, [0, 500, 400, 0, 50]),
        ([0, 10, 30, 25, 35], {"negative": "keep"}, [0, 10, 20, -5, 10]),
        ([0, 10, 30, 25, 35], {"negative": "average"}, [0, 10, 20, 15, 10]),
        ([0, 10, 30, 25, 35], {"negative": "missing"}, [0, 10, 20, NAN, 10]),
        ([500, 510, NAN, 531, 540], {}, [NAN, 10, NAN, NAN, 9]),
        ([500, 510, NAN, 531, 540], {"gaps": "spread"}, [NAN, 10, 10, 11, 9]),
        ([500, 510, NAN, 531, 540], {"gaps": "zero"}, [NAN, 10, 0, 21, 9]),
        ([0, 5, 9, 0, 0], {}, [0, 5, 4, NAN, NAN]),
        ([0, 50, 50, 151, 200], {"zeros": True}, [0, 50, 50, 51, 49]),
        ([0, 10, 20, 30, 40, 250, 260], {"backlogs": True}, [0, 60, 60, 60, 60, 10, 10]),
    ],
)
def test_repairs(totals, options, new):
    np.testing.assert_array_equal(cleaned(totals, **options).new_confirmed, new)


def test_new_counts_keep_their_name_and_gain_a_total():
    table = cleaned([3, 1, NAN, 4, 0, 2], "cases", new="cases")
    np.testing.assert_array_equal(table.cases, [3, 1, NAN, 4, 0, 2])
    np.testing.assert_array_equal(table.cumulative_cases, [3, 4, NAN, 8, 8, 10])


def test_an_absent_day_is_missing_and_weekly_rows_stay_weekly():
    daily = frame(epitk.clean(pd.DataFrame({"date": days(5).delete(2), "new_cases": [1, 2, 3, 4], "population": 9})))
    np.testing.assert_array_equal(daily.new_cases, [1, 2, NAN, 3, 4])
    assert list(daily.population) == [9] * 5
    assert len(epitk.clean(pd.DataFrame({"date": days(5, 7).delete(2), "new_cases": [1, 2, 3, 4]}))) == 5


def test_only_whole_weeks_are_summed():
    weeks = cleaned(np.arange(1, 18), "new_cases", period="isoweek", start="2020-03-02")
    assert list(weeks.new_cases) == [28, 77] and list(weeks.date.dt.day_name()) == ["Sunday"] * 2
    np.testing.assert_array_equal(cleaned(np.arange(1, 18), "new_cases", period="mmwr").new_cases, [NAN, 70])


def test_smoothing_rates_and_a_minimum():
    table = pd.DataFrame(
        {
            "location": list("AAAABBBB"),
            "date": [*days(4)] * 2,
            "confirmed": [0, 3, 9, 18, 0, 0, 1, 1],
            "population": 2e5,
        }
    )
    result = frame(epitk.clean(table, smooth=3, per=1e5, min_cases=5))
    np.testing.assert_array_equal(result.new_confirmed_smoothed, [NAN, NAN, 3, 6])
    assert list(result.confirmed_per_100000) == [0, 1.5, 4.5, 9]


def test_duplicate_dates(sh):
    sh.write("t.csv", "date,new_cases\n2020-03-01,1\n2020-03-02,2\n2020-03-02,5\n")
    sh.fails("epi-clean t.csv", 1, "2020-03-02", "--duplicates")
    assert [sh(f"epi-clean t.csv --duplicates {rule}").new_cases[1] for rule in ("sum", "first", "last", "max")] == [
        7,
        2,
        5,
        5,
    ]


@pytest.mark.parametrize(
    "text",
    [
        "Country,1/30/20,1/31/20,2/1/20,2/2/20,2/3/20\nViet Nam,0,1,3,6,10\nUS,0,2,2,2,9\n",
        "Country,1/30/20,1/31/20,02/01/2020,02/02/2020,02/03/2020\nViet Nam,0,1,3,6,10\nUS,0,2,2,2,9\n",
        "Country,1/30/20,1/31/20,2020-01-02,2020-02-02,2020-03-02\nViet Nam,0,1,3,6,10\nUS,0,2,2,2,9\n",
        "Country,1/30/20,1/31/20,43832,43863,43892\nViet Nam,0,1,3,6,10\nUS,0,2,2,2,9\n",
        "Datum;Vietnam;USA\n30.01.2020;0;0\n31.01.2020;1;2\n01.02.2020;3;2\n02.02.2020;6;2\n03.02.2020;10;9\n",
    ],
    ids=["by date", "respelt", "swapped by a spreadsheet", "serial", "by place"],
)
def test_wide_tables(sh, text):
    sh.write("t.csv", text)
    table = sh("epi-clean t.csv --cumulative confirmed")
    assert list(table.new_confirmed) == [0, 1, 2, 3, 4, 0, 2, 0, 0, 7] and "wide" in sh.stderr
    assert list(table.iloc[-1][["location", "date"]]) == ["United States", "2020-02-03"]


def test_the_report_lists_every_change(sh):
    sh.write("t.csv", "location,date,confirmed\nA,2020-03-01,10\nA,2020-03-02,30\nA,2020-03-03,25\n")
    sh("epi-clean t.csv --report changes.csv")
    assert "1 in confirmed" in sh.stderr
    assert list(sh("cat changes.csv").iloc[0])[:5] == ["A", "2020-03-02", "confirmed", 30, 25]


def test_windows_from_a_table_and_filled_covariates():
    table = pd.DataFrame(
        {"location": list("AAABBBCCC"), "date": [*days(3)] * 3, "confirmed": 0, "x": [1, NAN, 3, 5, 6, NAN, NAN, 8, 9]}
    )
    np.testing.assert_array_equal(frame(epitk.clean(table, fill="x=previous")).x, [1, 1, 3, 5, 6, 6, NAN, 8, 9])
    assert list(frame(epitk.clean(table, fill="x=mean")).x) == [1, 7, 3, 5, 6, 6, 3, 8, 9]
    windows = {
        "location": ["a", "C"],
        "window": ["w", "w"],
        "start": ["2020-03-02", "2020-03-04"],
        "end": ["2020-03-03", "2020-03-09"],
    }
    assert list(frame(epitk.clean(table, windows=windows)).location) == list("AAC")


steps = st.lists(st.one_of(st.integers(0, 60), st.integers(-150, 900), st.just(0)), min_size=3, max_size=40)
options = st.fixed_dictionaries(
    {
        "negative": st.sampled_from(["earlier", "average", "missing"]),
        "gaps": st.sampled_from(["missing", "spread", "zero"]),
        "zeros": st.booleans(),
        "backlogs": st.booleans(),
    }
)


def messy(changes, holes):
    totals = np.abs(np.cumsum(changes)) + 1.0
    totals[[hole % (len(totals) - 1) for hole in holes]] = NAN
    return totals


@settings(max_examples=400)
@given(steps, st.lists(st.integers(0, 99), max_size=3), options)
def test_repairs_leave_whole_counts_and_cleaning_twice_changes_nothing(changes, holes, chosen):
    totals = messy(changes, holes)
    once = cleaned(totals, cumulative="confirmed", **chosen)
    counts = once[["confirmed", "new_confirmed"]].stack().dropna()
    assert (counts >= 0).all() and (counts % 1 == 0).all()
    if chosen["negative"] != "average":
        assert once.confirmed.iloc[-1] == totals[-1]
    pd.testing.assert_frame_equal(frame(epitk.clean(once, **chosen)), once)


@settings(max_examples=150)
@given(steps, st.lists(st.integers(0, 99), max_size=3))
def test_new_counts_too(changes, holes):
    new = np.diff(messy(changes, []), prepend=0)
    new[[hole % len(new) for hole in holes if new[hole % len(new)] == 0]] = NAN
    once = cleaned(new, "cases", new="cases")
    assert not (once.cases < 0).any() and once.cases.sum() == np.nansum(new)
    pd.testing.assert_frame_equal(frame(epitk.clean(once)), once)


@given(steps, steps, options)
def test_later_rows_never_reach_into_a_window(early, late, chosen):
    window = f"w=..{days(len(early))[-1].date()}"
    short, long = (
        cleaned(messy(c, []), cumulative="confirmed", window=window, smooth=3, **chosen) for c in (early, early + late)
    )
    pd.testing.assert_frame_equal(short, long)


def test_weeks_with_one_late_report_are_not_taken_for_days():
    table = pd.DataFrame({"date": days(6, 7) + pd.to_timedelta([0, 0, 1, 0, 0, 0], "D"), "new_cases": 70})
    with pytest.raises(epitk.EpitkError, match="7 days apart, but not evenly"):
        epitk.clean(table)


@pytest.mark.parametrize(
    "weeks", [{"year": [2020, 2020, 2021], "week": [52, 53, 1]}, {"epiweek": [202052, 202053, 202101]}]
)
@pytest.mark.parametrize("period, first", [(None, "2020-12-27"), ("mmwr", "2020-12-26")])
def test_numbered_weeks(weeks, period, first):
    table = frame(epitk.clean({**weeks, "new_cases": [1, 2, 3]}, period=period))
    assert list(table.date) == list(pd.date_range(first, periods=3, freq="7D")) and list(table.cases) == [1, 3, 6]


def test_counts_that_only_rise_draw_a_warning(caplog):
    table = pd.DataFrame({"date": days(30), "cases": np.arange(30) ** 2, "deaths": np.arange(30) // 9})
    epitk.clean(table)
    assert "`cases` could be cumulative or new" in caplog.text
    assert epitk.clean(table, new="cases")["cumulative_deaths"][-1].as_py() == table.deaths.sum()


def test_rises_that_are_lost_in_gaps_draw_a_warning(caplog):
    totals = np.where(np.arange(20) % 3 == 2, NAN, 10 * np.arange(20))
    assert cleaned(totals, gaps="spread").new_confirmed.sum() == 190 and "during gaps" not in caplog.text
    assert cleaned(totals).new_confirmed.sum() == 70 and "--gaps spread" in caplog.text


def test_weeks_warn_of_gaps_only_if_their_totals_do_not_bridge_them(caplog):
    totals, weekday = 10.0 * np.arange(35), np.arange(35) % 7
    assert cleaned(np.where(weekday == 2, NAN, totals), period="isoweek").new_confirmed.sum() == 280
    assert "during gaps" not in caplog.text
    cleaned(np.where(weekday > 4, NAN, totals), period="isoweek")
    assert "during gaps" in caplog.text


def test_a_simulators_run_and_time_are_not_summed():
    runs = {"run": [1] * 14, "time": np.arange(14), "date": days(14), "cases": [3, 1, 4, 1, 5, 9, 2] * 2}
    weeks = frame(epitk.clean(runs, period="isoweek"))
    assert (list(weeks.run), list(weeks.time), list(weeks.cases)) == ([1, 1], [6, 13], [25, 25])


def test_local_and_imported_cases_are_not_two_places():
    table = frame(epitk.clean({"date": days(7), "local": [3, 1, 4, 1, 5, 9, 2], "imported": [2, 0, 1, 0, 3, 0, 1]}))
    assert "location" not in table and table.local.sum() == 25


def test_a_tiny_column_beside_totals_may_be_one(caplog):
    totals = {f"cases_{place}": np.cumsum(np.arange(40) % 7 + 1) for place in "ab"}
    epitk.clean({"date": days(40), **totals, "cases_c": [NAN] * 35 + [1, 0, 1, 0, 1]})
    assert "`cases_c` could be cumulative or new" in caplog.text
