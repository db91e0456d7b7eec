"""Making a forecast meet a hub's rules: its target, reference date, horizons, places and values."""

from collections.abc import Mapping, Sequence

import numpy as np

from epitk.errors import EpitkError, UsageError, enumerate_names, log, suggest
from epitk.summary.hub_forecasts import has_label
from epitk.summary.hub_places import location_codes
from epitk.summary.hub_tasks import Hub, Target
from epitk.summary.hubverse import OUTPUT_COLUMNS, row_step, to_hubverse
from epitk.tables.dates import dates
from epitk.tables.frame import Column, Frame, as_text, cell_text, constant
from epitk.tables.groups import count_groups, group_rows
from epitk.tables.numbers import numbers
from epitk.tables.times import Axis, TimeLike, to_days

_DAYS = {"day": 1, "week": 7}
_CALENDAR = Axis(np.zeros(0), dated=True)


def _named_targets(summary: Frame, hub: Hub, name: str | None) -> list[Target]:
    """The target as each of the hub's rounds has it."""
    variables, names = as_text(summary["variable"]).labels, list(dict.fromkeys(t.name for t in hub.targets))
    if len(variables) > 1:
        raise UsageError(f"--tasks writes one target; choose among {enumerate_names(variables)} with --columns")
    if name is None and variables[0] in names:
        name = variables[0]
    elif name is None and len(names) == 1:
        name = names[0]
        log.info("`%s` is written as the hub's target `%s`", variables[0], name)
    elif name is None:
        raise UsageError(f"name the hub's target with --target: {enumerate_names(names)}")
    if name not in names:
        raise UsageError(f"--target: the hub takes no quantiles by date of `{name}`{suggest(name, names, 'only of')}")
    return [target for target in hub.targets if target.name == name]


def _step(target: Target) -> int:
    if target.time_unit not in _DAYS:
        raise EpitkError(f"the horizons of `{target.name}` are in {target.time_unit}s; only days and weeks are known")
    return _DAYS[target.time_unit]


def _round(
    summary: Frame, targets: Sequence[Target], reference: TimeLike | None, first_ends: Mapping[float, float]
) -> tuple[Target, float]:
    """The round that was asked for, or else the one that follows the fitted data."""
    rounds = {
        _CALENDAR.locate(day, "tasks.json"): target
        for target in targets
        for day in target.choices("reference_date").allowed
    }
    if not rounds:
        raise EpitkError("the hub's tasks have no reference_date, origin_date or forecast_date")
    days, step = np.array(sorted(rounds)), _step(targets[0])
    fitted = np.unique(to_days(dates(summary, "reference_date"))) if "reference_date" in summary else np.zeros(0)
    # Where horizon 0 is forecast, the reference date lies beyond the data.
    beyond = "0" in targets[0].choices("horizon").allowed
    if reference is not None:
        day = _CALENDAR.locate(reference, "--reference-date")
        if day not in rounds:
            nearest = _CALENDAR.show(days[np.argmin(np.abs(days - day - 0.25))])  # the later, of two as near
            raise UsageError(f"the hub has no round on {reference}; the nearest is --reference-date {nearest}")
        if len(fitted) and (fitted[-1] + beyond > day or fitted[-1] >= first_ends.get(day, np.inf)):
            log.warning("the fit saw data up to %s, which no forecaster in this round had", _CALENDAR.show(fitted[-1]))
        return rounds[day], day
    if not len(fitted):
        raise UsageError("the runs do not tell where their data ended; give --reference-date")
    earliest = fitted[-1] + beyond
    day = days[min(int(np.searchsorted(days, earliest)), len(days) - 1)]
    if listed := [origin for origin in days if 0 < first_ends.get(origin, np.inf) - fitted[-1] <= step]:
        day = listed[0]
    elif not earliest <= day < earliest + max(step, 7):
        raise UsageError(
            f"the fitted data end on {_CALENDAR.show(fitted[-1])}, and no round of the hub follows within a week; "
            f"the nearest is --reference-date {_CALENDAR.show(day)}"
        )
    log.info("the reference date is %s, the hub's round after the fitted data", _CALENDAR.show(day))
    return rounds[day], day


def _with_horizons(rows: Frame, target: Target, reference: float, first_end: float | None) -> Frame:
    ends = to_days(dates(rows, "target_end_date"))
    steps = (ends - reference) / _step(target) if first_end is None else (ends - first_end) / _step(target) + 1
    if (steps % 1).any():
        if first_end is not None or not has_label(rows, "target_end_date", target.choices("date").allowed).any():
            raise EpitkError(
                f"the forecast's weeks end on days such as {_CALENDAR.show(ends[0])}, and the hub's do not; "
                "simulate by day, and sum with --period mmwr (to Saturdays) or isoweek (to Sundays)"
            )
        log.warning(
            "the hub's weeks do not end on its reference dates, so horizon 1 is taken for the first to end after; "
            "if the hub counts otherwise, list origin_date, horizon and target_end_date in its "
            "supporting-files/forecasting_weeks.csv"
        )
    return rows.assign({"horizon": np.ceil(steps) + 0.0})  # which turns -0 into 0


def _with_codes(rows: Frame, target: Target, hub: Hub) -> Frame:
    if "location" not in rows or not target.column("location"):
        return rows
    places = as_text(rows["location"]).compact()
    codes = location_codes(places.labels, target.choices("location").allowed, hub.path)
    unknown = enumerate_names(place for place, code in zip(places.labels, codes, strict=True) if not code)
    if not any(codes):
        raise EpitkError(
            f"the hub has no code for {unknown}; use its codes, or put its locations.csv beside {hub.path}"
        )
    if unknown:
        log.warning("left out, for the hub has no code for them: %s", unknown)
    rows = rows.assign({"location": places.relabel(codes)})
    return rows.take(~has_label(rows, "location", [""]))


def _task_columns(rows: Frame, target: Target) -> Frame:
    """The hub's columns and no others, in the rows that it allows."""
    ours = {target.column("reference_date"): rows["reference_date"], target.column("date"): rows["target_end_date"]}
    columns: dict[str, Column] = {}
    for name, choices in target.columns.items():
        if name in target.keys or not choices.allowed:
            columns[name] = constant(target.keys.get(name, ""), len(rows))
        elif name in ours or (name in rows and name != "target"):
            columns[name] = ours[name] if name in ours else rows[name]
        elif len(choices.allowed) == 1:
            columns[name] = constant(choices.allowed[0], len(rows))
        else:
            raise EpitkError(
                f"the hub needs a column `{name}` ({enumerate_names(choices.allowed, 4)}); "
                "add it to the runs, and name it with --by"
            )
    table = Frame(columns | rows.select(OUTPUT_COLUMNS).columns)
    for name in sorted(target.columns, key=lambda name: name != "horizon"):
        allowed = has_label(table, name, target.columns[name].allowed or [""])
        others = enumerate_names(as_text(table[name])[~allowed].compact().labels)
        if not allowed.any():
            takes = enumerate_names(target.columns[name].allowed)
            raise EpitkError(f"the forecast has only the {name} {others}, and the hub takes {takes}")
        if others:
            log.info("left out, for the hub does not take them: %s %s", name, others)
        table = table.take(allowed)
    return table


def _check_complete(table: Frame, target: Target) -> None:
    if count_groups(table, list(table.without(["value"]))) < len(table):
        raise EpitkError("several forecasts fall on one task of the hub; keep one window, scenario or name for a place")
    times = [target.column(name) for name in ("horizon", "date")]
    for name, choices in target.columns.items():
        if name in target.keys or name == target.column("reference_date"):
            continue
        series = [other for other in target.columns if other not in (name, *times)]
        for rows in group_rows(table, series) if choices.required else []:
            present = as_text(table[name])[rows].compact().labels
            if absent := [value for value in choices.required if value not in present]:
                advice = "; the runs must cover it, after the fitted data (--until)" * (name in times)
                raise EpitkError(f"the hub requires the {name} {enumerate_names(absent)}{advice}")


def _values(values: np.ndarray, target: Target) -> np.ndarray:
    if target.maximum is not None and values.max() > target.maximum:
        raise EpitkError(
            f"`{target.name}` is at most {target.maximum:g}, and the forecast reaches {values.max():g}; "
            "is it in the hub's units?"
        )
    if target.units and "count" not in target.units.lower():
        log.warning("the hub takes `%s` as %s, and the runs' values are written as they are", target.name, target.units)
    if target.minimum is not None and (low := int((values < target.minimum).sum())):
        log.warning("%d quantiles are raised to the hub's minimum of %g", low, target.minimum)
        values = np.maximum(values, target.minimum)
    if not target.whole:
        return values
    return np.floor(values + 0.5)


def to_submission(summary: Frame, hub: Hub, reference: TimeLike | None, name: str | None, weekly: bool) -> Frame:
    """One round's forecast of one target. Its provenance has the `round_id`, which begins the file's name."""
    if "date" not in summary:
        raise UsageError("--hubverse needs runs with dates; give the simulator a --start date")
    first_ends = hub.first_ends()
    target, day = _round(summary, _named_targets(summary, hub, name), reference, first_ends)
    if (step := row_step(summary, weekly)) != _step(target):
        raise EpitkError(
            f"the runs' rows are {cell_text(step)} days apart, and `{target.name}` goes by the {target.time_unit}; "
            "match them with --period mmwr, or with the simulator's --every"
        )
    rows = to_hubverse(summary, np.array(target.levels), _CALENDAR.show(day), target.name, weekly)
    table = _task_columns(_with_codes(_with_horizons(rows, target, day, first_ends.get(day)), target, hub), target)
    _check_complete(table, target)
    table = table.assign({"value": _values(numbers(table, "value"), target)})
    round_id = _CALENDAR.show(day) if target.round_id in target.columns else target.round_id
    return Frame(table.columns, provenance={"round_id": round_id})
