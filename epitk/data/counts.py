"""Cleans the counts of one regular series, and derives the columns that follow from them."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from epitk.data import repairs
from epitk.data.audit import Audit
from epitk.data.roles import CountSeries
from epitk.errors import choose, positive
from epitk.tables.frame import Frame, cell_text
from epitk.tables.numbers import numbers
from epitk.tables.times import time_axis

# Cases this many days old have long ended, so if none has recovered, recoveries are not reported.
_ILLNESS_DAYS, _SOME_CASES = 35, 20


@dataclass(frozen=True)
class Rules:
    negative: str = "earlier"
    gaps: str = "missing"
    zeros: bool = False
    backlogs: bool = False
    smooth: int | None = None
    per: float | None = None

    def __post_init__(self) -> None:
        choose("--negative", self.negative, ("earlier", "keep", "average", "missing"))
        choose("--gaps", self.gaps, ("missing", "spread", "zero"))
        for option, value in (("--smooth", self.smooth), ("--per", self.per)):
            positive(option, 1 if value is None else value)

    def repairs(self, series: CountSeries) -> list[tuple[str, Callable[[np.ndarray], np.ndarray]]]:
        evenly = self.gaps == "spread" and not series.total_is_sum
        steps = [
            (not series.total_is_sum, "no longer reported, made missing", repairs.end_discontinued),
            (self.negative == "earlier", "falling totals taken from earlier days", repairs.take_from_earlier),
            (self.negative == "average", "falling totals replaced by their neighbours' mean", repairs.average_falls),
            (self.gaps == "zero" or evenly, "gaps filled", lambda total: repairs.bridge_gaps(total, evenly)),
            (self.backlogs, "backlogs spread over earlier days", repairs.spread_backlogs),
            (self.zeros, "lone zeros shared with the next day", repairs.fill_lone_zeros),
        ]
        return [(reason, repair) for wanted, reason, repair in steps if wanted]


def _new_counts(total: np.ndarray, series: CountSeries, given: np.ndarray | None, old_total: np.ndarray) -> np.ndarray:
    """Unknown on the first row and after a gap, unless the total is still zero or the table said."""
    known = total == total
    new = np.where(total == 0, 0.0, np.nan)
    new[1:] = np.where(known[:-1], np.diff(total), new[1:])
    if given is not None:
        if series.total_is_sum:
            over_gaps = np.diff(total[known], prepend=np.nan)
            new[known] = np.where(np.isnan(new[known]), over_gaps, new[known])
        # A given count stands where the totals cannot tell, less what a repair took out of its row.
        stated = np.where(given < 0, np.nan, np.clip(given + total - old_total, 0, None))
        new = np.where(np.isnan(new), np.where(np.isnan(old_total), np.where(given < 0, np.nan, given), stated), new)
    return new


def _unreported_recoveries(rows: Frame, recovered: np.ndarray) -> np.ndarray:
    if (recovered > 0).any() or "confirmed" not in rows:
        return recovered
    times = time_axis(rows).values
    old = numbers(rows, "confirmed")[times <= times[-1] - _ILLNESS_DAYS]
    return np.full(len(recovered), np.nan) if (old >= _SOME_CASES).any() else recovered


def repair_counts(rows: Frame, all_series: Sequence[CountSeries], rules: Rules, audit: Audit, first: int) -> Frame:
    """`first` is the first row that will be written."""
    columns = {}
    for series in all_series:
        given = numbers(rows, series.new) if series.new in rows else None
        if series.total in rows:
            total = numbers(rows, series.total)
        else:
            assert given is not None
            total = np.where(given == given, np.nancumsum(given), np.nan)
        original, steps = total, rules.repairs(series)
        if series.total == "recovered":
            steps.insert(0, ("never reported, made missing", lambda values: _unreported_recoveries(rows, values)))
        for reason, repair in steps:
            old, total = total, repair(total)
            if series.total in rows:
                audit.compare(rows, series.total, old, total, reason, first)
            else:
                before, after = (_new_counts(values, series, given, original) for values in (old, total))
                audit.compare(rows, series.new, before, after, reason, first)
        new = _new_counts(total, series, given, original)
        if given is not None and series.total in rows:
            audit.compare(rows, series.new, given, new, "new counts made to agree with their totals", first)
        if rules.negative == "missing":
            old, new = new, np.where(new < 0, np.nan, new)
            audit.compare(rows, series.new, old, new, "falling totals made missing", first)
        columns[series.total], columns[series.new] = total, new
    return rows.assign(columns)


def _trailing_mean(values: np.ndarray, width: int) -> np.ndarray:
    padded = np.r_[np.full(min(width - 1, len(values)), np.nan), values]
    return np.lib.stride_tricks.sliding_window_view(padded, min(width, len(values) + 1)).mean(axis=1)


def derive(rows: Frame, series: Sequence[CountSeries], rules: Rules, audit: Audit, first: int) -> Frame:
    totals, news = [s.total for s in series], [s.new for s in series]
    columns = {name: numbers(rows, name) for name in [*totals, *news]}
    if {"confirmed", "deaths", "recovered"} <= set(totals) and {"new_deaths", "new_recovered"} <= set(news):
        columns["removed"] = columns["deaths"] + columns["recovered"]
        active = columns["confirmed"] - columns["removed"]
        columns["active"] = active if rules.negative == "keep" else np.where(active < 0, np.nan, active)
        audit.compare(rows, "active", active, columns["active"], "more removed than confirmed, made missing", first)
        columns["new_removed"] = columns["new_deaths"] + columns["new_recovered"]
        news.append("new_removed")
    if rules.smooth:
        for name in news:
            smoothed = _trailing_mean(columns[name], rules.smooth)
            if f"{name}_smoothed" in rows:  # a window's first rows were smoothed with days that it no longer has
                smoothed[: rules.smooth - 1] = numbers(rows, f"{name}_smoothed")[: rules.smooth - 1]
            columns[f"{name}_smoothed"] = smoothed
    if rules.per:
        people = numbers(rows, "population", counts=True)
        people = np.where(people > 0, people, np.nan)
        columns |= {
            f"{name}_per_{cell_text(float(rules.per))}": values * rules.per / people for name, values in columns.items()
        }
    return rows.assign(columns)
