"""The right picture for a table: the library's side of `epi-plot`. A new plot is a function and a row of `KINDS`."""

import math
import os
import re
from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from epitk.errors import EpitkError, UsageError, choose, enumerate_names
from epitk.models.describe import describe_flows
from epitk.models.file import load_model
from epitk.plots import distributions, drivers, estimates, filters, lattice, over_time, real_time
from epitk.plots.diagram import diagram
from epitk.plots.kinds import usual_kind
from epitk.plots.scene import Scene
from epitk.plots.selection import Selection, find_strata
from epitk.summary.hub_forecasts import read_forecasts
from epitk.summary.nowcasts import is_nowcast
from epitk.summary.target_data import read_observations
from epitk.tables.atomic import atomic_file
from epitk.tables.frame import Frame, Text, as_text
from epitk.tables.groups import split_names
from epitk.tables.numbers import numbers
from epitk.tables.read import TableLike
from epitk.tables.times import ISO_DATE, Axis, time_axis

_DAYS_BEFORE, _DAYS_AFTER = 140, 28  # of the data that are drawn around a hub's forecasts


KINDS: dict[str, Callable[[Selection], Scene]] = {
    "curve": over_time.curve,
    "lines": over_time.lines,
    "fan": over_time.fan,
    "rt": over_time.rt,
    "triangle": real_time.triangle,
    "nowcast": real_time.nowcast,
    "renewal": real_time.renewal,
    "histogram": distributions.histogram,
    "ecdf": distributions.ecdf,
    "density": distributions.density,
    "trace": distributions.trace,
    "pairs": distributions.pairs,
    "proposals": distributions.proposals,
    "forest": estimates.forest,
    "profile": estimates.profile,
    "heatmap": estimates.heatmap,
    "scores": estimates.scores,
    "calibration": estimates.calibration,
    "sensitivity": drivers.sensitivity,
    "loo": drivers.loo,
    "states": over_time.states,
    "rows": filters.rows,
    "search": filters.search,
    "starts": filters.starts,
    "profiles": filters.profiles,
    "grid": lattice.grid,
    "animation": lattice.animation,
}
FORMATS = ("png", "svg", "pdf", "gif", "text")


def _tallied(table: Frame) -> Frame:
    """Tables that list events, people or changes, as counts over time."""
    names = set(table)
    if {"horizon", "variable"} <= names:  # a hub's forecasts, whose `state` is a place
        return table
    label = next((n for n in ("state", "event", "reason") if n in names), None)
    if label is None or "row" in names or not names & {"time", "date"} or (label == "event" and "count" not in names):
        return table
    axis, kinds = time_axis(table), as_text(table[label])
    if label == "state" and set(kinds.labels).isdisjoint("SIRD"):  # a stratum, such as the states of a country
        return table
    times, place = np.unique(axis.values, return_inverse=True)
    weights = numbers(table, "count") if "count" in table else np.ones(len(table))
    counts = {kind: np.bincount(place, weights * (kinds.codes == k), len(times)) for k, kind in enumerate(kinds.labels)}
    order = {"state": "SIRD", "event": ("infection", "recovery", "death")}.get(label, list(counts))
    counts = {kind: counts[kind] for kind in order if kind in counts}
    return Frame({"run": np.ones(len(times)), axis.name: axis.column(times), **counts}, table.source)


def _around(data: Frame, forecast: Frame) -> Frame:
    """A hub's data go back for years, beside which a few weeks of forecast would be a sliver."""
    days, forecast_days = time_axis(data).values, time_axis(forecast).values
    near = (days >= forecast_days.min() - _DAYS_BEFORE) & (days <= forecast_days.max() + _DAYS_AFTER)
    return data.take(near) if near.any() else data


def _observed(data: TableLike, drawn: Frame) -> Frame:
    """The data to lay over `drawn`, in their last vintage."""
    observations = read_observations(data)
    if observations.targets and "horizon" in drawn and "variable" in drawn:
        forecast = set(as_text(drawn["variable"]).labels)
        if forecast != {"value"} and forecast.isdisjoint(observations.targets):
            raise EpitkError(f"--data has none of the forecast's targets, only {enumerate_names(observations.targets)}")
    table = observations.latest([name for name in observations.table if isinstance(observations.table[name], Text)])
    if "horizon" in drawn and "date" in drawn and "date" in table:
        table = _around(table, drawn)
    first = [name for name in [*observations.targets, observations.value_column] if name and name in table]
    return table.select([*first, *table.without(first)]) if "horizon" in drawn or observations.targets else table


def _shade(text: str, dated: bool, selection: Selection) -> tuple[float, float, str]:
    label, _, span = text.rpartition("=")
    first, dots, last = span.partition("..")
    if not dots:
        raise UsageError(f"--shade takes [LABEL=]FROM..TO, not `{text}`")
    # Plain times can be shaded on a date axis when the table has both.
    counted = dated and not ISO_DATE.search(span) and "time" in selection.table
    shift = time_axis(selection.table).values[0] - math.floor(numbers(selection.table, "time")[0]) if counted else 0
    axis = Axis(np.zeros(0), dated and not counted)
    start = axis.locate(first, "--shade") + shift if first.strip() else -math.inf
    end = axis.locate(last, "--shade") + shift if last.strip() else math.inf
    return start, end, label


def _inches(size: str | None, dpi: float | None) -> tuple[float, float] | None:
    match = re.fullmatch(r"(\d+(?:\.\d+)?)x(\d+(?:\.\d+)?)", size or "7x4", re.ASCII)
    if not match or not all(1 <= float(side) <= 60 for side in match.groups()) or not 20 <= (dpi or 150) <= 600:
        raise UsageError("--size takes WIDTHxHEIGHT in inches, from 1 to 60, and --dpi lies between 20 and 600")
    return (float(match[1]), float(match[2])) if size else None


def plot(
    table: TableLike,
    output: str | os.PathLike[str] | None = None,
    *,
    kind: str | None = None,
    columns: str | Sequence[str] = (),
    x: str | None = None,
    by: str | Sequence[str] = (),
    facet: str | Sequence[str] = (),
    data: TableLike = None,
    shade: str | Sequence[str] = (),
    log_x: bool = False,
    log_y: bool = False,
    title: str | None = None,
    xlabel: str | None = None,
    ylabel: str | None = None,
    size: str | None = None,
    dpi: float | None = None,
    format: str | None = None,
    colour: bool = False,
) -> bytes:
    """Draw `table`, or for the kind `diagram` a model.

    Returns
    -------
    bytes
        The picture, which is also written to any `output`. It is a PNG unless `format` or the extension differs.

    Examples
    --------
    >>> import epitk
    >>> result = epitk.plot(epitk.solve("sir"), columns="I", format="svg", title="An outbreak")
    >>> b"<svg" in result and b"An outbreak" in result
    True
    """
    format = format or os.path.splitext(output or "")[1][1:].lower().replace("txt", "text") or "png"
    choose("the picture's format", format, FORMATS)
    inches = _inches(size, dpi)
    if kind == "diagram":
        model = load_model(table)
        scene = diagram(model)
    else:
        frame = _tallied(read_forecasts(table))
        read = real_time.counts_so_far if kind in (None, "nowcast") and is_nowcast(frame) else _observed
        observed = None if data is None else read(data, frame)
        strata = find_strata(frame, observed)
        selection = Selection(
            table=frame,
            columns=split_names(columns),
            by=split_names(by),
            facet=split_names(facet),
            x=x,
            data=observed,
            strata=strata,
        )
        with np.errstate(all="ignore"):
            scene = KINDS[choose("the kind", kind or usual_kind(selection, format), [*KINDS, "diagram"])](selection)
        if not scene.panels:
            raise EpitkError(f"{frame.source} has nothing to draw")
        for panel in scene.panels:
            panel.shades = [
                _shade(text, panel.dates, selection) for text in ([shade] if isinstance(shade, str) else shade)
            ]
    if scene.frames != (format == "gif") and format != "text":
        raise UsageError("an animation of the automaton's grid, and nothing else, is written as .gif")
    panels = [
        replace(
            p,
            xlabel=p.xlabel if xlabel is None else xlabel,
            ylabel=p.ylabel if ylabel is None else ylabel,
            log_x=p.log_x or (log_x and not p.dates),
            log_y=p.log_y or (log_y and not p.rows),
        )
        for p in scene.panels
    ]
    scene = replace(scene, panels=panels, title=title or "")
    if format != "text":
        from epitk.plots.figure import render

        picture = render(scene, format, inches, dpi)
    elif kind == "diagram":
        picture = "\n".join([*describe_flows(model), ""]).encode()
    else:
        import shutil

        from epitk.plots.terminal import render_text

        picture = render_text(scene, *shutil.get_terminal_size(), colour).encode(errors="replace")
    if output is not None:
        try:
            with atomic_file(output) as file:
                file.write(picture)
        except OSError as error:
            raise EpitkError(f"cannot write {output}: {error.strerror}") from None
    return picture
