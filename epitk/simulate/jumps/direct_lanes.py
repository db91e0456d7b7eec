"""The direct method for several runs at once, in vector lanes.

This only does the plain events, with the arithmetic and the random numbers of `direct.py` or `timed.py`. It
stops before any event that needs care (an output time, a change, a threshold, a doubt, an empty compartment, an error),
and the scalar code does that one. So a run is the same whichever lane it had, or none.
"""

import math
from typing import Any

from epitk.engine.kernel import copy, kernel, zero_words
from epitk.engine.lanes import ALL_LANES, LANES, has_lane, lane_bits, lanes, select, zero_lanes
from epitk.engine.random import STREAM_WORDS, exponential, uniform
from epitk.simulate.jumps.lanes import JumpLanes
from epitk.simulate.jumps.state import EVENTS, LOWER, NOW, TIMED, UPPER, JumpCode, Jumps, move


@kernel
def _most_events(loaded: JumpLanes, idle: int) -> float:
    most = 0.0
    for lane in range(LANES):
        if not has_lane(idle, lane):
            most = max(most, loaded.clock[EVENTS, lane])
    return most


@kernel
def _leaves_enough(code: JumpCode, jumps: Jumps, y: Any, flow: int, so_far: Any) -> Any:
    for j in range(code.column_starts[flow], code.column_starts[flow + 1]):
        if code.changed_by[j] < 0:
            so_far &= y[code.changed[j]] >= jumps.floors[code.changed[j]]
    return so_far


@kernel
def _fire_at(code: JumpCode, jumps: Jumps, bounds: Any, mark: Any, y: Any) -> Any:
    """In each lane, fire the flow that holds `mark`. Gives where one surely fired, and left enough behind."""
    edge = bounds[UPPER, 0]
    had_fired = mark < 0  # nowhere
    is_plain = mark >= 0  # everywhere
    for flow in range(code.n_flows):
        sure_below = bounds[LOWER, flow]
        if flow > 0:
            edge, sure_below = edge + bounds[UPPER, flow], edge + sure_below
        has_fired = mark < edge
        if code.method == TIMED and code.is_timed_flow[flow]:
            is_plain &= (mark < sure_below) | (mark >= edge)
        move(code, y, flow, select(has_fired ^ had_fired, 1.0, 0.0))
        had_fired = has_fired
        is_plain = _leaves_enough(code, jumps, y, flow, is_plain)
    return had_fired & is_plain


@kernel
def step_lanes(code: JumpCode, jumps: Jumps, loaded: JumpLanes, idle: int) -> int:
    """Until some lanes need care, which it gives as bits. `idle` lanes hold no run and are ignored."""
    y, p, rng, clock = lanes(loaded.y), lanes(loaded.p), lanes(loaded.rng), lanes(loaded.clock)
    highest, when = lanes(loaded.highest), lanes(loaded.when)
    bounds, reported, flips = zero_lanes(2, code.n_flows), zero_lanes(code.n_reported), zero_lanes(1)
    # An event is worked out on copies, and kept only if it is plain in all lanes.
    next_y, next_rng = zero_lanes(code.n_states), lanes(zero_words(STREAM_WORDS, LANES))
    allowed = jumps.max_events - _most_events(loaded, idle)
    events = 0
    need_care = ALL_LANES & ~idle
    while events < allowed:
        if code.method == TIMED:
            code.rate_ranges(0.0, p, y, lanes(loaded.timed), bounds)
        else:
            code.rates(0.0, p, y, bounds[UPPER])
        least = LOWER if code.method == TIMED else UPPER
        total = bounds[UPPER, 0]
        is_plain = bounds[least, 0] >= 0
        for flow in range(1, code.n_flows):
            total += bounds[UPPER, flow]
            is_plain &= bounds[least, flow] >= 0
        copy(rng, next_rng, STREAM_WORDS)
        copy(y, next_y, code.n_states)
        t = clock[NOW] + exponential(next_rng) / total
        is_plain &= _fire_at(code, jumps, bounds, uniform(next_rng) * total, next_y)
        is_plain &= (t < lanes(loaded.stop)[0]) & (total < math.inf)
        if code.n_tests:
            code.flips(0.0, p, next_y, flips)
            is_plain &= flips[0] <= 0
        not_plain = ALL_LANES & ~(idle | lane_bits(is_plain))
        if not_plain:
            need_care = not_plain
            break

        events += 1
        clock[NOW] = t
        copy(next_rng, rng, STREAM_WORDS)
        copy(next_y, y, code.n_states)
        if code.tracks_peaks:
            code.report(0.0, p, y, reported)
            for k in range(code.n_reported):
                is_higher = reported[k] > highest[k]
                highest[k] = select(is_higher, reported[k], highest[k])
                when[k] = select(is_higher, t, when[k])
    clock[EVENTS] += events
    return need_care
