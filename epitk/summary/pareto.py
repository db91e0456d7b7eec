"""Pareto-smoothed importance sampling: the largest weights are replaced by the quantiles of a law fitted to them."""

import math

import numpy as np

_PRIOR_DRAWS = 10  # the weight of a shape of a half
_SHORTEST_TAIL = 5


def _fit(excesses: np.ndarray) -> tuple[float, float]:
    """The shape and scale of a generalised Pareto law, from values in order, by Zhang and Stephens's posterior mean.

    The shape is then drawn a little towards a half.
    """
    count = len(excesses)
    # A grid of -shape / scale, spread by the quantiles of its prior.
    grid_size = 30 + math.isqrt(count)
    first_quartile = excesses[int(count / 4 + 0.5) - 1]
    spread = 1 - np.sqrt(grid_size / (np.arange(grid_size) + 0.5))
    grid = 1 / excesses[-1] + spread / (3 * first_quartile)
    shapes = np.log1p(-grid[:, None] * excesses).mean(axis=1)
    profile = count * (np.log(-grid / shapes) - shapes - 1)
    best = grid @ np.exp(profile - np.logaddexp.reduce(profile))
    shape = float(np.log1p(-best * excesses).mean())
    return (count * shape + 0.5 * _PRIOR_DRAWS) / (count + _PRIOR_DRAWS), -shape / best


def smoothed(log_ratios: np.ndarray, efficiency: float) -> tuple[np.ndarray, float]:
    """The log weights, which sum to 1, and the shape k. `efficiency` is the effective share of the draws."""
    logs = log_ratios - log_ratios.max()
    order = np.argsort(log_ratios)
    tail_length = math.ceil(min(len(logs) / 5, 3 * math.sqrt(len(logs) / efficiency)))
    cutoff = max(logs[order[-tail_length - 1]], math.log(np.finfo(float).tiny))
    tail = order[logs[order] > cutoff]
    shape = -math.inf if cutoff == 0 else math.inf  # the weights have a ceiling, or a few draws have them all
    if len(tail) >= _SHORTEST_TAIL:
        shape, scale = _fit(np.exp(logs[tail]) - math.exp(cutoff))
    if math.isfinite(shape):
        levels = (np.arange(len(tail)) + 0.5) / len(tail)
        excesses = scale * np.expm1(-shape * np.log1p(-levels)) / shape
        logs[tail] = np.minimum(np.log(excesses + math.exp(cutoff)), 0)
    return logs - np.logaddexp.reduce(logs), shape
