"""A deterministic run as a list of the model's events: when each happened, and the values just after."""

from epitk.engine.kernel import Floats, copy, kernel, zeros
from epitk.engine.timeline import Inputs
from epitk.simulate.ode.faults import blame
from epitk.simulate.ode.integrator import begin, events_failed, next_segment, take_step
from epitk.simulate.ode.series import SeriesCode
from epitk.simulate.ode.state import EVENTS_FAILED, FINE, NOW, SEGMENT_END, OdeState, Solver, new_ode_state
from epitk.simulate.runs import EVENT_KIND, EVENT_TIME, FIRST_REPORTED, Runs


@kernel
def _list_new(code: SeriesCode, runs: Runs, ode: OdeState, counts: Floats, reported: Floats, listed: int) -> int:
    """Those that `counts` has not seen. Gives how many there are in all, even if `runs.out` has no room for them."""
    code.report(ode.clock[NOW], ode.p, ode.y, reported)
    for event in range(code.n_events):
        while counts[event] < ode.y[code.counters[event]]:
            if listed < runs.out.shape[1]:
                runs.out[EVENT_TIME, listed] = ode.clock[NOW]
                runs.out[EVENT_KIND, listed] = event
                for k in range(code.n_reported):
                    runs.out[FIRST_REPORTED + k, listed] = reported[k]
            counts[event] += 1
            listed += 1
    return listed


@kernel
def ode_event_list(code: SeriesCode, solver: Solver, inputs: Inputs, runs: Runs) -> float:
    """For one run. Gives the number of events."""
    ode, counts, reported = new_ode_state(code), zeros(code.n_events), zeros(code.n_reported)
    end, listed = runs.times[len(runs.times) - 1], 0
    copy(runs.given[0], ode.p, code.n_given)
    begin(code, solver, inputs, ode, runs.times[0], runs.states[0])
    while True:
        listed = _list_new(code, runs, ode, counts, reported, listed)
        if ode.clock[NOW] >= end and not events_failed(code, ode):
            return listed
        status = EVENTS_FAILED if events_failed(code, ode) else take_step(code, solver, ode, end, end)
        if status != FINE:
            blame(code, runs, 0, status, ode)
            return 0.0
        if ode.clock[SEGMENT_END] <= ode.clock[NOW]:
            next_segment(code, solver, inputs, ode)
