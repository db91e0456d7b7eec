"""The published fits of King and Ionides (Consett) and of He, Ionides and King 2010 (London)."""

import pytest
from support import ROOT, model_text

CONSETT = model_text(
    {"S": "floor(eta * N + 0.5)", "I": 1},
    {"infection": "S -> I : Beta * S * I / N", "recovery": "I -> : 2 * I"},
    {"Beta": 15, "rho": {"value": 0.5, "max": 1}, "eta": {"value": 0.06, "max": 1}, "N": 38000},
    observations={"cases": "negbin(rho * recovery, 10)"},
)
LONDON = (
    f"epi-fit {ROOT}/examples/london-measles/london.toml $DATA/measles/london.csv --start 1949.9945242984256 "
    "--inputs $DATA/measles/london-covariates.csv --method binomial --dt 1/365.25 --seed 1"
)


@pytest.mark.slow
def test_consett(sh, data):
    sh.write("consett.toml", CONSETT)
    sh.run("head -43 $DATA/measles/consett-1948.csv | sed 1s/week/time/ > weeks.csv")
    call = "epi-fit consett.toml weeks.csv --start 0 --method binomial --dt 1/7 --seed 1"
    (published,) = sh(f"{call} --set Beta=3.788 --set rho=0.05785 --set eta=0.5885").itertuples()
    assert abs(published.loglik + 104.27) < 4 * published.loglik_se < 0.3
    (found,) = sh(f"{call} --estimate Beta,rho,eta --no-intervals").itertuples()
    assert found.loglik > -105 and found.converged


@pytest.mark.slow
def test_london_at_the_published_values(sh, data):
    sh.run("grep -E '^(town|London)' $DATA/measles/estimates.csv > published.csv")
    (found,) = sh(f"{LONDON} --candidates published.csv").itertuples()
    assert abs(found.loglik + 3804.9) < 4 and found.loglik_se < 1
