import numpy as np
import pytest
from support import frame, model, model_text

import epitk
from epitk.models.file import model_text as sbml_text
from epitk.models.sbml.exporting import as_sbml

libsbml = pytest.importorskip("libsbml")


def sbml_file(folder, events=(), amount=1.0):
    """With a decaying species `A`, a clock `u` and parameters. An event is a trigger, its assignments and flags."""
    document = libsbml.SBMLDocument(3, 2)
    body = document.createModel()

    def add(part, **attributes):
        for key, value in attributes.items():
            getattr(part, f"set{key}")(libsbml.parseL3Formula(value) if key == "Math" else value)

    add(body.createCompartment(), Id="c", Size=1, Constant=True)
    flags = {"HasOnlySubstanceUnits": True, "BoundaryCondition": False, "Constant": False}
    add(body.createSpecies(), Id="A", Compartment="c", InitialAmount=amount, **flags)
    for name, value in {"x": 1, "y": 2, "u": 0, "T": 0}.items():
        add(body.createParameter(), Id=name, Value=value, Constant=False)
    add(body.createRateRule(), Variable="u", Math="1")
    add(body.createRateRule(), Variable="A", Math="-A")
    for trigger, sets, *flags in events:
        add(event := body.createEvent(), UseValuesFromTriggerTime="late" not in flags)
        add(event.createTrigger(), Math=trigger, InitialValue=True, Persistent="fleeting" not in flags)
        for name, value in sets.items():
            add(event.createEventAssignment(), Variable=name, Math=value)
    libsbml.writeSBMLToFile(document, str(file := folder / "m.xml"))
    return file


def swap(one, other):
    return [(one, {"x": "y"}), (other, {"y": "x"})]


@pytest.mark.parametrize(
    "events",
    [
        swap("time >= 1.5", "time - 1.5 >= 0"),
        swap("time >= 1.5", "2 * time >= 3"),
        swap("u >= 1.5", "time >= 1.5"),
        swap("A < 0.5", "2 * A < 1"),
        swap("time >= 3", "time - 2 * floor(time / 2) >= 1"),
        [("time >= 1.5", {"x": "5"}), ("time >= 1.5 && x < 2", {"y": "x"}, "late", "fleeting")],
        [("time >= 1.5", {"x": "5"}), ("2 * time >= 3 && x < 2", {"y": "7"})],
        [("time >= 1.5 && x < 2", {"x": "5"}), ("2 * time >= 3 && x < 2", {"y": "7"})],
        swap("A < exp(-1.5)", "u >= 1.5"),
        swap("time == 1.5", "time >= 1.5")[::-1],
        [("time >= 1.5", {"x": "5"}), ("time >= 1.5", {"x": "1"}), ("x > 2", {"y": "7"})],
    ],
)
def test_events_that_meet_are_refused_however_they_are_written(tmp_path, events):
    with pytest.raises(epitk.EpitkError, match="simultaneous events"):
        epitk.solve(sbml_file(tmp_path, events), until=4)


def last_values(file, **options):
    return frame(epitk.solve(file, until=4, columns="x,y", **options)).iloc[-1][["x", "y"]].tolist()


@pytest.mark.parametrize("triggers", [("time >= 1.5", "2 * u >= 4"), ("A < 0.5", "2 * A < 0.5")])
def test_events_that_do_not_meet_are_taken(tmp_path, triggers):
    assert last_values(sbml_file(tmp_path, swap(*triggers))) == [2, 2]


def test_an_event_sees_what_the_one_that_sets_it_off_has_done(tmp_path):
    assert last_values(sbml_file(tmp_path, [("time >= 1.5", {"x": "5"}), ("x > 2", {"y": "x"})])) == [5, 5]


def test_events_that_meet_only_through_a_setting_are_refused_from_a_saved_model_too(tmp_path):
    text, _ = sbml_text(sbml_file(tmp_path, swap("time >= 1.5", "time >= T + 1")))
    (saved := tmp_path / "saved.toml").write_text(text)
    assert last_values(saved) == [1, 1]
    with pytest.raises(epitk.EpitkError, match=r"`unnamed2` is due at t=1\.5, and must be apart from `unnamed1`"):
        last_values(saved, set={"T": 0.5})


def test_a_stochastic_run_keeps_events_apart_and_a_factor_unrounded():
    events = {"dose": {"at": 1, "do": ["X = 0.25"]}, "again": {"at": "T", "do": ["X *= 2"], "apart_from": ["dose"]}}
    dosed = model({"A": 10, "X": 0}, {"decay": "A -> : X * A"}, parameters={"T": 2}, events=events)
    assert list(frame(epitk.gillespie(dosed, until=2, seed=1)).X) == [0, 0.25, 0.5]
    with pytest.raises(epitk.EpitkError, match="must be apart from `dose`"):
        epitk.gillespie(dosed, until=2, set={"T": 1}, seed=1)
    with pytest.raises(epitk.EpitkError, match="`dose` is no other event"):
        model({"A": 10, "X": 0}, {"decay": "A -> : X * A"}, parameters={"T": 2}, events={"again": events["again"]})


def test_an_instant_at_the_start_does_not_fire_if_its_trigger_is_true_before(tmp_path):
    assert not epitk.load_model(sbml_file(tmp_path, [("time == 0", {"x": "5"})])).events
    with pytest.raises(epitk.EpitkError, match="at the start"):
        epitk.load_model(sbml_file(tmp_path, [("time == T", {"x": "5"})]))


@pytest.mark.parametrize(("first", "inflow"), [(1e-21, 0), (0, 1e-21)])
def test_tiny_amounts_draw_a_warning_until_the_tolerance_suits_them(first, inflow, caplog):
    tiny = model({"A": first}, {"making": f"-> A : {inflow}", "decay": "A -> : A"})
    runs = frame(epitk.solve(tiny, until=3, atol=1e-33))
    np.testing.assert_allclose(runs.A, inflow + (first - inflow) * np.exp(-runs.time), rtol=1e-6)
    epitk.solve(tiny, until=3, method="rk4", dt=0.1)
    assert not caplog.text
    epitk.solve(tiny, until=3)
    assert "--atol 1e-33" in caplog.text


def test_what_rounding_leaves_of_a_difference_is_no_tiny_amount(caplog):
    shares = model({"I": "b", "R": "1 - a - b"}, {"recovery": "I -> R : I"}, parameters={"a": 0.999, "b": 0.001})
    epitk.solve(shares, until=1)
    assert not caplog.text


def continuous(value):
    return {"value": value, "continuous": True}


def test_a_continuous_value_is_not_rounded_up_and_hides_no_warning(caplog):
    drained = model({"x": continuous(-1e-13), "z": continuous(-1), "A": 1}, {"drain": "A -> : 1"})
    assert frame(epitk.solve(drained, until=3)).x.iloc[-1] == -1e-13
    assert "A is -1" in caplog.text


def test_a_fit_takes_a_continuous_value_that_starts_below_zero_and_switches_a_rate():
    flows = {"rise": "-> x : 1", "fill": "-> z : x > 0"}
    crossing = model({"x": continuous("x0"), "z": 0}, flows, {"x0": {"value": -1, "min": -5, "max": 5}})
    times = np.arange(6.0)
    data = {"time": times, "seen": np.maximum(times - 2.5, 0)}
    found = frame(epitk.fit(crossing, data, observe="seen ~ normal(z, 0.1)", estimate="x0", starts=1, intervals=False))
    assert found.x0.iloc[0] == pytest.approx(-2.5, abs=1e-3)


def written(folder, events):
    parameters = {"T": {"value": -1, "min": -5}}
    flows = {"decay": "A -> B : 0.1 * A", "fall": "-> x : -1"}
    (file := folder / "m.toml").write_text(
        model_text({"A": 10, "B": 0, "x": continuous(1)}, flows, parameters, events=events)
    )
    (folder / "m.xml").write_text(as_sbml(epitk.load_model(file), file.read_text()))
    return file, folder / "m.xml"


MOVE = ["A -> B : 1"]
EXPORTED = {
    "repeats that overlap": {"a": {"at": [1.5, 2.5], "every": 1, "until": 4, "do": MOVE}},
    "due before the start": {"a": {"at": "T", "do": MOVE}},
    "below zero": {"a": {"at": 2.5, "do": ["x -> B : 1"]}, "b": {"at": 3.5, "do": ["x *= 2"]}},
    "conditions first": {"a": {"at": 2.5, "do": ["A *= 2"]}, "b": {"when": "t >= 2.5", "do": MOVE}},
}


@pytest.mark.parametrize("case", EXPORTED)
def test_exported_events_do_the_same(tmp_path, case):
    ours, back = (frame(epitk.solve(file, until=5))[["A", "B", "x"]] for file in written(tmp_path, EXPORTED[case]))
    np.testing.assert_allclose(back, ours, rtol=1e-6, atol=1e-9)


def test_an_export_warns_where_the_order_of_events_matters(tmp_path, caplog):
    written(tmp_path, EXPORTED["conditions first"])
    assert "either order" in caplog.text
