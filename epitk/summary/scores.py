"""Proper scores of one forecast against one value, and the no-change baseline."""

import numpy as np

from epitk.errors import EpitkError

SCORES = ("wis", "dispersion", "underprediction", "overprediction", "crps", "ae", "coverage_50", "coverage_95")
# The central intervals that a hub's quantiles give, in percent.
WIDTHS = (10, 20, 30, 40, 50, 60, 70, 80, 90, 95, 98)
_GRID = (np.arange(200) + 0.5) / 200


def check_levels(levels: np.ndarray) -> None:
    if len(levels) % 2 == 0 or not np.allclose(levels, 1 - levels[::-1]):
        raise EpitkError(
            "the interval score needs the median and quantiles in symmetric pairs, such as 0.025 and 0.975"
        )


def quantile_scores(levels: np.ndarray, quantiles: np.ndarray, value: float) -> dict[str, float]:
    """The weighted interval score and its parts (Bracher and others 2021), the median's error, coverage."""
    half = len(levels) // 2
    lower, median, upper = quantiles[:half], quantiles[half], quantiles[:half:-1]
    found = {
        "dispersion": levels[:half] @ (upper - lower) / (half + 0.5),
        "underprediction": (np.maximum(value - upper, 0).sum() + 0.5 * max(value - median, 0)) / (half + 0.5),
        "overprediction": (np.maximum(lower - value, 0).sum() + 0.5 * max(median - value, 0)) / (half + 0.5),
    }
    found = {"wis": sum(found.values()), **found, "ae": abs(value - median)}
    for level, low, high in zip(levels[:half], lower, upper, strict=True):
        found[f"coverage_{round(100 - 200 * level, 5):g}"] = float(low <= value <= high)
    return found


def log_wis(levels: np.ndarray, quantiles: np.ndarray, value: float) -> float:
    """The weighted interval score of log(x + 1) (Bosse and others 2023), which negative numbers do not have."""
    if value < 0 or quantiles[0] < 0:
        return np.nan
    return quantile_scores(levels, np.log1p(quantiles), np.log1p(value))["wis"]


def crps(samples: np.ndarray, value: float) -> float:
    """E|X - y| - E|X - X'| / 2, of the samples' own distribution."""
    count = len(samples)
    return np.abs(samples - value).mean() - np.sort(samples) @ (2 * np.arange(count) - count + 1) / count**2


def _on_grid(values: np.ndarray) -> np.ndarray:
    return np.quantile(values, _GRID, method="hazen")


def baseline(history: np.ndarray, horizon: int, levels: np.ndarray) -> np.ndarray:
    """The last value, spread by a sum of `horizon` past changes of either sign, as the COVID-19 Forecast Hub's was.

    `history` has a value for each step, and ends with a known one.
    """
    changes = np.diff(history)
    changes = changes[~np.isnan(changes)]
    changes = np.r_[changes, -changes] if len(changes) else np.zeros(1)
    total, step = np.zeros(1), np.quantile(changes, _GRID)
    while horizon:  # by doubling, on a grid of quantiles
        if horizon % 2:
            total = _on_grid(total[:, None] + step)
        horizon //= 2
        step = _on_grid(step[:, None] + step) if horizon else step
    quantiles = history[-1] + np.quantile(total, levels, method="hazen")
    return quantiles if (history < 0).any() else np.maximum(quantiles, 0)
