"""How a filter's particles get from one look to the next: one by one, or all in step in vector lanes."""

import math

from epitk.engine.dynamics import NEXT_CHANGE
from epitk.engine.kernel import Floats, Words, copy, kernel, optional_kernel, tail, zero_words, zeros
from epitk.engine.lane_random import BLOCK
from epitk.engine.lanes import LANES, to_all_lanes, to_lane
from epitk.engine.random import STREAM_WORDS, next_word, start_stream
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
from epitk.inference.likelihoods.particles import (
    ParticleCode,
    Particles,
    is_lost,
    keep_state,
    mark_lost,
    particle_in,
    row_size,
    use_own_in_lanes,
    use_own_values,
)
from epitk.simulate.jumps.binomial_lanes import Block, Stretch, binomial_steps, new_block, new_stretch, plan_stretch
from epitk.simulate.jumps.direct_lanes import step_lanes
from epitk.simulate.jumps.driver import advance
from epitk.simulate.jumps.lanes import load, new_jump_lanes, unload
from epitk.simulate.jumps.state import (
    BINOMIAL,
    EVENTS,
    FIT_FOR_LANES,
    REACHED,
    SEGMENT_END,
    Jumps,
    JumpState,
    forget_draws,
    next_segment,
)


@kernel
def _take_up(code: ParticleCode, jumps: Jumps, state: JumpState, particle: Floats, t: float) -> None:
    """The shared part of p must be that of the time."""
    copy(particle, state.y, code.n_states)
    use_own_values(code, particle, t, state.p)
    state.clock[SEGMENT_END] = segment_end(jumps.inputs, t, state.p)
    state.clock[EVENTS] = 0.0
    forget_draws(state, t)


@kernel
def _move_singly(
    code: ParticleCode, jumps: Jumps, state: JumpState, particles: Particles, key: Words, start: float, end: float
) -> bool:
    """Each from a stream of its own. The direct method hands its plain events to the lanes."""
    loaded, schedule = new_jump_lanes(code), new_schedule(len(particles.after))
    # A particle that enters another segment changes p, so each must be given it as it was.
    first_p, last_p = zeros(code.n_slots), zeros(code.n_slots)
    copy(state.p, first_p, code.n_slots)
    copy(state.p, last_p, code.n_slots)
    while True:
        task, lane, k = next_task(schedule)
        if task == DONE:
            copy(last_p, state.p, code.n_slots)
            return True
        if code.fires_in_lanes and task == STEP_LANES:
            mark_waiting(schedule, step_lanes(code, jumps, loaded, idle_lanes(schedule)))
            continue
        if code.fires_in_lanes and task == RESUME:
            unload(loaded, lane, state)
        elif is_lost(code, particles.after[k]):
            continue
        else:
            copy(first_p, state.p, code.n_slots)
            _take_up(code, jumps, state, particles.after[k], start)
            start_stream(state.rng, key, k)
        status = advance(code, jumps, state, end)
        if status == REACHED:
            keep_state(code, state, particles.after[k])
            copy(state.p, last_p, code.n_slots)
        elif status == FIT_FOR_LANES:
            load(code, state, end, loaded, lane)
            mark_loaded(schedule, lane)
        elif code.n_swarming:
            mark_lost(particles.after[k])
        else:
            return False


@kernel
def _step_all(code: ParticleCode, particles: Particles, block: Block, stretch: Stretch, steps: int) -> bool:
    """Block by block. A block has up to BLOCK vectors, numbered g, of LANES particles each."""
    count = len(particles.after)
    for first in range(0, count, BLOCK * LANES):
        n = min(BLOCK, (count - first + LANES - 1) // LANES)
        for g in range(n):
            y = tail(block.y, g * code.n_states)
            for lane in range(LANES):
                particle = particle_in(particles.after, first + g * LANES, lane)
                for i in range(code.n_states):
                    y[i, lane] = particle[i]
            use_own_in_lanes(code, particles, first + g * LANES, tail(block.p, g * code.n_slots), y)
        binomial_steps(code, block, n, stretch, steps)
        for k in range(min(BLOCK * LANES, count - first)):
            g, lane = k // LANES, k % LANES
            for i in range(code.n_states):
                particles.after[first + k, i] = block.y[g * code.n_states + i, lane]
            if block.failed[g, lane]:
                if not code.n_swarming:
                    return False
                mark_lost(particles.after[first + k])
    return True


@optional_kernel
def _fire_in_each(code: ParticleCode, jumps: Jumps, state: JumpState, particles: Particles, t: float) -> bool:
    for k in range(len(particles.after)):
        particle = particles.after[k]
        was_lost = is_lost(code, particle)
        _take_up(code, jumps, state, particle, t)
        next_segment(code, jumps, state, t)
        keep_state(code, state, particle)
        if was_lost or math.isnan(state.clock[SEGMENT_END]):
            if not code.n_swarming:
                return False
            mark_lost(particle)
    return True


@kernel
def _move_in_step(
    code: ParticleCode, jumps: Jumps, state: JumpState, particles: Particles, key: Words, start: float, end: float
) -> bool:
    """By the binomial chain. A lane's stream serves all the particles that pass through it."""
    block, stretch = new_block(code), new_stretch(code)
    for lane in range(LANES):
        start_stream(state.rng, key, lane)
        to_lane(state.rng, block.rng, lane)
    start_stream(state.rng, key, LANES)
    t = start
    while t < end:
        _take_up(code, jumps, state, particles.after[0], t)
        stop = state.clock[SEGMENT_END]
        steps = plan_stretch(code, jumps, state, t, min(stop, end), stretch)
        for g in range(min(BLOCK, len(particles.after) // LANES + 1)):
            to_all_lanes(state.p, tail(block.p, g * code.n_slots))
        if not _step_all(code, particles, block, stretch, steps):
            return False
        t = stretch.ends[steps]
        if t < stop:
            continue
        may_have_events = code.n_events > 0 and (code.has_conditions != 0 or state.p[NEXT_CHANGE] <= t)
        if not may_have_events:
            next_segment(code, jumps, state, t)
        elif not _fire_in_each(code, jumps, state, particles, t):
            return False
    return True


@kernel
def move_particles(
    code: ParticleCode, jumps: Jumps, state: JumpState, particles: Particles, start: float, end: float
) -> bool:
    """From `particles.before` to `particles.after`. False if the simulation fails. `state` keeps the segment."""
    key = zero_words(STREAM_WORDS)
    for i in range(STREAM_WORDS):
        key[i] = next_word(particles.rng)
    for k in range(len(particles.before)):
        copy(particles.before[k], particles.after[k], row_size(code))
    if end <= start:
        return True
    if code.method == BINOMIAL and not code.has_own_times:
        return _move_in_step(code, jumps, state, particles, key, start, end)
    return _move_singly(code, jumps, state, particles, key, start, end)
