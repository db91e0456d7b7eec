"""The Hubverse format that forecast hubs take: task columns, then output_type, output_type_id and value."""

import re
from collections.abc import Iterable

import numpy as np

from epitk.errors import EpitkError, UsageError
from epitk.summary.strata import columns_before
from epitk.tables.dates import dates
from epitk.tables.frame import Column, Frame, as_text, cell_text, constant
from epitk.tables.groups import count_groups, group_index
from epitk.tables.numbers import numbers
from epitk.tables.times import Axis, TimeLike, to_dates, to_days

HUB_QUANTILES = (0.01, 0.025, *(k / 20 for k in range(1, 20)), 0.975, 0.99)
OUTPUT_COLUMNS = ("output_type", "output_type_id", "value")
OUR_NAMES = {"origin_date": "reference_date", "forecast_date": "reference_date", "target": "variable"}
OUR_NAMES |= {"target_end_date": "date", "target_date": "date", "scenario_id": "scenario"}


def quantile_name(probability: float) -> str:
    return f"q{cell_text(round(100 * probability, 10))}"


def quantile_levels(names: Iterable[str]) -> dict[str, float]:
    """The columns that `quantile_name` has named, with their probabilities, from the lowest."""
    levels = {name: float(name[1:]) / 100 for name in names if re.fullmatch(r"q\d+(\.\d+)?", name)}
    return dict(sorted(levels.items(), key=lambda item: item[1]))


def with_model_id(table: Frame, model_id: str | None) -> Frame:
    return table if model_id is None else Frame({"model_id": constant(model_id, len(table)), **table.columns})


def _series(summary: Frame) -> np.ndarray:
    """For each row, the number of its group."""
    return group_index(summary, columns_before(summary, "time" if "time" in summary else "date"))[0]


def row_step(summary: Frame, weekly: bool) -> float:
    """The days that a row of the summary covers."""
    gaps = np.diff(to_days(dates(summary, "date")))
    return 7 if weekly else gaps[(np.diff(_series(summary)) == 0) & (gaps > 0)].max(initial=1)


def _is_cut_short(summary: Frame, days: np.ndarray, step: float) -> np.ndarray:
    """For each row, whether it counts only part of a step, as the last of a run may."""
    series = _series(summary)
    begins_day = np.r_[True, (np.diff(series) != 0) | (np.diff(days) != 0)]  # a day has a row for each variable
    is_short = np.r_[False, (np.diff(series[begins_day]) == 0) & (np.diff(days[begins_day]) < step)]
    return is_short[np.cumsum(begins_day) - 1]


def _task_names(summary: Frame, origins: np.ndarray) -> list[str]:
    """Beside the target and the dates. The windows of a back-test say no more than its reference dates."""
    names = [name for name in columns_before(summary, "variable") if name not in ("time", "date", "reference_date")]
    without_window = [name for name in names if name != "window"]
    dated = summary.assign({"reference_date": to_dates(origins)})

    def count(keys: list[str]) -> int:
        return count_groups(dated, [*keys, "reference_date"])

    return without_window if count(without_window) == count(names) else names


def to_hubverse(
    summary: Frame, probabilities: np.ndarray, reference: TimeLike | None, target: str | None, weekly: bool
) -> Frame:
    """The rows after the data that were fitted; or, if the runs do not tell, those from `reference` on."""
    if "date" not in summary or (reference is None and "reference_date" not in summary):
        raise UsageError(
            "--hubverse needs runs with dates, and either --emit observations of a fit or --reference-date"
        )
    days, variable = to_days(dates(summary, "date")), as_text(summary["variable"])
    if target and len(variable.labels) > 1:
        raise UsageError("--target names one variable; choose it with --columns")
    fitted = to_days(dates(summary, "reference_date")) if "reference_date" in summary else None
    if reference is None:
        origins = to_days(dates(summary, "reference_date"))
    else:
        origins = np.full(len(days), Axis(days, True).locate(reference, "--reference-date"))
    step = row_step(summary, weekly)
    is_ahead = days >= origins if fitted is None else days > fitted
    is_known = ~np.isnan(numbers(summary, "mean"))
    kept = np.flatnonzero(is_ahead & is_known & ~_is_cut_short(summary, days, step))
    if not len(kept):
        raise EpitkError("the runs end before the forecast begins; simulate further with --until")
    rows = np.repeat(kept, len(probabilities))
    columns: dict[str, Column] = {
        "reference_date": to_dates(origins[rows]),
        "target": constant(target, len(rows)) if target else variable[rows],
        "horizon": np.ceil((days - origins) / step)[rows],
    }
    for name in _task_names(summary, origins):
        columns["scenario_id" if name == "scenario" else name] = summary[name][rows]
    values = np.column_stack([numbers(summary, quantile_name(p)) for p in probabilities])[kept]
    columns |= {"target_end_date": to_dates(days[rows]), "output_type": constant("quantile", len(rows))}
    return Frame({**columns, "output_type_id": np.tile(probabilities, len(kept)), "value": values.ravel()})
