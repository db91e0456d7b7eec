"""Plots of spread: histograms, cumulative distributions, and the usual views of posterior draws."""

import itertools
import math
import re
from collections.abc import Callable, Sequence

import numpy as np

from epitk.errors import EpitkError
from epitk.plots.scene import GREY, PALETTE, Mark, Panel, Scene, colour
from epitk.plots.selection import MAX_PANELS, Colours, Selection, parts
from epitk.tables.frame import Frame, varies
from epitk.tables.groups import group_rows
from epitk.tables.numbers import numbers

# Columns that come with the parameters in a table of draws, and are drawn only when named.
_COMPANIONS = re.compile(
    r"lp|accepted|herd_immunity|growth_rate|doubling_time|final_size|(proposed|loglik|resume)_.*|.*_week\d+"
)
_MOST_POINTS = 4000


def _peaks_at_various_times(table: Frame, value: str) -> bool:
    """What only falls has its peak at the start of every run."""
    if f"peak_time_{value}" not in table:
        return False
    times = numbers(table, f"peak_time_{value}")
    return times.mean() > times.min()


def outcome_values(table: Frame, names: Sequence[str]) -> list[str]:
    """The peaks of what rises and falls, the final values of what only grows, and the end."""
    chosen = []
    for value in [name.removeprefix("final_") for name in table if name.startswith("final_")]:
        final = numbers(table, f"final_{value}")
        peak = numbers(table, f"peak_{value}") if f"peak_{value}" in table else final
        is_stratum = f"final_{value.rpartition('_')[0]}" in table
        if (peak <= final * (1 + 1e-6)).all():
            chosen.append(f"final_{value}")
        elif _peaks_at_various_times(table, value) and not is_stratum:
            chosen += [f"peak_{value}", f"peak_time_{value}"]
    return [name for name in [*chosen[:5], "end_time"] if name in names and varies(table[name])]


def spread_values(selection: Selection, most: int = 9) -> list[str]:
    table, groups = selection.table, group_rows(selection.table, selection.groups)[:50]
    names = [
        n
        for n in selection.numeric()
        if not _COMPANIONS.fullmatch(n) and any(varies(table[n][rows]) for rows in groups)
    ]
    return selection.chosen(
        (outcome_values(table, names) if "end_time" in table else names[:most]) or selection.numeric()[:most]
    )


def _finite(rows: Frame, name: str) -> np.ndarray:
    values = numbers(rows, name)
    return values[np.isfinite(values)]


def _per_value(
    selection: Selection, ylabel: str, mark: Callable[[np.ndarray, np.ndarray, str, str, int], Mark]
) -> Scene:
    """`mark` takes a group's values, those of the whole panel, a colour, a label and the number of groups."""
    facets, colours = selection.split()
    names = spread_values(selection)
    coloured, panels = Colours(selection.table, colours), []
    for title, rows in parts(selection.table, facets, max(1, MAX_PANELS // len(names))):
        for name in names:
            groups = [
                (label, tint, values) for label, tint, own in coloured.split(rows) if len(values := _finite(own, name))
            ]
            marks = [mark(v, _finite(rows, name), tint, label, len(groups)) for label, tint, v in groups]
            panels.append(Panel(title, name, ylabel, marks))
    return Scene(panels, len(names) if facets and 1 < len(names) < 5 else 0)


def _histogram(values: np.ndarray, every: np.ndarray, tint: str, label: str, groups: int) -> Mark:
    low, span = every.min(), np.ptp(every) or 1.0
    bins = int(np.clip(np.sqrt(len(every) / groups), 8, 50))
    whole = not (every % 1).any()
    width = np.ceil(span / bins) if whole else span / bins * (1 + 1e-9)
    heights = np.bincount(((values - low) // width).astype(int), minlength=int(span // width) + 1)
    centres = low + width * (np.arange(len(heights)) + 0.5) - 0.5 * whole
    return Mark("bars", centres, heights / len(values), tint, label, alpha=1 if groups == 1 else 0.5)


def _cumulative(values: np.ndarray, every: np.ndarray, tint: str, label: str, groups: int) -> Mark:
    ranks = np.unique(np.linspace(0, len(values) - 1, 2000).astype(int))
    shares = np.r_[0, np.repeat((ranks + 1) / len(values), 2)[:-1]]
    return Mark("line", np.repeat(np.sort(values)[ranks], 2), shares, tint, label)


def _density(values: np.ndarray, every: np.ndarray, tint: str, label: str, groups: int) -> Mark:
    """A binned Gaussian kernel estimate with Silverman's bandwidth, reflected at the extremes."""
    low, lower, upper, high = np.quantile(values, [0.0005, 0.25, 0.75, 0.9995])
    heights, edges = np.histogram(values, 256, (low, high))
    spread = min(values.std(), (upper - lower) / 1.34) or values.std()
    width = float(np.clip(0.9 * spread * len(values) ** -0.2 / (edges[1] - edges[0]), 0.5, 60))
    kernel = np.exp(-0.5 * (np.arange(-255, 256) / width) ** 2)
    smooth = np.convolve(np.pad(heights, 255, mode="symmetric"), kernel / kernel.sum(), mode="valid")
    return Mark("line", (edges[1:] + edges[:-1]) / 2, smooth / len(values) / (edges[1] - edges[0]), tint, label)


def histogram(selection: Selection) -> Scene:
    return _per_value(selection, "share", _histogram)


def ecdf(selection: Selection) -> Scene:
    return _per_value(selection, "cumulative share", _cumulative)


def density(selection: Selection) -> Scene:
    return _per_value(selection, "density", _density)


def trace(selection: Selection) -> Scene:
    """Each chain's density beside its path."""
    selection.table.require(["chain", "draw"])
    names, panels = spread_values(selection, 6), []
    for title, rows in parts(selection.table, selection.groups, max(1, 12 // len(names))):
        chains = parts(rows, ["chain"])
        for name in names:
            spread, path = Panel(title, name, "density"), Panel(title, "draw", name)
            for k, (label, own) in enumerate(chains):
                tint, values = colour(k, len(chains)), _finite(own, name)
                spread.marks += [_density(values, values, tint, label.replace("=", " "), 1)] if len(values) else []
                path.marks.append(Mark("line", numbers(own, "draw"), numbers(own, name), tint, alpha=0.7, weight=0.3))
            panels += [spread, path]
    return Scene(panels, 2)


def _thinned(rows: Frame) -> Frame:
    return rows.take(slice(None, None, math.ceil(len(rows) / _MOST_POINTS)))


def pairs(selection: Selection) -> Scene:
    names, groups = spread_values(selection, 5), parts(selection.table, selection.groups, 8)
    panels = []
    for (i, y), (j, x) in itertools.product(enumerate(names), repeat=2):
        # Only the bottom row and the left column have labels, and above the diagonal there is nothing.
        xlabel = x if i == len(names) - 1 else ""
        ylabel = "share" if i == 0 else y
        panel = Panel("", xlabel, ylabel if j == 0 else "", bare=j > i)
        for k, (label, rows) in enumerate(groups if j <= i else []):
            if i == j and len(_finite(rows, x)):
                panel.marks.append(
                    _histogram(_finite(rows, x), _finite(selection.table, x), colour(k), label, len(groups))
                )
            elif i != j:
                own = _thinned(rows)
                alpha, weight = (0.25, 0.3) if len(rows) > 300 else (1, 0.8)
                across, up = numbers(own, x), numbers(own, y)
                panel.marks.append(Mark("points", across, up, colour(k), alpha=alpha, weight=weight))
        panels.append(panel)
    return Scene(panels, len(names))


def proposals(selection: Selection) -> Scene:
    if "accepted" not in selection.table:
        raise EpitkError("the draws carry no proposals; sample with epi-mcmc --sampler metropolis --proposals")
    proposed = [name.removeprefix("proposed_") for name in selection.table if name.startswith("proposed_")]
    names, panels = selection.chosen(proposed), []
    for title, rows in parts(selection.table, selection.groups, 6):
        rows = _thinned(rows)
        accepted = numbers(rows, "accepted") > 0
        for x, y in itertools.combinations(names[:4], 2) if len(names) > 1 else [("draw", names[0])]:
            across, up = numbers(rows, x if x == "draw" else f"proposed_{x}"), numbers(rows, f"proposed_{y}")
            kinds = [(~accepted, GREY, "rejected"), (accepted, PALETTE[0], "accepted")]
            marks = [Mark("points", across[k], up[k], tint, label, alpha=0.5, weight=0.4) for k, tint, label in kinds]
            panels.append(Panel(title, x, y, marks))
    return Scene(panels)
