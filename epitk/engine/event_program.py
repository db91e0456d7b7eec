"""The generated code of events and locked tests: `MemoryCode`."""

import math
from collections.abc import Mapping, Sequence
from functools import partial, reduce
from typing import TYPE_CHECKING, NamedTuple

from epitk.engine.memory import FIRST_HELD, bit_of
from epitk.engine.program import Hook, Parts, Pullback, weighed, weight_names
from epitk.models.calculus import chain, differentiate, partials
from epitk.models.distributions import ROUNDING
from epitk.models.expression import ONE, TIME, ZERO, Expr, apply, lift, symbol, total, walk, where
from epitk.models.intervals import bounds
from epitk.models.model import Event, Model

if TYPE_CHECKING:
    from epitk.engine.dynamics import Dynamics

RESUMED = "#resumed"  # 1 if the run goes on from a state, in which the events up to its start have happened
BOOKKEEPING = ["#past", *(f"#bookkeeping {k}" for k in range(1, FIRST_HELD))]
_PAST, _WHICH, _ROUNDING = symbol("#past"), symbol("#which"), symbol("#rounding")
_NEVER = lift(math.inf)


class NextTime(NamedTuple):
    used: Expr  # rounded, and infinite if there is none
    exact: Expr  # in a form that has its derivatives


def _earlier(a: NextTime, b: NextTime) -> NextTime:
    return NextTime(apply("min", a.used, b.used), where(a.used <= b.used, a.exact, b.exact))


def _next_repeat(first: Expr, every: Expr) -> NextTime:
    """Rounded down to nine decimals, 3 × 0.1 is the time of the row at 0.3."""
    done = apply("max", apply("floor", (_PAST - first) / every), 0)
    used = exact = first + every * (done + 2)  # for repeats so close that they round to one
    for count in (done + 2, done + 1, done):  # whichever way the division has rounded, one of these three is next
        time = first + every * count
        rounded = where(count > 0, apply("floor", time * 1e9 + 0.05) / 1e9, time)
        used, exact = where(rounded > _PAST, rounded, used), where(rounded > _PAST, time, exact)
    return NextTime(used, exact)


def next_time(dynamics: "Dynamics", event: Event) -> NextTime:
    candidates = []
    for first in dynamics.current(event.times):
        if event.every is None:
            candidates.append(NextTime(where(first > _PAST, first, _NEVER), first))
            continue
        every, until = dynamics.current([event.every, event.until or _NEVER])
        used, exact = _next_repeat(first, every)
        candidates.append(NextTime(where(used <= until, used, _NEVER), exact))
    return reduce(_earlier, candidates)


def _in_whole_people(amounts: Sequence[Expr]) -> list[Expr]:
    """Rounding the running sum with one uniform number keeps each mean, and never takes more than they all sum to."""
    whole, so_far = [], _ROUNDING
    for amount in amounts:
        before, so_far = so_far, so_far + amount
        whole.append(apply("floor", so_far) - apply("floor", before))
    return whole


def _counts_people(model: Model, compartment: str) -> bool:
    """One that nobody enters or leaves is only a factor in rates, such as a concentration that events set."""
    moves = (move for event in model.events.values() for move in event.moves)
    is_moved = any(compartment in (move.source, move.target) for move in moves)
    return is_moved or any(compartment in flow.column for flow in model.flows.values())


def _effect(dynamics: "Dynamics", event: Event, whole_people: bool) -> tuple[Expr, dict[str, Expr]]:
    """Whether it can be carried out, and the new value of each symbol that it changes."""
    moves = sorted(event.moves, key=lambda move: move.source or "")
    amounts = dynamics.current(move.amount for move in moves)
    checks = [(amount >= -ROUNDING) * (amount < _NEVER) for amount in amounts]
    new: dict[str, Expr] = {}
    arrivals: list[tuple[str, Expr]] = []
    for move, amount in zip(moves, _in_whole_people(amounts) if whole_people else amounts, strict=True):
        if move.source:
            left = new.get(move.source, symbol(move.source))
            amount = apply("max", apply("min", amount, left), 0)
            new[move.source] = left - amount
        if move.target:
            arrivals.append((move.target, amount))
    for name, amount in arrivals:
        new[name] = new.get(name, symbol(name)) + amount
    for name, formula, (low, high), _ in event.assignments:
        (value,) = dynamics.current([formula], unchanged=name)
        checks += [apply("abs", value) < _NEVER, value >= low - ROUNDING, value <= high + ROUNDING]
        if name in dynamics.model.compartments:
            is_rounded = whole_people and _counts_people(dynamics.model, name)
            new[name] = apply("floor", value + _ROUNDING) if is_rounded else value
        else:
            new[dynamics.held[name]] = value
    return math.prod(checks, start=ONE), new


def _fire_hooks(dynamics: "Dynamics", whole_people: bool) -> dict[str, Hook | Pullback]:
    after = {name: symbol(name) for name in (*dynamics.states, *dynamics.held.values())}
    is_possible = ONE
    for k, (name, event) in enumerate(dynamics.model.events.items()):
        is_this = apply("==", _WHICH, k)
        possible, new = _effect(dynamics, event, whole_people)
        is_possible = where(is_this, possible, is_possible)
        if name in after:
            new[name] = symbol(name) + 1
        after |= {changed: where(is_this, value, after[changed]) for changed, value in new.items()}
    timing = [f"#timing {j}" for j in range(len(dynamics.varied))]
    seeds = {**dynamics.seeds, "t": dict(enumerate(map(symbol, timing)))}
    outputs = [is_possible]
    for names in (dynamics.states, list(dynamics.held.values())):
        values = [after[name] for name in names]
        slopes = partials(values, seeds) if timing else []
        outputs += [*values, *(chain(found, seeds, j) for j in range(len(timing)) for found in slopes)]
    forward = Hook(outputs, [dynamics.vector, [_WHICH.value, _ROUNDING.value, *timing]], prepared=False)
    if not dynamics.is_reversed:
        return {"fire": forward}
    buffers, along = [dynamics.states, [_WHICH.value]], [*dynamics.states, "t"]
    return {"fire": forward, "fire_back": weighed(list(after.values()), buffers, along=along, prepared=False)}


def _gaps_and_speeds(dynamics: "Dynamics", growth: Mapping[str, Expr]) -> tuple[list[Expr], list[Expr]]:
    """Where a test's gap g passes through zero, the time moves by minus g's derivative over g's speed."""
    gaps = [test.args[0] if test.op == "floor" else test.args[0] - test.args[1] for test in dynamics.tests.values()]
    along_the_run = {"t": {0: ONE}, **{name: {0: rate} for name, rate in growth.items()}}
    return gaps, [found.get(0, ZERO) for found in differentiate(gaps, along_the_run)]


def _timings_pullback(dynamics: "Dynamics", exact_times: Sequence[Expr], growth: Mapping[str, Expr]) -> Pullback:
    gaps, speeds = _gaps_and_speeds(dynamics, growth)
    names = weight_names(len(gaps) + len(exact_times))
    weights = list(map(symbol, names))
    for k, speed in enumerate(speeds):
        weights[k] = where(apply("!=", weights[k], 0) * apply("!=", speed, 0), -weights[k] / speed, 0)
    return Pullback([*gaps, *exact_times], weights, [dynamics.states, names], along=dynamics.states, prepared=False)


def _timings_hook(dynamics: "Dynamics", exact_times: Sequence[Expr], growth: Mapping[str, Expr]) -> Hook:
    if not dynamics.varied:
        return Hook([], [dynamics.vector], prepared=False)
    gaps, speeds = _gaps_and_speeds(dynamics, growth)
    _, *by_direction = dynamics.with_slopes([*gaps, *exact_times])
    outputs: list[Expr] = []
    for k, slopes in enumerate(zip(*by_direction, strict=True)):
        if k < len(gaps):
            slopes = tuple(where(apply("==", speeds[k], 0), 0, -slope / speeds[k]) for slope in slopes)
        outputs += slopes
    return Hook(outputs, [dynamics.vector], prepared=False)


def _test_hooks(dynamics: "Dynamics") -> dict[str, Hook]:
    compartments = list(dynamics.model.compartments)
    low, high = ([f"#{side} {name}" for name in compartments] for side in ("least", "most"))
    box = {name: (symbol(a), symbol(b)) for name, a, b in zip(compartments, low, high, strict=True)}
    tests, locks = list(dynamics.tests.values()), list(map(symbol, dynamics.tests))
    ranges = bounds(tests, {**box, "t": (TIME, symbol("#until"))})
    doubts = [apply("!=", end, lock) for ends, lock in zip(ranges, locks, strict=True) for end in ends]
    return {
        "tests": Hook(tests, [compartments], prepared=False),
        "flips": Hook([total(map(partial(apply, "!="), tests, locks))], [compartments]),
        "may_flip": Hook([total(doubts)], [low, high, ["#until"]]),
    }


def _first_memory(dynamics: "Dynamics") -> list[Expr]:
    """A condition that is taken to have been true does not fire at the start."""
    events = dynamics.model.events.values()
    resumed = symbol(RESUMED) if events else ZERO
    held = [value for block in dynamics.with_slopes(list(map(symbol, dynamics.held))) for value in block]
    were_true = [resumed if event.at_start else ONE for event in events]
    past = where(resumed, TIME, -math.inf)
    return [past, *[ZERO] * (FIRST_HELD - 1), *held, *[ZERO] * len(dynamics.tests), *were_true]


def event_labels(events: Mapping[str, Event]) -> list[str]:
    return list(dict.fromkeys(event.label for event in events.values()))


def memory_parts(dynamics: "Dynamics", whole_people: bool) -> Parts:
    events = dynamics.model.events
    sizes = {
        "n_memory": len(dynamics.memory),
        "n_held": len(dynamics.held),
        "n_tests": len(dynamics.tests),
        "n_timed_tests": sum(TIME in walk([test]) for test in dynamics.tests.values()),
        "n_events": len(events),
        "has_rivals": any(event.apart_from for event in events.values()),
        "whole_people": whole_people,
    }
    if not dynamics.memory:
        return Parts(sizes=sizes)
    triggers, exact_times = [], []
    for name, event in events.items():
        if event.times:
            due = next_time(dynamics, event)
            triggers.append(due.used)
            exact_times.append(due.exact)
        else:
            triggers.append(apply("!=", dynamics.conditions[name], 0))
            exact_times.append(ZERO)
    growth = dynamics.growth(dynamics.rates)
    has_slopes = dynamics.varied or dynamics.is_reversed
    hooks: dict[str, Hook | Pullback] = {
        **_test_hooks(dynamics),
        **_fire_hooks(dynamics, whole_people),
        "first_memory": Hook(_first_memory(dynamics), prepared=False),
        "triggers": Hook(triggers, prepared=False),
        "timings": _timings_hook(dynamics, exact_times, growth),
        "drift": Hook(list(growth.values()) if has_slopes else [], [dynamics.states], prepared=False),
    }
    if dynamics.is_reversed:
        hooks["timings_back"] = _timings_pullback(dynamics, exact_times, growth)
    labels = event_labels(events)
    tables: dict[str, Sequence[int]] = {
        "is_timed": [bool(event.times) for event in events.values()],
        "labels": [labels.index(event.label) for event in events.values()],
        "rivals": [sum({bit_of(labels.index(label)) for label in event.apart_from}) for event in events.values()],
        "counters": [dynamics.states.index(name) if name in dynamics.states else -1 for name in events],
    }
    return Parts(hooks, sizes, tables)
