"""Gillespie's direct method (1977): wait an exponential time at the total rate, then pick a flow by its share.

An event that falls after an output time is kept for later, so a run does not depend on when it is looked at.
"""

import math

from epitk.engine.kernel import Floats, kernel
from epitk.engine.random import exponential, uniform
from epitk.simulate.jumps.state import (
    BAD_RATE,
    FIT_FOR_LANES,
    NEXT_EVENT,
    NOW,
    REACHED,
    SEGMENT_END,
    TOTAL_RATE,
    JumpCode,
    Jumps,
    JumpState,
    fire,
    total_rate,
)

# With this many events to go before the next stop, vector lanes repay the moves into them and out again.
WORTH_LANES = 12


@kernel
def flow_at(code: JumpCode, rates: Floats, mark: float) -> int:
    """With the rates laid end to end, the flow that holds `mark`. Counting those passed needs no branch."""
    edge, passed = 0.0, 0
    for flow in range(code.n_flows - 1):
        edge += rates[flow]
        passed += mark >= edge
    return passed


@kernel
def direct(code: JumpCode, jumps: Jumps, state: JumpState, until: float) -> int:
    """Up to `until`, which lies within the segment. `direct_lanes.py` takes over when this gives FIT_FOR_LANES."""
    clock = state.clock
    while True:
        if math.isnan(clock[NEXT_EVENT]):
            total = total_rate(code, state, clock[NOW])
            if math.isnan(total):
                return BAD_RATE
            clock[TOTAL_RATE] = total
            clock[NEXT_EVENT] = clock[NOW] + exponential(state.rng) / total
        t, total = clock[NEXT_EVENT], clock[TOTAL_RATE]
        if t > until or t >= clock[SEGMENT_END]:
            return REACHED
        status = fire(code, jumps, state, flow_at(code, state.rates, uniform(state.rng) * total), t)
        if status != REACHED:
            return status
        clock[NOW] = t
        clock[NEXT_EVENT] = math.nan
        if code.fires_in_lanes and (until - t) * total > WORTH_LANES:
            return FIT_FOR_LANES
