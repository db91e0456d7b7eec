"""What the last counts will be once the late reports are in: the library's side of `epi-nowcast`."""

import functools
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from epitk.engine.compute import Compute
from epitk.engine.streams import settle_seed
from epitk.errors import EpitkError, UsageError, check_runs, choose, log, positive
from epitk.realtime.as_of import as_of_days, day_of
from epitk.realtime.nowcasting.cautions import caution, caution_delay
from epitk.realtime.nowcasting.delay_fit import FAMILIES
from epitk.realtime.nowcasting.reports import LAYOUTS, Reports, read_reports, show
from epitk.realtime.nowcasting.tables import Tables, shared_pace
from epitk.realtime.nowcasting.view import View
from epitk.tables.frame import Frame
from epitk.tables.groups import Failures
from epitk.tables.read import TableLike
from epitk.tables.results import table_function
from epitk.tables.times import TimeLike

_MOST_DELAYS = 400


class _Unit(NamedTuple):
    """The work of one group on one day."""

    view: View
    place: int  # in `Reports.series`
    pace: np.ndarray | None  # of all groups


def _views(reports: Reports, as_of: TimeLike | None, max_delay: int | None) -> list[View]:
    if max_delay is not None and not 0 < max_delay <= _MOST_DELAYS * reports.step:
        raise UsageError(f"--max-delay must be from 1 to {_MOST_DELAYS * reports.step} days")
    if max_delay is not None and max_delay % reports.step:
        raise UsageError(
            f"--max-delay is in days, and the dates are weekly; for {max_delay} weeks give {7 * max_delay}"
        )
    if as_of is None:
        log.info("as of %s, the last report", show(reports.last_day))
    days = [reports.last_day] if as_of is None else as_of_days(as_of, reports.step)
    views = [view for day in days if (view := View(reports, float(day), max_delay)).places]
    if not views:
        within = f" within {max_delay} days" * (max_delay is not None)
        raise EpitkError(f"no report had come{within} by {show(days[-1])}; the first is of {show(reports.days[0])}")
    if len(views) < len(days):
        log.warning("left out the days of --as-of before %s, which have no reports", show(views[0].as_of))
    return views


def _units(pairs: Sequence[tuple[View, int]], needs_pace: bool) -> Iterator[_Unit]:
    """The pairs of a view stand together, and share its pace."""
    last_view, pace = None, None
    for view, place in pairs:
        if needs_pace and view is not last_view:
            last_view, pace = view, shared_pace(view)
        yield _Unit(view, place, pace)


def _table(tables: Tables, emit: str, unit: _Unit) -> tuple[Frame, list[str]]:
    """Also gives the warnings, for a worker on a cluster cannot log them."""
    view, place, pace = unit
    if emit == "delay":
        return tables.delay(view, place)
    if emit == "runs":
        return tables.nowcast(view, place, pace), []
    return (tables.counts if emit == "counts" else tables.triangle)(view, place), []


@table_function
def nowcast(
    table: TableLike,
    *,
    as_of: TimeLike | None = None,
    max_delay: int | None = None,
    rolling: int = 1,
    start: TimeLike | None = None,
    runs: int = 1000,
    emit: str = "runs",
    family: str | None = None,
    layout: str | None = None,
    date_column: str | None = None,
    report_column: str | None = None,
    column: str | None = None,
    by: str | Sequence[str] = (),
    seed: int | None = None,
    jobs: int | None = None,
    shard: str | None = None,
    cluster: str | None = None,
) -> Iterator[Frame]:
    """Draws of what each date's count will be once its late reports are in.

    Returns
    -------
    pyarrow.Table
        A row for each group, run and date. In the example:

        - `run`: its number, from 1
        - `date`: of onset, admission or whatever is counted
        - `reference_date`: the day that the reports are seen from
        - `cases`: the count, under its own name if it has one

        Any group columns, such as `location`, come first. `emit` gives the counts so far, the reporting triangle or
        the law of the delay instead.

    Examples
    --------
    Each day has 100 cases, and half of them are reported a day late.

    >>> import epitk
    >>> import numpy as np
    >>> dates = np.repeat(np.datetime64("2024-01-01") + np.arange(60), 2)
    >>> reports = {"date": dates, "delay": [0, 1] * 60, "cases": [50] * 120}
    >>> result = epitk.nowcast(reports, as_of="2024-02-29", start="2024-02-29", seed=1)
    >>> round(result.to_pandas().cases.mean(), -1)
    np.float64(100.0)
    """
    compute = Compute.of(jobs, shard, cluster)
    choose("--emit", emit, ("runs", "counts", "triangle", "delay"))
    if family is not None and emit != "delay":
        raise UsageError("--family goes with --emit delay")
    if positive("--rolling", rolling) > 1 and emit not in ("runs", "counts"):
        raise UsageError("--rolling goes with --emit runs or counts")
    check_runs(runs)
    family = family and choose("--family", family, (*FAMILIES, "listed"))
    first = None if start is None else day_of(start, "--start")
    layout = layout and choose("--layout", layout, LAYOUTS)
    reports = read_reports(table, date=date_column, report=report_column, count=column, layout=layout, by=by)
    if emit == "delay" and reports.are_vintages:
        raise EpitkError("vintages hold no pairs of dates, so they give no delay; `epi-r0 renewal` takes their nowcast")
    views = _views(reports, as_of, max_delay)
    if len(views) > 1 and emit in ("counts", "triangle"):
        raise UsageError(f"--emit {emit} takes one day for --as-of")
    if first is not None and first > views[-1].last_date:
        raise UsageError(f"--start {start} is after the last date, {show(views[-1].last_date)}")
    if emit == "delay":
        caution_delay(views[-1], first)
    if emit == "runs":
        caution(views[0], views[-1], has_as_of=as_of is not None)
        seed = settle_seed(seed, shard is not None)
        if max_delay is None and len(views) == 1:
            log.info("allowing for delays of up to %d days", views[0].longest * reports.step)

    pairs = [(view, place) for view in views for place in view.places]
    pairs = [pairs[k] for k in compute.part(len(pairs), "nowcasts")]
    tables = Tables(start=first, rolling=int(rolling), runs=int(runs), family=family, seed=seed or 0)
    results = compute.map(functools.partial(_table, tables, emit), _units(pairs, needs_pace=emit == "runs"))
    failures = Failures(len({place for _, place in pairs}))
    for (_, place), result in zip(pairs, results, strict=True):
        group = reports.series[place].group
        if isinstance(result, EpitkError):
            failures.add(group, result)
            continue
        frame, warnings = result
        for warning in warnings:
            log.warning("%s%s", group.prefix, warning)
        yield replace(group.labelled(frame), provenance=compute.stamp)
    failures.finish()
