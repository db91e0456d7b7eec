"""The columns of every table that a command writes. `columns.txt` may gain, and must never lose or change."""

import functools
from pathlib import Path

import numpy as np
import pyarrow
import pytest

import epitk

HERE = Path(__file__).parent
STORED = HERE / "format-1"
COUNTS, REPORTS, FORECAST = (STORED / name for name in ("counts.csv", "reports.csv", "forecast.parquet"))
INTERVAL = {"si_mean": 3, "si_sd": 2}
ILL = {"time": [0, 2, 4, 6, 8], "ill": [1, 2, 3, 5, 8]}
OBSERVE = {"observe": "ill ~ poisson(I)", "seed": 1}
FILTER = {**OBSERVE, "method": "binomial", "dt": 0.5, "particles": 100, "replicates": 2}
SEARCH = {**FILTER, "estimate": "beta", "iterations": 4, "starts": 2}
CHAINS = {**OBSERVE, "prior": "beta ~ gamma(3, 10)", "draws": 100, "warmup": 100, "chains": 2}
WEEKS = {"date": np.arange("2023-06-03", "2024-04-01", 7, "datetime64[D]")}
WEEKS["cases"] = np.round(200 + 100 * np.sin(np.arange(len(WEEKS["date"])) / 4))


@functools.cache
def forecast(method="trend"):
    return epitk.forecast(WEEKS, as_of="2024-02-03", until="+14", method=method, runs=50, model_id=method, seed=1)


def outcomes(design):
    sets = epitk.sweep(["beta=0.2..0.6", "gamma=0.1..0.2"], design=design, samples=32, seed=1)
    return epitk.solve("sir", sets, emit="outcomes")


def each_emit(command, function, emits):
    return {f"{command} --emit {emit}": functools.partial(function, emit=emit) for emit in emits.split()}


def two_forecasts():
    return pyarrow.concat_tables([forecast("trend"), forecast("baseline")])


def simulator(function):
    options = {"until": 5, "start": "2024-01-01", "observe": "cases ~ poisson(infection)", "seed": 1}
    return functools.partial(function, STORED / "apart.toml", **options)


TABLES = {
    "epi-fetch": lambda: epitk.fetch("boarding-school-flu"),
    "epi-fetch --list": lambda: epitk.fetch(list_only=True),
    "epi-clean": lambda: epitk.clean(COUNTS, new="cases", smooth=3),
    "epi-clean --explain": lambda: epitk.clean(COUNTS, explain=True),
    "epi-sweep": lambda: epitk.sweep("beta=1,2", scenario="closed: beta*=0.5@10.."),
    **each_emit("epi-solve", simulator(epitk.solve), "series outcomes events observations"),
    **each_emit("epi-gillespie", simulator(epitk.gillespie), "series outcomes events observations"),
    "epi-solve --long": lambda: epitk.solve(STORED / "events.toml", STORED / "events-draws.csv", until="+1", long=True),
    **each_emit("epi-ca", functools.partial(epitk.ca, grid="5x5", until=3, seed=1), "series outcomes states history"),
    "epi-fit": lambda: epitk.fit("sir", ILL, estimate="beta", **OBSERVE),
    **each_emit(
        "epi-fit --method binomial",
        functools.partial(epitk.fit, "sir", ILL, **SEARCH),
        "fit states rows search starts profiles",
    ),
    "epi-mcmc --pointwise": lambda: epitk.mcmc("sir", ILL, pointwise=True, **CHAINS),
    "epi-mcmc --proposals": lambda: epitk.mcmc("sir", ILL, sampler="metropolis", proposals=True, **CHAINS),
    "epi-r0 model": lambda: epitk.r0("sir"),
    "epi-r0 model --effective": lambda: epitk.r0("sir", effective=True, until=2),
    "epi-r0 cori": lambda: epitk.cori(COUNTS, **INTERVAL),
    "epi-r0 wallinga-teunis": lambda: epitk.wallinga_teunis(COUNTS, **INTERVAL),
    "epi-r0 growth": lambda: epitk.r0_from_growth(COUNTS, **INTERVAL),
    "epi-r0 final-size": lambda: epitk.r0_from_final_size(attack_rate=0.5, population=100),
    "epi-r0 compare": lambda: epitk.compare_r0({"window": ["a", "b"] * 20, "R0": [2, 1] * 20}),
    **each_emit(
        "epi-r0 renewal",
        functools.partial(epitk.renewal, COUNTS, delay="2", seed=1, **INTERVAL),
        "rt all runs forecast",
    ),
    **each_emit("epi-nowcast", functools.partial(epitk.nowcast, REPORTS, seed=1), "runs counts triangle delay"),
    "epi-forecast": forecast,
    "epi-combine": lambda: epitk.combine([forecast("trend"), forecast("baseline")], model_id="both"),
    **each_emit("epi-score", lambda emit: epitk.score(two_forecasts(), WEEKS, emit=emit), "scores ranks calibration"),
    "epi-summary of runs": lambda: epitk.summarize(FORECAST),
    "epi-summary of draws": lambda: epitk.summarize(STORED / "draws.csv"),
    "epi-summary --hubverse": lambda: epitk.summarize(FORECAST, hubverse=True),
    "epi-summary --sensitivity sobol": lambda: epitk.summarize(outcomes("saltelli"), sensitivity="sobol"),
    "epi-summary --sensitivity prcc": lambda: epitk.summarize(outcomes("lhs"), sensitivity="prcc"),
    "epi-summary --loo": lambda: epitk.summarize(STORED / "pointwise.parquet", loo=True),
}


def lines():
    return [f"{label}: {' '.join(make().column_names)}" for label, make in TABLES.items()]


@pytest.mark.slow
def test_the_columns_are_the_pinned_ones():
    assert lines() == (HERE / "columns.txt").read_text().splitlines()


if __name__ == "__main__":
    print("\n".join(lines()))
