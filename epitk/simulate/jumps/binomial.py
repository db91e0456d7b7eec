"""The fixed-step binomial chain with competing exits.

In a step of length h, each member of a compartment leaves with probability 1 - exp(-h H), where H is the
sum of its flows' rates per head. Those who leave are split between the flows by their rates. Births are Poisson.
Each white noise is a gamma variable with mean 1 and variance sd² / h, drawn anew for each step.
"""

import math
from typing import NamedTuple

from epitk.engine.kernel import Floats, Ints, fill, kernel, workspace, zero_ints, zeros
from epitk.engine.lane_random import gamma_noise
from epitk.engine.random import binomial, poisson
from epitk.engine.timeline import fixed_step_end
from epitk.simulate.jumps.state import (
    BAD_NOISE,
    BAD_RATE,
    BEGIN,
    EMPTY_SOURCE,
    NOW,
    REACHED,
    JumpCode,
    Jumps,
    JumpState,
    can_fire,
    checked_total,
    end_leap,
    failed,
    forget_draws,
    move,
    total_rate,
)

LARGEST_NOISE = 1e100


class _Exits(NamedTuple):
    """For each compartment, what is still to be shared among its flows."""

    outflow: Floats
    leaving: Floats
    last: Ints  # the last flow with a rate, which takes all who are left


@workspace
def _new_exits(code: JumpCode) -> _Exits:
    n = code.n_compartments
    return _Exits(outflow=zeros(n), leaving=zeros(n), last=zero_ints(n))


@kernel
def _draw_leavers(code: JumpCode, state: JumpState, exits: _Exits, h: float) -> None:
    fill(exits.outflow, 0.0)
    fill(exits.leaving, 0.0)
    for flow in range(code.n_flows):
        source = code.sources[flow]
        if source >= 0 and state.rates[flow] > 0:
            exits.outflow[source] += state.rates[flow]
            exits.last[source] = flow
    for i in range(code.n_compartments):
        if exits.outflow[i] > 0:
            exits.leaving[i] = binomial(state.rng, state.y[i], -math.expm1(-h * exits.outflow[i] / state.y[i]))


@kernel
def _step(code: JumpCode, state: JumpState, exits: _Exits, h: float) -> float:
    """Gives how many moved."""
    _draw_leavers(code, state, exits, h)
    moved = 0.0
    for flow in range(code.n_flows):
        source, rate = code.sources[flow], state.rates[flow]
        if source < 0:
            count = poisson(state.rng, h * rate)
        else:
            count = exits.leaving[source]
            if flow != exits.last[source]:
                count = binomial(state.rng, count, rate / exits.outflow[source])
            exits.leaving[source] -= count
            exits.outflow[source] -= rate
        move(code, state.y, flow, count)
        moved += count
    return moved


@kernel
def binomial_chain(code: JumpCode, jumps: Jumps, state: JumpState, until: float) -> int:
    """Up to `until`, which lies within the segment. The rates are those of the middle of each step's time."""
    exits, time_parts, noises = _new_exits(code), zeros(code.n_time_parts), zeros(code.n_noises)
    while state.clock[NOW] < until:
        t = state.clock[NOW]
        end = fixed_step_end(state.clock[BEGIN], jumps.dt, t, until)
        middle = 0.5 * (t + end)
        code.time_parts(middle, state.p, time_parts)
        code.noise_sizes(middle, state.p, state.y, time_parts, noises)
        for k in range(code.n_noises):
            if not 0 <= noises[k] < LARGEST_NOISE:
                return failed(state, BAD_NOISE, middle, -1, noises[k])
            noises[k] = gamma_noise(state.rng, (end - t) / (noises[k] * noises[k]))
        code.step_rates(middle, state.p, state.y, time_parts, noises, state.rates)
        total = checked_total(code, state, middle)
        if math.isnan(total):
            return BAD_RATE
        if total == 0 and not code.n_timed and (not code.n_noises or total_rate(code, state, middle) == 0):
            forget_draws(state, until)
            break
        for flow in range(code.n_flows):
            if state.rates[flow] > 0 and not can_fire(code, state.y, flow, 1):
                return failed(state, EMPTY_SOURCE, t, flow, state.rates[flow])
        status = end_leap(code, jumps, state, end, _step(code, state, exits, end - t))
        if status != REACHED:
            return status
    return REACHED
