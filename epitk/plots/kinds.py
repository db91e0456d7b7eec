"""Which kind of plot suits a table, going by its columns."""

import math

import numpy as np

from epitk.plots.estimates import swept_columns
from epitk.plots.selection import Selection
from epitk.summary.nowcasts import is_nowcast
from epitk.tables.frame import Frame, Text, varies
from epitk.tables.groups import count_groups
from epitk.tables.numbers import numbers

_MOST_LINES = 25  # runs of a group, beyond which they make a fan


def _of_draws(selection: Selection) -> str:
    if "accepted" in selection.table:
        return "proposals"
    groups = count_groups(selection.table, selection.groups)
    if groups == 1:
        return "trace"
    return "density" if groups <= 4 else "forest"


def _of_sweep(table: Frame, swept: list[str]) -> str | None:
    """None for the outcomes of runs with random parameters, whose spread is what matters."""
    sizes = [len(np.unique(numbers(table, name))) for name in swept]
    if len(swept) > 1 and math.prod(sizes) <= 1.5 * count_groups(table, swept):  # they lie on a grid
        return "heatmap" if min(sizes[:2]) > 2 else "profile"
    return "profile" if "end_time" not in table or (len(swept) == 1 and sizes[0] <= 100) else None


def usual_kind(selection: Selection, format: str) -> str:
    """The first that fits."""
    table, names = selection.table, set(selection.table)
    timed = bool(names & {"time", "date"})
    if "state" in names and "row" in names:
        return "animation" if format == "gif" else "grid"
    if {"interval", "coverage"} <= names:
        return "calibration"
    if "parameter" in names and names & {"first_order", "prcc"}:
        return "sensitivity"
    if "elpd_diff" in names:
        return "loo"
    if "wis" in names:
        return "scores"
    if timed and "effective_particles" in names:
        return "states" if "variable" in names else "rows"
    if {"search", "iteration", "loglik"} <= names:
        return "search"
    if {"search", "loglik_se"} <= names and len(table) > 1:
        return "starts"
    if {"profile", "point", "loglik_se"} <= names:
        return "profiles"
    if timed and "reliable" in names:
        return "renewal" if "infections_lo" in names else "rt"
    if {"date", "report_date", "delay"} <= names:
        return "triangle"
    if is_nowcast(table):
        return "nowcast"
    if timed and "run" in names:
        runs, sets = (count_groups(table, [*selection.groups, *more]) for more in (["run"], []))
        return "lines" if runs <= _MOST_LINES * sets or isinstance(table.columns.get("event"), Text) else "fan"
    if timed:
        return "fan" if "variable" in names else "curve"
    if {"chain", "draw"} <= names and "run" not in names:
        return _of_draws(selection)
    one_run = bool(selection.strata) and "run" in names and not varies(table["run"])
    if len(table) == 1 or one_run or any(f"{name}_lo" in names for name in names):
        return "forest"
    swept = swept_columns(selection)
    if swept and "draw" not in names and (kind := _of_sweep(table, swept)):
        return kind
    if "variable" in names:
        return "forest"
    return "histogram" if "end_time" in names else "pairs"
