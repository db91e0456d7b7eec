"""Draws a scene as text, with Braille dots for lines and blocks for areas."""

import numpy as np

from epitk.plots.scene import BLACK, GREY, Events, Image, Mark, Panel, Scene, colour
from epitk.tables.times import to_dates

_X, _Y = 0, 1  # the axes
# A Braille character has four rows of two dots. Each is a bit, which is added to the code of the blank one.
_BLANK = 0x2800
_DOTS = np.array([[1, 8], [2, 16], [4, 32], [64, 128]])
_MOST_PANELS = 8
_EVENT_LINES = "┊│╎¦"
_HEIGHTS = " ▁▂▃▄▅▆▇█"


def _painted(text: str, tint: str, coloured: bool) -> str:
    if not coloured or tint in (BLACK, ""):  # black is whatever the terminal writes in
        return text
    # The terminal's colours from 16 on are a cube of six levels.
    red, green, blue = (round(int(tint[k : k + 2], 16) / 51) for k in (1, 3, 5))
    return f"\x1b[38;5;{16 + 36 * red + 6 * green + blue}m{text}\x1b[0m"


def _plain(text: str) -> str:
    return "".join(c if c.isprintable() else "?" for c in text)


def _event_glyph(events: Events) -> str:
    return _EVENT_LINES[events.style % len(_EVENT_LINES)]


def _event_key(events: Events) -> str:
    if len(events.lines):
        return _event_glyph(events)
    return "▄" if events.measure else "╵"


def _event_tint(events: Events) -> str:
    return events.colour or GREY  # the pictures' dark colours would be lost on a dark terminal


class _Canvas:
    """Characters, each of which has dots or a fill. `place` turns values into dots from the top left."""

    def __init__(self, panel: Panel, width: int, height: int) -> None:
        self.panel = panel
        self.size = np.array([2 * width - 1, 4 * height - 1])  # the last dot on each axis
        self.dots = np.zeros((height, width), int)
        self.fill = np.full((height, width), " ")
        self.tints = np.full((height, width), "", object)
        xs: list = [values for mark in panel.marks for values in (mark.x, mark.right) if values is not None]
        ys: list = [values for mark in panel.marks for values in (mark.y, mark.top) if values is not None]
        if any(mark.kind == "bars" for mark in panel.marks):
            ys.append([0])
        if panel.level is not None:
            (xs if panel.rows else ys).append([panel.level])
        self.limits = [self._range(xs, _X), (height - 0.5, -0.5) if panel.rows else self._range(ys, _Y)]

    def _scaled(self, values: np.ndarray, axis: int) -> np.ndarray:
        return np.log(values) if (self.panel.log_x, self.panel.log_y)[axis] else values

    def _range(self, arrays: list, axis: int) -> tuple[float, float]:
        values = self._scaled(np.concatenate([np.zeros(0), *arrays]), axis)
        values = values[np.isfinite(values)]
        low, high = (values.min(), values.max()) if len(values) else (0, 1)
        return low, high if high > low else low + 1

    def place(self, values: np.ndarray, axis: int) -> np.ndarray:
        low, high = self.limits[axis]
        share = (self._scaled(np.asarray(values, float), axis) - low) / (high - low)
        return (1 - share if axis == _Y else share) * self.size[axis]

    def tick(self, share: float, axis: int) -> str:
        low, high = self.limits[axis]
        value = low + share * (high - low)
        value = np.exp(value) if (self.panel.log_x, self.panel.log_y)[axis] else value
        if self.panel.dates and axis == _X:
            return str(to_dates(np.array(value)))
        return f"{value:.4g}" if abs(value) < 1e4 else f"{value:.0f}"

    def dot(self, x: np.ndarray, y: np.ndarray, tint: str) -> None:
        known = np.isfinite(x) & np.isfinite(y)
        x, y = (np.clip(v[known].round(), 0, size).astype(int) for v, size in zip((x, y), self.size, strict=True))
        np.bitwise_or.at(self.dots, (y // 4, x // 2), _DOTS[y % 4, x % 2])
        self.tints[y // 4, x // 2] = tint

    def area(self, x: np.ndarray, top: np.ndarray, bottom: np.ndarray, glyph: str, tint: str, reach: float) -> None:
        """A column at each `x`, which goes `reach` dots to each side."""
        bottom = np.nan_to_num(bottom, nan=self.size[_Y], posinf=self.size[_Y])
        for middle, start, end in zip(x, top, bottom, strict=True):
            if np.isfinite(middle + start) and abs(end - start) >= 1:
                rows = slice(int(max(0, min(start, end) + 2)) // 4, int(max(start, end)) // 4 + 1)
                columns = slice(int(max(0, middle - reach)) // 2, int(middle + reach) // 2 + 1)
                self.fill[rows, columns] = glyph
                self.tints[rows, columns] = tint

    def level_line(self, level: float) -> None:
        """Dotted. It is upright where the values go across."""
        of_values, other = (_X, _Y) if self.panel.rows else (_Y, _X)
        along = np.arange(0, self.size[other], 4.0)
        at = self.place(np.full(len(along), level), of_values)
        x, y = (at, along) if self.panel.rows else (along, at)
        self.dot(x, y, GREY)

    def _cells_across(self, times: np.ndarray) -> np.ndarray:
        return np.clip(np.nan_to_num(self.place(times, _X)).round(), 0, self.size[_X]).astype(int) // 2

    def event_lines(self, events: Events) -> None:
        """Behind the curves and the data's points."""
        for column in self._cells_across(events.lines):
            free = (self.dots[:, column] == 0) & (self.fill[:, column] != "●")
            self.fill[free, column], self.tints[free, column] = _event_glyph(events), _event_tint(events)

    def event_strip(self, events: Events) -> str:
        levels = np.zeros(self.dots.shape[1], int)
        np.maximum.at(levels, self._cells_across(events.strip), np.ceil(events.heights * 8).astype(int))
        return "".join(_HEIGHTS[level] if events.measure else " ╵"[bool(level)] for level in levels)

    def draw(self, mark: Mark) -> None:
        x, y = self.place(mark.x, _X), self.place(mark.y, _Y)
        steps = np.linspace(0, 1, int(np.clip(20_000 // max(len(x), 1), 1, 200)))[:, None]  # along each segment
        if mark.kind == "line" and len(x) > 1:
            self.dot(x[:-1] + steps * np.diff(x), y[:-1] + steps * np.diff(y), mark.colour)
        elif mark.kind == "range" and mark.right is not None:
            self.dot(x + steps * (self.place(mark.right, _X) - x), y + 0 * steps, mark.colour)
        elif mark.kind == "band" and mark.top is not None:
            across = np.arange(np.ceil(x.min()), x.max())
            top, bottom = (np.interp(across, x, edge) for edge in (self.place(mark.top, _Y), y))
            self.area(across, top, bottom, "░", mark.colour, reach=0)
        elif mark.kind == "bars":
            self.area(x, y, self.place(0 * y, _Y), "█", mark.colour, reach=max(0, np.diff(x).min(initial=12) / 2 - 2))
        elif len(x) < 300:
            known = np.isfinite(x + y)
            cells = y[known].round().astype(int) // 4, x[known].round().astype(int) // 2
            self.dots[cells], self.fill[cells], self.tints[cells] = 0, "●", mark.colour
        else:
            self.dot(x, y, mark.colour)


def _image_lines(image: Image, width: int, height: int, coloured: bool) -> list[str]:
    values = image.values if image.states else image.values[::-1]
    rows, columns = (
        np.linspace(0, n - 1, size).round().astype(int)
        for n, size in zip(values.shape, (height, min(width, 2 * height)), strict=True)
    )
    if image.states:
        looks = [
            (glyph, GREY if tint == "#ECECEC" else tint, name)
            for glyph, (name, tint) in zip("·█▒x", image.states, strict=True)
        ]
        codes = values
    else:
        levels = np.linspace(np.nanmin(values), np.nanmax(values), 5)
        looks = [(glyph, colour(2 * k, 9), f"{levels[k]:.4g}") for k, glyph in enumerate("·░▒▓█")]
        codes = np.nan_to_num((values - levels[0]) / (levels[1] - levels[0])).round().astype(int)
        codes[np.isnan(values)] = len(looks)
    cells = [*(_painted(glyph, tint, coloured) for glyph, tint, _ in looks), " "]
    lines = ["".join(cells[code] for code in row) for row in codes[rows][:, columns]]
    return [
        *lines,
        f"{_plain(image.label)}  "
        + "  ".join(f"{_painted(glyph, tint, coloured)} {name}" for glyph, tint, name in looks),
    ]


def _panel_lines(panel: Panel, width: int, height: int, coloured: bool) -> list[str]:
    heading = [_plain(": ".join(filter(None, [panel.title, panel.ylabel])))]
    if panel.image:
        return [*heading, *_image_lines(panel.image, width, height, coloured), _plain(panel.xlabel)]
    margin = min(24, max([8, *map(len, panel.rows), *(len(e.name) for e in panel.events if len(e.strip))]))
    height = len(panel.rows) or height
    canvas = _Canvas(panel, max(10, width - margin - 3), height)
    if panel.level is not None:
        canvas.level_line(panel.level)
    for mark in panel.marks:
        canvas.draw(mark)
    lines = heading
    for events in panel.events:
        canvas.event_lines(events)
        if len(events.strip):
            strip = _painted(canvas.event_strip(events), _event_tint(events), coloured)
            lines.append(f"{_plain(events.name)[:margin]:>{margin}} │{strip}")
    for k in range(height):
        ticked = k in (0, height // 2, height - 1)
        label = _plain(panel.rows[k][:margin]) if panel.rows else canvas.tick(1 - k / (height - 1), _Y) * ticked
        glyphs = [
            chr(_BLANK + d) if d and fill != "●" else fill
            for d, fill in zip(canvas.dots[k], canvas.fill[k], strict=True)
        ]
        lines.append(
            f"{label:>{margin}} ┤"
            + "".join(_painted(g, t, coloured) for g, t in zip(glyphs, canvas.tints[k], strict=True))
        )
    left, right = canvas.tick(0, _X), canvas.tick(1, _X)
    room = canvas.dots.shape[1]
    lines.append(f"{'':>{margin}} └" + "─" * room)
    lines.append(f"{'':>{margin}}  {left}{_plain(panel.xlabel):^{max(0, room - len(left) - len(right))}}{right}")
    keys = {
        m.label: _painted({"band": "░", "points": "●", "bars": "█"}.get(m.kind, "━"), m.colour, coloured)
        for m in panel.marks
        if m.label
    }
    event_keys = {events.label: _painted(_event_key(events), GREY, coloured) for events in panel.events}
    for legend in filter(None, (keys, event_keys)):
        lines.append(" " * margin + "  ".join(f"{key} {_plain(label)}" for label, key in legend.items()))
    return lines


def render_text(scene: Scene, width: int, height: int, coloured: bool) -> str:
    panels = [panel for panel in scene.panels if panel.marks or panel.image]
    panels = panels[-1:] if scene.frames else panels
    lines = [_plain(scene.title)] * bool(scene.title)
    with np.errstate(all="ignore"):
        for panel in panels[:_MOST_PANELS]:
            lines += _panel_lines(panel, width, int(np.clip(height // len(panels) - 5, 7, 22)), coloured)
    if len(panels) > _MOST_PANELS:
        lines.append(f"... and {len(panels) - _MOST_PANELS} more panels; -o FILE draws all")
    return "\n".join(line.rstrip() for line in lines) + "\n"
