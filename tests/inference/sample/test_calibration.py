"""Simulation-based calibration (Talts and others 2018): a truth from the prior has a uniform rank among the draws.

EPITK_CALIBRATION sets the number of data sets; `make calibrate` uses 1,000.
"""

import os

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.integrate import odeint, trapezoid
from support import assert_counts_follow, frame, model

import epitk

pytestmark = pytest.mark.slow

SETS = int(os.environ.get("EPITK_CALIBRATION", 100))
SMALL = model(
    {"S": 57, "I": 3, "R": 0},
    {"infection": "S -> I : beta * S * I / 60", "recovery": "I -> R : gamma * I"},
    {"beta": 1, "gamma": 0.3},
    observations={"y": "poisson(I + 0.5)"},
    priors={"beta": "lognormal(0, 0.4)", "gamma": "uniform(0.1, 0.6)"},
)


@pytest.mark.parametrize("sampler", ["nuts", "metropolis", "mala", "importance", "particle"])
def test_ranks_are_uniform(sampler):
    truths = frame(epitk.mcmc(SMALL, prior_only=True, chains=1, draws=SETS, seed=1))[["beta", "gamma"]]
    simulate = epitk.gillespie if sampler == "particle" else epitk.solve
    data = frame(simulate(SMALL, truths, until=10, every=2, emit="observations", seed=2))[["run", "time", "y"]]
    options = {"samples": 4000} if sampler == "importance" else {"warmup": 100, "thin": 2 if sampler == "nuts" else 12}
    draws = frame(epitk.mcmc(SMALL, data, by="run", sampler=sampler, chains=1, draws=39, seed=3, **options))
    for name in truths:
        ranks = (draws[name].to_numpy().reshape(SETS, 39) < truths[name].to_numpy()[:, None]).sum(axis=1)
        assert_counts_follow(ranks // 5, np.full(8, 1 / 8))
        assert (
            np.corrcoef(draws.groupby("run")[name].mean(), truths[name])[0, 1] > 0.5
        )  # the prior alone is calibrated too


def assert_calibrated(truths, draws):
    """Both have a row for each data set, and `draws` 39 columns."""
    assert_counts_follow((draws < truths[:, None]).sum(axis=1) // 5, np.full(8, 1 / 8))
    assert np.corrcoef(draws.mean(axis=1), truths)[0, 1] > 0.4


def test_a_hierarchical_model():
    """One town is small and one large, so that the prior holds the first and the data the last."""
    priors = {
        "beta": "lognormal(log(m), s)",
        "m": "lognormal(0, 0.3)",
        "s": "gamma(2, 7)",
        "gamma": "uniform(0.1, 0.6)",
    }
    flows = {"infection": "S -> I : beta * S * I / N", "recovery": "I -> R : gamma * I"}
    compartments, parameters = {"S": "0.95 * N", "I": "0.05 * N", "R": 0}, {name: {} for name in [*priors, "N"]}
    subject = model(compartments, flows, parameters, observations={"y": "poisson(I + 0.5)"}, priors=priors)
    rng, sizes = np.random.default_rng(1), [5, 30, 100, 1000]
    truths, draws = [], []
    for k in range(SETS):
        m, s, gamma = rng.lognormal(0, 0.3), rng.gamma(2, 1 / 7), rng.uniform(0.1, 0.6)
        towns = {"location": list("abcd"), "N": sizes, "beta": rng.lognormal(np.log(m), s, 4)}
        options = {"set": {"gamma": gamma, "m": m, "s": s}, "until": 10, "every": 2, "emit": "observations"}
        data = frame(epitk.solve(subject, towns, seed=k, **options))[["location", "time", "N", "y"]]
        options = {"chains": 1, "draws": 39, "warmup": 100, "thin": 2}
        drawn = frame(epitk.mcmc(subject, data, share="m,s,gamma", seed=k, **options))
        small, large = drawn[drawn.location == "a"], drawn[drawn.location == "d"]
        truths.append([m, s, gamma, towns["beta"][0], towns["beta"][3]])
        draws.append([small.m, small.s, small.gamma, small.beta, large.beta])
    for j in range(5):  # in logarithms, or the one largest beta would decide the correlation
        assert_calibrated(np.log(truths)[:, j], np.log(draws)[:, j])


def test_a_delayed_observation():
    """The data are made here from SciPy's solution, so that the grid of the delay is on trial too."""
    rng = np.random.default_rng(1)
    truths = {"beta": rng.lognormal(-0.5, 0.15, SETS), "lag": rng.lognormal(2, 0.3, SETS), "ifr": rng.beta(4, 20, SETS)}
    rows, fine, tables = np.arange(3, 43, 3), np.linspace(0, 42, 2101), []
    for k, (beta, lag, ifr) in enumerate(zip(*truths.values(), strict=True)):
        S, I = odeint(lambda y, t, b=beta: [-b * y[0] * y[1] / 1e4, (b * y[0] / 1e4 - 0.2) * y[1]], [9980, 20], fine).T
        arrived = trapezoid(beta * S * I / 1e4 * stats.gamma.cdf(rows[:, None] - fine, 3, scale=lag / 3), fine)
        tables.append(pd.DataFrame({"location": k, "time": rows, "y": rng.poisson(ifr * np.diff(arrived, prepend=0))}))
    draws = epitk.mcmc(
        "sir",
        pd.concat(tables),
        set={"N": 1e4, "I0": 20, "gamma": 0.2},
        start=0,
        observe="y ~ poisson(ifr * delayed(infection, gamma(3, 3 / lag)))",
        prior={"beta": "lognormal(-0.5, 0.15)", "lag": "lognormal(2, 0.3)", "ifr": "beta(4, 20)"},
        chains=1,
        draws=39,
        warmup=100,
        thin=2,
        seed=3,
    )
    for name, values in truths.items():
        assert_calibrated(values, frame(draws)[name].to_numpy().reshape(SETS, 39))
