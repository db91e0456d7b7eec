"""Stochastic runs by any method: as a series, as final values and peaks, or as a list of events."""

import math

from epitk.engine.crossings import PATH_TERMS, Path, first_flip
from epitk.engine.kernel import Floats, Matrix, Words, copy, fill, kernel, optional_kernel, zeros
from epitk.engine.lanes import LANES
from epitk.engine.memory import CULPRITS, memory_of
from epitk.engine.random import start_stream
from epitk.engine.schedule import (
    DONE,
    RESUME,
    STEP_LANES,
    idle_lanes,
    mark_loaded,
    mark_waiting,
    new_schedule,
    next_task,
)
from epitk.simulate.jumps.binomial import binomial_chain
from epitk.simulate.jumps.direct import direct
from epitk.simulate.jumps.direct_lanes import step_lanes
from epitk.simulate.jumps.lanes import load, new_jump_lanes, unload
from epitk.simulate.jumps.state import (
    BINOMIAL,
    EVENTS,
    EVENTS_FAILED,
    FAULTY_FLOW,
    FAULTY_VALUE,
    FIT_FOR_LANES,
    FLIPPED,
    LAST_EVENT,
    NEXT_LOOK,
    NOW,
    REACHED,
    SEGMENT_END,
    TAU_LEAP,
    THINNING,
    TIMED,
    JumpCode,
    Jumps,
    JumpState,
    begin,
    failed,
    new_jump_state,
    next_segment,
    note_peaks,
    total_rate,
)
from epitk.simulate.jumps.tau_leap import tau_leap
from epitk.simulate.jumps.thinning import thinning
from epitk.simulate.jumps.timed import timed
from epitk.simulate.lags.history import history_of, seen_size
from epitk.simulate.runs import Runs, fail, write_outcomes, write_row
from epitk.simulate.tally import look_at, tally_size


@optional_kernel
def _next_flip(code: JumpCode, state: JumpState, end: float) -> float:
    """Of a test that uses the time, while the state stays as it is."""
    terms = zeros(PATH_TERMS, code.n_compartments)
    copy(state.y, terms[0], code.n_compartments)
    return first_flip(code, state.p, Path(terms, state.clock[NOW], end))


@kernel
def advance(code: JumpCode, jumps: Jumps, state: JumpState, until: float) -> int:
    """Through any number of segments. One that begins at `until` is entered."""
    while True:
        if code.n_memory and math.isnan(state.clock[SEGMENT_END]):
            return failed(state, EVENTS_FAILED, state.clock[NOW], -1, memory_of(code, state.p)[CULPRITS])
        if code.n_timed_tests:
            flip = _next_flip(code, state, min(until, state.clock[SEGMENT_END]))
            state.clock[SEGMENT_END] = min(flip, state.clock[SEGMENT_END])
        end = min(until, state.clock[SEGMENT_END])
        if code.method == BINOMIAL:
            status = binomial_chain(code, jumps, state, end)
        elif code.method == TAU_LEAP:
            status = tau_leap(code, jumps, state, end)
        elif code.method == THINNING:
            status = thinning(code, jumps, state, end)
        elif code.method == TIMED:
            status = timed(code, jumps, state, end)
        else:
            status = direct(code, jumps, state, end)
        if code.n_tests and status == FLIPPED:
            end = state.clock[NOW]
        elif status != REACHED or end < state.clock[SEGMENT_END] or end == math.inf:
            return status
        next_segment(code, jumps, state, end)


@kernel
def _write_outcomes(code: JumpCode, jumps: Jumps, runs: Runs, run: int, state: JumpState) -> None:
    """A run ends with its last event if nothing can happen after it."""
    last_event = state.clock[LAST_EVENT]
    end = jumps.end if jumps.end < math.inf else last_event
    note_peaks(code, state, end)
    is_over = total_rate(code, state, end) == 0
    write_outcomes(runs, run, last_event if is_over else end, state.reported, state.highest, state.when)


@kernel
def _go_on(
    code: JumpCode, jumps: Jumps, runs: Runs, run: int, state: JumpState, tally: Floats, history: Matrix, seen: Floats
) -> int:
    """Until the run ends, fails or is fit for the lanes."""
    looks = runs.looks
    while state.clock[NEXT_LOOK] < len(looks.times):
        look = int(state.clock[NEXT_LOOK])
        status = advance(code, jumps, state, looks.times[look]) if look > 0 else REACHED
        if status != REACHED:
            return status
        if not code.tracks_peaks and look_at(code, looks, look, state.p, state.y, tally, history, seen):
            write_row(code, runs, run, looks.rows[look], state.p, seen, state.reported)
        state.clock[NEXT_LOOK] += 1
    if code.tracks_peaks:
        _write_outcomes(code, jumps, runs, run, state)
    return REACHED


@kernel
def stochastic_runs(code: JumpCode, jumps: Jumps, runs: Runs, key: Words, halt: bool) -> float:
    """Gives the number of events in the runs that ended well. With `halt`, the first that fails ends the batch."""
    state, loaded = new_jump_state(code), new_jump_lanes(code)
    schedule = new_schedule(len(runs.given))
    tallies, seen = zeros(LANES, tally_size(code)), zeros(seen_size(code))
    events = 0.0
    while True:
        task, lane, run = next_task(schedule)
        if task == DONE:
            return events
        if code.fires_in_lanes and task == STEP_LANES:
            mark_waiting(schedule, step_lanes(code, jumps, loaded, idle_lanes(schedule)))
            continue
        if code.fires_in_lanes and task == RESUME:
            unload(loaded, lane, state)
        else:
            copy(runs.given[run], state.p, code.n_given)
            start_stream(state.rng, key, runs.numbers[run])
            begin(code, jumps, state, runs.times[0], runs.states[run])
            fill(tallies[lane], 0.0)
        history = history_of(runs.looks, runs.histories, lane)
        status = _go_on(code, jumps, runs, run, state, tallies[lane], history, seen)
        if status == REACHED:
            events += state.clock[EVENTS]
        elif status == FIT_FOR_LANES:
            load(code, state, runs.looks.times[int(state.clock[NEXT_LOOK])], loaded, lane)
            mark_loaded(schedule, lane)
        else:
            fail(runs, run, status, state.clock[NOW], int(state.clock[FAULTY_FLOW]), state.clock[FAULTY_VALUE])
            if halt:
                return events
