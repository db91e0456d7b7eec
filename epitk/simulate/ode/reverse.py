"""Takes a gradient backwards through one step of any method, with the step's length held as it was.

This is the exact slope of the numbers that the method computed, so it equals the forward sensitivities' to rounding.
"""

from typing import NamedTuple, Protocol

import numpy as np

from epitk.engine.crossings import PATH_TERMS
from epitk.engine.kernel import Floats, Matrix, cold_kernel, copy, fill, kernel, tail, workspace, zeros
from epitk.engine.reverse import Adjoint, ReverseCode, add_pulled, pulled
from epitk.engine.tape import WHEN
from epitk.simulate.ode import dopri, fixed_step, sdirk
from epitk.simulate.ode.sdirk import GAMMA, factorise, solve_transposed
from epitk.simulate.ode.state import (
    AT_END,
    AT_START,
    DOPRI,
    EULER,
    FIRST_FIXED,
    RK4,
    STEP_CUT,
    STEP_END,
    STEP_METHOD,
    STEP_ROWS,
    STIFF,
    OdeCode,
    OdeState,
    Solver,
)

_MOST_ITERATIONS, _CONVERGED = 20, 1e-10


def _tableaus() -> np.ndarray:
    """By method. Row s gives the point at which slope s is taken; the last row is the end of the step."""
    tableaus = np.zeros((RK4 + 1, AT_END + 1, AT_END + 1))
    tableaus[DOPRI, :, :AT_END] = dopri.TABLEAU
    tableaus[STIFF, 1:AT_END, 1 : AT_END - 1] = sdirk.EARLIER
    tableaus[STIFF, 1:AT_END, 1:AT_END] += GAMMA * np.eye(AT_END - 1)
    tableaus[STIFF, AT_END] = tableaus[STIFF, AT_END - 1]
    for method, (ahead, weights) in enumerate(zip(fixed_step.AHEAD, fixed_step.WEIGHTS, strict=True), FIRST_FIXED):
        tableaus[method, : len(ahead), : len(ahead)] = np.diag(ahead[1:], -1)
        tableaus[method, AT_END, : len(weights)] = weights
    return tableaus


_TABLEAUS = _tableaus()
_NODES = _TABLEAUS.sum(axis=2)
_DENSE = np.array(dopri.DENSE)


class ReverseOdeCode(OdeCode, ReverseCode, Protocol):
    def derivative_back(self, t: float, p: Floats, y: Floats, of_slope: Floats, out: Floats) -> None: ...


class StepAdjoint(NamedTuple):
    dense: Matrix  # of the terms of the step's path, from the looks within it
    is_seen: Floats  # one number: whether there was such a look
    slopes: Matrix


@workspace
def new_step_adjoint(code: ReverseOdeCode) -> StepAdjoint:
    return StepAdjoint(
        dense=zeros(PATH_TERMS, code.n_states), is_seen=zeros(1), slopes=zeros(AT_END + 1, code.n_states)
    )


@kernel
def see_within(code: ReverseOdeCode, record: Floats, t: float, of_state: Floats, step: StepAdjoint) -> None:
    """`of_state` is the adjoint of the state at `t`, which was read off the step's path."""
    a = (t - record[WHEN]) / (record[STEP_END] - record[WHEN])
    b = 1 - a
    step.is_seen[0] = 1.0
    for i in range(code.n_states):
        weight = of_state[i]
        step.dense[0, i] += weight
        step.dense[1, i] += weight * a
        step.dense[2, i] += weight * (a * b)
        step.dense[3, i] += weight * (a * b * a)
        step.dense[4, i] += weight * (a * b * a * b)


@kernel
def _undo_dense(
    code: ReverseOdeCode, method: int, h: float, step: StepAdjoint, of_end: Floats, of_start: Floats
) -> None:
    bent = 0.0 if method == EULER else 1.0
    for i in range(code.n_states):
        second, third = bent * step.dense[2, i], bent * step.dense[3, i]
        of_rise = step.dense[1, i] - second + 2 * third
        of_end[i] += of_rise
        of_start[i] += step.dense[0, i] - of_rise
        step.slopes[AT_START, i] += h * (second - third)
        step.slopes[AT_END, i] -= h * third
        if method == DOPRI:
            for s in range(AT_END + 1):
                step.slopes[s, i] += h * _DENSE[s] * step.dense[4, i]
    for term in range(PATH_TERMS):
        fill(step.dense[term], 0.0)


@kernel
def _stage_point(code: ReverseOdeCode, method: int, record: Floats, s: int, h: float, point: Floats) -> None:
    kept, n = tail(record, STEP_ROWS), code.n_states
    copy(kept, point, code.n_compartments)
    for j in range(min(s + 1, AT_END)):
        weight = h * _TABLEAUS[method, s, j]
        if weight != 0:
            for i in range(code.n_compartments):
                point[i] += weight * kept[(1 + j) * n + i]


@kernel
def _pass_on(code: ReverseOdeCode, method: int, s: int, h: float, of_point: Floats, step: StepAdjoint) -> None:
    """To the slopes that went into the point of stage s."""
    for j in range(s):
        weight = h * _TABLEAUS[method, s, j]
        if weight != 0:
            for i in range(code.n_states):
                step.slopes[j, i] += weight * of_point[i]


@cold_kernel
def _undo_implicit(
    code: ReverseOdeCode, solver: Solver, ode: OdeState, t: float, h: float, of_slope: Floats, adjoint: Adjoint
) -> None:
    """A slope that feeds its own point has the adjoint x = given + h gamma J' x. The point's is left in `pulled`."""
    n = code.n_states
    given, correction, trial_out = zeros(n), zeros(n), zeros(code.n_slots + n)
    copy(of_slope, given, n)
    solve_transposed(code, solver, of_slope)
    for _ in range(_MOST_ITERATIONS):
        code.derivative_back(t, ode.p, ode.stage, of_slope, trial_out)
        for i in range(n):
            correction[i] = given[i] + h * GAMMA * trial_out[code.n_slots + i] - of_slope[i]
        solve_transposed(code, solver, correction)
        is_done = True
        for i in range(n):
            of_slope[i] += correction[i]
            is_done &= abs(correction[i]) <= _CONVERGED * abs(of_slope[i])
        if is_done:
            break
    code.derivative_back(t, ode.p, ode.stage, of_slope, adjoint.slots)
    for i in range(n):  # the same as the hook gave, but a large J does not magnify its error
        pulled(code, adjoint)[i] = (of_slope[i] - given[i]) / (h * GAMMA)


@kernel
def undo_step(
    code: ReverseOdeCode, solver: Solver, ode: OdeState, record: Floats, step: StepAdjoint, adjoint: Adjoint
) -> None:
    """Of `ode`, only p must be as it was. The rest is used as room."""
    method, t, n = int(record[STEP_METHOD]), record[WHEN], code.n_states
    h, of_end = record[STEP_END] - t, ode.trial
    if record[STEP_CUT] < record[STEP_END]:
        see_within(code, record, record[STEP_CUT], adjoint.y, step)
        fill(adjoint.y, 0.0)
    if method == STIFF:
        copy(tail(record, STEP_ROWS), ode.y, n)
        copy(tail(record, STEP_ROWS + n), ode.slopes[AT_START], n)
        factorise(code, solver, ode, t, h)
    copy(adjoint.y, of_end, n)
    fill(adjoint.y, 0.0)
    for s in range(AT_END + 1):
        fill(step.slopes[s], 0.0)
    if step.is_seen[0]:
        _undo_dense(code, method, h, step, of_end, adjoint.y)
    for s in range(AT_END, -1, -1):
        if s == AT_END:  # only the path within the step reads that slope
            is_used = step.is_seen[0] != 0
        else:  # a method with fewer stages leaves the nodes of the others at 0
            is_used = s == AT_START or _NODES[method, s] != 0
        if is_used:
            _stage_point(code, method, record, s, h, ode.stage)
            if _TABLEAUS[method, s, s] != 0:
                _undo_implicit(code, solver, ode, t + _NODES[method, s] * h, h, step.slopes[s], adjoint)
            else:
                code.derivative_back(t + _NODES[method, s] * h, ode.p, ode.stage, step.slopes[s], adjoint.slots)
        if s == AT_END:
            for i in range(n):
                pulled(code, adjoint)[i] = of_end[i] + (pulled(code, adjoint)[i] if is_used else 0.0)
        if is_used or s == AT_END:
            add_pulled(code, adjoint, adjoint.y)
            _pass_on(code, method, s, h, pulled(code, adjoint), step)
    step.is_seen[0] = 0.0
