"""Takes a run forward a step at a time, by any method, stopping at the end of each segment."""

import math

from epitk.engine.crossings import Path, first_flip, path_at
from epitk.engine.kernel import Floats, cold_kernel, copy, kernel, optional_kernel, tail, zero_words
from epitk.engine.tape import BEGAN, STEPPED, is_full, keep_moment, new_record
from epitk.engine.timeline import Inputs, enter_segment, fixed_step_end, start_state
from epitk.simulate.ode.dopri import dopri_dense, dopri_step, looks_stiff
from epitk.simulate.ode.fixed_step import fixed_step
from epitk.simulate.ode.pulses import step_to_pulse
from epitk.simulate.ode.sdirk import sdirk_step
from epitk.simulate.ode.state import (
    AT_END,
    AT_START,
    AUTO,
    BEFORE,
    BEGIN,
    DOPRI,
    ENOUGH_SIGNS,
    ENOUGH_STEPS,
    EVENTS_FAILED,
    FINE,
    FIRST_FIXED,
    IMPLICIT,
    LAST_METHOD,
    LEAST_GROWTH,
    MOST_GROWTH,
    NEXT_STEP,
    NOT_FINITE,
    NOW,
    SEGMENT_END,
    STEP_CUT,
    STEP_END,
    STEP_METHOD,
    STEP_ROWS,
    STEPS,
    STIFF,
    STIFF_SIGNS,
    TAPE_FULL,
    TOO_MANY_STEPS,
    UNCUT_END,
    WATCHED_STEPS,
    OdeCode,
    OdeState,
    Solver,
    accept_trial,
    count_stiff_signs,
    equations,
    fit_cubic,
    interpolate,
    keeps_length,
    step_growth,
)

# A flip this near an end of its step is read off the interpolant. Any other is stepped to, which is more accurate.
_NEAR_AN_END = 1e-3


@cold_kernel
def next_segment(code: OdeCode, solver: Solver, inputs: Inputs, ode: OdeState) -> None:
    ode.clock[SEGMENT_END] = enter_segment(code, inputs, ode.clock[NOW], ode.p, ode.y, zero_words(0), solver.tape)
    code.derivative(ode.clock[NOW], ode.p, ode.y, ode.slopes[AT_START])


@kernel
def _first_step(code: OdeCode, ode: OdeState) -> float:
    """One in which no compartment changes by more than 5%."""
    fastest = 1e-3
    for i in range(code.n_compartments):
        if ode.y[i] != 0:
            fastest = max(fastest, abs(ode.slopes[AT_START, i] / ode.y[i]))
    return max(0.05 / fastest, 1e-9)


@kernel
def begin(code: OdeCode, solver: Solver, inputs: Inputs, ode: OdeState, t: float, compartments: Floats) -> None:
    """Start at `t` from `compartments`, or from the initial values if it is empty. The given part of p is set."""
    ode.clock[NOW] = ode.clock[BEFORE] = ode.clock[BEGIN] = t
    ode.clock[STEPS] = ode.clock[STIFF_SIGNS] = 0.0
    ode.clock[IMPLICIT] = 1.0 if solver.method == STIFF else 0.0
    if code.is_reversed:
        keep_moment(code, solver.tape, BEGAN, t, ode.p, ode.y)
    start_state(code, t, ode.p, compartments, ode.y)
    next_segment(code, solver, inputs, ode)
    ode.clock[NEXT_STEP] = _first_step(code, ode)


@kernel
def _try_fixed(code: OdeCode, solver: Solver, ode: OdeState, limit: float) -> float:
    """Gives the step's end, or NaN."""
    t = ode.clock[NOW]
    end = fixed_step_end(ode.clock[BEGIN], solver.dt, t, limit)
    fixed_step(code, solver.method, ode, t, end - t)
    ode.clock[LAST_METHOD] = solver.method
    for i in range(code.n_states):
        if not math.isfinite(ode.trial[i]):
            return math.nan
    return end


@kernel
def _growth(error: float, most: float) -> float:
    if keeps_length(error):
        return 1.0
    return min(most, step_growth(error)) if math.isfinite(error) else LEAST_GROWTH


@kernel
def _accurate_step(code: OdeCode, solver: Solver, ode: OdeState, limit: float) -> float:
    """Try shorter and shorter steps until one meets the tolerance. Gives its length, or NaN."""
    t = ode.clock[NOW]
    shortest = 1e-13 * max(abs(t), 1e-3)
    most_growth = MOST_GROWTH
    while True:
        wanted = max(ode.clock[NEXT_STEP], shortest)
        h = limit - t if 1.01 * wanted >= limit - t else wanted  # a little more, rather than leave a sliver
        if code.n_timed > 0:
            h = max(step_to_pulse(code, ode.p, ode.y, t, h), min(h, shortest))
        if ode.clock[IMPLICIT]:
            error = sdirk_step(code, solver, ode, t, h)
        else:
            error = dopri_step(code, solver, ode, t, h)
        growth = _growth(error, most_growth)
        ode.clock[NEXT_STEP] = h * growth
        # A jump in a rate is crossed with the shortest step: no step is accurate relative to zero.
        if error <= 1 or (wanted <= shortest and math.isfinite(error)):
            if h < wanted and growth > 1:  # it was cut short, which says nothing against the length wanted
                ode.clock[NEXT_STEP] = max(ode.clock[NEXT_STEP], wanted)
            return h
        if wanted <= shortest:
            return math.nan
        most_growth = 1.0


@kernel
def _try_adaptive(code: OdeCode, solver: Solver, ode: OdeState, limit: float, horizon: float) -> float:
    """Gives the step's end, or NaN."""
    t = ode.clock[NOW]
    h = _accurate_step(code, solver, ode, limit)
    if math.isnan(h):
        return math.nan
    ode.clock[LAST_METHOD] = STIFF if ode.clock[IMPLICIT] else DOPRI
    if ode.clock[IMPLICIT]:
        fit_cubic(code, ode, h)
    else:
        dopri_dense(code, ode, h)
        if solver.method == AUTO and horizon - t > WATCHED_STEPS * h:
            ode.clock[STIFF_SIGNS] = count_stiff_signs(ode.clock[STIFF_SIGNS], looks_stiff(code, ode, h))
            if ode.clock[STIFF_SIGNS] > ENOUGH_SIGNS or ode.clock[STEPS] > ENOUGH_STEPS:
                ode.clock[IMPLICIT] = 1.0
    return limit if h == limit - t else t + h


@kernel
def events_failed(code: OdeCode, ode: OdeState) -> bool:
    return code.n_memory > 0 and math.isnan(ode.clock[SEGMENT_END])


@optional_kernel
def _cut_step(code: OdeCode, ode: OdeState, path: Path, flip: float) -> None:
    """End the step that was tried, and the segment, where a test flips."""
    path_at(path, flip, ode.trial, equations(code))
    code.derivative(flip, ode.p, ode.trial, ode.slopes[AT_END])
    ode.clock[SEGMENT_END] = flip


@kernel
def _keep_step(code: OdeCode, solver: Solver, ode: OdeState) -> None:
    """Once the clock has moved on, and before the state does."""
    record = new_record(solver.tape, STEPPED, ode.clock[BEFORE])
    record[STEP_METHOD] = ode.clock[LAST_METHOD]
    record[STEP_END] = ode.clock[UNCUT_END]
    record[STEP_CUT] = ode.clock[NOW]
    copy(ode.y, tail(record, STEP_ROWS), code.n_states)
    for s in range(AT_END):
        copy(ode.slopes[s], tail(record, STEP_ROWS + (1 + s) * code.n_states), code.n_states)


@kernel
def take_step(code: OdeCode, solver: Solver, ode: OdeState, wanted: float, horizon: float) -> int:
    """One step towards the time `wanted`, and not past `horizon`.

    Only the stiff method, whose interpolant is rough, lands on `wanted`.
    """
    ode.clock[STEPS] += 1
    if ode.clock[STEPS] > solver.max_steps:
        return TOO_MANY_STEPS
    limit = min(ode.clock[SEGMENT_END], wanted if ode.clock[IMPLICIT] else horizon)
    t = ode.clock[NOW]
    may_try_again = solver.method < FIRST_FIXED  # once, with a step that ends at a flip
    while True:
        if solver.method >= FIRST_FIXED:
            end = _try_fixed(code, solver, ode, limit)
        else:
            end = _try_adaptive(code, solver, ode, limit, horizon)
        if math.isnan(end):
            return NOT_FINITE
        flip = first_flip(code, ode.p, Path(ode.dense, t, end)) if code.n_tests else math.inf
        if not (code.n_tests and may_try_again and _NEAR_AN_END < (flip - t) / (end - t) < 1 - _NEAR_AN_END):
            break
        limit, may_try_again = flip, False
    if code.n_tests and flip <= end:
        _cut_step(code, ode, Path(ode.dense, t, end), flip)
    ode.clock[BEFORE] = t
    ode.clock[NOW] = min(flip, end)
    ode.clock[UNCUT_END] = end
    if code.is_reversed:
        _keep_step(code, solver, ode)
    accept_trial(code, ode)
    return FINE


@kernel
def state_at(
    code: OdeCode, solver: Solver, inputs: Inputs, ode: OdeState, t: float, horizon: float, out: Floats
) -> int:
    """Integrate on to `t`, and leave p as it is at that time. Times must not go back.

    After TAPE_FULL it goes on from where it was, when called again.
    """
    while True:
        if ode.clock[SEGMENT_END] <= min(ode.clock[NOW], t):
            next_segment(code, solver, inputs, ode)
        if events_failed(code, ode):
            return EVENTS_FAILED
        if ode.clock[NOW] >= t:
            interpolate(code, ode, t, out)
            return FINE
        if code.is_reversed and is_full(solver.tape):
            return TAPE_FULL
        status = take_step(code, solver, ode, t, horizon)
        if status != FINE:
            return status
