"""Rt by date of infection, through the delays to a report: the library's side of `epi-r0 renewal`."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from epitk.engine.compute import Compute
from epitk.engine.streams import settle_seed
from epitk.errors import EpitkError, UsageError, choose, log
from epitk.realtime.delay_laws import interval_by_day
from epitk.realtime.renewal.completeness import nowcast_groups
from epitk.realtime.renewal.delay_options import DelayLike, DelayOption, delay_options
from epitk.realtime.renewal.estimate import Estimator
from epitk.realtime.renewal.model import trimmed_interval
from epitk.realtime.renewal.sampling import Chains
from epitk.reproduction.incidence import case_groups
from epitk.reproduction.serial_interval import sampled_intervals, serial_interval
from epitk.summary.nowcasts import is_nowcast
from epitk.tables.frame import Frame, varies
from epitk.tables.groups import Failures, Group
from epitk.tables.read import TableLike, read_frame
from epitk.tables.results import table_function
from epitk.tables.times import TimeLike, time_axis


def _tell_readings(groups: Sequence[Group], has_delay: bool) -> None:
    if not has_delay:
        log.info("without --delay, R is by the date of the counts, and not of infection")
    steps = np.diff(np.unique(time_axis(groups[0].rows).values))
    if len(steps) and steps.min() == 7:
        log.info("taking each date as the last day of its week")


@table_function
def renewal(
    table: TableLike,
    *,
    column: str | None = None,
    imported: str | None = None,
    si_mean: float | None = None,
    si_sd: float | None = None,
    si_weights: str | Sequence[float] | None = None,
    si_mean_sd: float = 0.0,
    si_sd_sd: float = 0.0,
    delay: DelayLike | Sequence[DelayLike] = (),
    truncation: DelayLike | None = None,
    as_of: TimeLike | None = None,
    until: TimeLike | None = None,
    emit: str = "rt",
    chains: int = 4,
    draws: int | None = None,
    warmup: int | None = None,
    target_accept: float | None = None,
    by: str | Sequence[str] = (),
    seed: int | None = None,
    jobs: int | None = None,
    shard: str | None = None,
    cluster: str | None = None,
) -> Iterator[Frame]:
    """Rt by date of infection, from daily or weekly counts or from their nowcast.

    Returns
    -------
    pyarrow.Table
        A row for each group and day. In the example:

        - `time`: the day of infection, or `date` if the table has dates
        - `mean`, `sd`: of Rt
        - `q2.5`, `q50`, `q97.5`: its quantiles
        - `reliable`: whether that day had enough infections, and most of them have been reported

        Any group columns, such as `location`, come first. `emit` adds infections, reports and growth, or gives draws.

    Examples
    --------
    Cases double each week, and each infects others 7 days after its own infection.

    >>> import epitk
    >>> cases = {"time": list(range(42)), "cases": [round(100 * 2 ** (day / 7)) for day in range(42)]}
    >>> result = epitk.renewal(cases, si_mean=7, si_sd=1, delay="gamma(mean=4, sd=2)", seed=1)
    >>> round(result["mean"][21].as_py(), 1)
    2.0
    """
    compute = Compute.of(jobs, shard, cluster)
    choose("--emit", emit, ("rt", "all", "runs", "forecast"))
    if as_of is not None and truncation is None:
        raise UsageError("--as-of goes with --truncation; epi-clean --until leaves out later counts")
    interval = serial_interval(si_mean, si_sd, si_weights, interval_by_day)
    delays = delay_options(delay)
    report_delay = None if truncation is None else DelayOption.of("--truncation", truncation)
    seed = settle_seed(seed, shard is not None)
    others = sampled_intervals(si_mean, si_sd, si_mean_sd, si_sd_sd, seed) if si_mean_sd or si_sd_sd else []

    frame = read_frame(table)
    if "run" in frame and not varies(frame["run"]) and not is_nowcast(frame):  # simulated data
        frame = frame.without(["run"])
    if of_nowcast := is_nowcast(frame):
        if imported or report_delay:
            raise UsageError("a nowcast's draws are whole counts of one kind, and take no --truncation or --imported")
        column, groups = nowcast_groups(frame, column, by)
    elif "run" in frame and emit in ("runs", "forecast"):
        raise UsageError(f"--emit {emit} writes runs, and the table has its own; rename `run`, and pass that to --by")
    else:
        column, groups = case_groups(frame, column, imported, by)
    _tell_readings(groups, bool(delays))
    failures = Failures(len(groups))
    groups = [groups[k] for k in compute.part(len(groups), "groups")]
    # One group shares its chains out over the threads, and several take a thread each.
    of_chains = Compute(compute.jobs if len(groups) == 1 else 1, shard=None, cluster=None)
    estimator = Estimator(
        column=column,
        imported=imported,
        is_nowcast=of_nowcast,
        interval=trimmed_interval([interval, *others]),
        other_intervals=others,
        delays=delays,
        truncation=report_delay,
        as_of=as_of,
        until=("+0" if emit == "rt" else "+7") if until is None else until,
        emit=emit,
        chains=Chains.of(chains, draws=draws, warmup=warmup, target_accept=target_accept, seed=seed, compute=of_chains),
    )
    for group, result in zip(groups, compute.map(estimator, groups), strict=True):
        if isinstance(result, EpitkError):
            failures.add(group, result)
            continue
        for warning in result.warnings:
            log.warning("%s%s", group.prefix, warning)
        result.verdict.tell(group.prefix)
        yield replace(result.table, provenance=compute.stamp)
    failures.finish()
