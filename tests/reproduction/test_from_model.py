import numpy as np
import pytest
from scipy.special import lambertw
from support import frame, model

import epitk

NAN = np.nan


def attack(r0):
    return 1 + lambertw(-r0 * np.exp(-r0)).real / r0


@pytest.mark.parametrize(
    "name, r0, final",
    [
        ("si", NAN, NAN),
        ("sis", 3, NAN),
        ("sir", 3, attack(3)),
        ("sirs", 3, NAN),
        ("msir", 0.3 / 0.1001, NAN),
        ("sird", 0.3 / 0.11, attack(0.3 / 0.11)),
        ("seir", 3, attack(3)),
        ("seirs", 3, NAN),
        ("seird", 0.3 / 0.11, attack(0.3 / 0.11)),
        ("sirdc", 3, attack(3)),
    ],
)
def test_the_built_ins(name, r0, final):
    row = frame(epitk.r0(name, set="I0=100")).iloc[0]
    assert [row.R0, row.herd_immunity, row.final_size] == pytest.approx([r0, 1 - 1 / r0, final], nan_ok=True)


def test_growth_and_the_threshold():
    rows = frame(epitk.r0("seir", {"beta": [0.05, 0.3]}))
    growth = (-0.3 + np.sqrt(0.01 + 0.8 * rows.beta)) / 2
    np.testing.assert_allclose(rows.growth_rate, growth)
    np.testing.assert_allclose(rows.doubling_time, [NAN, np.log(2) / growth[1]])
    assert rows.herd_immunity[0] == rows.final_size[0] == 0


def test_host_and_vector_and_a_given_disease_free_state():
    flows = {
        "a": "S -> I : 0.002 * S * Y",
        "b": "X -> Y : 0.0001 * X * I",
        "c": "I -> S : 0.1 * I",
        "d": "Y -> X : 0.2 * Y",
    }
    parts = ({"S": 90, "I": 10, "X": 4000, "Y": 1000}, flows)
    assert frame(epitk.r0(model(*parts, top='infected = ["I", "Y"]'))).R0[0] == pytest.approx(
        np.sqrt(0.2 / 0.2 * 0.5 / 0.1)
    )
    half = model(*parts, top='infected = ["I", "Y"]', disease_free={"S": 25, "X": 5000})
    assert frame(epitk.r0(half)).R0[0] == pytest.approx(np.sqrt(5) / 2)


@pytest.mark.parametrize("people", ["1000", "(S + I + R)"])
def test_the_effective_number_along_a_run(people):
    flows = {"a": f"S -> I : beta * S * I / {people}", "b": "I -> R : 0.1 * I"}
    sir = model({"S": 999, "I": 1, "R": 0}, flows, {"beta": 0.3}, 'infected = ["I"]')
    run = frame(epitk.r0(sir, effective=True, until=80, change="beta*=0.5@30..50"))
    np.testing.assert_allclose(
        run.R_effective, 3 * run.S / 1000 * np.where(run.time.between(30, 49), 0.5, 1), rtol=1e-9
    )
    assert frame(epitk.r0(sir, at=30, change="beta*=0.5@30..50")).R0[0] == pytest.approx(1.5)


def test_two_windows_are_compared():
    rng = np.random.default_rng(0)
    draws = {
        "window": ["a"] * 20000 + ["b"] * 20000,
        "R0": np.r_[rng.lognormal(0.5, 0.3, 20000), rng.lognormal(0, 0.4, 20000)],
    }
    row = frame(epitk.compare_r0(draws)).iloc[0]
    expected = [*np.exp(-0.5 + 0.5 * np.array([0, -1.96, 1.96])), 0.8413, 0.5]
    assert list(row[["ratio", "ratio_lo", "ratio_hi", "p_lower", "p_below_1"]]) == pytest.approx(expected, rel=0.03)


@pytest.mark.parametrize(
    "rate, expected",
    [("max(0, I)", 3), ("where(I > 0, I, 0)", 3), ("I^0.97", NAN), ("I^2", 0), ("I * where(I > 400, 0.7, 1)", 3)],
)
def test_the_slope_is_taken_from_above_zero(rate, expected):
    sir = model(
        {"S": 999, "I": 1}, {"a": f"S -> I : 0.0003 * S * {rate}", "b": "I -> : 0.1 * I"}, top='infected = ["I"]'
    )
    row = frame(epitk.r0(sir)).iloc[0]
    assert row.R0 == pytest.approx(expected, nan_ok=True) and np.isnan(row.final_size)


@pytest.mark.parametrize("force, infected, absent", [("I", '"I"', "E"), ("E + I", '"E"', "I")])
def test_an_incomplete_list_of_the_infected_is_refused(force, infected, absent):
    flows = {"a": f"S -> E : S * ({force})", "b": "E -> I : E", "c": "I -> : I"}
    with pytest.raises(epitk.EpitkError, match=f"`{absent}` .* add it to `infected`"):
        epitk.r0(model({"S": 9, "E": 0, "I": 1}, flows, top=f"infected = [{infected}]"))


def test_what_becomes_of_the_vaccinated_is_said(caplog):
    flows = {"a": "S -> I : 0.0003 * S * I", "b": "I -> : 0.1 * I", "c": "S -> V : 0 * S"}
    assert frame(epitk.r0(model({"S": 399, "V": 600, "I": 1}, flows, top='infected = ["I"]'))).R0[0] == pytest.approx(3)
    assert "`V` count as susceptible" in caplog.text


def test_a_negative_rate_leaves_no_numbers_and_is_named(caplog):
    flows = {"infection": "S -> I : S * I / 100", "death": "I -> : p * I", "recovery": "I -> : (1 - p - 0.1) * I"}
    split = model({"S": 99, "I": 1}, flows, {"p": 0.5}, top='infected = ["I"]')
    found = frame(epitk.r0(split, {"p": [0.5, 0.9, 1.2]}))
    np.testing.assert_allclose(found.R0, [1 / 0.9, 1 / 0.9, NAN])
    assert np.isnan(found.growth_rate[2]) and "`recovery` is below 0" in caplog.text and "1 of 3 rows" in caplog.text


def test_the_effective_number_is_empty_while_a_rate_is_negative(caplog):
    flows = {"infection": "S -> I : (1 - c) * S * I / 1e9", "recovery": "I -> : 0.5 * I"}
    cut = model({"S": 1e9, "I": 1}, flows, {"c": 0}, top='infected = ["I"]')
    found = frame(epitk.r0(cut, change="c=2@2..", until=3))
    np.testing.assert_allclose(found.R_effective, [2, 2, NAN, NAN], rtol=1e-6)
    assert "`infection` is below 0" in caplog.text


def test_net_emigration_keeps_its_number():
    flows = {"infection": "S -> I : 0.3 * S * I / 100", "recovery": "I -> : 0.1 * I", "migration": "-> I : -1e-4 * I"}
    found = frame(epitk.r0(model({"S": 99, "I": 1}, flows, top='infected = ["I"]')))
    assert found.growth_rate[0] == pytest.approx(0.1999) and found.R0[0] == pytest.approx(3, abs=0.005)
