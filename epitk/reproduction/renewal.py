"""What the two renewal-equation estimators share: infectiousness, sums over windows, and the table that they write."""

import numpy as np

from epitk.reproduction.incidence import Incidence
from epitk.tables.frame import Frame

PROBABILITIES = (0.025, 0.5, 0.975)
# With this many cases the estimate's coefficient of variation is under 0.3 (Cori and others 2013).
ENOUGH_CASES = 12
# An unknown day whose weight is below this spoils no estimate.
_NEGLIGIBLE = 1e-3


def weighted_past(values: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """The sum over s of values[t - s] weights[s]; NaN where a missing value would matter."""
    unknown, size = np.isnan(values), len(values)
    total = np.convolve(np.where(unknown, 0, values), weights[:size])[:size]
    if not unknown.any():
        return total
    return np.where(np.convolve(unknown, weights[:size])[:size] > _NEGLIGIBLE, np.nan, total)


def windows(values: np.ndarray, size: int) -> np.ndarray:
    """A row for each window. The first day starts none, for it has no past."""
    return np.lib.stride_tricks.sliding_window_view(values[1:], size)


def gamma_summary(shape: np.ndarray, rate: np.ndarray) -> np.ndarray:
    """Rows of the mean, the sd and the quantiles."""
    from scipy.special import gammaincinv

    shapes, place = np.unique(shape, return_inverse=True)
    return np.vstack([shape, np.sqrt(shape), gammaincinv(shapes, np.array(PROBABILITIES)[:, None])[:, place]]) / rate


def is_reliable(series: Incidence, weights: np.ndarray, size: int) -> np.ndarray:
    """Enough cases, not all reported on one day, and so long after an introduction that their infectors were seen."""
    cases = windows(series.cases, size)
    total = cases.sum(axis=1)
    is_spread_out = (cases.max(axis=1) <= 0.9 * total) | (size <= 3)
    everyone = np.nan_to_num(series.cases + series.imported)
    days = np.arange(len(everyone))
    is_introduction = weighted_past(everyone, weights) < 0.01 * everyone
    last_introduction = np.maximum.accumulate(np.where(is_introduction, days, 0))
    long_interval = np.searchsorted(np.cumsum(weights), 0.9)
    is_settled = days[1 : len(cases) + 1] - last_introduction[size:] >= long_interval
    return (total >= ENOUGH_CASES) & is_settled & is_spread_out


def estimates(series: Incidence, size: int, summary: np.ndarray, defined: np.ndarray, reliable: np.ndarray) -> Frame:
    columns = dict(zip(("mean", "sd", "q2.5", "q50", "q97.5"), np.where(defined, summary, np.nan), strict=True))
    return Frame(
        {series.axis.name: series.axis.column(series.axis.values[size:]), **columns, "reliable": reliable & defined}
    )
