"""Takes a gradient backwards through all that happens when time stops: the start, changes and events.

The *adjoint* of a number is the slope of the final result with respect to it. Each kernel here undoes a record of
the tape: it turns the adjoints of what came after into those of what was there before.
"""

from typing import NamedTuple, Protocol

from epitk.engine.dynamics import FIRST_INPUT, ModelCode
from epitk.engine.kernel import Floats, Matrix, copy, dot, fill, kernel, optional_kernel, tail, workspace, zeros
from epitk.engine.memory import held_of
from epitk.engine.tape import BEGAN, CAUSE, DETAIL, FIRED, KIND, PREPARED, SHIFTED, TIMED, WALKED, WHEN, restore_moment
from epitk.engine.timeline import week_column


class ReverseCode(ModelCode, Protocol):
    """Each is a `Pullback`, whose `out` is `Adjoint.slots`."""

    def initial_back(self, t: float, p: Floats, of_state: Floats, of_held: Floats, out: Floats) -> None: ...
    def prepare_back(self, t: float, p: Floats, of_prepared: Floats, out: Floats) -> None: ...
    def timings_back(self, t: float, p: Floats, y: Floats, of_timings: Floats, out: Floats) -> None: ...
    def fire_back(self, t: float, p: Floats, y: Floats, which: Floats, of_after: Floats, out: Floats) -> None:
        """Gives the adjoints of the state, and then that of the time."""


class Adjoint(NamedTuple):
    y: Floats
    slots: Floats  # of p; then room for the other adjoints that a hook gives
    timings: Floats  # of when each test flips, and each timed event is due
    weeks: Matrix  # as in `Inputs`


@workspace
def new_adjoint(code: ReverseCode, longest_buffer: int, weeks: Matrix) -> Adjoint:
    slots = zeros(code.n_slots + longest_buffer + 1)
    return Adjoint(y=zeros(code.n_states), slots=slots, timings=zeros(code.n_tests + code.n_events), weeks=weeks)


@kernel
def pulled(code: ReverseCode, adjoint: Adjoint) -> Floats:
    """What the last hook gave for its buffer."""
    return tail(adjoint.slots, code.n_slots)


@kernel
def add_pulled(code: ReverseCode, adjoint: Adjoint, total: Floats) -> None:
    for i in range(code.n_states):
        total[i] += adjoint.slots[code.n_slots + i]


@kernel
def _undo_firing(code: ReverseCode, record: Floats, p: Floats, y: Floats, adjoint: Adjoint) -> None:
    of_after, of_held = zeros(code.n_states + code.n_held), held_of(code, adjoint.slots)
    copy(adjoint.y, of_after, code.n_states)
    for k in range(code.n_held):
        of_after[code.n_states + k] = of_held[k]
        of_held[k] = 0.0
    code.fire_back(record[WHEN], p, y, tail(record, DETAIL), of_after, adjoint.slots)
    copy(pulled(code, adjoint), adjoint.y, code.n_states)
    if record[CAUSE] >= 0:
        adjoint.timings[int(record[CAUSE])] += pulled(code, adjoint)[code.n_states]


@optional_kernel
def _undo_event(code: ReverseCode, record: Floats, p: Floats, y: Floats, adjoint: Adjoint) -> None:
    """The transpose of what `events.py` does to the sensitivities."""
    if record[KIND] == FIRED:
        _undo_firing(code, record, p, y, adjoint)
    elif record[KIND] == SHIFTED:
        drift = zeros(code.n_states)
        code.drift(record[WHEN], p, y, drift)
        adjoint.timings[int(record[CAUSE])] += record[DETAIL] * dot(drift, adjoint.y)
    elif record[KIND] == TIMED:
        code.timings_back(record[WHEN], p, y, adjoint.timings, adjoint.slots)
        add_pulled(code, adjoint, adjoint.y)
        fill(adjoint.timings, 0.0)


@kernel
def undo_stop(code: ReverseCode, record: Floats, p: Floats, adjoint: Adjoint) -> None:
    """Any record but a step. It leaves p as it was before."""
    if record[KIND] == PREPARED:
        first = code.n_given + code.n_memory
        code.prepare_back(record[WHEN], p, tail(adjoint.slots, first), adjoint.slots)
        for slot in range(first, code.n_slots):
            adjoint.slots[slot] = 0.0
        return
    if code.n_walks and record[KIND] == WALKED:
        for k in range(2 * code.n_walks):
            walk, weeks_ago = k >> 1, k & 1
            column = week_column(adjoint.weeks, record[WHEN], weeks_ago)
            adjoint.weeks[walk, column] += adjoint.slots[FIRST_INPUT + code.n_inputs + k]
            adjoint.slots[FIRST_INPUT + code.n_inputs + k] = 0.0
        return
    y = restore_moment(code, record, p)
    if record[KIND] == BEGAN:
        of_held = held_of(code, adjoint.slots) if code.n_memory else adjoint.y  # then it is not read
        code.initial_back(record[WHEN], p, adjoint.y, of_held, adjoint.slots)
        fill(adjoint.y, 0.0)
        for k in range(code.n_held):
            of_held[k] = 0.0
    elif code.n_memory:
        _undo_event(code, record, p, y, adjoint)
