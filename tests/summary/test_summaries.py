import numpy as np
import pandas as pd
import pytest
from arviz_stats.base import array_stats
from support import frame

import epitk
from epitk.summary.diagnostics import batch_means_error, diagnose


def autoregressive(rho, shape, seed=0):
    values = np.random.default_rng(seed).standard_t(5, shape)
    for k in range(1, shape[1]):
        values[:, k] += rho * values[:, k - 1]
    return values


@pytest.mark.parametrize(
    "chains",
    [
        autoregressive(0, (4, 1000)),
        autoregressive(0.9, (4, 501)),
        autoregressive(-0.5, (2, 300)),
        autoregressive(0.5, (4, 200)) + np.arange(4)[:, None],
        autoregressive(0.7, (3, 400)).round(),
    ],
)
def test_diagnostics_agree_with_arviz(chains):
    expected = [
        array_stats.mcse(chains, method="mean"),
        array_stats.ess(chains, method="bulk"),
        array_stats.ess(chains, method="tail", prob=(0.05, 0.95)),
        array_stats.rhat(chains),
    ]
    np.testing.assert_allclose(diagnose(chains), expected, rtol=1e-9)


def test_batch_means():
    chains = autoregressive(0.8, (4, 40000))
    assert batch_means_error(chains) == pytest.approx(np.sqrt(5 / 3) / (1 - 0.8) / np.sqrt(chains.size), rel=0.1)


def test_bands_over_runs_match_pandas(sh):
    runs = sh(
        "epi-sweep beta=0.3,0.5 | epi-gillespie sir - --runs 30 --start 2020-01-01 --every 20 --seed 1 | tee r.csv"
    )
    summary = sh("epi-summary r.csv --quantiles 0.1,0.5").query("variable == 'I'")
    assert list(summary)[:4] == ["beta", "time", "date", "variable"]
    cells = runs.groupby(["beta", "time"]).I
    np.testing.assert_allclose(
        summary[["mean", "sd", "q10", "q50"]].T,
        [cells.mean(), cells.std(), cells.quantile(0.1), cells.median()],
        atol=1e-12,
    )
    assert "beta" not in sh("epi-summary r.csv --pool")


@pytest.mark.parametrize("runs", [1, 3])
def test_draws_are_pooled_even_when_they_repeat(runs):
    draws = {"chain": 1, "draw": np.arange(9) + 1, "beta": [0.3, 0.3, 0.4, 0.5, 0.5, 0.5, 0.6, 0.6, 0.7]}
    summary = epitk.summarize(epitk.gillespie("sir", pd.DataFrame(draws), runs=runs, until=3, seed=1))
    assert summary.column_names[:2] == ["time", "variable"] and "beta" not in summary["variable"].to_pylist()


def test_draws_crossed_with_scenarios_are_pooled_and_drawn():
    draws = epitk.mcmc("sir", prior="beta ~ uniform(0.2, 0.4)", prior_only=True, draws=30, seed=1)
    runs = epitk.solve("sir", epitk.sweep(table=draws, scenario=["a", "b: gamma*=2@20.."]), every=50, columns="I")
    assert epitk.summarize(runs).num_rows == 2 * 3 and b"beta" not in epitk.plot(runs, format="svg")


def test_the_probability_of_extinction(sh):
    summary = sh(
        "epi-gillespie sir --set N=2000 --runs 4000 --emit outcomes --seed 1 | epi-summary --probability "
        "'dies: final_R < 100' --probability 'peak_I > 9999'"
    )
    chances = summary.set_index("variable")["mean"]
    assert abs(chances["dies"] - 1 / 3) < 4 * np.sqrt(2 / 9 / 4000) and chances["peak_I > 9999"] == 0
    assert "peak_S" not in chances


@pytest.mark.parametrize("by", [(), "group"])
def test_more_rows_than_fit_in_memory(tmp_path, monkeypatch, by):
    rng = np.random.default_rng(1)
    table = pd.DataFrame(
        {"group": rng.integers(0, 300, 300_000), "x": rng.standard_cauchy(300_000), "n": rng.poisson(3, 300_000)}
    )
    table.loc[::7, "x"] = np.nan
    table.to_parquet(tmp_path / "t.parquet")
    whole = frame(epitk.summarize(table, by=by))
    monkeypatch.setenv("EPITK_MEMORY", "5e5")
    pd.testing.assert_frame_equal(frame(epitk.summarize(tmp_path / "t.parquet", by=by)), whole, rtol=1e-11)


def test_runs_that_are_sorted_by_time_or_end_early(caplog):
    table = {"run": [1, 2, 1, 2, 2], "time": [0, 0, 1, 1, 2], "I": [1, 1, 3, 5, 9]}
    assert epitk.summarize(table)["mean"].to_pylist() == [1, 4, 9] and "not all have the same times" in caplog.text
    with pytest.raises(epitk.EpitkError, match="lists events"):
        epitk.summarize(epitk.gillespie("sir", emit="events", seed=1))
