import io

import numpy as np
import PIL.Image
import pytest
from epitk_tools.plot import KINDS

import epitk
from epitk.plots import plotting

FLU = {"set": "N=763", "start": "1978-01-21", "observe": "in_bed ~ poisson(I)", "seed": 1}
PRIORS = ["beta ~ normal(2, 1)", "gamma ~ normal(0.4, 0.5)"]
SI = {"si_mean": 2.6, "si_sd": 1.5}


def flu():
    return epitk.fetch("boarding-school-flu")


def draws(**options):
    return epitk.mcmc("sir", flu(), prior=PRIORS, draws=100, **FLU, **options)


def runs(count=40, params=None, **options):
    return epitk.gillespie("sir", params, set="I0=5", runs=count, seed=1, **options)


def grid():
    return epitk.sweep(["beta=1.5..1.9/5", "gamma=0.3..0.6/4"])


def forecast():
    return epitk.solve("sir", draws(), until="+3", emit="observations", seed=1)


TABLES = {
    "counts": ("curve", flu),
    "cleaned": ("curve", lambda: epitk.clean(epitk.fetch("school-flu-2009"), smooth=7)),
    "sweep": ("pairs", grid),
    "one run": ("lines", lambda: epitk.solve("seir", start="2020-01-01")),
    "ensemble": ("fan", runs),
    "bands": ("fan", lambda: epitk.summarize(runs())),
    "events": ("lines", lambda: runs(2, emit="events")),
    "outcomes": ("histogram", lambda: runs(emit="outcomes")),
    "outcomes of a sweep": ("heatmap", lambda: runs(3, grid(), emit="outcomes")),
    "their summary": ("heatmap", lambda: epitk.summarize(runs(3, grid(), emit="outcomes"))),
    "R0 of a sweep": ("profile", lambda: epitk.r0("sir", epitk.sweep("beta=0.1..1/9"))),
    "one R0": ("forest", lambda: epitk.r0("sir")),
    "effective": ("lines", lambda: epitk.r0("sir", effective=True)),
    "draws": ("trace", draws),
    "proposals": ("proposals", lambda: draws(sampler="metropolis", proposals=True)),
    "estimates": ("forest", lambda: epitk.summarize(draws())),
    "fit": ("forest", lambda: epitk.fit("sir", flu(), estimate="beta,gamma", **FLU)),
    "surface": ("heatmap", lambda: epitk.fit("sir", flu(), candidates=grid(), **FLU)),
    "rt": ("rt", lambda: epitk.cori(epitk.fetch("school-flu-2009"), **SI)),
    "growth": ("forest", lambda: epitk.r0_from_growth(epitk.fetch("school-flu-2009"), **SI)),
    "final size": ("forest", lambda: epitk.r0_from_final_size(attack_rate=0.6)),
    "hubverse": ("fan", lambda: epitk.summarize(forecast(), hubverse=True, columns="in_bed")),
    "scores": ("scores", lambda: epitk.score(forecast(), flu())),
    "states": ("grid", lambda: epitk.ca(grid="9x9", until=9, emit="states", seed=1)),
    "network states": ("lines", lambda: epitk.ca(graph="random(50, 4)", until=9, emit="states", seed=1)),
    "history": ("lines", lambda: epitk.ca(grid="9x9", first="centre", emit="history", seed=1)),
}


@pytest.mark.parametrize("name", TABLES)
def test_each_table_gets_its_picture(monkeypatch, name):
    kind, make = TABLES[name]
    scenes, draw, table = [], plotting.KINDS[kind], make()
    monkeypatch.setitem(plotting.KINDS, kind, lambda view: scenes.append(draw(view)) or scenes[-1])
    pixels = np.array(PIL.Image.open(io.BytesIO(epitk.plot(table, dpi=50))).convert("HSV"))
    assert len(scenes) == 1 and (pixels[..., 1] > 80).any()
    assert len(epitk.plot(table, format="text").splitlines()) > 3


def test_the_command_knows_every_kind():
    assert set(KINDS) == {*plotting.KINDS, "diagram"}


def test_a_fan_shows_the_runs_quantiles(monkeypatch):
    table, scenes, draw = runs(200).to_pandas(), [], plotting.KINDS["fan"]
    monkeypatch.setitem(plotting.KINDS, "fan", lambda view: scenes.append(draw(view)) or scenes[-1])
    epitk.plot(table, columns="I", log_y=True, shade="x=3..9")
    outer, _, median = scenes[0].panels[0].marks
    np.testing.assert_allclose(
        [outer.y, median.y, outer.top], table.groupby("time").I.quantile([0.025, 0.5, 0.975]).unstack().T
    )


@pytest.mark.parametrize("name, magic", [("a.png", b"\x89PNG"), ("a.svg", b"<?xml"), ("a.pdf", b"%PDF")])
def test_the_same_input_gives_the_same_bytes(sh, name, magic):
    sh.run(
        f"epi-gillespie sir --runs 40 --seed 1 -o r.csv; epi-plot r.csv -o {name}; "
        f"epi-plot ecdf r.csv -o /dev/null; epi-plot r.csv -o b{name}"
    )
    assert (sh.folder / name).read_bytes() == (sh.folder / f"b{name}").read_bytes() and (
        sh.folder / name
    ).read_bytes().startswith(magic)


def test_an_animation_has_a_frame_for_each_step():
    states = epitk.ca(grid="9x9", first="centre", until=6, emit="states", seed=1)
    assert PIL.Image.open(io.BytesIO(epitk.plot(states, format="gif"))).n_frames == 7


def test_daily_counts_over_weekly_data_draw_a_warning(caplog):
    weekly = epitk.solve("sir", every=7, until=70, columns="infection")
    epitk.plot(epitk.solve("sir", until=70), data=weekly, format="text")
    assert "--every 7" in caplog.text


def test_more_groups_than_are_drawn():
    table = epitk.solve("sir", epitk.sweep(["location=A,B", "beta=0.1..1/40"]), every=50, columns="I").to_pandas()
    assert epitk.plot(table.iloc[np.r_[0:120, 239:119:-1]], kind="lines", by="run", format="text")


def test_outcomes_show_the_peak_of_what_dies_out():
    assert b">peak_I<" in epitk.plot(runs(emit="outcomes"), format="svg")


def test_a_bar_covers_its_month():
    from epitk.plots.over_time import curve
    from epitk.plots.selection import Selection
    from epitk.tables.read import read_frame

    months = epitk.clean({"month": ["2021-01", "2021-02", "2021-03"], "new_cases": [5, 9, 2]})
    (bars,) = curve(Selection(read_frame(months), (), (), (), None, None)).panels[0].marks
    assert list(bars.widths) == [31, 28, 31] and str(np.datetime64(int(bars.x[1] - 14), "D")) == "2021-02-01"


def test_data_that_cannot_be_drawn_draw_a_warning(caplog):
    runs, data = epitk.solve("sir", until=3), {"time": [1, 2, 3], "cases": [1, 2, 4]}
    epitk.plot(runs, data=data, columns="I", format="text")
    assert "not drawn" not in caplog.text
    epitk.plot(runs, data=data, format="text")
    assert "the data are not drawn" in caplog.text


def test_of_many_counts_with_other_names_the_largest_are_drawn():
    table = {"time": [1, 2, 3], "tiny": [1, 0, 1], "cumulative_tiny": [1, 1, 2]}
    for name in ("north", "south", "west"):
        table |= {name: [10, 30, 60], f"new_{name}": [10, 20, 30]}
    picture = epitk.plot(table, format="text").decode()
    assert "new_west" in picture and "tiny" not in picture
