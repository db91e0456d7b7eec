"""Plots of results by group or by parameter value: forest plots, error curves and heat maps."""

import math
import re

import numpy as np

from epitk.errors import EpitkError
from epitk.plots.distributions import outcome_values, spread_values
from epitk.plots.fans import quantile_columns, summarised
from epitk.plots.scene import GREY, PALETTE, Image, Mark, Panel, Scene, colour, spans_magnitudes
from epitk.plots.selection import Selection, parts
from epitk.summary.strata import columns_before
from epitk.tables.frame import Frame, concat, constant, varies
from epitk.tables.groups import count_groups, group_index
from epitk.tables.numbers import numbers

# The first column after the parameters, in each table that has a value for each parameter set.
_RESULTS = ("variable", "end_time", "loglik", "R0", "model_R0")
_MOST_POINTS = 20_000


def _as_summary(selection: Selection) -> Frame:
    table = selection.table
    if "variable" in table:
        return table
    fitted = [name for name in table if f"{name}_lo" in table and f"{name}_hi" in table]
    if not fitted:
        variables = ["R0"] if len(table) == 1 and "R0" in table else spread_values(selection)
        return summarised(table, selection.groups_but_strata, variables)
    return concat(
        table.select(selection.groups).assign(
            {
                "variable": constant(name, len(table)),
                "mean": table[name],
                "q2.5": table[f"{name}_lo"],
                "q97.5": table[f"{name}_hi"],
            }
        )
        for name in fitted
    )


def _variables(selection: Selection, table: Frame) -> list[tuple[str, Frame]]:
    found = dict(parts(table, ["variable"], 10_000))
    if odd := [name for name in selection.columns if name not in found]:
        raise EpitkError(f"there is no variable `{odd[0]}`; there are {', '.join(list(found)[:20])}")
    usual = [name for name in found if not re.fullmatch(r"lp|.*_week\d+|resume_.*", name)]
    headline: list[str] = [name for name in ("R0", "R", "ratio") if name in found and selection.groups]
    headline = headline or [n for n in usual if re.fullmatch(r"peak_I|final_[RD]|end_time", n)]
    return [(name, found[name]) for name in selection.columns or headline[:4] or usual[:9]]


def forest(selection: Selection) -> Scene:
    """The middle of each estimate, with its widest interval and, thicker, its quartiles."""
    table = _as_summary(selection)
    keys = [name for name in columns_before(table, "variable") if varies(table[name])]
    colours = keys[-1:] if len(keys) > 1 else []
    down = [name for name in keys if name not in colours]
    places, labels = ([label for label, _ in parts(table, names, 200)] for names in (down, colours))
    levels = quantile_columns(table)
    spans = [(levels[0], levels[-1], 0.8)] if levels else []  # each one's ends, and its weight
    if {"q25", "q75"} <= set(levels):
        spans.append(("q25", "q75", 2.0))
    panels = []
    for name, rows in _variables(selection, table):
        panel = Panel("", name, rows=places, level=1 if name in ("R0", "R", "ratio") else None)
        for label, own in parts(rows, colours, 200):
            found = [(places.index(place), one) for place, one in parts(own, down, 200) if place in places]
            if not found or label not in labels:
                continue
            own = concat(one.take([0]) for _, one in found)
            k = labels.index(label)
            y = np.array([place for place, _ in found]) + (k - (len(labels) - 1) / 2) * 0.6 / len(labels)
            tint = colour(k, len(labels))
            panel.marks += [
                Mark("range", numbers(own, low), y, tint, right=numbers(own, high), weight=w) for low, high, w in spans
            ]
            middle = "q50" if "q50" in own and name != "p_below_1" else "mean"
            panel.marks.append(Mark("points", numbers(own, middle), y, tint, label, weight=1.7))
        ends = np.abs([x for mark in panel.marks if mark.kind == "points" for x in mark.x if np.isfinite(x)])
        panel.log_x = panel.level == 1 and len(ends) > 0 and spans_magnitudes(ends.min(), ends.max())
        panels.append(panel)
    return Scene(panels, 1 if len(places) == 1 else min(3, len(panels)))


def swept_columns(selection: Selection) -> list[str]:
    """The parameters that vary, in a table with a result for each of their values."""
    names = list(selection.table)
    end = min((names.index(name) for name in _RESULTS if name in names), default=0)
    return [name for name in selection.numeric() if names.index(name) < end and varies(selection.table[name])]


def _results(selection: Selection, parameters: list[str]) -> list[tuple[str, Frame, str]]:
    """Each result's name, rows and column."""
    table = selection.table
    if "variable" in table:
        return [(f"mean {name}", rows, "mean") for name, rows in _variables(selection, table)]
    numeric = selection.numeric(parameters)
    usual = [name for name in ("rmse", "loglik", "R0", "model_R0") if name in numeric][:1]
    return [
        (name, table, name) for name in selection.chosen(outcome_values(table, numeric)[:4] or usual or numeric[-1:])
    ]


def _means(rows: Frame, keys: list[str], column: str) -> tuple[Frame, np.ndarray]:
    index, firsts = group_index(rows, keys)
    return rows.take(firsts), np.bincount(index, numbers(rows, column)) / np.bincount(index)


def _axes(selection: Selection, count: int) -> list[str]:
    names = list(dict.fromkeys([*filter(None, [selection.x]), *swept_columns(selection)]))
    names = names or selection.numeric(left_out=selection.columns)
    if len(names) < count:
        raise EpitkError(f"this plot needs {count} parameter(s) that vary; name the first with --x")
    return names


def _is_logarithmic(values: np.ndarray) -> bool:
    return len(values) > 3 and spans_magnitudes(values[0], values[-1]) and np.ptp(np.diff(np.log(values))) < 1e-6


def _best(column: str, means: np.ndarray) -> list[int]:
    """The index of the best fit, or none if the column does not measure one."""
    if column not in ("rmse", "loglik") or not np.isfinite(means).any():
        return []
    return [int(np.nanargmin(means) if column == "rmse" else np.nanargmax(means))]


def _profile_marks(x: np.ndarray, means: np.ndarray, column: str, tint: str, label: str, gridded: bool) -> list[Mark]:
    order = np.argsort(x)[:: math.ceil(len(means) / _MOST_POINTS)]
    kind, weight = ("line", 1.0) if gridded else ("points", 0.4)
    marks = [Mark(kind, x[order], means[order], tint, label, weight=weight)]
    if best := _best(column, means):
        marks.append(Mark("points", x[best], means[best], PALETTE[1], f"best: {x[best[0]]:.4g}", weight=1.3))
    return marks


def profile(selection: Selection) -> Scene:
    """A result against a parameter: a line where the others hold still, and otherwise points."""
    x, *others = _axes(selection, 1)
    gridded = count_groups(selection.table, others) <= 10
    facets, colours = selection.split(others if gridded else [])
    panels = []
    for name, table, column in _results(selection, [x, *others]):
        for title, rows in parts(table, facets):
            for across in [x] if gridded or selection.x else [x, *others][:4]:
                groups = parts(rows, colours)
                panel = Panel(title, across, name, log_x=_is_logarithmic(np.unique(numbers(rows, across))))
                for k, (label, own) in enumerate(groups):
                    heads, means = _means(own, [x, *others], column)
                    tint = colour(k, len(groups))
                    panel.marks += _profile_marks(numbers(heads, across), means, column, tint, label, gridded)
                panels.append(panel)
    return Scene(panels)


def heatmap(selection: Selection) -> Scene:
    x, y, *others = _axes(selection, 2)
    panels = []
    for name, table, column in _results(selection, [x, y, *others]):
        for title, rows in parts(table, [*selection.groups, *others], 12):
            heads, means = _means(rows, [x, y], column)
            xs, across = np.unique(numbers(heads, x), return_inverse=True)
            ys, up = np.unique(numbers(heads, y), return_inverse=True)
            if len(xs) * len(ys) > 4 * len(means):
                raise EpitkError(f"{x} and {y} do not lie on a grid; try epi-plot profile")
            values, marks = np.full((len(ys), len(xs)), np.nan), []
            values[up, across] = means
            if best := _best(column, means):
                marks = [Mark("points", xs[across[best]], ys[up[best]], PALETTE[1], "best", weight=1.3)]
                if column == "loglik":  # the hopeless corners would take up the whole colour scale
                    values = np.maximum(values, np.quantile(means[np.isfinite(means)], 0.3))
            image = Image(values, xs, ys, name)
            panels.append(Panel(title, x, y, marks, image, log_x=_is_logarithmic(xs), log_y=_is_logarithmic(ys)))
    return Scene(panels)


def scores(selection: Selection) -> Scene:
    """Forecast scores by horizon."""
    table = selection.table
    usual = [name for name in ("wis", "relative_wis", "coverage_50", "coverage_95") if name in selection.numeric()]
    keys = [name for name in [*selection.groups, "variable"] if name in table and varies(table[name])]
    groups, panels = parts(table, keys), []
    for name in selection.chosen(usual):
        level = {"relative_wis": 1, "coverage_50": 0.5, "coverage_95": 0.95}.get(name)
        panel = Panel("", "horizon", name, level=level)
        for k, (label, rows) in enumerate(groups):
            heads, means = _means(rows, ["horizon"], name) if "horizon" in rows else (rows, numbers(rows, name))
            x = numbers(heads, "horizon") if "horizon" in rows else np.zeros(len(means))
            panel.marks += [
                Mark(kind, np.sort(x), means[np.argsort(x)], colour(k, len(groups)), label * (kind == "line"))
                for kind in ("line", "points")
            ]
        panels.append(panel)
    return Scene(panels)


def calibration(selection: Selection) -> Scene:
    """How often each central interval held the value. A line below the diagonal is too sure."""
    table = selection.table
    if not {"interval", "coverage"} <= set(table):
        raise EpitkError("this plot needs the table of epi-score --emit calibration")
    groups = parts(table, [name for name in columns_before(table, "interval") if varies(table[name])])
    marks = [Mark("line", np.array([0.0, 1]), np.array([0.0, 1]), GREY, weight=0.5)]
    for k, (label, rows) in enumerate(groups):
        x, y, tint = numbers(rows, "interval"), numbers(rows, "coverage"), colour(k, len(groups))
        marks += [Mark("line", x, y, tint, label), Mark("points", x, y, tint)]
    return Scene([Panel("", "central interval", "share of values within it", marks)])
