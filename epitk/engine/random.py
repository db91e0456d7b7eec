"""Random numbers inside kernels: xoshiro256++ (Blackman and Vigna 2021) and the variates built on it."""

import math

import numpy as np

from epitk.engine.kernel import Words, cold_kernel, kernel
from epitk.engine.lanes import from_bits, to_bits

STREAM_WORDS = 4  # the size of a generator's state
_GOLDEN = np.uint64(0x9E3779B97F4A7C15)
_MIX_1 = np.uint64(0xBF58476D1CE4E5B9)
_MIX_2 = np.uint64(0x94D049BB133111EB)
_BITS_OF_ONE = to_bits(1.0)
_BITS_OF_ROOT_HALF = to_bits(math.sqrt(0.5))
_BITS_OF_2_TO_52 = to_bits(2.0**52)
_MANTISSA = np.uint64(2**52 - 1)
_LOG_2 = math.log(2)
_LOG_FACTORIALS = np.array([math.lgamma(k + 1) for k in range(32)])


@kernel
def _mix(z: np.uint64) -> np.uint64:
    """The output function of SplitMix64."""
    z = (z ^ (z >> 30)) * _MIX_1
    z = (z ^ (z >> 27)) * _MIX_2
    return z ^ (z >> 31)


@kernel
def start_stream(rng: Words, key: Words, run: int) -> None:
    """The stream of one run, among all those of `key`."""
    for i in range(STREAM_WORDS):
        rng[i] = _mix(key[i] + _mix(_GOLDEN * np.uint64(STREAM_WORDS * run + i + 1)))


@kernel
def next_word(rng: Words) -> np.uint64:
    """This, `uniform` and `exponential` also take a generator in each lane, and give each the same bits."""
    a, b, c, d = rng[0], rng[1], rng[2], rng[3]
    total = a + d
    c ^= a
    d ^= b
    rng[0] = a ^ d
    rng[1] = b ^ c
    rng[2] = c ^ (b << 17)
    rng[3] = (d << 45) | (d >> 19)
    return ((total << 23) | (total >> 41)) + a


@kernel
def uniform(rng: Words) -> float:
    """Strictly between 0 and 1: 52 random bits as the mantissa of a number in [1, 2), less a little under 1."""
    return from_bits((next_word(rng) >> 12) | _BITS_OF_ONE) - (1 - 2.0**-53)


@kernel
def minus_log(u: float) -> float:
    """For a positive normal number, in arithmetic that vector lanes can do.

    u = m 2^e with m within a factor sqrt(2) of 1, and log m = 2 artanh(s) with s = (m - 1) / (m + 1).
    """
    shifted = to_bits(u) + (_BITS_OF_ONE - _BITS_OF_ROOT_HALF)
    exponent = from_bits((shifted >> 52) | _BITS_OF_2_TO_52) - (2.0**52 + 1023)
    mantissa = from_bits((shifted & _MANTISSA) + _BITS_OF_ROOT_HALF)
    s = (mantissa - 1) / (mantissa + 1)
    z = s * s
    w = z * z
    # The series of 2 artanh(s) / s, in two halves that the processor can work on side by side.
    low = (2 + 2 / 3 * z) + w * (2 / 5 + 2 / 7 * z)
    high = (2 / 9 + 2 / 11 * z) + w * ((2 / 13 + 2 / 15 * z) + 2 / 17 * w)
    return -_LOG_2 * exponent - s * (low + w * w * high)


@kernel
def exponential(rng: Words) -> float:
    return minus_log(uniform(rng))


@kernel
def normal(rng: Words) -> float:
    """By Box and Muller's transform."""
    return math.sqrt(2 * exponential(rng)) * math.cos(math.tau * uniform(rng))


@kernel
def log_factorial(k: float) -> float:
    """From a table, or by Stirling's series."""
    if k < 32:
        return _LOG_FACTORIALS[int(k)]
    w = 1 / (k * k)
    return (k + 0.5) * math.log(k) - k + 0.5 * math.log(math.tau) + (1 / 12 - w * (1 / 360 - w / 1260)) / k


@kernel
def log_rising(k: float, m: float) -> float:
    """log(k! / m!), without the cancellation that large arguments would bring."""
    if min(k, m) < 1e4:
        return log_factorial(k) - log_factorial(m)
    return (m + 0.5) * math.log1p((k - m) / m) + (k - m) * (math.log(k) - 1) + (1 / k - 1 / m) / 12


@kernel
def _poisson_by_inversion(rng: Words, mean: float) -> float:
    left, k = uniform(rng), 0.0
    chance = math.exp(-mean)
    while left > chance and chance > 0:
        left -= chance
        k += 1
        chance *= mean / k
    return k


@kernel
def poisson_log_chance(k: float, mean: float) -> float:
    if k < 1e4:
        return k * math.log(mean) - mean - log_factorial(k)
    return k - mean - k * math.log1p((k - mean) / mean) - 0.5 * math.log(math.tau * k) - 1 / (12 * k)


@cold_kernel
def poisson(rng: Words, mean: float) -> float:
    """By inversion for a small mean, otherwise by transformed rejection (Hörmann 1993, PTRS), with its constants."""
    if mean < 10:
        return _poisson_by_inversion(rng, mean)
    b = 0.931 + 2.53 * math.sqrt(mean)
    a = -0.059 + 0.02483 * b
    while True:
        u, v = uniform(rng) - 0.5, uniform(rng)
        edge = 0.5 - abs(u)
        k = np.floor((2 * a / edge + b) * u + mean + 0.43)
        if edge >= 0.07 and v <= 0.9277 - 3.6224 / (b - 2):
            return k
        if k >= 0 and (edge >= 0.013 or v <= edge):
            hat = math.log(v * (1.1239 + 1.1328 / (b - 3.4)) / (a / (edge * edge) + b))
            if hat <= poisson_log_chance(k, mean):
                return k


@kernel
def _binomial_by_rejection(rng: Words, n: float, p: float) -> float:
    """Transformed rejection (Hörmann 1993, BTRS), for n p of 10 or more."""
    spread = math.sqrt(n * p * (1 - p))
    b = 1.15 + 2.53 * spread
    a = -0.0873 + 0.0248 * b + 0.01 * p
    while True:
        u, v = uniform(rng) - 0.5, uniform(rng)
        edge = 0.5 - abs(u)
        k = np.floor((2 * a / edge + b) * u + n * p + 0.5)
        if 0 <= k <= n:
            if edge >= 0.07 and v <= 0.92 - 4.2 / b:
                return k
            mode = np.floor((n + 1) * p)
            hat = math.log(v * (2.83 + 5.1 / b) * spread / (a / (edge * edge) + b))
            if hat <= log_rising(mode, k) + log_rising(n - mode, n - k) + (k - mode) * math.log(p / (1 - p)):
                return k


@kernel
def _binomial_by_inversion(rng: Words, n: float, p: float) -> float:
    left, k = uniform(rng), 0.0
    if left > 1 - n * p:  # otherwise it is below the chance of none, which need not be computed
        chance = math.exp(n * math.log1p(-p))
        odds = p / (1 - p)
        while left > chance and k < n and chance > 0:
            left -= chance
            chance *= odds * (n - k) / (k + 1)
            k += 1
    return k


@kernel
def binomial(rng: Words, n: float, p: float) -> float:
    if n <= 0 or p <= 0:
        return 0.0
    if p >= 1:
        return n
    rare = min(p, 1 - p)
    k = _binomial_by_rejection(rng, n, rare) if n * rare >= 10 else _binomial_by_inversion(rng, n, rare)
    return k if p <= 0.5 else n - k
