"""From draws of the parameters to each run's R, growth, infections and reports, by day and on into a forecast."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from epitk.realtime.renewal.kernel import LEVEL, OFFSPRING, ROUGHNESS, SCATTER
from epitk.realtime.renewal.model import FEW_CASES, Renewal, correlation
from epitk.realtime.renewal.uncertain_delays import totals_at

_TELLING_KNOTS = 6  # the last, which say all that the others do of the days to come
_MOST_CASES = 1e12


class Paths(NamedTuple):
    """By run, and by day from the first that the data cover."""

    r: np.ndarray
    growth_rate: np.ndarray
    infections: np.ndarray
    reports: np.ndarray  # expected, once all are in
    scatter: np.ndarray  # by run alone: the relative sd of a row's count, beyond a Poisson's


def _on_lines(knots: np.ndarray, values: np.ndarray, days: np.ndarray) -> np.ndarray:
    """Straight between the knots, and straight on before the first."""
    left = np.clip(np.searchsorted(knots, days) - 1, 0, len(knots) - 2)
    along = (days - knots[left]) / (knots[left + 1] - knots[left])
    return values[:, left] * (1 - along) + values[:, left + 1] * along


def _weighted_past(values: np.ndarray, weights: np.ndarray, days: slice) -> np.ndarray:
    """On these days, for each run: the sum over s of values[t - s] weights[s]. One row of weights may serve all."""
    lags = weights.shape[1]
    windows = np.lib.stride_tricks.sliding_window_view(values[:, days.start + 1 - lags : days.stop], lags, axis=1)
    return np.einsum("rds,rs->rd", windows[:, :: days.step], np.broadcast_to(weights[:, ::-1], (len(values), lags)))


def _smooth_log_r(model: Renewal, values: np.ndarray, infections: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """At each knot but the first, about its level. Each coordinate is shared out between R and chance."""
    process = model.process
    at_knots = slice(process.first_knot + process.spacing, len(model.days), process.spacing)
    infectiousness = process.imported + _weighted_past(infections, model.interval[None], at_knots)
    level, roughness, offspring = (values[:, [-place]] for place in (LEVEL, ROUGHNESS, OFFSPRING))
    realised = values[:, 1 : len(model.knots)] - np.log(infectiousness) - level + offspring * process.lift
    share = 1 / (1 + offspring / (roughness**2 * process.smooth + 1e-300))
    coordinates = share * (realised @ process.axes) + np.sqrt(share * offspring) * rng.standard_normal(share.shape)
    return coordinates @ process.basis * process.chance


def _ahead(
    knots: np.ndarray, smooth: np.ndarray, roughness: np.ndarray, days: int, rng: np.random.Generator
) -> np.ndarray:
    """The process on the next days, given its last knots."""
    knots, smooth = knots[-_TELLING_KNOTS:], smooth[:, -_TELLING_KNOTS:]
    later = knots[-1] + np.arange(1, days + 1)
    across = correlation(knots, later)
    weights = np.linalg.solve(correlation(knots, knots), across)
    factor = np.linalg.cholesky(correlation(later, later) - across.T @ weights + 1e-10 * np.eye(days))
    return smooth @ weights + roughness * (factor @ rng.standard_normal((days, len(smooth)))).T


def _growth_rates(r: np.ndarray, interval: np.ndarray) -> np.ndarray:
    """By Lotka and Euler's equation, 1 / R = sum_s w(s) exp(-rate s), read backwards from a grid of rates."""
    rates = np.linspace(-2, 3, 2001)
    log_r = -np.logaddexp.reduce(np.log(interval[1:] + 1e-300) - np.outer(rates, np.arange(1, len(interval))), axis=1)
    return np.interp(np.log(r), log_r, rates)


def _renew(
    model: Renewal, everyone: np.ndarray, r: np.ndarray, offspring: np.ndarray, rng: np.random.Generator
) -> None:
    """Adds the local infections of the days ahead to `everyone`, whose last days have only the imported ones."""
    first, lags = -model.days[0], len(model.interval)
    for day in range(len(model.days), everyone.shape[1]):
        infectiousness = everyone[:, day + 1 - lags : day] @ model.interval[:0:-1]
        mean = r[:, day - first] * infectiousness
        variance = offspring / (mean + FEW_CASES / model.process.spacing)  # relative
        everyone[:, day] += np.minimum(mean * variance * rng.standard_gamma(1 / variance), _MOST_CASES)


def _under_other_intervals(
    r: np.ndarray, everyone: np.ndarray, usual: np.ndarray, intervals: Sequence[np.ndarray], days: slice
) -> np.ndarray:
    """The data cannot tell generation intervals apart, so each run keeps its infections and takes one in turn."""
    lags = len(usual)
    drawn = np.array([np.pad(own[:lags], (0, max(0, lags - len(own)))) / own[:lags].sum() for own in intervals])
    by_run = drawn[np.arange(len(r)) % len(drawn)]
    usual_infectiousness = _weighted_past(everyone, usual[None], days) + 1e-300
    own_infectiousness = _weighted_past(everyone, by_run, days) + 1e-300
    return r * usual_infectiousness / own_infectiousness


def _reports(model: Renewal, values: np.ndarray, infections: np.ndarray, days: slice) -> np.ndarray:
    """The infections after each run's delays, times its weekday factors."""
    first_score = len(model.knots)
    first_weekday = first_score + model.delays.scores
    reports = _weighted_past(infections, totals_at(model.delays, values[:, first_score:first_weekday]), days)
    if model.rows.weekdays:
        factors = np.exp(values[:, first_weekday : first_weekday + 7])
        factors /= factors.mean(axis=1, keepdims=True)
        reports *= factors[:, np.arange(reports.shape[1]) % 7]
    return reports


def draw_paths(
    model: Renewal, values: np.ndarray, intervals: Sequence[np.ndarray], ahead: int, rng: np.random.Generator
) -> Paths:
    """`values` has a row of parameters for each run. `intervals` are draws of an uncertain generation interval."""
    knots = model.knots
    first, now = -model.days[0], len(model.days)  # among `model.days`: the data's first, and the one after their last
    shown = slice(first, now + ahead)
    infections = np.exp(_on_lines(knots, values[:, : len(knots)], model.days))
    smooth = _smooth_log_r(model, values, infections, rng)
    so_far = _on_lines(knots[1:], smooth, model.days[first:])
    later = _ahead(knots[1:], smooth, values[:, [-ROUGHNESS]], ahead, rng)
    r = np.exp(np.hstack([so_far, later]) + values[:, [-LEVEL]])

    imported = np.r_[model.imported, np.full(ahead, model.imported[-7:].mean())]
    everyone = np.hstack([infections, np.zeros_like(later)]) + imported
    _renew(model, everyone, r, values[:, -OFFSPRING], rng)
    infections = np.hstack([infections, np.maximum(everyone - imported, 0)[:, now:]])

    return Paths(
        r=_under_other_intervals(r, everyone, model.interval, intervals, shown) if len(intervals) else r,
        growth_rate=_growth_rates(r, model.interval),
        infections=infections[:, first:],
        reports=_reports(model, values, infections, shown),
        scatter=values[:, -SCATTER],
    )
