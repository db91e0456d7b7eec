import numpy as np
import pandas as pd
import pytest
from scipy import stats
from support import frame

import epitk

ANGLES = dict.fromkeys("abc", f"{-np.pi}..{np.pi}")


def ishigami(samples=4096, design="saltelli"):
    table = frame(epitk.sweep(ANGLES, design=design, samples=samples, seed=1))
    return table.assign(y=np.sin(table.a) * (1 + 0.1 * table.c**4) + 7 * np.sin(table.b) ** 2)


def indices(table, method="sobol", **options):
    return frame(epitk.summarize(table, sensitivity=method, **{"columns": "y", **options})).set_index("parameter")


def test_ishigamis_function_has_its_known_indices_and_salibs():
    from SALib.analyze import sobol

    table = ishigami()
    ours = indices(table[["c", "y", "a", "b"]]).loc[list("abc")]
    for name, known in {"first_order": [0.3139, 0.4424, 0], "total": [0.5576, 0.4424, 0.2437]}.items():
        np.testing.assert_allclose(ours[name], known, atol=0.01)
        assert (ours[f"{name}_lo"] < known).all() and (ours[f"{name}_hi"] > known).all()
    problem, by_sample = {"num_vars": 3, "names": list("abc")}, table.y.to_numpy().reshape(5, -1).T.ravel()
    theirs = sobol.analyze(problem, by_sample, calc_second_order=False, num_resamples=300, seed=1)
    np.testing.assert_allclose(ours[["first_order", "total"]].T, [theirs["S1"], theirs["ST"]], atol=1e-3)
    np.testing.assert_allclose((ours.total_hi - ours.total_lo) / 2, theirs["ST_conf"], rtol=0.2)


def test_repeated_runs_take_chance_out_of_the_totals():
    table = ishigami().loc[lambda own: own.index.repeat(3)].reset_index(drop=True)
    table["y"] += np.random.default_rng(1).normal(0, 13.845**0.5, len(table))  # as much as the function varies
    found = indices(table)
    np.testing.assert_allclose(found.total[["a", "b", "c", "(chance)"]], [0.279, 0.221, 0.122, 0.5], atol=0.02)
    np.testing.assert_allclose(found.first_order[:3], [0.157, 0.221, 0], atol=0.03)


def test_prcc_is_the_correlation_of_the_residual_ranks():
    table = ishigami(300, "lhs").assign(y=lambda own: np.exp(own.a) - own.b + own.y)
    ranks, found = stats.rankdata(table, axis=0), indices(table, "prcc")
    for j, name in enumerate("abc"):
        others = np.c_[np.ones(300), np.delete(ranks[:, :3], j, axis=1)]
        rests = ranks[:, [j, 3]] - others @ np.linalg.lstsq(others, ranks[:, [j, 3]])[0]
        assert found.prcc[name] == pytest.approx(np.corrcoef(rests.T)[0, 1])
        assert found.prcc_lo[name] < found.prcc[name] < found.prcc_hi[name] < found.prcc_lo[name] + 0.3


@pytest.mark.parametrize(
    "spoil",
    [
        lambda table: table[:-5],
        lambda table: table[:256],
        lambda table: table.drop(index=range(70, 75)),
        lambda table: table.sort_values("y"),
    ],
)
def test_a_design_that_has_lost_rows_or_its_order_is_refused(spoil):
    with pytest.raises(epitk.EpitkError, match="not those of epi-sweep --design saltelli"):
        indices(spoil(ishigami(64)))


def test_other_designs_are_refused():
    with pytest.raises(epitk.EpitkError, match="--design saltelli"):
        indices(ishigami(320, "sobol"))
    grid = frame(epitk.sweep({"a": "0..1/9", "b": "0..1/9"})).assign(y=lambda own: own.a * own.b)
    with pytest.raises(epitk.EpitkError, match="a grid"):
        indices(grid, "prcc")


def test_shards_of_runs_over_time_give_the_indices_of_the_whole(sh):
    sh.run("epi-sweep I0=1..20 beta=0.2..0.6 --design saltelli --samples 128 --seed 1 -o sets.csv")
    solve, summary = "epi-solve sir sets.csv --until 20 --every 10", "epi-summary --sensitivity sobol --columns I"
    sh.run(f"for k in 1 2 3; do {solve} --shard $k/3 -o part$k.csv; done")
    whole = sh.run(f"{solve} | {summary}")
    assert sh.run(f"{summary} part3.csv part1.csv part2.csv") == whole
    at_start = pd.read_csv(sh.write("whole.csv", whole)).query("time == 0").set_index("parameter").total
    assert at_start["beta"] == 0 and at_start["I0"] == pytest.approx(1, abs=0.05)
    sh.fails(f"{summary} part1.csv part3.csv", 1, "is a shard missing")
    sh.fails(f"{summary} part1.csv part2.csv", 1, "some are lost")
    assert "first order" in sh.run("epi-plot whole.csv --format text")


@pytest.mark.parametrize("named", ["c,e", "a", "b,c,f"])
def test_parameters_that_are_left_out_do_not_change_the_indices_of_the_rest(named, caplog):
    table = frame(epitk.sweep(dict.fromkeys("abcdef", "0..1"), design="saltelli", samples=64, seed=1))
    table["y"] = table.to_numpy() @ np.arange(1, 7)
    pd.testing.assert_frame_equal(indices(table, parameters=named), indices(table).loc[named.split(",")])
    assert "6 parameters were swept" in caplog.text


def test_scenarios_may_take_turns_and_set_parameters():
    sets = epitk.sweep({"beta": "0.2..0.6", "gamma": "0.1..0.2"}, design="saltelli", samples=16, seed=1)
    table = frame(epitk.sweep(table=sets, scenario=["few: I0=1", "many: I0=9"]))
    table.insert(0, "run", table.index + 1)
    table = table.assign(end_time=100, y=table.beta * table.I0)
    found = indices(table)
    assert list(found.index) == ["beta", "gamma"] * 2
    np.testing.assert_allclose(found.total[:2], found.total[2:])
    with pytest.raises(epitk.EpitkError, match="runs 11 to 20 are not in the input"):
        indices(table.drop(index=range(10, 20)), "prcc")


@pytest.mark.parametrize("method", ["sobol", "prcc"])
def test_an_outcome_that_is_only_rounding_or_is_infinite_has_no_index(method):
    table = ishigami(64)
    table = table.assign(y=1000 + table.a + table.b - table.a - table.b, z=table.a.where(table.a < 3, np.inf))
    assert indices(table, method, columns="y,z").drop(columns=["variable", "n"]).isna().all(axis=None)


def test_single_runs_of_whole_counts_draw_a_warning_of_chance(caplog):
    table = ishigami(16).assign(run=range(1, 81), peak_time_I=lambda own: own.a**2)
    indices(table, parameters="a,b,c")
    assert "includes chance" not in caplog.text
    indices(table.assign(y=table.y.round()), parameters="a,b,c", columns="y,peak_time_I")
    assert "includes chance" in caplog.text


def test_the_densities_of_draws_are_not_parameters():
    table = ishigami(64, "lhs").assign(draw=range(64), lp=lambda own: -(own.a**2), loglik_y_1=lambda own: own.b**2)
    assert list(indices(table, "prcc").index) == list("abc")


def test_prcc_warns_of_a_lost_first_shard(caplog):
    indices(ishigami(100, "lhs").assign(run=np.arange(51, 151)), "prcc", parameters="a,b,c")
    assert "the runs start at 51" in caplog.text


def test_the_number_of_sets_shows_a_lost_last_shard():
    assert set(indices(ishigami(300, "lhs")[:200], "prcc").n) == {200}


@pytest.mark.parametrize(("method", "design"), [("prcc", "lhs"), ("sobol", "saltelli")])
def test_the_other_results_of_r0_are_not_parameters(method, design):
    sets = epitk.sweep(["beta=0.2..0.6", "gamma=0.05..0.15"], design=design, samples=128, seed=1)
    table = epitk.r0("sir", sets)
    plain = frame(sets).eval("R0 = beta / gamma")
    found, right = (frame(epitk.summarize(own, sensitivity=method, columns="R0")) for own in (table, plain))
    assert list(found.parameter) == ["beta", "gamma"]
    np.testing.assert_allclose(found.select_dtypes("number"), right.select_dtypes("number"), atol=1e-9)
    assert "final_size" in set(frame(epitk.summarize(table, sensitivity=method)).variable)


def test_an_outcome_that_is_not_asked_for_does_not_pass_for_a_parameter():
    table = ishigami(200, "lhs").eval("z = a + b")
    with pytest.raises(epitk.EpitkError, match="`z` goes with a, b, c"):
        indices(table, "prcc")
