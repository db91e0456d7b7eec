from timing import row, timed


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
