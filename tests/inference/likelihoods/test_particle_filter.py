import itertools
from dataclasses import replace

import numpy as np
import pytest
from scipy import linalg, stats
from support import BOARDING_OPTIONS, LEAST_ESS, assert_mean, assert_posterior, frame, model

import epitk
from epitk.engine.streams import stream_state
from epitk.inference.density import values_at
from epitk.inference.likelihoods.interface import new_evaluation
from epitk.inference.likelihoods.particle_filter import particle_filter
from epitk.inference.likelihoods.swarm import Swarm
from epitk.inference.posterior import LIKELIHOOD
from epitk.inference.setup.groups import Fits
from epitk.inference.setup.options import FitOptions
from epitk.simulate.jumps.options import JumpProcess

N = 14
SEEN = [3, 4, 6, 3, 2]
DATA = {"time": np.arange(1, 6), "y": SEEN}
OPTIONS = {
    "set": {"N": N, "I0": 2, "gamma": 0.4},
    "observe": "y ~ binomial(I, 0.8)",
    "prior": "beta ~ gamma(4, 3)",
    "start": 0,
}
STATES = [(s, i) for s in range(N + 1) for i in range(N + 1 - s)]
PLACE = {state: k for k, state in enumerate(STATES)}


def moves(beta, dt):
    """The generator of the jump process or, with `dt`, the transition matrix of one step of the binomial chain."""
    matrix = np.zeros((len(STATES),) * 2)
    for k, (s, i) in enumerate(STATES):
        if dt:
            infections = stats.binom.pmf(range(s + 1), s, -np.expm1(-dt * beta * i / N))
            recoveries = stats.binom.pmf(range(i + 1), i, -np.expm1(-dt * 0.4))
            for a, b in itertools.product(range(s + 1), range(i + 1)):
                matrix[k, PLACE[s - a, i + a - b]] += infections[a] * recoveries[b]
        for target, rate in [] if dt else [((s - 1, i + 1), beta * s * i / N), ((s, i - 1), 0.4 * i)]:
            if rate:
                matrix[k, PLACE[target]], matrix[k, k] = rate, matrix[k, k] - rate
    return matrix


def one_day(beta, dt):
    """The exact transition matrix."""
    return np.linalg.matrix_power(moves(beta, dt), round(1 / dt)) if dt else linalg.expm(moves(beta, None))


def forward_through(days):
    """The joint probability of the data and each last state, given each day's transition matrix."""
    chances = np.eye(len(STATES))[PLACE[N - 2, 2]]
    for y, day in zip(SEEN, days, strict=True):
        chances = chances @ day * stats.binom.pmf(y, [i for _, i in STATES], 0.8)
    return chances


def forward(betas, dt=None):
    days = {beta: one_day(beta, dt) for beta in set(betas)}
    return forward_through([days[beta] for beta in betas])


def estimates(subject, data, process, particles, repeats, position, **options):
    (target,) = Fits(subject, FitOptions(data=data, **options)).targets.values()
    target = replace(target, likelihood=particle_filter(target.likelihood, process, particles))
    return np.exp(values_at(target.density(LIKELIHOOD, False, stream_state(1)), np.full((repeats, 1), position)))


def sir_with(infection, top=""):
    flows = {"infection": f"S -> I : {infection} * S * I / N", "recovery": "I -> R : gamma * I"}
    return model({"S": "N - I0", "I": "I0", "R": 0}, flows, dict.fromkeys(["beta", "gamma", "N", "I0"], 1), top=top)


@pytest.mark.parametrize("method, dt", [("direct", None), ("binomial", 0.5)])
@pytest.mark.parametrize("change", [(), "beta*=0.5@2..4"])
def test_the_estimate_is_unbiased(method, dt, change):
    found = estimates(
        epitk.load_model("sir"), DATA, JumpProcess(method, dt), 21, 20000, np.log(1.2), change=change, **OPTIONS
    )
    assert_mean(found, forward([1.2, 1.2, 0.6, 0.6, 1.2] if change else [1.2] * 5, dt).sum())


@pytest.mark.parametrize("method, dt", [("direct", None), ("binomial", 1)])
@pytest.mark.parametrize("size", [40, 3000])
def test_the_lanes_give_births_and_competing_exits_their_law(method, dt, size):
    flows = {"birth": f"-> Y : {size / 4}", "a": "X -> : k * X", "b": "X -> Y : 0.2 * X"}
    data = {"time": [1], "births": [size // 4], "exits": [size // 6]}
    observe = ["births ~ binomial(birth, 0.99)", "exits ~ binomial(b, 0.99)"]
    found = estimates(
        model({"X": size, "Y": 0}, flows, {"k": 1}),
        data,
        JumpProcess(method, dt),
        500,
        400,
        np.log(0.3),
        observe=observe,
        estimate="k",
        start=0,
    )
    assert_mean(
        found,
        stats.poisson.pmf(size // 4, 0.99 * size / 4) * stats.binom.pmf(size // 6, size, 0.99 * 0.4 * -np.expm1(-0.5)),
    )


@pytest.mark.parametrize("method, dt", [("direct", None), ("binomial", 0.5)])
def test_inputs_step_between_the_rows(method, dt):
    inputs = {"time": [0, 1.5, 3], "contact": [1, 0.25, 2]}
    subject = sir_with("beta * contact", top='inputs = ["contact"]')
    found = estimates(subject, DATA, JumpProcess(method, dt), 21, 20000, np.log(1.2), inputs=inputs, **OPTIONS)
    halves = [moves(1.2 * contact, dt) for contact in [1, 1, 1, 0.25, 0.25, 0.25, 2, 2, 2, 2]]
    halves = halves if dt else [linalg.expm(generator / 2) for generator in halves]
    assert_mean(found, forward_through([a @ b for a, b in zip(halves[::2], halves[1::2], strict=True)]).sum())


@pytest.mark.parametrize("method, dt", [("direct", None), ("binomial", 0.5)])
def test_a_rate_that_depends_on_time(method, dt):
    """The exact process is a product of short steps at their middle rates. The binomial chain is defined as that."""
    found = estimates(
        sir_with("beta * (1 + sin(2 * t))"), DATA, JumpProcess(method, dt), 21, 20000, np.log(1.2), **OPTIONS
    )
    step = dt or 0.04
    steps = [moves(1.2 * (1 + np.sin(2 * t)), dt) for t in np.arange(step / 2, 5, step)]
    steps = np.array(steps if dt else [linalg.expm(step * generator) for generator in steps])
    assert_mean(found, forward_through([np.linalg.multi_dot(list(day)) for day in np.split(steps, 5)]).sum())


@pytest.mark.parametrize("method, dt", [("direct", None), ("binomial", 0.25)])
def test_each_interval_restarts_from_the_data(method, dt):
    """Each of those present leaves in a day with probability 1 - exp(-k). A row with no state skips its interval."""
    subject = model({"X": "present"}, {"exit": "X -> : k * X"}, {"k": 1, "present": 1}, top="restart = true")
    data = {"time": range(5), "present": [30, 12, np.nan, 50, 7], "left": [99, 9, 2, 99, 13]}
    observe = "left ~ binomial(exit, 0.9)"
    found = estimates(subject, data, JumpProcess(method, dt), 40, 5000, np.log(0.3), observe=observe, estimate="k")
    assert_mean(found, stats.binom.pmf([9, 2, 13], [30, 12, 50], 0.9 * -np.expm1(-0.3)).prod())


@pytest.mark.parametrize("method, dt", [("direct", None), ("binomial", 0.5)])
def test_particles_keep_values_of_their_own(method, dt):
    """Half start with each of two values, so the likelihood is the mean of the two."""
    (target,) = Fits(epitk.load_model("sir"), FitOptions(data=DATA, **OPTIONS)).targets.values()
    filtered = particle_filter(target.likelihood, JumpProcess(method, dt), 20_000, target.space.shape)
    positions, no_step = np.log(np.resize([0.5, 1.2], (20_000, 1))), np.zeros((1, 1))
    run = filtered.new_run(stream_state(1), Swarm(positions, np.array([0, np.inf]), no_step, no_step, np.zeros((0, 1))))
    loglik = filtered.bound(run, new_evaluation(filtered, 1, False)).call()
    low, high = (forward([beta] * 5, dt).sum() for beta in (0.5, 1.2))
    assert loglik == pytest.approx(np.log((low + high) / 2), abs=0.1)
    assert set(positions[:, 0]) == set(np.log([0.5, 1.2]))
    assert (positions > 0).mean() == pytest.approx(high / (low + high), abs=0.03)


@pytest.mark.slow
def test_noise_and_events_that_repeat_between_the_rows_of_an_input():
    """Arrivals with gamma noise are negative binomial. Each pulse adds 3, and all are counted."""
    subject = model(
        {"X": 0, "Y": 0},
        {"arrival": "-> X : a * white_noise(0.5) * level^1.5"},
        {"a": 1},
        top="inputs = { level = { times = [0, 0.45, 1.2], values = [1, 1.0000000001, 1] } }",
        events={"pulse": {"at": "1 / 7", "every": "1 / 3", "do": "-> Y : 3"}},
    )
    data = {"time": [1, 2], "x": [9, 4], "y": [9, 18]}
    observe = ["x ~ binomial(arrival, 0.8)", "y ~ binomial(Y, 1)"]
    process = JumpProcess("binomial", 0.3)
    found = estimates(subject, data, process, 100, 4000, np.log(7), observe=observe, estimate="a", start=0)
    assert_mean(found, stats.nbinom.pmf([9, 4], 4, 4 / (4 + 0.8 * 7)).prod())


def test_the_posterior_and_the_last_state_match_the_exact_ones():
    grid, ill = np.linspace(0.03, 6, 120), np.array([i for _, i in STATES])
    joint = np.array([forward([beta] * 5) * stats.gamma.pdf(beta, 4, scale=1 / 3) for beta in grid])
    expected = {}
    for name, values, weights in (("beta", grid, joint.sum(axis=1)), ("resume_I", ill, joint.sum(axis=0))):
        mean = np.average(values, weights=weights)
        expected[name] = mean, np.sqrt(np.average((values - mean) ** 2, weights=weights))
    draws = frame(epitk.mcmc("sir", DATA, sampler="particle", seed=1, **OPTIONS))
    assert_posterior(frame(epitk.summarize(draws)), expected)
    onward = frame(epitk.gillespie("sir", draws, until="+2", seed=1))
    assert list(onward.time[:3]) == [5, 6, 7] and list(onward.I[onward.time == 5]) == list(draws.resume_I)


@pytest.mark.slow
def test_the_defaults_are_enough_for_the_boarding_school(sh):
    """The means and sds are those of a plain random walk on the filter, which has no leaps to correct for."""
    summary = sh(
        f"epi-fetch boarding-school-flu | epi-mcmc {BOARDING_OPTIONS} --sampler particle --seed 1 | epi-summary"
    )
    ess = summary.set_index("variable")[["ess_bulk", "ess_tail"]].min(axis=1)
    assert "warning" not in sh.stderr and ess.drop("lp").min() > 1000
    assert ess["lp"] > LEAST_ESS  # whose upper tail is the filter's lucky estimates, on which a chain lingers
    assert list(summary["mean"][:3]) == pytest.approx([1.905, 0.501, 0.0528], rel=0.01, abs=0.005)
    assert list(summary.sd[:2]) == pytest.approx([0.164, 0.0366], rel=0.08)


def test_a_collapse_is_reported_with_its_date(sh):
    sh.write("d.csv", "date,y\n2020-03-02,1\n2020-03-03,0\n2020-03-04,0\n2020-03-05,90\n")
    call = (
        "epi-mcmc sir d.csv --start 2020-03-01 --set N=200 --observe 'y ~ binomial(I, "
        "0.999)' --prior 'beta ~ uniform(0, 3)'"
    )
    sh.fails(f"{call} --sampler particle --particles 50 --seed 1", 1, "filter collapsed at 2020-03-0")
