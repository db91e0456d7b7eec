"""Draws a scene with Matplotlib, without a display. The same scene always gives the same bytes."""

import io
import math
import warnings
from collections.abc import Sequence
from typing import Any

import matplotlib.dates
import matplotlib.lines
import matplotlib.style
import numpy as np
from matplotlib.colors import ListedColormap, PowerNorm
from matplotlib.figure import Figure
from matplotlib.patches import Patch
from matplotlib.ticker import FuncFormatter, LogLocator, MaxNLocator, NullFormatter

from epitk.plots.scene import GREY, Events, Image, Mark, Panel, Scene

_STYLE = {
    "text.parse_math": False,  # a dollar sign is a dollar sign
    "svg.hashsalt": "epitk",
    "svg.fonttype": "none",
    "pdf.fonttype": 42,
    "font.size": 9.5,
    "axes.titlesize": 10,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.axisbelow": True,
    "grid.color": "#E6E6E6",
    "legend.frameon": False,
    "figure.constrained_layout.h_pad": 0.07,
    "figure.constrained_layout.w_pad": 0.09,
    "agg.path.chunksize": 20_000,
}
_MOST_BARS = 120  # more are drawn as one area, without gaps
_MOST_CELLS = 2000  # along a side of a grid; a larger one is thinned
_DASHES = ((0, (5, 2)), (0, (1, 1.5)), (0, (6, 2, 1, 2)), (0, (2.5, 2.5)))
_NO_DATES = {"png": {"Software": None}, "svg": {"Date": None}, "pdf": {"CreationDate": None}}


def _number(value: float, _: Any = None) -> str:
    return f"{value:,.0f}" if 1000 <= abs(value) < 1e9 and value % 1 == 0 else f"{value:.6g}"


def _look(mark: Mark) -> dict[str, Any]:
    return {"color": mark.colour, "alpha": mark.alpha}


def _draw_bars(axes: Any, mark: Mark) -> None:
    x, y = mark.x, mark.y
    apart = float(np.diff(x).min()) if len(x) > 1 else 1.0
    width = apart if mark.widths is None else mark.widths
    if len(x) <= _MOST_BARS:
        axes.bar(x, y, 0.88 * width, linewidth=0, **_look(mark))
    else:
        edges = np.ravel([x - width / 2, x + width / 2], "F")
        axes.fill_between(edges, np.repeat(y, 2), linewidth=0, **_look(mark))
        axes.collections[-1].sticky_edges.y.append(0)  # so that the axis starts at 0, as it does under bars


def _draw_arrow(axes: Any, mark: Mark) -> None:
    """Its label stands beside an upright one, and otherwise on the outside of its bend."""
    x, y, middle = mark.x, mark.y, len(mark.x) // 2
    axes.plot(x[:-1], y[:-1], linewidth=1.1, **_look(mark))
    head = {"arrowstyle": "-|>", "shrinkA": 0, "shrinkB": 0, "mutation_scale": 14, **_look(mark)}
    axes.annotate("", (x[-1], y[-1]), (x[-3], y[-3]), arrowprops=head)
    clearance = 0.05 + 0.2 * min(1, abs(y[-1] - y[0]) * 2)  # a steep arrow needs more
    if np.ptp(x) < 0.1:
        axes.text(x[middle] + 0.07, y[middle], mark.label, fontsize=8.5, ha="left", va="center")
    elif y[middle] >= y[0] - 0.05:
        axes.text(x[middle], y[middle] + clearance, mark.label, fontsize=8.5, ha="center", va="bottom")
    else:
        axes.text(x[middle], y[middle] - clearance, mark.label, fontsize=8.5, ha="center", va="top")
    axes.update_datalim([(x[0], y.max() + 0.25), (x[0], y.min() - 0.2)])


def _draw_box(axes: Any, mark: Mark) -> None:
    x, y = mark.x, mark.y
    box = {"boxstyle": "round,pad=0.55", "facecolor": mark.colour, "linewidth": 0}
    axes.text(x[0], y[0], mark.label, ha="center", va="center", color="white", fontsize=13, weight="bold", bbox=box)
    axes.plot(x + np.array([-0.5, 0.5]), y + np.array([-0.5, 0.5]), alpha=0)  # text alone makes no room for itself
    axes.set_aspect("equal")


def _draw_mark(axes: Any, mark: Mark) -> None:
    x, y, look = mark.x, mark.y, _look(mark)
    if mark.kind == "line":  # run by run, so that overlaps darken
        pieces = np.split(np.arange(len(x)), np.flatnonzero(np.isnan(x)))
        for rows in pieces:
            axes.plot(x[rows], y[rows], linewidth=1.7 * mark.weight, marker="." * (len(x) == 1), **look)
    elif mark.kind == "points":
        axes.plot(x, y, "o", markersize=4.2 * mark.weight**0.75, markeredgewidth=0, rasterized=len(x) > 5000, **look)
    elif mark.kind == "band":
        axes.fill_between(x, y, mark.top, linewidth=0, **look)
    elif mark.kind == "range":
        axes.hlines(y, x, mark.right, linewidth=1.5 * mark.weight, **look)
    else:
        {"bars": _draw_bars, "arrow": _draw_arrow, "box": _draw_box}[mark.kind](axes, mark)


def _draw_image(figure: Any, axes: Any, image: Image) -> None:
    if image.states:
        colours = ListedColormap([tint for _, tint in image.states])
        down, across = (math.ceil(side / _MOST_CELLS) for side in image.values.shape)
        thinned = image.values[::down, ::across]
        axes.imshow(thinned, cmap=colours, vmin=-0.5, vmax=len(image.states) - 0.5, interpolation="nearest")
    else:
        look = {"cmap": "viridis", "norm": PowerNorm(0.5) if image.is_skewed else None}
        mesh = axes.pcolormesh(image.x, image.y, image.values, shading="nearest", rasterized=True, **look)
        figure.colorbar(mesh, ax=axes, label=image.label, format=FuncFormatter(_number))


def _event_look(events: Events) -> dict[str, Any]:
    return {"color": events.tint, "linewidth": 0.9, "linestyle": _DASHES[events.style % len(_DASHES)]}


def _make_room_above(axes: Any, floor: float) -> None:
    """Squeezes the curves and their axis into the lower part of the panel, a share `floor` of its height."""
    bottom, top = axes.get_ylim()
    for minor in (False, True):
        axes.set_yticks([tick for tick in axes.get_yticks(minor=minor) if bottom <= tick <= top], minor=minor)
    axes.spines["left"].set_bounds(bottom, top)
    scale = axes.yaxis.get_transform()
    low, high = scale.transform([bottom, top])
    axes.set_ylim(scale.inverted().transform([low, low + (high - low) / floor]))


def _draw_events(axes: Any, every: Sequence[Events]) -> None:
    """Each strip has a band of its own, in room that is made above the curves."""
    strips = list(dict.fromkeys(events.name for events in every if len(events.strip)))
    band = min(0.08, 0.4 / max(1, len(strips)))  # as a share of the panel's height
    floor = 1 - band * len(strips)
    if strips:
        _make_room_above(axes, floor)
    up_the_panel = axes.get_xaxis_transform()
    for events in every:
        for time in events.lines:
            axes.axvline(time, ymax=floor, zorder=1.5, **_event_look(events))
        if len(events.strip):
            base = 1 - band * (strips.index(events.name) + 1)
            tops = base + 0.8 * band * events.heights
            look = {"color": events.tint, "alpha": 0.6 if events.colour else 0.9, "linewidth": 1.1}
            axes.vlines(events.strip, base, tops, transform=up_the_panel, **look)
    for k, name in enumerate(strips):
        base = 1 - band * (k + 1)
        axes.plot([0, 1], [base, base], transform=axes.transAxes, color=GREY, linewidth=0.4)
        axes.text(1.005, base, name, transform=axes.transAxes, fontsize=7, va="bottom")


def _event_key(events: Events, has_lines: bool) -> Any:
    look = _event_look(events)
    if events.colour:  # it has several in the picture, which the groups' keys explain
        look["color"] = "#444444"
    if not has_lines:
        look |= {"linestyle": "", "marker": "|", "markersize": 8}
    return matplotlib.lines.Line2D([], [], **look)


def _scale(axis: Any, logarithmic: bool, values: list[np.ndarray]) -> None:
    if logarithmic:
        low, high = axis.get_view_interval()
        axis.set_major_locator(LogLocator(subs=(1, 2, 5) if high < 300 * low else (1,)))
        axis.set_minor_formatter(NullFormatter())
        if high < 4 * low:
            axis.set_major_locator(MaxNLocator(5))
    else:
        whole = bool(values) and not any((np.nan_to_num(v, posinf=0, neginf=0) % 1).any() for v in values)
        axis.set_major_locator(MaxNLocator(7, steps=[1, 2, 5, 10], integer=whole))

    def label(value: float, _: Any) -> str:
        is_rounding_error = not logarithmic and abs(value) <= 1e-12 * np.ptp(axis.get_view_interval())
        return _number(0 if is_rounding_error else value)

    axis.set_major_formatter(FuncFormatter(label))


def _draw_panel(figure: Any, axes: Any, panel: Panel) -> None:
    axes.set(title=panel.title, xlabel=panel.xlabel, ylabel=panel.ylabel)
    axes.set(xscale="log" if panel.log_x else "linear", yscale="log" if panel.log_y else "linear")
    if panel.image:
        _draw_image(figure, axes, panel.image)
    for mark in panel.marks:
        _draw_mark(axes, mark)
    if panel.bare:
        axes.set_axis_off()
        return
    if panel.level is not None:
        (axes.axvline if panel.rows else axes.axhline)(panel.level, color="#444444", linewidth=0.9, linestyle="--")
    limits = axes.get_xlim()
    for start, end, _ in panel.shades:
        axes.axvspan(max(start, limits[0]), min(end, limits[1]), color=GREY, alpha=0.18, linewidth=0, zorder=0)
    axes.set_xlim(limits)
    _scale(axes.xaxis, panel.log_x, [mark.x for mark in panel.marks])
    _scale(axes.yaxis, panel.log_y, [mark.y for mark in panel.marks])
    _draw_events(axes, panel.events)  # after the ticks are chosen, which stop short of the strips
    if panel.xlabel == "time" and limits[0] > 1000 and limits[1] < 3000:  # years, which have no comma
        axes.xaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:.10g}"))
    if panel.dates:
        locator = matplotlib.dates.AutoDateLocator(minticks=3, maxticks=7)
        axes.xaxis.set(major_locator=locator, major_formatter=matplotlib.dates.ConciseDateFormatter(locator))
    if panel.rows:
        axes.set_yticks(range(len(panel.rows)), panel.rows)
        axes.set_ylim(len(panel.rows) - 0.4, -0.6)
        axes.tick_params(axis="y", length=0)
    if not panel.image:
        axes.grid(axis="both" if panel.rows else "y")


def _legend(figure: Any, panels: list[Panel], width: float) -> None:
    entries: dict[str, Any] = {}
    for panel in panels:
        bands = 0
        for mark in panel.marks:
            bands += mark.kind == "band"
            if mark.label and mark.kind in ("band", "bars"):
                entries.setdefault(
                    mark.label, Patch(color=mark.colour, alpha=min(1, mark.alpha * max(1, bands)), linewidth=0)
                )
            elif mark.label and mark.kind in ("line", "points"):
                style: dict[str, Any] = (
                    {"marker": "o", "linestyle": "", "markersize": 4.5} if mark.kind == "points" else {}
                )
                entries.setdefault(mark.label, matplotlib.lines.Line2D([], [], color=mark.colour, **style))
        entries |= {
            f"{label} (shaded)": Patch(color=GREY, alpha=0.18, linewidth=0) for _, _, label in panel.shades if label
        }
        entries |= {
            name: Patch(facecolor=tint, edgecolor=GREY) for name, tint in (panel.image.states if panel.image else ())
        }
    named = set(entries)
    every = [events for panel in panels for events in panel.events]
    lined = {events.name for events in every if len(events.lines)}
    for events in every:
        label = events.label + " (event)" * (events.label in named)
        entries.setdefault(label, _event_key(events, events.name in lined))
    if entries:
        needs = [0.65 + 0.075 * len(label) for label in entries]  # inches
        across = len(needs) if sum(needs) < width else max(1, int(width / max(needs)))
        figure.legend(entries.values(), entries, loc="outside lower center", ncols=min(across, len(entries)))


def _panels_across(scene: Scene, count: int) -> int:
    if scene.columns:
        return min(count, scene.columns)
    if count in (2, 4):
        return 2
    return min(count, 3 if count <= 12 else 5)


def _panel_size(first: Panel, columns: int, rows: int) -> tuple[float, float]:
    """In inches. All are as large as the first."""
    is_alone = columns == rows == 1
    width = {1: 7.0, 2: 4.6}.get(columns, 3.4)
    if first.rows:
        return width, 0.7 + (0.3 if len(first.rows) > 6 else 0.42) * len(first.rows)
    if first.image and first.image.states:
        return (4.6, 4.6) if is_alone else (2.7, 2.7)
    if first.bare and first.marks:  # a diagram
        across, up = (np.ptp(np.concatenate([getattr(mark, side) for mark in first.marks])) for side in "xy")
        return 1.3 + across, 1.3 + up
    if is_alone:
        return width, 4.2
    if columns > 2:
        return width, 2.7
    return width, 3.1 if rows < 3 else 2.2


def _figure(scene: Scene, panels: list[Panel], size: tuple[float, float] | None) -> Figure:
    columns = _panels_across(scene, len(panels))
    rows = math.ceil(len(panels) / columns)
    width, height = _panel_size(panels[0], columns, rows)
    size = size or (width * columns, height * rows + 0.35)
    figure = Figure(size, layout="constrained")
    for k, panel in enumerate(panels):
        _draw_panel(figure, figure.add_subplot(rows, columns, k + 1), panel)
    if scene.shares_x:
        limits = np.array([axes.get_xlim() for axes in figure.axes])
        for axes in figure.axes:
            axes.set_xlim(limits.min(), limits.max())
    _legend(figure, panels, size[0])
    if scene.title:
        figure.suptitle(scene.title, fontsize=12)
    return figure


def _animate(scene: Scene, size: tuple[float, float] | None, dpi: float, file: io.BytesIO) -> None:
    import PIL.Image
    from matplotlib.backends.backend_agg import FigureCanvasAgg

    figure, frames = _figure(scene, scene.panels[:1], size), []
    figure.set_dpi(dpi)
    canvas, axes = FigureCanvasAgg(figure), figure.axes[0]
    for panel in scene.panels:
        assert panel.image
        axes.images[0].set_data(panel.image.values)
        axes.set_title(panel.title)
        canvas.draw()
        figure.set_layout_engine("none")
        frames.append(PIL.Image.fromarray(np.array(canvas.buffer_rgba())[..., :3]).quantize(32))
    frames[0].save(file, "GIF", save_all=True, append_images=frames[1:], duration=100, loop=0)


def render(scene: Scene, format: str, size: tuple[float, float] | None, dpi: float | None) -> bytes:
    file = io.BytesIO()
    with matplotlib.style.context(["default", _STYLE]), warnings.catch_warnings():
        warnings.simplefilter("ignore")  # such as of a glyph that the font lacks
        if format == "gif":
            _animate(scene, size, dpi or 90, file)
        else:
            _figure(scene, scene.panels, size).savefig(file, format=format, dpi=dpi or 150, metadata=_NO_DATES[format])
    return file.getvalue()
