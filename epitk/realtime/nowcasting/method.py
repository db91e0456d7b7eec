"""The nowcast of one triangle: from the pace of reports to the level of each date, and on to draws."""

import numpy as np

from epitk.realtime.nowcasting.levels import Levels, levels
from epitk.realtime.nowcasting.pace import Evidence, shares_in, shares_lost
from epitk.realtime.nowcasting.spread import WORTH, Record, error_weights, misfits, still_to_come
from epitk.realtime.nowcasting.triangle import LOOKS, Triangle

_USUAL_VARIANCE = 0.05  # of the errors, while the filters are compared
_RISES, _FALLS = 1, -1


def _record(triangle: Triangle, found: Evidence, sign: int, shares: np.ndarray) -> Record:
    """Of the rises or the falls, for a level of 1. `shares` say how much of them has come by each delay."""
    now = len(triangle.counts) - 1
    looks = np.arange(LOOKS)[:, None]
    age_then = np.arange(triangle.longest)
    rows = now + 1 - LOOKS + looks - age_then
    age_now = np.minimum(now - rows, triangle.longest)
    weekdays = rows % triangle.week
    is_known = rows >= 0
    rows = np.maximum(rows, 0)
    is_known &= ~np.isnan(triangle.counts[rows, age_then])

    moved = np.nancumsum(np.maximum(sign * np.diff(triangle.counts, prepend=np.nan), 0), axis=1)  # up to each delay
    share_then = shares[looks, weekdays, age_then]
    due = shares[looks, weekdays, age_now] - share_then
    outstanding = shares[looks, weekdays, -1] - share_then
    return Record(
        came=is_known * (moved[rows, age_now] - moved[rows, age_then]),
        due=due,
        outstanding=outstanding,
        doubt=10 / np.maximum(found.usual.days, 3)[:, None] ** 2,  # of a pace that rests on a few days
        weights=error_weights(is_known, due, outstanding, cases=found.usual.added.sum(axis=(1, 2))),
    )


def _at_level(record: Record, level: Levels) -> Record:
    due, outstanding = record.due * level.expected, record.outstanding * level.expected
    return record._replace(due=due, outstanding=outstanding, doubt=record.doubt + level.doubt)


def _blended(each: Levels, rises: Record) -> Levels:
    """Each filter counts by how well it foresaw the reports."""
    totals = misfits(_at_level(rises, each), _USUAL_VARIANCE).sum(axis=(1, 2))
    chances = np.exp(-WORTH * (totals - totals.min()))
    return Levels(*(np.tensordot(chances / chances.sum(), values, 1) for values in each))


def changes_to_come(
    triangle: Triangle, found: Evidence, pace: np.ndarray, runs: int, rng: np.random.Generator
) -> np.ndarray:
    """By run, for each date that is younger than the longest delay, the oldest first."""
    shares = shares_in(pace)
    rises = _record(triangle, found, _RISES, shares)
    level = _blended(levels(triangle, shares), rises)
    changes = still_to_come(_at_level(rises, level), triangle.week, runs, rng)
    if found.usual.removed[-1].any():
        falls = _record(triangle, found, _FALLS, shares_lost(found, shares))
        changes -= still_to_come(_at_level(falls, level), triangle.week, runs, rng)
    return changes[: len(triangle.so_far)][::-1].T
