"""When a model's events happened, as lines across a panel or, where those would crowd it, as a strip above it."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from epitk.plots.scene import Events, Panel
from epitk.summary.hub_forecasts import has_label
from epitk.tables.frame import Frame, Text, as_text, is_number
from epitk.tables.groups import group_index
from epitk.tables.numbers import numbers

PREFIX = "event_"
_NEARLY_ALL = 0.95  # the share of runs from which an event gets a line
_RARE = 0.05  # the share of a stochastic list's rows that a model's event can have
_MOST_LINES = 16  # of one event in one panel


def event_columns(table: Frame) -> list[str]:
    """The columns of runs, or variables of their summary, that count events."""
    if "run" in table:
        named = [name for name in table if name.startswith(PREFIX) and is_number(table[name])]
        counts = {name: np.nan_to_num(numbers(table, name)) for name in named}
        return [name for name, values in counts.items() if (values >= 0).all() and not (values % 1).any()]
    if "variable" in table and "mean" in table and "horizon" not in table:
        return [name for name in as_text(table["variable"]).compact().labels if name.startswith(PREFIX)]
    return []


def _of_runs(rows: Frame, times: np.ndarray, happened: np.ndarray, name: str) -> Events:
    run, firsts = group_index(rows, ["run"])
    moments, place = np.unique(times[happened], return_inverse=True)
    pairs = np.unique(place * len(firsts) + run[happened])  # each run once at each moment
    shares = np.bincount(pairs // len(firsts), minlength=len(moments)) / len(firsts)
    return _by_share(name, moments, shares, shares >= _NEARLY_ALL, "share")


def _of_summary(rows: Frame, times: np.ndarray, name: str, measure: str) -> Events:
    means = np.nan_to_num(numbers(rows, "mean"))
    usual = means >= _NEARLY_ALL
    if measure == "mean":  # a mean of 1 may be a few runs in which it happened many times
        levels = [numbers(rows, level) for level in rows if level[0] == "q" and level[1:2].isdigit()]
        usual &= np.min([means, *levels], axis=0) > 0
    return _by_share(name, times[means > 0], means[means > 0], usual[means > 0], measure)


def _by_share(name: str, times: np.ndarray, shares: np.ndarray, usual: np.ndarray, measure: str) -> Events:
    if usual.all():
        return Events(name, lines=times)
    return Events(name, lines=times[usual], strip=times, heights=shares, measure=measure)


def events_in(rows: Frame, times: np.ndarray, columns: Sequence[str], measure: str) -> list[Events]:
    """`measure` is what the means of a summary are: the `share` of runs with the event, or its `mean` count."""
    if "run" not in rows:
        own = {name: has_label(rows, "variable", [name]) for name in columns}
        return [_of_summary(rows.take(at), times[at], name.removeprefix(PREFIX), measure) for name, at in own.items()]
    return [_of_runs(rows, times, numbers(rows, name) > 0, name.removeprefix(PREFIX)) for name in columns]


def is_list(table: Frame) -> bool:
    """Whether this is what `--emit events` writes."""
    return "run" in table and isinstance(table.columns.get("event"), Text)


def is_deterministic(listed: Frame, compartment: str) -> bool:
    """Such a list has only the model's events. A stochastic one has every step of a flow too, and whole people."""
    return bool((np.nan_to_num(numbers(listed, compartment)) % 1).any())


def among_flows(listed: Frame, values: Sequence[str]) -> list[str]:
    """The model's events in a stochastic list: the rare kinds of row that do not move exactly one person."""
    kinds = as_text(listed["event"]).compact()
    same_run = np.diff(group_index(listed, ["run"])[0]) == 0
    moves_one = np.zeros(len(same_run), bool)
    for name in values:
        moves_one |= np.abs(np.diff(numbers(listed, name))) == 1
    steps, others = (
        np.bincount(kinds.codes[1:][same_run & wanted], minlength=len(kinds.labels))
        for wanted in (moves_one, ~moves_one)
    )
    return [name for k, name in enumerate(kinds.labels) if steps[k] < others[k] <= _RARE * len(listed)]


def with_columns(listed: Frame, names: Sequence[str]) -> Frame:
    """A list of events, with a column for each of these, as a series has."""
    return listed.assign({PREFIX + name: has_label(listed, "event", [name]).astype(float) for name in names})


def _same(one: Events, other: Events) -> bool:
    return all(np.array_equal(getattr(one, part), getattr(other, part)) for part in ("lines", "strip", "heights"))


def merged(groups: Sequence[tuple[str, Sequence[Events]]]) -> list[Events]:
    """A panel's events, from each group's colour and events. Where groups differ, an event takes their colours."""
    found = []
    for versions in zip(*(events for _, events in groups), strict=True):
        if all(_same(versions[0], other) for other in versions):
            own = [versions[0]]
        else:
            own = [replace(events, colour=tint) for events, (tint, _) in zip(versions, groups, strict=True)]
        if sum(len(events.lines) for events in own) > _MOST_LINES:
            own = [_without_lines(events) for events in own]
        found += [events for events in own if len(events.lines) or len(events.strip)]
    return found


def _without_lines(events: Events) -> Events:
    if len(events.strip):
        return replace(events, lines=np.zeros(0))
    return replace(events, lines=np.zeros(0), strip=events.lines, heights=np.ones(len(events.lines)))


def share_scales(panels: Sequence[Panel]) -> None:
    """Gives an event the same look in every panel, and strips whose full height its label explains."""
    every = [events for panel in panels for events in panel.events]
    names = sorted({events.name for events in every})
    looks = {}
    for style, name in enumerate(names):
        own = [events for events in every if events.name == name]
        top = max(events.heights.max(initial=0) for events in own)
        measure = next((events.measure for events in own if events.measure), "")
        words = {"share": f" (tallest: {100 * top:.3g}% of runs)", "mean": f" (tallest: mean {top:.3g})", "": ""}
        looks[name] = (style, name + words[measure], top or 1)
    for panel in panels:
        scaled = []
        for events in panel.events:
            style, label, top = looks[events.name]
            scaled.append(replace(events, style=style, label=label, heights=events.heights / top))
        panel.events = scaled
