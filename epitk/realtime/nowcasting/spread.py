"""Draws of what is still to come, as wide as the method's own past errors.

On each past day the method expected some reports for each date, and by now part of them can be checked. The errors are
taken to be negative binomial, with a relative spread that depends on the date's age and is itself uncertain.
"""

from typing import NamedTuple

import numpy as np

from epitk.realtime.nowcasting.pace import nearness

# The relative sds that an error may have, and their log-normal prior, with a median of 0.4.
_SPREADS = np.geomspace(0.03, 6, 20)
_LOG_PRIOR = -0.5 * (np.log(_SPREADS / 0.4) / 1.8) ** 2
_HALF_LIFE = 50.0  # of a past error, in rows
WORTH = 0.3  # of one error, in independent ones: those of neighbouring days are much alike
_REACH = 20.0  # the rows over which the errors of two dates stay alike
# Errors that are seen in part are less alike than whole ones, for each report day adds noise of its own.
_MORE_ALIKE = 1.3
_ENOUGH_CASES = 500  # reports, with which the method knows half of what it can
_NEAR_AGES = 0.35  # how far the errors at one age tell of those at others, as the width in `nearness`


class Record(NamedTuple):
    """By the day of looking and the age of the date then. The last day is today, since which nothing has come."""

    came: np.ndarray  # since then
    due: np.ndarray  # since then, as expected on that day
    outstanding: np.ndarray  # all that was expected on that day
    doubt: np.ndarray  # the relative variance that this is known to have
    weights: np.ndarray


def error_weights(is_known: np.ndarray, due: np.ndarray, outstanding: np.ndarray, cases: np.ndarray) -> np.ndarray:
    """An error counts less if it is old, is of a small part, or was made on far fewer `cases` than there are now."""
    knowledge = cases / (cases + _ENOUGH_CASES)
    standing = np.minimum(knowledge / (knowledge[-1] + 1e-9), 1) ** 3
    recency = 0.5 ** (np.arange(len(cases))[::-1] / _HALF_LIFE)
    return is_known * (recency * standing)[:, None] * due / (outstanding + 1e-9)


def misfits(record: Record, variance: np.ndarray | float) -> np.ndarray:
    """Minus the weighted log-likelihood of each error, by Gosper's form of Stirling's formula, up to a constant."""
    size = 1 / (record.doubt + variance)  # of the negative binomial
    due = np.maximum(record.due, 1e-3)
    whole = record.came + size
    small_terms = 0.5 * np.log((whole / size) ** 2 * (size + 1 / 6) / (whole + 1 / 6))
    return record.weights * (whole * np.log((due + size) / whole) - record.came * np.log(due) + small_terms)


def _spread_chances(record: Record) -> np.ndarray:
    """Of each of `_SPREADS`, for each age."""
    near = nearness(record.came.shape[1], _NEAR_AGES)
    by_age = misfits(record, _SPREADS[:, None, None] ** 2).sum(axis=1)
    totals = by_age @ (near / np.sqrt(near.sum(axis=0)))
    log_chances = _LOG_PRIOR[:, None] - WORTH * totals
    chances = np.exp(log_chances - log_chances.max(axis=0))
    return chances / chances.sum(axis=0)


def _correlation(record: Record, variances: np.ndarray, week: int) -> float:
    """Of the errors of near dates, mostly of those that have much to come."""
    sds = np.sqrt(record.due * (1 + record.due * variances) + 1e-9)
    scores = np.clip((record.came - record.due) / sds, -3, 3)
    sizes = np.sqrt(record.weights * record.outstanding / (record.outstanding.sum(axis=1, keepdims=True) + 1e-9))
    products, squares = 0.9, 3.0  # a prior of 0.3, which is worth three pairs
    for lag in range(1, min(max(week, 3), scores.shape[1])):
        weights = sizes[:, lag:] * sizes[:, :-lag]
        young, old = scores[:, :-lag], scores[:, lag:]
        products += (weights * young * old).sum()
        squares += 0.5 * (weights * (young**2 + old**2)).sum()
    return float(np.clip(_MORE_ALIKE * products / squares, 0, 0.95))


def still_to_come(record: Record, week: int, runs: int, rng: np.random.Generator) -> np.ndarray:
    """By age and run. Each age has its own law, and its draws are put in the order of correlated normals."""
    ages = np.arange(record.came.shape[1])
    chances = _spread_chances(record)
    quantiles = (np.arange(runs) + 0.5) / runs
    spreads = np.array([_SPREADS[np.searchsorted(np.cumsum(own)[:-1], quantiles)] for own in chances.T])
    variances = record.doubt[-1][:, None] + spreads**2
    means = record.outstanding[-1][:, None] * variances * rng.standard_gamma(1 / variances)
    counts = rng.poisson(np.minimum(means, 1e15))

    of_neighbours = _correlation(record, record.doubt + _SPREADS**2 @ chances, week)
    fading = np.exp(-(((ages[:, None] - ages) / _REACH) ** 2))
    correlation = of_neighbours * fading + (1 - of_neighbours) * np.eye(len(ages))
    order = np.argsort(np.linalg.cholesky(correlation) @ rng.standard_normal(counts.shape), axis=1)
    draws = np.empty_like(counts)
    np.put_along_axis(draws, order, np.sort(counts, axis=1), axis=1)
    return draws
