import pytest
from support import model_text

import epitk
from epitk.models.catalog import builtin_names
from epitk.models.describe import doubts

SIR = {"compartments": {"S": 99, "I": 1}, "flows": {"f": "S -> I : gamma * S * I"}, "parameters": {"gamma": 0.1}}


def test_the_built_ins_are_listed_and_sound(sh):
    names = set(sh("epi-model list").model)
    assert names >= set("si sis sir sirs msir sird seir seirs seird sirdc sir-reported".split())
    assert [doubts(epitk.load_model(name)) for name in builtin_names()] == [[]] * len(names)
    assert "dI/dt = beta * S * I / N - gamma * I" in sh.run("epi-model show sir")


@pytest.mark.parametrize(
    "change, words",
    [
        ({"flows": {"f": "S -> I : gama * S"}}, ["flows.f", "did you mean `gamma`", "             ^^^^"]),
        ({"flows": {"f": "S -> X : S"}}, ["`X` is not a compartment"]),
        ({"flows": {"f": "S to I"}}, ["FROM -> TO : RATE"]),
        ({"flows": {"f": "S -> S : S"}}, ["another compartment"]),
        ({"flows": {"f": "S -> I : g", "g": "I -> : I"}}, ["cannot use the flow"]),
        ({"compartments": {"S": "I", "I": 1}}, ["compartments.S", "may use inputs and parameters, not `I`"]),
        ({"compartments": {"S": "gamma - 1", "I": 1}}, ["below zero"]),
        ({"parameters": {"gamma": -1}}, ["outside its bounds"]),
        ({"parameters": {"gamma": 1, "S": 1}}, ["taken already"]),
        ({"parameters": {"gamma": 1, "time": 1}}, ["reserved"]),
        ({"derived": {"a": "b", "b": "a"}}, ["in a circle"]),
        ({"priors": {"gamma": "normal(1)"}}, ["normal(mean, sd)"]),
        ({"observations": {"y": "poison(I)"}}, ["did you mean `poisson`"]),
        ({"top": 'infected = ["J"]'}, ["infected"]),
        ({"top": "flow = 1"}, ["did you mean `flows`"]),
        ({"top": "a = = 1"}, ["not valid TOML", "a = = 1"]),
        ({"top": "a = 1/7"}, ["not valid TOML", 'a = "1/7"']),
        ({"top": "format = 2"}, ["newer epitk"]),
    ],
)
def test_a_fault_is_named(sh, change, words):
    sh.write("m.toml", model_text(**{**SIR, **change}))
    sh.fails("epi-model check m.toml", 1, "m.toml", *words)


def test_check_warns_of_what_is_probably_not_meant(sh):
    sh.write("m.toml", model_text({"S": 9, "I": 1}, {"f": "S -> I : gamma"}, {"gamma": 0.1, "idle": 1}))
    assert "ok" in sh.run("epi-model check m.toml")
    assert "`idle` is never used" in sh.stderr and "does not depend on S" in sh.stderr


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_a_file_saved_on_windows(sh, encoding):
    text = "# modèle\n" + sh.run("epi-model show sir --toml")
    sh.write("m.toml", text.replace("\n", "\r\n").encode(encoding))
    assert sh.run("epi-solve m.toml") == sh.run("epi-solve sir")
