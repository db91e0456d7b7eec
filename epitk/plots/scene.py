"""A picture as plain data. Each kind of plot builds one, and the image and terminal renderers draw it."""

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass, field

import numpy as np

# Okabe and Ito's colours, which readers with any usual colour blindness can tell apart.
PALETTE = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000", "#8C8C8C")
BLACK, GREY = "#000000", "#8C8C8C"
# Darker than the curves, so that an event is not taken for one of them.
EVENT_COLOURS = ("#332288", "#882255", "#666600", "#225555", "#663300")


@dataclass(frozen=True)
class Mark:
    """`kind` is line, points, bars, band, range, arrow (along x and y) or box (a label there). NaN breaks a line."""

    kind: str
    x: np.ndarray
    y: np.ndarray
    colour: str = PALETTE[0]
    label: str = ""
    _: KW_ONLY
    top: np.ndarray | None = None  # a band goes from `y` up to this
    right: np.ndarray | None = None  # a range goes from `x` along to this
    widths: np.ndarray | None = None  # of bars, unless they are as wide as they are apart
    alpha: float = 1.0
    weight: float = 1.0  # of a line or a point, against the usual


@dataclass(frozen=True)
class Image:
    """Cells centred on `x` and `y`. With `states`, a value is an index into those names and colours."""

    values: np.ndarray
    x: np.ndarray
    y: np.ndarray
    label: str = ""
    states: Sequence[tuple[str, str]] = ()
    is_skewed: bool = False  # then the colours follow the square root


@dataclass(frozen=True)
class Events:
    """One of a model's events: `lines` across the panel, and ticks at the times `strip` in a band above it."""

    name: str
    lines: np.ndarray
    strip: np.ndarray = field(default_factory=lambda: np.zeros(0))
    heights: np.ndarray = field(default_factory=lambda: np.zeros(0))  # of the ticks, up to 1 when drawn
    measure: str = ""  # what the heights are: a `share` of runs, a `mean` count, or all alike
    colour: str = ""  # that of a group, if the groups' events differ
    label: str = ""
    style: int = 0  # which dashes, and which colour if it has none

    @property
    def tint(self) -> str:
        return self.colour or EVENT_COLOURS[self.style % len(EVENT_COLOURS)]


@dataclass
class Panel:
    title: str = ""
    xlabel: str = ""
    ylabel: str = ""
    marks: list[Mark] = field(default_factory=list)
    image: Image | None = None
    dates: bool = False  # x holds days since 1970
    rows: Sequence[str] = ()  # names for y = 0, 1, ..., from the top
    level: float | None = None  # a reference line across the values
    bare: bool = False  # without axes
    log_x: bool = False
    log_y: bool = False
    shades: Sequence[tuple[float, float, str]] = ()  # from, to and a label
    events: Sequence[Events] = ()


@dataclass
class Scene:
    panels: list[Panel]
    columns: int = 0  # of panels; 0 leaves it to their number
    title: str = ""
    frames: bool = False  # the panels follow each other in time
    shares_x: bool = False


def spans_magnitudes(low: float, high: float) -> bool:
    """Whether values from `low` to `high` are better shown on a logarithmic axis."""
    return bool(0 < 20 * low < high)


def colour(index: int, count: int = 1) -> str:
    """From the palette or, for more than it has, along a ramp from dark blue to orange."""
    if count <= len(PALETTE):
        return PALETTE[index]
    stops = np.array([[13, 8, 135], [156, 23, 158], [237, 121, 83], [250, 190, 40]])
    return "#" + "".join(f"{int(np.interp(3 * index / (count - 1), range(4), channel)):02x}" for channel in stops.T)
