"""Which events must not happen at once, because ours would then differ from SBML's.

Ours happen one after another, each from the state that the last has left. Whether two do meet shows only in a run.
"""

from collections.abc import Sequence
from dataclasses import dataclass

from epitk.models.expression import JUMPS, TIME, Expr, walk
from epitk.models.sbml.events import Event, written_out
from epitk.models.sbml.system import System, ids_in


@dataclass(frozen=True)
class _Reach:
    """What an event has to do with."""

    event: Event
    time: float | None  # if it can happen at only one, whatever the parameters are
    tests: set[Expr]  # the comparisons in its trigger
    watches: set[str]  # the ids in those
    reads: set[str]  # the ids in its assignments
    sets: set[str]


def _only_time(event: Event) -> float | None:
    time = event.at
    if event.when.op in ("<", "<=") and event.when.args[1] is TIME:
        time = event.when.args[0]
    return max(time.value, 0) if time is not None and time.op == "number" else None


def _reach(system: System, event: Event) -> _Reach:
    tests = {test for test in walk([written_out(system, event.when)]) if test.op in JUMPS}
    reads = ids_in(*(written_out(system, value) for value in event.sets.values()))
    return _Reach(event, _only_time(event), tests, set(ids_in(*tests)), set(reads), set(event.sets))


def _spoils(first: _Reach, second: _Reach, watched: set[str]) -> bool:
    """Whether `second` goes wrong if `first` goes before it at one moment. `watched` has the ids of all triggers."""
    if first.time is not None and second.time is not None and first.time != second.time:
        return False
    is_read, both_set = bool(first.sets & second.reads), first.sets & second.sets
    if is_read and second.event.keeps_values:
        return True
    if both_set & watched:  # SBML looks at the triggers between the two, and we do not
        return True
    if first.sets.isdisjoint(second.watches):
        return False
    if second.event.persists:
        # Tests that flip at one moment are taken one by one, so `first` may undo a part before the rest is seen.
        return len(second.tests) > 1 and first.tests != second.tests
    # Ours all persist, which is right only if it is as if `second` had come first.
    first_would_differ = bool(second.sets & first.reads) and not first.event.keeps_values
    return not first.event.persists or bool(both_set) or is_read or first_would_differ


def rivals(system: System, events: Sequence[Event]) -> dict[str, list[str]]:
    """For each event, those that must not go before it at one moment."""
    reaches = [_reach(system, event) for event in events]
    watched = {name for reach in reaches for name in reach.watches}
    return {
        second.event.label: [
            first.event.label for first in reaches if first is not second and _spoils(first, second, watched)
        ]
        for second in reaches
    }
