"""Which parameters drive an outcome, and which model foresees the data best."""

import numpy as np

from epitk.errors import EpitkError
from epitk.plots.scene import PALETTE, Mark, Panel, Scene
from epitk.plots.selection import Colours, Selection, parts
from epitk.summary.hub_forecasts import has_label
from epitk.summary.strata import columns_before
from epitk.tables.frame import Frame, as_text, varies
from epitk.tables.numbers import numbers
from epitk.tables.times import time_axis

_INDICES = {"first_order": "first order", "total": "total", "prcc": "partial rank correlation"}


def _at_once(title: str, rows: Frame, indices: list[str]) -> list[Panel]:
    rows = rows.take(np.argsort(-np.nan_to_num(np.abs(numbers(rows, indices[-1]))), kind="stable"))
    marks = []
    for k, name in enumerate(indices):
        y = np.arange(len(rows)) + 0.3 * (k - (len(indices) - 1) / 2)  # side by side, about the parameter's row
        label = _INDICES[name] if len(indices) > 1 else ""
        marks.append(Mark("range", numbers(rows, f"{name}_lo"), y, PALETTE[k], right=numbers(rows, f"{name}_hi")))
        marks.append(Mark("points", numbers(rows, name), y, PALETTE[k], label, weight=1.3))
    measure = _INDICES["prcc"] if "prcc" in indices else "share of the variance"
    return [Panel(title, measure, "", marks, rows=as_text(rows["parameter"]).tolist(), level=0)]


def _over_time(title: str, rows: Frame, indices: list[str], colours: Colours) -> list[Panel]:
    panels = []
    for name in indices:
        panel = Panel(title, "" if "date" in rows else "time", _INDICES[name], dates="date" in rows, level=0)
        for label, tint, own in colours.split(rows):
            x = time_axis(own).values
            low, high = numbers(own, f"{name}_lo"), numbers(own, f"{name}_hi")
            panel.marks.append(Mark("band", x, low, tint, top=high, alpha=0.2))
            panel.marks.append(Mark("line", x, numbers(own, name), tint, label))
        panels.append(panel)
    return panels


def sensitivity(selection: Selection) -> Scene:
    table = selection.table
    if "parameter" not in table or not (indices := [name for name in _INDICES if name in table]):
        raise EpitkError("this plot needs the table of epi-summary --sensitivity")
    if selection.columns:
        table = table.take(has_label(table, "variable", selection.columns))
    is_timed = "time" in table or "date" in table
    keys = [name for name in columns_before(table, "variable") if name not in ("time", "date") and varies(table[name])]
    colours, panels = Colours(table, ["parameter"]), []
    for title, rows in parts(table, [*keys, "variable"], 12) if len(table) else []:
        panels += _over_time(title, rows, indices, colours) if is_timed else _at_once(title, rows, indices)
    return Scene(panels, 2 if is_timed and len(indices) == 2 else 0)


def loo(selection: Selection) -> Scene:
    """Each model's shortfall from the best, with two standard errors."""
    table, panels = selection.table, []
    if "elpd_diff" not in table:
        raise EpitkError("this plot needs the table of epi-summary --loo")
    for title, rows in parts(table, [name for name in columns_before(table, "model_id") if varies(table[name])]):
        x, y = numbers(rows, "elpd_diff"), np.arange(len(rows), dtype=float)
        reach = 2 * numbers(rows, "elpd_diff_se")
        marks = [Mark("range", x - reach, y, right=x + reach), Mark("points", x, y, weight=1.3)]
        if (is_doubtful := numbers(rows, "pareto_k_high") > 0).any():
            marks.append(Mark("points", x[is_doubtful], y[is_doubtful], PALETTE[1], "Pareto's k is high", weight=1.3))
        names = as_text(rows["model_id"]).tolist()
        panels.append(Panel(title, "elpd against the best, ± 2 se", "", marks, rows=names, level=0))
    return Scene(panels)
