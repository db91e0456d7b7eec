"""True bounds on the rates for a while, for the methods that thin their candidates.

They come from interval arithmetic over a window of time and a box of states, so no pulse can hide from them.
"""

import math

import numpy as np

from epitk.engine.kernel import Floats, cold_kernel, kernel, zeros
from epitk.simulate.jumps.state import (
    BAD_RATE,
    BEGIN,
    LOWER,
    NOW,
    REACHED,
    SEGMENT_END,
    TIMED,
    UNBOUNDED,
    UPPER,
    WINDOW_END,
    WINDOW_LENGTH,
    JumpCode,
    Jumps,
    JumpState,
    Window,
    failed,
    total_rate,
)

# A rate that may be negative is looked at this often in a run, at the least.
_LOOKS = 4096
# A window is halved when it leaves this many candidates in doubt, unless its box may explain that share of them.
_LOOSE_SHARE, _LOOSE_EVENTS = 0.22, 6


@kernel
def set_box(state: JumpState, i: int, is_wide: bool) -> None:
    """A wide one reaches 4% either way, or up to four people. A narrow one is the state itself."""
    size = state.y[i]
    reach = np.floor(max(0.04 * size, min(4.0, 0.5 * size))) if is_wide else 0.0
    state.window.low[i] = size - reach
    state.window.high[i] = size + reach


@kernel
def is_sound(lower: float, upper: float) -> bool:
    return 0 <= lower and upper < math.inf


@kernel
def sum_bounds(code: JumpCode, window: Window) -> tuple[float, float, int]:
    """The sums of the lower and of the upper bounds, and a flow that may be negative or infinite, or -1."""
    lower = upper = 0.0
    doubtful = -1
    for flow in range(code.n_flows):
        if not is_sound(window.bounds[LOWER, flow], window.bounds[UPPER, flow]):
            doubtful = flow
        if not window.bounds[LOWER, flow] > 0:
            window.bounds[LOWER, flow] = 0.0
        lower += window.bounds[LOWER, flow]
        upper += window.bounds[UPPER, flow]
    return lower, upper, doubtful


@kernel
def _find_bounds(code: JumpCode, state: JumpState, until: Floats, is_wide: bool) -> None:
    t, window = state.clock[NOW], state.window
    if code.method == TIMED:
        code.time_bounds(t, state.p, until, window.timed)
        code.rate_ranges(t, state.p, state.y, window.timed, window.bounds)
    else:
        for i in range(code.n_compartments):
            set_box(state, i, is_wide)
        code.rate_bounds(t, state.p, window.low, window.high, until, window.bounds)


@cold_kernel
def open_window(code: JumpCode, jumps: Jumps, state: JumpState) -> int:
    """Start from twice the last window and a wide box, and narrow both until the bounds are finite and tight."""
    t, window = state.clock[NOW], state.window
    limit = min(state.clock[SEGMENT_END], jumps.end)
    whole_run = jumps.end - state.clock[BEGIN]
    shortest = 1e-12 * max(1.0, abs(t))
    length = 2 * state.clock[WINDOW_LENGTH] if code.n_timed else math.inf
    is_wide = code.method != TIMED
    until = zeros(1)
    while True:
        until[0] = min(t + length, limit)
        span = until[0] - t
        _find_bounds(code, state, until, is_wide)
        lower, upper, doubtful = sum_bounds(code, window)
        if doubtful >= 0 and math.isnan(total_rate(code, state, t)):
            return BAD_RATE
        is_boxed = code.method != TIMED and upper - lower <= _LOOSE_SHARE * upper
        is_loose = not is_boxed and (upper - lower) * span > _LOOSE_EVENTS
        may_hide_a_fault = doubtful >= 0 and span > whole_run / _LOOKS
        if doubtful >= 0 and is_wide:
            is_wide = False
        elif not upper < math.inf:
            length = span / 2
            if not shortest < length < math.inf:
                if math.isnan(total_rate(code, state, t + 4 * span)):
                    return BAD_RATE
                return failed(state, UNBOUNDED, t, doubtful, 0.0)
        elif code.n_timed and span > shortest and (is_loose or may_hide_a_fault):
            length = span / 2
        else:
            break
    state.clock[WINDOW_LENGTH] = min(length, whole_run)
    state.clock[WINDOW_END] = until[0]
    return REACHED
