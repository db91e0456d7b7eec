"""The counts of the coming weeks, for one place or many: the library's side of `epi-forecast`."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from epitk.engine.compute import Compute
from epitk.engine.streams import settle_seed
from epitk.errors import EpitkError, PartialFailure, UsageError, check_runs, choose, log
from epitk.realtime.as_of import as_of_days
from epitk.realtime.forecasting.catalog import METHODS
from epitk.realtime.forecasting.round import Forecaster, Round
from epitk.realtime.forecasting.sources import read_sources
from epitk.reproduction.serial_interval import serial_interval
from epitk.summary.hubverse import with_model_id
from epitk.tables.frame import Frame
from epitk.tables.groups import split_names
from epitk.tables.read import TableLike
from epitk.tables.results import table_function
from epitk.tables.times import Axis, TimeLike

_MOST_WARNINGS = 10


@dataclass
class _Messages:
    """Of a back-test, which would say much the same in each round."""

    is_backtest: bool
    told: set[str] = field(default_factory=set)

    def tell(self, made: Round, is_last: bool) -> None:
        prefix = f"as of {made.known.axis.show(made.known.reference)}: " * self.is_backtest
        for warning in made.warnings:
            if warning not in self.told and len(self.told) < _MOST_WARNINGS:
                log.warning("%s%s", prefix, warning)
            self.told.add(warning)
        if is_last and len(self.told) > _MOST_WARNINGS:
            log.warning("and %d more such warnings", len(self.told) - _MOST_WARNINGS)
        if is_last and made.remark:
            log.info("%s%s", prefix, made.remark)


@table_function
def forecast(
    table: TableLike,
    *,
    column: str | None = None,
    until: TimeLike = "+28",
    as_of: TimeLike | None = None,
    method: str | Sequence[str] = (),
    leader: str | None = None,
    si_mean: float | None = None,
    si_sd: float | None = None,
    si_weights: str | Sequence[float] | None = None,
    runs: int = 1000,
    model_id: str | None = None,
    by: str | Sequence[str] = (),
    seed: int | None = None,
    jobs: int | None = None,
    shard: str | None = None,
    cluster: str | None = None,
) -> Iterator[Frame]:
    """Draws of the coming daily or weekly counts, learnt from all places and their past.

    Returns
    -------
    pyarrow.Table
        A row for each group, run and date. In the example:

        - `run`: its number, from 1
        - `date`: each one after the last count, or `time` if the table has no dates
        - `reference_date`: the day that the forecast is made from
        - `cases`: the count, under its own name

        Any group columns, such as `location`, come first.

    Examples
    --------
    >>> import epitk
    >>> import numpy as np
    >>> weeks = {"date": np.datetime64("2024-01-06") + 7 * np.arange(20), "cases": [1000, 1020, 980, 1000] * 5}
    >>> result = epitk.forecast(weeks, until="+7", seed=1)
    >>> round(result.to_pandas().cases.median(), -2)
    np.float64(1000.0)
    """
    compute = Compute.of(jobs, shard, cluster)
    methods = [choose("--method", name, METHODS) for name in dict.fromkeys(split_names(method))]
    has_interval = (si_mean, si_sd) != (None, None) or si_weights is not None
    if has_interval and methods and "renewal" not in methods:
        raise UsageError("--si-mean, --si-sd and --si-weights go with the method renewal")
    interval = serial_interval(si_mean, si_sd, si_weights) if has_interval else None
    check_runs(runs)
    name, sources = read_sources(table, column, leader, by)
    days = None if as_of is None else as_of_days(as_of, usual_step=7, dated=sources[0].dated)
    units = [(source, float(day)) for source in sources for day in ([source.last_day] if days is None else days)]
    units = [units[k] for k in compute.part(len(units), "rounds")]
    # One round shares its own work out over the threads, and several take a thread each.
    within = Compute(compute.jobs if len(units) == 1 else 1, shard=None, cluster=None)
    seed = settle_seed(seed, shard is not None)
    forecaster = Forecaster(methods=methods, interval=interval, until=until, runs=int(runs), seed=seed, compute=within)

    messages = _Messages(is_backtest=days is not None and len(days) > 1)
    failed = 0
    for k, ((source, day), made) in enumerate(zip(units, compute.map(forecaster, units), strict=True)):
        if not isinstance(made, Round):
            by_then = "" if days is None else f" by {Axis(np.zeros(0), source.dated).show(day)}"
            error = made or EpitkError(f"there are no counts of `{name}`{by_then}")
            if len(units) == 1 or isinstance(error, UsageError):
                raise error
            log.error("skipped: %s", error)
            failed += 1
            continue
        messages.tell(made, is_last=k == len(units) - 1)
        for place in range(len(made.places)):
            yield replace(with_model_id(made.table(place, name), model_id), provenance=compute.stamp)
    if failed:
        raise (PartialFailure if failed < len(units) else EpitkError)(f"{failed} of {len(units)} rounds failed")
