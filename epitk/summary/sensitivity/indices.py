"""Sobol's indices and partial rank correlations. Each is by resample, parameter and cell, and the first resample is
the sample itself."""

import numpy as np

from epitk.engine.streams import generator
from epitk.summary.sensitivity.design import Design

_RESAMPLES = 500


def _resamples(size: int) -> np.ndarray:
    """Each one's weight of each point. They are always the same, so that a table has one summary."""
    rng, weights = generator("bootstrap"), np.full((_RESAMPLES + 1, size), 1 / size)
    for own in weights[1:]:
        own[:] = rng.multinomial(size, weights[0]) / size
    return weights


def sobol(outcomes: np.ndarray, design: Design) -> tuple[np.ndarray, np.ndarray]:
    """The first-order index by Saltelli's estimator, and the total by Jansen's.

    Both are shares of the variance of one run. Where sets are repeated, chance is taken out of each total, and
    follows them as one more.
    """
    blocks = outcomes.reshape(-1, design.samples, *outcomes.shape[1:])  # by block, sample, repeat and cell
    repeats = blocks.shape[2]
    means = blocks.mean(axis=2)
    means -= means[[0, -1]].mean(axis=(0, 1))  # a large level would swamp the first-order estimator
    chance = blocks.var(axis=2, ddof=1) if repeats > 1 else np.zeros_like(means)
    a, b, mixed = means[0], means[-1], means[design.order]
    weights = _resamples(design.samples)
    of_chance = weights @ (chance[0] + chance[-1]) / 2
    of_means = weights @ (a**2 + b**2) / 2 - (weights @ (a + b) / 2) ** 2
    variance = of_means + of_chance * (1 - 1 / repeats)  # the means still hold 1 / repeats of the chance
    first = weights @ (b * (mixed - a))
    total = weights @ ((mixed - a) ** 2 - (chance[0] + chance[design.order]) / repeats) / 2
    if repeats > 1:
        first, total = np.concatenate([first, of_chance[None] * np.nan]), np.concatenate([total, of_chance[None]])
    return (first / variance).swapaxes(0, 1), (total / variance).swapaxes(0, 1)


def prcc(points: np.ndarray, outcomes: np.ndarray) -> np.ndarray:
    """The correlation of ranks that is left once those of the other parameters are regressed out."""
    from scipy.stats import rankdata

    x, y = (rankdata(values, axis=0) / len(points) - 0.5 for values in (points, outcomes))
    found = np.empty((_RESAMPLES + 1, x.shape[1], y.shape[1]))
    for own, weights in zip(found, _resamples(len(x)), strict=True):
        centred = x - weights @ x
        weighted = centred.T * weights
        inverse = np.linalg.pinv(weighted @ centred)
        across = weighted @ y
        slopes = inverse @ across
        rest = np.maximum(weights @ y**2 - (weights @ y) ** 2 - (slopes * across).sum(axis=0), 1e-14)
        # `rest` is the variance that the regression leaves; this is t / sqrt(t^2 + degrees of freedom).
        own[:] = slopes / np.sqrt(slopes**2 + rest * np.diag(inverse)[:, None])
    return found
