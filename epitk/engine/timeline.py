"""Time falls into segments, within which no change starts or ends, no input steps and no event happens.

Every engine runs to the end of a segment, or until a locked test flips, and then calls `enter_segment`. Nothing
else changes p.
"""

import math
from typing import NamedTuple

import numpy as np

from epitk.engine.dynamics import FIRST_INPUT, NEXT_CHANGE, SEGMENT_START, ModelCode
from epitk.engine.events import cross_thresholds, fire_due_events
from epitk.engine.kernel import Floats, Matrix, Words, copy, kernel
from epitk.engine.memory import memory_of
from epitk.engine.tape import LEFT_SEGMENT, PREPARED, WALKED, keep_moment, new_record
from epitk.models.walks import WEEK


class Inputs(NamedTuple):
    """Row k of `values` holds from `times[k]`. The last time is infinity."""

    times: Floats
    values: Matrix
    weeks: Matrix = np.zeros((0, 0))  # for a program with walks, a row for each: its values after the first week


@kernel
def start_state(code: ModelCode, t: float, p: Floats, given: Floats, y: Floats) -> None:
    """The compartments in `given` or, if it is empty, the initial values. No segment need have been entered."""
    code.initial(t, p, y)
    copy(given, y, len(given))
    if code.n_memory:
        code.first_memory(t, p, memory_of(code, p))


@kernel
def _row_at(inputs: Inputs, t: float) -> int:
    row, after = 0, len(inputs.times) - 1
    while after - row > 1:
        middle = (row + after) >> 1
        if inputs.times[middle] <= t:
            row = middle
        else:
            after = middle
    return row


@kernel
def segment_end(inputs: Inputs, t: float, p: Floats) -> float:
    """Unless a test flips first. p has been prepared."""
    return min(p[NEXT_CHANGE], inputs.times[_row_at(inputs, t) + 1])


@kernel
def week_column(weeks: Matrix, t: float, ago: int) -> int:
    """The walks' first values are parameters like any other, and their last ones hold for ever."""
    return min(max(int(np.floor(t / WEEK)) - 1 - ago, 0), weeks.shape[1] - 1)


@kernel
def _enter_week(code: ModelCode, inputs: Inputs, t: float, p: Floats, tape: Matrix) -> None:
    for k in range(2 * code.n_walks):
        walk, weeks_ago = k >> 1, k & 1
        p[FIRST_INPUT + code.n_inputs + k] = inputs.weeks[walk, week_column(inputs.weeks, t, weeks_ago)]
    if code.is_reversed:
        new_record(tape, WALKED, t)


@kernel
def enter_segment(code: ModelCode, inputs: Inputs, t: float, p: Floats, y: Floats, rng: Words, tape: Matrix) -> float:
    """Begin a segment at `t` from the state `y`. Gives its end, or NaN if the events fail.

    The caller must take both p and y as changed. Only an engine of whole people needs a random stream.
    """
    if code.is_reversed:
        keep_moment(code, tape, LEFT_SEGMENT, t, p, y)
    if code.n_memory and not cross_thresholds(code, t, p, y, rng, tape):
        return math.nan
    row = _row_at(inputs, t)
    for k in range(code.n_inputs):
        p[FIRST_INPUT + k] = inputs.values[row, k]
    if code.n_walks:
        _enter_week(code, inputs, t, p, tape)
    p[SEGMENT_START] = t
    if code.n_memory and not fire_due_events(code, t, p, y, rng, tape):
        return math.nan
    code.prepare(t, p, y, p)
    if code.is_reversed:
        new_record(tape, PREPARED, t)
    return min(p[NEXT_CHANGE], inputs.times[row + 1])


@kernel
def fixed_step_end(begin: float, dt: float, t: float, limit: float) -> float:
    """Fixed steps keep to the grid that starts with the run, and one that would pass `limit` is cut there."""
    steps_done = np.floor((t - begin) / dt + 1e-6)
    end = begin + (steps_done + 1) * dt
    return limit if end > limit - 1e-6 * dt else end
