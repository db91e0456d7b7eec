"""Euler, Heun and the classical Runge-Kutta method. In each, a stage looks ahead along the slope before it."""

import numpy as np

from epitk.engine.kernel import cold_kernel, fill
from epitk.simulate.ode.state import AT_END, EULER, FIRST_FIXED, OdeCode, OdeState, equations, fit_cubic

# A row for each method: how many stages, how far into the step each looks, and its weight.
_STAGES = np.array([1, 2, 4])
AHEAD = np.array([[0, 0, 0, 0], [0, 1, 0, 0], [0, 1 / 2, 1 / 2, 1]])
WEIGHTS = np.array([[1, 0, 0, 0], [1 / 2, 1 / 2, 0, 0], [1 / 6, 1 / 3, 1 / 3, 1 / 6]])


@cold_kernel
def fixed_step(code: OdeCode, method: int, ode: OdeState, t: float, h: float) -> None:
    """Fill `ode.trial` and the dense output."""
    row = method - FIRST_FIXED
    for s in range(1, _STAGES[row]):
        for i in range(equations(code)):
            ode.stage[i] = ode.y[i] + h * AHEAD[row, s] * ode.slopes[s - 1, i]
        code.derivative(t + h * AHEAD[row, s], ode.p, ode.stage, ode.slopes[s])
    for i in range(equations(code)):
        slope = 0.0
        for s in range(_STAGES[row]):
            slope += WEIGHTS[row, s] * ode.slopes[s, i]
        ode.trial[i] = ode.y[i] + h * slope
    code.derivative(t + h, ode.p, ode.trial, ode.slopes[AT_END])
    fit_cubic(code, ode, h)
    if method == EULER:  # its path is straight
        fill(ode.dense[2], 0.0)
        fill(ode.dense[3], 0.0)
