"""The same log-likelihood as `ode_kernel.py`, with its gradient taken backwards, at one cost for any number of slopes.

The run writes a tape of fixed size. When that is full it keeps a *snapshot* of where it stands, and starts the tape
afresh. Going back, each earlier *stretch* is run again from its snapshot.
"""

import math
from typing import NamedTuple, Protocol

from epitk.engine.kernel import Floats, Matrix, copy, fill, kernel, tail, workspace, zeros
from epitk.engine.reverse import Adjoint, new_adjoint, pulled, undo_stop
from epitk.engine.tape import (
    BEGAN,
    HAS_OVERFLOWED,
    KIND,
    LOOK,
    STEPPED,
    USED,
)
from epitk.inference.density import FAILED_ROW, FAILURE_CAUSE, FAILURES
from epitk.inference.likelihoods.interface import Evaluation
from epitk.inference.likelihoods.observations import restart_before, set_parameters
from epitk.inference.likelihoods.ode_kernel import (
    IMPOSSIBLE,
    LAST_ROW,
    PAUSED,
    TOTAL,
    Course,
    OdeLikelihoodCode,
    Pass,
    add_rows,
    at_best_variance,
    new_pass,
)
from epitk.simulate.lags.history import seen_size
from epitk.simulate.lags.reverse import ReverseLagCode, undo_read_lagged, undo_record
from epitk.simulate.ode.reverse import ReverseOdeCode, StepAdjoint, new_step_adjoint, see_within, undo_step
from epitk.simulate.ode.state import AT_START, STEP_CUT

_UNKNOWN = -1


class ReverseLikelihoodCode(OdeLikelihoodCode, ReverseOdeCode, ReverseLagCode, Protocol):
    def observe_back(self, t: float, p: Floats, seen: Floats, observed: Floats, out: Floats) -> None: ...


class Room(NamedTuple):
    snapshots: Matrix
    of_history: Matrix  # all zeros between calls
    of_weeks: Matrix  # the end of the gradient


class _Back(NamedTuple):
    adjoint: Adjoint
    step: StepAdjoint
    of_tally: Floats
    of_state: Floats  # at the look that is being undone


@workspace
def _new_back(code: ReverseLikelihoodCode, room: Room) -> _Back:
    adjoint = new_adjoint(code, seen_size(code), room.of_weeks)
    return _Back(adjoint, new_step_adjoint(code), of_tally=zeros(code.n_states), of_state=zeros(code.n_states))


@kernel
def _transfer(part: Floats, snapshot: Floats, is_saving: bool) -> Floats:
    """To the start of `snapshot`, or from it. Gives the rest of the snapshot."""
    if is_saving:
        copy(part, snapshot, len(part))
    else:
        copy(snapshot, part, len(part))
    return tail(snapshot, len(part))


@kernel
def _save_or_restore(run: Pass, snapshot: Floats, is_saving: bool) -> None:
    rest = _transfer(run.ode.y, snapshot, is_saving)
    rest = _transfer(run.ode.slopes[AT_START], rest, is_saving)
    rest = _transfer(run.ode.p, rest, is_saving)
    rest = _transfer(run.ode.clock, rest, is_saving)
    rest = _transfer(run.tally, rest, is_saving)
    _transfer(run.progress, rest, is_saving)


@kernel
def _undo_look(code: ReverseLikelihoodCode, course: Course, room: Room, look: int, p: Floats, back: _Back) -> None:
    """Leaves the adjoint of the state that was seen in `back.of_state`."""
    looks, of_seen = course.looks, pulled(code, back.adjoint)
    row = looks.rows[look]
    fill(back.of_state, 0.0)
    if row >= 0:
        code.observe_back(looks.times[look], p, course.all_seen[row], course.series.observed[row], back.adjoint.slots)
        copy(of_seen, back.of_state, code.n_compartments)
        for i in range(code.n_compartments, code.n_states):  # a count is also what the next row's starts from
            back.of_state[i] = of_seen[i] - back.of_tally[i]
            back.of_tally[i] = of_seen[i]
        undo_read_lagged(code, looks, look, of_seen, room.of_history)
    if code.n_lagged:
        undo_record(code, looks, look, p, course.history, room.of_history, back.adjoint, back.of_state)


@kernel
def _undo_tape(code: ReverseLikelihoodCode, course: Course, room: Room, run: Pass, back: _Back, looks_left: int) -> int:
    """And the looks among its records, of which `looks_left` are still to be undone. Gives how many are then."""
    tape, p = course.solver.tape, run.ode.p
    for number in range(int(tape[0, USED]), 0, -1):
        record = tape[number]
        while looks_left > record[LOOK]:
            looks_left -= 1
            if course.series.restart and not restart_before(course.series, looks_left, p):
                continue
            _undo_look(code, course, room, looks_left, p, back)
            if record[KIND] == STEPPED and course.looks.times[looks_left] < record[STEP_CUT]:
                see_within(code, record, course.looks.times[looks_left], back.of_state, back.step)
            else:
                for i in range(code.n_states):
                    back.adjoint.y[i] += back.of_state[i]
        if record[KIND] == STEPPED:
            undo_step(code, course.solver, run.ode, record, back.step, back.adjoint)
        else:
            undo_stop(code, record, p, back.adjoint)
        if record[KIND] == BEGAN:
            fill(back.of_tally, 0.0)
    return looks_left


@kernel
def reverse_log_likelihood(code: ReverseLikelihoodCode, course: Course, room: Room, evaluation: Evaluation) -> float:
    run, back, tape = new_pass(code), _new_back(code, room), course.solver.tape
    set_parameters(code, course.given, evaluation, run.ode.p)
    fill(evaluation.gradient, 0.0)
    tape[0, HAS_OVERFLOWED] = 0.0
    stretch = 0  # the one that is run next
    wanted = _UNKNOWN  # the one that is undone next, once the last has been reached
    looks_left = len(course.looks.times)
    total = 0.0
    while True:
        if wanted == _UNKNOWN and stretch < len(room.snapshots):
            _save_or_restore(run, room.snapshots[stretch], True)
        tape[0, USED] = 0.0
        outcome = add_rows(code, course, run, evaluation)
        if tape[0, HAS_OVERFLOWED]:
            evaluation.notes[FAILURES] += 1
            evaluation.notes[FAILED_ROW] = run.progress[LAST_ROW]
            evaluation.notes[FAILURE_CAUSE] = 0.0
        if outcome == IMPOSSIBLE or tape[0, HAS_OVERFLOWED]:
            return -math.inf
        if outcome == PAUSED and stretch != wanted:
            stretch += 1
            continue
        if wanted == _UNKNOWN:
            total = run.progress[TOTAL]
        looks_left = _undo_tape(code, course, room, run, back, looks_left)
        if stretch == 0:
            break
        wanted = stretch - 1
        stretch = min(wanted, len(room.snapshots) - 1)  # beyond the last snapshot, more is run again
        _save_or_restore(run, room.snapshots[stretch], False)
    for j in range(len(code.estimated)):
        evaluation.gradient[j] = back.adjoint.slots[code.estimated[j]]
    return at_best_variance(course.squares, total, evaluation.gradient)
