"""What a release has promised. `interface.txt` and the stored files may gain, and must never lose or change."""

import importlib
import inspect
from pathlib import Path

import numpy as np
import pytest
from epitk_tools.model import TOOLS
from support import frame

import epitk
from epitk.models.catalog import builtin_names

HERE = Path(__file__).parent
STORED = HERE / "format-1"


def interface():
    for tool in TOOLS:
        main = importlib.import_module(f"epitk_tools.{tool}").main
        for name, command in {"": main, **getattr(main, "commands", {})}.items():
            for parameter in command.params:
                choices = getattr(parameter.type, "choices", [""])
                for word in (
                    [*parameter.opts, *parameter.secondary_opts] if parameter.param_type_name == "option" else []
                ):
                    yield from (" ".join(filter(None, [main.name, name, word, choice])) for choice in choices)
    for name in epitk.__all__:
        yield f"epitk.{name}"
        if callable(value := getattr(epitk, name)) and not isinstance(value, type):
            for k, parameter in enumerate(inspect.signature(value).parameters.values()):
                yield f"epitk.{name}({'*' if parameter.kind == parameter.KEYWORD_ONLY else k}, {parameter.name})"
    for name in builtin_names():
        model = epitk.load_model(name)
        yield from (f"model {name} {part}" for part in (*model.parameters, *model.compartments, *model.flows))


def test_the_interface_is_the_pinned_one():
    assert sorted(interface()) == (HERE / "interface.txt").read_text().splitlines()


@pytest.mark.parametrize("name", ["draws.csv", "draws.parquet"])
def test_a_stored_model_and_its_draws_give_the_stored_runs(name):
    stored = frame(epitk.read_table(STORED / "runs.parquet"))
    runs = frame(
        epitk.solve(STORED / "model.toml", STORED / name, inputs=STORED / "counts.csv", until="+0.5", every=7, seed=1)
    )
    assert list(runs) == list(stored) and runs.date.equals(stored.date)
    np.testing.assert_allclose(runs.select_dtypes("number"), stored.select_dtypes("number"), rtol=1e-6, atol=1e-9)


def test_a_stored_model_with_events_and_its_shared_draws_give_the_stored_runs():
    stored = frame(epitk.read_table(STORED / "events-runs.csv"))
    runs = frame(epitk.solve(STORED / "events.toml", STORED / "events-draws.csv", until="+20", every=20, long=True))
    assert list(runs) == list(stored) and list(runs.age) == list(stored.age)
    numeric = stored.select_dtypes("number").columns
    np.testing.assert_allclose(runs[numeric], stored[numeric], rtol=1e-4, atol=1e-9)


@pytest.mark.parametrize("name", ["reactions.toml", "reactions.xml"])
def test_a_stored_model_with_reactions_and_its_sbml_give_the_stored_runs(name):
    stored, runs = (
        frame(epitk.read_table(STORED / "reactions-runs.csv")),
        frame(epitk.solve(STORED / name, until=10, every=5)),
    )
    np.testing.assert_allclose(runs[list(stored)], stored, rtol=1e-6)


def test_a_stored_model_keeps_its_events_apart():
    stored, runs = (
        frame(epitk.read_table(STORED / "apart-runs.csv")),
        epitk.solve(STORED / "apart.toml", until=6, every=2),
    )
    np.testing.assert_allclose(frame(runs)[list(stored)], stored, rtol=1e-6)
    with pytest.raises(epitk.EpitkError, match="must be apart"):
        epitk.solve(STORED / "apart.toml", set={"lifted": 2})


def test_a_stored_nowcast_and_delay_give_the_stored_rt():
    stored = frame(epitk.read_table(STORED / "renewal.csv"))
    ours = frame(epitk.renewal(STORED / "nowcast.parquet", si_mean=3, si_sd=2, delay=STORED / "delay.csv", seed=1))
    assert list(ours) == list(stored) and ours.date.equals(stored.date)
    assert ours.q50.between(stored["q2.5"], stored["q97.5"]).all()


def test_stored_tables_keep_their_columns_and_meaning():
    counts = STORED / "counts.csv"
    made = {
        "clean.csv": epitk.clean(counts, new="cases"),
        "summary.csv": epitk.summarize(STORED / "draws.csv"),
        "r0.csv": epitk.r0(STORED / "model.toml", STORED / "draws.csv", inputs=counts),
        "cori.csv": epitk.cori(counts, si_mean=3, si_sd=2),
        "delay.csv": epitk.nowcast(STORED / "reports.csv", emit="delay"),
        "forecast-summary.csv": epitk.summarize(STORED / "forecast.parquet"),
        "loo.csv": epitk.summarize(STORED / "pointwise.parquet", loo=True),
        "sobol.csv": epitk.summarize(STORED / "saltelli.parquet", sensitivity="sobol"),
        "fit.csv": epitk.fit("ca", STORED / "history.csv", seed=1),
    }
    for name, table in made.items():
        ours, stored = frame(table), frame(epitk.read_table(STORED / name))
        assert set(ours) >= set(stored)
        numeric = stored.select_dtypes("number").columns
        np.testing.assert_allclose(ours[numeric].astype(float), stored[numeric], rtol=1e-3, err_msg=name)


if __name__ == "__main__":
    print("\n".join(sorted(interface())))
