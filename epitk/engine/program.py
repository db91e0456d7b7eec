"""A model's expressions as straight-line code, in which every name has become an index."""

import functools
import hashlib
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

from epitk.errors import EpitkError
from epitk.models.calculus import pull_back
from epitk.models.expression import TIME, ZERO, Expr, replace_parts, symbol, walk

MAX_STEPS = 400_000
_WIDE_STATES = 24

# ("number", value), ("t",), ("load", buffer, index) or (operation, earlier steps...). Buffer 0 is p.
Step = tuple[Any, ...]


class Hook(NamedTuple):
    """One method of a kernel's `Code`: its outputs, and the symbols in each buffer that it reads after p."""

    outputs: Sequence[Expr]
    buffers: Sequence[Sequence[str]] = ()
    prepared: bool = True  # whether `prepare` has run before it is called


class Cases(NamedTuple):
    """Several hooks under one name. A call gives the number of one in the place of the time.

    So those that use the time must have `t` in a buffer.
    """

    hooks: Sequence[Hook]


class Pullback(NamedTuple):
    """A hook that takes the gradient of a weighted sum of expressions.

    Its `out` begins like p, and the slope along each slot is *added* there. The slopes along the symbols in
    `along` are written after those.
    """

    outputs: Sequence[Expr]
    weights: Sequence[Expr]
    buffers: Sequence[Sequence[str]]
    along: Sequence[str] = ()
    prepared: bool = True
    are_all_used: bool = False  # as in `pull_back`


def weight_names(count: int, first: int = 0) -> list[str]:
    """For a buffer of weights."""
    return [f"#weight {k}" for k in range(first, first + count)]


def weighed(outputs: Sequence[Expr], buffers: Sequence[Sequence[str]] = (), **rest: Any) -> Pullback:
    """One whose last buffer has a weight for each output."""
    names = weight_names(len(outputs))
    return Pullback(outputs, list(map(symbol, names)), [*buffers, names], **rest)


@dataclass(frozen=True)
class Parts:
    """Some of what a kernel's `Code` asks for."""

    hooks: Mapping[str, Hook | Pullback | Cases] = field(default_factory=dict)
    sizes: Mapping[str, int] = field(default_factory=dict)
    tables: Mapping[str, Sequence[int]] = field(default_factory=dict)

    def __or__(self, other: "Parts") -> "Parts":
        return Parts({**self.hooks, **other.hooks}, {**self.sizes, **other.sizes}, {**self.tables, **other.tables})


class Routine(NamedTuple):
    buffers: int
    steps: list[Step]
    stores: list[tuple[int, int]]  # a place in `out`, and the step whose value goes there
    adds: Sequence[tuple[int, int]] = ()  # likewise, but it is added to what is there

    def extents(self) -> list[int]:
        """How long each buffer must be, and last `out`."""
        extents = [0] * self.buffers
        for op, *args in self.steps:
            if op == "load":
                buffer, index = args
                extents[buffer] = max(extents[buffer], index + 1)
        return [*extents, max((place + 1 for place, _ in [*self.stores, *self.adds]), default=0)]


@dataclass(frozen=True)
class Program:
    routines: Mapping[str, Routine]
    sizes: Mapping[str, int]
    tables: Mapping[str, Sequence[int]]
    in_lanes: Sequence[str] = ()  # the routines that are also generated for vector lanes
    cases: Mapping[str, Sequence[Routine]] = field(default_factory=dict)

    @cached_property
    def digest(self) -> str:
        everything = self.routines, self.sizes, self.tables, self.in_lanes, self.cases
        return hashlib.sha256(repr(everything).encode()).hexdigest()

    @property
    def needs_optional(self) -> bool:
        """Whether it has events, locked tests or lagged counts."""
        return bool(self.sizes.get("n_memory") or self.sizes.get("n_lagged"))

    @property
    def is_wide(self) -> bool:
        """Whether its state is long enough for the processor's vectors to pay within one run."""
        return "derivative" in self.routines and not self.in_lanes and self.sizes["n_states"] >= _WIDE_STATES

    def cost(self, name: str) -> int:
        return len(self.routines[name].steps)


def _in_order(outputs: Iterable[Expr], ready: Mapping[Expr, int]) -> list[Expr]:
    """All that `outputs` need, each after its arguments. What is `ready` needs none."""
    outputs = list(outputs)
    needed, order = set(outputs), []
    for expr in reversed(walk(outputs)):
        if expr in needed:
            order.append(expr)
            if expr not in ready:
                needed.update(expr.args)
    return order[::-1]


@functools.lru_cache(8)
def _places(buffers: tuple[tuple[str, ...], ...]) -> dict[str, tuple[int, int]]:
    return {name: (buffer, k) for buffer, names in enumerate(buffers) for k, name in enumerate(names)}


def _routine(outputs: Mapping[int, Expr], buffers: Sequence[Sequence[str]], ready: Mapping[Expr, int]) -> Routine:
    """`ready` gives the slots of p in which `prepare` has left expressions."""
    places = _places(tuple(map(tuple, buffers)))
    step_of: dict[Expr, int] = {}
    steps: list[Step] = []
    for expr in _in_order(outputs.values(), ready):
        step_of[expr] = len(steps)
        if expr in ready:
            steps.append(("load", 0, ready[expr]))
        elif expr is TIME and "t" not in places:
            steps.append(("t",))
        elif expr.op == "symbol":
            steps.append(("load", *places[expr.value]))
        elif expr.op == "number":
            steps.append(("number", expr.value))
        else:
            steps.append((expr.op, *(step_of[arg] for arg in expr.args)))
    return Routine(len(buffers), steps, [(place, step_of[expr]) for place, expr in outputs.items()])


def _pullback_routine(
    hook: Pullback, slots: Sequence[str], ready: Mapping[Expr, int], pulled: Collection[str]
) -> Routine:
    """What `prepare` has left counts as a slot like any other, which `prepare_back` takes further."""
    moved: set[Expr] = set()
    as_slots = {expr: symbol(f"#ready {slot}") for expr, slot in ready.items()}
    for expr in walk(ready):
        if (expr.op == "symbol" and expr.value in pulled) or not moved.isdisjoint(expr.args):
            moved.add(expr)
    names = {*pulled, *hook.along, *(as_slots[expr].value for expr in ready if expr in moved)}
    outputs = replace_parts(hook.outputs, as_slots) if hook.prepared else hook.outputs
    slopes = pull_back(outputs, hook.weights, names, hook.are_all_used)
    slots = [*slots, *(name.value for name in as_slots.values())]
    places = {slot: slopes[name] for slot, name in enumerate(slots) if name in slopes}
    places |= {slot: slopes.get(name, ZERO) for slot, name in enumerate(hook.along, len(slots))}
    routine = _routine(places, [slots, *hook.buffers], {})
    adds = [store for store in routine.stores if store[0] < len(slots)]
    return routine._replace(stores=routine.stores[len(adds) :], adds=adds)


def _invariants(hook: Hook, slots: Sequence[str]) -> list[Expr]:
    """The largest parts that depend on parameters alone, which `prepare` computes once."""
    fixed = set(slots).difference(*hook.buffers)
    static: set[Expr] = set()
    largest: list[Expr] = []
    for expr in walk(hook.outputs):
        is_static = expr.value in fixed if expr.op == "symbol" else static.issuperset(expr.args)
        if is_static:
            static.add(expr)
        else:
            largest += [arg for arg in expr.args if arg in static]
    largest += [expr for expr in hook.outputs if expr in static]
    return [expr for expr in largest if expr.args]


def make_program(
    slots: Sequence[str],
    parts: Parts,
    *,
    memory: Sequence[str] = (),
    computed: Mapping[str, Expr] | None = None,
    states: Sequence[str] = (),
    in_lanes: Sequence[str] = (),
    pulled: Collection[str] = (),
) -> Program:
    """`slots` names the given part of p, and `memory` the part after it that a run keeps up itself.

    The hook `prepare` is added. It fills the slots in `computed`, which may read `states`, and after both
    parts it keeps what the other hooks would compute again and again. A `Pullback` gives slopes along the slots
    in `pulled`; with any, `prepare_back` is added too.
    """
    given = len(slots)
    slots = [*slots, *memory]
    after_prepare = [hook for hook in parts.hooks.values() if isinstance(hook, Hook) and hook.prepared]
    invariants = dict.fromkeys(expr for hook in after_prepare for expr in _invariants(hook, slots))
    ready = {expr: len(slots) + k for k, expr in enumerate(invariants)}
    prepared = {slots.index(name): expr for name, expr in (computed or {}).items()}
    prepared |= {slot: expr for expr, slot in ready.items()}
    routines = {"prepare": _routine(prepared, [slots, states], {})}
    hooks = {**parts.hooks, "prepare_back": weighed(list(ready), prepared=False)} if pulled else parts.hooks
    cases = {}
    for name, hook in hooks.items():
        if isinstance(hook, Cases):
            cases[name] = [_routine(dict(enumerate(one.outputs)), [slots, *one.buffers], ready) for one in hook.hooks]
        elif isinstance(hook, Pullback):
            routines[name] = _pullback_routine(hook, slots, ready, set(pulled))
        else:
            outputs = dict(enumerate(hook.outputs))
            routines[name] = _routine(outputs, [slots, *hook.buffers], ready if hook.prepared else {})
    if (size := sum(len(routine.steps) for routine in routines.values())) > MAX_STEPS:
        raise EpitkError(
            f"the model needs {size:,} operations, over the limit of {MAX_STEPS:,}; "
            "use fewer strata or estimate fewer parameters"
        )
    sizes = {**parts.sizes, "has_lanes": len(in_lanes) > 0, "n_given": given, "n_slots": len(slots) + len(ready)}
    return Program(
        routines=routines,
        sizes={name: int(size) for name, size in sizes.items()},
        tables={name: list(map(int, table)) for name, table in parts.tables.items()},
        in_lanes=tuple(in_lanes),
        cases=cases,
    )
