"""Exact derivatives of expressions, by the chain rule: forwards from the symbols, or backwards from the results."""

import math
from collections.abc import Callable, Container, Hashable, Iterable, Mapping, Sequence
from typing import Any

from epitk.models.expression import ONE, ZERO, Expr, apply, exp, log, walk, where

Partials = dict[Any, Expr]

# The derivative of an operation `f` with respect to each of its arguments.
_RULES: dict[str, Callable[..., tuple[Expr, ...]]] = {
    "+": lambda f, a, b: (ONE, ONE),
    "-": lambda f, a, b: (ONE, -ONE),
    "*": lambda f, a, b: (b, a),
    "/": lambda f, a, b: (1 / b, -(f * (1 / b))),
    # At a = 0 a root has no finite slope. Zero there keeps an empty compartment from spoiling the rest.
    "^": lambda f, a, b: (where(apply("==", a, 0) * (b < 1), 0, b * apply("^", a, b - 1)), where(a > 0, f * log(a), 0)),
    "sqrt": lambda f, a: (where(a > 0, 0.5 / f, 0),),
    "neg": lambda f, a: (-ONE,),
    "exp": lambda f, a: (f,),
    "log": lambda f, a: (1 / a,),
    "log1p": lambda f, a: (1 / (1 + a),),
    "erfc": lambda f, a: (-2 / math.sqrt(math.pi) * exp(-(a * a)),),
    "sin": lambda f, a: (apply("cos", a),),
    "cos": lambda f, a: (-apply("sin", a),),
    "abs": lambda f, a: (where(a < 0, -1, 1),),
}


_CHOICES = ("where", "min", "max")


def _takes_first(choice: Expr) -> Expr:
    """Of its last two arguments."""
    a, b = choice.args[-2:]
    return choice.args[0] if choice.op == "where" else a <= b if choice.op == "min" else a >= b


def differentiate(roots: Sequence[Expr], seeds: Mapping[str, Mapping[Any, Expr]]) -> list[Partials]:
    """Each root's non-zero derivatives by direction, given those of the symbols in `seeds`."""
    found: dict[Expr, Partials] = {}
    for expr in walk(roots):
        inner = [found[arg] for arg in expr.args]
        result: Partials = dict(seeds.get(expr.value, {})) if expr.op == "symbol" else {}
        if expr.op in _CHOICES:
            first = _takes_first(expr)
            result = {k: where(first, inner[-2].get(k, ZERO), inner[-1].get(k, ZERO)) for k in inner[-2] | inner[-1]}
        elif expr.op in _RULES and any(inner):
            for slope, partials in zip(_RULES[expr.op](expr, *expr.args), inner, strict=True):
                if slope is ONE and not result:
                    result = dict(partials)
                    continue
                for k, partial in partials.items():
                    result[k] = result.get(k, ZERO) + slope * partial
        found[expr] = result
    return [found[root] for root in roots]


def partials(roots: Sequence[Expr], names: Iterable[str]) -> list[Partials]:
    """Each root's non-zero partial derivatives by symbol."""
    return differentiate(roots, {name: {name: ONE} for name in names})


def chain(slopes: Partials, seeds: Mapping[str, Mapping[Any, Expr]], direction: Hashable) -> Expr:
    """The derivative in one direction of something whose partial derivatives are `slopes`."""
    return sum((slope * seeds[name].get(direction, ZERO) for name, slope in slopes.items()), ZERO)


def _moved_by(order: Sequence[Expr], names: Container[str]) -> set[Expr]:
    moved: set[Expr] = set()
    for expr in order:
        if expr.op == "symbol":
            is_moved = expr.value in names
        else:
            through = expr.args[-2:] if expr.op in _CHOICES else expr.args if expr.op in _RULES else ()
            is_moved = not moved.isdisjoint(through)
        if is_moved:
            moved.add(expr)
    return moved


def pull_back(roots: Sequence[Expr], weights: Sequence[Expr], names: Container[str], are_all_used: bool) -> Partials:
    """The non-zero slopes by symbol of the weighted sum of `roots`, with the weights held still.

    A part that is not used, such as the other side of a `where`, may be NaN, and its weight of 0 must hide that.
    So may a root, unless they `are_all_used`.
    """
    order = walk(roots)
    moved = _moved_by(order, names)
    adjoints: dict[Expr, Expr] = {}
    may_be_unused = set() if are_all_used else set(roots)
    for root, weight in zip(roots, weights, strict=True):
        adjoints[root] = adjoints.get(root, ZERO) + weight
    for expr in reversed(order):
        weight = adjoints.get(expr, ZERO)
        if weight is ZERO or expr not in moved or not expr.args:
            continue
        args = expr.args
        if expr.op in _CHOICES:
            args, shares = args[-2:], [where(_takes_first(expr), weight, 0), where(_takes_first(expr), 0, weight)]
        else:
            shares = [
                where(weight, weight * slope, 0) if expr in may_be_unused and slope.op != "number" else weight * slope
                for slope in _RULES[expr.op](expr, *args)
            ]
        if expr.op in _CHOICES or expr in may_be_unused:
            may_be_unused.update(args)
        for arg, share in zip(args, shares, strict=True):
            if arg in moved:
                adjoints[arg] = adjoints.get(arg, ZERO) + share
    return {expr.value: adjoint for expr, adjoint in adjoints.items() if expr.op == "symbol" and expr in moved}
