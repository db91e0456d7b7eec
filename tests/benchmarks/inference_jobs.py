import io
import shutil
import statistics

import pandas as pd
from timing import DATA, HERE, WORK, peer, row, timed

BOARDING_SCHOOL = """epi-fetch boarding-school-flu |
  epi-mcmc sir --set N=763 --set I0=1 --start 1978-01-21 --observe 'in_bed ~ negbin(I, 1/d)' \
    --prior 'beta ~ normal(2, 1)' --prior 'gamma ~ normal(0.4, 0.5)' --prior 'd ~ exponential(5)' --seed 1 |
  epi-r0 model sir - | epi-summary"""


def bench_nuts():
    ours, cold, theirs = (timed(BOARDING_SCHOOL, 5), timed(BOARDING_SCHOOL, 0, cold=True), peer("numpyro_sir.py"))
    ess = pd.read_csv(io.StringIO(ours.out), index_col="variable").ess_bulk[["beta", "gamma", "d"]].min()
    row(
        "Boarding-school pipeline, smallest ESS a second",
        f"{ess:.0f} in {ours.seconds:.2f} s, {ours.megabytes:.0f} MB",
        f"NumPyro with Diffrax: {theirs.json['ess']:.0f} in {theirs.seconds:.1f} s",
        f"{ess / ours.seconds / (theirs.json['ess'] / theirs.seconds):.0f}x",
        "20x, under 400 MB",
    )
    share = f"{cold.seconds / theirs.seconds:.2f} of its time"
    row("The same with an empty cache", f"{cold.seconds:.1f} s, {cold.megabytes:.0f} MB", "the same", share, "0.5")


def _places():
    """Sixty days of an SIR each, with a beta and a first size of its own."""
    sweep = "epi-sweep 'beta~lognormal(log(0.5), 0.2)' 'I0~lognormal(2.3, 0.5)' --samples 50 --seed 1"
    solve = "epi-solve sir - --set N=1e5 --set gamma=0.2 --until 60 --emit observations --columns cases --seed 1"
    table = pd.read_csv(io.StringIO(timed(f"{sweep} | {solve} --observe 'cases ~ negbin(0.3 * infection, 20)'", 0).out))
    return table.rename(columns={"run": "location"})[["location", "time", "cases"]]


def bench_shared():
    sample = (
        "epi-mcmc sir places.csv --set N=1e5 --observe 'cases ~ negbin(rho * infection, k)' --share gamma,rho,k "
        "--prior 'beta ~ lognormal(log(0.4), 0.5)' --prior 'I0 ~ lognormal(2, 1)' --prior 'k ~ lognormal(3, 1)' "
        "--prior 'gamma ~ lognormal(log(0.2), 0.3)' --prior 'rho ~ beta(2, 2)' --seed 1 -o draws.parquet"
    )
    places = _places()

    def seconds(rows):
        rows.to_csv(WORK / "places.csv", index=False)
        timed(f"{sample} --draws 4 --warmup 0", 0)
        return timed(sample, 0).seconds

    one = statistics.median(seconds(places[places.location == k]) for k in range(1, 8))
    fifty = seconds(places)
    summary = pd.read_csv(io.StringIO(timed("epi-summary draws.parquet", 0).out)).query("variable != 'lp'")
    row(
        "Fifty places with two own and three shared parameters, by NUTS",
        f"{fifty:.0f} s, R-hat {summary.rhat.max():.3f}, ESS {summary.ess_bulk.min():.0f}",
        f"one place alone, the median of seven: {one:.1f} s",
        f"{fifty / one:.0f} times the time",
        "100",
    )


def bench_cori():
    timed(f"epi-fetch jhu --from {DATA / 'jhu'} | epi-clean -o all.csv", 0)
    ours = timed("epi-r0 cori all.csv --column new_confirmed --si-mean 4.7 --si-sd 2.9 > rt.csv")
    if not shutil.which("Rscript"):
        return row("Rt for 199 countries", f"{ours.seconds:.2f} s", "needs R and EpiEstim", "", "25x")
    theirs = timed(f"Rscript {HERE / 'peers' / 'epiestim.R'} all.csv", 0)
    ratio, took = f"{theirs.seconds / ours.seconds:.0f}x", f"{ours.seconds:.2f} s, {ours.megabytes:.0f} MB"
    return row("Rt for 199 countries", took, f"EpiEstim: {theirs.seconds:.0f} s", ratio, "25x, under 600 MB")


def bench_least_squares():
    timed(
        f"epi-fetch jhu --from {DATA / 'jhu'} | epi-clean --negative keep --start 2020-03-21 --until "
        "2020-07-07 -o spring.csv",
        0,
    )
    table = pd.read_csv(WORK / "spring.csv", keep_default_na=False, na_values=[""])
    usable = table.groupby("location").filter(
        lambda rows: (
            rows[["active", "population"]].notna().all().all()
            and rows.active.iloc[0] > 0
            and rows.recovered.diff().max() > 0
        )
    )
    usable.to_csv(WORK / "spring.csv", index=False)
    fit = (
        "epi-fit sir-reported spring.csv --no-restart --match active=I --match removed=R --estimate beta,gamma --seed 1"
    )
    ours, full, theirs = timed(f"{fit} --no-intervals"), timed(fit), peer("scipy_fits.py", "spring.csv")
    excess = (pd.read_csv(io.StringIO(ours.out), index_col="location").rmse / pd.Series(theirs.json) - 1).dropna()
    row(
        f"Least squares for {len(excess)} countries",
        f"{ours.seconds:.2f} s ({full.seconds:.2f} s with profile intervals)",
        f"SciPy's least_squares over odeint: {theirs.seconds:.1f} s",
        f"{theirs.seconds / ours.seconds:.1f}x; rmse at worst {excess.max():+.0e}, "
        f"and over 1% lower for {(excess < -0.01).sum()}",
        "5x, never a worse loss",
    )


def bench_filter():
    ours, theirs = timed(f"python {HERE / 'peers' / 'filters.py'} epitk", 1).json, peer("filters.py", "numpy").json
    assert abs(ours["loglik"] - theirs["loglik"]) < 0.2
    rates = [f"{found['rate'] / 1e6:.1f} million" for found in (ours, theirs)]
    row(
        "Bootstrap filter, particle-steps a second, 1 thread",
        rates[0],
        f"vectorised NumPy: {rates[1]}",
        f"{ours['rate'] / theirs['rate']:.1f}x",
        "3x",
    )


def bench_london():
    call = (
        f"epi-fit {HERE.parents[1]}/examples/london-measles/london.toml {DATA}/measles/london.csv -q --seed 1 "
        f"--inputs {DATA}/measles/london-covariates.csv --start 1949.9945242984256 --method binomial --dt 1/365.25 "
        "--particles 5000 --replicates 10"
    )
    theirs = peer("pypomp_london.py", DATA / "measles" / "estimates.csv")
    for threads in (2, 1):
        ours = timed(f"{call} --jobs {threads}", 1)
        loglik = pd.read_csv(io.StringIO(ours.out)).loglik[0]
        assert abs(loglik - theirs.json["loglik"]) < 8  # the peer leaves out one week, which these data have mended
        row(
            f"London's measles, a filter of 5,000 particles, {threads} thread{'s' * (threads > 1)}",
            f"{ours.seconds / 10:.2f} s, {ours.megabytes:.0f} MB",
            f"pypomp: {theirs.json['seconds']:.1f} s, {theirs.megabytes:.0f} MB",
            f"{theirs.json['seconds'] / (ours.seconds / 10):.1f}x",
            "8x, under 300 MB" * (threads > 1),
        )
