"""The state of one stochastic run, and what every stochastic method does with it."""

import math
from typing import NamedTuple, Protocol

import numpy as np

from epitk.engine.kernel import (
    Floats,
    Ints,
    Matrix,
    Words,
    cold_kernel,
    copy,
    fill,
    kernel,
    optional_kernel,
    workspace,
    zero_words,
    zeros,
)
from epitk.engine.lanes import LANES
from epitk.engine.random import STREAM_WORDS
from epitk.engine.timeline import Inputs, enter_segment, start_state
from epitk.simulate.runs import EVENT_KIND, EVENT_TIME, FIRST_REPORTED, ReportCode

# DIRECT takes the rates to be constant between events. For rates that depend on t, that is `frozen`.
DIRECT, TIMED, THINNING, TAU_LEAP, BINOMIAL = range(5)
# How a stretch of a run ends. All but the first and the last two are failures.
REACHED, BAD_RATE, EMPTY_SOURCE, TOO_MANY_EVENTS, TOO_LARGE, UNBOUNDED, EVENTS_FAILED, BAD_NOISE = range(8)
FIT_FOR_LANES, FLIPPED = range(8, 10)

# Places in `JumpState.clock`.
NOW = 0
BEGIN = 1
SEGMENT_END = 2
EVENTS = 3
LAST_EVENT = 4
NEXT_EVENT = 5  # the time of one that has been drawn and is still to come, or NaN
TOTAL_RATE = 6  # that it was drawn with
WINDOW_END = 7  # until when the bounds of the `Window` hold
WINDOW_LENGTH = 8
NEXT_LOOK = 9
FAULTY_FLOW = 10  # after a failure; or -1
FAULTY_VALUE = 11
DOUBTS = 12  # candidates in this window whose rate had to be computed
CLOCK_SIZE = 13
# Rows of a matrix of bounds on the rates.
LOWER, UPPER = range(2)


class JumpCode(ReportCode, Protocol):
    method: int  # as a constant, it lets the other methods be compiled away
    fires_in_lanes: int  # single events
    tracks_peaks: int
    n_timed: int  # rates that depend on t itself
    has_mixed_tests: int  # that use both t and the state
    # Flow k adds changed_by[j] to compartment changed[j], for j from column_starts[k] up to column_starts[k + 1].
    column_starts: Ints
    changed: Ints
    changed_by: Ints
    one_to_one: int  # whether `sources` and `targets` say all that, which is quicker
    sources: Ints  # the compartment that each flow takes from, or -1
    targets: Ints
    counted: Ints  # where in the state each flow is counted, or -1
    last_exits: Ints  # the last flow out of each compartment, or -1
    influential: Ints  # whether each compartment is drawn on, or any rate depends on it
    n_time_parts: int  # the largest parts of the rates that use the time and not the state
    n_noises: int
    # For `timed.py`:
    is_timed_flow: Ints
    # For `thinning.py`. The rates that use compartment i are touched[k], from touched_starts[i] up to the next start.
    n_levels: int
    n_forks: int
    has_single_rates: int
    touched_starts: Ints
    touched: Ints
    touches_all: Ints  # whether it is quicker to bound all rates than those

    # These three are for the binomial chain.
    def time_parts(self, t: float, p: Floats, out: Floats) -> None: ...
    def noise_sizes(self, t: float, p: Floats, y: Floats, time_parts: Floats, out: Floats) -> None: ...
    def step_rates(self, t: float, p: Floats, y: Floats, time_parts: Floats, noises: Floats, out: Floats) -> None: ...

    def rate_bounds(self, t: float, p: Floats, low: Floats, high: Floats, until: Floats, out: Matrix) -> None:
        """On each rate, from `t` to `until` and for all states between `low` and `high`."""

    def time_bounds(self, t: float, p: Floats, until: Floats, out: Floats) -> None:
        """On each of the time's parts."""

    def rate_ranges(self, t: float, p: Floats, y: Floats, time_bounds: Floats, out: Matrix) -> None: ...

    # These two are `Cases`, one for each flow.
    def flow_rate(self, flow: float, p: Floats, y: Floats, now: Floats, out: Floats) -> None: ...
    def flow_bounds(self, flow: float, p: Floats, low: Floats, high: Floats, span: Floats, out: Floats) -> None: ...


class Jumps(NamedTuple):
    """The settings of a run."""

    inputs: Inputs
    floors: Floats  # the least that each compartment may hold
    dt: float
    epsilon: float
    max_events: float
    end: float
    log: Matrix  # a column for each event, while there is room: its time, its flow and the reported values


class Window(NamedTuple):
    """Bounds on the rates that hold for a while, within a box of states."""

    low: Floats
    high: Floats
    bounds: Matrix
    timed: Floats  # from the hook `time_bounds`
    sums: Floats  # of the upper bounds under each node of a tree
    edges: Matrix  # where each node's children begin, when they are laid end to end


class JumpState(NamedTuple):
    y: Floats
    p: Floats
    rng: Words
    clock: Floats
    rates: Floats
    flips: Floats  # room for one number
    reported: Floats
    highest: Floats  # of each reported value
    when: Floats  # it was highest
    window: Window


@workspace
def new_jump_state(code: JumpCode) -> JumpState:
    window = Window(
        low=zeros(code.n_compartments),
        high=zeros(code.n_compartments),
        bounds=zeros(2, code.n_flows),
        timed=zeros(2 * code.n_time_parts),
        sums=zeros(1 + LANES * code.n_forks),
        edges=zeros(code.n_forks, LANES),
    )
    return JumpState(
        y=zeros(code.n_states),
        p=zeros(code.n_slots),
        rng=zero_words(STREAM_WORDS),
        clock=zeros(CLOCK_SIZE),
        rates=zeros(code.n_flows),
        flips=zeros(1),
        reported=zeros(code.n_reported),
        highest=zeros(code.n_reported),
        when=zeros(code.n_reported),
        window=window,
    )


@kernel
def failed(state: JumpState, status: int, t: float, flow: int, value: float) -> int:
    state.clock[NOW] = t
    state.clock[FAULTY_FLOW] = flow
    state.clock[FAULTY_VALUE] = value
    return status


@kernel
def total_rate(code: JumpCode, state: JumpState, t: float) -> float:
    """Fill `state.rates`. NaN, with the flow noted, if one is negative or not finite."""
    code.rates(t, state.p, state.y, state.rates)
    return checked_total(code, state, t)


@kernel
def checked_total(code: JumpCode, state: JumpState, t: float) -> float:
    """The same, once they are filled."""
    total = 0.0
    for flow in range(code.n_flows):
        if not 0 <= state.rates[flow] < math.inf:
            failed(state, BAD_RATE, t, flow, state.rates[flow])
            return math.nan
        total += state.rates[flow]
    return total


@kernel
def note_peaks(code: JumpCode, state: JumpState, t: float) -> None:
    if code.tracks_peaks:
        code.report(t, state.p, state.y, state.reported)
        for k in range(code.n_reported):
            if state.reported[k] > state.highest[k]:
                state.highest[k] = state.reported[k]
                state.when[k] = t


@kernel
def forget_draws(state: JumpState, t: float) -> None:
    """Go on from `t`. Waiting times have no memory, so dropping one that has not run out changes no law."""
    state.clock[NOW] = t
    state.clock[NEXT_EVENT] = math.nan
    state.clock[WINDOW_END] = t


@kernel
def _log_event(code: JumpCode, jumps: Jumps, state: JumpState, t: float, kind: int) -> None:
    """Count it, and list it while there is room. `kind` is a flow, or after those one of the model's events."""
    event = int(state.clock[EVENTS])
    if event < jumps.log.shape[1]:
        code.report(t, state.p, state.y, state.reported)
        jumps.log[EVENT_TIME, event] = t
        jumps.log[EVENT_KIND, event] = kind
        for k in range(code.n_reported):
            jumps.log[FIRST_REPORTED + k, event] = state.reported[k]
    state.clock[EVENTS] += 1


@optional_kernel
def _after_events(code: JumpCode, jumps: Jumps, state: JumpState, t: float, before: Floats) -> None:
    for i in range(code.n_compartments):
        state.y[i] = max(state.y[i], jumps.floors[i])
        if state.y[i] != before[i]:
            state.clock[LAST_EVENT] = t
    for event in range(code.n_events):
        i = code.counters[event]
        times_fired = int(state.y[i] - before[i]) if i >= 0 else 0
        for _ in range(times_fired):
            _log_event(code, jumps, state, t, code.n_flows + event)


@cold_kernel
def next_segment(code: JumpCode, jumps: Jumps, state: JumpState, t: float) -> None:
    before = zeros(code.n_states if code.n_events else 0)
    copy(state.y, before, len(before))
    forget_draws(state, t)
    state.clock[SEGMENT_END] = enter_segment(code, jumps.inputs, t, state.p, state.y, state.rng, zeros(0, 0))
    if code.n_events:
        _after_events(code, jumps, state, t, before)
    note_peaks(code, state, t)


@kernel
def after_a_move(code: JumpCode, state: JumpState, t: float) -> int:
    """FLIPPED if a segment must end here. A test of both the state and the time needs a new look ahead."""
    if not code.n_tests:
        return REACHED
    code.flips(t, state.p, state.y, state.flips)
    if state.flips[0] or code.has_mixed_tests:
        state.clock[NOW] = t
        return FLIPPED
    return REACHED


@kernel
def _round_to_people(code: JumpCode, jumps: Jumps, y: Floats) -> None:
    """Rounding the running sum keeps the total."""
    exact = whole = 0.0
    for i in range(code.n_compartments):
        exact += y[i]
        people = np.floor(exact + 0.5) - whole
        whole += people
        y[i] = max(people, jumps.floors[i])


@cold_kernel
def begin(code: JumpCode, jumps: Jumps, state: JumpState, t: float, compartments: Floats) -> None:
    """Start at `t` from `compartments`, or from the initial values if it is empty. The given part of p is set."""
    start_state(code, t, state.p, compartments, state.y)
    _round_to_people(code, jumps, state.y)
    state.clock[BEGIN] = state.clock[LAST_EVENT] = t
    state.clock[EVENTS] = state.clock[NEXT_LOOK] = 0.0
    state.clock[WINDOW_LENGTH] = 1.0
    fill(state.highest, -math.inf)
    fill(state.when, t)
    next_segment(code, jumps, state, t)


@kernel
def move(code: JumpCode, y: Floats, flow: int, firings: float) -> None:
    if code.one_to_one:
        if code.sources[flow] >= 0:
            y[code.sources[flow]] -= firings
        if code.targets[flow] >= 0:
            y[code.targets[flow]] += firings
    else:
        for j in range(code.column_starts[flow], code.column_starts[flow + 1]):
            y[code.changed[j]] += code.changed_by[j] * firings
    if code.counted[flow] >= 0:
        y[code.counted[flow]] += firings


@kernel
def can_fire(code: JumpCode, y: Floats, flow: int, times: int) -> bool:
    """Whether there is enough for it to take from."""
    if code.one_to_one:
        return code.sources[flow] < 0 or not y[code.sources[flow]] < times
    for j in range(code.column_starts[flow], code.column_starts[flow + 1]):
        if y[code.changed[j]] + code.changed_by[j] * times < 0:
            return False
    return True


@kernel
def _refill(code: JumpCode, jumps: Jumps, y: Floats, flow: int) -> None:
    """Bring what a flow has taken from back up to its floor."""
    if code.one_to_one:
        source = code.sources[flow]
        if source >= 0 and y[source] < jumps.floors[source]:
            y[source] = jumps.floors[source]
    else:
        for j in range(code.column_starts[flow], code.column_starts[flow + 1]):
            y[code.changed[j]] = max(y[code.changed[j]], jumps.floors[code.changed[j]])


@kernel
def fire(code: JumpCode, jumps: Jumps, state: JumpState, flow: int, t: float) -> int:
    """One firing of a flow."""
    if not can_fire(code, state.y, flow, 1):
        return failed(state, EMPTY_SOURCE, t, flow, state.rates[flow])
    if state.clock[EVENTS] >= jumps.max_events:
        return failed(state, TOO_MANY_EVENTS, t, flow, 0.0)
    move(code, state.y, flow, 1.0)
    _refill(code, jumps, state.y, flow)
    _log_event(code, jumps, state, t, flow)
    state.clock[LAST_EVENT] = t
    note_peaks(code, state, t)
    return after_a_move(code, state, t)


@kernel
def end_leap(code: JumpCode, jumps: Jumps, state: JumpState, t: float, firings: float) -> int:
    """After a step of an approximate method, which counts as one event."""
    largest = 0.0
    for i in range(code.n_compartments):
        state.y[i] = max(state.y[i], jumps.floors[i])
        largest = max(largest, state.y[i])
    forget_draws(state, t)
    state.clock[EVENTS] += 1
    if firings > 0:
        state.clock[LAST_EVENT] = t
        note_peaks(code, state, t)
    if not largest < 2.0**53:  # floats no longer count one by one
        return failed(state, TOO_LARGE, t, -1, largest)
    if state.clock[EVENTS] > jumps.max_events:
        return failed(state, TOO_MANY_EVENTS, t, -1, 0.0)
    return after_a_move(code, state, t)
