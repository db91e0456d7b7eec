"""From a model to what all engines share: the layout of p and of the state, the rates and the changes."""

import math
from collections.abc import Collection, Iterable, Mapping, Sequence
from functools import partial, reduce
from typing import Any, Protocol

import numpy as np

from epitk.engine.event_program import BOOKKEEPING, RESUMED, memory_parts, next_time
from epitk.engine.kernel import Floats, Ints
from epitk.engine.memory import MemoryCode
from epitk.engine.program import Hook, Parts, Program, Pullback, make_program, weight_names
from epitk.errors import EpitkError
from epitk.models.calculus import chain, partials
from epitk.models.expression import (
    ONE,
    TIME,
    ZERO,
    Expr,
    apply,
    lift,
    replace_parts,
    substitute,
    symbol,
    symbols,
    walk,
    where,
)
from epitk.models.model import Change, InputForm, Model
from epitk.models.switches import running_tests, tests_to_locate
from epitk.models.walks import WEEK

MAX_EQUATIONS = 100_000
# The first slots of p: when this segment began, when the next change comes, each input, and two weeks of each walk.
SEGMENT_START, NEXT_CHANGE, FIRST_INPUT = range(3)
_SEGMENT = symbol("#segment")
_WEEK = apply("floor", _SEGMENT / WEEK)
_LARGEST_EXPONENT = 300


class ModelCode(MemoryCode, Protocol):
    """What `Dynamics.program` always supplies.

    The state `y` holds the compartments, then the running counts of the flows and events that are needed. A copy
    of both follows for each direction, with their derivatives with respect to that parameter.
    """

    n_inputs: int
    n_walks: int
    n_flows: int
    is_continuous: Ints  # for each compartment, whether it may be below 0

    def initial(self, t: float, p: Floats, out: Floats) -> None: ...
    def prepare(self, t: float, p: Floats, y: Floats, out: Floats) -> None: ...
    def rates(self, t: float, p: Floats, y: Floats, out: Floats) -> None: ...


def _constants_first(rate: Expr, fixed: set[str]) -> Expr:
    """`beta * S * I / N` as `(beta / N) * (S * I)`, so that the division leaves the hot loop."""
    constant, rest = ONE, ONE
    factors = []
    while rate.op in ("*", "/"):
        factors.append((rate.op, rate.args[1]))
        rate = rate.args[0]
    for op, factor in [("*", rate), *reversed(factors)]:
        if fixed.issuperset(symbols(factor)):
            constant = constant * factor if op == "*" else constant / factor
        else:
            rest = rest * factor if op == "*" else rest / factor
    return constant * rest


def _without_overflow(exprs: Sequence[Expr]) -> list[Expr]:
    """The slope of a steep `1 / (1 + exp(x))` would be 0 × ∞ far from its middle, where it is as good as 0."""
    divisors = [expr.args[1] for expr in walk(exprs) if expr.op == "/"]
    bases = [expr.args[0] for expr in walk(exprs) if expr.op == "^"]
    sums = [expr for expr in walk([*divisors, *bases]) if expr.op == "+"]
    capped = {term for term in walk(sums) if term.op == "exp"}
    if not capped:
        return list(exprs)
    new: dict[Expr, Expr] = {}
    for expr in walk(exprs):
        args = [new[arg] for arg in expr.args]
        if expr in capped:
            args = [apply("min", args[0], _LARGEST_EXPONENT)]
        new[expr] = apply(expr.op, *args) if args else expr
    return [new[expr] for expr in exprs]


def _note_change(changed: dict[str, Expr], change: Change, value: Expr, applies: Expr) -> None:
    """`changed` has what each parameter stands for. A change sees those before it."""
    (amount,) = substitute([value], changed)
    for name in change.parameters:
        old = changed.get(name, symbol(name))
        new = apply(change.operator, old, amount) if change.operator else amount
        changed[name] = where(applies, new, old)


def input_slots(model: Model) -> list[str]:
    """Each input's value at its last row; then for each linear one, its slope and that row's time."""
    lines = [f"#{part} {name}" for name, form in model.inputs.items() if form.is_linear for part in ("slope", "since")]
    return [*model.inputs, *lines]


def running_input(name: str, form: InputForm) -> Expr:
    rise = symbol(f"#slope {name}") * (TIME - symbol(f"#since {name}")) if form.is_linear else ZERO
    return symbol(name) + rise


class Dynamics:
    """`counted` flows and events are accumulated in the state; sensitivities are carried for the `varied` parameters.

    With `backwards` none are carried, and those parameters are `pulled`: the program can take a gradient in reverse.
    The parameters in `walks` take a value for each week from `Inputs`, so the program serves any number of weeks.
    The tests in the events' conditions are *locked*: constant within a segment, which ends when one flips. With
    `moving`, even if it is empty, so are those in the rates that repeat in time, or that these names can tip.
    """

    def __init__(
        self,
        model: Model,
        counted: Sequence[str] = (),
        *,
        varied: Sequence[str] = (),
        moving: Collection[str] | None = None,
        backwards: bool = False,
        walks: Sequence[str] = (),
    ) -> None:
        self.model = model
        self.is_reversed = backwards
        self.pulled = list(varied) if backwards else []
        self.varied = [] if backwards else list(varied)
        self.states = [*model.compartments, *counted]
        if len(self.states) * (1 + len(self.varied)) > MAX_EQUATIONS:
            raise EpitkError(
                f"the model and its gradient need over {MAX_EQUATIONS:,} equations; estimate fewer parameters"
            )

        self.walks = [f"#{which} {name}" for name in walks for which in ("this week", "last week")]
        self.slots = ["#segment", "#next", *input_slots(model), *self.walks, *model.parameters]
        if model.events:
            self.slots.append(RESUMED)
        self.constants: dict[str, float] = {}
        self.held = {name: f"#held {name}" for name in model.held}  # the symbol of each parameter that events set
        self.moving = {*moving, *self.held.values(), *self.walks} if moving else set()

        # What each parameter stands for in a run. Looking back, a week of a walk includes its end and not its start.
        self._changed = {name: symbol(held) for name, held in self.held.items()}
        self._changed |= {name: running_input(name, form) for name, form in model.inputs.items() if form.is_linear}
        self._looking_back = dict(self._changed)
        self._apply_walks(walks)
        self._edges = self._apply_changes()

        directions = range(len(self.varied))
        carried = [*self.states, *self.held.values()]
        # For each name that has one, its derivative in each direction.
        self.seeds: dict[str, dict[int, Expr]] = {name: {j: ONE} for j, name in enumerate(self.varied)}
        self.seeds |= {name: {j: symbol(f"#{j} {name}") for j in directions} for name in carried}
        # The symbols of the whole state, derivatives included.
        self.vector = [*self.states, *(f"#{j} {name}" for j in directions for name in self.states)]

        self.live_rates = self.current(flow.rate for flow in model.flows.values())  # with no test locked
        self.tests: dict[str, Expr] = {}  # by the symbol of its lock
        conditions = {name: self.current([event.when])[0] for name, event in model.events.items() if event.when}
        self.conditions = dict(zip(conditions, self._lock(list(conditions.values()), None), strict=True))
        rates = self.live_rates
        if moving is not None:
            rates = self._lock(rates, tests_to_locate(model, rates, self.moving))
        self.memory = self._memory()
        fixed = {*self.slots, *self.memory}.difference(model.noises)
        self.rates = [_constants_first(rate, fixed) for rate in rates]

    def _apply_walks(self, walks: Sequence[str]) -> None:
        """In week 0 a walk is the parameter itself."""
        for name in walks:
            this_week = where(_WEEK < 1, symbol(name), symbol(f"#this week {name}"))
            last_week = where(_WEEK < 2, symbol(name), symbol(f"#last week {name}"))
            self._changed[name] = this_week
            self._looking_back[name] = where(WEEK * _WEEK < TIME, this_week, last_week)

    def _apply_changes(self) -> list[Expr]:
        """Note what each changed parameter stands for, and give the times at which changes start or end."""
        edges = []
        as_held = {name: symbol(held) for name, held in self.held.items()}
        for change in self.model.changes:
            value, start, end = map(self.argument, self.model.expand([change.value, change.start, change.end]))
            start, end = substitute([start, end], as_held)
            # A time that moves with the parameters is a test to locate, which gives the gradient its jump.
            since, before = (_SEGMENT if self.moving.isdisjoint(symbols(edge)) else TIME for edge in (start, end))
            edges += [start, end]
            is_on = (start <= since) * (before < end)
            _note_change(self._changed, change, value, is_on)
            _note_change(self._looking_back, change, value, start < TIME if change.is_week else is_on)
        return edges

    def _lock(self, exprs: list[Expr], chosen: Sequence[Expr] | None) -> list[Expr]:
        """`exprs` with a lock in the place of each test that is chosen, or is within one. None chooses all."""
        locks: dict[Expr, Expr] = {}
        for test in running_tests(exprs if chosen is None else chosen, self.model.compartments):
            formula = apply(test.op, *replace_parts(test.args, locks))
            name = next((name for name, known in self.tests.items() if known is formula), f"#test {len(self.tests)}")
            self.tests[name], locks[test] = formula, symbol(name)
        return replace_parts(exprs, locks) if locks else exprs

    def _memory(self) -> list[str]:
        """As `memory.py` lays it out."""
        if not (self.model.events or self.tests):
            return []
        slopes = [f"#{j} {held}" for j in range(len(self.varied)) for held in self.held.values()]
        were_true = [f"#was true {name}" for name in self.model.events]
        return [*BOOKKEEPING, *self.held.values(), *slopes, *self.tests, *were_true]

    def _next_stop(self) -> Expr:
        times = [where(edge > _SEGMENT, edge, math.inf) for edge in self._edges]
        times += [next_time(self, event).used for event in self.model.events.values() if event.times]
        if self.walks:
            times.append(WEEK * (_WEEK + 1))
        return reduce(partial(apply, "min"), times) if times else lift(math.inf)

    def argument(self, expr: Expr) -> Expr:
        """A finite number becomes a slot of p, so that another number does not force a compile."""
        if expr.op != "number" or math.isinf(expr.value):
            return expr
        name = f"#constant {len(self.constants)}"
        self.constants[name] = expr.value
        self.slots.append(name)
        return symbol(name)

    def current(self, exprs: Iterable[Expr], unchanged: str = "", looks_back: bool = False) -> list[Expr]:
        """With derived values written out, and what events and changes have done. `unchanged` is spared the changes.

        What `looks_back` over the time before a row sees, at the end of a week, the walks' values of that week.
        """
        changed = self._looking_back if looks_back else self._changed
        if unchanged in self.held:
            changed = changed | {unchanged: symbol(self.held[unchanged])}
        written_out = substitute(self.model.expand(exprs), changed)
        return _without_overflow(written_out) if self.varied or self.is_reversed else written_out

    def known_at(self, t: np.ndarray | float, values: Mapping[str, Any]) -> dict[str, Any]:
        """For evaluating expressions in Python: `values` and what follows from them, before any event."""
        held = {held: values[name] for name, held in self.held.items()}
        return {**held, **values, **self.constants, "t": t, _SEGMENT.value: t}

    def growth(self, rates: Sequence[Expr]) -> dict[str, Expr]:
        """How fast each compartment grows, and each count."""
        growth = {**dict(zip(self.model.flows, rates, strict=True)), **self.model.balance(rates)}
        return {name: growth.get(name, ZERO) for name in self.states}

    def given(self, values: Mapping[str, np.ndarray | float], rows: int) -> np.ndarray:
        """The given part of p, a row for each parameter set."""
        matrix = np.zeros((rows, len(self.slots)))
        for k, name in enumerate(self.slots):
            matrix[:, k] = values[name] if name in values else self.constants.get(name, 0.0)
        return matrix

    def with_slopes(self, exprs: Sequence[Expr]) -> list[list[Expr]]:
        """`exprs`, then their total derivatives with respect to each varied parameter."""
        slopes = partials(exprs, self.seeds) if self.varied else []
        return [list(exprs), *([chain(s, self.seeds, j) for s in slopes] for j in range(len(self.varied)))]

    def _initial_hook(self) -> Hook:
        counts = [ZERO] * (len(self.states) - len(self.model.compartments))
        blocks = self.with_slopes([*self.model.expand(self.model.compartments.values()), *counts])
        return Hook([expr for block in blocks for expr in block], prepared=False)

    def _initial_pullback(self) -> Pullback:
        """What events set starts as the parameter of that name."""
        values = [*self.model.expand(self.model.compartments.values()), *map(symbol, self.held)]
        count = len(self.model.compartments)
        of_state, of_held = weight_names(count), weight_names(len(self.held), count)
        return Pullback(values, list(map(symbol, of_state + of_held)), [of_state, of_held], prepared=False)

    def program(self, parts: Parts, in_lanes: Sequence[str] = (), whole_people: bool = False) -> Program:
        """`ModelCode`, with what else a kernel needs. The hooks `in_lanes` are generated for vector lanes too."""
        hooks: dict[str, Hook | Pullback] = {"initial": self._initial_hook(), "rates": Hook(self.rates, [self.states])}
        shared = Parts(
            hooks=hooks | ({"initial_back": self._initial_pullback()} if self.is_reversed else {}),
            sizes={
                "is_reversed": self.is_reversed,
                "n_head": FIRST_INPUT + len(input_slots(self.model)) + len(self.walks),
                "n_walks": len(self.walks) // 2,
                "n_inputs": len(input_slots(self.model)),
                "n_compartments": len(self.model.compartments),
                "n_states": len(self.states),
                "n_directions": len(self.varied),
                "n_flows": len(self.model.flows),
            },
            tables={"is_continuous": [name in self.model.continuous for name in self.model.compartments]},
        )
        return make_program(
            self.slots,
            shared | memory_parts(self, whole_people) | parts,
            memory=self.memory,
            computed={"#next": self._next_stop()},
            states=self.states,
            in_lanes=in_lanes,
            pulled=[*self.pulled, *self.held.values(), *self.walks] if self.is_reversed else (),
        )
