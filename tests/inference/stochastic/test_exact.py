"""Fits of an SIS model among 25 people, whose likelihood and filtered states the forward algorithm gives exactly."""

import functools

import numpy as np
import pytest
from scipy import linalg, optimize, special, stats
from support import frame, model

import epitk

N, NAMES = 25, ["beta", "gamma", "rho"]
SIS = model(
    {"S": N - 4, "I": 4},
    {"infection": f"S -> I : beta * S * (I + 0.5) / {N}", "recovery": "I -> S : gamma * I"},
    {"beta": 3, "gamma": 0.1, "rho": {"value": 0.3, "max": 1}},
    observations={"y": "binomial(I, rho)"},
)
SEEN = [4, 5, 9, 8, 12, 10, 13, 9, 11, 14, 12, 8, 7, 10, 9, 13, np.nan, 15, 11, 12, 9, 6, 8, 11, 10, 13, 12, 14, 10, 9]
DATA = {"time": np.arange(1, len(SEEN) + 1), "y": SEEN}
METHODS = {"binomial": {"method": "binomial", "dt": 0.5}, "direct": {"method": "direct"}}
ILL = np.arange(N + 1)


def one_day(beta, gamma, method):
    up = beta * (ILL + 0.5) / N
    if method == "direct":
        moves = np.diag((up * (N - ILL))[:-1], 1) + np.diag(gamma * ILL[1:], -1)
        return linalg.expm(moves - np.diag(moves.sum(axis=1)))
    infected = stats.binom.pmf(ILL, (N - ILL)[:, None], -np.expm1(-0.5 * up)[:, None])
    still_ill = stats.binom.pmf(ILL, ILL[:, None], np.exp(-0.5 * gamma))
    step = np.array([np.convolve(a, b)[: N + 1] for a, b in zip(infected, still_ill, strict=True)])
    return step @ step


def forward(beta, gamma, rho, method="binomial"):
    """Each row's log-likelihood, and the law of I after it."""
    day, chances, logliks, laws = one_day(beta, gamma, method), np.eye(N + 1)[4], [], []
    for weights in np.nan_to_num(stats.binom.pmf(np.array(SEEN)[:, None], ILL, rho), nan=1):
        chances = chances @ day * weights
        logliks.append(np.log(chances.sum()))
        laws.append(chances := chances / chances.sum())
    return np.array(logliks), np.array(laws)


def height(free, method="binomial"):
    return forward(*np.exp(free[:2]), special.expit(free[2]), method)[0].sum()


@functools.cache
def summit(method):
    found = optimize.minimize(lambda free: -height(free, method), [0, -1, 1], method="BFGS")
    return found.x, -found.fun


def fall_at(j, value):
    """Of the exact profile."""
    top, highest = summit("binomial")
    held = special.logit(value) if j == 2 else np.log(value)
    return (
        highest
        + optimize.minimize(lambda rest: -height(np.insert(rest, j, held)), np.delete(top, j), method="BFGS").fun
    )


def fit(method="binomial", **options):
    return frame(epitk.fit(SIS, DATA, start=0, **METHODS[method], **{"seed": 1, **options}))


@pytest.mark.parametrize("method", METHODS)
def test_the_likelihood_at_given_values_and_for_each_candidate(method):
    values = {"beta": [1.2, 0.8, 1.5], "gamma": [0.4, 0.3, 0.9], "rho": [0.7, 0.75, 1.0]}
    exact = [forward(*row, method)[0].sum() for row in zip(*values.values(), strict=True)]
    scored = fit(method, candidates=values)
    assert (abs(scored.loglik - exact) < 4 * scored.loglik_se).all() and (scored.loglik_se < 0.2).all()
    (alone,) = fit(method, set={name: column[0] for name, column in values.items()}).itertuples()
    assert abs(alone.loglik - exact[0]) < 4 * alone.loglik_se < 0.2


def test_the_standard_error_is_the_spread_of_the_estimates():
    scored = fit(candidates={"beta": [1.2] * 200, "gamma": [0.4] * 200, "rho": [0.7] * 200}, particles=100)
    assert np.sqrt((scored.loglik_se**2).mean()) == pytest.approx(scored.loglik.std(), rel=0.2)


def test_the_rows_and_the_states_are_the_forward_algorithms():
    values = {"beta": 1.2, "gamma": 0.4, "rho": 0.7}
    logliks, laws = forward(**values)
    rows = fit(set=values, emit="rows")
    assert list(rows.time) == list(DATA["time"]) and np.array_equal(rows.y, SEEN, equal_nan=True)
    assert list(rows.loglik) == pytest.approx(logliks, abs=0.04)
    assert rows.loglik.sum() == pytest.approx(fit(set=values).loglik[0], abs=1e-9)
    ahead, weights = (
        np.vstack([np.eye(N + 1)[4], laws[:-1]]) @ one_day(1.2, 0.4, "binomial"),
        stats.binom.pmf(4, ILL, 0.7),
    )
    assert rows.effective_particles[0] == pytest.approx(
        2000 * (ahead[0] @ weights) ** 2 / (ahead[0] @ weights**2), rel=0.03
    )
    assert rows.effective_particles[16] == 2000

    states = fit(set=values, emit="states").query("time > 0")
    ill, means = states[states.variable == "I"], laws @ ILL
    assert list(ill["mean"]) == pytest.approx(means, abs=0.12)
    assert list(ill.sd) == pytest.approx(np.sqrt(laws @ ILL**2 - means**2), abs=0.1)
    for name, share in (("q2.5", 0.025), ("q50", 0.5), ("q97.5", 0.975)):
        low, high = ((laws.cumsum(axis=1) < share + slack * share * (1 - share)).sum(axis=1) for slack in (-0.3, 0.3))
        assert (low <= ill[name]).all() and (ill[name] <= high).all()
    assert list(states["mean"][states.variable == "y"]) == pytest.approx(list(0.7 * ill["mean"]))
    assert list(states.variable[:5]) == ["S", "I", "infection", "recovery", "y"]


@pytest.mark.parametrize("method", ["binomial", pytest.param("direct", marks=pytest.mark.slow)])
def test_iterated_filtering_finds_the_exact_maximum(method):
    (found,) = fit(method, estimate=NAMES, intervals=False).itertuples()
    highest = summit(method)[1]
    assert forward(found.beta, found.gamma, found.rho, method)[0].sum() > highest - 0.1
    assert abs(found.loglik - highest) < 0.1 + 4 * found.loglik_se
    assert found.converged and found.starts_agreeing == found.starts == 4
    assert found.aic == 6 - 2 * found.loglik and np.isnan(found.beta_lo)


@pytest.mark.slow
def test_the_intervals_end_where_the_exact_profiles_have_fallen():
    """Or at a bound, which these data leave open for gamma and rho."""
    (found,) = fit(estimate=NAMES, starts=2).to_dict("records")
    assert (found["gamma_lo"], found["rho_hi"]) == (0, 1)
    assert fall_at(1, 1e-4) < 1.92 and fall_at(2, 1 - 1e-6) < 1.92
    for column in ("beta_lo", "beta_hi", "gamma_hi", "rho_lo"):
        assert fall_at(NAMES.index(column[:-3]), found[column]) == pytest.approx(1.92, abs=0.3), column


def test_one_parameter_at_another_level_and_with_a_prior():
    grid = np.geomspace(0.5, 3, 400)
    heights = np.array([forward(beta, 0.4, 0.7)[0].sum() for beta in grid])
    for options, log_prior in (({}, 0), ({"objective": "posterior"}, stats.norm.logpdf(grid, 0.8, 0.1))):
        (found,) = fit(
            set="gamma=0.4 rho=0.7".split(), prior="beta ~ normal(0.8, 0.1)", level=0.8, starts=2, **options
        ).itertuples()
        total = heights + log_prior
        inside = grid[total > total.max() - stats.chi2.ppf(0.8, 1) / 2]
        expected = [inside[0], grid[total.argmax()], inside[-1]]
        assert [found.beta_lo, found.beta, found.beta_hi] == pytest.approx(expected, abs=0.08 * np.ptp(inside))
        assert found.beta_se == pytest.approx(np.ptp(inside) / 2 / stats.norm.ppf(0.9), rel=0.15)
