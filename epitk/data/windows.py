"""The stretches of a series to keep: by date, from a table, or around the day that a condition first holds."""

import math
import re
from dataclasses import dataclass

import numpy as np

from epitk.data.covariates import match_keys, with_location
from epitk.errors import EpitkError, UsageError, enumerate_names, log
from epitk.models.amend import Texts, option_sources
from epitk.models.expression import evaluate, symbols
from epitk.models.parser import parse
from epitk.tables.dates import dates
from epitk.tables.frame import Frame, as_text, cell, is_number
from epitk.tables.groups import Group
from epitk.tables.numbers import numbers
from epitk.tables.read import TableLike, read_frame
from epitk.tables.times import ISO_DATE, Axis, time_axis, to_days


@dataclass(frozen=True)
class Window:
    """Both ends are included."""

    name: str | None
    first: float
    last: float
    relative: bool = False  # to the day of the threshold


_BEFORE_AND_AFTER = [Window("before", -math.inf, -1e-6, relative=True), Window("after", 0, math.inf, relative=True)]


def _parse_window(text: str, axis: Axis, threshold: bool) -> Window:
    name, _, span = text.rpartition("=")
    first, dots, last = (part.strip() for part in span.partition(".."))
    if not dots or not name.strip():
        raise UsageError(f"--window takes NAME=FIRST..LAST, such as before=2020-03-25..2020-03-31, not `{text}`")
    relative = threshold and not ISO_DATE.search(span)
    scale = Axis(axis.values, False) if relative else axis
    ends = [scale.locate(end, "--window") if end else sign * math.inf for end, sign in ((first, -1), (last, 1))]
    if ends[0] > ends[1]:
        raise UsageError(f"--window {text} ends before it starts")
    return Window(name.strip(), ends[0], ends[1], relative)


def _listed_windows(table: Frame, axis: Axis) -> dict[str | None, list[Window]]:
    table = with_location(table.adopt(["start", "end", "from", "to", "until"]))
    table = table.rename({"from": "start", "to": "end", "until": "end"})
    ends = [to_days(dates(table, name)) if axis.dated else numbers(table, name) for name in ("start", "end")]
    places = (
        as_text(match_keys(table, ["location"])["location"]).tolist() if "location" in table else [None] * len(table)
    )
    found: dict[str | None, list[Window]] = {}
    for row, place in enumerate(places):
        first, last = (
            sign * math.inf if np.isnan(end[row]) else end[row] for end, sign in zip(ends, (-1, 1), strict=True)
        )
        window = Window(cell(table["window"], row) if "window" in table else None, first, last)
        if first > last or window.name in [other.name for other in found.get(place, [])]:
            raise EpitkError(
                f"{table.source}, row {row + 1}: the window ends before it starts, or its name is used twice"
            )
        found.setdefault(place, []).append(window)
    return found


class Windows:
    def __init__(self, table: Frame, texts: Texts, listed: TableLike, threshold: str | None, lag: float) -> None:
        self.lag, self.threshold = lag, threshold
        axis = time_axis(table.take([0]))
        self.common = [_parse_window(s.text, axis, bool(threshold)) for s in option_sources("--window", texts, "=")]
        if len({window.name for window in self.common}) < len(self.common):
            raise UsageError("--window: each window needs a name of its own")
        if listed is not None and (self.common or threshold):
            raise UsageError("--windows gives each location's windows, so it goes without --window and --threshold")
        if lag and not threshold:
            raise UsageError("--lag goes with --threshold")
        self.listed = None if listed is None else _listed_windows(read_frame(listed), axis)
        self.condition = None
        if threshold:
            (source,) = option_sources("--threshold", threshold)
            self.condition = parse(source)
            numeric = [name for name in table if is_number(table[name])]
            source.check_names([self.condition], list(table), f"; there are {enumerate_names(numeric)}")
            if not re.search("[<>=]", threshold):
                raise source.fault("expected a condition, such as stringency_index >= 70")
            self.common = self.common or _BEFORE_AND_AFTER
        every = [*self.common, *(window for found in (self.listed or {}).values() for window in found)]
        if "window" in table and any(window.name is not None for window in every):
            raise UsageError("the table has windows already; cut them from the whole series instead")

    def of(self, group: Group, axis: Axis) -> list[Window]:
        """Empty for a place that is not listed, or where the condition never holds."""
        if self.listed is not None:
            keyed = None not in self.listed and "location" in group.rows
            place = cell(match_keys(group.rows.take([0]), ["location"])["location"], 0) if keyed else None
            if place is None and None not in self.listed:
                raise UsageError("--windows lists locations, and the table has none")
            return self.listed.get(place, [])
        if self.condition is None:
            return self.common or [Window(None, -math.inf, math.inf)]
        columns = {name: numbers(group.rows, name) for name in symbols(self.condition)}
        holds = (evaluate([self.condition], columns)[0] != 0) & ~np.isnan([axis.values, *columns.values()]).any(axis=0)
        if not holds.any():
            return []
        day = axis.values[np.argmax(holds)]
        log.info("%s%s first holds on %s", group.prefix, self.threshold, axis.show(day))
        zero = day + self.lag
        return [Window(own.name, own.first + zero, own.last + zero) if own.relative else own for own in self.common]
