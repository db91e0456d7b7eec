"""Exact gradients across events, switches, delays and stages: against differences, and forward against reverse."""

import functools

import numpy as np
import pytest
from support import Interpreted, frame, model, sir

import epitk
from epitk.engine import native
from epitk.inference.density import value_at
from epitk.inference.likelihoods import ode, ode_room
from epitk.inference.likelihoods.interface import Slopes
from epitk.inference.posterior import LIKELIHOOD
from epitk.inference.setup.groups import Fits
from epitk.inference.setup.options import FitOptions
from epitk.simulate.ode.options import Integration

CASES = {"cases": "negbin(infection + 1, 20)"}
EVERY_KIND_OF_EVENT = {
    "arrival": {"at": "t0", "do": "-> I : seed"},
    "campaign": {"at": ["t0 + 20.2", 33.3], "every": "gap", "do": "S -> V : share * S * (1 + t / 100)"},
    "lockdown": {"when": "I > level * (1 + 0.01 * t)", "do": ["contact *= cut", "lifted = t + length"]},
    "echo": {"when": "contact < 0.5", "do": "I -> R : 0.1 * I"},
    "lift": {"at": "lifted", "do": "contact /= cut"},
}
EVENT_VALUES = {"t0": 3.4, "seed": 9, "gap": 17.1, "share": 0.03, "level": 900, "cut": 0.3, "length": 12.3}
DELAYS = ["gamma(a, 1 / b)", "lognormal(log(a), 1 / b)", "weibull(a, b)", "normal(a, b)", "uniform(a, a + b)"]
DELAYS += ["exponential(1 / b)", "a + b", "[1, a, 0, b]"]

# A model, and what is estimated in it.
FEATURES = {
    "events": (
        sir({"I0": 0, "lifted": 1e6, **EVENT_VALUES}, events=EVERY_KIND_OF_EVENT, observations=CASES),
        ["beta", "contact", *EVENT_VALUES],
    ),
    "switches": (
        sir(
            {"tau": 30.4, "level": 3000, "cut": 0.6, "phase": 0.3, "first": 12.2, "last": 21},
            rate="beta * where(t < tau, 1, 0.8) * where(R > level, cut, 1) * (1 - 0.3 * (mod(t - phase, 7) > 5))",
            top='changes = ["gamma*=1.3@first..last"]',
            observations=CASES,
        ),
        ["beta", "tau", "level", "cut", "phase", "first", "last"],
    ),
    "delays": (
        sir(
            {"a": 3.1, "b": 2.45, "ifr": 0.1},
            observations={f"y{k}": f"poisson(ifr * delayed(infection, {law}) + 1)" for k, law in enumerate(DELAYS)}
            | {"weekly": "poisson(recovery + delayed(infection + recovery, gamma(0.7, ifr))) over 6.6"},
        ),
        ["beta", "a", "b", "ifr"],
    ),
    "stages and a linear input": (
        sir(
            {"k": 0.2},
            rate="beta * (1 + k * season)",
            start={"I": {"value": "I0", "stages": 3}},
            inputs={"season": {"interpolate": "linear", "period": 25, "times": [0, 10.5], "values": [-1, 1]}},
            observations=CASES,
        ),
        ["beta", "gamma", "k", "I0"],
    ),
}


def target_of(feature, integration):
    subject, estimated = FEATURES[feature]
    data = frame(epitk.solve(subject, until=70, emit="observations", columns=list(subject.observations), seed=1))
    (target,) = Fits(subject, FitOptions(data=data, estimate=estimated, integration=integration)).targets.values()
    return target


@pytest.mark.slow
@pytest.mark.parametrize("method", ["auto", "stiff"])
@pytest.mark.parametrize("feature", FEATURES)
def test_the_gradient_agrees_with_finite_differences(feature, method):
    target = target_of(feature, Integration(method, rtol=1e-12 if method == "auto" else 1e-10))
    assert target.likelihood.slopes == Slopes.EXACT
    density = target.density(LIKELIHOOD, True)
    for z in (target.space.centre(), target.space.centre() + 0.013):
        steps = 1e-5 * np.eye(len(z))
        expected = np.array([value_at(density, z + step) - value_at(density, z - step) for step in steps]) / 2e-5
        value = value_at(density, z)
        # At the centre a change ends on a row, where the density has a kink.
        is_smooth = np.array([name != "last" or z[0] != target.space.centre()[0] for name in target.space.names])
        np.testing.assert_allclose(density.point.gradient[is_smooth], expected[is_smooth], rtol=1e-4, atol=2e-3)
        assert np.abs(expected).min() > 0.01
    assert value == pytest.approx(value_at(target.density(LIKELIHOOD, False), z), rel=1e-10)


def gradient_by(monkeypatch, most_forward, make_target):
    monkeypatch.setattr(ode, "MOST_FORWARD", most_forward)
    target = make_target()
    assert target.likelihood.fitted.program.sizes["is_reversed"] == (most_forward == 0)
    density = target.density(LIKELIHOOD, True)
    value_at(density, target.space.centre() - 0.1)  # which must leave nothing behind
    return value_at(density, target.space.centre() + 0.013), density.point.gradient


def assert_both_ways_agree(monkeypatch, make_target, rtol):
    value, gradient = gradient_by(monkeypatch, 100, make_target)
    in_one_stretch = gradient_by(monkeypatch, 0, make_target)
    assert in_one_stretch[0] == pytest.approx(value, rel=1e-12)
    np.testing.assert_allclose(in_one_stretch[1], gradient, rtol=rtol)
    # A tape of seven records, and too few snapshots for all its stretches.
    monkeypatch.setattr(ode_room, "TAPE_CELLS", 0)
    monkeypatch.setattr(ode_room, "LEAST_RECORDS", 7)
    np.testing.assert_array_equal(np.r_[gradient_by(monkeypatch, 0, make_target)], np.r_[in_one_stretch])


@pytest.mark.slow
@pytest.mark.parametrize("feature", FEATURES)
def test_the_reverse_gradient_is_the_forward_one(monkeypatch, feature):
    methods = [(Integration(), 1e-8), (Integration("stiff"), 1e-6)]
    if feature in ("delays", "stages and a linear input"):
        methods += [(Integration(method, dt=0.3), 1e-8) for method in ("euler", "heun", "rk4")]
    for integration, rtol in methods:
        with monkeypatch.context() as patch:
            assert_both_ways_agree(patch, lambda chosen=integration: target_of(feature, chosen), rtol)


@pytest.mark.slow
def test_the_reverse_gradient_goes_through_restarts_and_gaps(monkeypatch):
    subject = sir({"R0": 0}, start={"S": "N - I0 - R0", "R": "R0"}, observations=CASES)
    run = frame(epitk.solve(subject, until=30, every=2))
    data = run[["time"]].assign(I0=run.I, R0=run.R, cases=run.infection.round() + 3)
    data.loc[5, "I0"] = data.loc[9, "cases"] = np.nan
    options = FitOptions(data=data, estimate=["beta", "gamma"], restart=True)
    assert_both_ways_agree(monkeypatch, lambda: Fits(subject, options).targets[0], rtol=1e-9)


@pytest.mark.slow
def test_a_model_that_turns_stiff_has_the_same_gradient_both_ways(monkeypatch):
    flows = {"infection": "S -> I : beta * S * I / 1e4", "hiding": "I -> H : k * I", "return": "H -> I : k * ratio * H"}
    values = {"beta": 0.3, "k": 0.1, "ratio": 2}
    subject = model({"S": 1e4, "I": 5, "H": 0}, flows, values, top='changes = ["k*=1e5@30.."]', observations=CASES)
    data = frame(epitk.solve(subject, until=60, emit="observations", columns="cases", seed=1))
    options = FitOptions(data=data, estimate=list(values))
    assert_both_ways_agree(monkeypatch, lambda: Fits(subject, options).targets[0], rtol=1e-5)


@pytest.mark.slow
@pytest.mark.parametrize("feature", ["events", "delays"])
def test_the_reverse_gradient_runs_as_plain_python(monkeypatch, feature):
    """Where an index that is out of range would raise."""
    monkeypatch.setattr(ode_room, "TAPE_CELLS", 0)
    monkeypatch.setattr(ode_room, "LEAST_RECORDS", 40)
    compiled = gradient_by(
        monkeypatch, 0, target := functools.cache(lambda: target_of(feature, Integration(rtol=1e-3)))
    )
    monkeypatch.setattr(native, "Bound", Interpreted)
    np.testing.assert_array_equal(np.r_[gradient_by(monkeypatch, 0, target)], np.r_[compiled])


@pytest.mark.slow
def test_a_walk_is_the_model_with_a_change_for_each_week():
    """Beside an event, a change of its own and an input, over a last week that is not whole."""
    sections = {
        "events": {"campaign": {"at": "t0", "do": "S -> V : beta * S"}},
        "inputs": {"season": {"times": [0, 14, 17.5], "values": [1, 0.8, 1.1]}},
        "observations": {"cases": "negbin(infection + 1, 20)"},
    }
    values = {
        f"{name}_week{k}": size * (1 + 0.1 * (-1) ** k / k)
        for name, size in [("beta", 0.3), ("gamma", 0.1)]
        for k in (1, 2, 3)
    }
    changes = [f"{week.partition('_')[0]}={week}@{7 * int(week[-1])}.." for week in values]
    rate, last = "beta * season", "beta*=0.9@10..16"
    by_hand = sir({"t0": 9.3, **values}, rate, top=f"changes = {[*changes, last]}", **sections)
    walking = sir({"t0": 9.3}, rate, top=f"walks = ['beta', 'gamma']\nchanges = ['{last}']", **sections)
    data = frame(epitk.solve(by_hand, until=25, emit="observations", columns="cases", seed=1))
    at, found = {"beta": 0.31, "gamma": 0.11, "t0": 9.4, **values}, []
    for subject, estimated in ((by_hand, list(at)), (walking, ["beta", "gamma", "t0"])):
        target = Fits(subject, FitOptions(data=data, estimate=estimated)).targets[0]
        density = target.density(LIKELIHOOD, True)
        value = value_at(density, target.space.moved_to(target.space.centre(), at))
        found.append([value, *(density.point.gradient[target.space.names.index(name)] for name in at)])
    np.testing.assert_allclose(*found, rtol=1e-9)


def test_a_sampler_without_gradients_builds_none():
    subject, estimated = FEATURES["stages and a linear input"]
    options = FitOptions(data={"time": [0, 5], "cases": [0, 9]}, estimate=estimated, wants_gradient=False)
    sizes = Fits(subject, options).targets[0].likelihood.fitted.program.sizes
    assert sizes["n_directions"] == sizes["is_reversed"] == 0


@pytest.mark.slow
def test_a_fixed_step_that_is_cut_at_a_moving_time_gets_differences():
    target = target_of("events", Integration("rk4", dt=0.25))
    assert target.likelihood.slopes == Slopes.DIFFERENCES
    exact, z = target_of("events", Integration()).density(LIKELIHOOD, True), target.space.centre()
    stepped = target.density(LIKELIHOOD, True)
    assert value_at(stepped, z) == pytest.approx(value_at(exact, z), abs=1e-3)
    np.testing.assert_allclose(stepped.point.gradient, exact.point.gradient, rtol=0.01, atol=0.01)
