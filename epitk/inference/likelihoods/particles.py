"""The particles of a filter: what each carries, how they move, and how they are resampled."""

import math
from typing import NamedTuple, Protocol

import numpy as np

from epitk.engine.dynamics import SEGMENT_START
from epitk.engine.kernel import (
    Floats,
    Ints,
    Matrix,
    Words,
    copy,
    fill,
    kernel,
    optional_kernel,
    tail,
    zero_words,
    zeros,
)
from epitk.engine.lanes import LANES, to_lane
from epitk.engine.program import Program
from epitk.engine.random import STREAM_WORDS, next_word, start_stream, uniform
from epitk.engine.schedule import (
    DONE,
    RESUME,
    STEP_LANES,
    idle_lanes,
    mark_loaded,
    mark_waiting,
    new_schedule,
    next_task,
)
from epitk.engine.timeline import segment_end
from epitk.simulate.jumps.binomial_lanes import binomial_steps
from epitk.simulate.jumps.direct_lanes import step_lanes
from epitk.simulate.jumps.driver import advance
from epitk.simulate.jumps.lanes import JumpLanes, load, new_jump_lanes, unload
from epitk.simulate.jumps.state import (
    BEGIN,
    BINOMIAL,
    EVENTS,
    FIT_FOR_LANES,
    REACHED,
    SEGMENT_END,
    JumpCode,
    Jumps,
    JumpState,
    begin,
    forget_draws,
    next_segment,
)
from epitk.simulate.lags.history import Looks, history_of, oldest_needed
from epitk.simulate.tally import tally_size


class ParticleCode(JumpCode, Protocol):
    own_slots: Ints  # of p, for which each particle has a value of its own; its memory comes first
    has_own_times: int  # whether events can put the particles in different segments


class Particles(NamedTuple):
    """A row for each: its state, then its tally, then its own values."""

    before: Matrix
    after: Matrix  # they have moved, and before they are resampled
    histories: Matrix  # of each in turn
    spare_histories: Matrix
    weights: Floats
    rng: Words


def new_particles(program: Program, count: int, histories: np.ndarray, rng: np.ndarray) -> Particles:
    counts = program.sizes["n_states"] - program.sizes["n_compartments"]
    shape = (count, program.sizes["n_states"] + counts + len(program.tables["own_slots"]))
    return Particles(
        before=np.zeros(shape),
        after=np.zeros(shape),
        histories=histories,
        spare_histories=np.zeros_like(histories),
        weights=np.zeros(count),
        rng=rng,
    )


@kernel
def tally_of(code: ParticleCode, particle: Floats) -> Floats:
    return tail(particle, code.n_states)


@kernel
def own_values_of(code: ParticleCode, particle: Floats) -> Floats:
    return tail(particle, code.n_states + tally_size(code))


@kernel
def use_own_values(code: ParticleCode, particle: Floats, t: float, p: Floats) -> None:
    if len(code.own_slots):
        for k in range(len(code.own_slots)):
            p[code.own_slots[k]] = own_values_of(code, particle)[k]
        if code.n_memory:
            p[SEGMENT_START] = t
        code.prepare(t, p, particle, p)


@kernel
def _keep(code: ParticleCode, state: JumpState, particle: Floats) -> None:
    copy(state.y, particle, code.n_states)
    for k in range(len(code.own_slots)):
        own_values_of(code, particle)[k] = state.p[code.own_slots[k]]


@kernel
def start_particles(code: ParticleCode, jumps: Jumps, state: JumpState, particles: Particles, t: float) -> bool:
    """From the initial values. They are alike, unless an event at the start rounds people. False if that fails."""
    from_initial_values = zeros(0)
    if code.n_events:
        start_stream(state.rng, particles.rng, 0)
        next_word(particles.rng)
    for k in range(len(particles.before)):
        if k == 0 or code.n_events:
            begin(code, jumps, state, t, from_initial_values)
        if math.isnan(state.clock[SEGMENT_END]):
            return False
        fill(particles.before[k], 0.0)
        _keep(code, state, particles.before[k])
    return True


@kernel
def _move_by_simulator(
    code: ParticleCode, jumps: Jumps, state: JumpState, particles: Particles, key: Words, start: float, end: float
) -> bool:
    """Each from a stream of its own. The direct method hands its plain events to the lanes."""
    loaded, schedule = new_jump_lanes(code), new_schedule(len(particles.before))
    # A particle that enters another segment changes p, so each must be given it as it was.
    first_p, first_segment_end = zeros(code.n_slots), state.clock[SEGMENT_END]
    copy(state.p, first_p, code.n_slots)
    while True:
        task, lane, k = next_task(schedule)
        if task == DONE:
            return True
        if code.fires_in_lanes and task == STEP_LANES:
            mark_waiting(schedule, step_lanes(code, jumps, loaded, idle_lanes(schedule)))
            continue
        if code.fires_in_lanes and task == RESUME:
            unload(loaded, lane, state)
        else:
            if code.n_memory or first_segment_end <= end:
                copy(first_p, state.p, code.n_slots)
                state.clock[SEGMENT_END] = first_segment_end
            copy(particles.before[k], state.y, code.n_states)
            use_own_values(code, particles.before[k], start, state.p)
            if code.n_memory:
                state.clock[SEGMENT_END] = segment_end(jumps.inputs, start, state.p)
            start_stream(state.rng, key, k)
            forget_draws(state, start)
            state.clock[EVENTS] = 0.0
        status = advance(code, jumps, state, end) if end > start else REACHED
        if status == REACHED:
            _keep(code, state, particles.after[k])
        elif status == FIT_FOR_LANES:
            load(code, state, end, loaded, lane)
            mark_loaded(schedule, lane)
        else:
            return False


@kernel
def _load_particle(
    code: ParticleCode, state: JumpState, particle: Floats, t: float, loaded: JumpLanes, lane: int
) -> None:
    for i in range(code.n_states):
        loaded.y[i, lane] = particle[i]
    if len(code.own_slots):
        use_own_values(code, particle, t, state.p)
        to_lane(state.p, loaded.p, lane)


@kernel
def _move_in_lanes(
    code: ParticleCode, jumps: Jumps, state: JumpState, particles: Particles, key: Words, start: float, end: float
) -> bool:
    """Whole binomial steps within one segment. A lane's stream serves all the particles that pass through it."""
    loaded, count = new_jump_lanes(code), len(particles.before)
    steps = int((end - start) / jumps.dt + 0.5)
    for lane in range(LANES):
        start_stream(state.rng, key, lane)
        load(code, state, end, loaded, lane)
    for first in range(0, count, LANES):
        for lane in range(LANES):  # the last particle fills the lanes that are left over
            _load_particle(code, state, particles.before[min(first + lane, count - 1)], start, loaded, lane)
        if not binomial_steps(code, loaded, particles.rng, steps, jumps.dt):
            return False
        for lane in range(min(LANES, count - first)):
            for i in range(code.n_states):
                particles.after[first + lane, i] = loaded.y[i, lane]
    if state.clock[SEGMENT_END] <= end:
        next_segment(code, jumps, state, end)
    return True


@kernel
def _are_whole_steps(jumps: Jumps, state: JumpState, start: float, end: float) -> bool:
    done = (start - state.clock[BEGIN]) / jumps.dt
    steps = (end - start) / jumps.dt
    return abs(done - np.rint(done)) + abs(steps - np.rint(steps)) < 1e-6 and state.clock[SEGMENT_END] >= end


@kernel
def move_particles(
    code: ParticleCode, jumps: Jumps, state: JumpState, particles: Particles, start: float, end: float
) -> bool:
    """From `particles.before` to `particles.after`. False if the simulation fails. `state` keeps the segment."""
    key = zero_words(STREAM_WORDS)
    for i in range(STREAM_WORDS):
        key[i] = next_word(particles.rng)
    for k in range(len(particles.before)):
        copy(
            tally_of(code, particles.before[k]),
            tally_of(code, particles.after[k]),
            tally_size(code) + len(code.own_slots),
        )
    is_eventless = not code.n_memory or (not code.has_own_times and state.clock[SEGMENT_END] > end)
    if code.method == BINOMIAL and code.has_lanes and is_eventless and _are_whole_steps(jumps, state, start, end):
        return _move_in_lanes(code, jumps, state, particles, key, start, end)
    return _move_by_simulator(code, jumps, state, particles, key, start, end)


@kernel
def _row_size(code: ParticleCode) -> int:
    return code.n_states + tally_size(code) + len(code.own_slots)


@optional_kernel
def keep_all(code: ParticleCode, particles: Particles) -> None:
    """In the place of resampling, at a look that is no row."""
    for k in range(len(particles.before)):
        copy(particles.after[k], particles.before[k], _row_size(code))


@optional_kernel
def _copy_history(source: Matrix, target: Matrix, first: int, last: int) -> None:
    for look in range(first, last + 1):
        copy(source[look], target[look], source.shape[1])


@kernel
def resample(code: ParticleCode, particles: Particles, highest: float, looks: Looks, look: int) -> float:
    """Systematically, from weights that come as logarithms. Gives the logarithm of the mean weight."""
    histories, spare = particles.histories, particles.spare_histories
    oldest = oldest_needed(code, looks, look) if code.n_lagged else 0
    count, running_sums = len(particles.weights), particles.weights
    total = 0.0
    for k in range(count):
        total += math.exp(particles.weights[k] - highest)
        running_sums[k] = total
    offset = uniform(particles.rng)
    parent = 0
    for k in range(count):
        while parent < count - 1 and running_sums[parent] < (k + offset) / count * total:
            parent += 1
        copy(particles.after[parent], particles.before[k], _row_size(code))
        if code.n_lagged:
            _copy_history(history_of(looks, histories, parent), history_of(looks, spare, k), oldest, look)
    for k in range(count if code.n_lagged else 0):
        _copy_history(history_of(looks, spare, k), history_of(looks, histories, k), oldest, look)
    return highest + math.log(total / count)
