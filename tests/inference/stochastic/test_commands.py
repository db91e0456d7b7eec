"""`epi-fit` with a particle filter as a user meets it: shards, pictures, messages, and what follows from a fit."""

import numpy as np
import pytest
from support import model_text

TOWNS = "location,time,y\n" + "".join(
    f"{town},{t + 1},{y}\n"
    for town, seen in {"a": [3, 7, 16, 22, 15, 9], "b": [2, 2, 5, 9, 12, 11]}.items()
    for t, y in enumerate(seen)
)
CHAIN = "--method binomial --dt 0.05 --seed 1"
CALL = f"epi-fit sir d.csv --start 0 --set N=80 --set I0=2 --observe 'y ~ binomial(I, 0.8)' {CHAIN}"
SEARCH = f"{CALL} --estimate beta,gamma --starts 2 --iterations 20 --particles 200 --replicates 4"


@pytest.fixture(autouse=True)
def towns(sh):
    sh.write("d.csv", TOWNS)


def in_shards(sh, command, count):
    first, *others = (sh.run(f"{command} --shard {k + 1}/{count}") for k in range(count))
    return first + "".join(other.partition("\n")[2] for other in others)


@pytest.mark.slow
def test_threads_and_shards_give_the_single_run(sh):
    whole = sh.run(f"{SEARCH} --jobs 3")
    assert "of 2 starts reached the maximum" in sh.stderr
    assert in_shards(sh, f"{SEARCH} --jobs 1", 2) == whole
    sh.write("starts.csv", in_shards(sh, f"{SEARCH} --emit starts", 3))
    sh.write("profiles.csv", in_shards(sh, f"{SEARCH} --emit profiles --reuse starts.csv", 3))
    assert sh.run(f"{SEARCH} --reuse starts.csv --reuse profiles.csv") == whole
    wider = f"{SEARCH} --reuse starts.csv --level 0.999999"
    reused, afresh = (sh(call).filter(regex="_(lo|hi)$") for call in (f"{wider} --reuse profiles.csv", wider))
    np.testing.assert_allclose(reused, afresh, rtol=0.05)
    sh.fails(f"{SEARCH} --shard 1/3", 2, "--emit starts", "--reuse")
    sh.fails(f"{SEARCH.replace('N=80', 'N=40')} --reuse starts.csv", 1, "from another model, other data")
    sh.fails(f"{SEARCH} --reuse d.csv", 2, "is neither")
    sh.run("epi-sweep beta=0.8..1.6/3 gamma=0.3,0.5 -o grid.csv")
    assert in_shards(sh, f"{CALL} --candidates grid.csv", 5) == sh.run(f"{CALL} --candidates grid.csv --jobs 1")


@pytest.mark.slow
def test_a_fit_feeds_the_simulators_and_each_table_has_its_picture(sh):
    fits = sh(f"{SEARCH} | tee fits.csv")
    assert ((fits.beta_lo < fits.beta) & (fits.beta < fits.beta_hi)).all()
    runs = sh(f"epi-gillespie sir fits.csv {CHAIN} --until +2 --emit observations")
    assert not sh.stderr.count("warning") and list(runs.time[runs.location == "b"]) == list(range(9))

    again = f"{CALL} --candidates fits.csv"
    assert "converged" not in sh(again)
    assert list(sh(again).loglik) == pytest.approx(list(fits.loglik), abs=1)  # each place takes its own row
    pictures = {
        f"{again} --emit states": ["95% interval", ">S<", ">I<"],
        f"{again} --emit rows": ["effective_particles", "loglik"],
        f"{SEARCH} --emit search": ["iteration", "gamma"],
        f"{SEARCH} --emit starts": [">beta<", ">gamma<", "loglik"],
        f"{SEARCH} --emit profiles": ["beta", "gamma", "loglik"],
        "cat fits.csv": ["beta", "gamma"],
    }
    for command, words in pictures.items():
        picture = sh.run(f"{command} | epi-plot --format svg")
        assert all(word in picture for word in words), command


@pytest.mark.parametrize(
    "values, cause",
    [
        ("--set beta=0 --set gamma=0", "at time 1, where `y` is 3: the particles expect 1.6 to 1.6, and it lies above"),
        ("--set beta=0 --set gamma=90", "died out"),
    ],
)
def test_a_collapse_names_the_row_and_the_cause(sh, values, cause):
    sh.write("d.csv", TOWNS.partition("b,")[0])
    sh.fails(f"{CALL} {values}", 1, "the filter collapsed", cause)


def test_an_impossible_candidate_is_told_and_the_others_are_scored(sh):
    sh.write("values.csv", "beta,gamma\n1.2,0.4\n0,0.4\n")
    scored = sh(f"{CALL} --candidates values.csv")
    assert list(np.isfinite(scored.loglik)) == [True, False] * 2
    assert "a: `loglik` is -inf for 1 of 2 candidates; in row 2, the filter collapsed at time 1" in sh.stderr


def test_a_group_that_no_values_can_give_is_left_out(sh):
    sh.write("d.csv", TOWNS.replace("b,4,9", "b,4,99"))
    assert list(sh(f"{SEARCH} --no-intervals", status=1).location) == ["a"]
    assert "b: skipped: no search found values" in sh.stderr and "`y` is 99" in sh.stderr


def test_a_poor_filter_and_a_short_search_are_called_that(sh):
    sh.run(f"{CALL} --set beta=0.6 --set gamma=0.6 --particles 100")
    assert "of 10 filters gave up: the filter collapsed" in sh.stderr
    assert "--particles 400 in place of 100" in sh.stderr and "warning: a: `loglik`" in sh.stderr
    fits = sh(f"{SEARCH.replace('--iterations 20', '--iterations 1')} --init beta=0.5 --init gamma=0.05 --no-intervals")
    assert not fits.converged.all() and "--iterations" in sh.stderr


def test_a_particle_whose_values_are_impossible_is_dropped(sh):
    """Nothing but the model says that `share` is at most 1, and the data put it near that."""
    sh.write(
        "m.toml", model_text({"X": "1000 * (1 - share)", "Y": 0}, {"f": "-> Y : 500 * (1 - share)"}, {"share": 0.7})
    )
    sh.write("d.csv", "time,y\n1,9\n2,12\n3,9\n")
    call = "epi-fit m.toml d.csv --start 0 --observe 'y ~ poisson(f)' --method binomial --dt 1 --estimate share"
    assert sh(f"{call} --no-intervals --seed 1").share[0] == pytest.approx(0.98, abs=0.003)


def test_an_explosion_ends_in_an_error(sh):
    sh.write("m.toml", model_text({"X": 10}, {"birth": "-> X : b * X", "death": "X -> : X"}, {"b": 3}))
    sh.write("d.csv", "time,y\n" + "".join(f"{t},10\n" for t in range(1, 40)))
    call = "epi-fit m.toml d.csv --start 0 --observe 'y ~ negbin(X, 1e-9)' --method binomial --dt 0.25 --seed 1"
    sh.fails(f"{call} --particles 100", 1, "exploded")


def test_a_parameter_without_bounds_whose_own_value_says_nothing_of_its_scale(sh):
    sh.write("m.toml", model_text({"X": 0}, {"birth": "-> X : 40"}, {"shift": {"value": 0.001, "min": -np.inf}}))
    sh.write("d.csv", "time,y\n1,-250\n2,-270\n3,-260\n4,-260\n")
    call = "epi-fit m.toml d.csv --start 0 --observe 'y ~ normal(birth + shift, 30)' --method binomial --dt 1"
    (found,) = sh(f"{call} --estimate shift --starts 2 --seed 1").itertuples()
    half = 1.96 * np.sqrt((30**2 + 40) / 4)
    assert [found.shift_lo, found.shift, found.shift_hi] == pytest.approx([-300 - half, -300, -300 + half], abs=3)


def test_the_states_of_strata_in_long_form(sh):
    sh.write("m.toml", model_text({"X": 0}, {"birth": "-> X : a"}, {"a": [5, 50]}, strata={"age": ["0-19", "20+"]}))
    sh.write("d.csv", "time,age,y\n1,0-19,4\n1,20+,22\n2,0-19,7\n2,20+,31\n")
    call = "epi-fit m.toml d.csv --start 0 --observe 'y ~ binomial(birth, 0.5)' --method binomial --dt 1 --seed 1"
    states = sh(f"{call} --emit states --long --particles 20000 | tee states.csv").query(
        "variable == 'birth' and time == 2"
    )
    assert list(states.age) == ["0-19", "20+"] and list(states["mean"]) == pytest.approx([7 + 2.5, 31 + 25], abs=0.6)
    picture = sh.run("epi-plot states.csv --data d.csv --format svg")
    assert "y (data)" in picture and "20+" in picture and not sh.stderr


@pytest.mark.parametrize(
    "options, words",
    [
        ("--method rk4 --dt 0.1 --estimate beta --particles 9", "--particles goes with --method binomial"),
        ("--estimate beta --emit states", "--emit goes with --method binomial"),
        ("--method direct --dt 0.1", "--dt goes with --method binomial"),
        ("--method direct --emit search", "--emit search is for a search"),
        ("--method direct --replicates 1", "2 or more"),
        ("--method direct --estimate beta --share beta", "--share does not go with"),
    ],
)
def test_options_that_do_not_go_together(sh, options, words):
    sh.fails(f"epi-fit sir d.csv --start 0 --observe 'y ~ poisson(I)' {options} --seed 1", 2, words)
