"""From a method's past errors to whole trajectories.

The size of an error is regressed on what was known before it. Errors over their expected size then give the shape of
the forecast, and how alike its horizons and places are. Each starts from a guess that few errors change little.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from epitk.realtime.forecasting.weeks import OFFSET, Weeks, fading_mean, shifted

_ROOT = 3
_USUAL_MISS = 0.2  # in the logarithm, a week ahead
_SPREADING = 0.75  # the power of the horizon that errors grow by
_HALF_LIFE = 200.0  # of a past error, in weeks
_SIZE_WORTH, _SHAPE_WORTH = 20.0, 40.0  # of the guesses, in independent errors
_SCORING_STEPS = 8
_WILDEST = 8  # an error counts as at most so many times its expected size


def _to_roots(changes: np.ndarray) -> np.ndarray:
    """Errors are measured in cube roots. In logarithms a fall to nothing would be mirrored by an absurd rise."""
    return _ROOT * np.expm1(changes / _ROOT)


def _from_roots(errors: np.ndarray) -> np.ndarray:
    return _ROOT * np.log(np.maximum(1 + errors / _ROOT, 1e-9))


def _guessed_shape(levels: np.ndarray) -> np.ndarray:
    """Student's t with four degrees of freedom, whose mean size is 1."""
    root = np.sqrt(4 * levels * (1 - levels))
    return 2 * np.sign(levels - 0.5) * np.sqrt(np.maximum(np.cos(np.arccos(root) / 3) / root - 1, 0))


def _recent_miss(misses: np.ndarray, span: float) -> np.ndarray:
    """By place and week, for every horizon: a fading mean that starts from two usual misses, and is never 0."""
    start = np.full((len(misses), 2), _USUAL_MISS)
    return fading_mean(np.c_[start, misses], span)[:, 2:, None] + 0.02


@dataclass(frozen=True)
class Calibration:
    """The arrays are by place, week and horizon."""

    weeks: Weeks
    foreseen: np.ndarray  # the changes
    is_tried: np.ndarray  # whether they are the method's own

    @cached_property
    def _errors(self) -> np.ndarray:
        errors = _to_roots(np.clip(self.weeks.changes(self.foreseen.shape[2]) - self.foreseen, -4, 4))
        return np.where(self.is_tried & ~np.isnan(self.weeks.growth)[..., None], errors, np.nan)

    @cached_property
    def _weights(self) -> np.ndarray:
        """They sum to about the number of independent errors."""
        weights = ~np.isnan(self._errors) * self.weeks.weights[..., None]
        _, weeks, horizons = weights.shape
        weights *= 0.5 ** (np.arange(weeks)[::-1, None] / _HALF_LIFE)
        # The places and horizons of one week err alike, so n of them are worth only the root of n.
        return weights / np.sqrt(np.maximum(weights.sum(axis=0), 1)) / np.sqrt(horizons)

    def _predictors(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Of an error's mean size: that of Poisson noise, a guess from it and recent misses, and what may mend that."""
        weeks, ahead = self.weeks, np.arange(1.0, self.foreseen.shape[2] + 1)
        expected = np.maximum((np.nan_to_num(weeks.counts)[..., None] + OFFSET) * np.exp(self.foreseen) - OFFSET, 0)
        chance = 0.9 * np.sqrt(expected + 0.3) / (expected + OFFSET)
        misses = shifted(np.minimum(np.abs(self._errors[..., 0]), 1), 1)  # a week ahead, in the week that shows them
        recent, lasting = _recent_miss(misses, span=4), _recent_miss(misses, span=20)
        guess = np.sqrt(chance**2 + recent * lasting * ahead ** (2 * _SPREADING))
        terms = [
            np.log(ahead),
            np.log(chance / guess),
            np.log(recent / _USUAL_MISS),
            np.log(lasting / recent),
            np.log(_recent_miss(weeks.of_all(misses), span=3) / recent),
            np.log(ahead) * np.log(lasting / _USUAL_MISS),
            np.tanh(self.foreseen),
            np.abs(np.tanh(self.foreseen)),
            weeks.height[..., None],
        ]
        return chance, guess, np.nan_to_num(np.stack(np.broadcast_arrays(*terms), axis=-1))

    @cached_property
    def _sizes(self) -> np.ndarray:
        """The mean size of an error: the guess, times a gamma regression with a log link, fitted by Fisher scoring."""
        chance, guess, terms = self._predictors()
        known = self._weights > 0
        if not known.any():
            return guess
        weights = self._weights[known]
        ratios = np.abs(self._errors / guess)[known]
        centred = terms - weights @ terms[known] / weights.sum()
        x = np.concatenate([np.ones_like(terms[..., :1]), centred], axis=-1)
        seen = x[known]
        ridge = _SIZE_WORTH * np.diag([0.3] + [1.0] * terms.shape[-1])  # the intercept is held less firmly
        curvature = (seen.T * weights) @ seen + ridge
        slopes = np.zeros(x.shape[-1])
        for _ in range(_SCORING_STEPS):
            excess = np.minimum(ratios * np.exp(-seen @ slopes), _WILDEST) - 1
            slopes += np.linalg.solve(curvature, seen.T @ (weights * excess) - ridge @ slopes)
        factors = np.exp(np.clip(x @ slopes, -2, 2))
        return np.maximum(guess * factors, 0.6 * chance)  # no record of luck makes Poisson noise go away

    @cached_property
    def _scores(self) -> np.ndarray:
        return self._errors / self._sizes

    def _shape(self, horizon: int, levels: np.ndarray) -> np.ndarray:
        """The quantiles of the scores about their median, mostly of those near this horizon."""
        ahead = np.arange(1, self.foreseen.shape[2] + 1)
        weights = self._weights * np.exp(-(np.log(ahead / ahead[horizon]) ** 2))
        guess = _guessed_shape(levels)
        if not (known := weights > 0).any():
            return guess
        scores, weights = self._scores[known], weights[known]
        order = np.argsort(scores)
        shares = (np.cumsum(weights[order]) - weights[order] / 2) / weights.sum()
        found = np.interp(levels, shares, scores[order]) - np.interp(0.5, shares, scores[order])
        evidence = weights.sum() * 4 * levels * (1 - levels)  # the tails have seen fewer errors than the middle
        return np.sort((evidence * found + _SHAPE_WORTH * guess) / (evidence + _SHAPE_WORTH))

    def _correlations(self) -> tuple[np.ndarray, float]:
        """Between the horizons' errors, which starts as a random walk's; and between two places'."""
        sizes = np.sqrt(self._weights)
        scores = np.nan_to_num(np.clip(self._scores, -3, 3)) * sizes

        ahead = np.arange(1, scores.shape[2] + 1)
        of_a_walk = np.sqrt(np.minimum.outer(ahead, ahead) / np.maximum.outer(ahead, ahead))
        flat = scores.reshape(-1, len(ahead))
        moments = flat.T @ flat + 3 * of_a_walk  # which is worth three errors
        variances = np.diag(moments)
        of_horizons = moments / np.sqrt(np.outer(variances, variances))

        # The products of two places' scores in one week, over what they would be if all places erred as one.
        squares = (scores**2).sum()
        products = (scores.sum(axis=0) ** 2).sum() - squares
        if_as_one = ((sizes.sum(axis=0) ** 2).sum() - self._weights.sum()) * squares / (self._weights.sum() + 1e-9)
        of_places = (products + 0.3) / (if_as_one + 1)  # it starts from 0.3
        return of_horizons, float(np.clip(of_places, 0, 0.95))

    def draws(self, places: np.ndarray, runs: int, rng: np.random.Generator) -> np.ndarray:
        """By place, run and horizon from its last week: the change. Each horizon's quantiles are put in the order of
        correlated normals, so that few runs give exact intervals."""
        horizons = self.foreseen.shape[2]
        levels = (np.arange(runs) + 0.5) / runs
        quantiles = np.array([self._shape(horizon, levels) for horizon in range(horizons)]).T
        of_horizons, of_places = self._correlations()
        shared = np.sqrt(of_places) * rng.standard_normal((runs, horizons))
        own = np.sqrt(1 - of_places) * rng.standard_normal((len(places), runs, horizons))
        normals = (shared + own) @ np.linalg.cholesky(of_horizons).T
        ranks = np.argsort(np.argsort(normals, axis=1), axis=1)
        now = places, self.weeks.last_counted[places]
        errors = self._sizes[now][:, None] * quantiles[ranks, np.arange(horizons)]
        return self.foreseen[now][:, None] + _from_roots(errors)
