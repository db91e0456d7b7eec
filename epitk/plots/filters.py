"""Plots of a stochastic fit: its filters row by row, the paths of its searches, and its profiles."""

import numpy as np

from epitk.errors import EpitkError
from epitk.inference.stochastic.intervals import adjusted_interval, cutoff
from epitk.plots.scene import BLACK, PALETTE, Mark, Panel, Scene, colour, spans_magnitudes
from epitk.plots.selection import Selection, parts
from epitk.tables.frame import as_text, varies
from epitk.tables.numbers import numbers
from epitk.tables.times import time_axis

_LEVEL = 0.95


def rows(selection: Selection) -> Scene:
    """The data above how likely each row was, and how many particles it left."""
    names, panels = selection.chosen(selection.numeric(["candidate"])), []
    groups = parts(selection.table, selection.groups, 4)
    for name in names:
        for title, table in groups:
            axis = time_axis(table)
            panel = Panel(
                title, "" if axis.dated else "time", name, dates=axis.dated, log_y=name == "effective_particles"
            )
            candidates = parts(table, ["candidate"] * ("candidate" in table), len(PALETTE))
            is_data = name not in ("loglik", "effective_particles")
            for k, (label, own) in enumerate(candidates[:1] if is_data else candidates):
                tint, label = (BLACK, "") if is_data else (colour(k), label * (len(candidates) > 1))
                panel.marks.append(Mark("line", time_axis(own).values, numbers(own, name), tint, label, weight=0.6))
            panels.append(panel)
    return Scene(panels, len(groups))


def _estimated(selection: Selection) -> list[str]:
    """In a table of searches. What a fit only carries is constant."""
    names = selection.numeric(["search", "iteration", "loglik", "loglik_se", "lp"])
    return [name for name in names if varies(selection.table[name])][:15]


def search(selection: Selection) -> Scene:
    """A line for each start. Log-likelihoods far below all ends would take up the whole axis, and are cut off."""
    panels = []
    for title, table in parts(selection.table, selection.groups, 3):
        searches = [own for _, own in parts(table, ["search"])]
        ends = [np.median(numbers(own, "loglik")[-10:]) for own in searches]
        for name in selection.chosen(["loglik", *_estimated(selection)]):
            values = numbers(table, name)
            lowest = min(ends) - 30 - np.ptp(ends) if name == "loglik" else -np.inf
            label = name + " (cut off below)" * bool(np.nanmin(values) < lowest)
            panel = Panel(title, "iteration", label, log_y=spans_magnitudes(np.nanmin(values), np.nanmax(values)))
            for k, own in enumerate(searches):
                y = np.maximum(numbers(own, name), lowest)
                panel.marks.append(Mark("line", numbers(own, "iteration"), y, colour(k, len(searches)), weight=0.7))
            panels.append(panel)
    return Scene(panels)


def starts(selection: Selection) -> Scene:
    """Where each search ended."""
    panels = []
    for title, table in parts(selection.table, selection.groups, 3):
        for name in selection.chosen(_estimated(selection)):
            x, y = numbers(table, name), numbers(table, "loglik")
            marks = [Mark("points", x[np.isfinite(y)], y[np.isfinite(y)])]
            panels.append(Panel(title, name, "loglik", marks, log_x=spans_magnitudes(x.min(), x.max())))
    return Scene(panels)


def profiles(selection: Selection) -> Scene:
    """The points, their smooth curve, and the height that bounds a 95% interval."""
    height = "lp" if "lp" in selection.table else "loglik"
    panels = []
    known = list(dict.fromkeys(as_text(selection.table["profile"]).tolist()))
    if odd := [name for name in selection.columns if name not in known]:
        raise EpitkError(f"there is no profile of `{odd[0]}`; there are {', '.join(known[:20])}")
    for title, table in parts(selection.table, selection.groups, 3):
        for name, own in parts(table, ["profile"]):
            x, y = numbers(own, name), numbers(own, height)
            if (selection.columns and name not in selection.columns) or not np.isfinite(y).any():
                continue
            is_positive = bool(x.min() > 0)
            found = adjusted_interval(np.log(x) if is_positive else x, y, cutoff(_LEVEL))
            grid = np.exp(found.grid) if is_positive else found.grid
            shown = y > found.threshold - 10
            marks = [Mark("line", grid, found.smooth), Mark("points", x[shown], y[shown], BLACK, weight=0.7)]
            panels.append(
                Panel(title, name, height, marks, level=found.threshold, log_x=spans_magnitudes(grid[0], grid[-1]))
            )
    return Scene(panels)
