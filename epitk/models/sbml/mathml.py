"""From libSBML's trees to our expressions. A truth value is 1 or 0."""

import functools
import itertools
import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import libsbml

from epitk.errors import EpitkError
from epitk.models.expression import ONE, TIME, ZERO, Expr, apply, exp, lift, log, total, truth, where

Meaning = Callable[[str], Expr]
_MOST_CALLS = 20_000


def _negated(x: Expr) -> Expr:
    return apply("==", x, 0)


def _whole_part(x: Expr) -> Expr:
    return where(x < 0, -apply("floor", -x), apply("floor", x))


def _tanh(x: Expr) -> Expr:
    return 1 - 2 / (exp(2 * x) + 1)


def _arcsinh(x: Expr) -> Expr:
    return where(x < 0, -1, 1) * log(apply("abs", x) + apply("sqrt", x * x + 1))


def _root(degree: Expr, x: Expr) -> Expr:
    return apply("^", x, 1 / degree)


def _piecewise(args: Sequence[Expr]) -> Expr:
    """Where no piece holds it is undefined, and a run stops on a rate that is."""
    result = args[-1] if len(args) % 2 else None
    for value, condition in reversed(list(zip(args[::2], args[1::2], strict=False))):
        if value is ONE and result is ZERO:
            result = truth(condition)
        elif result is None:
            undefined = apply("sqrt", truth(condition) - 1)  # a model file has no word for NaN
            result = where(condition, value, undefined)
        else:
            result = where(condition, value, result)
    return lift(math.nan) if result is None else result


def _chain(sign: str, is_reversed: bool = False) -> Callable[[Sequence[Expr]], Expr]:
    return lambda args: math.prod(
        (apply(sign, *pair[:: -1 if is_reversed else 1]) for pair in itertools.pairwise(args)), start=ONE
    )


_OF_ANY: dict[str, Callable[[Sequence[Expr]], Expr]] = {
    "plus": total,
    "times": lambda args: math.prod(args, start=ONE),
    "minus": lambda args: -args[0] if len(args) == 1 else args[0] - args[1],
    "piecewise": _piecewise,
    "and": lambda args: math.prod(map(truth, args), start=ONE),
    "or": lambda args: functools.reduce(functools.partial(apply, "max"), list(map(truth, args)) or [ZERO]),
    "xor": lambda args: functools.reduce(functools.partial(apply, "!="), list(map(truth, args)) or [ZERO]),
    "min": lambda args: functools.reduce(functools.partial(apply, "min"), args),
    "max": lambda args: functools.reduce(functools.partial(apply, "max"), args),
    "lt": _chain("<"),
    "leq": _chain("<="),
    "gt": _chain("<", is_reversed=True),
    "geq": _chain("<=", is_reversed=True),
    "eq": _chain("=="),
    "neq": _chain("!="),
}
_OF_SOME: dict[str, Callable[..., Expr]] = {
    **{name: functools.partial(apply, name) for name in ("exp", "sin", "cos", "abs", "floor")},
    "divide": lambda a, b: apply("/", a, b),
    "power": lambda a, b: apply("^", a, b),
    "root": _root,
    "ln": log,
    "log": lambda base, x: log(x) / log(base),
    "ceiling": lambda x: -apply("floor", -x),
    "quotient": lambda a, b: _whole_part(a / b),
    "rem": lambda a, b: a - b * _whole_part(a / b),
    "not": _negated,
    "implies": lambda a, b: apply("max", _negated(a), truth(b)),
    "tan": lambda x: apply("sin", x) / apply("cos", x),
    "sec": lambda x: 1 / apply("cos", x),
    "csc": lambda x: 1 / apply("sin", x),
    "cot": lambda x: apply("cos", x) / apply("sin", x),
    "sinh": lambda x: (exp(x) - exp(-x)) / 2,
    "cosh": lambda x: (exp(x) + exp(-x)) / 2,
    "tanh": _tanh,
    "sech": lambda x: 2 / (exp(x) + exp(-x)),
    "csch": lambda x: 2 / (exp(x) - exp(-x)),
    "coth": lambda x: 1 / _tanh(x),
    "arcsinh": _arcsinh,
    "arccosh": lambda x: log(x + apply("sqrt", x * x - 1)),
    "arctanh": lambda x: log((1 + x) / (1 - x)) / 2,
    "arccsch": lambda x: _arcsinh(1 / x),
    "arcsech": lambda x: log((1 + apply("sqrt", 1 - x * x)) / x),
    "arccoth": lambda x: log((x + 1) / (x - 1)) / 2,
}
# Model files have none of these, so they work only on a number.
_OF_A_NUMBER: dict[str, Callable[[float], float]] = {
    "arcsin": math.asin,
    "arccos": math.acos,
    "arctan": math.atan,
    "arcsec": lambda x: math.acos(1 / x),
    "arccsc": lambda x: math.asin(1 / x),
    "arccot": lambda x: math.atan(1 / x) if x else math.pi / 2,
    "factorial": lambda x: math.gamma(x + 1),
}
_CONSTANTS = {
    libsbml.AST_NAME_TIME: TIME,
    libsbml.AST_NAME_AVOGADRO: lift(6.02214179e23),  # as SBML fixes it
    libsbml.AST_CONSTANT_E: lift(math.e),
    libsbml.AST_CONSTANT_PI: lift(math.pi),
    libsbml.AST_CONSTANT_TRUE: ONE,
    libsbml.AST_CONSTANT_FALSE: ZERO,
}


def _operation(name: str, args: Sequence[Expr]) -> Expr:
    if name in _OF_A_NUMBER and not (len(args) == 1 and args[0].op == "number"):
        raise EpitkError(f"`{name}` of anything but a number is not supported")
    try:
        if name in _OF_A_NUMBER:
            return lift(_OF_A_NUMBER[name](args[0].value))
        if name in _OF_SOME:
            return _OF_SOME[name](*args)
        if name in _OF_ANY:
            return _OF_ANY[name](args)
    except (ValueError, TypeError, IndexError, ArithmeticError):
        raise EpitkError(f"`{name}` has the wrong arguments") from None
    raise EpitkError(f"the function `{name}` is not supported")


class Maths:
    def __init__(self, functions: Mapping[str, Any], rate_of: Callable[[Expr], Expr]) -> None:
        self._functions, self._rate_of = functions, rate_of
        self._called: dict[tuple[str, tuple[Expr, ...]], Expr] = {}

    def _call(self, name: str, args: tuple[Expr, ...]) -> Expr:
        if (name, args) not in self._called:
            function = self._functions.get(name)
            if function is None or function.getBody() is None or function.getNumArguments() != len(args):
                raise EpitkError(f"there is no function `{name}` of {len(args)} argument(s)")
            if len(self._called) > _MOST_CALLS:
                raise EpitkError(f"its functions make more than the limit of {_MOST_CALLS:,} calls")
            given = {function.getArgument(k).getName(): arg for k, arg in enumerate(args)}

            def meaning(used: str) -> Expr:
                if used not in given:
                    raise EpitkError(f"the function `{name}` uses `{used}`, which is none of its arguments")
                return given[used]

            self._called[name, args] = self.expr(function.getBody(), meaning)
        return self._called[name, args]

    def expr(self, tree: Any, meaning: Meaning) -> Expr:
        kind = tree.getType()
        if kind in _CONSTANTS:
            return _CONSTANTS[kind]
        if tree.isNumber():
            return lift(tree.getValue())
        if kind == libsbml.AST_NAME:
            return meaning(tree.getName())
        if kind == libsbml.AST_FUNCTION_DELAY:
            raise EpitkError("the function `delay` is not supported")
        args = tuple(self.expr(tree.getChild(k), meaning) for k in range(tree.getNumChildren()))
        if kind == libsbml.AST_FUNCTION:
            return self._call(tree.getName(), args)
        if kind == libsbml.AST_FUNCTION_RATE_OF and len(args) == 1:
            return self._rate_of(args[0])
        return _operation(tree.getOperatorName() if tree.isOperator() else tree.getName(), args)
