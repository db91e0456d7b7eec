"""Cleans the counts of one regular series, and derives the columns that follow from them."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from epitk.data import repairs
from epitk.data.audit import Audit
from epitk.data.reading.behaviour import FEW_FALLS, LITTLE_LOST, Behaviour
from epitk.data.reading.description import CountSeries, option
from epitk.errors import choose, enumerate_names, positive
from epitk.tables.frame import Frame, cell_text
from epitk.tables.numbers import numbers
from epitk.tables.times import time_axis

# Cases this many days old have long ended, so if none has recovered, recoveries are not reported.
_ILLNESS_DAYS, _SOME_CASES = 35, 20
_MUCH_LOST = 0.3  # of a series' sum, beyond which frequent falls are not repaired


@dataclass(frozen=True)
class Rules:
    negative: str = "earlier"
    gaps: str = "missing"
    zeros: bool = False
    backlogs: bool = False
    smooth: int | None = None
    per: float | None = None

    def __post_init__(self) -> None:
        choose("--negative", self.negative, ("earlier", "keep", "average", "missing", "restart"))
        choose("--gaps", self.gaps, ("missing", "spread", "zero", "interpolate"))
        for name, value in (("--smooth", self.smooth), ("--per", self.per)):
            positive(name, 1 if value is None else value)

    def repairs(self, series: CountSeries) -> list[tuple[str, Callable[[np.ndarray], np.ndarray]]]:
        evenly = self.gaps in ("spread", "interpolate") and not series.total_is_sum
        steps = [
            (not series.total_is_sum, "no longer reported, made missing", repairs.end_discontinued),
            (self.negative == "restart", "totals that start again carried on", repairs.carry_over_restarts),
            (
                self.negative in ("earlier", "restart"),
                "falling totals taken from earlier days",
                repairs.take_from_earlier,
            ),
            (self.negative == "average", "falling totals replaced by their neighbours' mean", repairs.average_falls),
            (self.gaps == "zero" or evenly, "gaps filled", lambda total: repairs.bridge_gaps(total, evenly)),
            (self.backlogs, "backlogs spread over earlier days", repairs.spread_backlogs),
            (self.zeros, "lone zeros shared with the next day", repairs.fill_lone_zeros),
        ]
        return [(reason, repair) for wanted, reason, repair in steps if wanted]


def _new_counts(total: np.ndarray, series: CountSeries, given: np.ndarray | None, old_total: np.ndarray) -> np.ndarray:
    """Unknown on the first row and after a gap, unless the total is still zero or the table said."""
    known = ~np.isnan(total)
    new = np.where(total == 0, 0.0, np.nan)
    new[1:] = np.where(known[:-1], np.diff(total), new[1:])
    if given is not None:
        if series.total_is_sum:
            over_gaps = np.diff(total[known], prepend=np.nan)
            new[known] = np.where(np.isnan(new[known]), over_gaps, new[known])
        # A given count stands where the totals cannot tell, less what a repair took out of its row.
        stated = np.where(np.isnan(old_total), given, np.clip(given + total - old_total, 0, None))
        stated[given < 0] = np.nan
        new = np.where(np.isnan(new), stated, new)
    return new


def _unreported_recoveries(rows: Frame, recovered: np.ndarray) -> np.ndarray:
    if (recovered > 0).any() or "confirmed" not in rows:
        return recovered
    times = time_axis(rows).values
    old = numbers(rows, "confirmed")[times <= times[-1] - _ILLNESS_DAYS]
    return np.full(len(recovered), np.nan) if (old >= _SOME_CASES).any() else recovered


def _is_beyond_repair(rows: Frame, series: CountSeries, total: np.ndarray, rules: Rules, audit: Audit) -> bool:
    """What is true of a table may not be of each series in it: `Unassigned` empties as its cases find their county."""
    known = total[~np.isnan(total)]
    last = len(known) - int(np.argmax(known[::-1] != 0)) if len(known) else 0  # a last drop to zero is no fall
    steps = known[1:last] - known[: max(last - 1, 0)]
    if rules.negative not in ("earlier", "average") or -steps[steps < 0].sum() <= LITTLE_LOST * known.max(initial=0):
        return False
    moving = Behaviour.of(total)
    name = series.total if series.total in rows else series.new
    if moving.lost <= LITTLE_LOST or np.nanmax(total) < _SOME_CASES:
        return False
    is_often = moving.falling > FEW_FALLS or series.total_is_sum
    if moving.falls >= 3 and is_often and moving.lost > _MUCH_LOST and not series.is_stated:
        stated = option("--cumulative" if series.total in rows else "--new", name)
        audit.warn(
            rows,
            f"`{name}` falls too much to be repaired, so it is left as given and its counterpart is missing",
            f"{stated} repairs it all the same",
        )
        return True
    audit.warn(
        rows, f"repairing the falls in `{name}` takes back over a tenth of its sum", "--negative keep leaves them"
    )
    return False


def _repaired(
    rows: Frame, series: CountSeries, rules: Rules, audit: Audit, first: int
) -> tuple[np.ndarray, np.ndarray]:
    """The total and the new counts."""
    given = numbers(rows, series.new) if series.new in rows else None
    if series.total in rows:
        total = numbers(rows, series.total)
    if given is not None and rules.gaps == "interpolate" and series.total_is_sum:
        old, given = given, repairs.interpolate_counts(given)
        if (np.isnan(old) & ~np.isnan(given)).any():
            audit.compare(rows, series.new, old, given, "gaps filled", first)
            rows = rows.without([series.total])
    if series.total not in rows:
        assert given is not None
        total = np.where(np.isnan(given), np.nan, np.nancumsum(given))
    if _is_beyond_repair(rows, series, total, rules, audit):
        nothing = np.full(len(rows), np.nan)
        return total if series.total in rows else nothing, nothing if given is None else given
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
    return total, new


def repair_counts(rows: Frame, all_series: Sequence[CountSeries], rules: Rules, audit: Audit, first: int) -> Frame:
    """`first` is the first row that will be written."""
    columns = {}
    for series in all_series:
        if series.new_stands:  # each column is repaired as if the other were not there
            total, _ = _repaired(rows.without([series.new]), replace(series, total_is_sum=False), rules, audit, first)
            _, new = _repaired(rows.without([series.total]), replace(series, total_is_sum=True), rules, audit, first)
        else:
            total, new = _repaired(rows, series, rules, audit, first)
        columns[series.total], columns[series.new] = total, new
    return rows.assign(columns)


def _trailing_mean(values: np.ndarray, width: int) -> np.ndarray:
    padded = np.r_[np.full(min(width - 1, len(values)), np.nan), values]
    return np.lib.stride_tricks.sliding_window_view(padded, min(width, len(values) + 1)).mean(axis=1)


def _loses_rises(rows: Frame, series: CountSeries) -> bool:
    """What a total gains across a gap belongs to no row, so sums and fits of the new counts miss it."""
    total, new = numbers(rows, series.total), numbers(rows, series.new)
    known = np.flatnonzero(~np.isnan(total))
    rises = np.diff(total[known])
    lost = rises[np.isnan(new[known[1:]])].sum()
    return bool(lost >= _SOME_CASES and lost > LITTLE_LOST * rises.sum())


def warn_of_lost_rises(fine: Frame, written: Frame, series: Sequence[CountSeries], rules: Rules, audit: Audit) -> None:
    """`written` may be `fine` summed to periods, whose totals can bridge the gaps."""
    if rules.gaps != "missing" or rules.negative == "missing":
        return
    short = [one.new for one in series if np.isnan(numbers(written, one.new)[1:]).any() and _loses_rises(fine, one)]
    if short:
        names = enumerate_names((f"`{name}`" for name in short), 3)
        trouble = f"over a tenth of the counts came during gaps, which leaves empty cells in {names}"
        audit.warn(written, trouble, "--gaps spread shares them among the gaps' rows")


def derive(rows: Frame, series: Sequence[CountSeries], rules: Rules, audit: Audit, first: int) -> Frame:
    """Adds the removed and active cases where the counts give them, then trailing means and rates."""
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
