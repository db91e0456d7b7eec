import numpy as np
import pandas as pd
import pytest
from scipy.integrate import solve_ivp
from support import COUNTY, frame, model

import epitk

EULER = "--set N=800 --set I0=7 --set beta=1.6 --set gamma=0.5 --method euler --dt 1"


@pytest.mark.parametrize(
    "call, time, expected, tolerance",
    [
        (
            "sir --set N=1000 --set I0=5 --set beta=1.407 --set gamma=0.6 --method euler --dt 1",
            9,
            {"S": 289.2772, "I": 250.6044, "R": 460.1184},
            5e-5,
        ),
        (
            "sir --set N=1000 --set I0=5 --set beta=1.407 --set gamma=0.6 --method euler --dt 1",
            22,
            {"S": 84.57712},
            5e-6,
        ),
        (f"sir {EULER}", 7, {"I": 319.360251543495}, 1e-11),
        (f"sir {EULER}", 12, {"R": 766.8240923641619}, 1e-11),
        (
            f"sirdc {EULER} --set theta=0.6 --set delta=0.3",
            12,
            {"R": 58.58397800345378, "D": 212.4720343082124, "C": 495.7680800524955},
            1e-11,
        ),
        (
            "seird --set beta=1.407 --set sigma=0.2 --set gamma=0.6 --set mu=0.4",
            80,
            {"S": 698.617122, "E": 39.314845, "I": 7.873337, "R": 152.516818, "D": 101.677878},
            2e-6,
        ),
        (str(COUNTY), 100, {"I": 1362.8027, "R": 9.41315}, 5e-5),
    ],
)
def test_reference_values(sh, call, time, expected, tolerance):
    """Computed outside this project: Euler's by the recurrence itself, and the others by SciPy at 1e-11 or finer."""
    row = sh(f"epi-solve {call} --until 100").set_index("time").loc[time]
    assert row[list(expected)].to_dict() == pytest.approx(expected, abs=tolerance)


@pytest.mark.parametrize("method, order", [("euler", 1), ("heun", 2), ("rk4", 4)])
def test_orders(method, order):
    exact = frame(epitk.solve("sir", until=40, rtol=1e-13)).I.iloc[-1]
    errors = [frame(epitk.solve("sir", until=40, method=method, dt=dt)).I.iloc[-1] - exact for dt in (0.1, 0.05)]
    assert np.log2(errors[0] / errors[1]) == pytest.approx(order, abs=0.1)


@pytest.mark.parametrize("method", ["auto", "stiff"])
def test_overlapping_changes_match_scipy(method):
    changes = ["beta*=0.3@15..60", "beta*=5@30.25..31.25", "gamma=0.2@50.."]
    ours = frame(epitk.solve("sir", until=90, change=changes, method=method))

    def slope(t, y):
        beta = 0.3 * (0.3 if 15 <= t < 60 else 1) * (5 if 30.25 <= t < 31.25 else 1)
        return [-beta * y[0] * y[1] / 1000, beta * y[0] * y[1] / 1000 - (0.2 if t >= 50 else 0.1) * y[1]]

    theirs = solve_ivp(slope, (0, 90), [999, 1], t_eval=ours.time, rtol=1e-12, atol=1e-12, max_step=0.2).y
    np.testing.assert_allclose(ours[["S", "I"]].T, theirs, rtol=3e-7)
    np.testing.assert_allclose(ours.infection[1:], -np.diff(ours.S), rtol=1e-9)


@pytest.mark.parametrize(
    "rate, total",
    [
        ("where(abs(t - 57.3) < 0.01, 500, 0)", 10),
        ("exp(-((t - 61.7) / 0.02)^2)", 0.02 * np.pi**0.5),
        ("1 + 99 * (40 < t < 40.1)", 109.9),
    ],
)
def test_a_pulse_in_a_rate_is_not_stepped_over(rate, total):
    """The total is the rate's integral, in closed form."""
    result = frame(epitk.solve(model({"X": 0}, {"birth": f"-> X : {rate}"}), until=100, emit="outcomes"))
    assert result.final_X[0] == pytest.approx(total, rel=1e-6)


def test_an_epidemic_comes_back_from_a_deep_trough():
    """It falls at 0.1 for 320 days, and grows at 0.2 for 160."""
    result = frame(epitk.solve("sir", set="N=1e12", until=480, change="beta=0@0..320"))
    assert result.I.iloc[-1] == pytest.approx(1, rel=1e-5)


def test_stiffness_is_noticed(sh):
    flows = {"a": "A -> B : 0.04 * A", "b": "B -> A : 1e4 * B * C", "c": "B -> C : 3e7 * B^2"}
    robertson = model({"A": 1, "B": 0, "C": 0}, flows)
    ours = frame(epitk.solve(robertson, until=1e5, every=1e4))

    def slope(t, y):
        a, b, c = 0.04 * y[0], 1e4 * y[1] * y[2], 3e7 * y[1] ** 2
        return [b - a, a - b - c, c]

    theirs = solve_ivp(slope, (0, 1e5), [1, 0, 0], "Radau", t_eval=ours.time, rtol=1e-11, atol=1e-18).y
    np.testing.assert_allclose(ours[["A", "B", "C"]].T, theirs, rtol=2e-6)
    with pytest.raises(epitk.EpitkError, match="pass --method stiff"):
        epitk.solve(robertson, until=1e5, every=1e4, method="dopri")


def test_a_threshold_on_a_compartment_gets_advice_that_works():
    beds = model({"H": 0}, {"admit": "-> H : 30 * (H < 50)", "leave": "H -> : 0.1 * H"})
    with pytest.raises(epitk.EpitkError, match="--method rk4 --dt 0.01"):
        epitk.solve(beds)
    assert frame(epitk.solve(beds, method="rk4", dt=0.01)).H.iloc[-1] == pytest.approx(50, abs=0.3)


def test_the_peak_lies_between_grid_points():
    row = frame(epitk.solve("sir", until=300, emit="outcomes")).iloc[0]
    assert row.peak_I == pytest.approx(1000 - 1000 / 3 * (1 + np.log(3 * 0.999)), rel=1e-7)
    assert frame(epitk.solve("sir", until=row.peak_time_I)).S.iloc[-1] == pytest.approx(1000 / 3, rel=1e-6)


def test_a_row_gives_the_same_bits_alone_as_among_many():
    many = frame(epitk.solve("seir", {"beta": np.linspace(0.2, 0.9, 300)}, until=60))
    alone = frame(epitk.solve("seir", set="beta=0.9", until=60))
    np.testing.assert_array_equal(many.tail(61)[list("SEIR")], alone[list("SEIR")])


@pytest.mark.slow
def test_outcomes_are_the_same_in_vector_lanes():
    rng = np.random.default_rng(0)
    table = pd.DataFrame(
        {"beta": rng.uniform(0.05, 2, 150), "sigma": 10 ** rng.uniform(-1, 3, 150), "day": rng.uniform(0, 90, 150)}
    )
    options = {"until": 400, "emit": "outcomes", "change": "beta*=0.4@day..day+30"}
    alone = pd.concat(frame(epitk.solve("seirs", table[k : k + 50], **options)) for k in (0, 50, 100))
    np.testing.assert_array_equal(frame(epitk.solve("seirs", table, **options)).iloc[:, 1:], alone.iloc[:, 1:])


def test_precedence_dates_and_changes_by_row(sh):
    sh.write("p.csv", "scenario,beta,gamma,day,gama\nearly,0.5,9,2020-03-05,1\nlate,0.6,9,2020-03-08,1\n")
    runs = sh(
        "epi-solve sir p.csv --set gamma=0 --start 2020-03-01 --until 2020-03-11 --change 'beta=0@day..' --columns I"
    )
    assert list(runs) == ["scenario", "run", "time", "date", "beta", "day", "I"]
    last = runs[runs.date == "2020-03-11"]
    np.testing.assert_allclose(last.I, 1000 / (1 + 999 * np.exp([-0.5 * 4, -0.6 * 7])), rtol=1e-7)
    sh("epi-solve sir p.csv --until 1 --set gamma=0.1 && echo; printf 'gama\\n1\\n' | epi-solve sir - >/dev/null")
    assert "`gama` does not set the parameter `gamma`" in sh.stderr


def test_inputs_step_and_split_by_location(sh):
    sh.write("m.toml", 'inputs = ["a"]\n[compartments]\nX = 0\n[flows]\nb = "-> X : a"')
    sh.write("a.csv", "location,date,a\nP,2020-01-01,0\nP,2020-02-20,7\nP,2020-02-21,0\nQ,2020-01-01,2\n")
    assert sh("epi-solve m.toml --inputs a.csv --emit outcomes").set_index(
        "location"
    ).final_X.to_dict() == pytest.approx({"P": 7, "Q": 200})
    sh.fails("epi-solve m.toml", 2, "--inputs")


def test_a_failing_group_is_left_out_and_the_rest_written(sh):
    sh.write("m.toml", '[parameters]\nk = 1\n[compartments]\nX = 1\n[flows]\nb = "-> X : sqrt(k - t)"')
    sh.write("p.csv", "location,k\nA,20\nB,5\nC,-1\nD,30\n")
    sh.run("epi-solve m.toml p.csv --until 10 -o out.csv", 1)
    assert "B: skipped: run 2: the rate of `b` is nan at t=5" in sh.stderr and "C: skipped" in sh.stderr
    assert list(sh("cat out.csv").location.unique()) == ["A", "D"]


@pytest.mark.parametrize(
    "options, words",
    [
        ("--set gama=1", "did you mean `gamma`"),
        ("--set beta=-1", "between 0 and inf"),
        ("--change beta=0@23/03/2020..", "2020-03-25"),
        ("--change beta=0@9..3", "end after it starts"),
        ("--change beta=0@2020-03-01..", "--start"),
        ("--until 2020-03-01", "--start"),
        ("--method rk4", "--dt"),
        ("--change I0=5@0..", "initial value"),
        ("--columns J", "--columns"),
        ("--until 1e9", "5,000,000"),
    ],
)
def test_wrong_calls(sh, options, words):
    sh.fails(f"epi-solve sir {options} -o out.csv", 2, words)
    assert not list(sh.folder.iterdir())


@pytest.mark.parametrize("emit", ["series", "outcomes"])
@pytest.mark.parametrize(
    "flows, warning",
    [
        ({"out": "A -> C : 0.1 * A", "back": "A -> B : -0.5 * A"}, "the rate of `back` is -"),
        # B comes first among the compartments, and only follows C below 0.
        ({"on": "C -> B : 900 * C", "back": "A -> C : -0.5 * A"}, "the rate of `back` is -"),
        # The rate of `on` is negative only because A is, which `drain` has brought about.
        ({"on": "A -> B : 9 * A", "drain": "A -> : 900"}, "does a flow go on when it is empty?"),
        ({"net": "C -> A : 0.1 * C - A"}, ""),
    ],
)
def test_a_negative_compartment_is_blamed_on_its_cause(caplog, emit, flows, warning):
    epitk.solve(model({"B": 0, "A": 10, "C": 0}, flows), until=1, emit=emit)
    assert warning in caplog.text if warning else not caplog.text


def test_a_failure_that_follows_a_negative_rate_names_that():
    exploding = model({"A": 1, "B": 0}, {"back": "A -> B : -0.3 * A^2"})  # A = 1 / (1 - 0.3 t)
    with pytest.raises(epitk.EpitkError, match=r"the rate of `back` is -.* at t=1,.*later the solver fails"):
        epitk.solve(exploding, until=5)
