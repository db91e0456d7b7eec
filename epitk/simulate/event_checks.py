"""What is said of a model's events: those that may not happen as their author expects, and those that fail."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from epitk.engine.dynamics import Dynamics
from epitk.engine.event_program import event_labels
from epitk.engine.inputs import inputs_at
from epitk.engine.memory import NOT_APART, bit_of, read_refusal
from epitk.engine.timeline import Inputs
from epitk.errors import enumerate_names
from epitk.models.expression import JUMPS, Expr, evaluate, symbol, walk
from epitk.models.model import Event, Model


class _Start:
    """A run at its first moment, before any event."""

    def __init__(self, model: Model, values: Mapping[str, Any], begin: float, inputs: Inputs) -> None:
        self.dynamics, self.begin = Dynamics(model), begin
        sizes = evaluate(model.expand(model.compartments.values()), values)
        initial = dict(zip(model.compartments, sizes, strict=True))
        self.known = self.dynamics.known_at(begin, {**values, **initial, **inputs_at(model, inputs, begin)})

    def value(self, expr: Expr, unchanged: str = "") -> Any:
        return evaluate(self.dynamics.current([expr], unchanged), self.known)[0]

    def would_do_something(self, event: Event) -> Any:
        does = np.array(False)
        for source, _, amount in event.moves:
            does = does | ((self.value(amount) > 0) & (self.value(symbol(source)) > 0 if source else True))
        for name, value, *_ in event.assignments:
            does = does | (self.value(value, name) != self.value(symbol(name), name))
        return does

    def doubts(self, event: Event) -> Iterator[str]:
        held = set(self.dynamics.held)
        if event.when and event.at_start is None:
            if np.any((self.value(event.when) != 0) & self.would_do_something(event)):
                yield (
                    f"the condition of `{event.label}` is true at the start, so it waits until that becomes true anew; "
                    "at_start = true in the event lets it happen at once, and at_start = false says that this is meant"
                )
        elif event.every is None:
            times = [self.value(time) for time in event.times if held.isdisjoint(self.dynamics.model.uses([time]))]
            if any(np.any(time < self.begin) for time in times):
                yield f"`{event.label}` is due before the start, and is left out there; start earlier with --start"


def _equalities(model: Model, event: Event) -> Iterator[str]:
    for test in walk(model.expand([event.when])) if event.when else ():
        smooth = {part.value for part in walk(test.args, leaves=JUMPS)}
        if test.op == "==" and not smooth.isdisjoint(model.compartments):
            yield (
                f"the condition of `{event.label}` asks for an exact value, which the differential equations "
                "pass over or never reach; write a threshold, such as I < 1"
            )


def event_doubts(model: Model, values: Mapping[str, Any], begin: float, inputs: Inputs) -> list[str]:
    """For runs from the initial values."""
    if not model.events:
        return []
    start = _Start(model, values, begin, inputs)
    return list(dict.fromkeys(doubt for event in model.events.values() for doubt in start.doubts(event)))


def deterministic_doubts(model: Model) -> list[str]:
    return list(dict.fromkeys(doubt for event in model.events.values() for doubt in _equalities(model, event)))


def recurring(model: Model) -> str:
    """The events that can happen any number of times, by name."""
    labels = (event.label for event in model.events.values() if event.when or event.every)
    return enumerate_names(f"`{label}`" for label in dict.fromkeys(labels))


def _why_refused(model: Model, event: Event, reason: int, when: str) -> str:
    if reason == NOT_APART:
        rivals = enumerate_names(f"`{label}`" for label in event.apart_from)
        return (
            f"simultaneous events are not supported where their order matters: `{event.label}` is due at {when}, "
            f"and must be apart from {rivals}; join them into one, or move one"
        )
    names = " or ".join(dict.fromkeys(f"`{model.base_of(assignment.name)}`" for assignment in event.assignments))
    faults = ["move fewer than 0 people"] if event.moves else []
    if names:
        faults.append(f"take {names} out of bounds")
    return f"`{event.label}` would {' or '.join(faults)} at {when}, or gives no finite number; limit it with min or max"


def why_events_failed(model: Model, culprits: float, when: str) -> str:
    """`culprits` is as the run's memory has it."""
    labels = event_labels(model.events)
    if culprits < 0:
        label, reason = read_refusal(culprits)
        event = next(event for event in model.events.values() if event.label == labels[label])
        return _why_refused(model, event, reason, when)
    named = [f"`{label}`" for k, label in enumerate(labels) if int(culprits) & bit_of(k)]
    if not named:
        return f"a condition or a rate switches to and fro without end at {when}; smooth it, or give it two thresholds"
    happen = "happens" if len(named) == 1 else "happen"
    return (
        f"{enumerate_names(named)} {happen} without end at {when}; "
        "leave a gap between the thresholds that switch a thing on and off, or time between repeats"
    )
