"""What each date's count is likely to come to, from its own reports and from the dates before it.

A level with a fading trend runs through the dates, in a Kalman filter whose updates are those of a gamma prior by a
Poisson count. A date that is mostly in speaks for itself, and one with few reports leans on the level. Several such
filters run side by side, for each day of looking.
"""

import itertools
from typing import NamedTuple

import numpy as np

from epitk.realtime.nowcasting.triangle import Triangle

# A filter for each pair of these: how far the log level moves in a week, and how far off the log odds of a share are.
_WANDERS = (0.04, 0.12, 0.3, 0.9)
_SHARE_ERRORS = (0.08, 0.3)
_FADE = 0.85  # of the trend, in a week
_TREND_NOISE = 0.5  # the variance of the trend's steps, over that of the level's
_OWN_NOISE = 0.5  # likewise of one date alone
_LEAST_LEVEL = 0.05  # cases a date, from which the level can still rise again
_RUN_UP = 14  # complete dates that a filter starts on
_UNKNOWN, _VAGUEST = 1e4, 4.0  # the variance of the log level: at first, and at most after that
_WEEKS = 8  # that tell the weekly pattern of the counts


class Levels(NamedTuple):
    """By filter, day of looking, and the age of the date then."""

    expected: np.ndarray
    doubt: np.ndarray  # its relative variance


def _weekday_factors(triangle: Triangle, shares: np.ndarray) -> np.ndarray:
    """By the date's row modulo 7: its count over the mean of the week around it. Each starts as 30 cases at 1."""
    if triangle.week == 1:
        return np.ones(1)
    ages = np.arange(7 * _WEEKS)[::-1]
    rows = len(triangle.counts) - 1 - ages
    counts = triangle.at(rows, ages)
    exposure = np.where(np.isnan(counts), 0, shares[rows % 7, np.minimum(ages, triangle.longest)])
    counts = np.nan_to_num(counts)
    counts_around = np.convolve(counts, np.ones(7), "same")
    exposure_around = np.convolve(exposure, np.ones(7), "same")
    due = exposure * counts_around / (exposure_around + 1e-9)
    weights = np.repeat(1 / (1 + due.reshape(-1, 7).mean(axis=1) / 100), 7)  # no one week may outweigh the rest
    ratios = (np.bincount(rows % 7, weights * counts) + 30) / (np.bincount(rows % 7, weights * due) + 30)
    return ratios / ratios.mean()


def levels(triangle: Triangle, shares: np.ndarray) -> Levels:
    """`shares` are those of `pace.shares_in`."""
    looks, week, longest = len(shares), triangle.week, triangle.longest
    # These are by the age of a date, and the day of looking.
    ages = np.arange(longest + _RUN_UP)
    rows = np.arange(len(triangle.counts) - looks, len(triangle.counts)) - ages[:, None]
    counts = triangle.at(rows, ages[:, None])
    share = shares[np.arange(looks), rows % week, np.minimum(ages, longest)[:, None]]
    weekday = _weekday_factors(triangle, shares[-1])[rows % week]
    exposure = np.where(np.isnan(counts), 0, share * weekday)  # the count that is due, for a level of 1
    counts = np.nan_to_num(counts)

    # These are by filter, and the state by the day of looking too. The trend and variances are of the log level.
    wander, share_error = np.array(list(itertools.product(_WANDERS, _SHARE_ERRORS))).T[..., None]
    fade = _FADE ** (1 / week)
    level_noise = wander**2 / week
    own_noise = _OWN_NOISE * level_noise
    trend_noise = _TREND_NOISE * level_noise / week**2
    level = np.ones((len(wander), looks))
    trend, covariance = np.zeros_like(level), np.zeros_like(level)
    level_variance = np.full_like(level, _UNKNOWN)
    trend_variance = np.ones_like(level) * trend_noise / (1 - fade**2)  # the stationary one

    found = Levels(expected=np.zeros((*level.shape, longest)), doubt=np.zeros((*level.shape, longest)))
    for age in ages[::-1]:
        # This date, given its own count.
        due = level * exposure[age]
        scatter = 1 + due * (share_error * (1 - share[age])) ** 2  # of the count, over a Poisson's
        date_variance = level_variance + own_noise
        surprise = (counts[age] - due) / (scatter + due * date_variance)
        if age < longest:
            found.expected[..., age] = level * weekday[age] * (1 + date_variance * surprise)
            found.doubt[..., age] = date_variance * scatter / (scatter + date_variance * counts[age])

        # What the count tells of the level and the trend.
        rise = np.log1p(level_variance * surprise)
        gain = covariance / level_variance
        left = 1 / (1 + level_variance * (due + counts[age]) / 2 / (scatter + due * own_noise))  # of the variance

        # On to the next date. The trend is at most a factor e in a week.
        trend = fade * np.clip(trend + gain * rise, -1 / week, 1 / week)
        level = np.maximum(level * np.exp(rise + trend), _LEAST_LEVEL)
        trend_variance = fade**2 * (trend_variance - gain * covariance * (1 - left)) + trend_noise
        covariance = fade * covariance * left
        grown = level_variance * left + 2 * covariance + trend_variance + level_noise
        level_variance = np.minimum(grown, np.maximum(level_variance, _VAGUEST))
        covariance = (covariance + trend_variance) * np.sqrt(level_variance / grown)
    return found
