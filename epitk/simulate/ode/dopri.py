"""The Dormand-Prince 5(4) pair with dense output (Hairer, Nørsett and Wanner 1993, section II.5)."""

from epitk.engine.kernel import kernel
from epitk.simulate.ode.state import ERROR, OdeCode, OdeState, Solver, equations, error_ratio, fit_cubic

# The step below is this tableau written out. Its last row is the end of the step.
TABLEAU = (
    (0, 0, 0, 0, 0, 0),
    (1 / 5, 0, 0, 0, 0, 0),
    (3 / 40, 9 / 40, 0, 0, 0, 0),
    (44 / 45, -56 / 15, 32 / 9, 0, 0, 0),
    (19372 / 6561, -25360 / 2187, 64448 / 6561, -212 / 729, 0, 0),
    (9017 / 3168, -355 / 33, 46732 / 5247, 49 / 176, -5103 / 18656, 0),
    (35 / 384, 0, 500 / 1113, 125 / 192, -2187 / 6784, 11 / 84),
)
# The weight of each slope in the last term of the dense output.
DENSE = (
    -12715105075 / 11282082432,
    0.0,
    87487479700 / 32700410799,
    -10690763975 / 1880347072,
    701980252875 / 199316789632,
    -1453857185 / 822651844,
    69997945 / 29380423,
)


@kernel
def dopri_step(code: OdeCode, solver: Solver, ode: OdeState, t: float, h: float) -> float:
    """Fill `ode.trial`, and give the error as a share of the tolerance. k holds the seven stages' slopes.

    Each stage adds its newest slope last, so that the rest of its sum need not wait for that slope.
    """
    y, p, k, stage = ode.y, ode.p, ode.slopes, ode.stage
    n = equations(code)
    for i in range(n):
        stage[i] = y[i] + h * (1 / 5) * k[0, i]
    code.derivative(t + 1 / 5 * h, p, stage, k[1])
    for i in range(n):
        stage[i] = y[i] + h * (3 / 40) * k[0, i] + h * (9 / 40) * k[1, i]
    code.derivative(t + 3 / 10 * h, p, stage, k[2])
    for i in range(n):
        stage[i] = y[i] + h * (44 / 45 * k[0, i] - 56 / 15 * k[1, i]) + h * (32 / 9) * k[2, i]
    code.derivative(t + 4 / 5 * h, p, stage, k[3])
    for i in range(n):
        early = 19372 / 6561 * k[0, i] - 25360 / 2187 * k[1, i] + 64448 / 6561 * k[2, i]
        stage[i] = y[i] + h * early - h * (212 / 729) * k[3, i]
    code.derivative(t + 8 / 9 * h, p, stage, k[4])
    for i in range(n):
        early = 9017 / 3168 * k[0, i] - 355 / 33 * k[1, i] + 46732 / 5247 * k[2, i]
        stage[i] = y[i] + h * (early + 49 / 176 * k[3, i]) - h * (5103 / 18656) * k[4, i]
    code.derivative(t + h, p, stage, k[5])
    for i in range(n):
        early = 35 / 384 * k[0, i] + 500 / 1113 * k[2, i] + 125 / 192 * k[3, i]
        ode.trial[i] = y[i] + h * (early - 2187 / 6784 * k[4, i]) + h * (11 / 84) * k[5, i]
    code.derivative(t + h, p, ode.trial, k[6])
    error = k[ERROR]
    for i in range(code.n_states):
        early = 71 / 57600 * k[0, i] - 71 / 16695 * k[2, i] + 71 / 1920 * k[3, i]
        error[i] = h * (early - 17253 / 339200 * k[4, i] + 22 / 525 * k[5, i] - 1 / 40 * k[6, i])
    return error_ratio(code, solver, ode, error)


@kernel
def dopri_dense(code: OdeCode, ode: OdeState, h: float) -> None:
    fit_cubic(code, ode, h)
    k = ode.slopes
    for i in range(equations(code)):
        early = DENSE[0] * k[0, i] + DENSE[2] * k[2, i] + DENSE[3] * k[3, i]
        ode.dense[4, i] = h * (early + DENSE[4] * k[4, i] + DENSE[5] * k[5, i] + DENSE[6] * k[6, i])


@kernel
def looks_stiff(code: OdeCode, ode: OdeState, h: float) -> bool:
    """Whether h |lambda| is so large that the fastest mode, not the solution, set the step.

    The last two stages share their time, so their difference estimates the dominant eigenvalue.
    """
    slope_gap = 0.0 * h  # zero, as a single value or in lanes
    state_gap = 0.0 * h
    for i in range(code.n_compartments):
        slope_gap += abs(ode.slopes[6, i] - ode.slopes[5, i])
        state_gap += abs(ode.trial[i] - ode.stage[i])
    return h * slope_gap > 0.7 * state_gap
