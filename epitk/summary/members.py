"""The forecasts that are to be combined, whatever their form, as a distribution for each task."""

from collections.abc import Sequence
from dataclasses import dataclass
from statistics import NormalDist

import numpy as np

from epitk.data.covariates import match_keys
from epitk.errors import EpitkError, UsageError, enumerate_names
from epitk.summary.hub_forecasts import has_label, read_forecasts
from epitk.summary.hubverse import quantile_levels
from epitk.summary.strata import columns_before
from epitk.summary.weeks import observed_counts
from epitk.tables.dates import dates
from epitk.tables.frame import Frame, as_text, cell, varies
from epitk.tables.groups import group_rows, row_keys
from epitk.tables.numbers import numbers
from epitk.tables.read import TableLike
from epitk.tables.times import to_days

_NO_GROUPS = ("model_id", "time", "date", "horizon", "reference_date")


@dataclass(frozen=True)
class Outlook:
    """One forecast of one group, by date and then by run or by quantile."""

    days: np.ndarray
    values: np.ndarray
    levels: np.ndarray | None  # none for runs

    def quantiles(self, days: np.ndarray, levels: np.ndarray) -> np.ndarray:
        """By day and level. Given quantiles are joined on the scale of normal scores, and go on straight beyond."""
        values = self.values[np.searchsorted(self.days, days)]
        if self.levels is None:
            return np.quantile(values, levels, axis=1, method="hazen").T
        given, wanted = (np.array([NormalDist().inv_cdf(level) for level in own]) for own in (self.levels, levels))
        left = np.clip(np.searchsorted(given, wanted) - 1, 0, len(given) - 2)
        along = (wanted - given[left]) / (given[left + 1] - given[left])
        found = values[:, left] * (1 - along) + values[:, left + 1] * along
        return np.maximum(found, 0) if values.min() >= 0 else found


@dataclass(frozen=True)
class Member:
    label: str
    name: str  # of what it forecasts
    table: Frame
    groups: Sequence[str]

    @property
    def has_rounds(self) -> bool:
        return "reference_date" in self.table and varies(self.table["reference_date"])

    def by_task(self, keys: Sequence[str]) -> dict[tuple[str, ...], Frame]:
        keyed = match_keys(self.table, keys).assign({"#": np.zeros(len(self.table))})
        return {row_keys(keyed.take(rows[:1]), keys)[0]: self.table.take(rows) for rows in group_rows(keyed, keys)}

    def outlook(self, rows: Frame) -> Outlook:
        days, day = np.unique(to_days(dates(rows, "date")), return_inverse=True)
        return self._of_runs(rows, days, day) if "run" in rows else self._of_quantiles(rows, days, day)

    def _check_whole(self, values: np.ndarray, has_each_row_once: bool) -> None:
        if not has_each_row_once or not np.isfinite(values).all():
            raise EpitkError(f"{self.label} lacks a value, or has two, for some group and date")

    def _of_runs(self, rows: Frame, days: np.ndarray, day: np.ndarray) -> Outlook:
        runs, run = np.unique(numbers(rows, "run"), return_inverse=True)
        values = np.full((len(days), len(runs)), np.nan)
        values[day, run] = numbers(rows, self.name)
        self._check_whole(values, len(rows) == values.size)
        return Outlook(days, values, levels=None)

    def _of_quantiles(self, rows: Frame, days: np.ndarray, day: np.ndarray) -> Outlook:
        levels = {
            name: level
            for name, level in quantile_levels(rows).items()
            if 0 < level < 1 and not np.isnan(numbers(rows, name)).all()
        }
        by_level = np.array([numbers(rows, name) for name in levels]).reshape(-1, len(rows))
        values = by_level.T[np.argsort(day)]
        self._check_whole(values, len(rows) == len(days))
        if len(levels) < 3 or (np.diff(values) < 0).any():
            raise EpitkError(f"{self.label} needs three quantiles or more, which do not fall")
        return Outlook(days, values, np.array(list(levels.values())))


def _name(table: Frame, columns: Sequence[str]) -> str:
    if "run" not in table:
        offered = list(as_text(table["variable"]).compact().labels)
    elif told := [name for name in columns if name in table]:
        offered = told
    else:
        offered = [name for name in list(table)[list(table).index("run") + 1 :] if name not in _NO_GROUPS]
        offered = offered if len(offered) == 1 else observed_counts(table.take([0]))
    chosen = [name for name in columns if name in offered]
    if not chosen and len(offered) > 1:
        raise UsageError(f"{table.source} forecasts {enumerate_names(offered)}; choose one with --columns")
    return (chosen or offered)[0]


def read_members(source: TableLike, columns: Sequence[str]) -> list[Member]:
    """One for each `model_id`. A simulator's runs also cover the fitted data, and those rows are left out."""
    table = read_forecasts(source)
    if "date" not in table or not ("run" in table or "variable" in table):
        raise EpitkError(f"{table.source} holds neither runs nor quantiles with dates")
    name = _name(table, columns)
    groups = [key for key in columns_before(table, "run" if "run" in table else "variable") if key not in _NO_GROUPS]
    table = table if "run" in table else table.take(has_label(table, "variable", [name]))
    if "time" in table and "reference_date" in table:
        table = table.take(dates(table, "date") > dates(table, "reference_date"))
    elif "time" in table and "run" in table:
        table = table.take(dates(table, "date") > dates(table, "date").min())
    if not len(table):
        raise EpitkError(f"{table.source} ends before its forecast begins; simulate further with --until")
    if "model_id" not in table:
        return [Member(table.source, name, table, groups)]
    models = (table.take(rows) for rows in group_rows(table, ["model_id"]))
    return [Member(cell(own["model_id"], 0), name, own, groups) for own in models]
