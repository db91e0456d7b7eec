"""Several methods as one: a mean of their changes, in which each counts by its past errors."""

from collections.abc import Mapping

import numpy as np

from epitk.realtime.forecasting.catalog import method_named
from epitk.realtime.forecasting.weeks import Weeks

_SHARPEST = 12.0  # the highest power of a method's relative skill that its weight goes by


def _relative_error(weeks: Weeks, foreseen: np.ndarray, came: np.ndarray) -> float:
    """Against that of no change, and only where the method has forecasts."""
    errors = np.abs(foreseen - came)
    weights = ~np.isnan(errors) * weeks.weights[..., None]
    return (np.nansum(weights * errors) + 0.1) / (np.nansum(weights * np.abs(came)) + 0.1)


def blended(weeks: Weeks, changes: Mapping[str, np.ndarray]) -> tuple[np.ndarray, dict[str, float]]:
    """Also gives each one's weight. Where none has a forecast, it is of no change."""
    stacked = np.array(list(changes.values()))  # by method, place, week and horizon
    came = weeks.changes(stacked.shape[-1])
    errors = np.array([_relative_error(weeks, foreseen, came) for foreseen in stacked])
    # The more weeks were checked, the more the errors count. The places of one week are much alike, hence the root.
    places_checked = (~np.isnan(came[..., 0])).sum(axis=0)
    sharpness = min(np.sqrt(places_checked).sum() / 10, _SHARPEST)
    shares = (errors.min() / errors) ** sharpness
    shares *= [method_named(name).standing for name in changes]
    weights = ~np.isnan(stacked) * shares[:, None, None, None]
    mean = np.nansum(weights * stacked, axis=0) / np.maximum(weights.sum(axis=0), 1e-300)
    return mean, dict(zip(changes, shares / shares.sum(), strict=True))
