import io

import pandas as pd
from timing import peer, row, timed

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
