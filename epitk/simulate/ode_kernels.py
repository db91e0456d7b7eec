"""Deterministic runs: as a series, or as final values and peaks."""

import math

from epitk.engine.kernel import Code, Floats, Matrix, cold_kernel, copy, kernel, zeros
from epitk.engine.timeline import Inputs
from epitk.simulate.integrator import begin, next_segment, state_at, take_step
from epitk.simulate.runs import STATUS, Runs, fail, record
from epitk.simulate.stepper import (
    BEFORE,
    EULER,
    FINE,
    NOW,
    SEGMENT_END,
    Solver,
    Stepper,
    interpolate,
    interpolate_slope,
)

# Not a failure: the run is written, with a warning.
WENT_NEGATIVE = -1


@cold_kernel
def _blame(code: Code, runs: Runs, run: int, status: int, w: Stepper, p: Floats) -> None:
    """Record a failure, with the flow whose rate is not a number here or just ahead."""
    rates = zeros(code.n_flows)
    fail(runs, run, status, w.clock[NOW], -1, 0.0)
    for attempt in range(3):
        ahead = 1e-9 * attempt * max(abs(w.clock[NOW]), 1.0)
        for i in range(code.n_states):
            w.stage[i] = w.y[i] + ahead * w.k[0, i] if attempt else w.y[i]
        code.rates(w.clock[NOW] + ahead, p, w.stage, rates)
        for k in range(code.n_flows):
            if not math.isfinite(rates[k]):
                fail(runs, run, status, w.clock[NOW], k, rates[k])
                return


@kernel
def _watch_signs(code: Code, solver: Solver, runs: Runs, run: int, t: float, y: Floats) -> None:
    """Round an integration error below zero up, and note what is more than that."""
    for i in range(code.n_compartments):
        if y[i] < 0:
            if y[i] > -max(100 * solver.atol, 1e-12):
                y[i] = 0.0
            elif runs.faults[run, STATUS] == FINE:
                fail(runs, run, WENT_NEGATIVE, t, i, y[i])


@kernel
def ode_series(code: Code, solver: Solver, inputs: Inputs, runs: Runs) -> float:
    n, times = code.n_states, runs.times
    w = Stepper(zeros(n), zeros(7, n), zeros(n), zeros(n), zeros(5, n), zeros(8))
    p, y, counted, reported = zeros(code.n_slots), zeros(n), zeros(n), zeros(code.n_reported)
    for run in range(len(runs.given)):
        copy(runs.given[run], p, code.n_given)
        begin(code, solver, inputs, w, p, times[0], runs.states[run])
        copy(w.y, counted, n)
        for row in range(len(times)):
            status = state_at(code, solver, inputs, w, p, times[row], times[len(times) - 1], y)
            if status != FINE:
                _blame(code, runs, run, status, w, p)
                break
            for i in range(code.n_compartments, n):
                count = y[i] - counted[i]
                counted[i] = y[i]
                y[i] = 0.0 if 0 < -count < solver.rtol * y[i] + solver.atol else count
            _watch_signs(code, solver, runs, run, times[row], y)
            record(code, runs, run, row, p, y, reported)
    return 0.0


@cold_kernel
def _climb(code: Code, w: Stepper, p: Floats, k: int, rise: float, fall: float, peaks: Matrix) -> None:
    """Find where value k turns within the last step, by the Illinois form of regula falsi on its slope."""
    y, slope, trend = zeros(code.n_states), zeros(code.n_states), zeros(2 * code.n_reported)
    early, late, side = w.clock[BEFORE], w.clock[NOW], 0
    t = early
    for _ in range(40):
        last, t = t, early + (late - early) * rise / (rise - fall)
        interpolate(code, w, t, y)
        interpolate_slope(code, w, t, slope)
        code.trend(t, p, y, slope, trend)
        here = trend[code.n_reported + k]
        if here == 0 or not abs(t - last) > 1e-10 * (w.clock[NOW] - w.clock[BEFORE]):
            break
        if here > 0:
            early, rise, fall, side = t, here, fall * (0.5 if side > 0 else 1.0), 1
        else:
            late, fall, rise, side = t, here, rise * (0.5 if side < 0 else 1.0), -1
    if trend[k] > peaks[0, k]:
        peaks[0, k], peaks[1, k] = trend[k], t


@kernel
def _note_peaks(code: Code, w: Stepper, p: Floats, trend: Floats, peaks: Matrix) -> None:
    code.trend(w.clock[NOW], p, w.y, w.k[0], trend)
    for k in range(code.n_reported):
        if trend[k] > peaks[0, k] or math.isnan(peaks[0, k]):
            peaks[0, k], peaks[1, k] = trend[k], w.clock[NOW]


@kernel
def ode_outcomes(code: Code, solver: Solver, inputs: Inputs, runs: Runs) -> float:
    """The rows of `runs.out` are the end time, then each value's final, peak and peak time."""
    n, m, end = code.n_states, code.n_reported, runs.times[len(runs.times) - 1]
    w = Stepper(zeros(n), zeros(7, n), zeros(n), zeros(n), zeros(5, n), zeros(8))
    p, before, after, peaks = zeros(code.n_slots), zeros(2 * m), zeros(2 * m), zeros(2, m)
    for run in range(len(runs.given)):
        copy(runs.given[run], p, code.n_given)
        begin(code, solver, inputs, w, p, runs.times[0], runs.states[run])
        for k in range(m):
            peaks[0, k] = math.nan
        _note_peaks(code, w, p, after, peaks)
        while w.clock[NOW] < end:
            copy(after, before, 2 * m)
            status = take_step(code, solver, w, p, end, end)
            if status != FINE:
                _blame(code, runs, run, status, w, p)
                break
            _watch_signs(code, solver, runs, run, w.clock[NOW], w.y)
            _note_peaks(code, w, p, after, peaks)
            for k in range(m):
                # Euler's method is a model in discrete time, with nothing between its steps.
                if before[m + k] > 0 > after[m + k] and solver.method != EULER:
                    _climb(code, w, p, k, before[m + k], after[m + k], peaks)
            if w.clock[SEGMENT_END] <= w.clock[NOW]:
                next_segment(code, inputs, w, p)
                _note_peaks(code, w, p, after, peaks)
        runs.out[0, run] = end
        for k in range(m):
            runs.out[3 * k + 1, run], runs.out[3 * k + 2, run] = after[k], peaks[0, k]
            runs.out[3 * k + 3, run] = peaks[1, k]
    return 0.0
