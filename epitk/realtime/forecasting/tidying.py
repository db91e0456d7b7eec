"""From what was known to the weeks that the forecasters see, and what to tell the user of it."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from epitk.errors import EpitkError, enumerate_names
from epitk.realtime.forecasting.days import weekly_sums
from epitk.realtime.forecasting.known import Known
from epitk.realtime.forecasting.repairs import with_catch_ups, without_false_zeros, without_silent_days
from epitk.realtime.forecasting.weeks import MOST_STALE, Weeks

_FEWEST_WEEKS, _ENOUGH_WEEKS = 2, 8


class Tidied(NamedTuple):
    known: Known
    weeks: Weeks
    places: np.ndarray  # that can be forecast
    warnings: list[str]


def _repaired(counts: np.ndarray, step: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """By row and by week; and for each place, whether its last zeros were taken as no report."""
    counts = np.where(counts < 0, np.nan, counts)
    rows = without_silent_days(with_catch_ups(counts)) if step == 1 else counts
    given = weekly_sums(rows) if step == 1 else rows
    weeks = without_false_zeros(given)
    has_silent_days = (np.isnan(rows) & (counts == 0)).any(axis=1)
    has_silent_last_week = (np.isnan(weeks) & (given == 0))[:, -1:].any(axis=1)
    return rows, weeks, has_silent_days | has_silent_last_week


def _of_negatives(known: Known) -> list[str]:
    cells = [
        known.places[place].prefix + known.axis.show(known.axis.values[row])
        for place, row in np.argwhere(known.counts < 0)
    ]
    text = f"negative counts are left out ({enumerate_names(cells, 3)}); epi-clean takes them from earlier days"
    return [text] if cells else []


def _of_places(known: Known, text: str, holds: np.ndarray) -> str:
    labels = enumerate_names([known.places[place].label for place in np.flatnonzero(holds).tolist()], 5)
    return f"{labels}: {text}" if labels else text


def tidied(known: Known, weeks_ahead: int, as_published: bool) -> Tidied:
    """`as_published` is whether the method takes the counts without these repairs."""
    rows, counts, is_silent = _repaired(known.counts, known.step)
    if counts.shape[1] < _FEWEST_WEEKS:
        raise EpitkError(f"by {known.axis.show(known.reference)} there are under {_FEWEST_WEEKS} weeks of counts")
    leader = None if known.leader is None else _repaired(known.leader, known.step)[1]
    weeks = Weeks(counts, known.axis.values[-1] if known.axis.dated else None, leader, known.population)
    lengths = (~np.isnan(counts)).sum(axis=1)
    is_forecast = (weeks.stale <= MOST_STALE) & (lengths > 0)
    from_zero = is_silent & is_forecast & as_published
    from_earlier = (weeks.stale > 0) & is_forecast & ~from_zero
    is_short = is_forecast & (lengths < _ENOUGH_WEEKS)
    troubles = {
        "the last counts are 0 after far larger ones, and are taken as no report": is_silent & ~from_zero,
        "the last counts are 0 after far larger ones, and the baseline goes on from 0": from_zero,
        f"no count in the last {MOST_STALE + 1} weeks, so no forecast": ~is_forecast & (lengths > 0),
        "not one week of counts, so no forecast": lengths == 0,
        "the last week has no count, so the forecast is from an earlier one": from_earlier,
        f"under {_ENOUGH_WEEKS} weeks of counts, so the intervals are partly a guess": is_short,
    }
    warnings = _of_negatives(known)
    warnings += [_of_places(known, text, holds) for text, holds in troubles.items() if holds.any()]
    if not is_forecast.any():
        raise EpitkError("; ".join(warnings))
    if lengths.max() >= _ENOUGH_WEEKS and 2 * weeks_ahead > lengths.max():
        warnings.append(
            f"{lengths.max()} weeks of counts cannot test a forecast of {weeks_ahead}, so its end is a guess"
        )
    return Tidied(replace(known, counts=rows), weeks, np.flatnonzero(is_forecast), warnings)
