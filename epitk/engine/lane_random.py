"""Random variates for many runs at once. Each has its exact law, but not the draws of `random.py`.

The arguments are *blocks*: up to `BLOCK` vectors of lanes, of which the first `n` count. Each stage of a draw is a
short loop over a block, so the processor works on several vectors while it waits for one.

Counts are drawn by inversion. A small one counts up from zero. For a large one, an expansion in the normal quantile
(Giles 2016; Giles and Beentjes 2024) comes so close that it nearly always settles the count, and otherwise a sum does.
"""

import math
from typing import Any

import numpy as np

from epitk.engine.kernel import Words, cold_kernel, kernel, zeros
from epitk.engine.lanes import (
    ALL_LANES,
    LANES,
    from_bits,
    has_lane,
    lane_bits,
    lanes,
    larger,
    select,
    smaller,
    square_root,
    to_bits,
    zero_lanes,
)
from epitk.engine.random import exponential, log_factorial, log_rising, minus_log, normal, poisson_log_chance, uniform

BLOCK = 8
_LOG_2 = math.log(2)
# Adding this rounds a number to a whole one, k, and leaves the exponent field of 2^k in the lowest bits.
_ROUNDER = 1.5 * 2.0**52 + 1023
LEAST_VARIANCE = 4.0  # of a large count
_LARGEST_SMALL_COUNT = 99
_RECIPROCALS = 1 / np.arange(1.0, _LARGEST_SMALL_COUNT + 1)
_LARGEST_SUMMED = 1e9  # beyond this mean, the expansion is nearer than the sum
_LARGEST_SHAPE = 1e12  # beyond it, noise with mean 1 is 1 to six digits
# Rows of the room in which single lanes are drawn for.
_COUNT, _QUANTILE, _MEAN, _CHANCE = range(4)


@kernel
def exp_and_expm1(x: Any) -> tuple[Any, Any]:
    """exp(x) and exp(x) - 1 for x < 700: x = k log 2 + r, and a Padé approximant in r."""
    x = larger(x, -700.0)
    rounded = x * (1 / _LOG_2) + _ROUNDER
    r = x - (rounded - _ROUNDER) * _LOG_2
    power_of_2 = from_bits(to_bits(rounded) << 52)
    square = r * r
    odd = r * (15120 + square * (420 + square))
    even = 30240 + square * (3360 + 30 * square)
    rise = power_of_2 * (2 * odd / (even - odd))
    return power_of_2 + rise, (power_of_2 - 1) + rise


@kernel
def fill_normals(rng: Any, n: int, out: Any) -> None:
    """In pairs, by Box and Muller's transform; so `out` has an even length. The angle is twice x."""
    for pair in range((n + 1) >> 1):
        out[2 * pair] = square_root(2 * exponential(rng))
    for pair in range((n + 1) >> 1):
        x = math.pi * (uniform(rng) - 0.5)
        z = x * x
        w = z * z
        low = (1 - z * (1 / 6)) + w * (1 / 120 - z * (1 / 5040))
        high = (1 / 362880 - z * (1 / 39916800)) + w * (1 / 6227020800 - z * (1 / 1307674368000))
        sine = x * (low + w * w * (high + w * w * (1 / 355687428096000)))
        radius, squared_cosine = out[2 * pair], larger(1 - sine * sine, 0.0)
        out[2 * pair] = radius * (2 * sine * square_root(squared_cosine))
        out[2 * pair + 1] = radius * (2 * squared_cosine - 1)


@kernel
def _try_gamma(shape: Any, x: Any, allowance: Any) -> tuple[Any, Any]:
    """A variable of the next shape, over this shape (Marsaglia and Tsang 2000), from a normal and an exponential one.

    The try is accepted if any of the exponential is left over, and that is exponential again.
    """
    d = shape + 2 / 3
    root = larger(1 + x / square_root(9 * d), 1e-100)
    cube = root * root * root
    return d * cube, allowance + (0.5 * (x * x) + d * ((1 - cube) - minus_log(cube)))


@kernel
def _as_noise(shape: Any, of_next_shape: Any, left_over: Any) -> Any:
    """Times a uniform to the power 1 / shape, a gamma variable has the shape before."""
    per_shape = 1 / shape
    shrinkage, _ = exp_and_expm1(0.0 - left_over * per_shape)
    return select(shape < _LARGEST_SHAPE, of_next_shape * shrinkage * per_shape, 1.0)


@kernel
def gamma_noise(rng: Words, shape: float) -> float:
    """With mean 1 and variance 1 / shape, for one run."""
    shape, value, left_over = min(shape, _LARGEST_SHAPE), 0.0, -1.0
    while left_over < 0:
        value, left_over = _try_gamma(shape, normal(rng), exponential(rng))
    return _as_noise(shape, value, left_over)


@cold_kernel
def fill_noises(rng: Any, n: int, shapes: Any, out: Any) -> None:
    """The same for a block."""
    normals, left_over = zero_lanes(BLOCK), zero_lanes(BLOCK)
    fill_normals(rng, n, normals)
    for g in range(n):
        left_over[g] = exponential(rng)
    for g in range(n):
        out[g], left_over[g] = _try_gamma(smaller(shapes[g], _LARGEST_SHAPE), normals[g], left_over[g])
    for g in range(n):
        while lane_bits(left_over[g] < 0):
            fill_normals(rng, 1, normals)
            value, left = _try_gamma(smaller(shapes[g], _LARGEST_SHAPE), normals[0], exponential(rng))
            out[g] = select(left_over[g] < 0, value, out[g])
            left_over[g] = select(left_over[g] < 0, left, left_over[g])
    for g in range(n):
        out[g] = _as_noise(shapes[g], out[g], left_over[g])


@kernel
def _is_large(mean: Any, p: Any) -> Any:
    return mean * (1 - p) >= LEAST_VARIANCE


@kernel
def _hazard_ratio(p: Any) -> Any:
    """-log(1 - p) / p."""
    ratio = 1 + p * (1 / 2 + p * (1 / 3 + p * (1 / 4 + p * (1 / 5))))
    if lane_bits(p > 0.002):
        ratio = select(p > 0.002, minus_log(1 - p) / p, ratio)
    return ratio


@kernel
def _count_up(left: Any, chance: Any, factor: Any, odds: Any) -> Any:
    """`chance` is that of none, and the chance of k is that of k - 1 times (factor - (k - 1) odds) / k."""
    count = 0.0 * chance  # zero, in lanes
    k = 0
    while lane_bits(left > 0) and k < _LARGEST_SMALL_COUNT:
        for _ in range(3):  # a test whose outcome the processor cannot guess costs as much as these
            count = select(left > 0, count + 1, count)
            chance = chance * (factor * _RECIPROCALS[k])
            left, factor = left - chance, factor - odds
            k += 1
    return count


@kernel
def _small_counts(rng: Any, n: int, means: Any, chances: Any, out: Any) -> None:
    """A large count is left at 0."""
    of_none = zero_lanes(BLOCK)
    for g in range(n):
        out[g] = select(_is_large(means[g], chances[g]), 0.0, means[g])
        of_none[g], _ = exp_and_expm1(0.0 - out[g] * _hazard_ratio(chances[g]))
    for g in range(n):
        per_miss = 1 / (1 - chances[g])
        out[g] = _count_up(uniform(rng) - of_none[g], of_none[g], out[g] * per_miss, chances[g] * per_miss)


@kernel
def expanded_count(w: Any, mean: Any, p: Any) -> tuple[Any, Any]:
    """The count at the normal quantile w, and whether it is sure. A chance `p` of 0 means a Poisson law.

    The bound on the expansion's error is twice the largest that a search over all laws finds.
    """
    z, skew, pq = w * w, 1 - 2 * p, p * (1 - p)
    sd = square_root(larger(mean * (1 - p), LEAST_VARIANCE))
    per_sd = 1 / sd
    third = w * ((14 * pq - 2) - (1 + 2 * pq) * z) * (1 / 72)
    fourth = skew * (2 + pq) * (z * (7 + 3 * z) - 16) * (1 / 1620)
    x = (mean - 0.5) + sd * w + ((2 + 2 * p + skew * z) * (1 / 6) + per_sd * (third + per_sd * fourth))
    error = (0.04 + z * z * (0.01 + 0.0008 * z)) * (per_sd * per_sd * per_sd)
    count = (x + _ROUNDER) - _ROUNDER  # the nearest whole number
    is_settled = (abs(x - count) + error < 0.5) & (count >= 0) & (count * p <= mean)
    return count, is_settled | (mean > _LARGEST_SUMMED)


@cold_kernel
def summed_count(w: float, mean: float, p: float) -> float:
    """The same, by adding up the chances from where they begin to matter."""
    spread = 12 * math.sqrt(mean)
    k = float(int(max(mean - spread, 0.0)))
    odds = p / (1 - p)
    left = 0.5 * math.erfc(-w * math.sqrt(0.5))  # the uniform number that w stands for, less the chances so far
    if p > 0:
        size = (mean / p + _ROUNDER) - _ROUNDER
        chance = math.exp(log_rising(size, size - k) - log_factorial(k) + k * math.log(odds) + size * math.log1p(-p))
        factor = (size - k) * odds
    else:
        size, chance, factor = math.inf, math.exp(poisson_log_chance(k, mean)), mean
    while left > chance and k < min(size, mean + spread + 30):
        left -= chance
        k += 1
        chance *= factor / k
        factor -= odds
    return k


@kernel
def _large_counts(rng: Any, n: int, means: Any, chances: Any, out: Any) -> None:
    normals, room = zero_lanes(BLOCK), zeros(4, LANES)
    unsure = 0  # a bit for each lane of each vector
    fill_normals(rng, n, normals)
    for g in range(n):
        count, is_sure = expanded_count(normals[g], means[g], chances[g])
        is_large = _is_large(means[g], chances[g])
        out[g] = select(is_large, count, out[g])
        unsure |= (lane_bits(is_large) & ~lane_bits(is_sure)) << (LANES * g)
    for g in range(n if unsure else 0):
        if (unsure >> (LANES * g)) & ALL_LANES:
            rows = lanes(room)
            rows[_COUNT], rows[_QUANTILE], rows[_MEAN], rows[_CHANCE] = out[g], normals[g], means[g], chances[g]
            for lane in range(LANES):
                if has_lane(unsure, LANES * g + lane):
                    room[_COUNT, lane] = summed_count(room[_QUANTILE, lane], room[_MEAN, lane], room[_CHANCE, lane])
            out[g] = rows[_COUNT]


@cold_kernel
def _fill_counts(rng: Any, n: int, means: Any, chances: Any, out: Any) -> None:
    """Binomial for a chance of at most a half, and Poisson for one of 0."""
    large = small = 0
    for g in range(n):
        out[g] = 0.0 * chances[g]  # zero, in lanes
        bits = lane_bits(_is_large(means[g], chances[g]))
        large |= bits
        small |= lane_bits(means[g] > 0) & ~bits
    if small:
        _small_counts(rng, n, means, chances, out)
    if large:
        _large_counts(rng, n, means, chances, out)


@kernel
def fill_poissons(rng: Any, n: int, means: Any, out: Any) -> None:
    _fill_counts(rng, n, means, zero_lanes(BLOCK), out)


@cold_kernel
def fill_binomials(rng: Any, n: int, sizes: Any, chances: Any, misses: Any, out: Any) -> None:
    """A miss is 1 - chance, to all its digits."""
    means, rare = zero_lanes(BLOCK), zero_lanes(BLOCK)
    for g in range(n):
        rare[g] = smaller(chances[g], misses[g])
        means[g] = sizes[g] * rare[g]
    _fill_counts(rng, n, means, rare, out)
    for g in range(n):
        count = smaller(out[g], sizes[g])
        out[g] = select(chances[g] > misses[g], sizes[g] - count, count)
