"""Fits with many parameters."""

import io
import os
import sys

import numpy as np
import pandas as pd
from timing import DATA, HERE, WORK, peer, row, timed

sys.path.insert(0, str(HERE.parent))
from support import sixteen_groups

GROUPS_FIT = """
walks = ["beta"]
[strata]
age = {ages}
[matrices]
contacts = {contacts}
[parameters]
beta = 0.02
rho = {{ value = {rho}, max = 1 }}
k = 30
[compartments]
S = "1e6 - 50"
E = 0
I = 50
R = 0
[flows]
infection = "S -> E : beta * S * contacts(I) / 1e6"
onset = "E -> I : 0.3 * E"
recovery = "I -> R : 0.15 * I"
[observations]
cases = "negbin(rho * onset, k)"
[priors]
beta = "lognormal(log(0.02), 0.3)"
rho = "beta(2, 2)"
k = "lognormal(3, 1)"
"""


def bench_gradients():
    for kind, what in (("walk", "the weeks of `forecast`"), ("places", "two for each of many linked places")):
        found = [timed(f"python {HERE / 'peers' / 'gradients.py'} {kind} {n}", 0).json for n in (10, 100, 1000)]
        gradients, plain = (", ".join(f"{1e6 * one[part]:,.0f}" for one in found) for part in ("gradient", "plain"))
        ratios = ", ".join(f"{one['ratio']:.1f}" for one in found)
        job = f"A gradient in 10, 100 and 1,000 parameters: {what}"
        row(job, f"{gradients} µs", f"a plain solve: {plain} µs", f"{ratios} solves", "6")


def _against_numpyro(job, kind, subject, data, peer_draws):
    ours = timed(f"epi-mcmc {subject} {data} --seed 1 -o draws.csv", 1)
    summary = pd.read_csv(io.StringIO(timed("epi-summary draws.csv", 0).out)).query("variable != 'lp'")
    ess, theirs = summary.ess_bulk.min(), peer("numpyro_walks.py", kind, data, "draws.csv", peer_draws).json
    assert theirs["largest_gap"] < 5, theirs
    row(
        f"{job}, smallest ESS a second",
        f"{ess:.0f} in {ours.seconds:.1f} s, {ours.megabytes:.0f} MB",
        f"NumPyro with Diffrax: {theirs['ess']:.0f} in {theirs['seconds']:.0f} s",
        f"{ess / ours.seconds / (theirs['ess'] / theirs['seconds']):.1f}x",
        "20x, under 600 MB",
    )
    return ours


def bench_walk():
    timed(
        f"epi-fetch jhu --from {DATA / 'jhu'} --location DE | epi-clean --period mmwr --start 2020-09-01 -o de.csv", 0
    )
    for weeks in (10, 80):
        pd.read_csv(WORK / "de.csv").head(weeks + 1).to_csv(WORK / f"de{weeks}.csv", index=False)
    short = timed("epi-mcmc forecast de10.csv --seed 1 -o draws.csv")
    long = _against_numpyro("`forecast` on 80 weeks of Germany", "forecast", "forecast", "de80.csv", 1000)
    ratio = f"{long.seconds / short.seconds:.1f} times the time"
    row("The same against 10 weeks", f"{long.seconds:.1f} s", f"10 weeks: {short.seconds:.1f} s", ratio, "15")


def write_groups():
    ages, rho = [f"a{k:02}" for k in range(16)], np.linspace(0.1, 0.7, 16).round(2).tolist()
    (WORK / "groups.toml").write_text(GROUPS_FIT.format(ages=ages, contacts=sixteen_groups()[1].tolist(), rho=rho))
    solve = "epi-solve groups.toml --set beta_sd=0.08 --set beta=0.024 --until 210 --every 7 --seed 4"
    runs = pd.read_csv(io.StringIO(timed(f"{solve} --emit observations --columns cases --long", 0).out))
    runs[runs.age.isin(ages)][["time", "age", "cases"]].to_csv(WORK / "groups.csv", index=False)


def bench_groups():
    write_groups()
    job = "An SEIR in 16 groups, with a reporting rate for each and a walk over 30 weeks"
    _against_numpyro(job, "groups", "groups.toml", "groups.csv", 300)


def bench_warnings():
    """Every eighth round, as it was known on its day."""
    vintages = pd.read_csv(DATA / "flusight" / "vintages.csv", dtype={"location": str}).sort_values("as_of")
    parts = []
    for as_of in pd.read_csv(DATA / "flusight" / "rounds.csv").as_of[4::8]:
        known = vintages[vintages.as_of <= as_of].groupby(["location", "date"]).tail(1).dropna()
        known = known[known.date.isin(sorted(known.date.unique())[-11:]) & (known.location != "US")]
        parts.append(known.assign(location=f"{as_of} " + known.location).drop(columns="as_of"))
    fits = pd.concat(parts).rename(columns={"admissions": "new_confirmed"}).sort_values(["location", "date"])
    fits.to_csv(WORK / "flu.csv", index=False)
    ours = timed("epi-mcmc forecast flu.csv --seed 1 -o draws.parquet 2>&1", 0)
    warned = {line.split(": ")[2] for line in ours.out.splitlines() if "warning" in line and "first row" not in line}
    count = fits.location.nunique()
    job = f"`forecast` on influenza admissions, {count} fits"
    row(job, f"{ours.seconds:.0f} s; {len(warned)} warn", "", f"{len(warned) / count:.1%}", "2%")


def bench_wheel():
    from inference_jobs import BOARDING_SCHOOL

    python = WORK / "env" / "bin" / "python"
    timed(f"python -m venv --without-pip env && python -m pip --python {python} install -q {HERE.parents[1]}", 0)
    for job, command in (("The README's pipeline", BOARDING_SCHOOL), ("`epi-gillespie seir`", "epi-gillespie seir")):
        cold, warm = (timed(f"PATH={python.parent}{os.pathsep}$PATH; {command}", 3, cold=c) for c in (True, False))
        ratio = f"{cold.seconds / max(warm.seconds, 1):.1f} times that, or a second"
        row(f"{job} from a wheel, empty cache", f"{cold.seconds:.1f} s", f"warm: {warm.seconds:.1f} s", ratio, "4")
