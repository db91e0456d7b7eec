"""Exact simulation of a large model, at a cost for each event that hardly grows with it (Thanh and Priami 2015).

Candidates arrive at the upper bounds of a `Window`, and each is kept with probability rate / bound. Most fall under
the lower bound, and are kept without computing any rate. When a compartment leaves its box, only the flows that use it
get new bounds. A flow is picked by going down a tree of the bounds' sums.
"""

import math

import numpy as np

from epitk.engine.kernel import cold_kernel, kernel, zeros
from epitk.engine.lanes import LANES, lane_bits, lanes
from epitk.engine.random import exponential, uniform
from epitk.simulate.jumps.state import (
    BAD_RATE,
    LOWER,
    NEXT_EVENT,
    NOW,
    REACHED,
    UPPER,
    WINDOW_END,
    JumpCode,
    Jumps,
    JumpState,
    Window,
    fire,
    total_rate,
)
from epitk.simulate.jumps.window import is_sound, open_window, set_box

# The tree's nodes have LANES children each, so that one instruction compares with them all. Those of node k are
# numbered from LANES k + 1, and the flows come after the `n_forks` that have children.
_LAST_BIT = np.array([max(bits.bit_length() - 1, 0) for bits in range(1 << LANES)])


@kernel
def _sum_children(window: Window, fork: int) -> None:
    total = 0.0
    for k in range(LANES):
        window.edges[fork, k] = total
        total += window.sums[LANES * fork + 1 + k]
    window.sums[fork] = total


@kernel
def _build_tree(code: JumpCode, window: Window) -> None:
    for flow in range(code.n_flows):
        window.sums[code.n_forks + flow] = window.bounds[UPPER, flow]
    first, last = code.n_forks, code.n_forks + max(code.n_flows - 1, 0)
    while first > 0:
        first, last = (first - 1) // LANES, (last - 1) // LANES
        for fork in range(first, last + 1):
            _sum_children(window, fork)


@kernel
def _candidate(code: JumpCode, window: Window, u: float) -> tuple[int, float]:
    """A flow, by its upper bound. What is left of `u` is a height that is uniform under that bound."""
    node, height = 0, u * window.sums[0]
    for _ in range(code.n_levels):
        child = _LAST_BIT[lane_bits(lanes(window.edges)[node] <= height)]
        height -= window.edges[node, child]
        node = LANES * node + 1 + child
    return node - code.n_forks, height


@cold_kernel
def _move_box(code: JumpCode, state: JumpState, i: int) -> bool:
    """Around compartment i as it is now. False if all the bounds must be found anew."""
    window, span, found = state.window, zeros(2), zeros(2)
    if code.touches_all[i]:
        return False
    set_box(state, i, True)
    span[0], span[1] = state.clock[NOW], state.clock[WINDOW_END]
    for k in range(code.touched_starts[i], code.touched_starts[i + 1]):
        flow = code.touched[k]
        code.flow_bounds(flow, state.p, window.low, window.high, span, found)
        if not is_sound(found[LOWER], found[UPPER]):
            return False
        node = code.n_forks + flow
        window.bounds[LOWER, flow], window.bounds[UPPER, flow] = found[LOWER], found[UPPER]
        window.sums[node] = found[UPPER]
        for _ in range(code.n_levels):
            node = (node - 1) // LANES
            _sum_children(window, node)
    return True


@kernel
def _keep_in_box(code: JumpCode, state: JumpState, i: int) -> None:
    if i >= 0 and not state.window.low[i] <= state.y[i] <= state.window.high[i] and not _move_box(code, state, i):
        state.clock[WINDOW_END] = state.clock[NOW]


@cold_kernel
def _rate_of(code: JumpCode, state: JumpState, flow: int) -> float:
    """NaN, with the flow noted, if a rate is negative or not finite."""
    if code.has_single_rates:
        now, found = zeros(1), zeros(1)
        now[0] = state.clock[NOW]
        code.flow_rate(flow, state.p, state.y, now, found)
        if 0 <= found[0] < math.inf:
            state.rates[flow] = found[0]
            return found[0]
    return math.nan if math.isnan(total_rate(code, state, state.clock[NOW])) else state.rates[flow]


@cold_kernel
def thinning(code: JumpCode, jumps: Jumps, state: JumpState, until: float) -> int:
    """Up to `until`, which lies within the segment."""
    clock, window = state.clock, state.window
    while True:
        if clock[NOW] >= clock[WINDOW_END]:
            if clock[NOW] >= until:
                return REACHED
            status = open_window(code, jumps, state)
            if status != REACHED:
                return status
            _build_tree(code, window)
        if math.isnan(clock[NEXT_EVENT]):
            clock[NEXT_EVENT] = clock[NOW] + exponential(state.rng) / window.sums[0]
        t = min(clock[NEXT_EVENT], clock[WINDOW_END])
        if t > until:
            return REACHED
        clock[NOW] = t
        clock[NEXT_EVENT] = math.nan
        if t == clock[WINDOW_END]:
            continue
        flow, height = _candidate(code, window, uniform(state.rng))
        if flow >= code.n_flows:  # by rounding
            continue
        if height >= window.bounds[LOWER, flow]:
            rate = _rate_of(code, state, flow)
            if math.isnan(rate):
                return BAD_RATE
            if height >= rate:
                continue
        status = fire(code, jumps, state, flow, t)
        if status != REACHED:
            return status
        if code.one_to_one:
            _keep_in_box(code, state, code.sources[flow])
            _keep_in_box(code, state, code.targets[flow])
        else:
            for j in range(code.column_starts[flow], code.column_starts[flow + 1]):
                _keep_in_box(code, state, code.changed[j])
