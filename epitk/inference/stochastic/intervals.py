"""Monte Carlo adjusted profile intervals (Ionides, Bretó, Park, Smith and King 2017).

A local quadratic smooths the noisy profile. The error in where its top lies then deepens the cutoff.
"""

import math
from statistics import NormalDist
from typing import NamedTuple

import numpy as np

_FEWEST = 7  # points in a local fit
_GRID = 400


class Interval(NamedTuple):
    low: float  # infinite if the profile does not fall
    high: float
    grid: np.ndarray
    smooth: np.ndarray
    threshold: float  # the height at the ends


def cutoff(level: float) -> float:
    """How far a profile falls to the ends of the interval, without Monte Carlo error."""
    return NormalDist().inv_cdf((1 + level) / 2) ** 2 / 2


def _local_fit(x: np.ndarray, y: np.ndarray, at: float, count: int) -> tuple[np.ndarray, np.ndarray]:
    """The height, slope and half the curvature there, from the nearest points; and the covariance of those three."""
    reach = 1.05 * np.sort(np.abs(x - at))[min(count, len(x)) - 1] + 1e-300
    u = (x - at) / reach
    weights = np.maximum(1 - np.abs(u) ** 3, 0) ** 3  # tricube
    powers = np.vander(u, 3, increasing=True)
    to_terms = np.linalg.pinv(powers.T * weights @ powers, rcond=1e-10) @ (powers.T * weights)
    terms, scale = to_terms @ y, reach ** -np.arange(3.0)
    freedom = weights.sum() - (weights * np.diag(powers @ to_terms)).sum()
    variance = weights @ (y - powers @ terms) ** 2 / max(freedom, 1e-3)
    return terms * scale, variance * to_terms @ to_terms.T * np.outer(scale, scale)


def _misses(x: np.ndarray, y: np.ndarray, count: int) -> float:
    """The mean square error of the smoother at each inner point, when that is left out."""
    inner = np.argsort(x)[1:-1]
    squares = []
    for k in inner:
        (height, _, _), _ = _local_fit(np.delete(x, k), np.delete(y, k), x[k], count)
        squares.append((height - y[k]) ** 2)
    return float(np.mean(squares))


def _end(grid: np.ndarray, smooth: np.ndarray, threshold: float, beyond: np.ndarray) -> float:
    """At the end of the grid. `beyond` are the points further out, which were too low to be smoothed."""
    last = np.flatnonzero(smooth >= threshold)[-1]
    if last + 1 < len(grid):
        share = (smooth[last] - threshold) / (smooth[last] - smooth[last + 1])
        return float(grid[last] + share * (grid[last + 1] - grid[last]))
    return float(grid[last] + beyond.min()) / 2 if len(beyond) else math.inf


def adjusted_interval(x: np.ndarray, heights: np.ndarray, fall: float) -> Interval:
    """`fall` is the `cutoff`."""
    is_near = heights > heights.max() - 3 * fall - 8  # points far below the cutoff would bend the quadratic
    near, y = x[is_near], heights[is_near] - heights.max()
    counts = range(min(_FEWEST, len(near)), len(near) + 1)
    misses = [_misses(near, y, count) for count in counts] if len(near) > 3 else [0.0]
    count = max(count for count, miss in zip(counts, misses, strict=True) if miss <= 1.1 * min(misses))
    grid = np.unique(np.interp(np.linspace(0, len(near) - 1, _GRID), np.arange(len(near)), np.sort(near)))
    smooth = np.array([min(_local_fit(near, y, at, count)[0][0], 0.0) for at in grid])

    (_, slope, bend), covariance = _local_fit(near, y, grid[smooth.argmax()], count)
    loss = math.sqrt(min(misses))
    if bend < 0:
        along = np.array([0, 1, -slope / bend])
        of_chance = along @ covariance @ along / (4 * bend * bend)
        # On a flat top the height that is lost by missing it cannot be more than the noise.
        loss = min(loss, -bend * of_chance)
    threshold = smooth.max() - fall * (1 + 2 * loss)
    low = -_end(-grid[::-1], smooth[::-1], threshold, -x[x < near.min()])
    high = _end(grid, smooth, threshold, x[x > near.max()])
    return Interval(low, high, grid, smooth + heights.max(), threshold + heights.max())
