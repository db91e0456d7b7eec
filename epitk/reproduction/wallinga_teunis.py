"""The case reproduction number of Wallinga and Teunis (2004), corrected at the series' end (Cauchemez and others 2006).

Each case is shared among the earlier ones by the serial interval. A window's R is the share that its cases
receive, over their number; each counts by the part of its serial interval that the series still covers.
The interval takes those offspring to be Poisson, under Jeffreys' prior.
"""

import functools
from collections.abc import Iterator, Sequence

import numpy as np

from epitk.engine.compute import Compute
from epitk.errors import positive
from epitk.reproduction.incidence import Incidence, by_group
from epitk.reproduction.renewal import estimates, gamma_summary, is_reliable, weighted_past, windows
from epitk.reproduction.serial_interval import serial_interval
from epitk.tables.frame import Frame
from epitk.tables.read import TableLike
from epitk.tables.results import table_function


def _estimate(weights: np.ndarray, size: int, series: Incidence) -> Frame:
    series.require_days(size + 1)
    everyone = series.cases + series.imported
    infectiousness = weighted_past(everyone, weights)
    # A case long after any other came from outside, and is nobody's offspring.
    nobodys = np.where(np.isnan(series.cases), np.nan, 0.0)
    share = np.where(infectiousness < 1e-3, nobodys, series.cases / infectiousness)
    offspring = windows(everyone * weighted_past(share[::-1], weights)[::-1], size).sum(axis=1)
    covered = windows(everyone * weighted_past(np.ones(len(everyone)), weights)[::-1], size).sum(axis=1)
    summary = gamma_summary(offspring + 0.5, covered)
    summary[0] = offspring / covered  # the mean is the plain ratio, without the prior
    reliable = is_reliable(series, weights, size) & (covered > 0.5 * windows(everyone, size).sum(axis=1))
    return estimates(series, size, summary, (covered > 0.01) & np.isfinite(offspring), reliable)


@table_function
def wallinga_teunis(
    table: TableLike,
    *,
    column: str | None = None,
    imported: str | None = None,
    si_mean: float | None = None,
    si_sd: float | None = None,
    si_weights: str | Sequence[float] | None = None,
    window_size: int = 7,
    by: str | Sequence[str] = (),
    jobs: int | None = None,
    shard: str | None = None,
    cluster: str | None = None,
) -> Iterator[Frame]:
    """The mean number of cases that those of each sliding window went on to cause, from daily counts.

    Returns
    -------
    pyarrow.Table
        A row for each group and window. In the example:

        - `time`: the window's last day, or `date` if the table has dates
        - `mean`, `sd`: of Rt
        - `q2.5`, `q50`, `q97.5`: its quantiles
        - `reliable`: whether the window has enough cases to go on

        Any group columns, such as `location`, come first.

    Examples
    --------
    Where the cases hold steady, each causes one more.

    >>> import epitk
    >>> result = epitk.wallinga_teunis({"time": list(range(30)), "cases": [100] * 30}, si_mean=3, si_sd=1.5)
    >>> round(result["mean"][-1].as_py(), 2)
    1.0
    """
    method = functools.partial(
        _estimate, serial_interval(si_mean, si_sd, si_weights), int(positive("--window-size", window_size))
    )
    yield from by_group(table, column, imported, by, Compute.of(jobs, shard, cluster), method)
