"""The binomial chain for a block of runs at once, in vector lanes. Its law is that of `binomial.py`; its draws are not.

The runs take the same steps, so what depends on the time alone is worked out once for all, in a `Stretch`.
"""

from typing import Any, NamedTuple

from epitk.engine.kernel import Floats, Matrix, WordMatrix, kernel, tail, workspace, zero_words, zeros
from epitk.engine.lane_random import BLOCK, exp_and_expm1, fill_binomials, fill_noises, fill_poissons
from epitk.engine.lanes import ALL_LANES, LANES, lane_bits, lanes, larger, select, zero_lanes
from epitk.engine.random import STREAM_WORDS
from epitk.engine.timeline import fixed_step_end
from epitk.simulate.jumps.binomial import LARGEST_NOISE
from epitk.simulate.jumps.state import BEGIN, JumpCode, Jumps, JumpState, move

_MOST_STEPS = 64


class Stretch(NamedTuple):
    """Some steps in a row, within one segment."""

    ends: Floats  # the start, and the end of each step
    time_parts: Matrix  # in the middle of each


@workspace
def new_stretch(code: JumpCode) -> Stretch:
    return Stretch(zeros(_MOST_STEPS + 1), zeros(_MOST_STEPS, code.n_time_parts))


@kernel
def plan_stretch(code: JumpCode, jumps: Jumps, state: JumpState, start: float, limit: float, stretch: Stretch) -> int:
    """Gives how many steps it has. They reach `limit`, unless that takes too many."""
    ends, steps = stretch.ends, 0
    ends[0] = start
    while ends[steps] < limit and steps < _MOST_STEPS:
        ends[steps + 1] = fixed_step_end(state.clock[BEGIN], jumps.dt, ends[steps], limit)
        code.time_parts(0.5 * (ends[steps] + ends[steps + 1]), state.p, stretch.time_parts[steps])
        steps += 1
    return steps


class Block(NamedTuple):
    """A column for each lane. The rows of each vector of lanes follow those of the one before."""

    y: Matrix
    p: Matrix
    failed: Matrix  # 1 where a rate was impossible; that run then stands still
    rng: WordMatrix  # one for all vectors


@workspace
def new_block(code: JumpCode) -> Block:
    return Block(
        y=zeros(BLOCK * code.n_states, LANES),
        p=zeros(BLOCK * code.n_slots, LANES),
        failed=zeros(BLOCK, LANES),
        rng=zero_words(STREAM_WORDS, LANES),
    )


@kernel
def states_of(code: JumpCode, block: Block, g: int) -> Any:
    return tail(lanes(block.y), g * code.n_states)


@kernel
def slots_of(code: JumpCode, block: Block, g: int) -> Any:
    return tail(lanes(block.p), g * code.n_slots)


@kernel
def _draw_noises(code: JumpCode, block: Block, n: int, time_parts: Any, h: float, noises: Any) -> None:
    shapes, drawn, failed = zero_lanes(BLOCK), zero_lanes(BLOCK), lanes(block.failed)
    for g in range(n):
        code.noise_sizes(0.0, slots_of(code, block, g), states_of(code, block, g), time_parts, noises[g])
    for k in range(code.n_noises):
        for g in range(n):
            is_possible = (noises[g, k] >= 0) & (noises[g, k] < LARGEST_NOISE)
            failed[g] = select(is_possible, failed[g], 1.0)
            shapes[g] = h / select(is_possible, noises[g, k] * noises[g, k], 1.0)
        fill_noises(lanes(block.rng), n, shapes, drawn)
        for g in range(n):
            noises[g, k] = drawn[g]


@kernel
def _check_rates(code: JumpCode, y: Any, h: float, rates: Any, had_failed: Any) -> Any:
    """Gives where they have failed, and makes them 0 there."""
    is_possible = had_failed < 1
    total = had_failed  # zero, in the lanes that still count
    for flow in range(code.n_flows):
        is_possible &= rates[flow] >= 0
        total = total + rates[flow]
    is_possible &= total < 1e15 / h  # or floats would no longer count one by one
    for flow in range(code.n_flows):
        if code.sources[flow] >= 0:
            is_possible &= (rates[flow] <= 0) | (y[code.sources[flow]] > 0)
    if lane_bits(is_possible) != ALL_LANES:
        for flow in range(code.n_flows):
            rates[flow] = select(is_possible, rates[flow], 0.0)
    return select(is_possible, 0.0, 1.0)


@kernel
def _sum_outflows(code: JumpCode, rates: Any, nothing: Any, later: Any, outflows: Any) -> None:
    """And for each flow, the rates of the `later` ones out of its source."""
    for i in range(code.n_compartments):
        outflows[i] = nothing
    for back in range(code.n_flows):
        flow = code.n_flows - 1 - back
        if code.sources[flow] >= 0:
            later[flow] = outflows[code.sources[flow]]
            outflows[code.sources[flow]] += rates[flow]


@kernel
def _draw_leavers(code: JumpCode, block: Block, n: int, h: float, outflows: Any, leaving: Any) -> None:
    sizes, chances, misses = zero_lanes(BLOCK), zero_lanes(BLOCK), zero_lanes(BLOCK)
    for i in range(code.n_compartments):
        if code.last_exits[i] >= 0:
            for g in range(n):
                sizes[g] = larger(states_of(code, block, g)[i], 0.0)
                stay, less_one = exp_and_expm1(-h * outflows[g, i] / larger(sizes[g], 1.0))
                chances[g], misses[g] = 0.0 - less_one, stay
            fill_binomials(lanes(block.rng), n, sizes, chances, misses, leaving[i])


@kernel
def _move_all(code: JumpCode, block: Block, n: int, h: float, rates: Any, later: Any, leaving: Any) -> None:
    rng, counts, chances, misses = lanes(block.rng), zero_lanes(BLOCK), zero_lanes(BLOCK), zero_lanes(BLOCK)
    for flow in range(code.n_flows):
        source = code.sources[flow]
        if source < 0:
            for g in range(n):
                chances[g] = h * rates[g, flow]
            fill_poissons(rng, n, chances, counts)
        elif flow == code.last_exits[source]:
            for g in range(n):
                counts[g] = leaving[source, g]
        else:
            for g in range(n):
                per_rate = 1 / larger(rates[g, flow] + later[g, flow], 1e-300)
                chances[g], misses[g] = rates[g, flow] * per_rate, later[g, flow] * per_rate
            fill_binomials(rng, n, leaving[source], chances, misses, counts)
            for g in range(n):
                leaving[source, g] -= counts[g]
        for g in range(n):
            move(code, states_of(code, block, g), flow, counts[g])


@kernel
def binomial_steps(code: JumpCode, block: Block, n: int, stretch: Stretch, steps: int) -> None:
    """For the first `n` vectors of the block."""
    time_parts, noises = zero_lanes(code.n_time_parts), zero_lanes(BLOCK, code.n_noises)
    nothing = zero_lanes(1)[0]  # zero, in lanes; added to a single value, it spreads that over them
    rates, later = zero_lanes(BLOCK, code.n_flows), zero_lanes(BLOCK, code.n_flows)
    outflows, leaving = zero_lanes(BLOCK, code.n_compartments), zero_lanes(code.n_compartments, BLOCK)
    failed = lanes(block.failed)
    for g in range(n):
        failed[g] = nothing
    for step in range(steps):
        h = stretch.ends[step + 1] - stretch.ends[step]
        for k in range(code.n_time_parts):
            time_parts[k] = nothing + stretch.time_parts[step, k]
        if code.n_noises:
            _draw_noises(code, block, n, time_parts, h, noises)
        for g in range(n):
            code.step_rates(0.0, slots_of(code, block, g), states_of(code, block, g), time_parts, noises[g], rates[g])
        for g in range(n):
            failed[g] = _check_rates(code, states_of(code, block, g), h, rates[g], failed[g])
            _sum_outflows(code, rates[g], nothing, later[g], outflows[g])
        _draw_leavers(code, block, n, h, outflows, leaving)
        _move_all(code, block, n, h, rates, later, leaving)
