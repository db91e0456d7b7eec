"""Where an outbreak is now: a reporting triangle, a nowcast over the counts so far, and a renewal estimate.

The nowcast's code is imported where it is used, so that other plots start without it.
"""

import numpy as np

from epitk.errors import EpitkError, log
from epitk.plots.fans import bands, middle_column, summarised
from epitk.plots.scene import BLACK, GREY, PALETTE, Image, Mark, Panel, Scene
from epitk.plots.selection import MAX_PANELS, Selection, parts
from epitk.summary.nowcasts import is_nowcast
from epitk.summary.strata import columns_before
from epitk.tables.dates import dates
from epitk.tables.frame import Frame, cell, concat, varies
from epitk.tables.groups import group_rows, row_keys
from epitk.tables.numbers import numbers
from epitk.tables.read import TableLike, read_frame
from epitk.tables.times import in_time_order, time_axis

_BLUE, _ORANGE, _PINK = PALETTE[0], PALETTE[4], PALETTE[3]
_SHOWN_CASES = 0.995  # the delays of a triangle go so far
_SHOWN_DATES = 366
# The stages of a renewal estimate, with the colour and label of each.
_RELIABLE, _UNRELIABLE, _FORECAST = range(3)
_STAGES = ((_BLUE, "estimate"), (_ORANGE, "from few reports"), (_PINK, "forecast"))


def triangle(selection: Selection) -> Scene:
    """From whatever `epi-nowcast` reads. A cell that is still to come is blank."""
    from epitk.realtime.nowcasting.reports import read_reports

    reports = read_reports(selection.table, count=next(iter(selection.columns), None), by=selection.facet)
    panels, step = [], reports.step
    if len(reports.series) > MAX_PANELS:
        log.warning(
            "drawing the first %d of %d groups; select the ones you want first", MAX_PANELS, len(reports.series)
        )
    for series in reports.series[:MAX_PANELS]:
        cells = series.new_reports(reports.are_vintages)
        days, delays, counts = cells.dates, np.maximum(cells.delays, 0), cells.values
        x = np.arange(days.max(), max(days.min() - 1, days.max() - step * _SHOWN_DATES), -step)[::-1]
        if not (kept := days >= x[0]).all():
            log.info("%sdrawing the last %d dates; select earlier ones to see them", series.group.prefix, len(x))
        across, up = ((days[kept] - x[0]) // step).astype(int), (delays[kept] // step).astype(int)
        sizes = np.cumsum(np.bincount(up, np.abs(counts[kept])))
        height = np.searchsorted(sizes, _SHOWN_CASES * sizes[-1]) + 1
        y = step * np.arange(np.clip(height, 2, _SHOWN_DATES))
        values = np.where(x + y[:, None] <= reports.last_day, 0.0, np.nan)
        is_shown = up < len(y)
        np.add.at(values, (up[is_shown], across[is_shown]), counts[kept][is_shown])
        image = Image(values, x, y, reports.name, is_skewed=True)
        panels.append(Panel(series.group.label, "", "days to the report", image=image, dates=True))
    return Scene(panels)


def counts_so_far(data: TableLike, drawn: Frame) -> Frame:
    """Counts as they are, or else reports as they stood on the day of the nowcast."""
    from epitk.realtime.nowcasting.nowcast import nowcast as make_nowcast

    table = read_frame(data)
    if "date" in table and not {"report_date", "as_of", "delay"} & set(table) and _count_name(drawn) in table:
        return table
    groups = [name for name in _group_names(drawn) if name in table]
    day = str(dates(drawn, "reference_date").max())
    return concat(vars(make_nowcast)["stream"](table, as_of=day, emit="counts", by=groups))


def _count_name(table: Frame) -> str:
    return cell(table["variable"], 0) if "variable" in table else list(table)[-1]


def _group_names(table: Frame) -> list[str]:
    leading = columns_before(table, "run" if "run" in table else "variable")
    return [name for name in leading if name not in ("date", "reference_date")]


def _bars(data: Frame, rows: Frame, groups: list[str], name: str) -> list[Mark]:
    """On the dates of the nowcast. Those that are complete test that the two count the same thing."""
    keys, days = [key for key in groups if key in data], time_axis(rows).values
    own = row_keys(rows.take([0]), keys)[0]
    data = data.take(np.array([key == own for key in row_keys(data, keys)]))
    data_days = time_axis(data).values
    data, axis = in_time_order(data.take((data_days >= days.min()) & (data_days <= days.max())))
    if not len(data):
        return []
    counts = numbers(data, name if name in data else list(data)[-1])
    looks = dates(rows, "reference_date")
    is_settled = (numbers(rows, "sd") == 0) & (looks == looks.max())
    _, here, there = np.intersect1d(axis.values, days[is_settled], return_indices=True)
    counted, whole = counts[here].sum(), numbers(rows, "mean")[is_settled][there].sum()
    if abs(counted - whole) > 0.2 * whole + 3:
        raise EpitkError(
            f"on the dates that are complete --data has {counted:g} and the nowcast {whole:.0f}; "
            "give it `epi-nowcast --emit counts`, with the nowcast's options"
        )
    return [Mark("bars", axis.values, counts, GREY, "reported", alpha=0.55)]


def _fan(rows: Frame) -> list[Mark]:
    rows, axis = in_time_order(rows)
    line = Mark("line", axis.values, numbers(rows, middle_column(rows)), _BLUE, "nowcast")
    return [*bands(axis.values, rows, _BLUE, labelled=True, alpha=0.22), line]


def nowcast(selection: Selection) -> Scene:
    """A fan for each day of a back-test."""
    table = selection.table
    if not is_nowcast(table):
        raise EpitkError("this plot needs the runs of epi-nowcast, or their summary")
    groups, name, panels = _group_names(table), _count_name(table), []
    if "run" in table:
        table = summarised(table, groups, [name])
    if selection.data is None:
        log.info("--data with the reports draws the counts so far beneath the nowcast")
    for title, rows in parts(table, [key for key in groups if varies(table[key])]):
        bars = [] if selection.data is None else _bars(selection.data, rows, groups, name)
        fans = [mark for part in group_rows(rows, ["reference_date"]) for mark in _fan(rows.take(part))]
        panels.append(Panel(title, "", name, [*bars, *fans], dates=True))
    return Scene(panels)


def _estimate(x: np.ndarray, rows: Frame, columns: tuple[str, str, str], stage: np.ndarray) -> list[Mark]:
    """In a colour for each stage. Each takes in the day before it, so that they join."""
    middle, low, high = (numbers(rows, name) for name in columns)
    known = ~np.isnan(middle)
    x, middle, low, high, stage = (values[known] for values in (x, middle, low, high, stage))
    marks = []
    for k, (tint, label) in enumerate(_STAGES):
        if (stage == k).any():
            own = np.where((stage == k) | np.r_[stage[1:] == k, False], 1, np.nan)
            marks += [
                Mark("band", x, low * own, tint, top=high * own, alpha=0.25),
                Mark("line", x, middle * own, tint, label),
            ]
    return marks


def renewal(selection: Selection) -> Scene:
    """Reports, infections and Rt, each with its 95% interval."""
    table = selection.table
    if not {"reports_lo", "infections_lo", "reliable"} <= set(table):
        raise EpitkError("this plot needs the table of epi-r0 renewal --emit all")
    leading = columns_before(table, "date" if "date" in table else "time")
    groups, panels = parts(table, [name for name in leading if varies(table[name])], MAX_PANELS // 3), []
    for title, rows in groups:
        rows, axis = in_time_order(rows)
        x, is_forecast = axis.values, numbers(rows, "forecast") > 0
        stage = np.select([is_forecast, numbers(rows, "reliable") == 0], [_FORECAST, _UNRELIABLE], _RELIABLE)
        of_reports = np.where(is_forecast, _FORECAST, _RELIABLE)
        reports = _estimate(x, rows, ("reports", "reports_lo", "reports_hi"), of_reports)
        marks = {
            "reports": [*reports, Mark("points", x, numbers(rows, "observed"), BLACK, "counts", weight=0.6)],
            "infections": _estimate(x, rows, ("infections", "infections_lo", "infections_hi"), stage),
            "Rt": _estimate(x, rows, ("q50", "q2.5", "q97.5"), stage),
        }
        for name, own in marks.items():
            level = 1 if name == "Rt" else None
            panels.append(Panel(title, "" if axis.dated else "time", name, own, dates=axis.dated, level=level))
    return Scene(panels, 1 if len(groups) == 1 else 3, shares_x=True)
