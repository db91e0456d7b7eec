"""One model of the coming change for all places and past seasons: a ridge regression, and boosted trees on its errors.

Both are fitted to the median. The past is cut into a few stretches, and each is forecast by a model of the others.
"""

from typing import NamedTuple

import numpy as np

from epitk.errors import EpitkError
from epitk.realtime.forecasting.method import Method, Task
from epitk.realtime.forecasting.methods.features import Feature, features_of

_STRETCHES = 4
_FEWEST, _FEWEST_FOR_TREES = 40, 500  # weeks of all places together
_MOST_FOR_TREES = 20_000  # examples
_DAMPING = 0.5  # of growth in a week, in the regression's prior
_PRIOR_WORTH, _LEAST_RIDGE = 4.0, 0.002  # the ridge is the first over the number of examples, plus the second
_REWEIGHTINGS = 4
_INTERCEPT_STIFFNESS = 10
_NEAR = 0.1  # an error that is smaller, over its horizon's `_spread`, counts by its square
_TREES = 50
_BOOSTING = {
    "objective": "huber",
    "alpha": _NEAR,
    "learning_rate": 0.1,
    "num_leaves": 6,
    "min_data_in_leaf": 40,
    "feature_fraction": 0.7,
    "max_bin": 31,
    "num_threads": 1,
    "deterministic": True,
    "force_col_wise": True,
    "verbose": -1,
}


class _Examples(NamedTuple):
    """A row for each place and week."""

    values: np.ndarray  # of each feature
    changes: np.ndarray  # at each horizon, or NaN
    weights: np.ndarray


def _spread(horizons: int) -> np.ndarray:
    """How errors grow with the horizon."""
    return np.arange(1.0, horizons + 1) ** 0.7


def _slopes(examples: _Examples, stiffness: np.ndarray, prior: np.ndarray) -> np.ndarray:
    """By feature and horizon, by reweighted least squares. With few examples they stay near the prior."""
    horizons = examples.changes.shape[1]
    slopes = np.outer(prior, np.cumsum(_DAMPING ** np.arange(1, horizons + 1)))
    for k, near in enumerate(_NEAR * _spread(horizons)):
        known = ~np.isnan(examples.changes[:, k])
        if not known.any():
            continue
        x, weights = examples.values[known], examples.weights[known]
        rest = examples.changes[known, k] - x @ slopes[:, k]  # what the prior leaves
        ridge = np.diag(stiffness) * (_LEAST_RIDGE + _PRIOR_WORTH * (weights @ weights) / weights.sum() ** 2)
        reweighted = weights
        for _ in range(_REWEIGHTINGS):
            weighted = x.T * (reweighted / reweighted.sum())
            moves = np.linalg.solve(weighted @ x + ridge, weighted @ rest)
            reweighted = weights / np.maximum(np.abs(rest - x @ moves), near)
        slopes[:, k] += moves
    return slopes


def _boosted(errors: _Examples, wanted: np.ndarray) -> np.ndarray:
    """The errors to expect of the `wanted` rows. The horizon is one more feature."""
    try:
        import lightgbm
    except OSError as error:
        raise EpitkError(f"LightGBM cannot be loaded; install OpenMP (libgomp1, or on macOS libomp): {error}") from None

    horizons = errors.changes.shape[1]
    spread = _spread(horizons)
    rows, ahead = np.nonzero(~np.isnan(errors.changes))
    # Many examples are thinned by their weights, the same way whatever the user's seed.
    chances = np.minimum(errors.weights[rows] * _MOST_FOR_TREES / errors.weights[rows].sum(), 1)
    kept = np.random.default_rng(0).random(len(rows)) < chances
    weights = (errors.weights[rows] / chances)[kept]
    rows, ahead = rows[kept], ahead[kept]
    data = lightgbm.Dataset(
        np.c_[errors.values[rows], ahead], errors.changes[rows, ahead] / spread[ahead], weight=weights / weights.mean()
    )
    trees = lightgbm.train(_BOOSTING, data, _TREES)
    found = [trees.predict(np.c_[wanted, np.full(len(wanted), k)], num_threads=1) for k in range(horizons)]
    return np.array(found).T * spread


def _usable(task: Task) -> np.ndarray:
    return ~np.isnan(task.weeks.growth)


def _changes(task: Task) -> np.ndarray:
    weeks, usable = task.weeks, _usable(task)
    features = [*features_of(weeks), Feature(np.ones(usable.shape), _INTERCEPT_STIFFNESS)]
    stiffness = np.array([feature.stiffness for feature in features])
    prior = np.array([feature.prior for feature in features])
    is_linear = np.isfinite(stiffness)
    # These have a row for each example.
    place, week = np.nonzero(usable)
    values = np.column_stack([feature.values[usable] for feature in features])
    linear = np.nan_to_num(values[:, is_linear])
    came = weeks.changes(task.horizons)[usable]
    weights = weeks.weights[usable]

    def foreseen(wanted: np.ndarray, shown: np.ndarray) -> np.ndarray:
        """For the `wanted` rows, by a model of the changes that are `shown`."""
        changes = np.where(shown, came, np.nan)
        fit = linear @ _slopes(_Examples(linear, changes, weights), stiffness[is_linear], prior[is_linear])
        if len(week) < _FEWEST_FOR_TREES or (~np.isnan(changes)).sum() < _FEWEST_FOR_TREES:
            return fit[wanted]
        return fit[wanted] + _boosted(_Examples(values, changes - fit, weights), values[wanted])

    found = np.full(came.shape, np.nan)
    ends = week[:, None] + np.arange(1, task.horizons + 1)  # of each change
    is_last = week == weeks.last_counted[place]
    if is_last.any():
        found[is_last] = foreseen(is_last, np.ones(came.shape, bool))
    for stretch in np.array_split(np.unique(week[~is_last]), _STRETCHES):
        if len(stretch):  # no example may share a week of change with what it forecasts
            is_apart = (ends <= stretch[0]) | (week[:, None] >= stretch[-1] + task.horizons)
            wanted = (week >= stretch[0]) & (week <= stretch[-1]) & ~is_last
            found[wanted] = foreseen(wanted, is_apart)
    changes = np.full((*usable.shape, task.horizons), np.nan)
    changes[usable] = found
    return changes


METHOD = Method(changes=_changes, standing=6.0, is_default=lambda task: _usable(task).sum() >= _FEWEST)
