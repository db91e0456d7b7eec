"""The particles of a filter: what each carries, how they start, and how they are resampled."""

import math
from typing import NamedTuple, Protocol

import numpy as np

from epitk.engine.dynamics import SEGMENT_START
from epitk.engine.kernel import Floats, Ints, Matrix, Words, copy, kernel, optional_kernel, tail, zeros
from epitk.engine.lanes import LANES, lanes
from epitk.engine.program import Program
from epitk.engine.random import next_word, start_stream, uniform
from epitk.inference.likelihoods.observations import is_possible_start
from epitk.simulate.jumps.state import SEGMENT_END, JumpCode, Jumps, JumpState, begin
from epitk.simulate.lags.history import Looks, history_of, oldest_needed
from epitk.simulate.tally import tally_size

# Why a filter gives up.
NO_FAILURE, NEGATIVE_START, SIMULATION_FAILED, COLLAPSED = range(4)


LOG_WEIGHT, FIRST_TERM = range(2)  # columns of `Particles.terms`; each observation's mean follows their terms


class ParticleCode(JumpCode, Protocol):
    own_slots: Ints  # of p, for which each particle has a value of its own: its memory, and then the swarm's
    n_swarming: int  # parameters that iterated filtering moves
    has_own_rates: int  # whether any own value is a parameter
    has_own_times: int  # whether the particles can be in different segments
    has_own_delays: int
    has_conditions: int  # whether any event has one


class Particles(NamedTuple):
    """A row for each: its state, its tally, its own values, and those of the swarm again on their free scale.

    In a swarm, one whose parameters turn out impossible is *lost*: its first compartment is NaN, and it has no weight.
    """

    before: Matrix
    after: Matrix  # they have moved, and before they are resampled
    histories: Matrix  # of each in turn
    spare_histories: Matrix
    terms: Matrix  # from the hook `weigh`, at the last row
    running_sums: Floats  # of the weights
    rng: Words


def new_particles(program: Program, count: int, histories: np.ndarray, rng: np.ndarray) -> Particles:
    sizes = program.sizes
    tally = sizes["n_states"] - sizes["n_compartments"]
    width = sizes["n_states"] + tally + len(program.tables["own_slots"]) + sizes["n_swarming"]  # as `row_size` has it
    return Particles(
        before=np.zeros((count, width)),
        after=np.zeros((count, width)),
        histories=histories,
        spare_histories=np.zeros_like(histories),
        terms=np.zeros((count, FIRST_TERM + 2 * sizes["n_observed"])),
        running_sums=np.zeros(count),
        rng=rng,
    )


@kernel
def tally_of(code: ParticleCode, particle: Floats) -> Floats:
    return tail(particle, code.n_states)


@kernel
def own_values_of(code: ParticleCode, particle: Floats) -> Floats:
    return tail(particle, code.n_states + tally_size(code))


@kernel
def position_of(code: ParticleCode, particle: Floats) -> Floats:
    return tail(own_values_of(code, particle), len(code.own_slots))


@kernel
def row_size(code: ParticleCode) -> int:
    return code.n_states + tally_size(code) + len(code.own_slots) + code.n_swarming


@kernel
def is_lost(code: ParticleCode, particle: Floats) -> bool:
    return code.n_swarming > 0 and math.isnan(particle[0])


@kernel
def mark_lost(particle: Floats) -> None:
    particle[0] = math.nan


@kernel
def _put_own_values(code: ParticleCode, particle: Floats, p: Floats) -> None:
    for k in range(len(code.own_slots)):
        p[code.own_slots[k]] = own_values_of(code, particle)[k]


@kernel
def use_own_values(code: ParticleCode, particle: Floats, t: float, p: Floats) -> None:
    if len(code.own_slots):
        _put_own_values(code, particle, p)
        p[SEGMENT_START] = t
        code.prepare(t, p, particle, p)


@kernel
def particle_in(rows: Matrix, first: int, lane: int) -> Floats:
    """Of a vector that begins with the particle `first`. The last particle fills the lanes that are left over."""
    return rows[min(first + lane, len(rows) - 1)]


@kernel
def use_own_in_lanes(code: ParticleCode, particles: Particles, first: int, p: Matrix, y: Matrix) -> None:
    """For the rates and the observations. The rest of `p` is in place."""
    if code.has_own_rates:
        for lane in range(LANES):
            own = own_values_of(code, particle_in(particles.after, first, lane))
            for k in range(len(code.own_slots)):
                p[code.own_slots[k], lane] = own[k]
        code.prepare(0.0, lanes(p), lanes(y), lanes(p))


@kernel
def keep_state(code: ParticleCode, state: JumpState, particle: Floats) -> None:
    copy(state.y, particle, code.n_states)
    for k in range(len(code.own_slots)):
        own_values_of(code, particle)[k] = state.p[code.own_slots[k]]


@kernel
def _begin(code: ParticleCode, jumps: Jumps, state: JumpState, t: float, from_initial_values: Floats) -> int:
    code.initial(t, state.p, state.y)  # before rounding, which would hide a value just below 0
    is_possible = is_possible_start(code, state.y)
    begin(code, jumps, state, t, from_initial_values)
    if not is_possible:
        return NEGATIVE_START
    return SIMULATION_FAILED if math.isnan(state.clock[SEGMENT_END]) else NO_FAILURE


@kernel
def start_particles(code: ParticleCode, jumps: Jumps, state: JumpState, particles: Particles, t: float) -> int:
    """From the initial values. They are alike, unless they swarm or an event at the start rounds people."""
    from_initial_values = zeros(0)  # no compartments to start from
    failure = NO_FAILURE
    if code.n_events:
        start_stream(state.rng, particles.rng, 0)
        next_word(particles.rng)
    for k in range(len(particles.before)):
        particle = particles.before[k]
        if k == 0 or code.n_events or code.n_swarming:
            _put_own_values(code, particle, state.p)
            failure = _begin(code, jumps, state, t, from_initial_values)
        keep_state(code, state, particle)
        for i in range(tally_size(code)):
            tally_of(code, particle)[i] = 0.0
        if failure != NO_FAILURE:
            if not code.n_swarming:
                return failure
            mark_lost(particle)
    return NO_FAILURE


@kernel
def keep_all(code: ParticleCode, particles: Particles) -> None:
    """In the place of resampling."""
    for k in range(len(particles.before)):
        copy(particles.after[k], particles.before[k], row_size(code))


@optional_kernel
def _copy_history(source: Matrix, target: Matrix, first: int, last: int) -> None:
    for look in range(first, last + 1):
        copy(source[look], target[look], source.shape[1])


@kernel
def sum_weights(particles: Particles, highest: float) -> tuple[float, float]:
    """Gives the logarithm of their mean, and the effective number of particles."""
    total = squares = 0.0
    for k in range(len(particles.terms)):
        weight = math.exp(particles.terms[k, LOG_WEIGHT] - highest)
        total += weight
        squares += weight * weight
        particles.running_sums[k] = total
    return highest + math.log(total / len(particles.terms)), total * total / squares


@kernel
def resample(code: ParticleCode, particles: Particles, looks: Looks, look: int) -> None:
    """Systematically, once the weights are summed."""
    histories, spare = particles.histories, particles.spare_histories
    oldest = oldest_needed(code, looks, look) if code.n_lagged and not code.has_own_delays else 0
    count, running_sums = len(particles.before), particles.running_sums
    offset, spacing = uniform(particles.rng), running_sums[count - 1] / count
    parent = 0
    for k in range(count):
        while parent < count - 1 and running_sums[parent] < (k + offset) * spacing:
            parent += 1
        copy(particles.after[parent], particles.before[k], row_size(code))
        if code.n_lagged:
            _copy_history(history_of(looks, histories, parent), history_of(looks, spare, k), oldest, look)
    if code.n_lagged:
        for k in range(count):
            _copy_history(history_of(looks, spare, k), history_of(looks, histories, k), oldest, look)
