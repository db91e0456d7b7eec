"""The distributions of observations and priors. A new one is a new row of `DISTRIBUTIONS`.

Log densities are expressions, so their gradients and machine code come the same way as a rate's.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from epitk.models.expression import Expr, apply, exp, log, log1p, where

_HALF_LOG_TAU = 0.5 * math.log(math.tau)
_INF = math.inf
# An integrator may leave a count that should be zero this far below it.
ROUNDING = 1e-6


def _stirling(x: Expr) -> Expr:
    return (x - 0.5) * log(x) - x + _HALF_LOG_TAU


def _remainder(x: Expr) -> Expr:
    """log Gamma(x) less Stirling's formula. The series is exact to rounding from 10, so less is shifted."""
    small = x < 10
    z = where(small, x + 10, x)
    w = 1 / (z * z)
    series = (1 / 12 + w * (-1 / 360 + w * (1 / 1260 + w * (-1 / 1680 + w * (1 / 1188 - w * (691 / 360360)))))) / z
    rising = math.prod((x + k for k in range(2, 10)), start=x + 1)
    return series + where(small, (z - 0.5) * log(z) - 10 - (x + 0.5) * log(x) - log(rising), 0)


def log_gamma(x: Expr) -> Expr:
    return _stirling(x) + _remainder(x)


def _x_log_y(x: Expr, y: Expr) -> Expr:
    return where(apply("==", x, 0), 0, x * log(y))


def _mean_count(mean: Expr) -> Expr:
    return where(mean < -ROUNDING, math.nan, apply("max", mean, 0))


def _poisson(y: Expr, mean: Expr) -> Expr:
    mean = _mean_count(mean)
    return _x_log_y(y, mean) - mean - log_gamma(y + 1)


def _negbin(y: Expr, mean: Expr, size: Expr) -> Expr:
    # log Gamma(y + size) - log Gamma(size) - y log(size), in a form that does not cancel as size grows.
    ratio = (y + size - 0.5) * log1p(y / size) - y + _remainder(y + size) - _remainder(size)
    mean = _mean_count(mean)
    return where(size > 0, _x_log_y(y, mean) - log_gamma(y + 1) + ratio - (y + size) * log1p(mean / size), math.nan)


def _log_ways(n: Expr, y: Expr) -> Expr:
    return log_gamma(n + 1) - log_gamma(y + 1) - log_gamma(n - y + 1)


def _binomial(y: Expr, n: Expr, p: Expr) -> Expr:
    n = _mean_count(n)
    density = where(y <= n, _log_ways(n, y) + _x_log_y(y, p) + _x_log_y(n - y, 1 - p), -_INF)
    return where((p >= 0) * (p <= 1), density, math.nan)


def _normal(y: Expr, mean: Expr, sd: Expr) -> Expr:
    z = (y - mean) / sd
    return -0.5 * (z * z) - log(sd) - _HALF_LOG_TAU


def _log_normal_cdf(z: Expr) -> Expr:
    """Far in the lower tail, where erfc would underflow, by its asymptotic series."""
    w = 1 / (z * z)
    tail = -0.5 * (z * z) - log(-z) - _HALF_LOG_TAU + log1p(w * (-1 + w * (3 + w * (-15 + w * 105))))
    return where(z < -30, tail, log(0.5 * apply("erfc", -z / math.sqrt(2))))


def _rounded_normal(y: Expr, mean: Expr, sd: Expr) -> Expr:
    """All below 0.5 is 0. A slice above the mean is mirrored, for only the lower tail has the digits."""
    nearest = -apply("abs", y - mean)
    upper = _log_normal_cdf((where(y < 0.5, -mean, nearest) + 0.5) / sd)
    lower = _log_normal_cdf((nearest - 0.5) / sd)
    density = where(y < 0.5, upper, upper + log1p(-exp(lower - upper)))
    return where(sd >= 0, density, math.nan)


def _student_t(y: Expr, df: Expr, location: Expr, scale: Expr) -> Expr:
    z = (y - location) / scale
    constant = log_gamma(0.5 * (df + 1)) - log_gamma(0.5 * df) - 0.5 * log(math.pi * df)
    return constant - log(scale) - 0.5 * (df + 1) * log1p(z * z / df)


def _cauchy(y: Expr, location: Expr, scale: Expr) -> Expr:
    z = (y - location) / scale
    return -log(math.pi * scale) - log1p(z * z)


def _log_beta(a: Expr, b: Expr) -> Expr:
    return log_gamma(a) + log_gamma(b) - log_gamma(a + b)


def _betabinomial(y: Expr, n: Expr, a: Expr, b: Expr) -> Expr:
    n = _mean_count(n)
    density = where(y <= n, _log_ways(n, y) + _log_beta(y + a, n - y + b) - _log_beta(a, b), -_INF)
    return where((a > 0) * (b > 0), density, math.nan)


def _beta(y: Expr, a: Expr, b: Expr) -> Expr:
    return _x_log_y(a - 1, y) + _x_log_y(b - 1, 1 - y) + log_gamma(a + b) - log_gamma(a) - log_gamma(b)


def _counts(mean: np.ndarray) -> np.ndarray:
    return np.where(mean > -ROUNDING, np.maximum(mean, 0), mean)


def _draw_binomial(rng: "np.random.Generator", n: np.ndarray, p: np.ndarray) -> np.ndarray:
    """A fractional number of trials is rounded up or down at random, which keeps the mean."""
    return rng.binomial(np.floor(_counts(n) + rng.random(np.shape(n))).astype(np.int64), p)


def _special() -> Any:
    import scipy.special

    return scipy.special


@dataclass(frozen=True)
class Distribution:
    arguments: tuple[str, ...]
    log_density: Callable[..., Expr]  # of the value, then the arguments
    mean: Callable[..., Expr]  # or the centre, for the rmse
    draw: Callable[..., np.ndarray]  # from a generator and arrays of the arguments
    positive: tuple[str, ...] = ()
    support: tuple[float, float] = (-_INF, _INF)
    counts: bool = False
    observable: bool = True
    # Priors need these two, to draw from what their parameter's bounds leave of them.
    cdf: Callable[..., Any] | None = None
    quantile: Callable[..., Any] | None = None


DISTRIBUTIONS = {
    "poisson": Distribution(
        ("mean",),
        _poisson,
        mean=lambda mean: mean,
        draw=lambda rng, mean: rng.poisson(_counts(mean)),
        support=(0, _INF),
        counts=True,
    ),
    "negbin": Distribution(
        ("mean", "size"),
        _negbin,
        mean=lambda mean, size: mean,
        draw=lambda rng, mean, size: rng.poisson(rng.gamma(size, _counts(mean) / size)),
        positive=("size",),
        support=(0, _INF),
        counts=True,
    ),
    "binomial": Distribution(
        ("n", "p"), _binomial, mean=lambda n, p: n * p, draw=_draw_binomial, support=(0, _INF), counts=True
    ),
    "betabinomial": Distribution(
        ("n", "a", "b"),
        _betabinomial,
        mean=lambda n, a, b: n * a / (a + b),
        draw=lambda rng, n, a, b: _draw_binomial(rng, n, rng.beta(a, b)),
        positive=("a", "b"),
        support=(0, _INF),
        counts=True,
    ),
    "rounded_normal": Distribution(
        ("mean", "sd"),
        _rounded_normal,
        mean=lambda mean, sd: mean,
        draw=lambda rng, mean, sd: np.maximum(np.floor(rng.normal(mean, sd) + 0.5), 0.0),
        positive=("sd",),
        support=(0, _INF),
        counts=True,
    ),
    "student_t": Distribution(
        ("df", "location", "scale"),
        _student_t,
        mean=lambda df, location, scale: location,
        draw=lambda rng, df, location, scale: rng.normal(location, scale / np.sqrt(rng.chisquare(df) / df)),
        positive=("df", "scale"),
        cdf=lambda x, df, location, scale: _special().stdtr(df, (x - location) / scale),
        quantile=lambda q, df, location, scale: location + scale * _special().stdtrit(df, q),
    ),
    "cauchy": Distribution(
        ("location", "scale"),
        _cauchy,
        mean=lambda location, scale: location,
        draw=lambda rng, location, scale: rng.normal(location, scale / np.abs(rng.normal(size=np.shape(scale)))),
        positive=("scale",),
        cdf=lambda x, location, scale: 0.5 + np.arctan((x - location) / scale) / np.pi,
        quantile=lambda q, location, scale: location + scale * np.tan(np.pi * (q - 0.5)),
    ),
    "normal": Distribution(
        ("mean", "sd"),
        _normal,
        mean=lambda mean, sd: mean,
        draw=lambda rng, mean, sd: rng.normal(mean, sd),
        positive=("sd",),
        cdf=lambda x, mean, sd: _special().ndtr((x - mean) / sd),
        quantile=lambda q, mean, sd: mean + sd * _special().ndtri(q),
    ),
    "lognormal": Distribution(
        ("meanlog", "sdlog"),
        lambda y, meanlog, sdlog: _normal(log(y), meanlog, sdlog) - log(y),
        mean=lambda meanlog, sdlog: exp(meanlog + 0.5 * (sdlog * sdlog)),
        draw=lambda rng, meanlog, sdlog: rng.lognormal(meanlog, sdlog),
        positive=("sdlog",),
        support=(0, _INF),
        cdf=lambda x, meanlog, sdlog: _special().ndtr((np.log(x) - meanlog) / sdlog),
        quantile=lambda q, meanlog, sdlog: np.exp(meanlog + sdlog * _special().ndtri(q)),
    ),
    "gamma": Distribution(
        ("shape", "rate"),
        lambda y, shape, rate: shape * log(rate) + (shape - 1) * log(y) - rate * y - log_gamma(shape),
        mean=lambda shape, rate: shape / rate,
        draw=lambda rng, shape, rate: rng.gamma(shape, 1 / rate),
        positive=("shape", "rate"),
        support=(0, _INF),
        cdf=lambda x, shape, rate: _special().gammainc(shape, rate * x),
        quantile=lambda q, shape, rate: _special().gammaincinv(shape, q) / rate,
    ),
    "exponential": Distribution(
        ("rate",),
        lambda y, rate: log(rate) - rate * y,
        mean=lambda rate: 1 / rate,
        draw=lambda rng, rate: rng.exponential(1 / rate),
        positive=("rate",),
        support=(0, _INF),
        observable=False,
        cdf=lambda x, rate: -np.expm1(-rate * x),
        quantile=lambda q, rate: -np.log1p(-q) / rate,
    ),
    "beta": Distribution(
        ("a", "b"),
        _beta,
        mean=lambda a, b: a / (a + b),
        draw=lambda rng, a, b: rng.beta(a, b),
        positive=("a", "b"),
        support=(0, 1),
        observable=False,
        cdf=lambda x, a, b: _special().betainc(a, b, x),
        quantile=lambda q, a, b: _special().betaincinv(a, b, q),
    ),
    "uniform": Distribution(
        ("low", "high"),
        lambda y, low, high: -log(high - low),
        mean=lambda low, high: 0.5 * (low + high),
        draw=lambda rng, low, high: rng.uniform(low, high),
        observable=False,
        cdf=lambda x, low, high: (x - low) / (high - low),
        quantile=lambda q, low, high: low + q * (high - low),
    ),
}

# What `--match` scores by: summed over the data, it is minus half the sum of squares.
SQUARES = Distribution(
    ("mean",), lambda y, mean: -0.5 * ((y - mean) * (y - mean)), mean=lambda mean: mean, draw=lambda rng, mean: mean
)
