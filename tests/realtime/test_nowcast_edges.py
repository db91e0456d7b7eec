"""Nowcasts of awkward tables: each is read rightly, or is refused, or draws a warning."""

import threading

import numpy as np
import pandas as pd
import pytest
from support import frame

import epitk
from epitk.errors import EpitkError

FIRST = pd.Timestamp("2024-01-01")  # a Monday


def day(number):
    return FIRST + pd.to_timedelta(number, "D")


def cases(days=98, mean=5.0, shape=4):
    """Fifty a day, as known on the last day."""
    rng = np.random.default_rng(1)
    onsets = np.repeat(np.arange(days), 50)
    reports = np.floor(onsets + rng.random(len(onsets)) + rng.gamma(shape, mean / shape, len(onsets)))
    return pd.DataFrame({"date": day(onsets), "report_date": day(reports)})[reports < days].reset_index(drop=True)


def tallied(table, name="cases"):
    return table.value_counts().rename(name).reset_index()


def by_week(dates, weekday=0):
    return dates - pd.to_timedelta(dates.dt.day_of_week - weekday, "D")


def nowcast(table, **options):
    return frame(epitk.nowcast(table, runs=100, seed=1, jobs=1, **options))


def test_two_columns_of_delays_are_a_triangle():
    table = {"date": day(np.arange(3)), "d0": [20, 24, 25], "d1": [21, 22, None]}
    assert list(nowcast(pd.DataFrame(table), emit="counts")["count"]) == [41, 46, 25]


def test_a_column_of_all_longer_delays_is_not_dropped():
    table = pd.DataFrame({"date": day(np.arange(3)), "d0": 5, "d1": 5, "d2": 5, "d3+": 9})
    with pytest.raises(EpitkError, match="`d3\\+`"):
        nowcast(table)


def test_a_line_list_may_hold_other_numbers():
    table = cases()
    assert nowcast(table.assign(score=3), emit="counts").cases.sum() == len(table)


@pytest.mark.parametrize("name", ["case_number", "ct_value", "deaths"])
def test_the_numbers_of_a_line_list_are_not_added_up(name):
    with pytest.raises(EpitkError, match="--layout line-list"):
        nowcast(cases().assign(**{name: 2}))


def test_repeated_rows_of_a_triangle_draw_a_warning(caplog):
    nowcast(pd.concat([tallied(cases())] * 2), emit="counts")
    assert "adding up" in caplog.text


def test_the_two_dates_must_differ():
    with pytest.raises(EpitkError, match="must differ"):
        nowcast(cases(), date_column="date", report_column="date")


def test_one_stray_date_does_not_turn_weeks_into_days():
    table = cases().assign(date=lambda own: by_week(own.date))
    table.loc[3000, "date"] = day(59)
    with pytest.raises(EpitkError, match="2024-02-29 is on another weekday"):
        nowcast(table)


def test_fortnights_are_not_weeks():
    with pytest.raises(EpitkError, match="14 days apart"):
        nowcast(cases().assign(date=lambda own: day((own.date - FIRST).dt.days // 14 * 14)))


def test_one_early_report_does_not_move_every_delay():
    table = cases(mean=8).assign(date=lambda own: by_week(own.date))
    table.loc[300, "report_date"] = table.date[300] - pd.Timedelta(days=1)
    assert nowcast(table, emit="delay", family="gamma")["mean"][0] == pytest.approx(8, abs=0.3)


@pytest.mark.parametrize(("mean", "shape", "shift"), [(20, 30, -1), (8, 4, 0)])
def test_weeks_dated_by_their_last_day_give_the_delay(mean, shape, shift):
    table = cases(mean=mean, shape=shape)
    table = table.assign(date=by_week(table.date, 6)) + pd.Timedelta(days=shift)
    assert nowcast(table, emit="delay", family="gamma")["mean"][0] == pytest.approx(mean, abs=0.3)


def test_a_delay_from_the_last_reports_alone_draws_a_warning(caplog):
    table = cases(mean=8).query("report_date >= '2024-03-15'")
    nowcast(table, emit="delay", family="gamma")
    assert "--start 2024-03-15" in caplog.text


def test_the_backlog_of_a_place_that_joins_is_no_delay():
    table = cases()
    late = table.assign(location="b", report_date=table.report_date.clip(lower=day(84)))
    runs = nowcast(pd.concat([table.assign(location="a"), late]), start="2024-03-31")
    assert runs.query("location == 'b'").cases.median() == pytest.approx(50, rel=0.15)


def test_a_place_that_stops_reporting_draws_a_warning(caplog):
    table = cases()
    nowcast(table)
    assert "far fewer" not in caplog.text
    nowcast(pd.concat([table.assign(location="a"), table[table.report_date <= day(87)].assign(location="b")]))
    assert "b: far fewer reports than usual" in caplog.text


def test_a_report_dated_ahead_draws_a_warning(caplog):
    table = cases()
    table.loc[5, "report_date"] = day(101)
    nowcast(table)
    assert "far fewer reports than usual came after 2024-04-07" in caplog.text


def test_a_last_week_that_is_not_all_in_draws_a_warning(caplog):
    nowcast(cases(days=99).apply(by_week))
    assert "far fewer reports than usual came after 2024-04-01" in caplog.text


def test_rolling_sums_are_not_drawn_over_daily_counts(tmp_path):
    table = cases(days=50)
    table = pd.concat([table.head(1).assign(date=day(-9)), table])
    with pytest.raises(EpitkError, match="--emit counts"):
        epitk.plot(nowcast(table, rolling=7), data=table, output=tmp_path / "plot.png")


def test_rolling_sums_scored_against_daily_counts_draw_a_warning(caplog):
    table = cases()
    runs = nowcast(table, as_of="2024-03-01", rolling=7)
    epitk.score(runs, nowcast(table, emit="counts", rolling=7))
    assert "something else" not in caplog.text
    epitk.score(runs, nowcast(table, emit="counts"))
    assert "something else" in caplog.text
    with pytest.raises(EpitkError, match="count a line list first"):
        epitk.score(runs, table)


def test_a_delay_is_warned_of_by_the_caller_since_a_cluster_would_lose_a_workers_log(caplog):
    table = cases().assign(location="Elm")
    nowcast(table[(table.report_date - table.date).dt.days <= 6], emit="delay")
    assert "Elm: the delays stop short at 6 days" in caplog.text
    assert {record.thread for record in caplog.records} == {threading.get_ident()}


def test_the_plot_of_a_summary_draws_the_quantiles_that_it_has():
    summary = epitk.summarize(nowcast(cases()), quantiles="0.05,0.5,0.95")
    assert "90% interval" in epitk.plot(summary, format="text").decode()
