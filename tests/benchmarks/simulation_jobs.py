import io
import sys

import numpy as np
import pandas as pd
from timing import HERE, WORK, peer, row, timed


def bench_start_up():
    bare = timed('python -c "import click, pyarrow.csv"', 15)
    ours = timed("epi-solve sir --until 100", 15, cold=True)
    row(
        "`epi-solve sir --until 100`, empty cache",
        f"{ours.seconds:.2f} s",
        f"importing click and pyarrow.csv: {bare.seconds:.2f} s",
        f"{ours.seconds / bare.seconds:.2f} of its time",
        "2",
    )


SIR = "sir --set N=1e5 --set I0=10 --until 200"


def events_a_second(call, jobs, runs, flows):
    timing = timed(f"epi-gillespie {call} --runs {runs} --seed 1 --jobs {jobs} > runs.csv")
    return pd.read_csv(WORK / "runs.csv", usecols=flows).sum().sum() / timing.seconds / 1e6, timing


def bench_gillespie():
    theirs = peer("rebop_sir.py", 2000)
    rebop, rates = theirs.json["events"] / theirs.seconds / 1e6, []
    for jobs, aim in ((1, "4x, under 500 MB"), (2, "1.7 times that")):
        rate, timing = events_a_second(SIR, jobs, 2000, ["infection", "recovery"])
        rates.append(rate)
        ratio = f"{rate / rebop:.1f}x" + f", {rate / rates[0]:.2f} times one thread" * (jobs > 1)
        ours = f"{rate:.0f} million ({timing.seconds:.2f} s), {timing.megabytes:.0f} MB"
        row(
            f"Exact SIR, 2,000 runs, events a second, {jobs} thread" + "s" * (jobs > 1),
            ours,
            f"rebop: {rebop:.1f} million",
            ratio,
            aim,
        )
    one, two = (timed(f"epi-gillespie {SIR} --runs 20000 --seed 1 --jobs {jobs} > /dev/null", 0) for jobs in (1, 2))
    ours = f"{one.seconds:.1f} s on one thread, {two.seconds:.1f} s on two, {two.megabytes:.0f} MB"
    row("The same with 20,000 runs", ours, "", f"{one.seconds / two.seconds:.2f} times one thread", "under 500 MB")


def bench_other_models():
    sys.path.insert(0, str(HERE.parent))
    from support import sixteen_groups

    (WORK / "sixteen.toml").write_text(sixteen_groups()[0])
    flows, seir = ["infection", "onset", "recovery"], "seir --set N=1e5 --set I0=10 --until 200"
    plain, _ = events_a_second(seir, 1, 2000, flows)
    seasonal, _ = events_a_second(f"{seir} --change 'beta*=1+0.3*sin(2*pi*t/91)@0..'", 1, 2000, flows)
    job, ratio = "Exact SEIR with a rate that varies in time", f"{plain / seasonal:.1f} times the cost"
    row(f"{job}, events a second, 1 thread", f"{seasonal:.0f} million", f"without: {plain:.0f} million", ratio, "4")
    groups, _ = events_a_second("sixteen.toml --until 200", 1, 300, flows)
    theirs = peer("rebop_groups.py", 20)
    rebop = theirs.json["events"] / theirs.seconds / 1e6
    job = "Exact SEIR in 16 groups, events a second, 1 thread"
    row(job, f"{groups:.0f} million", f"rebop: {rebop:.2f} million", f"{groups / rebop:.0f}x", "5x")
    (WORK / "sixteen.toml").write_text(sixteen_groups()[0].replace("3.2", "3.3"))
    first = timed("epi-gillespie sixteen.toml --seed 1 > /dev/null", 0)
    row("A new 16-group model: compiling and one run", f"{first.seconds:.1f} s", "", "", "")


def bench_solves():
    solve = "epi-solve sir {} --set N=1e5 --set I0=10 --until 200 --emit outcomes --rtol {} --atol {} --jobs 1"
    for name, count in (("few", 2000), ("many", 100_000), ("most", 1_000_000)):
        timed(f"epi-sweep beta=0.2..0.6/{count} -o {name}.csv", 0)
    theirs = peer("roadrunner_sir.py", "few.csv").json
    exact = pd.read_csv(io.StringIO(timed(solve.format("few.csv", 1e-13, 1e-20), 0).out)).final_S
    errors = [
        abs(final / exact - 1).max()
        for final in (
            pd.read_csv(io.StringIO(timed(solve.format("few.csv", 1e-8, 1e-8), 0).out)).final_S,
            theirs["final_S"],
        )
    ]
    ours, most = (
        timed(solve.format("many.csv", 1e-8, 1e-8) + " > /dev/null"),
        timed(solve.format("most.csv", 1e-8, 1e-8) + " > /dev/null", 0),
    )
    row(
        "100,000 SIR solves at tolerance 1e-8, solves a second, 1 thread",
        f"{1e5 / ours.seconds:,.0f}, error {errors[0]:.0e}, {ours.megabytes:.0f} MB",
        f"libRoadRunner, its loop alone: {theirs['rate']:,.0f}, error {errors[1]:.0e}",
        f"{1e5 / ours.seconds / theirs['rate']:.0f}x",
        "30x, no worse error",
    )
    row("The same with 1,000,000 solves", f"{most.seconds:.1f} s, {most.megabytes:.0f} MB", "", "", "under 500 MB")


def bench_automaton():
    ours, theirs = (
        timed(f"python {HERE / 'peers' / 'spatial.py'} epitk", 1).json["rate"],
        peer("spatial.py", "eon").json["rate"],
    )
    row(
        "1000x1000 grid, infections a second, 1 thread",
        f"{ours:,.0f}",
        f"EoN: {theirs:,.0f}",
        f"{ours / theirs:.0f}x",
        "30x",
    )
    spread = "--intensity fixed --death-after 0 --set lambda=2 --random-first 5 --emit outcomes --seed 1"
    grid = timed(f"epi-ca --grid 10000x10000 {spread}", 0)
    row(
        "10,000x10,000 grid, nearly all infected",
        f"{grid.seconds:.1f} s, {grid.megabytes:.0f} MB",
        "",
        "",
        "under 1 GB",
    )
    ends = np.random.default_rng(1).integers(0, 10**6, (2, 10**7))
    edges = pd.DataFrame({"source": ends[0], "target": ends[1], "weight": 1 + ends.sum(axis=0) % 7 / 7})
    edges.astype({"source": str, "target": str}).assign(
        source=lambda t: "n" + t.source, target=lambda t: "n" + t.target
    ).to_csv(WORK / "edges.csv", index=False)
    network = timed(f"epi-ca --network edges.csv {spread}", 0)
    row(
        "Ten million named, weighted edges from CSV",
        f"{network.seconds:.1f} s, {network.megabytes:.0f} MB",
        "",
        "",
        "under 2 GB",
    )


def bench_cluster():
    sys.path.insert(0, str(HERE.parent))
    from support import dask_cluster

    ensemble = f"epi-gillespie {SIR} --runs 20000 --emit outcomes --seed 1 {{}} > /dev/null"
    threads, seconds = timed(ensemble.format("--jobs 2"), 1), []
    for workers in (1, 2):
        with dask_cluster(WORK, workers, WORK / "cache") as (address, _):
            seconds.append(timed(ensemble.format(f"--cluster {address}"), 1).seconds)
            small = timed(f"epi-gillespie sir --seed 1 --cluster {address} > /dev/null", 3)
    row(
        "20,000 exact runs on two Dask workers",
        f"{seconds[1]:.1f} s",
        f"one worker: {seconds[0]:.1f} s",
        f"{seconds[0] / seconds[1]:.2f}x",
        "",
    )
    row(
        "The same against local threads",
        f"{seconds[1]:.1f} s",
        f"two threads: {threads.seconds:.1f} s",
        f"{seconds[1] / threads.seconds:.2f} of their time",
        "",
    )
    row("One tiny run through Dask", f"{small.seconds:.1f} s", "", "", "")
