"""Scoring one forecast, for one group and reference date, at each of its times."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from epitk.errors import EpitkError, log
from epitk.summary import scores
from epitk.summary.series import Knowledge, Series
from epitk.tables.dates import dates
from epitk.tables.frame import Frame, cell
from epitk.tables.groups import group_rows
from epitk.tables.numbers import numbers
from epitk.tables.times import Axis, TimeLike, time_axis, to_days

MEASURES: tuple[str, ...] = (*scores.SCORES, "baseline_wis", "wis_log", "baseline_wis_log")
MEASURES += tuple(name for width in scores.WIDTHS if (name := f"coverage_{width}") not in MEASURES)


class NotYetObserved(EpitkError):
    """The data end before the forecast begins."""


class Scored(NamedTuple):
    variable: str
    horizon: float
    time: float
    measures: list[float]  # `MEASURES`, or none if there is no datum


def _spacing(rows: Frame, axis: Axis, origin: float) -> float | None:
    """The time that a row of the forecast covers, if its rows tell."""
    times, firsts = np.unique(axis.values, return_index=True)
    gaps = np.diff(times)
    if "horizon" not in rows:
        return float(np.median(gaps) if len(gaps) > 2 else gaps.max()) if len(gaps) else None
    horizons = numbers(rows, "horizon")[firsts]
    if len(gaps):
        return float((gaps / np.maximum(np.diff(horizons), 1)).min())
    return (times[0] - origin) / horizons[0] if horizons[0] > 0 and (times[0] - origin) % 7 == 0 else None


def _check_spacing(rows: Frame, axis: Axis, origin: float, step: float) -> None:
    """A count over a day is not to be scored against a count over a week."""
    own = _spacing(rows, axis, origin)
    if own is not None and not np.isclose(own, step):
        raise EpitkError(
            f"the forecast's rows are {own:g} apart and the data's {step:g}, so their counts differ in meaning; "
            "match them with --every, or with --period in epi-summary or epi-clean"
        )


@dataclass(frozen=True)
class Scorer:
    levels: np.ndarray
    level_columns: Sequence[str]  # none if the forecast is runs
    reference: TimeLike | None
    data_lag: int | None
    forecasts_reference_date: bool  # so its value was not known yet
    is_nowcast: bool

    def _origin(self, rows: Frame, axis: Axis, seen: Axis, step: float) -> float:
        if self.reference is not None:
            return axis.locate(self.reference, "--reference-date")
        if (name := f"reference_{axis.name}") in rows:
            origin = (to_days(dates(rows, name)) if axis.dated else numbers(rows, name))[0]
            if "horizon" in rows or self.is_nowcast or origin < min(axis.values.max(), seen.values.max()):
                return origin
            log.warning("the data or the runs end where the fit did, so this scores the fit and not a forecast")
        # A simulator's first row is its initial state, and no forecast.
        has_start = "time" in rows and ("date" in rows or axis.values.min() == 0)
        return axis.values.min() if has_start else axis.values.min() - step

    def _last_known(self, rows: Frame, axis: Axis, origin: float, step: float) -> float:
        """The last time for which the forecaster had data."""
        if self.data_lag is not None:
            return origin - self.data_lag * step
        known = origin
        if "horizon" in rows:  # in some hubs, horizon 1 ends before the reference date
            known = min(known, float((axis.values - numbers(rows, "horizon") * step).max()))
        if not self.forecasts_reference_date:
            return known
        stated = to_days(dates(rows, "reference_date"))[0] if "reference_date" in rows else origin
        return min(known, stated - step)

    def __call__(self, rows: Frame, truth: Mapping[str, Series]) -> list[Scored]:
        """Each single forecast in `rows`, in the order of their times."""
        if self.level_columns:
            variables = {cell(rows["variable"], part[0]): rows.take(part) for part in group_rows(rows, ["variable"])}
        else:
            variables = dict.fromkeys(truth, rows)
        found = []
        origin, is_all_ahead = np.nan, True
        for name, own in variables.items():
            if name not in truth:
                raise EpitkError(f"the data have no rows of `{name}` for this group")
            series = truth[name]
            goes_by_time = "time" in own and not series.axis.dated
            axis = time_axis(own.without(["date"]) if goes_by_time else own)
            if axis.dated != series.axis.dated:
                raise EpitkError("only one of the forecast and the data has dates; give the simulator a --start date")
            step = series.step or float(np.diff(np.unique(axis.values)).max(initial=1))
            origin = self._origin(own, axis, series.axis, step)
            if series.step:
                _check_spacing(own, axis, origin, step)
            is_all_ahead &= axis.values.min() > series.axis.values[-1]
            knowledge = Knowledge(self._last_known(own, axis, origin, step), origin, step)
            for time, horizon, one in self._times(own, axis, origin, step):
                found.append(Scored(name, horizon, time, self._score(one, name, series, time, knowledge)))
        if not any(one.measures for one in found):
            problem = NotYetObserved if is_all_ahead else EpitkError
            raise problem(f"the data have no value at any time that is forecast, after {axis.show(origin)}")
        return sorted(found, key=lambda one: one.time)

    def _times(self, rows: Frame, axis: Axis, origin: float, step: float) -> Iterator[tuple[float, float, Frame]]:
        """Each time that is forecast, with its horizon and its rows."""
        for part in group_rows(Frame({"time": axis.values}), ["time"]):
            time = axis.values[part[0]]
            if "horizon" not in rows and not self.is_nowcast:
                covered = time - axis.values[axis.values < time].max(initial=-np.inf)
                if time <= origin or covered < step * (1 - 1e-6):
                    continue
            if "horizon" in rows and self.reference is None:
                horizon = numbers(rows, "horizon")[part[0]]
            else:
                horizon = np.ceil((time - origin) / step - 1e-9) + 0.0  # which turns -0 into 0
            yield time, horizon, rows.take(part)

    def _score(self, one: Frame, name: str, series: Series, time: float, knowledge: Knowledge) -> list[float]:
        value = series.at(time)
        if np.isnan(value):
            return []
        if self.level_columns:
            samples, quantiles = None, np.array([numbers(one, column)[0] for column in self.level_columns])
            given = ~np.isnan(quantiles)
            levels, quantiles = self.levels[given], quantiles[given]
            if len(one) > 1 or (np.diff(quantiles) < 0).any():
                raise EpitkError(
                    f"at {series.axis.show(time)} the quantiles of `{name}` fall, or come twice; "
                    "--by tells forecasts apart"
                )
        else:
            levels, samples = self.levels, numbers(one, name)
            quantiles = np.quantile(samples, levels)
        if np.isnan(quantiles).all():
            return []
        scores.check_levels(levels)
        found = scores.quantile_scores(levels, quantiles, value)
        found["wis_log"] = scores.log_wis(levels, quantiles, value)
        if samples is not None:
            found["crps"] = scores.crps(samples, value)
        baseline = series.uncorrected_scores if self.is_nowcast else series.baseline_scores
        found["baseline_wis"], found["baseline_wis_log"] = baseline(time, knowledge, levels)
        return [found.get(measure, np.nan) for measure in MEASURES]
