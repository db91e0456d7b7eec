"""Events in the differential equations. Unless a test solves them itself, its numbers are SciPy's DOP853 at 1e-12."""

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from support import CAMPAIGN, LOCKDOWN, frame, model, sir

import epitk

pytestmark = pytest.mark.slow

METHODS = [{}, {"method": "stiff"}, {"method": "rk4", "dt": 0.07}]


def solved(subject, *params, **options):
    return frame(epitk.solve(subject, *params, **options)).set_index("time")


@pytest.mark.parametrize("first, every", [(1 / 7, 1 / 3), (251 / 365.25, 1), (0.1, 0.1)])
def test_no_repeat_is_skipped_where_the_times_have_endless_decimals(first, every):
    subject = decay({"pulse": {"at": first, "every": every, "do": "-> X : 1"}})
    expected = np.arange(first, 20.05, every)
    for simulate in (epitk.solve, epitk.gillespie):
        listed = frame(simulate(subject, until=20.05, emit="events", seed=1))
        assert list(listed.time[listed.event == "pulse"]) == pytest.approx(expected, abs=1e-8)


def decay(events, parameters=(), **sections):
    return model(
        {"X": 1000, "Y": 0}, {"exit": "X -> : k * X"}, {"k": 0.1, **dict(parameters)}, events=events, **sections
    )


@pytest.mark.parametrize("options", METHODS)
def test_a_campaign_every_twenty_days(options):
    run = solved(sir(events=CAMPAIGN), until=110, **options)
    assert list(run.loc[110, ["S", "I", "V"]]) == pytest.approx([6920.45289, 555.031236, 21064.96958], rel=1e-7)
    assert list(run.index[run.event_campaign > 0]) == [20, 40, 60, 80, 100]
    assert run.V[19] == 0 and run.V[20] == pytest.approx(run.S[20] / 9)


@pytest.mark.parametrize("options", METHODS)
def test_a_lockdown_between_two_thresholds(options):
    listed = solved(sir(events=LOCKDOWN), until=400, emit="events", **options)
    assert list(listed.index[:4]) == pytest.approx([26.7196, 74.5486, 82.3808, 124.0979], abs=6e-5)
    assert list(listed.event[:3]) == ["lockdown", "reopen", "lockdown"]
    last = solved(sir(events=LOCKDOWN), until=400, **options).loc[400]
    assert [last.S, last.I] == pytest.approx([56470.816, 1563.3676], rel=1e-6)


def test_a_run_is_the_same_in_lanes_and_alone():
    subject, betas = sir(events=LOCKDOWN | CAMPAIGN), np.linspace(0.2, 0.9, 101)
    many = frame(epitk.solve(subject, {"beta": betas}, until=200, emit="outcomes"))
    few = frame(epitk.solve(subject, {"beta": betas[::25]}, until=200, emit="outcomes"))
    assert np.array_equal(many.drop(columns="run")[::25], few.drop(columns="run"))
    assert many.peak_I[14] == pytest.approx(2000, rel=1e-9) and set(many.event_campaign) == {10}


def test_a_threshold_that_is_passed_only_just_is_not_missed():
    """I peaks at N - (1 + log(R0 S0 / N)) N / R0. The level is so near that it is exceeded for 0.003 days."""
    peak = 1e5 - (1 + np.log(3 * 0.9999)) * 1e5 / 3
    subject = sir({"level": 1}, events={"alarm": {"when": "I > level", "do": "-> V : 1"}})
    found = frame(epitk.solve(subject, {"level": [peak - 3e-4, peak + 3e-4]}, emit="outcomes", rtol=1e-11))
    assert list(found.event_alarm) == [1, 0]


def test_conditions_on_the_time_and_times_that_an_event_sets():
    events = {
        "weekend": {"when": "mod(t, 7) >= 5 and t < 30", "do": "-> Y : 1"},
        "half": {"when": "X < 500", "do": ["k = 0", "lifted = t + 10"]},
        "lift": {"at": "lifted", "do": "k = 0.2"},
    }
    subject = decay(events, {"lifted": 1e9})
    listed = solved(subject, until=40, emit="events")
    assert list(listed.index[listed.event == "weekend"]) == [5, 12, 19, 26]
    run = solved(subject, until=40)
    assert run.Y[4] == 0 and run.Y[5] == 1
    assert run.X[40] == pytest.approx(500 * np.exp(-0.2 * (30 - 10 * np.log(2))), rel=1e-7)


def test_all_amounts_come_from_the_state_before_and_nobody_moves_who_is_not_there():
    events = {
        "swap": {"at": 0, "do": ["X -> Y : 0.3 * X", "Y -> X : 100 + X", "k *= 2"]},
        "drain": {"at": [1, 2], "do": ["Y -> : 200"]},
    }
    run = solved(decay(events), until=2)
    assert list(run.Y) == [300, 100, 0]
    assert list(run.X) == pytest.approx(700 * np.exp(-0.2 * np.arange(3)))


def test_repeats_land_on_rows_that_rounding_would_put_before_them():
    run = solved(decay({"drip": {"at": 0.1, "every": 0.1, "until": 0.7, "do": "-> Y : 1"}}), until=1, every=0.1)
    assert list(run.Y) == [0, 1, 2, 3, 4, 5, 6, 7, 7, 7, 7]


def test_a_change_acts_on_what_an_event_has_set_and_is_not_kept_by_it():
    run = solved(decay({"halve": {"at": 2, "do": "k = k / 2"}}), change="k*=3@1..3", until=4)
    assert run.X[4] == pytest.approx(1000 * np.exp(-(0.1 + 0.3 + 0.15 + 0.05)))


def test_dates():
    subject = decay({"arrival": {"at": ["2020-03-05", "2020-03-01 + 7"], "do": "-> Y : 5"}})
    assert list(solved(subject, start="2020-03-02", until=7).Y) == [0, 0, 0, 5, 5, 5, 10, 10]


def test_each_region_has_its_own_lockdown():
    regions = {"strata": {"region": ["north", "south"]}}
    parameters = {"contact": {"value": 1, "by": "region"}, "I0": [10, 100]}
    run = solved(sir(parameters, events=LOCKDOWN, **regions), until=150)
    for region, seed in (("north", 10), ("south", 100)):
        alone = solved(sir(events=LOCKDOWN), set={"I0": seed}, until=150)
        np.testing.assert_allclose(run[f"I_{region}"], alone.I, rtol=1e-6)
        assert list(run[f"event_lockdown_{region}"]) == list(alone.event_lockdown)


def test_the_effective_number_follows_a_lockdown(caplog):
    subject = sir(events=LOCKDOWN, top='infected = ["I"]')
    run = frame(epitk.r0(subject, until=80)).set_index("time")
    assert list(run.R_effective[[26, 27, 75]]) == pytest.approx(list(run.S[[26, 27, 75]] / 1e5 * [3, 0.75, 3]))
    assert frame(epitk.r0(subject)).R0[0] == pytest.approx(3) and "leave the model's events out" in caplog.text


@pytest.mark.parametrize(
    "events, words",
    [
        (
            {"on": {"when": "X < 500", "do": "k = -0.1"}, "off": {"when": "X > 500", "do": "k = 0.1"}},
            "`on`, `off` happen",
        ),
        ({"refill": {"when": "X < 500", "do": "X = 500"}}, "`refill` happens without end at t=6.93"),
        ({"a": {"when": "X < 500", "do": "X = 900"}, "b": {"when": "X < 950 and X > 890", "do": "X = 1"}}, "`a`, `b`"),
        ({"drip": {"at": 1, "every": 1e-12, "do": "-> Y : 1"}}, "`drip` happens without end at t=1"),
        ({"cut": {"at": 2, "every": 1, "do": "k -= 0.4"}}, "`cut` would take `k` out of bounds at t=4"),
        ({"cull": {"at": 9, "do": "X -> : X - 900"}}, "`cull` would move fewer than 0 people at t=9"),
    ],
)
def test_events_that_fail_are_named(events, words):
    with pytest.raises(epitk.EpitkError, match=words):
        epitk.solve(decay(events, {"k": {"value": 0.1, "min": -1}}), until=20)


def test_a_condition_that_is_true_at_the_start(caplog):
    def first_row(**keys):
        caplog.clear()
        return solved(decay({"seed": {"when": "X > 10", "do": "-> Y : 5", **keys}}), until=1).Y[0], caplog.text

    waited, warning = first_row()
    assert waited == 0 and "at_start = true" in warning
    assert first_row(at_start=True) == (5, "") and first_row(at_start=False) == (0, "")
    solved(sir(events=LOCKDOWN), until=1)  # reopening would change nothing
    assert not caplog.text


def test_what_cannot_happen_draws_a_warning(caplog):
    solved(decay({"early": {"at": 3, "do": "k = 1"}, "gone": {"when": "X == 0", "do": "k = 0"}}), start=5, until=6)
    assert "`early` is due before the start" in caplog.text and "`gone` asks for an exact value" in caplog.text


def test_a_rate_that_repeats_by_mod():
    subject = sir(rate="beta * where(mod(t, 7) < 5, 1, 0.2)")
    x = [99_990, 10]
    for day in range(60):
        beta = 0.3 if day % 7 < 5 else 0.06

        def slope(t, x, beta=beta):
            return [-beta * x[0] * x[1] / 1e5, beta * x[0] * x[1] / 1e5 - 0.1 * x[1]]

        x = solve_ivp(slope, (0, 1), x, rtol=1e-12, atol=1e-12, method="DOP853").y[:, -1]
    assert list(solved(subject, until=60).loc[60, ["S", "I"]]) == pytest.approx(x, rel=1e-7)


def test_rounding_does_not_take_a_sum_back_over_its_threshold():
    """Of the terms, one rises and one falls, so near the threshold their sum is not monotone in its last bit."""
    flows = {"growth": "-> X : a * X", "decay": "Y -> : 0.1 * Y"}
    events = {"alarm": {"when": "X + Y > 2000", "do": "-> Z : 1"}}
    subject = model({"X": 10, "Y": 1500, "Z": 0}, flows, {"a": 0.3}, events=events)
    runs = frame(epitk.solve(subject, {"a": np.linspace(0.3, 3, 20_001)}, until=20, emit="outcomes"))
    assert len(runs) == 20_001 and set(runs.event_alarm) == {1}
