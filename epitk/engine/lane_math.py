"""Logarithms, exponentials and powers in arithmetic that vector lanes can do; the C library takes one number a call.

They differ from its results in the last two digits, so they serve only where no scalar code must agree with them.
"""

import math
from collections.abc import Callable, Sequence

from epitk.models.expression import Expr, apply, walk, where

# log 2, in two parts of which the first times a whole exponent is exact.
_LOG_2_HIGH, _LOG_2_LOW = 0.6931471803691238, 1.9082149292705877e-10


def _log(x: Expr) -> Expr:
    """x = m 2^e with m within a factor sqrt(2) of 1, and log m = 2 artanh(s). It stops falling at 1e-308."""
    mantissa = apply("mantissa", x)
    is_high = mantissa > math.sqrt(2)
    m = where(is_high, 0.5 * mantissa, mantissa)
    s = (m - 1) / (m + 1)
    z = s * s
    w = z * z
    low = (2 + 2 / 3 * z) + w * (2 / 5 + 2 / 7 * z)
    high = (2 / 9 + 2 / 11 * z) + w * ((2 / 13 + 2 / 15 * z) + w * (2 / 17 + 2 / 19 * z))
    value = math.log(2) * (apply("exponent", x) + is_high) + s * (low + w * w * high)
    return where(x > 0, where(x < math.inf, value, x), where(x >= 0, -math.inf, math.nan))


def _log1p(x: Expr) -> Expr:
    whole = 1 + x
    return _log(whole) + where((whole > 0) * (whole < 2), (x - (whole - 1)) / whole, 0)


def _exp(x: Expr) -> Expr:
    """x = k log 2 + r, and a Padé approximant in r."""
    k = apply("floor", x * (1 / math.log(2)) + 0.5)
    r = (x - k * _LOG_2_HIGH) - k * _LOG_2_LOW
    square = r * r
    odd = r * (15120 + square * (420 + square))
    even = 30240 + square * (3360 + 30 * square)
    return where(x < -708, 0, where(x > 709, math.inf, apply("two_to", k) * (1 + 2 * odd / (even - odd))))


def _power(base: Expr, power: Expr) -> Expr:
    half = 0.5 * power - apply("floor", 0.5 * power)  # 0 for an even power, and 0.5 for an odd one
    sign = where(apply("==", half, 0), 1, where(apply("==", half, 0.5), -1, math.nan))
    size = where(apply("==", power, 0), 1, _exp(power * _log(apply("abs", base))))
    return where(base < 0, sign, 1) * size


_FORMULAS: dict[str, Callable[..., Expr]] = {"log": _log, "log1p": _log1p, "exp": _exp, "^": _power}


def for_lanes(exprs: Sequence[Expr]) -> list[Expr]:
    new: dict[Expr, Expr] = {}
    for expr in walk(exprs):
        args = [new[arg] for arg in expr.args]
        if expr.op in _FORMULAS:
            new[expr] = _FORMULAS[expr.op](*args)
        else:
            new[expr] = apply(expr.op, *args) if args else expr
    return [new[expr] for expr in exprs]
