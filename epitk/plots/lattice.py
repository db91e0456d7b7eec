"""The automaton's grid: at chosen steps, or as an animation."""

import numpy as np

from epitk.errors import EpitkError, log
from epitk.plots.scene import Image, Panel, Scene
from epitk.plots.selection import Selection
from epitk.tables.frame import as_text
from epitk.tables.groups import group_index
from epitk.tables.numbers import numbers

# These differ in lightness as well as hue.
_STATES = (("S", "#ECECEC"), ("I", "#D55E00"), ("R", "#56B4E9"), ("D", "#000000"))


def _snapshots(selection: Selection, most: int) -> list[Panel]:
    table = selection.table
    if not {"row", "column", "state", "time"} <= set(table):
        raise EpitkError("this plot needs the states of a grid; pass epi-ca --grid ... --emit states")
    run = group_index(table, [name for name in (*selection.groups, "run") if name in table])[0]
    if run.any():
        log.info("drawing the first of %d runs", run.max() + 1)
        table = table.take(run == 0)
    rows, columns = (numbers(table, name).astype(np.int64) - 1 for name in ("row", "column"))
    if min(rows.min(), columns.min()) < 0 or (rows.max() + 1.0) * (columns.max() + 1) > 1e8:
        raise EpitkError("rows and columns are numbered from 1, on a grid of at most 1e8 cells")
    names = [name for name, _ in _STATES]
    states, times = as_text(table["state"]), numbers(table, "time")
    if odd := set(states.labels) - set(names):
        raise EpitkError(f"a state is S, I, R or D, not `{odd.pop()}`")
    codes = np.array([names.index(label) for label in states.labels], np.uint8)[states.codes]
    steps = np.unique(times)
    panels = []
    for step in steps[np.unique(np.linspace(0, len(steps) - 1, most).round().astype(int))]:
        cells, now = np.zeros((rows.max() + 1, columns.max() + 1), np.uint8), times == step
        cells[rows[now], columns[now]] = codes[now]
        image = Image(cells, np.arange(cells.shape[1]) + 1, np.arange(cells.shape[0]) + 1, states=_STATES)
        panels.append(Panel(f"t = {step:g}", image=image, bare=True))
    return panels


def grid(selection: Selection) -> Scene:
    return Scene(_snapshots(selection, most=9))


def animation(selection: Selection) -> Scene:
    return Scene(_snapshots(selection, most=120), frames=True)
