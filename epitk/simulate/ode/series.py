"""Deterministic runs as a series: a row for each output time."""

from typing import Protocol

from epitk.engine.kernel import Floats, copy, fill, kernel, zeros
from epitk.engine.timeline import Inputs
from epitk.simulate.lags.history import seen_size
from epitk.simulate.ode.faults import blame, watch_signs
from epitk.simulate.ode.integrator import begin, state_at
from epitk.simulate.ode.state import FINE, OdeCode, Solver, new_ode_state
from epitk.simulate.runs import ReportCode, Runs, write_row
from epitk.simulate.tally import look_at, tally_size


class SeriesCode(OdeCode, ReportCode, Protocol):
    pass


@kernel
def _round_counts_up(code: OdeCode, solver: Solver, y: Floats, seen: Floats) -> None:
    """A count is a difference of two running totals, so their errors can take it just below zero."""
    for i in range(code.n_compartments, code.n_states):
        if 0 < -seen[i] < solver.rtol * y[i] + solver.atol:
            seen[i] = 0.0


@kernel
def ode_series(code: SeriesCode, solver: Solver, inputs: Inputs, runs: Runs) -> float:
    looks, times = runs.looks, runs.looks.times
    ode = new_ode_state(code)
    y, seen = zeros(code.n_states), zeros(seen_size(code))
    tally, reported = zeros(tally_size(code)), zeros(code.n_reported)
    for run in range(len(runs.given)):
        copy(runs.given[run], ode.p, code.n_given)
        begin(code, solver, inputs, ode, times[0], runs.states[run])
        fill(tally, 0.0)
        for look in range(len(times)):
            status = state_at(code, solver, inputs, ode, times[look], times[len(times) - 1], y)
            if status != FINE:
                blame(code, runs, run, status, ode)
                break
            if look_at(code, looks, look, ode.p, y, tally, runs.histories, seen):
                _round_counts_up(code, solver, y, seen)
                watch_signs(code, solver, runs, run, times[look], ode.p, seen)
                write_row(code, runs, run, looks.rows[look], ode.p, seen, reported)
    return 0.0
