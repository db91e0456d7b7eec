"""Walks and hierarchies, against posteriors that can be had exactly."""

import logging

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from support import frame, model

import epitk
from epitk.engine import native
from epitk.engine.streams import stream_state
from epitk.inference.density import NOTES_SIZE, Density, Point, value_at
from epitk.inference.posterior import POSTERIOR
from epitk.inference.sample import chain as chains
from epitk.inference.sample.metric import from_gradients
from epitk.inference.sample.nuts import nuts
from epitk.inference.sample.start import find_start
from epitk.inference.setup.groups import Fits, load_subject
from epitk.inference.setup.options import FitOptions

# Each week's inflow is seen with a lognormal error, so given the two scales all is normal.
LEVEL = model(
    {"X": 0},
    {"inflow": "-> X : a / 7"},
    {"a": 1, "noise": 0.1},
    top='walks = ["a"]',
    observations={"y": "lognormal(log(inflow), noise)"},
    priors={"a": "lognormal(0, 1)", "a_sd": "normal(0, 0.3)", "noise": "normal(0, 0.5)"},
)


def exact_posterior(logs):
    """For each scale and the last week, the distribution function of its logarithm."""
    grid = np.exp(np.linspace(-11, 1, 601))
    sd, noise = np.meshgrid(grid, grid, indexing="ij")
    mean, variance, loglik = np.zeros_like(sd), 1 - sd**2, 0
    for value in logs:  # Kalman's filter
        variance = variance + sd**2
        loglik += stats.norm.logpdf(value, mean, np.sqrt(variance + noise**2))
        gain = variance / (variance + noise**2)
        mean, variance = mean + gain * (value - mean), variance * (1 - gain)
    weights = np.exp(loglik - loglik.max()) * stats.norm.pdf(sd, 0, 0.3) * stats.norm.pdf(noise, 0, 0.5) * sd * noise
    weights /= weights.sum()
    upper_edges = np.log(grid) + 0.01
    return {
        "a_sd": lambda x: np.interp(x, upper_edges, weights.sum(axis=1).cumsum()),
        "noise": lambda x: np.interp(x, upper_edges, weights.sum(axis=0).cumsum()),
        f"a_week{len(logs) - 1}": lambda x: (weights * stats.norm.cdf(x, mean, np.sqrt(variance))).sum(),
    }


@pytest.mark.slow
@pytest.mark.parametrize("step, noise", [(0.0, 0.3), (0.15, 0.15), (0.3, 0.0)], ids=["weak", "even", "strong"])
def test_a_walk_has_its_exact_posterior_with_either_scale_near_zero(caplog, step, noise):
    rng = np.random.default_rng(5)
    logs = np.cumsum(step * rng.normal(size=30)) + noise * rng.normal(size=30)
    data = pd.DataFrame({"time": 7 * np.arange(31), "y": np.r_[np.nan, np.exp(logs)]})
    with caplog.at_level(logging.WARNING):
        draws = frame(epitk.mcmc(LEVEL, data, seed=1))
    assert "do not trust" not in caplog.text
    for name, cdf in exact_posterior(logs).items():
        for share in (0.02, 0.2, 0.5, 0.8, 0.98):
            error = np.sqrt(share * (1 - share) / 1000)  # for a thousand effective draws
            assert cdf(np.log(draws[name].quantile(share))) == pytest.approx(share, abs=3.5 * error)


@pytest.mark.slow
@pytest.mark.parametrize("level", [0.7, 30, 1e6])
def test_the_forecast_model_samples_cleanly_in_small_counts_and_large(caplog, level):
    counts = np.random.default_rng(2).poisson(level * np.exp(1.5 * np.sin(np.arange(21) / 3)))
    with caplog.at_level(logging.WARNING):
        draws = epitk.mcmc("forecast", {"time": 7 * np.arange(21), "new_confirmed": counts}, seed=1)
    assert "do not trust" not in caplog.text
    assert frame(epitk.summarize(draws)).query("variable != 'lp'").ess_bulk.min() > 1500


@pytest.mark.slow
def test_a_reporting_rate_that_large_counts_leave_free_keeps_its_prior(caplog):
    """Each count fixes the product of `rho` and that week's `a`, whose first value has a nearly flat prior."""
    counts = np.round(1e5 * np.exp(np.sin(np.arange(10)) / 3))
    options = {"observe": "y ~ poisson(rho * inflow)", "prior": ["rho ~ beta(5, 5)", "a ~ lognormal(12, 20)"]}
    with caplog.at_level(logging.WARNING):
        draws = frame(epitk.mcmc(LEVEL, {"time": 7 * np.arange(1, 11), "y": counts}, start=0, seed=1, **options))
    assert "do not trust" not in caplog.text
    assert (draws.rho.mean(), draws.rho.std()) == pytest.approx((0.5, stats.beta.std(5, 5)), abs=0.012)


@pytest.mark.slow
def test_a_vague_prior_on_a_precision_still_gives_a_start():
    strata = {"age": list("abcd")}
    subject = model({"X": 0}, {"inflow": "-> X : a"}, {"a": [1] * 4, "m": 1, "k": 1}, strata=strata)
    priors = ["a ~ lognormal(log(m), 1 / sqrt(k))", "m ~ lognormal(2, 5)", "k ~ gamma(0.001, 0.001)"]
    data = {"time": [1] * 4, "age": list("abcd"), "y": [400, 900, 2500, 1600]}
    draws = frame(epitk.mcmc(subject, data, start=0, observe="y ~ poisson(inflow)", prior=priors, seed=1))
    np.testing.assert_allclose(draws.filter(regex="^a_").mean(), data["y"], rtol=0.01)


@pytest.mark.slow
def test_a_warp_has_the_gradient_and_the_jacobian_that_it_claims():
    counts = [np.nan, 900, 1500, 3100, 4000, 3300, 1700, 1200]
    options = FitOptions(data={"time": 7 * np.arange(8), "new_confirmed": counts}, prior="noise ~ exponential(10)")
    target, start = find_start(Fits(load_subject("forecast"), options).targets[0], np.random.default_rng(1), {})
    assert start.warp.powers.any() and start.warp.tails.any()
    plain = target.density(POSTERIOR, gradient=True)
    warped, steps = start.warped(plain), 1e-5 * np.eye(len(target.space))
    of_basis = np.linalg.slogdet(start.warp.blocks[0].basis)[1]
    for spread in (0.3, 1.5, 4):
        z = start.modes[0] + spread * np.sin(np.arange(len(steps))) * np.sqrt(np.diag(start.covariance))
        (x,), (log_jacobian,) = start.plain(z[None])
        jacobian = (start.plain(z + steps)[0] - start.plain(z - steps)[0]) / 2e-5
        assert log_jacobian == pytest.approx(np.linalg.slogdet(jacobian)[1] - of_basis, abs=1e-6)
        np.testing.assert_allclose(start.warp.warped(x), z, atol=1e-9)
        assert value_at(warped, z) == pytest.approx(value_at(plain, x) + log_jacobian, rel=1e-10)
        slopes = warped.point.gradient.copy()
        expected = [(value_at(warped, z + step) - value_at(warped, z - step)) / 2e-5 for step in steps]
        np.testing.assert_allclose(slopes, expected, rtol=1e-4, atol=1e-3)


@pytest.mark.slow
def test_a_best_fit_in_the_neck_is_called_that(caplog):
    counts = np.random.default_rng(2).poisson(20, size=25)
    epitk.fit(
        "forecast", {"time": 7 * np.arange(25), "new_confirmed": counts}, objective="posterior", intervals=False, seed=1
    )
    assert "`R_sd`" in caplog.text and "neck of a funnel" in caplog.text


def test_steps_that_shorten_reach_the_neck_of_a_funnel():
    """Neal's: v is normal with a standard deviation of 2, and x normal with a variance of exp(v)."""
    point = Point(np.zeros(2), np.zeros(2), np.zeros(0), np.zeros(NOTES_SIZE))

    def funnel():
        v, x = point.position
        precision = np.exp(min(-v, 300))
        point.gradient[:] = -v / 4 - 0.5 + 0.5 * x * x * precision, -x * precision
        return -v * v / 8 - 0.5 * v - 0.5 * x * x * precision

    state, rows = np.zeros(chains.STATE_SIZE), 12_000
    state[chains.STEP] = 0.6
    rng = stream_state(1, "funnel")
    chain = chains.Chain(np.zeros(2), np.array([-0.5, 0]), np.zeros(0), np.zeros(2), state, np.eye(2), rng)
    trace = chains.Trace(*(np.zeros((rows, width)) for width in (2, 2, 2, 0, chains.STATS_COLUMNS)))
    with np.errstate(all="ignore"):
        native.run(nuts, Density(native.InPython(funnel), point), chain, trace, chains.Pace(1, 0.0), 10)
    v = trace.positions[:, 0]
    assert not trace.stats[:, chains.DIVERGENT].any()
    assert (v.mean(), v.std()) == pytest.approx((0, 2), abs=0.2)
    assert (v < -3).mean() == pytest.approx(stats.norm.cdf(-1.5), abs=0.025)  # a whole step cannot go below -2.4


def test_gradients_tell_the_covariance_of_hundreds_of_parameters_from_few_draws():
    rng = np.random.default_rng(1)
    factor = np.linalg.cholesky(0.9 ** np.abs(np.arange(200) - np.arange(200)[:, None])) * np.geomspace(0.3, 3, 200)
    noise = rng.normal(size=(450, 200))
    found = from_gradients(noise @ factor.T, -noise @ np.linalg.inv(factor), np.eye(200), np.zeros(200, int))
    widths = np.sqrt(np.linalg.eigvalsh(np.linalg.solve(factor, np.linalg.solve(factor, found).T)))
    assert 0.7 < widths[0] < widths[-1] < 1.5
