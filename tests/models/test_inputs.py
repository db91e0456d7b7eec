"""Inputs that are interpolated, or that repeat."""

import numpy as np
import pytest
from scipy.integrate import quad
from support import MODELS, assert_mean, frame, model, model_text

import epitk
from epitk.errors import EpitkError
from epitk.models.file import parse_model

TIMES, VALUES = [0, 2.5, 7], [4, 30, 10]


def arrivals(**form):
    return model({"X": 0}, {"arrival": "-> X : level"}, inputs={"level": form})


def integral(until, period=None):
    kinks = np.add.outer(10 * np.arange(4), TIMES).ravel()
    return quad(lambda t: np.interp(t, TIMES, VALUES, period=period), 0, until, points=kinks[kinks < until])[0]


@pytest.mark.parametrize("period", [None, 10])
def test_a_line_between_the_rows(period):
    subject, table = (
        arrivals(interpolate="linear", **({"period": period} if period else {})),
        {"time": TIMES, "level": VALUES},
    )
    run = frame(epitk.solve(subject, inputs=table, until=33, every=3))
    np.testing.assert_allclose(run.X, [integral(t, period) for t in run.time], rtol=1e-8)
    runs = frame(epitk.gillespie(subject, inputs=table, until=33, runs=2000, emit="outcomes", seed=1))
    assert_mean(runs.final_X, integral(33, period))


def test_steps_in_the_file_repeat_before_their_first_time_too():
    run = frame(epitk.solve(arrivals(period=7, times=[2, 5], values=[1, 10]), until=15))
    np.testing.assert_allclose(run.arrival[1:], [10, 10, 1, 1, 1, 10, 10] * 2 + [10], rtol=1e-9)


def test_more_than_one_period_of_rows_is_refused():
    with pytest.raises(EpitkError, match="repeats every 5, but its rows span 7"):
        epitk.solve(arrivals(period=5), inputs={"time": TIMES, "level": VALUES})


HOLIDAYS = "(day < 6 or day >= 99 and day < 115 or day >= 199 and day < 251 or day >= 299 and day < 307 or day >= 355)"
TERMS = {
    "input": "[inputs]\nterm = { period = 365, times = [6, 99, 115, 199, 251, 299, 307, 355], "
    "values = [1, -1, 1, -1, 1, -1, 1, -1] }\n",
    "mod": f'[derived]\nday = "mod(t, 365)"\nterm = "1 - 2 * {HOLIDAYS}"\n',
}


@pytest.mark.parametrize("way", TERMS)
def test_school_terms_need_no_trigonometry(tmp_path, way):
    """The stored file makes the same terms from cosines."""
    stored = MODELS / "school-terms.toml"
    text = stored.read_text()
    plain = tmp_path / "terms.toml"
    plain.write_text(text[: text.index("[derived]")] + TERMS[way] + text[text.index("[flows]") :])
    assert "cos" not in plain.read_text()
    ours, theirs = (frame(epitk.solve(path, until=1100, every=50, rtol=1e-10)) for path in (plain, stored))
    np.testing.assert_allclose(ours[list("SEIR")], theirs[list("SEIR")], rtol=1e-5)
    ours, theirs = (frame(epitk.r0(path, period=365)).R0[0] for path in (plain, stored))
    assert ours == pytest.approx(theirs, rel=1e-4)


def test_dates_tie_a_year_to_the_calendar_and_numbers_to_the_start(caplog):
    text = (
        model_text({"X": 0}, {"arrival": "-> X : level"})
        + "[inputs]\nlevel = { period = 365, values = [1, 5], times = "
    )
    options = {"start": "2022-06-29", "until": 4}
    run = frame(epitk.solve(parse_model(text + "[2021-01-01, 2021-07-01] }", "dated"), **options))
    assert list(run.arrival[1:]) == pytest.approx([1, 1, 5, 5]) and not caplog.text
    run = frame(epitk.solve(parse_model(text + "[0, 181] }", "undated"), **options))
    assert list(run.arrival[1:]) == pytest.approx([1, 1, 1, 1]) and "begins at the start, 2022-06-29" in caplog.text


def test_an_initial_value_takes_an_input_as_it_is_at_the_start(sh):
    top = 'inputs = { pop = { interpolate = "linear" } }'
    sh.write("m.toml", model_text({"S": "share * pop"}, {"exit": "S -> : 0 * S"}, {"share": 0.1}, top=top))
    sh.write("pop.csv", "location,time,pop\na,0,1000\na,10,2000\nb,0,500\nb,10,500\n")
    for command in ("epi-solve", "epi-gillespie --seed 1"):
        assert list(sh(f"{command} m.toml --inputs pop.csv --start 4 --until 5").S) == [140, 140, 50, 50]
    assert list(sh("epi-solve m.toml --set pop=70 --until 1").S) == [7, 7]
    sh.write("d.csv", "location,time,y\na,5,280\nb,5,25\n")
    fits = sh("epi-fit m.toml d.csv --inputs pop.csv --start 4 --observe 'y ~ poisson(S)' --estimate share --seed 1")
    assert list(fits.share) == pytest.approx([0.2, 0.05], rel=1e-4)
    assert "S = share * pop" in sh.run("epi-model show m.toml")
