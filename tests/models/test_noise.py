import numpy as np
import pytest
from scipy import stats
from support import assert_counts_follow, assert_mean, frame, model, model_text

import epitk
from epitk.errors import EpitkError
from epitk.models.describe import describe

# Poisson counts with a gamma factor of shape t / sd² are negative binomial, however the time is cut into steps.
ARRIVALS = model_text(
    {"X": {"value": 0, "by": ["town"]}, "Y": {"value": 0, "by": ["town"]}},
    {"alone": "-> X : 2 * a * white_noise(sd)", "together": "-> Y : a * weather"},
    {"a": 5, "sd": 0.5},
    strata={"town": ["p", "q"]},
    derived={"weather": "white_noise(sd)"},
)


def negbin(mean, size):
    return stats.nbinom.pmf(range(300), size, size / (size + mean))


@pytest.mark.parametrize("dt", ["1", "0.3", "1/50"])
def test_each_noise_is_a_gamma_process_of_its_own_unless_it_has_a_name(sh, dt):
    sh.write("m.toml", ARRIVALS)
    last = sh(f"epi-gillespie m.toml --method binomial --dt {dt} --until 2 --every 2 --runs 20000 --seed 1").query(
        "time == 2"
    )
    assert_counts_follow(last.X_p, negbin(20, 8))
    assert_counts_follow(last.X, negbin(40, 16))
    assert_counts_follow(last.Y, negbin(20, 8))
    assert_mean((last.X_p - 20) * (last.Y_p - 10), 0)
    assert set(last.weather) == {1}


@pytest.mark.parametrize("method", ["direct", "tau-leap", "frozen"])
def test_a_method_without_steps_refuses_it_unless_its_sd_is_zero(sh, method):
    sh.write("m.toml", ARRIVALS)
    sh.fails(f"epi-gillespie m.toml --method {method} --seed 1", 2, "white_noise", "--method binomial", "sd")
    sh.fails(f"epi-gillespie m.toml --method {method} --set sd=0 --change sd=1@5.. --seed 1", 2, "white_noise")


def test_without_a_size_it_is_one(sh):
    sh.write("m.toml", ARRIVALS)
    for method in ("direct", "binomial"):
        last = sh(f"epi-gillespie m.toml --method {method} --set sd=0 --until 1 --runs 5000 --seed 1").query(
            "time == 1"
        )
        assert_counts_follow(last.X_p, stats.poisson.pmf(range(60), 10))
    assert sh("epi-solve m.toml --until 3").X_p.iloc[-1] == pytest.approx(30)
    assert "`white_noise` is 1" in sh.stderr


def test_a_fit_that_cannot_honour_it_says_so(sh):
    sh.write("m.toml", ARRIVALS)
    sh.write("d.csv", "time,y\n1,18\n2,41\n")
    call = "epi-fit m.toml d.csv --start 0 --observe 'y ~ poisson(X)' --seed 1 -q"
    sh.run(f"{call} --candidates <(epi-sweep a=4,5)")
    assert "warning: `white_noise` is 1" in sh.stderr
    sh.fails(f"{call} --method direct", 2, "cannot draw `white_noise`")


def test_it_is_shown_as_written_and_has_no_part_in_r0():
    flows = {"infection": "S -> I : 0.6 * white_noise(0.2) * S * I / 100", "recovery": "I -> : 0.2 * I"}
    noisy = model({"S": 99, "I": {"value": 1, "stages": 2}}, flows, top='infected = ["I"]')
    assert "0.6 * white_noise(0.2) * S" in describe(noisy) and "#" not in describe(noisy)
    assert frame(epitk.r0(noisy)).R0[0] == pytest.approx(3)


@pytest.mark.parametrize(
    "sections, words",
    [
        ({"compartments": {"X": "white_noise(1)"}}, "works in a model file's rates"),
        ({"observations": {"y": "poisson(X * white_noise(1))"}}, "works in a model file's rates"),
        ({"observations": {"y": "poisson(X * w)"}}, "through a derived value"),
        ({"compartments": {"X": "10 * w"}}, "an initial value uses this one"),
        ({"events": {"e": {"at": 1, "do": "-> X : w"}}}, "an event uses this one"),
        ({"flows": {"f": "-> X : white_noise(w)"}}, "the sd of a noise uses this one"),
        ({"flows": {"f": "-> X : 1"}}, "no rate uses this"),
        ({"flows": {"f": "-> X : w * white_noise(-1)"}}, "an sd of 0 or more"),
        ({"flows": {"f": "-> X : w * white_noise(1, 2)"}}, "expected white_noise"),
        ({"flows": {"f": "-> X : w * white_noise(sigma)"}}, "unknown name `sigma`"),
    ],
)
def test_where_it_cannot_stand(sections, words):
    with pytest.raises(EpitkError, match=words):
        model(**{"compartments": {"X": 1}, "flows": {"f": "-> X : w"}, "derived": {"w": "white_noise(1)"}, **sections})


def test_an_old_file_keeps_its_own_meaning_of_the_name():
    as_parameter = model({"X": 0}, {"f": "-> X : white_noise"}, {"white_noise": 3})
    as_matrix = model({"X": 1}, {"f": "-> X : white_noise(1)"}, strata={"s": ["a"]}, matrices={"white_noise": [[2]]})
    assert not as_parameter.noises and not as_matrix.noises
    assert np.isclose(frame(epitk.solve(as_matrix, until=1)).X.iloc[-1], 3)
