"""Running totals and new counts, each taken for the other. These only set a fit up, so nothing is compiled."""

import numpy as np
import pandas as pd
import pytest
from support import model

import epitk
from epitk.errors import EpitkError
from epitk.inference.setup.compartments import CompartmentProblem
from epitk.inference.setup.options import FitOptions

DAYS = np.arange(41)
WAVE = np.random.default_rng(1).poisson(80 * np.exp(-(((DAYS - 13) / 7) ** 2)))
SIR = {
    "compartments": {"S": "N - 10", "I": 10, "R": 0},
    "flows": {"infection": "S -> I : beta * S * I / N", "recovery": "I -> R : 0.2 * I"},
    "parameters": {"beta": 0.5, "N": 2000},
}


@pytest.fixture
def warnings_of(caplog):
    def set_up(columns, subject=None, **options):
        caplog.clear()
        data = pd.DataFrame(columns).reset_index(names="time")
        problem = CompartmentProblem(subject or model(**SIR), FitOptions(data=data, estimate="beta", **options))
        problem.target(problem.groups[0])
        return " ".join(message for message in caplog.messages if "total" in message)

    return set_up


@pytest.mark.parametrize(
    "total, new, fix",
    [("cumulative_cases", "cases", "`cases`"), ("cases", "new_cases", "`new_cases`"), ("cum", "x", "--cumulative cum")],
)
def test_a_column_that_is_named_as_a_total_is_no_flow(warnings_of, total, new, fix):
    columns = {total: WAVE.cumsum()[:9], new: WAVE[:9]}
    with pytest.raises(EpitkError, match=f"`{total}` is a running total.*{fix}"):
        warnings_of(columns, observe=f"{total} ~ negbin(0.5 * infection, 20)")
    assert not warnings_of(columns, observe=f"{new} ~ negbin(0.5 * infection, 20)")
    assert not warnings_of(columns, observe=f"{total} ~ negbin(R + infection, 20)")


@pytest.mark.parametrize("link", [{"observe": "y ~ poisson(infection)"}, {"match": "y=infection"}])
def test_a_total_is_known_by_its_shape(warnings_of, link):
    assert "`y` seems to be a running total" in warnings_of({"y": WAVE.cumsum()}, **link)
    assert not warnings_of({"y": WAVE}, **link)


@pytest.mark.parametrize("first, growth", [(2, 0.1), (5, 0.3), (5000, 0.1)])
def test_the_new_counts_of_a_growing_outbreak_are_no_total(warnings_of, first, growth):
    means = first * np.exp(growth * DAYS[:30])
    for counts in (means.round(), *np.random.default_rng(2).poisson(means, (5, len(means)))):
        assert not warnings_of({"y": counts}, observe="y ~ poisson(infection)")


@pytest.mark.parametrize(
    "law, flow",
    [("poisson(I + R)", "infection"), ("normal(N - S, 5)", "infection"), ("negbin(0.5 * R + 1, 9)", "recovery")],
)
def test_what_only_grows_suits_neither_new_counts_nor_independent_errors(warnings_of, law, flow):
    of_new_counts = warnings_of({"y": WAVE}, observe=f"y ~ {law}")
    assert "seems to hold new counts" in of_new_counts and of_new_counts.endswith(f"`{flow}`")
    of_totals = warnings_of({"y": WAVE.cumsum()}, observe=f"y ~ {law}")
    assert "far too narrow" in of_totals and of_totals.endswith(f"`{flow}`")


def test_levels_surveys_restarts_and_filters_draw_no_warning(warnings_of):
    rising = {"y": WAVE.cumsum()}
    assert not warnings_of(rising, observe="y ~ poisson(I)")
    assert not warnings_of(rising, observe="y ~ poisson(R)", is_stochastic=True)
    assert not warnings_of({"y": WAVE.cumsum() / 2000}, observe="y ~ normal(R / N, 0.01)")
    emptied = model(**SIR, events={"reset": {"at": 7, "every": 7, "do": "R = 0"}})
    assert not warnings_of({"y": WAVE}, emptied, observe="y ~ poisson(R)")
    restarting = model(
        **{**SIR, "compartments": {"S": 1990, "I": 10, "R": "y"}, "parameters": {"beta": 0.5, "N": 2000, "y": 0}}
    )
    assert not warnings_of(rising, restarting, observe="y ~ poisson(R)", restart=True)


def test_a_serosurvey_is_no_running_total(warnings_of):
    assert not warnings_of({"positive": WAVE.cumsum() // 4}, observe="positive ~ binomial(500, R / N)")


@pytest.mark.slow
def test_a_total_that_is_still_growing_shows_in_the_misfit(caplog):
    values = {"N": 1e6, "I0": 1000}
    new = np.round(epitk.solve("sir", set={**values, "beta": 0.3}, until=30)["infection"].to_numpy()[1:])
    for cases, is_total in ((new, False), (new.cumsum(), True)):
        data = {"time": np.arange(1, 31), "cases": cases}
        epitk.fit("sir", data, set=values, start=0, observe="cases ~ poisson(infection)", estimate="beta", seed=1)
        assert ("running total" in caplog.text) == is_total
