"""What every ODE method works on: the generated code, the settings, the state of a run, and its dense output."""

from typing import NamedTuple, Protocol

from epitk.engine.crossings import PATH_TERMS, Path, path_at
from epitk.engine.dynamics import ModelCode
from epitk.engine.kernel import Floats, Ints, Matrix, copy, kernel, workspace, zeros
from epitk.engine.lanes import larger, select, smaller, square_root
from epitk.engine.tape import BODY, CAUSE, DETAIL

AUTO, DOPRI, STIFF, EULER, HEUN, RK4 = range(6)
FIRST_FIXED = EULER
FINE, NOT_FINITE, TOO_MANY_STEPS, EVENTS_FAILED, TAPE_FULL, FAILED_AFTER_BACKWARDS = range(6)
# Stiffness is watched while this many steps remain, and believed after this many signs or steps.
WATCHED_STEPS, ENOUGH_SIGNS, ENOUGH_STEPS = 300, 25, 200_000
LEAST_GROWTH, MOST_GROWTH = 0.2, 10.0
# With an error in this range the step is kept, so the next need not wait for a new length.
_KEEP_FROM, _KEEP_TO = 0.3, 0.8

# Places in `OdeState.clock`.
NOW = 0
BEFORE = 1  # when the last step began
NEXT_STEP = 2  # the length to try
BEGIN = 3
SEGMENT_END = 4
STEPS = 5
STIFF_SIGNS = 6
IMPLICIT = 7  # 1 while the stiff method is in use
UNCUT_END = 8  # where the last step would have ended, had no test flipped in it
LAST_METHOD = 9  # that of the last step tried
CLOCK_SIZE = 10
# Rows of `OdeState.slopes`: that at y, and that at `trial`. Those between are a method's stages.
AT_START, AT_END = 0, 6
ERROR = 7  # a row for the estimate of a step's error
SLOPE_ROWS = 8
# Places in a step's record on the tape: its method, its uncut and its real end, then its first state and its slopes.
STEP_METHOD, STEP_END, STEP_CUT, STEP_ROWS = DETAIL, CAUSE, BODY, BODY + 1


class OdeCode(ModelCode, Protocol):
    n_timed: int  # expressions that depend on t itself
    # The flows that add to compartment i are inflows[k], for k from inflow_starts[i] up to inflow_starts[i + 1].
    inflow_starts: Ints
    inflows: Ints

    def derivative(self, t: float, p: Floats, y: Floats, out: Floats) -> None: ...
    def timed_bounds(self, t: float, p: Floats, y: Floats, until: Floats, out: Floats) -> None: ...


class Solver(NamedTuple):
    method: int
    dt: float
    rtol: float
    atol: float
    max_steps: int
    jacobian: Matrix  # room for the stiff method, too large for the stack
    factors: Matrix
    pivots: Ints
    tape: Matrix


class OdeState(NamedTuple):
    y: Floats  # the state at clock[NOW], then its derivative with respect to each parameter
    p: Floats
    clock: Floats
    slopes: Matrix
    stage: Floats
    trial: Floats  # the state at the end of the step that is being tried
    dense: Matrix  # the terms of the `Path` from clock[BEFORE] to clock[UNCUT_END]


@kernel
def loosened(solver: Solver, rtol: float) -> Solver:
    method, dt, own, atol, max_steps, jacobian, factors, pivots, tape = solver
    return Solver(method, dt, max(own, rtol), atol, max_steps, jacobian, factors, pivots, tape)


@kernel
def equations(code: OdeCode) -> int:
    return code.n_states * (1 + code.n_directions)


@workspace
def new_ode_state(code: OdeCode) -> OdeState:
    n = equations(code)
    return OdeState(
        y=zeros(n),
        p=zeros(code.n_slots),
        clock=zeros(CLOCK_SIZE),
        slopes=zeros(SLOPE_ROWS, n),
        stage=zeros(n),
        trial=zeros(n),
        dense=zeros(PATH_TERMS, n),
    )


@kernel
def error_ratio(code: OdeCode, solver: Solver, ode: OdeState, error: Floats) -> float:
    """The largest error as a share of its tolerance; NaN if any is. Sensitivities ride on the states' steps."""
    worst = 0.0 * error[0]  # zero, as a single value or in lanes
    nan_if_not_finite = 0.0 * error[0]  # `larger` would pass over a NaN, and lanes cannot branch on one
    for i in range(code.n_states):
        tolerance = solver.atol + solver.rtol * larger(abs(ode.y[i]), abs(ode.trial[i]))
        worst = larger(abs(error[i]) / tolerance, worst)
        nan_if_not_finite += 0.0 * (error[i] + ode.trial[i])
    return worst + nan_if_not_finite


@kernel
def step_growth(error: float) -> float:
    """The factor for the next step: 0.9 error^(-3/16), which is near the usual -1/5 and needs only square roots."""
    fourth_root = square_root(square_root(larger(error, 1e-12)))
    factor = 0.9 * square_root(square_root(fourth_root)) / fourth_root
    return smaller(larger(factor, LEAST_GROWTH), MOST_GROWTH)


@kernel
def keeps_length(error: float) -> bool:
    return (error > _KEEP_FROM) & (error < _KEEP_TO)


@kernel
def count_stiff_signs(signs: float, looks_stiff: bool) -> float:
    return select(looks_stiff, signs + 1, larger(signs - 1, 0.0))


@kernel
def accept_trial(code: OdeCode, ode: OdeState) -> None:
    copy(ode.trial, ode.y, equations(code))
    copy(ode.slopes[AT_END], ode.slopes[AT_START], equations(code))


@kernel
def fit_cubic(code: OdeCode, ode: OdeState, h: float) -> None:
    """Hermite's cubic through both ends of the step, in the form that Dormand-Prince extends by one term."""
    for i in range(equations(code)):
        rise = ode.trial[i] - ode.y[i]
        ode.dense[0, i] = ode.y[i]
        ode.dense[1, i] = rise
        ode.dense[2, i] = h * ode.slopes[AT_START, i] - rise
        ode.dense[3, i] = rise - h * ode.slopes[AT_END, i] - ode.dense[2, i]
        ode.dense[4, i] = 0.0 * rise  # zero, as a single value or in lanes


@kernel
def interpolate(code: OdeCode, ode: OdeState, t: float, out: Floats) -> None:
    """Within the last step."""
    if t >= ode.clock[NOW]:
        copy(ode.y, out, equations(code))
    else:
        path_at(Path(ode.dense, ode.clock[BEFORE], ode.clock[UNCUT_END]), t, out, equations(code))


@kernel
def interpolate_slope(code: OdeCode, ode: OdeState, t: float, out: Floats) -> None:
    """The derivative of that path."""
    h = ode.clock[UNCUT_END] - ode.clock[BEFORE]
    a = (t - ode.clock[BEFORE]) / h
    b = 1 - a
    d = ode.dense
    for i in range(code.n_states):
        out[i] = (d[1, i] + (b - a) * (d[2, i] + 2 * a * b * d[4, i]) + a * (2 * b - a) * d[3, i]) / h
