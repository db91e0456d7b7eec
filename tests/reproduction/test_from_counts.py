import numpy as np
import pandas as pd
import pytest
from reproduction.recovery import recovery
from scipy import optimize, stats
from support import frame

import epitk
from epitk.reproduction.serial_interval import discretise

SI = {"si_mean": 2.6, "si_sd": 1.5}
WEIGHTS = [0, 0.2, 0.5, 0.3]


def series(cases, step=1):
    return pd.DataFrame({"time": step * np.arange(len(cases)), "cases": cases})


def test_the_serial_interval():
    """The weights are those of EpiEstim's `discr_si`."""
    weights = discretise(2.6, 1.5)
    assert list(weights[:4]) == pytest.approx([0, 0.23317212541, 0.35857940032, 0.19811082854], abs=1e-11)
    assert [weights.sum(), weights @ np.arange(len(weights))] == pytest.approx([1, 2.6])


@pytest.mark.parametrize("name", ["flu-baltimore-1918", "flu-pennsylvania-2009"])
def test_cori_matches_epiestim(sh, data, name):
    ours, theirs = (
        sh(f"epi-r0 cori $DATA/outbreaks/{name}.csv --si-mean 2.6 --si-sd 1.5"),
        pd.read_csv(data / "reference" / f"cori-{name}.csv"),
    )
    pd.testing.assert_frame_equal(ours.drop(columns="reliable"), theirs, rtol=0, atol=1e-6)
    assert ours.reliable.any() and not ours.reliable[0]


def test_rt_for_every_country(sh, data):
    sh.run(
        "epi-fetch jhu --from $DATA/jhu | epi-clean | epi-r0 cori --column new_confirmed --si-mean 4.7 "
        "--si-sd 2.9 -o rt.parquet"
    )
    table = pd.read_parquet(sh.folder / "rt.parquet")
    assert table.location.nunique() == 199 and table[table.reliable]["mean"].median() == pytest.approx(1, abs=0.05)


def test_imported_cases_and_an_uncertain_interval():
    table = series([30] * 30).assign(abroad=30)
    assert frame(epitk.cori(table, imported="abroad", si_weights=WEIGHTS))["mean"].iloc[-1] == pytest.approx(
        211 / 420.2
    )
    growing = series(np.round(100 * 1.2 ** np.arange(30)))
    mixed = frame(epitk.cori(growing, si_mean_sd=0.2, seed=1, **SI)).iloc[-1]
    ends = [frame(epitk.cori(growing, si_mean=2.6 + z * 0.2, si_sd=1.5))["mean"].iloc[-1] for z in (-1.96, 0, 1.96)]
    assert list(mixed[["q2.5", "q50", "q97.5"]]) == pytest.approx(ends, rel=0.015)


def test_wallinga_teunis_follows_its_definition_and_corrects_the_end():
    cases = np.array([4, 2, 7, 9, 5, 14, 11, 20, 16, 13, 9, 12])
    links = np.array([[cases[s] * (WEIGHTS[t - s] if 0 < t - s < 4 else 0) for s in range(12)] for t in range(1, 12)])
    offspring = cases[1:] @ (links / links.sum(axis=1, keepdims=True))
    ours = frame(epitk.wallinga_teunis(series(cases), si_weights=WEIGHTS, window_size=1))["mean"]
    np.testing.assert_allclose(ours[:-1], (offspring / cases / np.r_[[1] * 9, 0.7, 0.2, 1])[1:-1])
    steady = frame(epitk.wallinga_teunis(series([50] * 40), **SI))
    np.testing.assert_allclose(steady["mean"][20:], 1, rtol=1e-4)


def test_growth_is_right_for_days_and_weeks():
    daily = np.round(1e6 * np.exp(0.05 * np.arange(42)))
    for table in (series(daily), series(daily.reshape(6, 7).sum(axis=1), 7), series(daily).drop([3, 4, 20])):
        row = frame(epitk.r0_from_growth(table, si_mean=6, si_sd=3)).iloc[0]
        assert [row.growth_rate, row.R] == pytest.approx([0.05, (1 + 0.05 * 1.5) ** 4], rel=1e-6)
    noisy = np.array([3, 9, 4, 15, 11, 30, 22, 71])
    best = optimize.minimize(lambda c: -stats.poisson.logpmf(noisy, np.exp(c[0] + c[1] * np.arange(8))).sum(), [1, 0.3])
    row = frame(epitk.r0_from_growth(series(noisy), si_weights=WEIGHTS, family="poisson")).iloc[0]
    assert [row.growth_rate, row.R] == pytest.approx(
        [best.x[1], 1 / (np.exp(-best.x[1] * np.arange(4)) @ WEIGHTS)], rel=1e-5
    )
    assert frame(epitk.r0_from_growth(series(noisy), si_weights=WEIGHTS)).growth_rate_se[0] > row.growth_rate_se


def test_final_size_inverts_the_model(sh):
    """The attack rate is the root of z = 1 - exp(-3 z)."""
    assert sh("epi-r0 final-size --attack-rate 0.9404797907073597").R0[0] == pytest.approx(3)
    sh.fails("epi-r0 final-size --attack-rate 67", 2, "between 0 and 1")


@pytest.mark.parametrize("method", [epitk.cori, epitk.wallinga_teunis])
def test_awkward_series(method, caplog):
    for table, words in (
        (series([9] * 20, 7), "weekly"),
        (series([5, -2] + [5] * 20), "epi-clean"),
        (series([5] * 7), "too few"),
    ):
        with pytest.raises(epitk.EpitkError, match=words):
            method(table, **SI)
    with pytest.raises(epitk.EpitkError, match="running total"):
        method(series(np.arange(30)).rename(columns={"cases": "confirmed"}), **SI)
    assert frame(method(series([0] * 30), **SI))["mean"].isna().all() and "no estimate" in caplog.text
    gapped = frame(method(series([40] * 80).drop(40), **SI)).set_index("time")["mean"]
    assert np.isnan(gapped[43]) and gapped[15:].dropna().between(0.98, 1.02).all() and gapped[65:].notna().all()
    late = frame(method(series([0] * 20 + [40] * 30 + [0] * 60 + [40] * 30), **SI))
    assert late["mean"][late.time < 20].isna().all() and late["mean"][late.time.between(85, 109)].isna().all()
    assert late["mean"][late.reliable].max() < 1.6 and late.reliable[late.time == 45].all()


@pytest.mark.slow
def test_each_estimator_recovers_a_known_r():
    found = recovery(1.6, 200)
    assert (found.bias.abs() < 0.03).all() and (found.coverage.drop("cori") > 0.85).all(), found


def test_cori_covers_when_offspring_are_poisson_as_it_assumes():
    rng, cases = np.random.default_rng(0), np.full((40, 500), 20)
    for day in range(4, 40):
        cases[day] = rng.poisson(1.1 * (WEIGHTS @ cases[day : day - 4 : -1]))
    table = {"run": np.repeat(np.arange(500), 40), "time": np.tile(np.arange(40), 500), "cases": cases.T.ravel()}
    last = frame(epitk.cori(table, si_weights=WEIGHTS)).query("time == 39")
    assert ((last["q2.5"] < 1.1) & (last["q97.5"] > 1.1)).mean() == pytest.approx(0.95, abs=3 * np.sqrt(0.0475 / 500))


def test_a_whole_wave_is_no_steady_growth(caplog):
    epitk.r0_from_growth(series(np.round(5 * 1.1 ** np.arange(40))), **SI)
    assert "not steady" not in caplog.text
    epitk.r0_from_growth(series(np.round(900 * np.exp(-((np.arange(40) - 20) ** 2) / 90))), **SI)
    assert "not steady" in caplog.text


@pytest.mark.parametrize("rate", [0.02, -0.03])
def test_growth_is_right_for_months_and_uneven_periods(rate):
    days = pd.date_range("2021-01-01", "2021-08-31")
    daily = pd.DataFrame({"date": days, "new_cases": np.round(1e8 * np.exp(rate * np.arange(len(days))))})
    firsts = daily.resample("MS", on="date").sum().reset_index()
    uneven = daily.groupby(np.searchsorted([7, 14, 45, 59, 150], daily.index, side="right")).agg(
        period_start=("date", "min"), date=("date", "max"), new_cases=("new_cases", "sum")
    )
    for table in (epitk.clean(daily, period="month"), firsts, firsts.drop(2), uneven):
        assert frame(epitk.r0_from_growth(table, **SI)).growth_rate[0] == pytest.approx(rate, rel=1e-5)


def test_a_growth_rate_from_few_of_the_rows_says_so(caplog):
    cases = np.where(np.arange(30) % 5 < 2, np.round(10 * 1.1 ** np.arange(30)), np.nan)
    epitk.r0_from_growth({"time": np.arange(30), "cases": cases}, si_mean=5, si_sd=2)
    assert "missing in 15 of 27 rows" in caplog.text and "--gaps spread" in caplog.text
