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
