import numpy as np
import pandas as pd
import pytest
from scipy import stats
from support import assert_mean, frame

import epitk
from epitk.errors import UsageError
from epitk.simulate.automaton.networks import generated_contacts


def outcomes(runs, **options):
    return frame(epitk.ca(runs=runs, emit="outcomes", seed=1, **options))


def test_the_reference_outbreak(sh):
    """The means and sds are those of 438 large outbreaks in an implementation outside this project."""
    runs = sh("epi-ca --grid 100x100 --set lambda=0.5 --set mu=0.1 --death-after 8 --runs 600 --emit outcomes --seed 1")
    assert_mean(runs.final_S < 9000, 0.73, 0.02)
    large = runs[runs.final_S < 9000]
    for name, (mean, sd) in {
        "end_time": (416, 15),
        "final_S": (136, 19),
        "final_R": (5434, 50),
        "final_D": (4431, 52),
        "peak_I": (359, 22),
    }.items():
        assert_mean(large[name], mean, sd / np.sqrt(438))
        assert large[name].std() == pytest.approx(sd, rel=0.25)
    assert runs.final_D.sum() / (runs.final_D + runs.final_R).sum() == pytest.approx(np.exp(-0.8), abs=0.001)


def test_fatality_sets_the_number_of_chances():
    assert outcomes(5, grid="20x20", fatality=0.45).equals(outcomes(5, grid="20x20", death_after=8))


def test_states_agree_with_the_series_and_spread_a_cell_a_step():
    options = {
        "grid": "9x13",
        "first": "3,4",
        "set": ["lambda=3", "omega=0.2"],
        "death_after": 2,
        "until": 12,
        "runs": 3,
        "seed": 2,
    }
    states, series = (frame(epitk.ca(emit=emit, **options)) for emit in ("states", "series"))
    touched = states[states.state != "S"]
    assert (abs(touched.row - 3) + abs(touched.column - 4) <= touched.time).all()
    counted = states.groupby(["run", "time"]).state.value_counts().unstack(fill_value=0)
    np.testing.assert_array_equal(counted[list("SIRD")], series[list("SIRD")])
    assert (series.S.diff() == series.waning - series.infection)[series.time > 0].all()


def plain_outbreak(rng, weights, steps, dt, contact, omega, random):
    """The definition, with every pair looked at in every step."""
    state, missed, infections = np.array(["I"] + ["S"] * (len(weights) - 1)), np.zeros(len(weights)), 0
    for step in range(steps):
        exposure = (state == "I") @ (weights * (rng.random(weights.shape) if random else 1))
        u, old = rng.random(len(weights)), state.copy()
        infected = (old == "S") & (u < 1 - np.exp(-dt * 0.9 * contact(step * dt) * exposure))
        state[infected], missed[infected], infections = "I", 0, infections + infected.sum()
        state[(old == "I") & (u < 1 - np.exp(-0.3 * dt))] = "R"
        state[(old == "I") & (missed == 3)] = "D"
        state[(old == "R") & (u < 1 - np.exp(-omega * dt))] = "S"
        missed[old == "I"] += 1
    return [(state == name).sum() for name in "SIRD"]


def lattice(rows, columns, neighbours, wrap):
    down, across = (np.abs(place[:, None] - place) for place in np.divmod(np.arange(rows * columns), columns))
    if wrap:
        down, across = np.minimum(down, rows - down), np.minimum(across, columns - across)
    return 1.0 * ((down + across if neighbours == 4 else np.maximum(down, across)) == 1)


def edge_list(weights):
    a, b = np.nonzero(weights)
    return pd.DataFrame({"source": [f"n{k}" for k in a], "target": [f"n{k}" for k in b], "weight": weights[a, b]})


ONE_WAY = (
    np.random.default_rng(0).exponential(1, (15, 15))
    * (np.random.default_rng(1).random((15, 15)) < 0.3)
    * (1 - np.eye(15))
)


@pytest.mark.parametrize(
    "weights, options",
    [
        (lattice(4, 6, 4, False), {"grid": "4x6"}),
        (lattice(4, 6, 4, False), {"network": edge_list(lattice(4, 6, 4, False)), "first": "n0"}),
        (lattice(4, 6, 8, True), {"grid": "4x6", "neighbours": 8, "wrap": True, "dt": 0.5}),
        (ONE_WAY, {"network": edge_list(ONE_WAY), "directed": True, "first": "n0", "intensity": "fixed"}),
    ],
    ids=["grid", "grid as edges", "wrapped", "directed"],
)
def test_agreement_with_a_plain_implementation(weights, options):
    rng, dt = np.random.default_rng(1), options.get("dt", 1)
    plain = [
        plain_outbreak(rng, weights, 10, dt, lambda t: 0.4 if 2 <= t < 4 else 1, 0.1, "intensity" not in options)
        for _ in range(3000)
    ]
    ours = outcomes(
        20000,
        set={"lambda": 0.9, "mu": 0.3, "omega": 0.1},
        death_after=3,
        change="contact*=0.4@2..4",
        until=10 * dt,
        **options,
    )
    for name, theirs in zip("SIRD", np.transpose(plain), strict=True):
        assert stats.ks_2samp(ours[f"final_{name}"], theirs).pvalue > 0.001
        assert_mean(theirs, ours[f"final_{name}"].mean(), ours[f"final_{name}"].sem())


@pytest.mark.parametrize(
    "text, spread",
    [("random(20000, 6)", (2.4, 2.5)), ("small-world(20000, 6, 0.1)", (0.73, 0.78)), ("scale-free(20000, 6)", (7, 14))],
)
def test_generated_networks(text, spread):
    graph = generated_contacts(text, 1).graph
    degrees = np.diff(graph.starts)
    pairs = set(zip(np.repeat(np.arange(20000), degrees).tolist(), graph.targets.tolist(), strict=True))
    assert len(pairs) == degrees.sum() and all(a != b and (b, a) in pairs for a, b in pairs)
    assert degrees.mean() == pytest.approx(6, abs=0.1) and spread[0] < degrees.std() < spread[1]


def test_a_sweep_is_summarised_pair_by_pair(sh):
    summary = sh(
        "epi-sweep lambda=0.3,0.9 mu=0.1,0.2 | epi-ca - --grid 10x10 --runs 100 --emit outcomes --seed 1 | epi-summary"
    )
    final = summary[summary.variable == "final_R"].set_index(["lambda", "mu"])["mean"]
    assert len(final) == 4 and final.idxmax() == (0.9, 0.1) and final.idxmin() == (0.3, 0.2)


def test_refusals(sh):
    sh.fails("epi-ca --grid 1000000x1000000 --seed 1", 2, "limit")
    sh.fails("epi-ca --first 0,0 --seed 1", 2, "ROW,COLUMN")
    sh.write("e.csv", "source,target,weight\nann,bob,1\nbob,ann,2\n")
    sh.fails("epi-ca --network e.csv --seed 1", 1, "two weights", "--directed")
    sh.fails("epi-ca --network e.csv --directed --first anne --seed 1", 2, "did you mean `ann`")


@pytest.mark.parametrize("option", ["every", "dt"])
def test_a_step_of_zero_is_refused_by_its_name(option):
    with pytest.raises(UsageError, match=f"--{option} "):
        epitk.ca(seed=1, **{option: 0})
