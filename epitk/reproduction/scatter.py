"""Whether daily counts scatter more than Poisson counts do, which the sliding-window estimate takes them to be."""

import numpy as np

_FEWEST_DAYS, _FEWEST_CASES = 21, 5
_MEDIAN_SQUARE = 0.455  # of a standard normal


def _ratio(roots: np.ndarray) -> float:
    """The variance over a Poisson's. Fourth differences leave out any smooth curve, and a median the odd backlog."""
    squares = np.diff(roots, 4) ** 2 / 70  # 1 + 16 + 36 + 16 + 1
    squares = squares[~np.isnan(squares)]
    if len(squares) < _FEWEST_DAYS - 4:
        return 0.0
    ratio = float(np.median(squares)) / _MEDIAN_SQUARE
    return ratio if ratio > 2.5 + 30 / len(squares) else 0.0


def _has_weekdays(roots: np.ndarray) -> bool:
    """By the mean of each weekday's distance from the week around it, against both Poisson noise and its own."""
    rests = roots[3:-3] - np.convolve(roots, np.ones(7) / 7, "valid")
    is_known = ~np.isnan(rests)
    days, rests = np.flatnonzero(is_known) % 7, rests[is_known]
    sizes = np.bincount(days, minlength=7)
    if sizes.min() < 2:
        return False
    means = np.bincount(days, rests) / sizes
    between = sizes @ (means - rests.mean()) ** 2 / 6
    within = ((rests - means[days]) ** 2).sum() / (len(rests) - 7)
    return bool(between > 6 * max(within, 1) and means.var() > 1)


def excess_scatter(cases: np.ndarray) -> str | None:
    """What is plainly so, if anything. Twice the root of a Poisson count has a variance of 1, unless it is small."""
    if len(cases) < _FEWEST_DAYS:
        return None
    is_large = np.convolve(np.nan_to_num(cases), np.ones(7) / 7, "same") >= _FEWEST_CASES
    roots = np.where(is_large, 2 * np.sqrt(cases + 0.375), np.nan)
    if _has_weekdays(roots):
        return "follow the days of the week"
    return f"vary {ratio:.0f} times as much as Poisson counts" if (ratio := _ratio(roots)) else None
