"""A model's expressions as straight-line code, in which every name has become an index."""

import hashlib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

from epitk.errors import EpitkError
from epitk.models.expression import TIME, Expr, walk

MAX_STEPS = 400_000

# ("number", value), ("t",), ("load", buffer, index) or (operation, earlier steps...). Buffer 0 is p.
Step = tuple[Any, ...]


class Hook(NamedTuple):
    """One function of `kernel.Code`: its outputs, and the symbols in each buffer that it reads after p."""

    outputs: Sequence[Expr]
    buffers: Sequence[Sequence[str]] = ()
    prepared: bool = True  # whether `prepare` has run before it is called


class Routine(NamedTuple):
    buffers: int
    steps: list[Step]
    stores: list[tuple[int, int]]  # a place in `out`, and the step whose value goes there


@dataclass(frozen=True)
class Program:
    routines: Mapping[str, Routine]
    sizes: Mapping[str, int]
    tables: Mapping[str, Sequence[int]]
    in_lanes: Sequence[str] = ()  # the routines that are also generated for vector lanes

    @cached_property
    def digest(self) -> str:
        return hashlib.sha256(repr((self.routines, self.sizes, self.tables, self.in_lanes)).encode()).hexdigest()

    def cost(self, name: str) -> int:
        return len(self.routines[name].steps)


def _routine(outputs: Mapping[int, Expr], buffers: Sequence[Sequence[str]], ready: Mapping[Expr, int]) -> Routine:
    places = {name: (b, k) for b, names in enumerate(buffers) for k, name in enumerate(names)}
    needed = set(outputs.values())
    order = []
    for expr in reversed(walk(outputs.values())):
        if expr in needed:
            order.append(expr)
            needed.update(() if expr in ready else expr.args)
    index: dict[Expr, int] = {}
    steps: list[Step] = []
    for expr in reversed(order):
        if expr in ready:
            steps.append(("load", 0, ready[expr]))
        elif expr.op == "symbol":
            steps.append(("t",) if expr is TIME else ("load", *places[expr.value]))
        else:
            steps.append(("number", expr.value) if expr.op == "number" else (expr.op, *(index[a] for a in expr.args)))
        index[expr] = len(steps) - 1
    return Routine(len(buffers), steps, [(place, index[expr]) for place, expr in outputs.items()])


def _invariants(hooks: Sequence[Hook], slots: Sequence[str]) -> list[Expr]:
    """The largest parts that depend on parameters alone, which `prepare` computes once."""
    found: dict[Expr, None] = {}
    for hook in hooks:
        fixed = set(slots).difference(*hook.buffers)
        static: set[Expr] = set()
        for expr in walk(hook.outputs):
            if expr.value in fixed if expr.op == "symbol" else static.issuperset(expr.args):
                static.add(expr)
            else:
                found |= {arg: None for arg in expr.args if arg in static and arg.args}
        found |= {expr: None for expr in hook.outputs if expr in static and expr.args}
    return list(found)


def make_program(
    slots: Sequence[str],
    computed: Mapping[str, Expr],
    hooks: Mapping[str, Hook],
    sizes: Mapping[str, int],
    tables: Mapping[str, Sequence[int]],
    in_lanes: Sequence[str] = (),
) -> Program:
    """`slots` names the given part of p. `prepare` fills those in `computed`, and what it adds after them."""
    invariants = _invariants([hook for hook in hooks.values() if hook.prepared], slots)
    ready = {expr: len(slots) + k for k, expr in enumerate(invariants)}
    prepared = {slots.index(name): expr for name, expr in computed.items()} | {k: e for e, k in ready.items()}
    routines = {"prepare": _routine(prepared, [slots], {})}
    for name, hook in hooks.items():
        routines[name] = _routine(dict(enumerate(hook.outputs)), [slots, *hook.buffers], ready if hook.prepared else {})
    if (size := sum(len(routine.steps) for routine in routines.values())) > MAX_STEPS:
        raise EpitkError(
            f"the model needs {size:,} operations, over the limit of {MAX_STEPS:,}; "
            "use fewer strata or estimate fewer parameters"
        )
    sizes = {**sizes, "has_lanes": int(bool(in_lanes)), "n_given": len(slots), "n_slots": len(slots) + len(ready)}
    return Program(routines, sizes, {name: list(map(int, table)) for name, table in tables.items()}, tuple(in_lanes))
