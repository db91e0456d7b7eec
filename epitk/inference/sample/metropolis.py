"""Random-walk Metropolis: propose x + step L z with z standard normal, and accept with min(1, p(x') / p(x)).

The current point's density is kept, never computed again. So with an unbiased estimate in its place, as
from a particle filter, the chain still has the exact posterior (Andrieu, Doucet and Holenstein 2010).

A share of the proposals may be *leaps*, which forget the current point: they come from a Student's t with the
posterior's centre and shape. With few parameters, one that is accepted is worth many steps.
"""

import math

from epitk.engine.kernel import Floats, copy, dot, fill, kernel, zeros
from epitk.engine.random import exponential, normal, uniform
from epitk.inference.density import Density, log_density
from epitk.inference.sample.chain import STEP, VALUE, Chain, Pace, Trace, decide, finish_iteration, shaped
from epitk.inference.sample.options import PROPOSAL_OPTIONS, ChainSampler

_FREEDOM, _LEAP_SCALE = 4, 1.1  # of the t


@kernel
def _unshape(chain: Chain, vector: Floats) -> None:
    """Multiply it by the factor's inverse, by forward substitution."""
    for i in range(len(vector)):
        wanted, vector[i] = vector[i], 0.0
        vector[i] = (wanted - shaped(chain, vector, i)) / chain.factor[i, i]


@kernel
def _conditional_spreads(chain: Chain, out: Floats) -> None:
    """Each parameter's spread given the others: one over the length of a column of the factor's inverse."""
    n = len(out)
    column = zeros(n)
    for j in range(n):
        fill(column, 0.0)
        column[j] = 1.0
        _unshape(chain, column)
        out[j] = 1 / math.sqrt(dot(column, column))


@kernel
def _log_leap_density(chain: Chain, position: Floats, whitened: Floats) -> float:
    for i in range(len(position)):
        whitened[i] = (position[i] - chain.centre[i]) / _LEAP_SCALE
    _unshape(chain, whitened)
    return -0.5 * (_FREEDOM + len(position)) * math.log1p(dot(whitened, whitened) / _FREEDOM)


@kernel
def _propose_leap(chain: Chain, noise: Floats) -> float:
    """Gives the Hastings correction."""
    chi_squared = 0.0
    for _ in range(_FREEDOM // 2):
        chi_squared += 2 * exponential(chain.rng)
    for i in range(len(noise)):
        noise[i] = normal(chain.rng)
        chain.proposal[i] = chain.centre[i] + _LEAP_SCALE * math.sqrt(_FREEDOM / chi_squared) * shaped(chain, noise, i)
    return _log_leap_density(chain, chain.position, noise) - _log_leap_density(chain, chain.proposal, noise)


@kernel
def metropolis(density: Density, chain: Chain, trace: Trace, pace: Pace, one_at_a_time: bool, leaps: float) -> float:
    n = len(chain.position)
    noise, spreads = zeros(n), zeros(n)
    moves = n if one_at_a_time else 1
    if one_at_a_time:
        _conditional_spreads(chain, spreads)
    for iteration in range(len(trace.positions) * pace.thin):
        acceptance = 0.0
        for j in range(moves):
            copy(chain.position, chain.proposal, n)
            correction = 0.0
            if leaps > 0 and uniform(chain.rng) < leaps:
                correction = _propose_leap(chain, noise)
            elif one_at_a_time:
                chain.proposal[j] += chain.state[STEP] * spreads[j] * normal(chain.rng)
            else:
                for i in range(n):
                    noise[i] = normal(chain.rng)
                    chain.proposal[i] += chain.state[STEP] * shaped(chain, noise, i)
            value = log_density(density, chain.proposal)
            log_ratio = value - chain.state[VALUE] + correction
            acceptance += decide(density, chain, value, log_ratio, uniform(chain.rng)) / moves
        finish_iteration(chain, trace, pace, iteration // pace.thin, acceptance)
    return 0.0


# The step and the rate that are best for a normal target: 0.44 for one parameter, and 0.234 for many.
SAMPLER = ChainSampler(
    takes=PROPOSAL_OPTIONS | {"--one-at-a-time"},
    kernel=metropolis,
    arguments=lambda sampling, size: (sampling.one_at_a_time, 0.0),  # and no leaps
    needs_gradient=False,
    first_step=lambda size: 2.4 / math.sqrt(size),
    acceptance=lambda size: 0.234 + 0.206 / size,
    thin=lambda size: 4 * size,
    default_mixes_better=True,
)
