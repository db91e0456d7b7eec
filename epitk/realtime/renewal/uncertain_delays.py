"""The sum of several delays, as a smooth function of the normal scores of their uncertain arguments.

Each uncertain law is tabulated over its scores, and read off by a quadratic B-spline. That mixes nine neighbouring
laws, so it is a distribution everywhere, and it adds under 2% to the variance that the uncertainty itself adds.
"""

import functools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from epitk.engine.kernel import Floats, Matrix, copy, dot, fill, kernel, tail, zeros
from epitk.realtime.delay_laws import SCORES, central

# Columns of `Delays.laws`: where its rows begin in `tables`, and its scores among all; how many scores and days it has.
_FIRST_ROW, _FIRST_SCORE, _SCORES, _DAYS = range(4)
# Rows of what `_read` gives.
_CHANCES, _FIRST_SLOPE, _SECOND_SLOPE = range(3)
_PLACES, _LOWEST, _STEP = len(SCORES), float(SCORES[0]), float(SCORES[1] - SCORES[0])


class Delays(NamedTuple):
    known: Floats  # the sum of those without uncertainty, on as many days as the sum of all needs
    laws: Matrix  # a row for each of the others
    tables: Matrix  # their chances: a row for each law and combination of scores, and a column for each day
    scores: int  # how many they have in all


def combined(chances: Sequence[np.ndarray]) -> Delays:
    """From `Delay.chances`. The sum's last days are left out, where it has next to nothing."""
    whole = functools.reduce(np.convolve, [own.reshape(-1, own.shape[-1]).mean(axis=0) for own in chances], np.ones(1))
    middle = functools.reduce(np.convolve, map(central, chances), np.ones(1))
    days = int(max(np.searchsorted(np.cumsum(middle), 0.9995), np.searchsorted(np.cumsum(whole), 0.995))) + 1
    no_delay = np.eye(1, days)[0]
    known = functools.reduce(np.convolve, [own for own in chances if own.ndim == 1], no_delay)[:days]
    laws, tables = np.zeros((0, 4)), np.zeros((0, days))
    for own in (own for own in chances if own.ndim > 1):
        rows = own.reshape(-1, own.shape[-1])[:, :days]
        laws = np.vstack([laws, [len(tables), laws[:, _SCORES].sum(), own.ndim - 1, rows.shape[1]]])
        tables = np.vstack([tables, np.pad(rows, ((0, 0), (0, days - rows.shape[1])))])
    return Delays(known, laws, tables, int(laws[:, _SCORES].sum()))


def _spline(scores: np.ndarray) -> np.ndarray:
    """The weight of each place in the table, for each score."""
    far = np.abs(np.clip((scores[:, None] - _LOWEST) / _STEP, 0.5, _PLACES - 1.5) - np.arange(_PLACES))
    return np.where(far < 0.5, 0.75 - far**2, 0.5 * np.maximum(1.5 - far, 0) ** 2)


def totals_at(delays: Delays, scores: np.ndarray) -> np.ndarray:
    """`total_delay`, for each row of `scores`."""
    days = len(delays.known)
    size = days * (len(delays.laws) + 1)  # so that the convolution does not wrap round
    spectrum = np.tile(np.fft.rfft(delays.known, size), (len(scores), 1))
    for first_row, first_score, count, _ in delays.laws.astype(int):
        law = _spline(scores[:, first_score]) @ delays.tables[first_row:][: _PLACES**count].reshape(_PLACES, -1)
        if count == 2:
            law = np.einsum("rp,rpd->rd", _spline(scores[:, first_score + 1]), law.reshape(-1, _PLACES, days))
        spectrum *= np.fft.rfft(law, size)
    return np.maximum(np.fft.irfft(spectrum, size)[:, :days], 0)


@kernel
def _weigh(score: float, weights: Floats) -> int:
    """The first of three places; and in `weights`, theirs and then the slopes of those."""
    free = (score - _LOWEST) / _STEP
    place = min(free, _PLACES - 1.500001) if free > 0.5 else 0.5  # all three must lie in the table; a NaN goes first
    first = int(place - 0.5)
    a = place - 0.5 - first  # from 0 to 1, along this piece of the spline
    slope = (place == free) / _STEP  # of `a` along the score, which is 0 beyond the table
    weights[0], weights[1], weights[2] = 0.5 * (1 - a) * (1 - a), 0.5 + a * (1 - a), 0.5 * a * a
    weights[3], weights[4], weights[5] = (a - 1) * slope, (1 - 2 * a) * slope, a * slope
    return first


@kernel
def _read(delays: Delays, law: Floats, scores: Floats, weights: Matrix, out: Matrix) -> None:
    """The law, and its slope along each of its two scores. A law with one has no second slope."""
    own = tail(scores, int(law[_FIRST_SCORE]))
    has_two = law[_SCORES] == 2
    first = _weigh(own[0], weights[0])
    second = _weigh(own[1], weights[1]) if has_two else 0
    for row in range(3):
        fill(out[row], 0.0)
    for i in range(3):
        for j in range(3 if has_two else 1):
            chances = delays.tables[int(law[_FIRST_ROW]) + (first + i) * (_PLACES if has_two else 1) + second + j]
            weight, slope = (weights[1, j], weights[1, 3 + j]) if has_two else (1.0, 0.0)
            for day in range(int(law[_DAYS])):
                out[_CHANCES, day] += weights[0, i] * weight * chances[day]
                out[_FIRST_SLOPE, day] += weights[0, 3 + i] * weight * chances[day]
                out[_SECOND_SLOPE, day] += weights[0, i] * slope * chances[day]


@kernel
def total_delay(delays: Delays, scores: Floats, sums: Matrix) -> Floats:
    """`sums` begins as zeros, and is left with the known delays and then the sum up to each other law."""
    days = len(delays.known)
    weights, read = zeros(2, 6), zeros(3, days)  # for `_read` to fill
    copy(delays.known, sums[0], days)
    for k in range(len(delays.laws)):
        _read(delays, delays.laws[k], scores, weights, read)
        for lag in range(int(delays.laws[k, _DAYS])):
            chance, before, after = read[_CHANCES, lag], sums[k], tail(sums[k + 1], lag)
            for day in range(days - lag):
                after[day] += chance * before[day]
    return sums[len(delays.laws)]


@kernel
def pull_delays(delays: Delays, scores: Floats, sums: Matrix, pull: Floats, gradient: Floats) -> None:
    """Take `pull`, the slope along each day of the total, back to the scores."""
    days = len(delays.known)
    weights, read = zeros(2, 6), zeros(3, days)  # for `_read` to fill
    law_pull, earlier_pull = zeros(days), zeros(days)
    for k in range(len(delays.laws) - 1, -1, -1):
        law = delays.laws[k]
        _read(delays, law, scores, weights, read)
        fill(law_pull, 0.0)
        fill(earlier_pull, 0.0)
        for lag in range(days):
            before, chance, later = sums[k, lag], read[_CHANCES, lag], tail(pull, lag)
            for day in range(days - lag):
                law_pull[day] += before * later[day]
                earlier_pull[day] += chance * later[day]
        for j in range(int(law[_SCORES])):
            gradient[int(law[_FIRST_SCORE]) + j] += dot(law_pull, read[_FIRST_SLOPE + j])
        copy(earlier_pull, pull, days)
