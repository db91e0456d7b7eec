"""Stochastic runs in vector lanes: where they are kept, and how they get in and out."""

from typing import NamedTuple

from epitk.engine.kernel import Matrix, WordMatrix, kernel, workspace, zero_words, zeros
from epitk.engine.lanes import LANES, from_lane, to_lane
from epitk.engine.random import STREAM_WORDS
from epitk.simulate.jumps.state import CLOCK_SIZE, LAST_EVENT, NOW, SEGMENT_END, TIMED, WINDOW_END, JumpCode, JumpState


class JumpLanes(NamedTuple):
    """A column for each lane."""

    y: Matrix
    p: Matrix
    rng: WordMatrix
    clock: Matrix
    highest: Matrix
    when: Matrix
    timed: Matrix  # as in a `Window`
    stop: Matrix  # one row: the time that no event may reach


@workspace
def new_jump_lanes(code: JumpCode) -> JumpLanes:
    return JumpLanes(
        y=zeros(code.n_states, LANES),
        p=zeros(code.n_slots, LANES),
        rng=zero_words(STREAM_WORDS, LANES),
        clock=zeros(CLOCK_SIZE, LANES),
        highest=zeros(code.n_reported, LANES),
        when=zeros(code.n_reported, LANES),
        timed=zeros(2 * code.n_time_parts, LANES),
        stop=zeros(1, LANES),
    )


@kernel
def load(code: JumpCode, state: JumpState, until: float, loaded: JumpLanes, lane: int) -> None:
    """`until` is when the run is next looked at."""
    to_lane(state.y, loaded.y, lane)
    to_lane(state.p, loaded.p, lane)
    to_lane(state.rng, loaded.rng, lane)
    to_lane(state.clock, loaded.clock, lane)
    to_lane(state.highest, loaded.highest, lane)
    to_lane(state.when, loaded.when, lane)
    to_lane(state.window.timed, loaded.timed, lane)
    loaded.stop[0, lane] = min(until, state.clock[WINDOW_END if code.method == TIMED else SEGMENT_END])


@kernel
def unload(loaded: JumpLanes, lane: int, state: JumpState) -> None:
    from_lane(loaded.y, lane, state.y)
    from_lane(loaded.p, lane, state.p)
    from_lane(loaded.rng, lane, state.rng)
    from_lane(loaded.clock, lane, state.clock)
    from_lane(loaded.highest, lane, state.highest)
    from_lane(loaded.when, lane, state.when)
    from_lane(loaded.timed, lane, state.window.timed)
    state.clock[LAST_EVENT] = state.clock[NOW]
