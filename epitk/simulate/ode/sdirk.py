"""The stiff method: an L-stable, singly diagonally implicit Runge-Kutta pair of orders 4 and 3.

Hairer and Wanner 1996, section IV.6, with gamma = 1/4. The Jacobian only steers Newton's iteration, so
finite differences serve, and the method works for any model, kinks and all.
"""

import math

import numpy as np

from epitk.engine.kernel import Floats, Ints, Matrix, cold_kernel, copy, kernel, tail, zeros
from epitk.simulate.ode.state import AT_END, AT_START, OdeCode, OdeState, Solver, equations, error_ratio

GAMMA = 1 / 4
_STAGES = 5
# The tableau: each stage's time, its weights on the stages before, and the weights of the error.
_NODES = np.array([1 / 4, 3 / 4, 11 / 20, 1 / 2, 1])
EARLIER = np.array(
    [
        [0, 0, 0, 0],
        [1 / 2, 0, 0, 0],
        [17 / 50, -1 / 25, 0, 0],
        [371 / 1360, -137 / 2720, 15 / 544, 0],
        [25 / 24, -49 / 48, 125 / 16, -85 / 12],
    ]
)
_ERROR = np.array([25 / 24 - 59 / 48, -49 / 48 + 17 / 96, 125 / 16 - 225 / 32, 0, 1 / 4])
_MOST_ITERATIONS = 12
_CONVERGED = 0.02  # of the tolerance


@kernel
def _scaled_jacobian(code: OdeCode, solver: Solver, ode: OdeState, t: float, h: float) -> None:
    """Keep h gamma J, with a column for each compartment."""
    nudged, nudged_slope = ode.stage, ode.slopes[AT_END]
    largest = 0.0
    for i in range(code.n_compartments):
        largest = max(largest, abs(ode.y[i]))
    copy(ode.y, nudged, equations(code))
    for j in range(code.n_compartments):
        nudged[j] = ode.y[j] + 1e-8 * max(abs(ode.y[j]), 1e-6 * largest, 1e-100)
        code.derivative(t, ode.p, nudged, nudged_slope)
        for i in range(code.n_states):
            solver.jacobian[i, j] = h * GAMMA * (nudged_slope[i] - ode.slopes[AT_START, i]) / (nudged[j] - ode.y[j])
        nudged[j] = ode.y[j]


@kernel
def _decompose(lu: Matrix, pivots: Ints, n: int) -> None:
    """Replace a matrix by its LU factors, with partial pivoting."""
    for j in range(n):
        pivot = j
        for i in range(j + 1, n):
            if abs(lu[i, j]) > abs(lu[pivot, j]):
                pivot = i
        pivots[j] = pivot
        for column in range(n):
            lu[j, column], lu[pivot, column] = lu[pivot, column], lu[j, column]
        for i in range(j + 1, n):
            lu[i, j] /= lu[j, j]
            if lu[i, j] != 0:
                for column in range(j + 1, n):
                    lu[i, column] -= lu[i, j] * lu[j, column]


@cold_kernel
def factorise(code: OdeCode, solver: Solver, ode: OdeState, t: float, h: float) -> None:
    """Keep the LU factors of I - h gamma J over the compartments."""
    _scaled_jacobian(code, solver, ode, t, h)
    for i in range(code.n_compartments):
        for j in range(code.n_compartments):
            solver.factors[i, j] = (1.0 if i == j else 0.0) - solver.jacobian[i, j]
    _decompose(solver.factors, solver.pivots, code.n_compartments)


@cold_kernel
def _solve(code: OdeCode, solver: Solver, x: Floats) -> None:
    """Replace x by (I - h gamma J)^-1 x. No rate depends on a flow's count, so those rows follow directly."""
    n, lu = code.n_compartments, solver.factors
    for i in range(n):
        x[i], x[solver.pivots[i]] = x[solver.pivots[i]], x[i]
        for j in range(i):
            x[i] -= lu[i, j] * x[j]
    for i in range(n - 1, -1, -1):
        for j in range(i + 1, n):
            x[i] -= lu[i, j] * x[j]
        x[i] /= lu[i, i]
    for i in range(n, code.n_states):
        for j in range(n):
            x[i] += solver.jacobian[i, j] * x[j]


@cold_kernel
def solve_transposed(code: OdeCode, solver: Solver, x: Floats) -> None:
    """As `_solve`, by the transpose of the matrix."""
    n, lu = code.n_compartments, solver.factors
    for i in range(n, code.n_states):
        for j in range(n):
            x[j] += solver.jacobian[i, j] * x[i]
    for i in range(n):
        x[i] /= lu[i, i]
        for j in range(i + 1, n):
            x[j] -= lu[i, j] * x[i]
    for i in range(n - 1, -1, -1):
        for j in range(i):
            x[j] -= lu[i, j] * x[i]
        x[i], x[solver.pivots[i]] = x[solver.pivots[i]], x[i]


@kernel
def _newton(code: OdeCode, solver: Solver, ode: OdeState, t: float, h: float, correction: Floats) -> bool:
    """Solve trial = stage + h gamma f(t, trial). False if that does not converge."""
    for iteration in range(_MOST_ITERATIONS):
        code.derivative(t, ode.p, ode.trial, correction)
        for i in range(equations(code)):
            correction[i] = ode.stage[i] + h * GAMMA * correction[i] - ode.trial[i]
        for block in range(1 + code.n_directions):
            _solve(code, solver, tail(correction, block * code.n_states))
        for i in range(equations(code)):
            ode.trial[i] += correction[i]
        # Sensitivities converge one iteration behind the states.
        if iteration > 0 and error_ratio(code, solver, ode, correction) < _CONVERGED:
            return True
    return False


@cold_kernel
def sdirk_step(code: OdeCode, solver: Solver, ode: OdeState, t: float, h: float) -> float:
    """Fill `ode.trial`, and give the error as a share of the tolerance."""
    n = equations(code)
    stage_slopes = tail(ode.slopes, AT_START + 1)
    correction, error = zeros(n), zeros(code.n_states)
    factorise(code, solver, ode, t, h)
    copy(ode.y, ode.trial, n)
    for s in range(_STAGES):
        for i in range(n):
            ode.stage[i] = ode.y[i]
            for j in range(s):
                ode.stage[i] += h * EARLIER[s, j] * stage_slopes[j, i]
        if not _newton(code, solver, ode, t + _NODES[s] * h, h, correction):
            return math.inf
        for i in range(n):
            stage_slopes[s, i] = (ode.trial[i] - ode.stage[i]) / (h * GAMMA)
    for i in range(code.n_states):
        for s in range(_STAGES):
            error[i] += h * _ERROR[s] * stage_slopes[s, i]
    _solve(code, solver, error)  # damps what the stiff components add to the estimate
    code.derivative(t + h, ode.p, ode.trial, ode.slopes[AT_END])
    return error_ratio(code, solver, ode, error)
