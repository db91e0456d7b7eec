"""Deterministic runs as outcomes: each value at the end, at its peak, and the time of that."""

import math

from epitk.engine.kernel import copy, fill, kernel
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
from epitk.engine.timeline import Inputs
from epitk.simulate.ode.faults import blame, watch_signs
from epitk.simulate.ode.integrator import begin, events_failed, next_segment, take_step
from epitk.simulate.ode.lanes import load, new_ode_lanes, step_lanes, unload
from epitk.simulate.ode.peaks import LEVEL, Peaks, TrendCode, new_peaks, note_peaks, note_turns
from epitk.simulate.ode.state import (
    EULER,
    EVENTS_FAILED,
    FINE,
    IMPLICIT,
    NOW,
    SEGMENT_END,
    OdeState,
    Solver,
    new_ode_state,
)
from epitk.simulate.runs import Runs, write_outcomes


@kernel
def _go_on(code: TrendCode, solver: Solver, inputs: Inputs, runs: Runs, run: int, ode: OdeState, peaks: Peaks) -> bool:
    """Until the run is over or, which gives True, fit for the lanes."""
    end = runs.times[len(runs.times) - 1]
    note_peaks(code, ode, peaks)
    while ode.clock[NOW] < end or events_failed(code, ode):
        status = EVENTS_FAILED if events_failed(code, ode) else take_step(code, solver, ode, end, end)
        if status != FINE:
            blame(code, runs, run, status, ode)
            break
        watch_signs(code, solver, runs, run, ode.clock[NOW], ode.p, ode.y)
        note_peaks(code, ode, peaks)
        if solver.method != EULER:  # which is a model in discrete time, with nothing between its steps
            note_turns(code, ode, peaks)
        if ode.clock[SEGMENT_END] <= ode.clock[NOW]:
            next_segment(code, solver, inputs, ode)
            note_peaks(code, ode, peaks)
        if code.has_lanes and ode.clock[NOW] < end and not (ode.clock[IMPLICIT] or events_failed(code, ode)):
            return True
    write_outcomes(runs, run, end, peaks.trend[LEVEL], peaks.highest, peaks.when)
    return False


@kernel
def ode_outcomes(code: TrendCode, solver: Solver, inputs: Inputs, runs: Runs) -> float:
    ode, peaks, loaded = new_ode_state(code), new_peaks(code), new_ode_lanes(code)
    schedule = new_schedule(len(runs.given))
    end = runs.times[len(runs.times) - 1]
    while True:
        task, lane, run = next_task(schedule)
        if task == DONE:
            return 0.0
        if code.has_lanes and task == STEP_LANES:
            mark_waiting(schedule, step_lanes(code, solver, loaded, end, idle_lanes(schedule)))
            continue
        if code.has_lanes and task == RESUME:
            unload(loaded, lane, ode, peaks)
        else:
            copy(runs.given[run], ode.p, code.n_given)
            begin(code, solver, inputs, ode, runs.times[0], runs.states[run])
            fill(peaks.highest, math.nan)
        if _go_on(code, solver, inputs, runs, run, ode, peaks):
            load(ode, peaks, loaded, lane)
            mark_loaded(schedule, lane)
