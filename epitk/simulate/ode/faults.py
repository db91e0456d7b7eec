"""What can go wrong in a deterministic run, as its kernel notes it."""

import math

from epitk.engine.kernel import Floats, cold_kernel, copy, kernel, zeros
from epitk.engine.memory import CULPRITS, memory_of
from epitk.simulate.ode.state import (
    AT_START,
    EVENTS_FAILED,
    FAILED_AFTER_BACKWARDS,
    FINE,
    NOW,
    OdeCode,
    OdeState,
    Solver,
)
from epitk.simulate.runs import STATUS, Runs, fail

# Not failures: the run is written, with a warning. A compartment is below 0; or it is, and an inflow runs backwards.
WENT_NEGATIVE, RAN_BACKWARDS = -1, -2
WARNINGS = (WENT_NEGATIVE, RAN_BACKWARDS)


@cold_kernel
def blame(code: OdeCode, runs: Runs, run: int, status: int, ode: OdeState) -> None:
    """Record a failure, with the flow whose rate is not a number here or just ahead."""
    t = ode.clock[NOW]
    if status == EVENTS_FAILED:
        fail(runs, run, status, t, -1, memory_of(code, ode.p)[CULPRITS])
        return
    if runs.faults[run, STATUS] == RAN_BACKWARDS:  # the flow that is noted already says more
        runs.faults[run, STATUS] = FAILED_AFTER_BACKWARDS
        return
    y, rates = zeros(code.n_states), zeros(code.n_flows)
    copy(ode.y, y, code.n_states)
    for attempt in range(3):
        ahead = 1e-9 * attempt * max(abs(t), 1.0)
        if ahead > 0:
            for i in range(code.n_states):
                y[i] = ode.y[i] + ahead * ode.slopes[AT_START, i]
        code.rates(t + ahead, ode.p, y, rates)
        for flow in range(code.n_flows):
            if not math.isfinite(rates[flow]):
                fail(runs, run, status, t, flow, rates[flow])
                return
    fail(runs, run, status, t, -1, 0.0)


@cold_kernel
def _note_negative(code: OdeCode, runs: Runs, run: int, t: float, p: Floats, y: Floats, i: int) -> None:
    """Compartment i is below 0. It may have caught that from another, so the inflows of all such are looked at.

    A rate is to blame only if it is negative when no compartment of people is.
    """
    possible, rates = zeros(code.n_states), zeros(code.n_flows)
    for j in range(code.n_compartments):
        possible[j] = y[j] if code.is_continuous[j] else max(y[j], 0.0)
    code.rates(t, p, possible, rates)
    for j in range(code.n_compartments):
        if y[j] < 0 and not code.is_continuous[j]:
            for k in range(code.inflow_starts[j], code.inflow_starts[j + 1]):
                flow = code.inflows[k]
                if rates[flow] < 0:
                    fail(runs, run, RAN_BACKWARDS, t, flow, rates[flow])
                    return
    fail(runs, run, WENT_NEGATIVE, t, i, y[i])


@kernel
def watch_signs(code: OdeCode, solver: Solver, runs: Runs, run: int, t: float, p: Floats, y: Floats) -> None:
    """Round an integration error below zero up, and note what is more than that."""
    for i in range(code.n_compartments):
        if y[i] < 0 and not code.is_continuous[i]:
            if y[i] > -max(100 * solver.atol, 1e-12):
                y[i] = 0.0
            elif runs.faults[run, STATUS] == FINE:
                _note_negative(code, runs, run, t, p, y, i)
