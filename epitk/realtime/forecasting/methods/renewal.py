"""The renewal model of `epi-r0 renewal`, fitted to each place's last weeks as they stood at each of a few."""

import functools

import numpy as np

from epitk.engine.compute import Compute
from epitk.engine.streams import generator
from epitk.errors import EpitkError
from epitk.realtime.forecasting.method import Method, Task
from epitk.realtime.forecasting.weeks import MOST_STALE, OFFSET
from epitk.realtime.renewal.counts import Counts
from epitk.realtime.renewal.model import Renewal, trimmed_interval
from epitk.realtime.renewal.paths import draw_paths
from epitk.realtime.renewal.sampling import Chains
from epitk.realtime.renewal.uncertain_delays import combined
from epitk.reproduction.incidence import Incidence
from epitk.reproduction.serial_interval import discretise
from epitk.tables.times import Axis

_USUAL_INTERVAL = (5.0, 3.0)  # the mean and sd, which matter little to a forecast
_WEEKS_FITTED = 12
_FEWEST_WEEKS = 4  # with a count
_FEWEST_CASES = 4  # in so many last weeks
_ORIGINS = 9  # the last week, and those before it whose errors weigh the method


def _one_forecast(interval: np.ndarray, horizons: int, cases: np.ndarray) -> np.ndarray:
    """Short chains do for a median. Their seed is fixed, so that the forecast depends on the counts alone."""
    if (
        np.isnan(cases[-1])
        or (~np.isnan(cases)).sum() < _FEWEST_WEEKS
        or np.nansum(cases[-_FEWEST_WEEKS:]) < _FEWEST_CASES
    ):
        return np.full(horizons, np.nan)
    weeks = len(cases)
    ends = Axis(7.0 * np.arange(weeks), dated=False)
    series = Incidence("", ends, lengths=np.full(weeks, 7.0), cases=np.round(cases), imported=np.zeros(weeks))
    model = Renewal(Counts.of(series, shares=np.ones(weeks)), interval, delays=combined([]))
    chains = Chains.of(1, draws=200, warmup=100, target_accept=None, seed=0, compute=Compute.of(jobs=1))
    with np.errstate(all="ignore"):
        paths, _ = chains.draw(model, "", lambda values: draw_paths(model, values, [], 7 * horizons, generator(0)))
    sums = paths.reports[:, -7 * horizons :].reshape(-1, horizons, 7).sum(axis=2)
    return np.log((np.median(sums, axis=0) + OFFSET) / (cases[-1] + OFFSET))


def _changes(task: Task) -> np.ndarray:
    weeks = task.weeks
    interval = trimmed_interval([discretise(*_USUAL_INTERVAL) if task.interval is None else task.interval])
    origins = [
        (place, week)
        for place, last in enumerate(weeks.last_counted)
        if weeks.stale[place] <= MOST_STALE
        for week in range(last + 1)[-_ORIGINS:]
    ]
    fitted = (weeks.counts[place, : week + 1][-_WEEKS_FITTED:] for place, week in origins)
    forecasts = task.compute.map(functools.partial(_one_forecast, interval, task.horizons), fitted)
    changes = np.full((*weeks.counts.shape, task.horizons), np.nan)
    for origin, found in zip(origins, forecasts, strict=True):
        if not isinstance(found, EpitkError):
            changes[origin] = found
    return changes


METHOD = Method(changes=_changes, is_default=lambda task: task.interval is not None)
