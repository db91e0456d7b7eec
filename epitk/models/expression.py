"""Expressions as graphs. Equal expressions are one object, so what they share is computed once.

Nothing here recurses: a sum over a thousand strata is a graph a thousand deep.
"""

import math
from collections.abc import Callable, Container, Iterable, Mapping, Sequence
from typing import Any
from weakref import WeakValueDictionary

import numpy as np

OPERATIONS: dict[str, Callable[..., Any]] = {
    "+": np.add,
    "-": np.subtract,
    "*": np.multiply,
    "/": np.divide,
    "^": np.power,
    "neg": np.negative,
    "<": lambda a, b: np.less(a, b) * 1.0,
    "<=": lambda a, b: np.less_equal(a, b) * 1.0,
    "==": lambda a, b: np.equal(a, b) * 1.0,
    "!=": lambda a, b: np.not_equal(a, b) * 1.0,
    "exp": np.exp,
    "log": np.log,
    "log1p": np.log1p,
    "erfc": np.vectorize(math.erfc, otypes=[float]),
    "sqrt": np.sqrt,
    "sin": np.sin,
    "cos": np.cos,
    "abs": np.abs,
    "floor": np.floor,
    "min": np.minimum,
    "max": np.maximum,
    "where": lambda condition, a, b: np.where(condition != 0, a, b),
    # For `engine/lane_math.py`, of positive normal numbers: x is its mantissa, from 1 to 2, times two to its exponent.
    "mantissa": lambda x: 2 * np.frexp(x)[0],
    "exponent": lambda x: np.frexp(x)[1] - 1.0,
    "two_to": np.exp2,
}
COMPARISONS = ("<", "<=", "==", "!=")
# The operations whose value jumps.
JUMPS = (*COMPARISONS, "floor")
DELAYED = "delayed"


class Expr:
    """A `number`, a `symbol`, a `call` of a contact matrix or `total`, a delay, or one of `OPERATIONS`.

    The arithmetic operators drop zeros and ones, which keeps derivatives small.
    """

    __slots__ = ("__weakref__", "args", "op", "value")
    op: str
    value: Any
    args: tuple["Expr", ...]

    def __reduce__(self) -> tuple[Any, ...]:
        nodes = walk([self])
        place = {node: k for k, node in enumerate(nodes)}
        return _unpickle, ([(n.op, n.value, [place[a] for a in n.args]) for n in nodes],)

    def __add__(self, other: "Operand") -> "Expr":
        other = lift(other)
        return other if self is ZERO else self if other is ZERO else apply("+", self, other)

    def __sub__(self, other: "Operand") -> "Expr":
        other = lift(other)
        return self if other is ZERO else -other if self is ZERO else apply("-", self, other)

    def __mul__(self, other: "Operand") -> "Expr":
        other = lift(other)
        if self is ZERO or other is ZERO:
            return ZERO
        return other if self is ONE else self if other is ONE else apply("*", self, other)

    def __truediv__(self, other: "Operand") -> "Expr":
        other = lift(other)
        return self if self is ZERO or other is ONE else apply("/", self, other)

    def __neg__(self) -> "Expr":
        return self.args[0] if self.op == "neg" else apply("neg", self)

    def __radd__(self, other: float) -> "Expr":
        return lift(other) + self

    def __rsub__(self, other: float) -> "Expr":
        return lift(other) - self

    def __rmul__(self, other: float) -> "Expr":
        return lift(other) * self

    def __rtruediv__(self, other: float) -> "Expr":
        return lift(other) / self

    def __lt__(self, other: "Operand") -> "Expr":
        return apply("<", self, other)

    def __le__(self, other: "Operand") -> "Expr":
        return apply("<=", self, other)

    def __gt__(self, other: "Operand") -> "Expr":
        return apply("<", other, self)

    def __ge__(self, other: "Operand") -> "Expr":
        return apply("<=", other, self)


Operand = Expr | float
_interned: "WeakValueDictionary[tuple[Any, ...], Expr]" = WeakValueDictionary()


def node(op: str, value: Any = None, args: tuple[Expr, ...] = ()) -> Expr:
    key = (op, repr(value), args)
    found = _interned.get(key)
    if found is None:
        found = Expr()
        found.op, found.value, found.args = op, value, args
        found = _interned.setdefault(key, found)
    return found


def _unpickle(rows: list[tuple[str, Any, list[int]]]) -> Expr:
    nodes: list[Expr] = []
    for op, value, args in rows:
        nodes.append(node(op, value, tuple(nodes[k] for k in args)))
    return nodes[-1]


def lift(value: Operand) -> Expr:
    return value if isinstance(value, Expr) else node("number", float(value) + 0.0)  # which turns -0 into 0


def symbol(name: str) -> Expr:
    return node("symbol", name)


ZERO, ONE, TIME = lift(0), lift(1), symbol("t")


def apply(op: str, *operands: Operand) -> Expr:
    args = tuple(map(lift, operands))
    if all(arg.op == "number" for arg in args):
        with np.errstate(all="ignore"):
            return lift(OPERATIONS[op](*(arg.value for arg in args)))
    if op == "where" and (args[0].op == "number" or args[1] is args[2]):
        return args[2] if args[0] is ZERO else args[1]
    if op == "^" and args[1].op == "number" and args[1].value in (1, 2, 0.5, -1):
        base = args[0]
        return {1: base, 2: base * base, 0.5: node("sqrt", None, (base,)), -1: 1 / base}[args[1].value]
    return node(op, None, args)


def exp(x: Operand) -> Expr:
    return apply("exp", x)


def log(x: Operand) -> Expr:
    return apply("log", x)


def log1p(x: Operand) -> Expr:
    return apply("log1p", x)


def where(condition: Operand, a: Operand, b: Operand) -> Expr:
    return apply("where", condition, a, b)


def total(terms: Iterable[Expr]) -> Expr:
    return sum(terms, ZERO)


def walk(roots: Iterable[Expr], leaves: Container[str] = ()) -> list[Expr]:
    """Each node once, after its arguments. The arguments of operations in `leaves` are not entered."""
    done: dict[Expr, None] = {}
    stack = [(root, False) for root in reversed(list(roots))]
    while stack:
        expr, expanded = stack.pop()
        if expr in done:
            continue
        if expanded or not expr.args or expr.op in leaves:
            done[expr] = None
        else:
            stack.append((expr, True))
            stack.extend((arg, False) for arg in reversed(expr.args))
    return list(done)


def symbols(*roots: Expr) -> list[str]:
    return [expr.value for expr in walk(roots) if expr.op == "symbol"]


def rewrite(roots: Sequence[Expr], leaf: Callable[[Expr], Expr]) -> list[Expr]:
    """`roots` with each symbol and call replaced by what `leaf` gives for it."""
    new: dict[Expr, Expr] = {}
    for expr in walk(roots, leaves=("call",)):
        if expr.op in ("symbol", "call"):
            new[expr] = leaf(expr)
        else:
            new[expr] = apply(expr.op, *(new[arg] for arg in expr.args)) if expr.args else expr
    return [new[root] for root in roots]


def replace_parts(roots: Sequence[Expr], new: Mapping[Expr, Expr]) -> list[Expr]:
    """`roots` with whole parts swapped for others."""
    done: dict[Expr, Expr] = {}
    for expr in walk(roots):
        if expr in new:
            done[expr] = new[expr]
        else:
            done[expr] = apply(expr.op, *(done[arg] for arg in expr.args)) if expr.args else expr
    return [done[root] for root in roots]


def substitute(roots: Sequence[Expr], values: Mapping[str, Expr]) -> list[Expr]:
    return rewrite(roots, lambda expr: values.get(expr.value, expr))


def truth(expr: Expr) -> Expr:
    """1 unless `expr` is 0. `and` is a product, and `or` a maximum."""
    is_truth_value = all(part.op in (*COMPARISONS, "*", "max") for part in walk([expr], leaves=COMPARISONS))
    return expr if is_truth_value else apply("!=", expr, 0)


def evaluate(roots: Sequence[Expr], values: Mapping[str, Any]) -> list[Any]:
    """The plain, uncompiled value of each root. Symbols may stand for arrays."""
    known: dict[Expr, Any] = {}
    with np.errstate(all="ignore"):
        for expr in walk(roots):
            if expr.args:
                known[expr] = OPERATIONS[expr.op](*(known[arg] for arg in expr.args))
            else:
                known[expr] = expr.value if expr.op == "number" else values[expr.value]
    return [known[root] for root in roots]


def evaluate_rows(roots: Sequence[Expr], values: Mapping[str, Any], rows: int) -> np.ndarray:
    """A matrix with a column for each root."""
    matrix = np.empty((rows, len(roots)))
    for k, value in enumerate(evaluate(roots, values)):
        matrix[:, k] = value
    return matrix


# How tightly each operation binds.
_COMPARISON, _SUM, _PRODUCT, _SIGN, _POWER, _ATOM = range(6)
_BINDING = dict.fromkeys(COMPARISONS, _COMPARISON)
_BINDING |= {"+": _SUM, "-": _SUM, "*": _PRODUCT, "/": _PRODUCT, "neg": _SIGN, "^": _POWER}


def _show_delay(expr: Expr, args: Sequence[str]) -> str:
    flow, step, *of_law = args
    family = expr.op.removeprefix(DELAYED).strip()
    law = {"fixed": "{}", "listed": "[{}]"}.get(family, family + "({})").format(", ".join(of_law))
    return f"{DELAYED}({flow}, {law}{'' if step == '0' else f', {step}'})"


def show(root: Expr) -> str:
    """As text that parses back to the same expression."""
    shown: dict[Expr, tuple[str, int]] = {}

    def part(arg: Expr, least: int) -> str:
        text, binding = shown[arg]
        return text if binding >= least else f"({text})"

    for expr in walk([root]):
        binding = _BINDING.get(expr.op, _ATOM)
        if expr.op == "number":
            text = repr(expr.value).removesuffix(".0")
            binding = _SIGN if expr.value < 0 else _ATOM
        elif expr.op == "symbol":
            text = expr.value
        elif expr.op == "neg":
            text = "-" + part(expr.args[0], _POWER)
        elif expr.op.startswith(DELAYED):
            text = _show_delay(expr, [part(arg, _COMPARISON) for arg in expr.args])
        elif binding < _ATOM:
            groups_leftwards = binding in (_SUM, _PRODUCT)
            left = part(expr.args[0], binding if groups_leftwards else binding + 1)
            text = f"{left} {expr.op} {part(expr.args[1], binding + 1)}"
        else:
            text = f"{expr.value or expr.op}({', '.join(part(arg, _COMPARISON) for arg in expr.args)})"
        shown[expr] = text[:20_000], binding  # written out, a graph can be of any size
    return shown[root][0]
