"""Means, quantiles and diagnostics of runs, draws or any table: the library's side of `epi-summary`."""

import itertools
import os
from collections.abc import Iterator, Sequence

import numpy as np

from epitk.errors import UsageError, choose
from epitk.models.amend import Texts
from epitk.summary.hub_tasks import read_hub
from epitk.summary.hubverse import HUB_QUANTILES, to_hubverse
from epitk.summary.loo import loo_table
from epitk.summary.sensitivity.table import sensitivity_table
from epitk.summary.submission import to_submission
from epitk.summary.summary_table import QUANTILES, summary_frame
from epitk.summary.weeks import observed_counts, weekly
from epitk.tables.frame import Frame
from epitk.tables.groups import split_names
from epitk.tables.periods import WEEK_ENDS
from epitk.tables.read import TableLike, read_chunks
from epitk.tables.results import table_function
from epitk.tables.times import TimeLike


def parse_quantiles(quantiles: str | Sequence[float | str]) -> np.ndarray:
    """Probabilities, or per cents if they carry a % sign or any is above 1."""
    texts = split_names(quantiles if isinstance(quantiles, str) else map(str, quantiles))
    try:
        values = np.array([float(text.removesuffix("%")) for text in texts])
    except ValueError:
        values = np.zeros(0)
    if any("%" in text for text in texts) or (values > 1).any():
        values = values / 100
    if not len(values) or not ((values >= 0) & (values <= 1)).all():
        raise UsageError("--quantiles takes probabilities such as 0.05,0.5,0.95")
    return np.unique(values)


@table_function
def summarize(
    table: TableLike,
    *,
    by: str | Sequence[str] = (),
    columns: str | Sequence[str] = (),
    quantiles: str | Sequence[float] | None = None,
    probability: Texts = (),
    mcse: str = "ess",
    pool: bool = False,
    period: str | None = None,
    hubverse: bool = False,
    reference_date: TimeLike | None = None,
    target: str | None = None,
    tasks: str | os.PathLike[str] | None = None,
    sensitivity: str | None = None,
    parameters: str | Sequence[str] = (),
    loo: bool = False,
) -> Iterator[Frame]:
    """Summarise runs at each time, or outcomes or draws as a whole, for each group and stratum.

    Returns
    -------
    pyarrow.Table
        A row for each group and variable, and for runs each time. In the example:

        - `variable`: the column that is summarised
        - `mean`, `sd`: over the runs or draws
        - `q2.5`, `q25`, `q50`, `q75`, `q97.5`: each of the `quantiles`

        Any group columns, such as `location`, come first. Runs over time add `time` and any `date`, and draws add
        `mcse`, `ess_bulk`, `ess_tail` and `rhat`. `hubverse`, `sensitivity` and `loo` give other tables instead.

    Examples
    --------
    >>> import epitk
    >>> result = epitk.summarize({"run": [1, 2, 3, 4, 5], "final_R": [10, 20, 30, 40, 50]})
    >>> result.select(["variable", "mean", "q25"]).to_pylist()
    [{'variable': 'final_R', 'mean': 30.0, 'q25': 20.0}]
    """
    if parameters and not sensitivity:
        raise UsageError("--parameters goes with --sensitivity")
    if sensitivity or loo:
        others = (quantiles is not None, probability, pool, period, hubverse, reference_date, target, tasks)
        if any(others) or (loo and (sensitivity or columns)):
            raise UsageError("--sensitivity takes only --by, --columns and --parameters, and --loo only --by")
    if sensitivity:
        choose("--sensitivity", sensitivity, ("sobol", "prcc"))
        yield sensitivity_table(table, sensitivity, by, split_names(parameters), split_names(columns))
        return
    if loo:
        yield loo_table(table, by)
        return
    choose("--mcse", mcse, ("ess", "batch-means"))
    if not hubverse and (reference_date or target):
        raise UsageError("--reference-date and --target go with --hubverse")
    if tasks is not None and (not hubverse or quantiles is not None):
        raise UsageError("--tasks goes with --hubverse, and without --quantiles, since the hub sets them")
    hub = None if tasks is None else read_hub(tasks)
    quantiles = quantiles if hub is None else hub.levels
    probabilities = parse_quantiles((HUB_QUANTILES if hubverse else QUANTILES) if quantiles is None else quantiles)
    chunks, names = read_chunks(table), split_names(columns)
    if (period or hubverse) and not names:
        first = next(chunks)
        chunks, names = itertools.chain([first], chunks), observed_counts(first.take([0]))
    if period:
        chunks = weekly(chunks, choose("--period", period, WEEK_ENDS), names)
    summary = summary_frame(chunks, by, names, probabilities, probability, mcse, pool)
    if hub is not None:
        yield to_submission(summary, hub, reference_date, target, bool(period))
    elif hubverse:
        yield to_hubverse(summary, probabilities, reference_date, target, bool(period))
    else:
        yield summary
