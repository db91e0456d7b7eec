"""The logarithm of a walk with a pull is a first-order autoregression, whose moments are known."""

import numpy as np
import pytest
from scipy import stats
from support import assert_mean, frame, model

import epitk
from epitk.inference.density import value_at
from epitk.inference.posterior import LIKELIHOOD
from epitk.inference.setup.groups import Fits
from epitk.inference.setup.options import FitOptions

PULL, LEVEL, SD, FIRST = 0.3, 2.0, 0.2, 8.0
BIRTHS = model(
    {"X": 0},
    {"birth": "-> X : a"},
    {"a": FIRST, "a_sd": SD, "a_pull": PULL, "a_level": LEVEL},
    top='walks = ["a"]',
    observations={"y": "poisson(birth)"},
)


def test_simulated_weeks_are_drawn_towards_the_level():
    runs = frame(epitk.solve(BIRTHS, until=77, every=7, runs=4000, seed=1))
    for week in (1, 3, 10):
        logs = np.log(runs.birth[runs.time == 7 * (week + 1)] / 7)
        kept = (1 - PULL) ** week
        assert_mean(logs, np.log(LEVEL) + kept * np.log(FIRST / LEVEL))
        assert logs.std() == pytest.approx(SD * np.sqrt((1 - kept**2) / (1 - (1 - PULL) ** 2)), rel=4 / np.sqrt(8000))


def test_a_fit_has_the_same_pull_in_its_prior():
    data = {"time": [0, 7, 14, 21], "y": [np.nan, 50, 41, 20]}
    settings = {"a": FIRST, "a_sd": SD}
    draws = frame(epitk.mcmc(BIRTHS, data, set=settings, prior="a_pull ~ uniform(0, 1)", draws=50, warmup=50, seed=1))
    weeks = np.column_stack([np.full(len(draws), FIRST), draws.a_week1, draws.a_week2])
    pull = draws.a_pull.to_numpy()[:, None]
    prior = stats.lognorm.logpdf(weeks[:, 1:], SD, scale=weeks[:, :-1] ** (1 - pull) * LEVEL**pull)
    np.testing.assert_allclose(draws.lp, prior.sum(axis=1) + stats.poisson.logpmf([50, 41, 20], 7 * weeks).sum(axis=1))


def test_the_limit_of_weeks_names_a_fix_that_each_command_has():
    with pytest.raises(epitk.EpitkError, match="earlier --until"):
        epitk.solve(BIRTHS, until=8000, seed=1)
    with pytest.raises(epitk.EpitkError, match="epi-clean --start"):
        epitk.mcmc(BIRTHS, {"time": [0, 8000], "y": [0, 1]}, seed=1)


REPORTED = model(
    {"X": 0},
    {"arrival": "-> X : 1000"},
    {"rho": 1, "rho_sd": 0.5},
    top='walks = ["rho"]',
    derived={"reported": "rho * arrival", "share": "rho"},
    observations={"y": "poisson(rho * arrival)"},
    priors={"rho": "lognormal(0, 1)"},
)


@pytest.mark.slow
@pytest.mark.parametrize("sampler", ["nuts", "metropolis"])
def test_a_row_at_the_end_of_a_week_is_reported_at_that_weeks_rate(sampler):
    data = {"time": [7, 14, 21, 28], "y": [7000, 14_000, 28_000, 56_000]}
    draws = frame(epitk.mcmc(REPORTED, data, start=0, sampler=sampler, draws=200, seed=1))
    np.testing.assert_allclose(draws[["rho", "rho_week1", "rho_week2", "rho_week3"]].mean(), [1, 2, 4, 8], rtol=0.005)


def test_a_simulated_row_is_too_however_far_the_run_goes():
    weeks = {"rho_week1": [2], "rho_week2": [4], "rho_week3": [8]}
    for until in (21, 28):
        run = frame(epitk.solve(REPORTED, weeks, until=until, every=7, emit="observations", seed=1))[1:4]
        np.testing.assert_allclose(run.reported, [7000, 14_000, 28_000])
        np.testing.assert_allclose(run.y, run.reported, rtol=0.05)
        assert list(run.share[:2]) == [2, 4]


def test_a_fit_says_what_its_walk_cannot_do(caplog):
    data = {"time": [-14, -7, 0], "y": [np.nan, 50, 60]}
    Fits(BIRTHS, FitOptions(data=data))
    assert "stays as it is until then" in caplog.text and "starts from the model's value" in caplog.text
    with pytest.raises(epitk.EpitkError, match="`a_sd` must be above 0"):
        Fits(BIRTHS, FitOptions(data=data, set="a_sd=0", prior="a ~ gamma(2, 1)")).report_unusable([0])


@pytest.mark.slow
def test_the_gradient_knows_which_week_a_row_saw():
    data = {"time": [0, 3, 7, 10, 14, 21], "y": [np.nan, 2900, 4500, 5000, 9000, 20_000]}
    density, z = Fits(REPORTED, FitOptions(data=data)).targets[0].density(LIKELIHOOD, True), np.array([0.1, 0, 0.5, 1])
    expected = [(value_at(density, z + step) - value_at(density, z - step)) / 2e-6 for step in 1e-6 * np.eye(4)]
    value_at(density, z)
    np.testing.assert_allclose(density.point.gradient, expected, rtol=1e-5)
