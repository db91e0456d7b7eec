"""The exact methods that thin their candidates, where each of their short cuts is in use."""

import numpy as np
import pytest
from scipy import stats
from support import assert_counts_follow, frame, model, sixteen_groups

import epitk
from epitk.models.file import parse_model

SEASONAL = {"set": ["N=3e4", "I0=300"], "change": "beta*=1+sin(t)@0..", "until": 25, "seed": 1}


@pytest.mark.parametrize("places, season", [(30, "1"), (1, "1 + sin(3 * t)"), (30, "1 + sin(3 * t)")])
def test_open_chains_are_poisson_at_every_size(places, season):
    """People who arrive at random and move alone are Poisson in number, about the equations' mean."""
    flows = {"arrival": f"-> A : k * ({season})", "move": f"A -> B : A * ({season})", "exit": "B -> : 0.5 * B"}
    strata = {"place": [f"p{k}" for k in range(places)]}
    subject = model({"A": 0, "B": 0}, flows, {"k": np.geomspace(300, 0.2, places).tolist()}, strata=strata)
    means = frame(epitk.solve(subject, until=2, every=2)).iloc[-1]
    runs = frame(epitk.gillespie(subject, until=2, every=2, runs=3000, seed=1)).query("time == 2")
    for name in (f"{kind}_p{k}" for kind in "AB" for k in range(0, places, 7)):
        assert_counts_follow(runs[name], stats.poisson.pmf(np.arange(1000), means[name]))


def test_groups_that_all_mix_follow_the_plain_direct_method():
    subject = parse_model(sixteen_groups()[0], "sixteen")
    options = {"until": 30, "every": 30, "runs": 1500, "columns": "I,R"}
    thinned, plain = (
        frame(epitk.gillespie(subject, method=method, seed=seed, **options)).query("time == 30")
        for seed, method in enumerate(["direct", "frozen"])
    )
    for name in "IR":
        assert stats.ks_2samp(thinned[name], plain[name]).pvalue > 1e-3


def test_a_timed_run_is_the_same_in_lanes_and_listed_event_by_event():
    in_lanes = frame(epitk.gillespie("sir", runs=9, every=25, **SEASONAL)).query("time == 25")
    listed = frame(epitk.gillespie("sir", runs=9, emit="events", **SEASONAL)).groupby("run").last()
    np.testing.assert_array_equal(in_lanes[["S", "I", "R"]], listed[["S", "I", "R"]])
    assert in_lanes.R.min() > 3000
