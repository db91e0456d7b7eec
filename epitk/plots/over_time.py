"""Plots against time: epidemic curves, trajectories, ensembles as lines or fans, and Rt."""

import re
from collections.abc import Callable, Sequence

import numpy as np

from epitk.data.reading.description import PERIOD_START
from epitk.errors import EpitkError, enumerate_names, log
from epitk.plots import events
from epitk.plots.fans import bands, middle_column, quantile_columns, summarised
from epitk.plots.scene import BLACK, GREY, Mark, Panel, Scene, colour
from epitk.plots.selection import MAX_PANELS, Colours, Selection, parts
from epitk.summary.hub_forecasts import has_label
from epitk.summary.strata import columns_before, data_strata
from epitk.tables.dates import dates
from epitk.tables.frame import Frame, Text, as_text, is_number, sortable, varies
from epitk.tables.groups import GROUP_COLUMNS, count_groups, group_index, group_rows, row_keys
from epitk.tables.numbers import numbers
from epitk.tables.periods import LAST_DAY, monthly_spacing
from epitk.tables.times import Axis, time_axis, to_days

_MOST_LINES = 200  # runs of one group
_MOST_COUNTS = 3
_USUAL_COUNTS = {"cases", "confirmed", "deaths", "new_cases", "new_confirmed", "new_deaths"}


def _axis(table: Frame) -> Axis:
    """Dates, unless several rows share a day."""
    fine = "time" in table and "date" in table and (numbers(table, "time") % 1).any()
    return time_axis(table.without(["date"]) if fine else table)


def main_values(names: Sequence[str], data: Frame | None) -> list[str]:
    """What there are data for; else the compartments, which by custom start with a capital, as totals."""
    if data is not None and (shared := [name for name in names if name in data and name != "population"]):
        return shared
    totals = [name for name in names if not any(name.startswith(f"{other}_") for other in names)]
    return ["R_effective"] if "R_effective" in names else [name for name in totals if name[0].isupper()] or totals[:6]


def run_parameters(table: Frame, names: Sequence[str]) -> list[str]:
    """The leading columns that differ between runs but never within one."""
    same_run, found = np.diff(sortable(table["run"])) == 0, []
    for name in names:
        if not same_run.any() or (np.diff(numbers(table, name))[same_run] != 0).any():
            break
        found.append(name)
    return [name for name in found if varies(table[name])] if len(found) < len(names) else []


def _overlay(
    panel: Panel, selection: Selection, rows: Frame, names: Sequence[str], alone: bool, own_tint: str | None = None
) -> None:
    """The data's points for these values, from the groups that the panel shows. A value that the whole picture shows
    `alone` may be matched with data of another name."""
    if selection.data is None:
        return
    data = selection.data
    tasks = columns_before(rows, "variable") if "horizon" in rows and "variable" in rows else []
    strata = [name for name in tasks if isinstance(rows[name], Text)]
    labels = ("location", "window", *selection.facet, *selection.strata, *strata)
    if keys := [name for name in labels if name in data and name in rows]:
        shown = set(row_keys(rows, keys))
        data = data.take(np.array([key in shown for key in row_keys(data, keys)]))
    if not len(data):
        return
    axis = time_axis(data if panel.dates or "time" not in data else data.without(["date"]))
    if axis.dated and not panel.dates and "date" in rows:
        day_of_time_0 = (time_axis(rows).values - np.floor(numbers(rows, "time")))[0]
        axis = Axis(axis.values - day_of_time_0, dated=False)
    if axis.dated != panel.dates:
        raise EpitkError("--data: one table has dates and the other has not; give the simulator a --start date")
    matched = [name for name in names if name in data]
    other_targets = "target" in data and bool(tasks) and list(names) != ["value"]
    if not matched and alone and not other_targets:  # a column such as in_bed beside the model's I
        matched = selection.of(data).numeric(["population"])[:1]
    drawn = next((mark for mark in panel.marks if mark.kind == "line" and len(mark.x) > 2), None)
    if matched and drawn and len(axis.values) > 1 and not drawn.y[0] > 0:  # a count starts empty, unlike most states
        ours, theirs = (np.nanmedian(np.abs(np.diff(times))) for times in (drawn.x, np.unique(axis.values)))
        if not np.isclose(ours, theirs):
            log.warning(
                "the rows drawn are %g apart and the data's %g; counts of new cases compare only with --every %g",
                ours,
                theirs,
                theirs,
            )
    for name in matched:
        tint = own_tint or (BLACK if len(matched) == 1 else colour(list(names).index(name), len(names)))
        panel.marks.append(Mark("points", axis.values, numbers(data, name), tint, f"{name} (data)" * (not own_tint)))


def _warn_of_unmatched_strata(selection: Selection) -> None:
    table, data = selection.table, selection.data
    if data is None or "horizon" in table:
        return
    if ours := [name for name in selection.strata if name not in data and name in selection.groups]:
        log.warning("the data have no %s, so each stratum is drawn with the same points", enumerate_names(ours))
    if theirs := [name for name in data_strata(data, [*GROUP_COLUMNS, "target"]) if name not in table]:
        log.warning("the data are by %s and the runs are not; simulate with --long", enumerate_names(theirs))
    shared = [name for name in selection.strata if name in data]
    if shared and set(row_keys(table, shared)).isdisjoint(row_keys(data, shared)):
        log.warning("the data have none of the runs' labels of %s, so they are not drawn", enumerate_names(shared))


def _warn_of_undrawn_data(selection: Selection, names: Sequence[str], panels: Sequence[Panel]) -> None:
    has_points = any(mark.kind == "points" for panel in panels for mark in panel.marks)
    if selection.data is not None and not has_points:
        log.warning(
            "the data are not drawn, for they have none of %s for these groups; "
            "name one value with --columns, or simulate with --emit observations",
            enumerate_names(names, 4),
        )


def _layout(
    selection: Selection,
    names: Sequence[str],
    swept: Sequence[str],
    marks: Callable[[Frame, str, str, str], list[Mark]],
    measure: str = "mean",
    apart: bool = False,
) -> Scene:
    """Values share a panel unless told `apart`, colour is needed for groups, or there are data to compare with.

    `measure` is what a summary's means of events are, as in `events_in`.
    """
    _warn_of_unmatched_strata(selection)
    marked = [name for name in events.event_columns(selection.table) if name not in names]
    facets, colours = selection.split(swept)
    groups = Colours(selection.table, colours)
    apart = apart or len(groups.tints) > 1 or selection.data is not None
    # Where the data are split as the colours are, each colour gets its own points.
    has_own_data = "horizon" in selection.table and len(groups.tints) > 1 and set(colours) <= set(selection.data or ())
    has_own_data |= any(name in selection.strata and name in (selection.data or ()) for name in colours)
    panels = []
    for title, rows in parts(selection.table, facets):
        coloured = groups.split(rows) if marked else []
        happened = events.merged(
            [(tint, events.events_in(own, _axis(own).values, marked, measure)) for _, tint, own in coloured]
        )
        for shown in [[name] for name in names] if apart else [list(names)]:
            axis = _axis(rows.take([0]) if "time" not in rows else rows)
            panel = Panel(
                title, "" if axis.dated else "time", shown[0] if len(shown) == 1 else "number", dates=axis.dated
            )
            for label, group_tint, own in groups.split(rows):
                for k, name in enumerate(shown):
                    tint = group_tint if len(groups.tints) > 1 else colour(k, len(shown))
                    panel.marks += marks(own, name, tint, label or name * (len(shown) > 1))
            if has_own_data:
                for _, tint, own in groups.split(rows):
                    _overlay(panel, selection, own, shown, alone=len(names) == 1, own_tint=tint)
            else:
                _overlay(panel, selection, rows, shown, alone=len(names) == 1)
            panel.level = 1 if shown == ["R_effective"] else None
            panel.events = happened
            panels.append(panel)
    _warn_of_undrawn_data(selection, names, panels)
    events.share_scales(panels)
    return Scene(panels, len(names) if apart and facets and 1 < len(names) < 5 else 0)


def _line_marks(rows: Frame, name: str, tint: str, label: str) -> list[Mark]:
    x, y = _axis(rows).values, numbers(rows, name)
    run = group_index(rows, ["run"])[0] if "run" in rows else np.zeros(len(rows), int)
    order = np.lexsort((x, run))
    order = order[run[order] < _MOST_LINES]
    breaks = np.flatnonzero(np.diff(run[order])) + 1
    count = min(run.max() + 1, _MOST_LINES)
    x, y = (np.insert(values[order], breaks, np.nan) for values in (x, y))
    return [Mark("line", x, y, tint, label, alpha=max(0.25, count**-0.4), weight=1 if count == 1 else 0.5)]


def _point_marks(rows: Frame, name: str, tint: str, label: str) -> list[Mark]:
    return [Mark("points", _axis(rows).values, numbers(rows, name), tint, label)]


def _curves(selection: Selection, names: Sequence[str]) -> list[str]:
    """The main values among `names`. Events are marked instead, unless there is nothing else."""
    counts = events.event_columns(selection.table)
    return main_values([name for name in names if name not in counts] or names, selection.data)


def lines(selection: Selection) -> Scene:
    varying = run_parameters(selection.table, selection.numeric()) if "run" in selection.table else []
    usual = _curves(selection, selection.numeric(varying))
    names = selection.chosen(usual)
    table, marks = selection.table, _line_marks
    if events.is_list(table):
        if events.is_deterministic(table, (usual or names)[0]):
            # The list does not say what happened between the events, so nothing joins them.
            marked, marks = as_text(table["event"]).compact().labels, _point_marks
        else:
            marked = events.among_flows(table, selection.numeric(varying))
        selection = selection.of(events.with_columns(table, marked))
    few = count_groups(selection.table, varying) <= 20 and "draw" not in selection.table
    return _layout(selection, names, varying if few else [], marks)


def _band_marks(rows: Frame, name: str, tint: str, label: str) -> list[Mark]:
    if "variable" in rows:
        rows = rows.take(has_label(rows, "variable", [name]))
    if not len(rows):
        return []
    rows = rows.take(np.argsort(_axis(rows).values, kind="stable"))
    x, middle = _axis(rows).values, middle_column(rows)
    line = Mark("line", x, numbers(rows, middle), tint, label or ("median" if middle == "q50" else middle))
    return [*bands(x, rows, tint, labelled=not label), line]


def _round_marks(rows: Frame, name: str, tint: str, label: str) -> list[Mark]:
    """A fan for each of a model's reference dates, all in its colour."""
    rounds = group_rows(rows, ["reference_date"])
    return [mark for part in rounds for mark in _band_marks(rows.take(part), name, tint, label)]


def fan(selection: Selection, apart: bool = False) -> Scene:
    table, measure = selection.table, "mean"
    if "variable" not in table:
        varying = run_parameters(table, selection.numeric()) if "run" in table else []
        names = selection.chosen(_curves(selection, selection.numeric(varying)))
        happened = {name: 1.0 * (numbers(table, name) > 0) for name in events.event_columns(table) if name not in names}
        table = summarised(table.assign(happened), selection.groups_but_strata, [*names, *happened])
        measure = "share"
    known = list(dict.fromkeys(as_text(table["variable"]).tolist()))
    if odd := [name for name in selection.columns if name not in known]:
        raise EpitkError(f"the summary has no variable `{odd[0]}`; it has {', '.join(known[:20])}")
    keys = [
        name
        for name in columns_before(table, "variable")
        if name not in ("time", "date", "horizon") and varies(table[name])
    ]
    marks = _band_marks
    if "model_id" in table and "reference_date" in keys:
        keys.remove("reference_date")
        marks = _round_marks
    selection = selection.of(table)
    return _layout(selection, list(selection.columns) or _curves(selection, known), keys, marks, measure, apart)


def states(selection: Selection) -> Scene:
    """A filter's, whose compartments may differ a thousandfold."""
    table, groups = selection.table, selection.groups
    if "candidate" in table and count_groups(table, [*groups, "candidate"]) == count_groups(table, groups):
        table = table.without(["candidate"])  # each group has its own
    return fan(selection.of(table), apart=True)


def _spans(rows: Frame, times: np.ndarray) -> tuple[np.ndarray, np.ndarray] | None:
    """The middle and length of each month, year or other period. A bar at its last day would seem the next one's."""
    if PERIOD_START in rows:
        lengths = times - to_days(dates(rows, PERIOD_START)) + 1
    elif "date" in rows and (months := monthly_spacing(times)) and months.day_of_month == LAST_DAY:
        lengths = times - months.after(times, -1)
    else:
        return None
    return times + 1 - lengths / 2, lengths


def _curve_marks(rows: Frame, name: str, tint: str, label: str, as_bars: bool, by_day: bool) -> list[Mark]:
    rows = rows.take(np.argsort(time_axis(rows).values, kind="stable"))
    x, y = time_axis(rows).values, numbers(rows, name)
    as_bars = as_bars and not (np.nan_to_num(y) % 1).any()
    widths, days = None, np.ones(len(rows))
    if (as_bars or by_day) and (spans := _spans(rows, x)):
        middles, lengths = spans
        if as_bars:
            x, widths = middles, lengths
        if by_day:
            days = lengths
    smoothed = f"{name}_smoothed"
    alpha = 0.6 if smoothed in rows else 1
    marks = [Mark("bars" if as_bars else "line", x, y / days, tint, label, widths=widths, alpha=alpha)]
    if smoothed in rows and is_number(rows[smoothed]):
        marks.append(Mark("line", x, numbers(rows, smoothed) / days, BLACK))
    return marks


def _largest(table: Frame, names: Sequence[str]) -> list[str]:
    """Of counts that have none of the usual names, as many as fit side by side."""
    by_size = sorted(names, key=lambda name: -np.nansum(numbers(table, name)))
    if len(names) > _MOST_COUNTS:
        log.info("drawing the largest %d of %d counts; --columns chooses others", _MOST_COUNTS, len(names))
    return [name for name in names if name in by_size[:_MOST_COUNTS]]


def curve(selection: Selection) -> Scene:
    """New counts as bars, with their smoothed line if there is one. Periods of unequal length are drawn by the day."""
    numeric = selection.numeric(["population"])
    counts = [n for n in numeric if re.fullmatch(r"new_(confirmed|cases|deaths)", n) or f"cumulative_{n}" in numeric]
    totals = [name for name in ("confirmed", "deaths") if name in numeric and name not in counts]
    rises = [f"new_{name}" for name in numeric if f"new_{name}" in numeric]
    usual = counts or [name for name in ("cases", *totals) if name in numeric] or numeric[:1]
    if rises and not selection.columns and _USUAL_COUNTS.isdisjoint(numeric):
        usual = _largest(selection.table, list(dict.fromkeys([*counts, *rises])))
    names = selection.chosen(usual)
    facets, colours = selection.split()
    panels, groups = [], Colours(selection.table, colours)
    for title, rows in parts(selection.table, facets, max(1, MAX_PANELS // len(names))):
        for name in names:
            by_day = PERIOD_START in rows and name in (*counts, *rises)
            panel = Panel(title, "" if "date" in rows else "time", name + " a day" * by_day, dates="date" in rows)
            for label, tint, own in groups.split(rows):
                as_bars = set(colours) <= {"window"} and name not in totals
                panel.marks += _curve_marks(own, name, tint, label, as_bars, by_day)
            panels.append(panel)
    return Scene(panels, len(names) if len(names) in (2, 3) and facets else 0)


def _rt_marks(rows: Frame, name: str, tint: str, label: str) -> list[Mark]:
    """A fan over the reliable days, and faint points for the medians of the others."""
    is_reliable = numbers(rows, "reliable") > 0 if "reliable" in rows else np.ones(len(rows), bool)
    if not is_reliable.any():
        return _band_marks(rows, name, GREY, "not reliable")
    estimates = [column for column in ("mean", *quantile_columns(rows)) if column in rows]
    kept = rows.assign({column: np.where(is_reliable, numbers(rows, column), np.nan) for column in estimates})
    top = 1.5 * np.nanmax(numbers(kept, "q97.5"))  # the prior's wide band must not squash the rest
    medians = numbers(rows, "q50")
    doubtful = np.where(~is_reliable & (medians < top), medians, np.nan)
    marks = _band_marks(kept, name, tint, label)
    if np.isfinite(doubtful).any():
        marks.append(Mark("points", _axis(rows).values, doubtful, GREY, "not reliable", weight=0.4))
    return marks


def rt(selection: Selection) -> Scene:
    scene = _layout(selection, ["Rt"], swept=[], marks=_rt_marks)
    for panel in scene.panels:
        panel.level = 1
    return scene
