"""Where a model's expressions jump: at a time, at a threshold, or for an instant only."""

from collections.abc import Collection, Sequence

from epitk.errors import log
from epitk.models.expression import JUMPS, TIME, ZERO, Expr, show, symbols, walk
from epitk.models.model import Model


def _is_guard(test: Expr, never_negative: Collection[str]) -> bool:
    """Such as `N > 0`: a sum or product of compartments does not pass through zero. Nor does an equality last."""
    if test.op in ("==", "!="):
        return True
    sides = [side for side in test.args if side is not ZERO]
    if test.op == "floor" or len(sides) != 1:
        return False
    return all(part.op in ("+", "*") or part.value in never_negative for part in walk(sides))


def _signs(quotient: Expr) -> list[Expr]:
    """The `abs(x)` of `abs(x) / x`, either way up."""
    above, below = (set(walk([side])) for side in quotient.args)
    pairs = ((above, below), (below, above))
    return [part for one, other in pairs for part in one - other if part.op == "abs" and part.args[0] in other]


def _is_upright_ramp(expr: Expr) -> bool:
    """Between a `min` and a `max`, with a very large or small factor."""
    if expr.op not in ("min", "max") or not {expr.op, *(arg.op for arg in expr.args)} >= {"min", "max"}:
        return False
    scales = (arg for part in walk([expr]) if part.op in ("*", "/") for arg in part.args if arg.op == "number")
    return any(not 1e-3 < abs(scale.value) < 1e3 for scale in scales)


def _disguised(exprs: Sequence[Expr]) -> list[Expr]:
    """Jumps that are written without a comparison."""
    parts = walk(exprs)
    signs = (sign for part in parts if part.op == "/" for sign in _signs(part))
    return sorted({*signs, *filter(_is_upright_ramp, parts)}, key=show)


def never_negative(model: Model) -> list[str]:
    bounded = (name for name, parameter in model.parameters.items() if parameter.low >= 0)
    counts = [name for name in model.compartments if name not in model.continuous]
    flows = (name for name, flow in model.flows.items() if flow.column.keys().isdisjoint(model.continuous))
    return [*counts, *flows, *bounded]


def switches(model: Model, exprs: Sequence[Expr], moving: Collection[str]) -> list[Expr]:
    """The comparisons in `exprs` whose outcome depends on one of the `moving` names."""
    positive = set(never_negative(model))
    tests = (expr for expr in walk(exprs) if expr.op in JUMPS and not _is_guard(expr, positive))
    return [test for test in (*tests, *_disguised(exprs)) if not set(moving).isdisjoint(symbols(test))]


def running_tests(exprs: Sequence[Expr], compartments: Collection[str]) -> list[Expr]:
    """The tests that can flip while time runs, each after those within it."""
    running = {"t", *compartments}
    return [test for test in walk(exprs) if test.op in JUMPS and not running.isdisjoint(symbols(test))]


def tests_to_locate(model: Model, rates: Sequence[Expr], moving: Collection[str]) -> list[Expr]:
    """Those whose moment the `moving` names can shift, and those of the time alone that come round again and again."""
    movable = set(switches(model, rates, moving)) if moving else set()

    def repeats(test: Expr) -> bool:
        has_floor = any(part.op == "floor" and TIME in walk([part]) for part in walk([test]))
        return has_floor and model.compartments.keys().isdisjoint(symbols(test))

    return [test for test in running_tests(rates, model.compartments) if test in movable or repeats(test)]


def instants(model: Model) -> list[str]:
    """A warning for each rate with a test of the time that holds for no length of it."""
    found = []
    values = [change.value for change in model.changes]
    places = [*(f"the rate of `{name}`" for name in model.flows), *(f"the change {c.text}" for c in model.changes)]
    exprs = model.expand([*(flow.rate for flow in model.flows.values()), *values])
    for place, expr in zip(places, exprs, strict=True) if TIME in walk(exprs) else ():
        parts = walk([expr])
        bounds = {test.args for test in parts if test.op == "<="}
        for test in parts:
            is_equality = test.op in ("==", "!=") or (test.op == "<=" and test.args[::-1] in bounds)
            is_equality |= test.op == "<=" and test.args[0].op == "abs" and test.args[1] is ZERO
            if is_equality and TIME in walk(test.args, leaves=JUMPS):
                found.append(
                    f"{place} tests for the instant at which {show(test.args[0])} equals {show(test.args[1])}, "
                    "in which nobody moves unless a fixed step lands on it; "
                    "give it a length, as in (t >= 365) * (t < 366)"
                )
                break
    return found


def warn_of_instants(model: Model) -> None:
    for warning in instants(model)[:3]:
        log.warning("%s", warning)
