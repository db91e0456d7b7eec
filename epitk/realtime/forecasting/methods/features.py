"""What the pooled forecaster knows of a place in a week. Nothing here looks at a later week."""

from typing import NamedTuple

import numpy as np

from epitk.realtime.forecasting.weeks import OFFSET, Weeks, fading_mean, filled, shifted

_YEAR = 365.25 / 7  # weeks
_SEASONS_FROM = 78  # weeks
_TREES_ONLY = np.inf  # as a stiffness
_STEEP = 0.4  # growth in a week, beyond which more of it tells less and less


class Feature(NamedTuple):
    values: np.ndarray  # by place and week
    stiffness: float = 1.0  # how hard the regression holds its slope to the prior
    prior: float = 0.0  # that slope, for each week of damped growth


def _eased(values: np.ndarray, scale: float = _STEEP) -> np.ndarray:
    return scale * np.tanh(values / scale)


def _of_growth(weeks: Weeks) -> list[Feature]:
    """Of the place and of all places. A surprise in one week, as on a holiday, mostly goes back in the next."""
    levels = filled(weeks.levels)
    growth = np.diff(levels, prepend=np.nan)
    own = _eased(growth)
    shared = weeks.of_all(np.where(np.isnan(weeks.counts), np.nan, own))
    surprise = growth - np.nan_to_num(shifted(fading_mean(own, 3), 1))
    above_recent = levels - np.log(fading_mean(weeks.counts, 5) + OFFSET)
    large_surprise = surprise - np.clip(surprise, -0.3, 0.3)
    unsteadiness = fading_mean(np.abs(np.diff(own, prepend=np.nan)), 7)
    return [
        Feature(own, prior=0.25),
        Feature(shifted(own, 1), prior=0.1),
        Feature(fading_mean(own, 3)),
        Feature(_eased(above_recent, 2 * _STEEP), stiffness=3),
        Feature(shared, prior=0.2),
        Feature(shifted(shared, 1), prior=0.07),
        Feature(fading_mean(shared, 4)),
        Feature(np.clip(large_surprise, -3, 3), prior=-0.3),
        Feature(np.clip(surprise, -3, 0)),
        Feature(shared - shifted(shared, 1), _TREES_ONLY),
        Feature(own - shared, _TREES_ONLY),
        Feature(unsteadiness, _TREES_ONLY),
    ]


def _of_height(weeks: Weeks) -> list[Feature]:
    """A wave that stands high above the last year, or near the highest yet, is nearer to its end."""
    size, height = np.log(weeks.usual + OFFSET), weeks.height
    features = [
        Feature(height, stiffness=10),
        Feature(np.maximum(height, 0), stiffness=10, prior=-0.04),
        Feature(weeks.of_all(height), _TREES_ONLY),
        Feature(size - np.fmax.accumulate(size, axis=1), _TREES_ONLY),
        Feature(size, _TREES_ONLY),
    ]
    if weeks.population is not None:
        features.append(Feature(size - np.log(np.maximum(weeks.population[:, None], 1)), _TREES_ONLY))
    return features


def _of_season(weeks: Weeks) -> list[Feature]:
    count = weeks.counts.shape[1]
    if weeks.last_day is None or count < _SEASONS_FROM:
        return []
    angles = 2 * np.pi * (weeks.last_day / 7 - np.arange(count)[::-1]) / _YEAR
    return [Feature(np.broadcast_to(wave(angles), weeks.counts.shape), stiffness=15) for wave in (np.sin, np.cos)]


def _of_leader(weeks: Weeks) -> list[Feature]:
    """Its growth, and how far the counts have fallen behind it."""
    if weeks.leader is None:
        return []
    levels = np.log(weeks.leader + OFFSET)
    growth = _eased(np.diff(levels, prepend=np.nan))
    ratio = (shifted(levels, 1) + shifted(levels, 2)) / 2 - weeks.levels
    behind = _eased(ratio - fading_mean(ratio, 6), 2 * _STEEP)
    return [Feature(values) for values in (growth, shifted(growth, 1), shifted(growth, 2), behind)]


def features_of(weeks: Weeks) -> list[Feature]:
    return [*_of_growth(weeks), *_of_height(weeks), *_of_season(weeks), *_of_leader(weeks)]
