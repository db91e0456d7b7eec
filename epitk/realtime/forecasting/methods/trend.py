"""A damped trend in the logarithm of each place's counts.

A level and a trend are smoothed week by week. Several settings run side by side, and each counts by how well it had
foreseen that place's weeks until then, so a noisy series is smoothed more than a clean one.
"""

import itertools

import numpy as np

from epitk.realtime.forecasting.method import Method, Task

# The shares of a surprise that go to the level and to the trend, and how much of the trend is left after a week.
_GAINS = ((1.0, 0.7), (0.9, 0.4), (0.7, 0.25), (0.5, 0.1), (0.3, 0.03))
_DAMPINGS = (0.6, 0.8)
_MEMORY = 0.95  # of a past miss, after a week
_SHARPNESS = 0.5  # a setting's weight goes by its relative misses to this power, for each week seen
_LARGEST_SURPRISE = 0.7  # that moves the trend


def _changes(task: Task) -> np.ndarray:
    levels = task.weeks.levels
    settings = [(*gains, damping) for gains, damping in itertools.product(_GAINS, _DAMPINGS)]
    level_gains, trend_gains, dampings = np.array(settings).T.copy()
    reach = np.cumsum(dampings[:, None] ** np.arange(1, task.horizons + 1), axis=1)  # of a trend of 1, by horizon
    # The state is by place and setting.
    level = np.full((len(levels), len(settings)), np.nan)
    trend, misses = np.zeros_like(level), np.zeros_like(level)
    weeks_seen = np.zeros((len(levels), 1))
    changes = np.empty((*levels.shape, task.horizons))
    for week in range(levels.shape[1]):
        now = levels[:, [week]]
        trend *= dampings
        surprise = now - level - trend
        weeks_seen = _MEMORY * weeks_seen + ~np.isnan(surprise[:, :1])
        surprise = np.nan_to_num(surprise)
        misses = _MEMORY * misses + np.minimum(np.abs(surprise), 1)
        level = np.where(np.isnan(level), now, level + trend + level_gains * surprise)
        trend += trend_gains * np.clip(surprise, -_LARGEST_SURPRISE, _LARGEST_SURPRISE)
        weights = ((misses.min(axis=1, keepdims=True) + 0.01) / (misses + 0.01)) ** (_SHARPNESS * weeks_seen)
        weights /= weights.sum(axis=1, keepdims=True)
        changes[:, week] = (weights * (level - now)).sum(axis=1, keepdims=True) + (weights * trend) @ reach
    return changes


METHOD = Method(changes=_changes)
