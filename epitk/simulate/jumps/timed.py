"""The direct method for a small model whose rates use the time, made exact by thinning (Lewis and Shedler 1979).

Only the parts of the rates that use the time alone are bounded over a `Window`. The rest is computed for each event, so
the bounds are close, few candidates are in doubt, and `direct_lanes.py` can take all the others.
"""

import math

from epitk.engine.kernel import cold_kernel
from epitk.engine.random import exponential, uniform
from epitk.simulate.jumps.direct import WORTH_LANES, flow_at
from epitk.simulate.jumps.state import (
    BAD_RATE,
    DOUBTS,
    FIT_FOR_LANES,
    LOWER,
    NEXT_EVENT,
    NOW,
    REACHED,
    TOTAL_RATE,
    UPPER,
    WINDOW_END,
    JumpCode,
    Jumps,
    JumpState,
    fire,
    total_rate,
)
from epitk.simulate.jumps.window import open_window, sum_bounds

# An outbreak can outgrow a window that suited its start. So many candidates in doubt end one.
_MOST_DOUBTS = 24


@cold_kernel
def timed(code: JumpCode, jumps: Jumps, state: JumpState, until: float) -> int:
    """Up to `until`, which lies within the segment."""
    clock, window = state.clock, state.window
    while True:
        if math.isnan(clock[NEXT_EVENT]):
            is_open = clock[NOW] < clock[WINDOW_END] and clock[DOUBTS] < _MOST_DOUBTS
            if is_open:
                code.rate_ranges(0.0, state.p, state.y, window.timed, window.bounds)
                _, _, doubtful_flow = sum_bounds(code, window)
                is_open = doubtful_flow < 0
            if not is_open:
                if clock[NOW] >= until:
                    return REACHED
                status = open_window(code, jumps, state)
                if status != REACHED:
                    return status
                clock[DOUBTS] = 0.0
            _, upper, _ = sum_bounds(code, window)
            clock[TOTAL_RATE] = upper
            clock[NEXT_EVENT] = clock[NOW] + exponential(state.rng) / clock[TOTAL_RATE]
        t, total = min(clock[NEXT_EVENT], clock[WINDOW_END]), clock[TOTAL_RATE]
        if t > until:
            return REACHED
        clock[NOW] = t
        clock[NEXT_EVENT] = math.nan
        if t == clock[WINDOW_END]:
            continue
        height = uniform(state.rng) * total
        flow = flow_at(code, window.bounds[UPPER], height)
        passed = 0.0
        for earlier in range(flow):
            passed += window.bounds[UPPER, earlier]
        if code.is_timed_flow[flow] and not height < passed + window.bounds[LOWER, flow]:
            clock[DOUBTS] += 1
            if math.isnan(total_rate(code, state, t)):
                return BAD_RATE
            if not height < passed + state.rates[flow]:
                continue
        status = fire(code, jumps, state, flow, t)
        if status != REACHED:
            return status
        is_worth_it = (min(until, clock[WINDOW_END]) - t) * total > WORTH_LANES and clock[DOUBTS] < _MOST_DOUBTS
        if code.fires_in_lanes and is_worth_it:
            return FIT_FOR_LANES
