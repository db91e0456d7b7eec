"""The events of an SBML model."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

from epitk.errors import EpitkError
from epitk.models.expression import JUMPS, ONE, TIME, ZERO, Expr, lift, rewrite, truth, walk
from epitk.models.sbml.system import PREFIX, System, ids_in


@dataclass(frozen=True)
class Event:
    label: str
    when: Expr
    at: Expr | None  # in place of `when`, if that holds for an instant
    at_start: bool
    sets: dict[str, Expr]
    keeps_values: bool  # of the moment that it was set off, whatever another event does at that moment
    persists: bool  # even if another event undoes its condition at that moment


def written_out(system: System, expr: Expr) -> Expr:
    """Without any id that has an assignment rule."""

    def leaf(used: Expr) -> Expr:
        name = used.value.removeprefix(PREFIX)
        return written_out(system, system.rule(name)) if used is not TIME and name in system.assigned else used

    system.at_start(expr)  # refuses a circle
    return rewrite([expr], leaf)[0]


def _moves(system: System, parts: Iterable[Expr]) -> bool:
    """Whether any of these parts of a formula is the time, or an id that changes smoothly."""
    used = [part for part in parts if part.op == "symbol"]
    return TIME in used or any(name in system.species or name in system.rated for name in ids_in(*used))


def _instant(system: System, label: str, when: Expr) -> Expr | None:
    """The T of a trigger `time == T`. Any other equality of what moves is refused."""
    if when.op == "==" and TIME in when.args:
        time = when.args[1] if when.args[0] is TIME else when.args[0]
        if not _moves(system, walk([written_out(system, time)])):
            return time
    for test in walk([written_out(system, when)]):
        if test.op in ("==", "!=") and _moves(system, walk(test.args, leaves=JUMPS)):
            raise EpitkError(
                f"the event `{label}` waits for an exact value, which a solver steps over; use a threshold"
            )
    return None


def _event(system: System, event: Any, label: str) -> Event | None:
    trigger = event.getTrigger()
    given = {one.getVariable(): one.getMath() for one in event.getListOfEventAssignments() if one.isSetMath()}
    if trigger is None or not trigger.isSetMath() or not given:
        return None
    for name in given:
        system.check_settable(name)
        if name in system.assigned:
            raise EpitkError(f"`{name}` has an assignment rule, and so the event `{label}` cannot set it")
    values = {name: system.expr(tree) for name, tree in given.items()}
    sets = {name: value * system.volume(name) for name, value in values.items()}
    when, at_start = truth(system.expr(trigger.getMath())), not trigger.getInitialValue()
    if when is ZERO or (when is ONE and not at_start):
        return None
    at = lift(0) if when is ONE else _instant(system, label, when)
    if at is not None and not at_start and system.first_value(at) == 0:  # it is true from before the start
        if at is ZERO:
            return None
        raise EpitkError(
            f"the event `{label}` waits for a time that is 0, but may not happen at the start, which is not supported"
        )
    return Event(label, when, at, at_start, sets, event.getUseValuesFromTriggerTime(), trigger.getPersistent())


def read_events(system: System) -> list[Event]:
    listed = enumerate(system.model.getListOfEvents(), 1)
    return [event for k, one in listed if (event := _event(system, one, one.getId() or f"unnamed{k}"))]
