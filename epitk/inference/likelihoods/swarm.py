"""Parameters that ride on a filter's particles and take random steps, for iterated filtering (Ionides et al. 2015)."""

from typing import NamedTuple, Protocol

import numpy as np

from epitk.engine.kernel import Floats, Matrix, copy, kernel, zero_words, zeros
from epitk.engine.lane_random import fill_normals
from epitk.engine.lanes import LANES, lanes, to_all_lanes, to_lane, zero_lanes
from epitk.engine.memory import PAST
from epitk.engine.random import STREAM_WORDS, next_word, start_stream
from epitk.inference.likelihoods.particles import ParticleCode, Particles, own_values_of, particle_in, position_of


class SwarmCode(ParticleCode, Protocol):
    def natural(self, t: float, p: Floats, position: Floats, bounds: Floats, out: Floats) -> None:
        """The swarm's parameters from their free scale. It does not read p."""


class Swarm(NamedTuple):
    """A step is a matrix times a vector of standard normal numbers."""

    positions: Matrix  # of each particle, before a filter and after it
    bounds: Floats  # the lower ones, and then the upper
    first_step: Matrix
    row_step: Matrix  # after each row
    samples: Matrix  # equally many positions from after each row in turn


_EMPTY = np.zeros((0, 0))
NO_SWARM = Swarm(positions=_EMPTY, bounds=np.zeros(0), first_step=_EMPTY, row_step=_EMPTY, samples=_EMPTY)


@kernel
def put_swarm(code: SwarmCode, swarm: Swarm, particles: Particles) -> None:
    for k in range(len(swarm.positions)):
        copy(swarm.positions[k], position_of(code, particles.before[k]), code.n_swarming)


@kernel
def take_swarm(code: SwarmCode, particles: Particles, out: Matrix, first: int, count: int) -> None:
    """So many positions, evenly picked, into the rows from `first` on."""
    for k in range(count):
        particle = particles.before[(2 * k + 1) * len(particles.before) // (2 * count)]
        copy(position_of(code, particle), out[first + k], code.n_swarming)


@kernel
def perturb(code: SwarmCode, swarm: Swarm, step: Matrix, particles: Particles, t: float) -> None:
    """Move each particle's parameters by `step` times standard normal numbers, a vector of particles at a time."""
    n, count = code.n_swarming, len(particles.before)
    streams, stream = zero_words(STREAM_WORDS, LANES), zero_words(STREAM_WORDS)
    positions, values, bounds = zeros(n, LANES), zeros(n, LANES), zeros(2 * n, LANES)
    normals = zero_lanes(n + 1)  # they come in pairs
    for lane in range(LANES):
        start_stream(stream, particles.rng, lane)
        to_lane(stream, streams, lane)
    to_all_lanes(swarm.bounds, bounds)
    next_word(particles.rng)
    for first in range(0, count, LANES):
        for lane in range(LANES):
            to_lane(position_of(code, particle_in(particles.before, first, lane)), positions, lane)
        fill_normals(lanes(streams), n, normals)
        for i in range(n):
            moved = lanes(positions)[i]
            for j in range(n):
                moved += step[i, j] * normals[j]
            lanes(positions)[i] = moved
        code.natural(0.0, normals, lanes(positions), lanes(bounds), lanes(values))
        for lane in range(min(LANES, count - first)):
            particle = particles.before[first + lane]
            for i in range(n):
                position_of(code, particle)[i] = positions[i, lane]
                own_values_of(code, particle)[code.n_memory + i] = values[i, lane]
            if code.n_memory:  # or an event whose time has moved a little later would happen again
                own_values_of(code, particle)[PAST] = t
