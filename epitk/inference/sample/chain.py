"""The state of a Markov chain, and what every sampler does after each iteration."""

import math
from typing import NamedTuple

import numpy as np

from epitk.engine.kernel import Floats, Matrix, Words, copy, fill, kernel
from epitk.inference.density import Density

# Places in `Chain.state`.
VALUE = 0  # the log density at the position
MOVED = 1  # whether the last iteration did
STEP = 2
# For the dual averaging of the step:
FIRST_LOG_STEP = 3
ROUNDS = 4
MEAN_SHORTFALL = 5  # of the acceptance rate
MEAN_LOG_STEP = 6
STATE_SIZE = 7
# Columns of `Trace.stats`.
LOG_DENSITY, ACCEPTANCE, ACCEPTED, DIVERGENT, TOO_DEEP, SOLVER_ERROR = range(6)
STATS_COLUMNS = 6


class Chain(NamedTuple):
    position: Floats
    gradient: Floats
    extra: Floats
    proposal: Floats
    state: Floats
    factor: Matrix  # L, whose product with its transpose is the covariance of each move; mirrored in its diagonal
    rng: Words
    centre: Floats = np.zeros(0)  # of the posterior, as far as the warm-up has seen it


class Trace(NamedTuple):
    """A row for each draw."""

    positions: Matrix
    gradients: Matrix
    proposals: Matrix
    extras: Matrix
    stats: Matrix


class Pace(NamedTuple):
    thin: int  # iterations a draw
    acceptance: float  # the rate to tune the step to, or 0 to leave it


@kernel
def shaped(chain: Chain, vector: Floats, i: int) -> float:
    """Element i of the factor times `vector`."""
    total = 0.0
    for j in range(i + 1):
        total += chain.factor[i, j] * vector[j]
    return total


@kernel
def add_shaped(chain: Chain, vector: Floats, weight: float, total: Floats) -> None:
    """All elements at once, in an order that the processor's vectors can take."""
    for i in range(len(total)):
        part, row = weight * vector[i], chain.factor[i]
        for j in range(i, len(total)):
            total[j] += row[j] * part


@kernel
def whiten(chain: Chain, gradient: Floats, out: Floats) -> None:
    """The gradient in the coordinates that the factor makes round."""
    fill(out, 0.0)
    for i in range(len(out)):
        part, row = gradient[i], chain.factor[i]
        for j in range(i + 1):
            out[j] += row[j] * part


@kernel
def decide(density: Density, chain: Chain, value: float, log_ratio: float, u: float) -> float:
    """Accept or reject the proposal, which was the last point evaluated, and give the chance that it had."""
    is_possible = value > -math.inf and not math.isnan(log_ratio)
    chance = math.exp(min(log_ratio, 0.0)) if is_possible else 0.0
    chain.state[MOVED] = 1.0 if u < chance else 0.0
    if u < chance:
        chain.state[VALUE] = value
        copy(chain.proposal, chain.position, len(chain.position))
        copy(density.point.gradient, chain.gradient, len(chain.gradient))
        copy(density.point.extra, chain.extra, len(chain.extra))
    return chance


@kernel
def _tune_step(state: Floats, shortfall: float) -> None:
    """By dual averaging (Hoffman and Gelman 2014, algorithm 5), with their t0 = 10, gamma = 0.05 and kappa = 0.75."""
    state[ROUNDS] += 1
    state[MEAN_SHORTFALL] += (shortfall - state[MEAN_SHORTFALL]) / (state[ROUNDS] + 10)
    log_step = state[FIRST_LOG_STEP] - math.sqrt(state[ROUNDS]) / 0.05 * state[MEAN_SHORTFALL]
    state[MEAN_LOG_STEP] += (log_step - state[MEAN_LOG_STEP]) * math.pow(state[ROUNDS], -0.75)
    state[STEP] = math.exp(log_step)


@kernel
def finish_iteration(chain: Chain, trace: Trace, pace: Pace, row: int, acceptance: float) -> None:
    """Record the state, over that of the row's earlier iterations, and tune the step."""
    copy(chain.position, trace.positions[row], len(chain.position))
    copy(chain.gradient, trace.gradients[row], len(chain.gradient))
    copy(chain.proposal, trace.proposals[row], len(chain.position))
    copy(chain.extra, trace.extras[row], len(chain.extra))
    trace.stats[row, LOG_DENSITY] = chain.state[VALUE]
    trace.stats[row, ACCEPTED] = chain.state[MOVED]
    trace.stats[row, ACCEPTANCE] += acceptance / pace.thin
    if pace.acceptance > 0:
        _tune_step(chain.state, pace.acceptance - acceptance)
