"""Which kind of plot suits a table, going by its columns."""

import math

import numpy as np

from epitk.plots.estimates import swept_columns
from epitk.plots.selection import Selection
from epitk.summary.nowcasts import is_nowcast
from epitk.tables.frame import Text, varies
from epitk.tables.groups import count_groups
from epitk.tables.numbers import numbers


def usual_kind(selection: Selection, format: str) -> str:
    table, names = selection.table, set(selection.table)
    timed, swept = bool(names & {"time", "date"}), swept_columns(selection)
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
        return "lines" if runs <= 25 * sets or isinstance(table.columns.get("event"), Text) else "fan"
    if timed:
        return "fan" if "variable" in names else "curve"
    if {"chain", "draw"} <= names and "run" not in names:
        groups = count_groups(table, selection.groups)
        return (
            "proposals" if "accepted" in names else "trace" if groups == 1 else "density" if groups <= 4 else "forest"
        )
    one_run = bool(selection.strata) and "run" in names and not varies(table["run"])
    if len(table) == 1 or one_run or any(f"{name}_lo" in names for name in names):
        return "forest"
    if swept and "draw" not in names:
        sizes = [len(np.unique(numbers(table, name))) for name in swept]
        on_a_grid = len(swept) > 1 and math.prod(sizes) <= 1.5 * count_groups(table, swept)
        if on_a_grid or len(swept) == 1 and (sizes[0] <= 100 or "end_time" not in names) or "end_time" not in names:
            return "heatmap" if on_a_grid and min(sizes[:2]) > 2 else "profile"
    return "forest" if "variable" in names else "histogram" if "end_time" in names else "pairs"
