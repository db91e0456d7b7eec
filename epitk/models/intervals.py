"""True bounds on an expression while its symbols range over intervals.

The bounds are expressions too, so they compile like any other. They may be wider than the real range,
and close in on it as the intervals shrink.
"""

import math
from collections.abc import Collection, Mapping, Sequence
from functools import partial, reduce

from epitk.models.expression import ONE, ZERO, Expr, apply, walk, where

Interval = tuple[Expr, Expr]  # low and high


def _hull(*values: Expr) -> Interval:
    distinct = list(dict.fromkeys(values))
    return reduce(partial(apply, "min"), distinct), reduce(partial(apply, "max"), distinct)


def _product(a: Interval, b: Interval) -> Interval:
    return _hull(*(x * y for x in a for y in b))


def _magnitude(a: Interval) -> Interval:
    return apply("max", apply("max", a[0], -a[1]), 0), apply("max", a[1], -a[0])


def _holds_zero(a: Interval) -> Expr:
    return (a[0] <= 0) * (a[1] >= 0)


def _quotient(a: Interval, b: Interval) -> Interval:
    low, high = _hull(*(x / y for x in a for y in b))
    pole = _holds_zero(b) * (b[0] < b[1]) if b[0] is not b[1] else ZERO
    return where(pole, -math.inf, low), where(pole, math.inf, high)


def _power(a: Interval, b: Interval) -> Interval:
    # The extremes lie at the corners, or where the base passes through zero.
    nearest = apply("min", apply("max", a[0], 0), a[1])
    low, high = _hull(*(apply("^", x, y) for x in (*a, nearest) for y in b))
    return where((a[0] < 0) * (a[1] >= 0) * (b[0] < 0), -math.inf, low), high


def _wave(op: str, a: Interval) -> Interval:
    crest = 0.25 if op == "sin" else 0.0

    def passes(phase: float) -> Expr:
        return apply("floor", a[0] / math.tau - phase) < apply("floor", a[1] / math.tau - phase)

    low, high = _hull(apply(op, a[0]), apply(op, a[1]))
    return where(passes(crest + 0.5), -1, low), where(passes(crest), 1, high)


def _choice(condition: Interval, a: Interval, b: Interval) -> Interval:
    if condition[0] is condition[1]:
        return where(condition[0], a[0], b[0]), where(condition[0], a[1], b[1])
    never, unsure = _magnitude(condition)[1] <= 0, _holds_zero(condition)
    low = where(never, b[0], where(unsure, apply("min", a[0], b[0]), a[0]))
    return low, where(never, b[1], where(unsure, apply("max", a[1], b[1]), a[1]))


def _operation(expr: Expr, args: list[Interval]) -> Interval:
    op, a, b = expr.op, args[0], args[-1]
    match op:
        case "+":
            return a[0] + b[0], a[1] + b[1]
        case "-":
            return a[0] - b[1], a[1] - b[0]
        case "neg":
            return -a[1], -a[0]
        case "*" if expr.args[0] is expr.args[1]:
            low, high = _magnitude(a)
            return low * low, high * high
        case "*":
            return _product(a, b)
        case "/":
            return _quotient(a, b)
        case "^":
            return _power(a, b)
        case "abs":
            return _magnitude(a)
        case "sin" | "cos":
            return _wave(op, a)
        case "<" | "<=":
            return apply(op, a[1], b[0]), apply(op, a[0], b[1])
        case "==" | "!=":
            surely, possibly = (a[1] <= b[0]) * (b[1] <= a[0]), (a[0] <= b[1]) * (b[0] <= a[1])
            return (surely, possibly) if op == "==" else (ONE - possibly, ONE - surely)
        case "where":
            return _choice(*args)
    # The rest (min, max, exp, log, sqrt, floor) never fall as an argument rises.
    return apply(op, *(arg[0] for arg in args)), apply(op, *(arg[1] for arg in args))


def bounds(roots: Sequence[Expr], ranges: Mapping[str, Interval], non_negative: Collection[str] = ()) -> list[Interval]:
    """Knowing which symbols are never negative saves most of the work in a product."""
    found: dict[Expr, Interval] = {}
    plus: set[Expr] = set()  # the parts that are never negative

    def is_plus_point(expr: Expr) -> bool:
        return expr in plus and found[expr][0] is found[expr][1]

    for expr in walk(roots):
        args = [found[arg] for arg in expr.args]
        if expr.op == "symbol":
            is_plus = expr.value in non_negative
        elif expr.op == "number":
            is_plus = expr.value >= 0
        else:
            is_plus = expr.op in ("+", "*", "/") and plus.issuperset(expr.args)
        if is_plus or expr.op in ("exp", "abs"):
            plus.add(expr)
        if expr.op == "symbol" and expr.value in ranges:
            found[expr] = ranges[expr.value]
        elif all(low is arg is high for arg, (low, high) in zip(expr.args, args, strict=True)):
            found[expr] = expr, expr
        elif is_plus and expr.op in ("*", "/"):
            (low, high), other = args
            for_low, for_high = other if expr.op == "*" else reversed(other)
            found[expr] = apply(expr.op, low, for_low), apply(expr.op, high, for_high)
        elif expr.op in ("*", "/") and is_plus_point(expr.args[1]):
            found[expr] = apply(expr.op, args[0][0], expr.args[1]), apply(expr.op, args[0][1], expr.args[1])
        elif expr.op == "*" and is_plus_point(expr.args[0]):
            found[expr] = apply("*", expr.args[0], args[1][0]), apply("*", expr.args[0], args[1][1])
        else:
            found[expr] = _operation(expr, args)
    return [found[root] for root in roots]
