import pandas as pd
from timing import DATA, WORK, peer, row, timed


def bench_clean():
    pipeline = "epi-fetch jhu --from {} | epi-clean > clean.csv"
    ours, theirs = timed(pipeline.format(DATA / "jhu"), 5), peer("pandas_jhu.py", DATA / "jhu", repeats=5)
    row(
        "`epi-fetch jhu` into `epi-clean`, all countries",
        f"{ours.seconds:.2f} s, {ours.megabytes:.0f} MB",
        f"pandas, only reading, melting, summing and differencing: {theirs.seconds:.2f} s",
        f"{ours.seconds / theirs.seconds:.2f} of its time",
        "1.5, under 600 MB",
    )
    (WORK / "tenfold").mkdir()
    for file in (DATA / "jhu").glob("*.csv"):
        table = pd.read_csv(file, dtype=str, keep_default_na=False)
        name = "Country/Region" if "Country/Region" in table else "Country_Region"
        copies = [table.assign(**{name: f"Copy {k} " + table[name]}) for k in range(10)]
        pd.concat(copies).to_csv(WORK / "tenfold" / file.name, index=False)
    large = timed(pipeline.format("tenfold"), 1)
    growth = f"{large.seconds / ours.seconds:.1f} times the time"
    row("The same on ten times the rows", f"{large.seconds:.1f} s, {large.megabytes:.0f} MB", "", growth, "10")


def bench_scaling():
    """Each job at a usual size and at ten times that."""

    def strata(size):
        rate = " + ".join(["0.01 * X"] * size[1])
        text = f'[strata]\na = {list(range(size[0]))}\n[compartments]\nX = 9\nY = 0\n[flows]\nf = "X -> Y : {rate}"'
        (WORK / "m.toml").write_text(text)
        return "epi-solve m.toml --until 10 --emit outcomes"

    def ensemble(runs, name):
        timed(f"epi-gillespie sir --set I0=5 --runs {runs} --seed 1 -o {name}", 0)
        return f"epi-summary {name}"

    jobs = {
        "An expression of 150 terms": lambda k: strata((1, 150 * k)),
        "A model of 100 compartments, compiling included": lambda k: strata((50 * k, 1)),
        "A sweep of a million rows": lambda k: f"epi-sweep a=1..1000:1 b=1..{1000 * k}:1",
        "A grid of a million cells": lambda k: (
            f"epi-ca --grid 1000x{1000 * k} --random-first 9 --set lambda=2 --emit outcomes --seed 1"
        ),
        "Summarising a million rows of Parquet": lambda k: ensemble(10_000 * k, "r.parquet"),
        "Summarising a million rows of gzipped CSV": lambda k: ensemble(10_000 * k, "r.csv.gz"),
    }
    timed("epi-sweep beta=0..1/200 | epi-solve sir - --emit outcomes; epi-ca --seed 1", 0)
    for name, job in jobs.items():
        usual, tenfold = (timed(job(k) + " > /dev/null", 0) for k in (1, 10))
        ours = (
            f"{usual.seconds:.1f} s, {usual.megabytes:.0f} MB; tenfold {tenfold.seconds:.1f} s, "
            f"{tenfold.megabytes:.0f} MB"
        )
        row(name, ours, "", f"{tenfold.seconds / usual.seconds:.1f} times the time", "10")
